"""An analysis: a model for the variance and a method of estimating it."""

from __future__ import annotations

from dataclasses import dataclass

from ..design.columns import check_choice
from ..models.family import Family

MODEL_BASED = ("observed", "expected")
EMPIRICAL = ("HC0", "HC1", "HC3", "stata", "cluster")
WORKING = ("nb2", "betabinomial")


@dataclass(frozen=True, kw_only=True)
class EQL:
    """Extended quasi-likelihood with its options. Pass it as ``method=``.

    Parameters
    ----------
    form : {"i", "ii", "iii"}
        How the variance is split into φᵢV(μ), in Hinde and Demétrio's numbering. Form i puts all
        of it in V, form ii keeps the Poisson or binomial V, and form iii takes V = 1, which is
        pseudo-likelihood. ``method="eql"`` means form i for the power variance function and
        form ii for every other.
    zeros : {"shift", "replace", "logs"}
        How form i keeps log V(y) finite: by Nelder and Pregibon's shift of every count by 1/6
        (the default); by putting 1/6 for a zero count, which biases α badly when means are
        small; or, for μ + αμ² and cμ² only, by putting 1/6 for a zero in the logarithms of Paul
        and Zaihra's Table 5 and nowhere else.

    Examples
    --------
    >>> import overdisp_core as od
    >>> method = od.EQL(form="i")
    >>> fit = od.fit("deaths ~ 1", od.load("embryos"), "nb2", method, weights="litters")
    >>> round(fit.dispersion, 2)
    0.33
    """

    form: str = "ii"
    zeros: str = "shift"

    def __post_init__(self) -> None:
        check_choice("form", self.form, ("i", "ii", "iii"))
        check_choice("treatment of zeros", self.zeros, ("replace", "shift", "logs"))


@dataclass(frozen=True)
class Model:
    family: Family
    method: str = "ml"
    correction: str = "none"
    cov: str = "observed"
    dispersion_cov: str = "curvature"
    eql: EQL = EQL()

    @property
    def has_likelihood(self) -> bool:
        return self.method in ("ml", "ql-ml")

    @property
    def maximises_likelihood(self) -> bool:
        """Whether it does so in every parameter, which a likelihood-ratio test needs."""
        return self.method == "ml" and self.correction == "none"

    @property
    def sandwich(self) -> bool:
        """Whether the model's own variance is distrusted, and with it every criterion."""
        return self.cov not in MODEL_BASED

    @property
    def assumes_normal_squares(self) -> bool:
        """Whether the dispersion's standard error ignores the skewness and kurtosis of counts."""
        return not self.has_likelihood and self.dispersion_cov != "cumulants"
