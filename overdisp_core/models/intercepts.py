"""Normal random intercepts, on top of any family that has a density."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..common.arrays import Array, total
from . import jets
from .family import Family, Parameter
from .jets import Eta, Jet
from .mixtures import NormalMixture
from .quadrature import normal_grid
from .wrapper import Wrapper, same_as
from .zeros import ExtraZeros

LEVELS = ("group", "subgroup")
_REACH = 7.5  # standard deviations, beyond which the normal density is negligible
_SPACING = 0.6  # of the narrowest feature in what is averaged
_SMOOTH = 0.8  # the width of the narrowest feature in a mean or a variance
_MOST_NODES = 2000
_AT_ONCE = 2**18  # values


@dataclass(frozen=True, kw_only=True)
class RandomIntercepts(Wrapper, NormalMixture):
    """Given the effects of their group and of any subgroup, rows are independent and ``inner``."""

    labels: tuple[str, ...]
    """What the groups are called, and then the subgroups."""
    nested_nodes: int = field(default=NormalMixture.nested_nodes, compare=False)

    name = same_as("inner.name")
    reciprocal = same_as("inner.reciprocal")
    conditional = same_as("inner")

    @property
    def variance_formula(self) -> str:
        return f"{self.inner.variance_formula}, given the random intercepts"

    @property
    def deviations(self) -> tuple[str, ...]:
        return LEVELS[: len(self.labels)]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        pairs = zip(self.deviations, self.labels, strict=True)
        return self.inner.parameters + tuple(Parameter(k, f"σ({label})") for k, label in pairs)

    @property
    def finer(self) -> RandomIntercepts | None:
        """If its likelihood rests on a rule of fixed size, the family with a larger rule."""
        nodes = 2 * self.nested_nodes - 1
        return replace(self, nested_nodes=nodes) if len(self.labels) > 1 else None

    @property
    def cost(self) -> int:  # type: ignore[override]
        return self.inner.cost * (self.nested_nodes**2 // 4 if self.finer else 8)

    def contains(self, other: Family) -> bool:
        return self.inner.contains(other.inner if isinstance(other, RandomIntercepts) else other)

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        levels = super().levels if name in LEVELS else self.inner.levels
        return levels(name, y, size, eta)

    # ---- One row's distribution, over all groups

    def _average(self, f: Callable[[Eta], Jet], eta: Eta, width: float, *like: Array) -> Jet:
        """The mean of f over the effect, if f has no feature narrower than ``width``."""
        sigma = jets.exp(self.log_sd(eta))
        largest = float(np.max(sigma.value))
        reach = _REACH + (0 if self.proportions else 2 * largest)  # exp(2t) moves the peak
        count = int(min(2 * reach * np.hypot(1, largest / width) / _SPACING, _MOST_NODES)) + 2
        z, weight = normal_grid(reach, count, eta["mean"].value, *like)
        step = max(1, _AT_ONCE // (eta["mean"].value.size * self.inner.cost))
        pieces = (
            (f(self.given(sigma * z[k : k + step], eta)) * weight[k : k + step]).linear(_summed)
            for k in range(0, count, step)
        )
        return sum(pieces, Jet(0.0))

    def mean(self, size: Array, eta: Eta) -> Jet:
        return self._average(lambda given: self.inner.mean(size, given), eta, _SMOOTH)

    def variance(self, size: Array, eta: Eta) -> Jet:
        f, mu = self.inner, self.mean(size, eta)

        def squares(given: Eta) -> Jet:
            gap = f.mean(size, given) - mu
            return f.variance(size, given) + gap * gap

        return self._average(squares, eta, _SMOOTH)

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        possible = np.clip(y, 0, size if self.proportions else None)
        own = {**eta, "mean": Jet(self.base.empirical(possible, size))}
        counts = self.inner.inner if isinstance(self.inner, ExtraZeros) else self.inner
        width = min(float(np.max(counts.information(size, own))) ** -0.5, _SMOOTH)
        return self._average(lambda given: Jet(self.inner.cdf(y, size, given)), eta, width, y).value

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        """``group`` has the codes of the groups, and below them those of any subgroups."""
        *replicates, rows = np.shape(eta["mean"].value)
        every = [np.arange(rows)] * len(self.labels) if group is None else np.atleast_2d(group)
        t = total(
            np.exp(eta[name].value)
            * rng.standard_normal((*replicates, codes.max() + 1))[..., codes]
            for name, codes in zip(self.deviations, every, strict=True)
        )
        return self.inner.sample(rng, size, self.given(t, eta))


def _summed(a: Array) -> Array:
    return a.sum(axis=0)
