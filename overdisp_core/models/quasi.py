"""What a family needs for the quasi-likelihood methods: a variance, a deviance, a simulator."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Real
from typing import ClassVar

import numpy as np
from scipy import special

from ..common.arrays import ALMOST_ONE, TINY, Array
from ..errors import InputError
from .family import Family, Parameter, draw_binomial, draw_poisson, log_grid
from .jets import Eta, Jet
from .links import EDGE, IDENTITY, LOG, LOGIT, Link

ZERO_COUNT = 1 / 6
"""What extended quasi-likelihood puts for a zero inside a logarithm (Nelder and Pregibon)."""
_NO_EXCESS, _SHORTFALL = 1e-15, 1e-9  # shares of the base variance that a simulator ignores
_LEAST = 1e-12  # a dispersion, or its distance from 1
_LEAST_SHARE = 1e-8  # of the largest excess, for a row to bear on the grid of dispersions


def check_number(value: object, name: str) -> None:
    """Refuse an option that is neither a finite number nor None."""
    if value is not None and not (isinstance(value, Real) and np.isfinite(float(value))):
        raise InputError(f"{name} must be a finite number, or None to estimate it; got {value!r}.")


def exponent(symbol: str, starts: tuple[float, ...], name: str = "power") -> Parameter:
    """The parameter for an estimated power in a variance function."""
    return Parameter(name, symbol, IDENTITY, starts, edges=(), shape=True)


def draw_with_variance(
    rng: np.random.Generator, proportions: bool, size: Array, mu: Array, variance: Array
) -> Array:
    """Counts with a given mean and variance.

    Excess variance comes from a gamma or beta mixture. A shortfall comes from sometimes
    replacing the draw by μ rounded at random, which has the least variance possible.
    """
    if proportions:
        pi = np.clip(mu / size, TINY, ALMOST_ONE)
        base = mu * (1 - pi)
        rho = np.clip(np.nan_to_num((variance / base - 1) / (size - 1)), _NO_EXCESS, 1 - _LEAST)
        y = draw_binomial(rng, size, rng.beta(pi * (1 / rho - 1), (1 - pi) * (1 / rho - 1)))
    else:
        base, scale = mu, np.fmax(variance / mu - 1, _NO_EXCESS)
        y = draw_poisson(rng, rng.gamma(mu / scale, scale))
    if np.any(variance < base * (1 - _SHORTFALL)):
        whole, part = np.divmod(mu, 1)
        rounded = whole + (rng.random(y.shape) < part)
        y = np.where(rng.random(y.shape) * (base - part * (1 - part)) < base - variance, rounded, y)
    return y


@dataclass(frozen=True, kw_only=True)
class VarianceFamily(Family):
    """A family that the quasi-likelihood methods can fit."""

    dispersion_link: Link = field(default=LOG, repr=False)

    has_density = False
    zero_has_deviance: ClassVar[bool] = True
    """False if V(μ) may vanish so fast that the deviance of a zero count is infinite."""
    inflation_follows_mean: ClassVar[bool] = False
    """For proportions: whether the variance over the binomial's depends on π."""

    def phi(self, eta: Eta) -> Jet:
        return self.dispersion_link.inverse(eta["dispersion"])

    def for_quasi_likelihood(self) -> VarianceFamily:
        return self

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        mu, variance = self.mean(size, eta).value, self.variance(size, eta).value
        return draw_with_variance(rng, self.proportions, size, mu, variance)

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        raise InputError(
            f"The {self.name} family states a mean and a variance but no distribution, so it "
            "has no probabilities. Use Pearson or deviance residuals, or a family with a "
            "likelihood."
        )

    def variance_of_mean(self, mu: Array, size: Array, eta: Eta) -> Jet:
        """V at another mean than the fitted one."""
        return self.variance(size, {**eta, "mean": Jet(self.link.forward(mu / size))})

    def extended_terms(self, y: Array, size: Array, eta: Eta, zeros: str) -> tuple[Jet, Jet]:
        """The deviance and V(y), kept above zero, for the extended quasi-likelihood."""
        if zeros == "logs":
            raise InputError("zeros='logs' is defined only for the variances μ + αμ² and cμ².")
        count = self.off_the_ends(y, size) if zeros == "replace" else y + ZERO_COUNT
        if zeros == "shift" and self.proportions:
            count = count * size / (size + 2 * ZERO_COUNT)
        return self.quasi_deviance(y, size, eta), self.variance_of_mean(count, size, eta)

    def off_the_ends(self, y: Array, size: Array) -> Array:
        y = np.where(y == 0, ZERO_COUNT, y)
        return np.where(y == size, size - ZERO_COUNT, y) if self.proportions else y

    def quasi_deviance(self, y: Array, size: Array, eta: Eta) -> Jet:
        """D(y, μ) = 2 ∫ (y - t) / V(t) dt from μ to y, by Gauss-Legendre on the link's scale."""
        end = self.off_the_ends(y, size)
        if self.zero_has_deviance:
            end = y + (end - y) * 1e-10 * np.minimum(1, np.abs(self.mean(size, eta).value - y))
        scale = LOGIT if self.proportions else LOG
        a, b = scale.forward(self.mean(size, eta).value / size), scale.forward(end / size)
        total = Jet(0.0)
        for node, weight in zip(*special.roots_sh_legendre(48), strict=True):
            t = size * scale.inverse(Jet.variable("s", a + (b - a) * node))
            integrand = (y - t.value) * t.grad["s"] / self.variance_of_mean(t.value, size, eta)
            total = total + integrand * (2 * weight * (b - a))
        return total

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        """The one value at which the variance matches the squared residuals on average."""
        parameter = self.parameter(name)
        assert parameter is not None
        unit = self.variance(size, {**eta, name: Jet(parameter.link.forward(1.0))}).value
        squares = (y - self.mean(size, eta).value) ** 2 / unit
        return parameter.link.forward(np.maximum(squares.mean(axis=-1, keepdims=True), _LEAST))

    def _scale(self, symbol: str, edges: tuple[int, ...] = ()) -> Parameter:
        link = self.dispersion_link
        return Parameter("dispersion", symbol, link, (float(link.forward(1.0)),), edges)


@dataclass(frozen=True, kw_only=True)
class ExcessFamily(VarianceFamily):
    """The base variance times 1 + φf, where the excess f depends on the mean and the size."""

    symbol: ClassVar[str] = "φ"

    def excess(self, size: Array, eta: Eta) -> Jet:
        raise NotImplementedError

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        link = self.dispersion_link
        if link is IDENTITY:
            return (Parameter("dispersion", self.symbol, link, starts=(0.0,), edges=()),)
        edges = (-1, 1) if link is LOGIT else (-1,)
        return (Parameter("dispersion", self.symbol, link, (-EDGE,), edges),)

    def variance(self, size: Array, eta: Eta) -> Jet:
        return self.base.variance(size, eta) * (1 + self.phi(eta) * self.excess(size, eta))

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        f, mu = np.broadcast_arrays(self.excess(size, eta).value, self.mean(size, eta).value)
        largest = np.maximum(f.max(axis=-1, keepdims=True), TINY)
        most = size if self.proportions else np.maximum(mu, 1)
        relative = np.fmax(f, _LEAST_SHARE * largest) / most
        typical = np.exp(np.log(relative).mean(-1, keepdims=True))
        grid = log_grid(0.02 / largest, 20 / typical)
        return np.exp(grid) if self.dispersion_link is IDENTITY else grid
