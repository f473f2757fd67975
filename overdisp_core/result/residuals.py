"""Moments and residuals, for one fit or for a stack of refits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..common.arrays import ALMOST_ONE, TINY, Array
from ..common.guards import generator
from ..errors import InputError
from ..models.family import Family
from ..models.jets import Eta, constants
from ..models.links import finite
from ..solver.leverage import leverages

NOTHING = 1e-35
"""A mean or variance this small is that of a row fitted exactly, in the limit."""
_ROUNDING = 1e-6  # in a probability that should not be negative
_ALONE = 1e-10  # a row whose leverage is this near to one has a coefficient to itself


@dataclass(frozen=True)
class Residuals:
    """Responses and their fitted predictors, each as (replicates, rows)."""

    family: Family
    y: Array
    size: Array
    eta: dict[str, Array]
    X: Array
    transform: Array
    weights: Array

    @cached_property
    def _finite(self) -> dict[str, Array]:
        return {name: finite(value) for name, value in self.eta.items()}

    def _in_blocks(self, function: str) -> Array:
        """Evaluate a block of rows at a time, since some families' moments are long sums."""
        out: Array = np.empty(self.y.shape)
        block = max(1, 2**16 // self.family.cost // len(out))
        for first in range(0, out.shape[1], block):

            def cut(a: Array, first: int = first) -> Array:
                return a if a.shape[-1] == 1 else a[..., first : first + block]

            arguments = cut(self.size), constants({k: cut(e) for k, e in self._finite.items()})
            with np.errstate(all="ignore"):
                if function == "unit_deviance":
                    cut(out)[:] = self.family.unit_deviance(cut(self.y), *arguments)
                else:
                    cut(out)[:] = getattr(self.family, function)(*arguments).value
        return np.where(out < NOTHING, 0.0, out)

    @cached_property
    def mean(self) -> Array:
        return self._in_blocks("mean")

    @cached_property
    def variance(self) -> Array:
        return self._in_blocks("variance")

    @cached_property
    def scale(self) -> Array:
        """The constant factor φ, which Pearson and deviance residuals leave out; else 1."""
        if not self.family.constant_factor:
            return np.ones((1, 1))
        return self.family.parameters[0].link.value(self.eta["dispersion"])

    @cached_property
    def pearson(self) -> Array:
        with np.errstate(all="ignore"):
            r = (self.y - self.mean) / np.sqrt(self.variance / self.scale)
        return np.where(self.variance > 0, r, 0.0)

    @cached_property
    def deviance(self) -> Array:
        r = np.sign(self.y - self.mean) * np.sqrt(self._in_blocks("unit_deviance"))
        return np.where(self.variance > 0, r, 0.0)

    @cached_property
    def leverage(self) -> Array:
        w = self.weights * (self.variance > 0)
        with np.errstate(all="ignore"):
            h = leverages(self.family, self.size, self._finite, self.X @ self.transform, w)
        return np.where(w > 0, h, 0.0)

    @property
    def unexplained(self) -> Array:
        """1 - leverage, or NaN for a row that has a coefficient to itself."""
        return np.where(self.leverage < 1 - _ALONE, 1 - self.leverage, np.nan)

    @property
    def standardised(self) -> Array:
        return self.deviance / np.sqrt(self.scale * self.unexplained)


def quantile_residuals(family: Family, y: Array, size: Array, eta: Eta, seed: int | None) -> Array:
    """Dunn and Smyth's: a normal score drawn between P(Y < y) and P(Y ≤ y)."""
    below, at = (family.cdf(k, size, eta) for k in (y - 1, y))
    impossible = any(np.any(slack.value < -_ROUNDING) for slack in family.slack(size, eta))
    if impossible or np.isnan(below + at).any() or np.any(y % 1):
        raise InputError(
            f"Quantile residuals need whole counts, and a {family.name} distribution with the "
            "fitted variance, which a negative dispersion may not have. Use Pearson residuals."
        )
    u = below + generator(seed).random(len(y)) * (at - below)
    return special.ndtri(np.clip(u, TINY, ALMOST_ONE))
