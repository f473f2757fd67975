"""Maximum likelihood for any family with a density."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..common.arrays import ALL, Array
from ..design.rows import probe, take
from ..models import jets
from ..models.family import Family
from ..models.jets import Eta, Jet
from ..models.links import EDGE, IDENTITY, LOGIT
from .latent import LatentObjective
from .matrices import weighted_gram, weighted_sum
from .nested import NestedObjective
from .newton import Solution, maximise, newton_step
from .objective import Objective
from .problem import Predictor, Problem, Rows
from .search import FromRows, Search

BARRIERS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8)


def log_likelihood(
    family: Family, problem: Problem, active: list[str], barrier: float = 0.0
) -> Objective:
    """The log-likelihood, plus ``barrier`` times the log of whatever must stay positive."""
    if family.effect and (problem.group is not None or family.mass_points):
        kind = LatentObjective if problem.subgroup is None else NestedObjective
        return kind.of(problem, family.effect, active)

    def each_row(data: Rows, eta: Eta) -> Jet:
        f = family.log_density(data.y, data.size, eta)
        for slack in family.slack(data.size, eta):
            f = f + jets.log(slack) * barrier  # undefined outside, even with no barrier
        return f

    return Objective(problem, each_row, active, family.cost)


def least_squares(family: Family, problem: Problem, weighted: bool = True) -> Array:
    """Coefficients from regressing g(y) on the covariates, for a start."""
    rows = probe(problem.n, max(16_384, 50 * problem.width))
    base, mean, data = family.base, problem.predictors["mean"], problem.data.take(ALL, rows)
    X, z = mean.rows(rows), base.empirical(data.y, data.size)
    w = data.weights * (base.information(data.size, {"mean": Jet(z)}) if weighted else 1)
    w = np.broadcast_to(w, (problem.replicates, z.shape[1]))
    moments = weighted_sum(w * (z - take(mean.offset, rows)), X)
    beta = newton_step(moments, -weighted_gram(w, X, X), np.ones(moments.shape, bool))[0]
    if not family.link.unbounded:  # fall back on a constant mean if any would be negative
        level = z.mean(axis=1, keepdims=True) - min(mean.offset.min(), 0)
        beta = np.where((mean.at(beta) > 0).all(axis=1, keepdims=True), beta, level * mean.unit)
    coef = np.zeros((problem.replicates, problem.width))
    coef[:, problem.blocks["mean"]] = beta
    return coef


def base_fit(family: Family, problem: Problem, barrier: float = 0.0) -> Solution:
    """The Poisson or binomial fit, with zeros for the other coefficients."""
    base, width = family.base, problem.width
    alone = problem.ungrouped(["mean"])
    found = _search(base, barrier, lambda p: [least_squares(base, p)]).run(alone)
    if width == alone.width:
        return found
    coef = np.pad(found.coef, ((0, 0), (0, width - alone.width)))
    wide = Solution.at(coef, found.value, found.converged)
    wide.hess[:, : alone.width, : alone.width] = found.hess
    return wide


def _search(family: Family, barrier: float, start: Callable[[Problem], list[Array]]) -> Search:
    def criterion(problem: Problem, active: list[str]) -> Objective:
        return log_likelihood(family, problem, active, barrier)

    return Search(family, criterion, ["mean"], start)


def maximum_likelihood(family: Family, problem: Problem) -> Solution:
    """The estimates, with constrained ones found by following a vanishing barrier."""
    dispersion = family.parameter("dispersion")
    if dispersion in problem.parameters and dispersion.link is IDENTITY:
        return _through_barriers(family, problem, _positive_rho(family, problem))
    found = _unconstrained(family, problem)
    if not family.link.unbounded and not found.converged.all():
        stuck = np.flatnonzero(~found.converged)
        some = problem.take(stuck)
        start = _unconstrained(family, some, BARRIERS[2]).coef
        found.put(stuck, _through_barriers(family, some, start, BARRIERS[3:]))
    return found


def _unconstrained(family: Family, problem: Problem, barrier: float = 0.0) -> Solution:
    if family == family.base:
        return base_fit(family, problem, barrier)

    if inner := family.within_groups:
        objective = partial(log_likelihood, family)
        return FromRows(family, objective, ["mean"], partial(_without_groups, inner)).run(problem)

    def starts(problem: Problem) -> list[Array]:
        first = base_fit(family, problem, barrier if family.link.unbounded else BARRIERS[1]).coef
        # A few large counts can drag the base fit far from the fit with much dispersion.
        even = least_squares(family, problem, weighted=False)
        apart = problem.predictors["mean"].sample @ (even - first)[:, problem.blocks["mean"]].T
        return [first, even] if np.ptp(apart, axis=0).max() > 2 else [first]

    return _search(family, barrier, starts).run(problem)


def _without_groups(family: Family, problem: Problem) -> list[Array]:
    """The fit to independent rows, as one whose random intercepts have no variance."""
    rows = problem.ungrouped(["mean", *(p.name for p in family.parameters)])
    coef = maximum_likelihood(family, rows).coef
    return [np.pad(coef, ((0, 0), (0, problem.width - rows.width)), constant_values=-EDGE)]


def _positive_rho(family: Family, problem: Problem) -> Array:
    """A start for a correlation of either sign: the fit that keeps it positive."""
    ordinary = family.overdispersed_only
    constant = Predictor(parameter=ordinary.parameter("dispersion"))
    simpler = replace(problem, predictors={**problem.predictors, "dispersion": constant})
    found = _unconstrained(ordinary, simpler).coef
    coef = np.pad(found[:, :-1], ((0, 0), (0, problem.width - simpler.width + 1)))
    return problem.at_level(coef, "dispersion", np.minimum(LOGIT.value(found[:, -1]), 0.99))


def _through_barriers(
    family: Family, problem: Problem, coef: Array, barriers: tuple[float, ...] = BARRIERS
) -> Solution:
    active = ["mean", *(p.name for p in problem.parameters)]
    for barrier in barriers:
        found = maximise(log_likelihood(family, problem, active, barrier), coef)
        coef = found.coef
    found.value = log_likelihood(family, problem, [])(coef, np.arange(len(coef)))[0]
    return found
