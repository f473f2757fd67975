"""A second process for the zeros, added to any family that has a density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from . import jets
from .family import Family, Parameter
from .jets import Eta, Jet
from .links import EDGE, LOGIT


@dataclass(frozen=True, kw_only=True)
class ExtraZeros(Family):
    """With probability ω the count is zero; otherwise it comes from ``counts``.

    In a hurdle model the zeros of ``counts`` are removed, so that ω is all the chance of a zero.
    """

    counts: Family
    hurdle: bool

    separable = False
    mean_may_drift = True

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
            return other.hurdle == self.hurdle and self.counts.contains(other.counts)
        return not self.hurdle and self.counts.contains(other)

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

    def _log_share(self, size: Array, eta: Eta) -> Jet:
        """The log of the factor that multiplies the probability of each positive count."""
        share = LOGIT.log_complement(eta["zero"])
        if not self.hurdle:
            return share
        return share - jets.log1mexp(self.counts.log_zero(size, eta))

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        counted = self._log_share(size, eta) + self.counts.log_density(y, size, eta)
        zero = LOGIT.log_inverse(eta["zero"])
        if not self.hurdle:  # log(exp(zero) + exp(counted)), from the larger of the two
            larger = zero.value > counted.value
            a, b = jets.where(larger, zero, counted), jets.where(larger, counted, zero)
            zero = a - jets.log_expit(a - b)
        return jets.where(y == 0, zero, counted)

    def mean(self, size: Array, eta: Eta) -> Jet:
        return jets.exp(self._log_share(size, eta)) * self.counts.mean(size, eta)

    def variance(self, size: Array, eta: Eta) -> Jet:
        share, mu = jets.exp(self._log_share(size, eta)), self.counts.mean(size, eta)
        return share * self.counts.variance(size, eta) + (share * mu) * (mu - share * mu)

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        above = np.exp(self._log_share(size, eta).value) * (1 - self.counts.cdf(y, size, eta))
        at_least = LOGIT.inverse(eta["zero"]).value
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
        return np.where(rng.random(y.shape) < LOGIT.inverse(eta["zero"]).value, 0.0, y)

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
            u = self.counts.cdf(y[going], size[going], some) + left[going] * np.exp(
                log_total[going]
            )
            y[going] = self.counts.quantile(np.minimum(u, 1 - 1e-15), size[going], some).clip(30)
        return y
