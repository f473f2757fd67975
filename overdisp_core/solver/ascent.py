"""The route to the maximum of a criterion in all of a family's parameters at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..common.arrays import ALL, Array
from ..design.rows import BLOCK, probe, take
from ..models.family import Family
from ..models.intercepts import RandomIntercepts
from ..models.jets import Jet
from ..models.layers import overdispersed_only, without_dispersion
from ..models.links import EDGE, IDENTITY, LOGIT
from .matrices import weighted_gram, weighted_sum
from .newton import Solution, maximise, newton_step
from .objective import Objective
from .problem import Predictor, Problem
from .search import FromRows, Search

BARRIERS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8)
"""The weights of the log of whatever must stay positive, on the way to a constrained maximum."""
_ROWS_EACH = 50  # for each coefficient, in the sample that gives a start
_FAR_APART = 2  # two starts whose predictors differ by this much may lead to different maxima
_LARGEST_RHO = 0.99  # for a start


def least_squares(family: Family, problem: Problem, weighted: bool = True) -> Array:
    """Coefficients from regressing g(y) on the covariates, for a start."""
    rows = probe(problem.n, max(BLOCK, _ROWS_EACH * problem.width))
    base, mean, data = family.base, problem.predictors["mean"], problem.data.take(ALL, rows)
    X, z = mean.rows(rows), base.empirical(data.y, data.size)
    w = data.weights * (base.information(data.size, {"mean": Jet(z)}) if weighted else 1)
    w = np.broadcast_to(w, (problem.replicates, z.shape[1]))
    moments = weighted_sum(w * (z - take(mean.offset, rows)), X)
    beta = newton_step(moments, -weighted_gram(w, X, X), np.ones(moments.shape, bool))[0]
    if not family.link.unbounded:  # fall back on a constant mean if any would be negative
        level = z.mean(axis=1, keepdims=True) - min(mean.offset.min(), 0)
        beta = np.where((mean.at(beta) > 0).all(axis=1, keepdims=True), beta, level * mean.unit)
    return widened(beta, problem.width)


def widened(coef: Array, width: int, value: float = 0.0) -> Array:
    """The coefficients, followed by one value for those of the further predictors."""
    return np.hstack([coef, np.full((len(coef), width - coef.shape[1]), value)])


def _starts_as_base(family: Family, problem: Problem) -> bool:
    """Whether the search for the other parameters begins at the Poisson or binomial model."""
    _, *others = problem.predictors.values()
    vanish = all(p.X.shape == (1, 1) and p.parameter and p.parameter.vanishes for p in others)
    return vanish and family.link.unbounded and without_dispersion(family) == family.base


@dataclass(frozen=True)
class Ascent:
    criterion: Callable[[Family, Problem, Sequence[str], float], Objective]
    """Gives the objective, differentiated in the named predictors, with a barrier."""

    def maximum(self, family: Family, problem: Problem) -> Solution:
        """The estimates, with constrained ones found by following a vanishing barrier."""
        dispersion = family.parameter("dispersion")
        if dispersion in problem.parameters and dispersion.link is IDENTITY:
            return self._through_barriers(family, problem, self._positive_rho(family, problem))
        found = self._unconstrained(family, problem)
        if not family.link.unbounded and len(stuck := np.flatnonzero(~found.converged)):
            some = problem.take(stuck)
            start = self._unconstrained(family, some, BARRIERS[2]).coef
            found.put(stuck, self._through_barriers(family, some, start, BARRIERS[3:]))
        return found

    def base_fit(self, family: Family, problem: Problem, barrier: float = 0.0) -> Solution:
        """The Poisson or binomial fit, with zeros for the other coefficients."""
        base = family.base
        search = self._search(
            Search, base, barrier, lambda p: [Solution.at(least_squares(base, p))]
        )
        found = search.run(problem.ungrouped(["mean"]))
        return Solution.at(widened(found.coef, problem.width), found.value, found.converged)

    def _search(
        self,
        kind: type[Search],
        family: Family,
        barrier: float,
        starts: Callable[[Problem], list[Solution]],
    ) -> Search:
        def criterion(problem: Problem, active: list[str]) -> Objective:
            return self.criterion(family, problem, active, barrier)

        return kind(family, criterion, ["mean"], starts)

    def _unconstrained(self, family: Family, problem: Problem, barrier: float = 0.0) -> Solution:
        if family == family.base:
            return self.base_fit(family, problem, barrier)
        if isinstance(family, RandomIntercepts):
            starts = partial(self._without_groups, family.inner)
            return self._search(FromRows, family, barrier, starts).run(problem)
        starts = partial(self._rivals, family, barrier if family.link.unbounded else BARRIERS[1])
        return self._search(Search, family, barrier, starts).run(problem)

    def _rivals(self, family: Family, barrier: float, problem: Problem) -> list[Solution]:
        """A few large counts can drag the base fit far from the fit with much dispersion."""
        first = self.base_fit(family, problem, barrier)
        first.converged &= _starts_as_base(family, problem)
        y, size, offset = problem.data.y, problem.data.size, problem.predictors["mean"].offset
        if np.ptp(family.base.empirical(y, size) - offset) < _FAR_APART:  # no count stands out
            return [first]
        even = least_squares(family, problem, weighted=False)
        apart = problem.predictors["mean"].sample @ (even - first.coef)[:, problem.blocks["mean"]].T
        return [first, Solution.at(even)] if np.ptp(apart, axis=0).max() > _FAR_APART else [first]

    def _without_groups(self, family: Family, problem: Problem) -> list[Solution]:
        """The fit to independent rows, as one whose random intercepts have no variance."""
        rows = problem.ungrouped(["mean", *(p.name for p in family.parameters)])
        return [Solution.at(widened(self.maximum(family, rows).coef, problem.width, -EDGE))]

    def _positive_rho(self, family: Family, problem: Problem) -> Array:
        """A start for a correlation of either sign: the fit that keeps it positive."""
        ordinary = overdispersed_only(family)
        constant = Predictor(parameter=ordinary.parameter("dispersion"))
        simpler = replace(problem, predictors={**problem.predictors, "dispersion": constant})
        found = self._unconstrained(ordinary, simpler).coef
        rho = np.minimum(LOGIT.value(found[:, -1]), _LARGEST_RHO)
        return problem.at_level(widened(found[:, :-1], problem.width), "dispersion", rho)

    def _through_barriers(
        self, family: Family, problem: Problem, coef: Array, barriers: Sequence[float] = BARRIERS
    ) -> Solution:
        for barrier in barriers:
            found = maximise(
                self.criterion(family, problem, ["mean", *problem.others], barrier), coef
            )
            coef = found.coef
        found.value = self.criterion(family, problem, (), 0.0)(coef)[0]
        return found
