"""The constant-factor, power and quadratic variance functions."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import special

from ..common.arrays import Array
from . import jets
from .family import Parameter, log_grid
from .jets import Eta, Jet
from .quasi import VarianceFamily, check_number, exponent


@dataclass(frozen=True, kw_only=True)
class ConstantFactor(VarianceFamily):
    """The base variance times φ: Hinde and Demétrio (2) and (7)."""

    constant_factor = True

    @property
    def name(self) -> str:
        return f"quasi{self.base.name}"

    @property
    def variance_formula(self) -> str:
        return f"φ{self.base.variance_formula}"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self._scale("φ"),)

    def variance(self, size: Array, eta: Eta) -> Jet:
        return self.phi(eta) * self.base.variance(size, eta)

    def quasi_deviance(self, y: Array, size: Array, eta: Eta) -> Jet:
        return self.unit_deviance(y, size, eta) / self.phi(eta)

    def unit_deviance(self, y: Array, size: Array, eta: Eta) -> Array:
        return self.base.unit_deviance(y, size, eta)


@dataclass(frozen=True, kw_only=True)
class PowerVariance(VarianceFamily):
    """Counts with variance cμᵇ.

    Parameters
    ----------
    power : float or None
        The power b, or None to estimate it by pseudo-likelihood or extended quasi-likelihood.

    Examples
    --------
    >>> import overdisp_core as od
    >>> family = od.families.PowerVariance(power=2)
    >>> round(od.fit("colonies ~ log(dose + 10)", od.load("salmonella"), family).dispersion, 3)
    0.138
    """

    power: float | None = 2.0

    name = "power variance"
    zero_has_deviance = False

    def __post_init__(self) -> None:
        check_number(self.power, "power")

    @property
    def exponents(self) -> dict[str, float | None]:
        return {"power": self.power}

    @property
    def variance_formula(self) -> str:
        return "cμ^b" if self.power is None else f"cμ^{self.power:g}"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self._scale("c"),) + ((exponent("b", (2.0, 1.0)),) if self.power is None else ())

    def variance(self, size: Array, eta: Eta) -> Jet:
        b = eta["power"] if self.power is None else self.power
        return self.phi(eta) * jets.exp(self.log_mean(size, eta) * b)

    def extended_terms(self, y: Array, size: Array, eta: Eta, zeros: str) -> tuple[Jet, Jet]:
        if zeros != "logs" or self.power != 2:
            return super().extended_terms(y, size, eta, zeros)
        D, V = super().extended_terms(y, size, eta, "replace")
        return D - 2.0 * (y == 0) / self.phi(eta), V  # the term y/y stays 1 at a zero

    def quasi_deviance(self, y: Array, size: Array, eta: Eta) -> Jet:
        if self.power is None:
            return super().quasi_deviance(y, size, eta)
        mu = self.mean(size, eta).value
        ratio = self.off_the_ends(y, size) / mu

        def integral(a: float) -> Array:
            """∫ tᵃ⁻¹ dt from μ to y."""
            return mu**a * special.boxcox(ratio, a)

        return 2 * (y * integral(1 - self.power) - integral(2 - self.power)) / self.phi(eta)


@dataclass(frozen=True, kw_only=True)
class QuadraticVariance(VarianceFamily):
    """Counts with Bartlett's variance c₁μ + c₂μ², both constants at least zero.

    The two can be told apart only if the means differ between rows.

    Examples
    --------
    >>> import overdisp_core as od
    >>> family = od.families.QuadraticVariance()
    >>> fit = od.fit("y4 ~ log(baseline)", od.load("seizures"), family, method="pl")
    >>> list(fit.dispersion_table().index)
    ['c₁', 'c₂']
    """

    name = "quadratic variance"
    variance_formula = "c₁μ + c₂μ²"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._scale("c₁", edges=(-1,)), Parameter("quadratic", "c₂")

    def variance(self, size: Array, eta: Eta) -> Jet:
        mu = self.mean(size, eta)
        return mu * (self.phi(eta) + jets.exp(eta["quadratic"]) * mu)

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        if name == "dispersion":
            return super().levels(name, y, size, eta)
        alone = self.phi(eta).value / self.mean(size, eta).value
        return log_grid(0.02 * alone.min(-1, keepdims=True), alone.max(-1, keepdims=True))
