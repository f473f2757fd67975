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
from .wrapper import Wrapper

_NEVER = -np.finfo(float).max  # the log of a probability of zero, kept finite for subtraction
_SHORT_TAIL = 30  # counts that are tried in turn, before a bisection
_ALMOST_ONE = 1 - 1e-15


@dataclass(frozen=True, kw_only=True)
class ExtraZeros(Wrapper):
    """With probability ω the count is zero; otherwise it comes from ``inner``.

    In a hurdle model the zeros of ``inner`` are removed, so that ω is all the chance of a zero.
    """

    hurdle: bool

    separable = False
    mean_may_drift = True
    truncates: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return f"{'hurdle' if self.hurdle else 'zero-inflated'} {self.inner.name}"

    @property
    def variance_formula(self) -> str:
        return f"{self.inner.variance_formula} in the count part"

    @property
    def mean_scales(self) -> bool:  # type: ignore[override]
        return not self.hurdle and self.inner.mean_scales

    @property
    def mean_edges(self) -> tuple[int, ...]:  # type: ignore[override]
        return () if self.hurdle else (-1, 1)

    def contains(self, other: Family) -> bool:
        if isinstance(other, ExtraZeros):
            return replace(other, inner=self.inner) == self and self.inner.contains(other.inner)
        return not self.hurdle and self.inner.contains(other)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        zero = Parameter("zero", "ω", LOGIT, (0.0 if self.hurdle else -EDGE,), edges=(-1, 1))
        return (zero, *self.inner.parameters)

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        if name != "zero":
            return self.inner.levels(name, y, size, eta)
        grid = [0.0] if self.hurdle else [-16.0, -7.0, -5.0, -3.5, -2.0, -1.0, 0.0, 1.0, 2.5]
        return np.tile(grid, (len(eta["mean"].value), 1))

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
        return share - jets.log1mexp(self.inner.log_zero(size, eta))

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        counted = self._log_share(size, eta) + self.inner.log_density(y, size, eta)
        zero = LOGIT.log_inverse(self._logit(eta))
        if self.hurdle:
            return jets.where(y == 0, zero, counted)
        return jets.log_add_exp(zero + np.where(y == 0, 0, _NEVER), counted)

    def mean(self, size: Array, eta: Eta) -> Jet:
        return jets.exp(self._log_share(size, eta)) * self.inner.mean(size, eta)

    def variance(self, size: Array, eta: Eta) -> Jet:
        share, mu = jets.exp(self._log_share(size, eta)), self.inner.mean(size, eta)
        return share * self.inner.variance(size, eta) + (share * mu) * (mu - share * mu)

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        above = np.exp(self._log_share(size, eta).value) * (1 - self.inner.cdf(y, size, eta))
        at_least = self.chance(eta).value
        return np.where(y < 0, 0.0, np.clip(1 - above, at_least, 1))

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        y = self.inner.sample(rng, size, eta)
        if self.hurdle:  # draw each zero again, from the distribution above zero
            zeros = y == 0
            size = np.broadcast_to(size, y.shape)[zeros]
            some = {k: Jet(np.broadcast_to(e.value, y.shape)[zeros]) for k, e in eta.items()}
            y[zeros] = self._positive(rng, size, some)
        return np.where(rng.random(y.shape) < self.chance(eta).value, 0.0, y)

    def _positive(self, rng: np.random.Generator, size: Array, eta: Eta) -> Array:
        """Invert the truncated distribution, one count at a time."""
        log_total = jets.log1mexp(self.inner.log_zero(size, eta)).value
        y, left, going = np.zeros(len(size)), rng.random(len(size)), np.arange(len(size))
        for count in range(1, _SHORT_TAIL):
            some = {k: Jet(e.value[going]) for k, e in eta.items()}
            if not len(going):
                return y
            log_p = self.inner.log_density(np.full(1, float(count)), size[going], some).value
            y[going], left[going] = count, left[going] - np.exp(log_p - log_total[going])
            going = going[(left[going] > 0) & (size[going] > count if self.proportions else True)]
        if len(going):  # the long tail, by bisection
            some = {k: Jet(e.value[going]) for k, e in eta.items()}
            beyond = left[going] * np.exp(log_total[going])
            u = self.inner.cdf(y[going], size[going], some) + beyond
            y[going] = self.inner.quantile(np.minimum(u, _ALMOST_ONE), size[going], some).clip(
                _SHORT_TAIL
            )
        return y


@dataclass(frozen=True, kw_only=True)
class Truncated(ExtraZeros):
    """Zeros cannot be observed: a hurdle that every row has crossed."""

    hurdle: bool = True

    truncates = True

    @property
    def name(self) -> str:
        return f"truncated {self.inner.name}"

    @property
    def variance_formula(self) -> str:
        return f"{self.inner.variance_formula} before truncation"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.inner.parameters

    def _logit(self, eta: Eta) -> Jet:
        return Jet(-EDGE)
