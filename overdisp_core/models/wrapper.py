"""A family that is built around another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from .family import Family


def same_as(path: str) -> Any:
    """A property that is another's, such as ``"inner.cost"``."""
    return property(attrgetter(path))


@dataclass(frozen=True, kw_only=True)
class Wrapper(Family):
    """It is like the family inside, in whatever it does not state for itself."""

    inner: Family

    cost = same_as("inner.cost")
    separable = same_as("inner.separable")
    mean_scales = same_as("inner.mean_scales")
    mean_may_drift = same_as("inner.mean_may_drift")
    mean_edges = same_as("inner.mean_edges")
    exponents = same_as("inner.exponents")
    cautions = same_as("inner.cautions")
    slack = same_as("inner.slack")

    def with_exponent(self, name: str, value: float | None) -> Family:
        return replace(self, inner=self.inner.with_exponent(name, value))
