"""Families that reshape the base density, and so allow too little variance as well as too much."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..common.arrays import Array
from . import densities, jets
from .family import Parameter
from .jets import Eta, Jet
from .quadrature import decreasing_root
from .summation import Summed

_MOST_TERMS = 20_000
_TOLERABLE_LOSS = 0.005  # of total probability
_TOLERABLE_SHIFT = 1.2  # the ratio of a mean to Efron's μ, or of μ to it
_NO_MEAN = 1e-6
_LONG_TAIL, _LOG_STEP = 150, 0.075
_TAIL, _HEAD = 15, 82  # the tail starts at this count, and the head has this many
_MIDDLE, _BLEND = 35, 0.12  # where the one gives way to the other, and over what s.d. of log y


def _head_and_tail(j: Array) -> tuple[Array, Array]:
    """The j-th node and log-weight of a sum over all counts: whole numbers, then a log grid.

    Each term is shared smoothly between the two, so that the tail's sum equals its integral.
    """
    head = j < _HEAD
    y = np.where(head, j, _TAIL * np.exp(_LOG_STEP * np.maximum(j - _HEAD, 0)))
    z = np.log(y / _MIDDLE) / _BLEND
    return y, np.where(head, special.log_ndtr(-z), special.log_ndtr(z) + np.log(_LOG_STEP * y))


@dataclass(frozen=True, kw_only=True)
class _Tilted(Summed):
    """The variance is about exp(±η) times the base variance, where η is the dispersion's."""

    cost = 32

    @property
    def _sign(self) -> float:
        return -1.0

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        base = self.base
        squares = (y - base.mean(size, eta).value) ** 2 / base.variance(size, eta).value
        return self._sign * np.log(np.clip(squares.mean(axis=-1, keepdims=True), 0.7, 20))

    def _ratio(self, mu: Array, eta: Eta) -> Array:
        return np.exp(self._sign * eta["dispersion"].value)

    def _sd(self, size: Array, eta: Eta) -> Array:
        mu = self.base.mean(size, eta).value
        return np.sqrt(self._ratio(mu, eta) * self.base.variance(size, eta).value)

    def window(self, size: Array, eta: Eta) -> tuple[Array, Array]:
        mu, sd = self.base.mean(size, eta).value, self._sd(size, eta)
        reach = 9 * sd + 35 * self._ratio(mu, eta) + 3  # a normal core and a geometric tail
        if self.proportions:
            return np.floor(np.maximum(mu - reach, 0)), np.minimum(np.ceil(mu + reach), size)
        return np.floor(np.maximum(mu - 9 * sd - 3, 0)), np.ceil(mu + reach)

    def _counts(self, size: Array, eta: Eta) -> tuple[Array, Array]:
        """The counts to sum over, along a new first axis, and the logs of their weights.

        Far from the ends of its range a wide density is smooth, and every s-th term times s
        gives the same sum to rounding error. So is a long tail, on the scale of log y.
        """
        low, high = self.window(size, eta)
        long = (low == 0) & (high > _LONG_TAIL) & (not self.proportions)
        free = (low > 0) & (high < size if self.proportions else True)
        stride = np.where(free, np.maximum(np.floor(self._sd(size, eta) / 2), 1), 1)
        needed = np.where(long, _HEAD + np.log(high / _TAIL) / _LOG_STEP, (high - low) / stride)
        usable = needed < _MOST_TERMS
        terms = int(np.max(needed, where=usable, initial=1)) + 1
        j = jets.leading(np.arange(terms), needed)
        counts, log_weight = low + stride * j, np.log(stride)
        if long.any():
            far, far_weight = _head_and_tail(j)
            counts, log_weight = np.where(long, far, counts), np.where(long, far_weight, log_weight)
        log_weight = np.where(counts <= high, log_weight, -np.inf)
        return np.minimum(counts, high), np.where(usable, log_weight, np.nan)


@dataclass(frozen=True, kw_only=True)
class DoubleExponential(_Tilted):
    """Efron's (1986) double Poisson and double binomial, with the exact normalising constant.

    The density is proportional to the base density at μ = y times exp(-θD/2), where D is the
    deviance. The regression is for Efron's μ, which is close to the mean but not equal to it.
    """

    mean_scales = False
    parameters = (Parameter("dispersion", "θ", starts=(0.0,), edges=()),)

    @property
    def name(self) -> str:
        return f"double-{self.base.name}"

    @property
    def variance_formula(self) -> str:
        return f"about {self.base.variance_formula}/θ"

    def _unnormalised(self, y: Array, size: Array, eta: Eta) -> Jet:
        theta = jets.exp(eta["dispersion"])
        return theta * self.base.kernel(y, size, eta) + self.base.saturated(y, size)

    def _terms(self, size: Array, eta: Eta) -> tuple[Array, Jet, Jet]:
        counts, log_weight = self._counts(size, eta)
        terms = self._unnormalised(counts, size, eta) + log_weight
        return counts, terms, jets.log_sum_exp(terms)

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        return self._unnormalised(y, size, eta) - self._terms(size, eta)[2]

    def mean(self, size: Array, eta: Eta) -> Jet:
        counts, terms, total = self._terms(size, eta)
        return jets.exp(jets.log_sum_exp(terms + np.log(counts)) - total)

    def variance(self, size: Array, eta: Eta) -> Jet:
        counts, terms, total = self._terms(size, eta)
        p = np.exp(terms.value - total.value)
        return Jet((p * (counts - (p * counts).sum(axis=0)) ** 2).sum(axis=0))

    def cautions(self, size: Array, eta: Eta) -> dict[int, str]:
        mean, mu = (family.mean(size, eta).value for family in (self, self.base))
        factors = np.max(np.fmax(mean / mu, mu / mean), axis=1, where=mean > _NO_MEAN, initial=1)
        return {
            r: "The coefficients describe Efron's μ, which here differs from the mean by a factor "
            f"of up to {factor:.3g}, so they do not compare means. For that, use od.means."
            for r, factor in enumerate(factors)
            if factor > _TOLERABLE_SHIFT
        }


@dataclass(frozen=True, kw_only=True)
class ConwayMaxwellPoisson(_Tilted):
    """Counts with density proportional to λʸ/(y!)^ν, and λ set to give the mean μ (Huang, 2017)."""

    name = "com-poisson"
    variance_formula = "about μ/ν"
    parameters = (Parameter("dispersion", "ν", starts=(0.0,)),)

    def _ratio(self, mu: Array, eta: Eta) -> Array:
        return np.minimum(super()._ratio(mu, eta), 1 + mu)  # ν = 0 is the geometric distribution

    def _solve(self, size: Array, eta: Eta) -> tuple[Array, Array, Array, Array, Array]:
        """Write the log-density as νT + a(y - μ) - log Z, with T the Poisson log-density.

        Returns y - μ, T and the probabilities over the window, then a and log Z.
        """
        log_mu, nu = Jet(self.log_mean(size, eta).value), np.exp(eta["dispersion"].value)
        mu, (counts, log_weight) = np.exp(log_mu.value), self._counts(size, eta)
        e, T = counts - mu, densities.poisson(counts, log_mu).value
        terms, sd = nu * T + log_weight, np.maximum(self._sd(size, eta), 1)

        def gap(scaled: Array) -> tuple[Array, Array]:
            p = jets.normalise(terms + scaled / sd * e)[1]
            bias = (p * e).sum(axis=0)
            variance, mean = (p * (e - bias) ** 2).sum(axis=0), (p * counts).sum(axis=0)
            return np.where(mu < 1, np.log(mu / mean), -np.log1p(bias / mu)), -variance / mean / sd

        start = np.where(nu < 1, (nu - 1) * np.log1p(1 / mu), (1 - nu) * np.minimum(np.log(mu), 0))
        a = decreasing_root(gap, start * np.where(nu < 1, sd / 2, 1), 1e-16, undefined=0)[0] / sd
        log_total, p = jets.normalise(terms + a * e)
        return e, T, p, a, log_total

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        e, T, p, a, log_total = self._solve(size, eta)
        mu, nu = self.mean(size, eta), jets.exp(eta["dispersion"])
        e_y, T_y = y - mu.value, densities.poisson(y, Jet(np.log(mu.value))).value
        value = nu.value * T_y + a * e_y - log_total
        if not (mu.grad or nu.grad):
            return Jet(value)

        def E(x: Array) -> Array:
            return (p * x).sum(axis=0)

        # The score for ν is what remains of T after its regression on y.
        V, centre = E(e * e), E(T)
        slope = E(e * (T - centre)) / V
        r, r_y = T - centre - slope * e, T_y - centre - slope * e_y
        second = {
            (0, 0): -(1 + e_y / V * E(e * e * e) / V) / V,
            (0, 1): -e_y / V * E(e * e * r) / V,
            (1, 1): -E(r * r) - e_y / V * E(e * r * r),
        }
        return jets.chain(value, (mu, nu), (e_y / V, r_y), second)

    def variance(self, size: Array, eta: Eta) -> Jet:
        e, _, p, *_ = self._solve(size, eta)
        return Jet((p * e * e).sum(axis=0))


@dataclass(frozen=True, kw_only=True)
class GeneralisedPoisson(_Tilted):
    """Consul's generalised Poisson, with mean μ and variance φμ.

    With λ = 1 - φ^(-½) and θ = μ(1 - λ), the density is θ/(θ + λy) times the Poisson density
    with mean θ + λy. For φ < 1 it stops where θ + λy does, and sums only roughly to one.
    """

    name = "genpoisson"
    variance_formula = "φμ"
    cost = 1
    parameters = (Parameter("dispersion", "φ", starts=(0.0,), edges=()),)

    @property
    def _sign(self) -> float:
        return 1.0

    def window(self, size: Array, eta: Eta) -> tuple[Array, Array]:
        low, high = super().window(size, eta)
        return low, high + np.ceil(35 * np.exp(eta["dispersion"].value))

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        log_shrink = -0.5 * eta["dispersion"]
        log_theta = self.log_mean(size, eta) + log_shrink
        rate = jets.exp(log_theta) - jets.expm1(log_shrink) * y
        log_rate = jets.where(y == 0, log_theta, jets.log(rate))
        density = log_theta - log_rate + densities.poisson(y, log_rate)
        return jets.where((rate.value > 0) | (y == 0), density, Jet(-np.inf))

    def variance(self, size: Array, eta: Eta) -> Jet:
        return jets.exp(self.log_mean(size, eta) + eta["dispersion"])

    def cautions(self, size: Array, eta: Eta) -> dict[int, str]:
        under = np.flatnonzero(eta["dispersion"].value.min(axis=1) < 0)
        if not len(under):
            return {}
        some = {name: Jet(e.value[under]) for name, e in eta.items()}
        losses = np.abs(1 - self.cdf(np.full(1, np.inf), size, some)).max(axis=1)
        return {
            r: "With so little dispersion the generalised Poisson's probabilities miss a total of "
            f"one by up to {lost:.2g}, so the fit is unreliable. Use 'com-poisson'."
            for r, lost in zip(under.tolist(), losses, strict=True)
            if lost > _TOLERABLE_LOSS
        }
