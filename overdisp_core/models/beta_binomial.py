"""The beta-binomial family: a binomial count whose probability has a beta distribution."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Array
from ..errors import InputError
from . import densities, jets
from .jets import Eta, Jet
from .links import EDGE, IDENTITY, LOGIT, Link
from .quasi import ExcessFamily
from .summation import Summed

_MOST_FACTORS = 2000
_RARE = 1e-4  # below this probability, the density at zero loses digits


@dataclass(frozen=True, kw_only=True)
class BetaBinomial(Summed, ExcessFamily):
    """Proportions with variance mπ(1 − π)[1 + ρ(m − 1)]: Hinde and Demétrio (3).

    Parameters
    ----------
    negative : bool
        Allow ρ < 0, which is underdispersion. The likelihood is then Prentice's (1986), and ρ
        stops where a probability would turn negative. The quasi-likelihood methods need only
        a positive variance, so there ρ stops at −1/(m − 1) for the largest m.

    Examples
    --------
    >>> import overdisp_core as od
    >>> litters = {"dead": [4, 5, 5, 4, 6, 5, 3, 7], "size": [10] * 8}
    >>> family = od.families.BetaBinomial(negative=True)
    >>> od.fit("dead ~ 1", litters, family, trials="size").dispersion < 0
    True
    """

    link: Link = field(default=LOGIT, repr=False)
    dispersion_link: Link = field(default=LOGIT, repr=False)
    negative: bool = False

    name = "betabinomial"
    variance_formula = "mπ(1 − π)[1 + ρ(m − 1)]"
    has_density = True
    symbol = "ρ"

    def __post_init__(self) -> None:
        if self.negative:
            object.__setattr__(self, "dispersion_link", IDENTITY)

    @property
    def cost(self) -> int:  # type: ignore[override]
        return 32 if self.negative else 1

    def excess(self, size: Array, eta: Eta) -> Jet:
        return Jet(size - 1.0)

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        """Two negative binomial counts with one scale, given their total.

        Their shapes are the beta distribution's parameters, kπ and k(1 - π) with k = 1/ρ - 1.
        """
        if self.dispersion_link is IDENTITY:
            return self._product_form(y, size, eta)
        link, rho = self.dispersion_link, jets.clip(eta["dispersion"], EDGE)
        log_k = -rho if link is LOGIT else link.log_complement(rho) - link.log_inverse(rho)
        total, log_scale = -densities.nb_saturated(size, log_k), log_k - np.log(size)
        for count, log_mu in self.base.cells(y, size, eta):
            total = total + densities.negative_binomial(count, log_mu, log_mu + log_scale)
        return total

    def log_zero(self, size: Array, eta: Eta) -> Jet:
        pi, rho = self.rate(eta), self.phi(eta)
        if np.min(pi.value) > _RARE or np.max(size) > _MOST_FACTORS:
            return super().log_zero(size, eta)
        j = jets.leading(np.arange(1, np.max(size)), size, pi.value, rho.value)
        later = jets.log1p(-pi * (j < size) * (1 - rho) / (1 + rho * (j - 1) + 1e-300))
        return self.link.log_complement(eta["mean"]) + later.linear(lambda a: a.sum(axis=0))

    def _product_form(self, y: Array, size: Array, eta: Eta) -> Jet:
        """The density as a ratio of finite products, which holds for either sign of ρ."""
        if np.max(size) > _MOST_FACTORS:
            raise InputError(
                f"The likelihood with negative ρ takes at most {_MOST_FACTORS:,} trials "
                "a row. Use method='moments' or 'pl', which have no limit."
            )
        rho, pi = eta["dispersion"], self.rate(eta)
        theta = rho / (1 - rho)
        j = jets.leading(np.arange(np.max(size)), y, size, pi.value, rho.value)

        def log_rising(count: Array, step: Jet) -> Jet:
            return jets.log1p(step * (j * (j < count))).linear(lambda a: a.sum(axis=0))

        return (
            self.base.log_density(y, size, eta)
            + log_rising(y, theta / pi)
            + log_rising(size - y, theta / (1 - pi))
            - log_rising(size, theta)
        )

    def slack(self, size: Array, eta: Eta) -> list[Jet]:
        if self.dispersion_link is not IDENTITY:
            return []
        rho, pi = eta["dispersion"], self.rate(eta)
        return [1 - rho, *(p * (1 - rho) + rho * (size - 1) for p in (pi, 1 - pi))]

    def _is_distribution(self, size: Array, eta: Eta) -> bool:
        return all(np.all(s.value >= 0) for s in self.slack(size, eta))

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        if np.any(self.phi(eta).value < 0) and self._is_distribution(size, eta):
            return Summed.sample(self, rng, size, eta)
        return ExcessFamily.sample(self, rng, size, eta)
