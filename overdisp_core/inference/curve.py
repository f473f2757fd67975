"""A criterion as a function of one parameter, and the search for the ends of its interval."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..common.guards import check_alpha
from ..errors import ConvergenceError
from ..models.links import IDENTITY, Link

FAR = 36.0  # on a logarithmic scale, beyond this a dispersion changes no digit of the criterion
_SLIGHT = -8.0  # and below this it seldom changes much
_PRECISION = 1e-7  # of the first step
_MOST_STEPS, _GROWTH = 60, 1.6


@dataclass(frozen=True)
class Curve:
    """Minus twice a criterion, as a function of one parameter on the scale of its link."""

    criterion: Callable[[float], float]
    best: float
    step: float
    link: Link = IDENTITY
    bounds: tuple[float, float] = (-np.inf, np.inf)
    df: float = np.inf
    scale: float = 1.0
    """By how much the statistic outruns χ² or F."""
    notes: Sequence[str] = ()

    def value(self, level: float) -> float:
        """The parameter on its own scale, and at its limit at the end of a logarithmic one."""
        far = self.link.unbounded and level in self.bounds
        return float(self.link.value(np.array(level * np.inf if far else level)))

    def cutoff(self, alpha: float) -> float:
        check_alpha(alpha)
        return self.scale * float(special.stdtrit(self.df, alpha / 2) ** 2)

    def statistic(self, level: float) -> float:
        try:
            return self.criterion(level) - self.criterion(self.best)
        except ConvergenceError:
            return np.nan

    def end(self, side: int, cutoff: float) -> float:
        """Where the statistic first reaches the cutoff, or the bound if it never does."""
        inner, step, bound = self.best, self.step, self.bounds[side > 0]
        if self.best == -FAR and side > 0 and self.statistic(_SLIGHT) < cutoff:
            inner = _SLIGHT

        def excess(level: float) -> float:
            """On the scale of z, which is nearly straight."""
            return float(np.sqrt(np.maximum(self.statistic(level), 0)) - np.sqrt(cutoff))

        for _ in range(_MOST_STEPS):
            outer = float(np.clip(inner + side * step, *self.bounds))
            value = self.statistic(outer)
            if np.isnan(value):  # beyond what the model allows: creep up to that limit
                step /= 4
                if step < _PRECISION * self.step:
                    return inner
            elif value >= cutoff:
                return optimize.brentq(excess, inner, outer, xtol=_PRECISION * self.step)
            elif outer == bound:
                break
            else:
                inner, step = outer, step * (1 if self.best in self.bounds else _GROWTH)
        return bound
