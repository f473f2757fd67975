"""Extra zeros, a hurdle or truncation at zero, around any family that has a density."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..common.arrays import Array
from . import jets
from .family import Family, Parameter
from .jets import Eta, Jet
from .links import EDGE, LOGIT

_NEVER = -np.finfo(float).max  # the log of a probability of zero, kept finite for subtraction


@dataclass(frozen=True, kw_only=True)
class ExtraZeros(Family):
    """With probability ω the count is zero; otherwise it comes from ``counts``.

    In a hurdle model the zeros of ``counts`` are removed, so that ω is all the chance of a zero.
    """

    counts: Family
    hurdle: bool

    separable = False
    mean_may_drift = True
    truncates: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return f"{'hurdle' if self.hurdle else 'zero-inflated'} {self.counts.name}"

    @property
    def variance_formula(self) -> str:
        return f"{self.counts.variance_formula} in the count part"

    @property
    def cost(self) -> int:  # type: ignore[override]
        return self.counts.cost

    @property
    def mean_scales(self) -> bool:  # type: ignore[override]
        return not self.hurdle and self.counts.mean_scales

    @property
    def mean_edges(self) -> tuple[int, ...]:  # type: ignore[override]
        return () if self.hurdle else (-1, 1)

    def contains(self, other: Family) -> bool:
        if isinstance(other, ExtraZeros):
            return replace(other, counts=self.counts) == self and self.counts.contains(other.counts)
        return not self.hurdle and self.counts.contains(other)

    @property
    def zeros(self) -> ExtraZeros:
        return self

    @property
    def without_dispersion(self) -> Family:
        return replace(self, counts=self.base) if self.hurdle else self.base

    @property
    def overdispersed_only(self) -> Family:
        return replace(self, counts=self.counts.overdispersed_only)

    @property
    def exponents(self) -> dict[str, float | None]:
        return self.counts.exponents

    def with_exponent(self, name: str, value: float | None) -> Family:
        return replace(self, counts=self.counts.with_exponent(name, value))

    def cautions(self, size: Array, eta: Eta) -> list[str]:
        return self.counts.cautions(size, eta)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        zero = Parameter("zero", "ω", LOGIT, (0.0 if self.hurdle else -EDGE,), edges=(-1, 1))
        return (zero, *self.counts.parameters)

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        if name != "zero":
            return self.counts.levels(name, y, size, eta)
        grid = [0.0] if self.hurdle else [-16.0, -7.0, -5.0, -3.5, -2.0, -1.0, 0.0, 1.0, 2.5]
        return np.tile(grid, (len(eta["mean"].value), 1))

    def slack(self, size: Array, eta: Eta) -> list[Jet]:
        return self.counts.slack(size, eta)

    def _logit(self, eta: Eta) -> Jet:
        return eta["zero"]

    def chance(self, eta: Eta) -> Jet:
        """ω."""
        return LOGIT.inverse(self._logit(eta))

    def _log_share(self, size: Array, eta: Eta) -> Jet:
        """The log of the factor that multiplies the probability of each positive count."""
        share = LOGIT.log_complement(self._logit(eta))
        if not self.hurdle:
            return share
        return share - jets.log1mexp(self.counts.log_zero(size, eta))

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        counted = self._log_share(size, eta) + self.counts.log_density(y, size, eta)
        zero = LOGIT.log_inverse(self._logit(eta))
        if self.hurdle:
            return jets.where(y == 0, zero, counted)
        return jets.log_add_exp(zero + np.where(y == 0, 0, _NEVER), counted)

    def mean(self, size: Array, eta: Eta) -> Jet:
        return jets.exp(self._log_share(size, eta)) * self.counts.mean(size, eta)

    def count_mean(self, size: Array, eta: Eta) -> Jet:
        return self.counts.mean(size, eta)

    def variance(self, size: Array, eta: Eta) -> Jet:
        share, mu = jets.exp(self._log_share(size, eta)), self.counts.mean(size, eta)
        return share * self.counts.variance(size, eta) + (share * mu) * (mu - share * mu)

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        above = np.exp(self._log_share(size, eta).value) * (1 - self.counts.cdf(y, size, eta))
        at_least = self.chance(eta).value
        return np.where(y < 0, 0.0, np.clip(1 - above, at_least, 1))

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        y = self.counts.sample(rng, size, eta)
        if self.hurdle:  # draw each zero again, from the distribution above zero
            zeros = y == 0
            size = np.broadcast_to(size, y.shape)[zeros]
            some = {k: Jet(np.broadcast_to(e.value, y.shape)[zeros]) for k, e in eta.items()}
            y[zeros] = self._positive(rng, size, some)
        return np.where(rng.random(y.shape) < self.chance(eta).value, 0.0, y)

    def _positive(self, rng: np.random.Generator, size: Array, eta: Eta) -> Array:
        """Invert the truncated distribution, one count at a time."""
        log_total = jets.log1mexp(self.counts.log_zero(size, eta)).value
        y, left, going = np.zeros(len(size)), rng.random(len(size)), np.arange(len(size))
        for count in range(1, 30):
            some = {k: Jet(e.value[going]) for k, e in eta.items()}
            if not len(going):
                return y
            log_p = self.counts.log_density(np.full(1, float(count)), size[going], some).value
            y[going], left[going] = count, left[going] - np.exp(log_p - log_total[going])
            going = going[(left[going] > 0) & (size[going] > count if self.proportions else True)]
        if len(going):  # the long tail, by bisection
            some = {k: Jet(e.value[going]) for k, e in eta.items()}
            beyond = left[going] * np.exp(log_total[going])
            u = self.counts.cdf(y[going], size[going], some) + beyond
            y[going] = self.counts.quantile(np.minimum(u, 1 - 1e-15), size[going], some).clip(30)
        return y


@dataclass(frozen=True, kw_only=True)
class Truncated(ExtraZeros):
    """Zeros cannot be observed: a hurdle that every row has crossed."""

    hurdle: bool = True

    truncates = True

    @property
    def name(self) -> str:
        return f"truncated {self.counts.name}"

    @property
    def variance_formula(self) -> str:
        return f"{self.counts.variance_formula} before truncation"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.counts.parameters

    def _logit(self, eta: Eta) -> Jet:
        return Jet(-EDGE)
