"""Distribution functions and draws for families that have only a density."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, Values, total
from ..errors import InputError
from .family import Family
from .jets import Eta, Jet, leading

_MOST_TERMS = 3e8
_BLOCK = 2**19


def over_counts(low: Values, high: Array, cost: int = 1) -> Iterator[tuple[Array, Array]]:
    """The counts from ``low`` to ``high``, in blocks along a new first axis, with a mask."""
    span = high - low
    terms = int(np.max(span, where=np.isfinite(span), initial=0)) + 1
    if terms * np.size(span) * cost > _MOST_TERMS:
        raise InputError(
            f"This needs a sum over {terms:,} possible counts for each of {np.size(span):,} "
            f"rows, which is beyond the limit of {_MOST_TERMS:.0e} terms."
        )
    step = max(1, _BLOCK // (np.size(span) * cost))
    for first in range(0, terms, step):
        counts = low + leading(np.arange(first, min(first + step, terms)), span)
        yield np.minimum(counts, np.maximum(high, low)), counts <= high


@dataclass(frozen=True, kw_only=True)
class Summed(Family):
    """A family whose cumulative probabilities are sums of its density."""

    def window(self, size: Array, eta: Eta) -> tuple[Values, Array]:
        """The least and the greatest count that have any appreciable probability."""
        return 0.0, size

    def _probabilities(self, size: Array, eta: Eta, up_to: Values = np.inf) -> Iterator[Array]:
        low, high = self.window(size, eta)
        high = np.minimum(high, up_to) + 0 * eta["mean"].value
        for counts, inside in over_counts(low, high):
            yield inside * np.exp(self.log_density(counts, size, eta).value)

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        return np.minimum(total(p.sum(axis=0) for p in self._probabilities(size, eta, y)), 1.0)

    def quantile(self, u: Values, size: Array, eta: Eta, weights: Array | None = None) -> Array:
        if weights is not None:
            return super().quantile(u, size, eta, weights)
        (count, high), so_far = self.window(size, eta), 0.0
        for probabilities in self._probabilities(size, eta):
            running = so_far + probabilities.cumsum(axis=0)
            count, so_far = count + sum(below < u for below in running), running[-1]
        return np.minimum(count, high)

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        mean = eta["mean"].value
        if np.ndim(mean) == 2 and (mean == mean[0]).all():  # one table serves every replicate
            eta = {**eta, "mean": Jet(mean[:1])}
        return self.quantile(rng.random(np.shape(mean)), size, eta)
