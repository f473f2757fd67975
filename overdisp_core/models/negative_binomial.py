"""The negative binomial families: a Poisson count whose mean has a gamma distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..common.arrays import Array
from . import densities, jets
from .family import Family, Parameter
from .jets import Eta, Jet
from .links import EDGE, LOG
from .quasi import ZERO_COUNT, ExcessFamily, check_number, exponent

_SMALL_RATIO, _AS_POISSON = 1e-6, 1e-12  # of the mean to the gamma distribution's shape


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(ExcessFamily):
    """Counts with variance μ + αμᵖ.

    The power p = 2 is NB2 and p = 1 is NB1. With δ = p − 1 this is also Hinde and Demétrio's
    variance function μ(1 + φμ^δ), and Paul and Zaihra's with b = p − 1.

    Parameters
    ----------
    power : float or None
        The power p, or None to estimate it.

    Examples
    --------
    >>> import overdisp_core as od
    >>> family = od.families.NegativeBinomial(power=1.4)
    >>> round(od.fit("mites ~ 1", od.load("mites"), family, weights="leaves").dispersion, 2)
    1.06
    """

    power: float | None = 2.0

    has_density = True
    symbol = "α"

    def __post_init__(self) -> None:
        check_number(self.power, "power")

    @property
    def linear_exponential(self) -> bool:  # type: ignore[override]
        return self.power == 2

    @property
    def reciprocal(self) -> str | None:  # type: ignore[override]
        return "k = 1/α" if self.power == 2 and self.dispersion_link is LOG else None

    @property
    def exponents(self) -> dict[str, float | None]:
        return {"power": self.power}

    def contains(self, other: Family) -> bool:
        return super().contains(other) or (
            self.power is None and isinstance(other, NegativeBinomial)
        )

    @property
    def name(self) -> str:
        return "nb1" if self.power == 1 else "nb2" if self.power == 2 else "nbp"

    @property
    def variance_formula(self) -> str:
        general = "μ + αμ^p" if self.power is None else f"μ + αμ^{self.power:g}"
        return {"nb1": "μ(1 + α)", "nb2": "μ + αμ²"}.get(self.name, general)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        power = (exponent("p", (2.0, 1.0, 3.0)),) if self.power is None else ()
        return super().parameters + power

    def _log_mean_to(self, less: int, size: Array, eta: Eta) -> Jet:
        """log of μ to the power p - less."""
        if self.power == less:
            return Jet(0.0)
        p = eta["power"] if self.power is None else float(self.power)
        return self.log_mean(size, eta) * (p - less)

    def excess(self, size: Array, eta: Eta) -> Jet:
        return jets.exp(self._log_mean_to(1, size, eta))

    def log_k(self, size: Array, eta: Eta) -> Jet:
        """The log of the gamma distribution's shape, k = μ²⁻ᵖ / α."""
        log_alpha = self.dispersion_link.log_inverse(eta["dispersion"])
        log_k = -log_alpha if self.power == 2 else -log_alpha - self._log_mean_to(2, size, eta)
        return jets.clip(log_k, 2 * EDGE)

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        return densities.negative_binomial(y, self.log_mean(size, eta), self.log_k(size, eta))

    def unit_deviance(self, y: Array, size: Array, eta: Eta) -> Array:
        """The deviance with each row's k held at its fitted value."""
        if self.dispersion_link is not LOG:
            return super().unit_deviance(y, size, eta)
        return -2 * densities.nb_kernel(y, self.log_mean(size, eta), self.log_k(size, eta)).value

    def quasi_deviance(self, y: Array, size: Array, eta: Eta) -> Jet:
        if self.power != 2 or self.dispersion_link is not LOG:
            return super().quasi_deviance(y, size, eta)
        return -2 * densities.nb_kernel(y, self.log_mean(size, eta), self.log_k(size, eta))

    def extended_terms(self, y: Array, size: Array, eta: Eta, zeros: str) -> tuple[Jet, Jet]:
        if zeros == "replace" or self.power != 2:
            return super().extended_terms(y, size, eta, zeros)
        # Nelder and Pregibon shift each factorial of the density; Paul and Zaihra, Table 5.
        count = y + ZERO_COUNT if zeros == "shift" else self.off_the_ends(y, size)
        alpha = self.phi(eta)
        V = (1 + alpha * y) ** 2 / (1 + alpha * (y + ZERO_COUNT)) * (1 + alpha * ZERO_COUNT) * count
        return self.quasi_deviance(y, size, eta), V

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        mu, k = self.mean(size, eta).value, np.exp(self.log_k(size, eta).value)
        mixed = special.betainc(k, y + 1, k / (mu + k))
        if np.any(mu < _SMALL_RATIO * k):  # that ratio has lost its digits: use its complement
            near = special.betaincc(y + 1, k, mu / (mu + k))
            near = np.where(mu < _AS_POISSON * k, self.base.cdf(y, size, eta), near)
            mixed = np.where(mu < _SMALL_RATIO * k, near, mixed)
        return np.where(y < 0, 0.0, mixed)
