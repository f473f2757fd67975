"""Newton's method for a stack of problems, each with its own step length and convergence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.arrays import ALL, Array
from .matrices import solve_upward, standardise
from .objective import Objective
from .records import Stacked

TOLERANCE = 1e-10
"""On the Newton decrement, which is the squared length of the step in standard errors."""
LONGEST_STEP = 4.0
_ITERATIONS = 200
_STALLED = 1e-7  # a step that is cut so far ends a climb,
_NEAR_ENOUGH = 1e-6  # which has then converged if its decrement is below this
_PATIENCE, _STRIDE = 25, 1.3  # after so many steps, each may be so much longer than the last
_SETTLING, _ALIKE, _LITTLE_LEFT = 3, 0.05, 1e-2  # steps, share and decrement that mark a drift
_SHORT = 1e-2  # a last step that is safe to take unchecked
_ROUNDING = 1e-12  # of the value


@dataclass
class Solution(Stacked):
    coef: Array
    value: Array
    converged: Array
    step: Array
    """The last step. At convergence it is long only for a coefficient on its way to infinity."""

    @classmethod
    def at(
        cls, coef: Array, value: Array | None = None, converged: Array | None = None
    ) -> Solution:
        """One that was not reached by a climb."""
        value = np.zeros(len(coef)) if value is None else value
        converged = np.zeros(len(coef), bool) if converged is None else converged
        return cls(coef, value, converged, np.zeros_like(coef))


def newton_step(grad: Array, hess: Array, free: Array) -> tuple[Array, Array]:
    """The step and its decrement. Where the surface is not concave, the step still goes up."""
    free = free & ((grad != 0) | (hess.diagonal(0, 1, 2) != 0))  # no row may bear on a coefficient
    information, scale = standardise(-hess, free)
    g = np.where(free, grad * scale, 0.0)
    step = solve_upward(information, g)
    return step * scale, (step * g).sum(axis=1)


def _drifting(step: Array, next_step: Array, decrement: Array, next_decrement: Array) -> Array:
    """Where the gain dies away while the step stays the same, as it does towards a boundary."""
    change, length = (np.abs(a).max(axis=1, initial=0) for a in (next_step - step, step))
    return (
        (change < _ALIKE * length)
        & (next_decrement < decrement / 2)
        & (next_decrement < _LITTLE_LEFT)
    )


def maximise(
    objective: Objective, start: Array, which: Array | None = None, score_only: bool = False
) -> Solution:
    """Climb from each row of ``start``, on the data of the replicates ``which``.

    With ``score_only`` the objective is an estimating function, which has a gradient but no
    value. The gain along a step is then the integral of the gradient, by the trapezoidal rule.
    """
    which = np.arange(len(start)) if which is None else which
    coef, free = start.copy(), objective.problem.free(start, objective.active)
    value, grad, hess = objective(coef, which)
    step, decrement = newton_step(grad, hess, free)
    length = np.ones(len(coef))
    converged = np.zeros(len(coef), bool)
    going = np.flatnonzero(np.isfinite(value + decrement))

    for iteration in range(_ITERATIONS):
        stalled = length[going] < _STALLED
        at_its_best = stalled | (objective.by_differences and iteration >= 2 * _SETTLING)
        done = decrement[going] < np.where(at_its_best, _NEAR_ENOUGH, TOLERANCE)
        converged[going[done]] = True
        going = going[~done & ~stalled]
        if not len(going):
            break
        on = going if len(going) < len(coef) else ALL  # a slice is quicker
        # A climb that takes this long is bound for infinity, so let it stride.
        longest = LONGEST_STEP * _STRIDE ** max(iteration - _PATIENCE, 0)
        reach = objective.reach(step[on]) * np.maximum(length[on], 1)
        move = step[on] * (length[on] * longest / np.maximum(reach, longest))[:, None]
        new_value, new_grad, new_hess = objective(coef[on] + move, which[on])
        new_step, new_decrement = newton_step(new_grad, new_hess, free[on])
        if score_only:
            new_value = value[on] + new_value + ((grad[on] + new_grad) * move).sum(axis=1) / 2
        noise = objective.noise + _ROUNDING * np.abs(new_value)
        better = (new_value >= value[on] - noise) & np.isfinite(new_value + new_decrement)
        taken = going[better]
        coef[taken] += move[better]
        value[taken], grad[taken] = new_value[better], new_grad[better]
        longer = np.minimum(4 * length[on], 1)
        if iteration >= _SETTLING and not score_only:
            longer[_drifting(step[on], new_step, decrement[on], new_decrement)] = LONGEST_STEP
        step[taken], decrement[taken] = new_step[better], new_decrement[better]
        length[on] = np.where(better, longer, np.minimum(length[on] / 3, 1))

    last = converged & (decrement < TOLERANCE) & (objective.reach(step) < _SHORT)
    coef[last] += step[last]  # this doubles the number of correct digits, at no cost
    return Solution(coef, np.where(np.isnan(value), -np.inf, value), converged, step)
