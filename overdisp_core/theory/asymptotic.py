"""Large-sample properties of estimates of α, by summing over the counts (Nakashima, 1997)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.guards import quiet
from ..errors import InputError
from ..methods import METHODS
from ..methods.likelihood import fisher
from ..models.jets import Jet
from ..models.quadrature import decreasing_root
from ..models.registry import FAMILIES
from ..models.summation import over_counts
from ..solver.problem import Predictor, Problem, Rows
from .truths import truth

_NB2, _ONE = FAMILIES["nb2"], np.ones(1)
_TAIL = 1e-10  # the probability of the largest counts, which a sum leaves out
_NO_SCORE = 1e-20  # score² / information, at which α is within about 1e-10 of the root


@quiet
def relative_efficiency(means: Sequence[float], alpha: float | Sequence[float]) -> pd.DataFrame:
    """The asymptotic efficiency of moments and pseudo-likelihood for α, against the likelihood.

    These are Nakashima's equations 3.1 and 3.2. The truth is NB2, the rows are shared equally
    among ``means``, and the mean is fitted by a straight line in their logarithms.

    Returns
    -------
    pandas.DataFrame
        One row for each α, with columns "moments" and "pl".

    Examples
    --------
    >>> import overdisp_core as od
    >>> table = od.theory.relative_efficiency([4, 10, 27], [0.01, 0.3])
    >>> bool((table["pl"] > table["moments"]).all())
    True
    """
    rows = {}
    for a in np.atleast_1d(alpha).tolist():
        eta = truth("gamma", means, a)[1]
        if a == 0:
            raise InputError("alpha must be positive: at zero the estimates are on the boundary.")
        x = eta["mean"].value
        X = np.vander(x - x.mean(), 2 if np.ptp(x) > 0 else 1)
        predictors = {
            "mean": Predictor(X, x),
            "dispersion": Predictor(offset=eta["dispersion"].value, parameter=_NB2.parameters[0]),
        }
        problem = Problem(Rows(np.exp(x)[None], np.ones((1, 1)), _ONE), predictors)
        at = np.zeros((1, problem.width))
        information = fisher(_NB2, problem, ["dispersion"], at)[0, -1, -1]  # (2.8), for log α
        models = (
            METHODS[name](_NB2, "none", "expected", "cumulants") for name in ("moments", "pl")
        )
        rows[a] = [1 / information / m.covariance(problem, at).chosen[0, -1, -1] for m in models]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="α"), ["moments", "pl"])


@quiet
def limiting_alpha(
    means: float | Sequence[float], alpha: float, mixing: str = "lognormal"
) -> float:
    """What the NB2 maximum-likelihood α converges to when the mixing distribution is not gamma.

    It is the root of the expected score (White, 1982). The variance is truly μ + αμ², and the
    rows are shared equally among ``means``.

    Parameters
    ----------
    means : float or sequence of float
    alpha : float
    mixing : {"lognormal", "inverse-gaussian", "zero-inflated", "gamma"}

    Examples
    --------
    >>> import overdisp_core as od
    >>> round(od.theory.limiting_alpha(5, 0.5), 3)
    0.422
    """
    family, eta = truth(mixing, means, alpha)
    if alpha == 0:
        return 0.0
    log_mu = Jet(np.log(np.atleast_1d(np.asarray(means, float))))
    blocks = [
        (y, inside * np.exp(family.log_density(y, _ONE, eta).value))
        for y, inside in over_counts(0.0, family.quantile(1 - _TAIL, _ONE, eta), family.cost)
    ]

    def expected_score(log_alpha: Array) -> tuple[Array, Array]:
        working = {"mean": log_mu, "dispersion": Jet.variable("a", log_alpha)}
        terms = (_NB2.log_density(y, _ONE, working) * p for y, p in blocks)
        f = sum((term.linear(np.sum) for term in terms), Jet(0.0))
        return f.grad["a"], f.hess["a", "a"]

    return float(np.exp(decreasing_root(expected_score, np.log([alpha]), _NO_SCORE)[0]).item())
