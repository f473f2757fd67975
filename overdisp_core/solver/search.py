"""The highest maximum of a criterion, which may be on an edge or behind a lower one.

Parameters join the model one at a time. For each, a scan along a grid of its values finds
the peaks of the profile, Newton's method climbs every peak, and the best summit is compared
with the simpler model. So a local maximum at zero is never taken on trust, and the answer is
never below that of the nested model.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from ..common.arrays import ALL, Array
from ..design.rows import probe
from ..models.family import Family, Parameter
from ..models.intercepts import LEVELS
from ..models.jets import constants
from ..models.links import EDGE
from .matrices import standardise
from .newton import Solution, maximise, newton_step
from .objective import Objective
from .problem import Problem

Criterion = Callable[[Problem, list[str]], Objective]
"""Gives the objective for a problem, differentiated in the named predictors."""

_PILOT_ROWS = 2000
_PILOT_GROUPS = 50
_PILOT_SHARE = 12
_ROWS_EACH = 20  # for each coefficient
_PILOT_SINGULAR = 1e-7  # the least eigenvalue of a pilot's standardised information
_PILOT_REACH = 30  # how far one standard error in every coefficient may move a pilot's predictor
_PILOT_SE = 0.3  # the largest standard error of a pilot's other parameters
_PILOT_AGREES = 6  # standard errors between the pilot and the full data
_OUTLYING, _DRIFTING = 4, 1e-2  # a predictor this far out, with so long a step, is leaving
_GONE = 30  # and so is one this far out, whatever its step
_NEARBY = 2.0  # the root mean square of a predictor's move, within which a start is trusted
_SOME_SPREAD = -0.7  # the log of a random intercept's standard deviation, for a start
_FAR_OUT, _MODERATE = 8, -1.5  # a predictor that is as good as at a limit, and one that is not
_UNFINISHED = 1e-5  # by how much a climb that did not converge must win
_PREFER_EDGE = 1e-6  # of two equal maxima, to within this, the simpler model wins


@dataclass(frozen=True)
class Search:
    """Maximise a criterion over a family's parameters, and over the predictors in ``moving``."""

    family: Family
    criterion: Criterion
    moving: list[str]
    start: Callable[[Problem], list[Solution]]
    """Where to begin, and then any rivals. The first is marked as converged if it is already the
    maximum of the simplest model."""

    def run(self, problem: Problem) -> Solution:
        if problem.warm_start is not None and self.moving:
            return self._from_warm_start(replace(problem, warm_start=None), problem.warm_start)
        return self._from_pilot(problem) or self._thorough(problem)

    def _from_warm_start(self, problem: Problem, start: Array) -> Solution:
        """Climb from a fit to nearly the same problem, and search wherever that leads far."""
        active = self.moving + problem.others
        found = self._climb(problem, active, np.repeat(start, problem.replicates, axis=0))
        doubtful = ~found.converged
        for name in active:
            moved = (
                problem.predictors[name].sample @ (found.coef - start)[:, problem.blocks[name]].T
            )
            doubtful |= np.sqrt((moved**2).mean(axis=0)) > _NEARBY
        if doubtful.any():
            found.put(again := np.flatnonzero(doubtful), self.run(problem.take(again)))
        return found

    def _thorough(self, problem: Problem) -> Solution:
        (first, *rivals), found = self.start(problem), []
        for order, begin in _routes(problem, first.coef):
            active, best = list(self.moving), replace(first, coef=begin)
            if not best.converged.all():
                best = maximise(self.criterion(problem, active), begin)
            for parameter in order:
                if parameter.shape:
                    best = self._climb(problem, [*active, parameter.name], best.coef)
                else:
                    best = self._add(problem, active, parameter, best, rivals)
                active.append(parameter.name)
            found.append(best)
        if len(found) == 1:
            return found[0]
        which = np.tile(np.arange(problem.replicates), len(found))
        return highest(problem, Solution.join(found), which)

    def _add(
        self,
        problem: Problem,
        active: list[str],
        parameter: Parameter,
        nested: Solution,
        rivals: list[Solution],
    ) -> Solution:
        """The maximum with one more parameter free."""
        name, count = parameter.name, len(nested.coef)
        rows = probe(problem.n)
        data, eta = problem.data.take(ALL, rows), problem.eta(nested.coef, rows)
        levels = self.family.levels(name, data.y, data.size, constants(eta)) + np.zeros((count, 1))
        from_edge = parameter.vanishes
        if not from_edge:
            levels = np.sort(np.hstack([levels, np.full((count, 1), parameter.starts[0])]))
        floor = nested.value if from_edge else np.full(count, -np.inf)

        peaks = [self._peaks(problem, active, name, nested.coef, levels, floor)]
        for rival in rivals if from_edge else []:
            coef = nested.coef.copy()
            coef[:, problem.blocks["mean"]] = rival.coef[:, problem.blocks["mean"]]
            peaks.append(self._peaks(problem, active, name, coef, levels[:, -4::2], floor, True))
        if from_edge and len(problem.predictors[name].X) > 1:  # perhaps only some rows need it
            for j in (2, levels.shape[1] // 2, -3):
                peaks.append((problem.at_level(nested.coef, name, levels[:, j]), np.arange(count)))
        starts, which = (np.concatenate(a) for a in zip(*peaks, strict=True))

        summits = self._climb(problem, [*active, name], starts, which)
        nested.converged = nested.converged & from_edge
        both = Solution.join([nested, summits])
        return highest(problem, both, np.concatenate([np.arange(count), which]))

    def _peaks(
        self,
        problem: Problem,
        active: list[str],
        name: str,
        coef: Array,
        levels: Array,
        floor: Array,
        only_top: bool = False,
    ) -> tuple[Array, Array]:
        """Starting points at the peaks of the profile, and the replicate of each.

        The profile is taken as the value after one Newton step in the other coefficients.
        """
        count, points = levels.shape
        which = np.repeat(np.arange(count), points)
        grid = problem.at_level(coef[which], name, levels.ravel())
        objective = self.criterion(problem, active)
        profile, grad, hess = objective(grid, which)
        if active:
            step, decrement = newton_step(grad, hess, problem.free(grid, active))
            share = 1 / np.maximum(objective.reach(step), 1)
            profile = profile + decrement * share * (1 - share / 2)
            grid = grid + share[:, None] * step if self.family.link.unbounded else grid
        profile = np.where(np.isnan(profile), -np.inf, profile).reshape(count, points)
        padded = np.hstack([floor[:, None], profile, np.full((count, 1), -np.inf)])
        peak = (profile > padded[:, :-2]) & (profile >= padded[:, 2:])
        if only_top:
            peak = profile == profile.max(axis=1, keepdims=True)
        # Move each start to the top of the parabola through its neighbours.
        left, right = profile[:, 2:-1] - profile[:, 1:-2], profile[:, 3:] - profile[:, 2:-1]
        shift = (left + right) / (2 * (left - right))
        shift[~np.isfinite(shift)] = 0
        levels = levels.copy()
        levels[:, 2:-1] += shift.clip(-0.5, 0.5) * (levels[:, 3:] - levels[:, 2:-1])
        return problem.at_level(grid[peak.ravel()], name, levels[peak]), which[peak.ravel()]

    def _climb(
        self, problem: Problem, active: list[str], starts: Array, which: Array | None = None
    ) -> Solution:
        return climb_to_edges(self.criterion(problem, active), starts, which)

    def _from_pilot(self, problem: Problem) -> Solution | None:
        """With many rows, search a sample of them and only polish the answer on all.

        This counts only if the sample determines every coefficient well, away from any edge,
        and the full data then agree with it.
        """
        rows = problem.n // _PILOT_SHARE
        few = rows * self.family.cost < _PILOT_ROWS or rows < _ROWS_EACH * problem.width
        if problem.group is not None:
            few |= problem.group.max() // _PILOT_SHARE < _PILOT_GROUPS
        if few or not self.moving:
            return None
        pilot = problem.sample(rows)
        active = self.moving + problem.others
        guess = self.run(pilot)
        free = pilot.free(guess.coef, active)
        if not (guess.converged.all() and free.all()):
            return None
        objective = self.criterion(pilot, active)
        information, scale = standardise(-objective(guess.coef)[2], free)
        if np.linalg.eigvalsh(information).min(initial=1) < _PILOT_SINGULAR:
            return None
        se = scale * np.sqrt(np.einsum("rii->ri", np.linalg.inv(information)))
        others = slice(problem.blocks["mean"].stop, None)
        if objective.reach(se).max() > _PILOT_REACH or se[:, others].max(initial=0) > _PILOT_SE:
            return None
        full = self._climb(problem, active, guess.coef)
        agree = (np.abs(full.coef - guess.coef) < _PILOT_AGREES * se)[:, others].all()
        return full if agree and full.converged.all() else None


class FromRows(Search):
    """For random intercepts, whose likelihood is too dear to scan along every parameter.

    The start is the thorough fit to independent rows, which is the model with no intercepts. The
    climb from inside must beat it. Whatever that fit put at a limit is first brought back.
    """

    def _thorough(self, problem: Problem) -> Solution:
        plain, which = self.start(problem)[0].coef, np.arange(problem.replicates)
        value = self.criterion(problem, [])(plain, which)[0]
        eta, inside, far = problem.eta(plain, probe(problem.n)), plain, np.zeros(len(plain), bool)
        for parameter in problem.parameters:
            if parameter.name in LEVELS:
                inside = problem.at_level(inside, parameter.name, _SOME_SPREAD)
        back = inside
        for name in (
            p.name for p in problem.parameters if p.name not in LEVELS and p.link.unbounded
        ):
            beyond = np.abs(eta[name]).max(axis=1) > _FAR_OUT
            back = np.where(beyond[:, None], problem.at_level(back, name, _MODERATE), back)
            far |= beyond & (problem.on_edge(plain, name) == 0)  # it may belong out there
        starts, each = np.vstack([back, inside[far]]), np.append(which, which[far])
        active = self.moving + problem.others
        summits = self._climb(problem, active, starts, each)
        nested = Solution.at(plain, value, np.isfinite(value))
        return highest(problem, Solution.join([nested, summits]), np.append(which, each))


def _routes(problem: Problem, coef: Array) -> Iterator[tuple[list[Parameter], Array]]:
    """Each order in which to free the parameters, with the coefficients to start from."""
    for parameter in problem.parameters:
        coef = problem.at_level(coef, parameter.name, parameter.starts[0])
    shapes = [p for p in problem.parameters if p.shape]
    limits = [p for p in problem.parameters if p.vanishes]
    first = [p for p in problem.parameters if p not in shapes + limits]
    for order in permutations(limits):
        for starts in product(*(shape.starts for shape in shapes)):
            for shape, start in zip(shapes, starts, strict=True):
                coef = problem.at_level(coef, shape.name, start)
            yield [*first, *order, *shapes], coef


def climb_to_edges(objective: Objective, starts: Array, which: Array | None = None) -> Solution:
    """Maximise, and put exactly on its edge any constant predictor that was heading there."""
    problem = objective.problem
    which = np.arange(len(starts)) if which is None else which
    found = maximise(objective, starts, which)
    for parameter in problem.parameters:
        name = parameter.name
        if name not in objective.active or len(problem.predictors[name].X) > 1:
            continue
        level, step = (a[:, problem.blocks[name].start] for a in (found.coef, found.step))
        drifting = (np.abs(level) > _OUTLYING) & (np.abs(step) > _DRIFTING)
        heading = drifting | (np.abs(level) > _GONE)
        if heading.any() and len(
            some := np.flatnonzero(heading & np.isin(np.sign(level), parameter.edges))
        ):
            edge = problem.at_level(found.coef[some], name, EDGE * np.sign(level[some]))
            there = maximise(objective, edge, which[some])
            good = there.converged & (there.value > found.value[some] - _PREFER_EDGE)
            found.put(some[good], there.take(good))
    return found


def highest(problem: Problem, found: Solution, which: Array) -> Solution:
    """Each replicate's best summit. It counts as failed if an unfinished climb got higher."""
    merit = found.value + _PREFER_EDGE * problem.edges(found.coef) - _UNFINISHED * ~found.converged
    order = np.lexsort((-merit, which))
    return found.take(order[np.flatnonzero(np.diff(which[order], prepend=-1))])
