"""The search for mass points: add them one at a time, from many fixed starts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..common.arrays import TINY, Array
from ..models import jets
from ..models.links import EDGE
from ..models.mass_points import MOST_POINTS, MassPoints
from ..models.quadrature import gauss_hermite
from .ascent import least_squares, widened
from .latent import LatentObjective
from .newton import Solution
from .points import PointsObjective
from .problem import Predictor, Problem
from .search import climb_to_edges, highest

_WORTH_A_POINT = 1e-6
_FEW_POINTS = 3
_SPARE = 5  # the most points that an open-ended search on long data tries to do without
_LONG = 2000  # rows, with fewer of which every start is cheap
_AT_PEAK = 2  # the first starts, which put a point where the gradient function is highest
_MARGIN, _FAR_OUT = 0.3, 3  # beyond the effects that the rows suggest
_LIGHTEST, _LIGHTEST_AFRESH = -12, -4  # the log of a point's probability, in a start
_FINITE = 0.9 * EDGE  # a point at a limit stays beyond this when the others are centred
_SHAKES = 12

Gradient = Callable[[MassPoints, Problem, Array, Array], Array]
"""Gives the gain from moving mass to each of some values."""


def with_points(family: MassPoints, problem: Problem, count: int) -> tuple[MassPoints, Problem]:
    family = replace(family, points=count)
    atoms = {p.name: Predictor(parameter=p) for p in family.parameters if p.atom}
    return family, replace(problem, predictors=without_points(problem).predictors | atoms)


def without_points(problem: Problem) -> Problem:
    each = problem.predictors.items()
    others = {name: p for name, p in each if not (p.parameter and p.parameter.atom)}
    return replace(problem, predictors=others)


def candidates(family: MassPoints, problem: Problem, coef: Array, count: int = 81) -> Array:
    """A grid over the values of the effect that any row suggests, and a little beyond."""
    own = family.base.empirical(problem.data.y, problem.data.size) - problem.eta(coef)["mean"]
    low, high = own.min(axis=1, keepdims=True) - _MARGIN, own.max(axis=1, keepdims=True) + _MARGIN
    return np.hstack(
        [low - _FAR_OUT, low + (high - low) * np.linspace(0, 1, count - 2), high + _FAR_OUT]
    )


def unpack(problem: Problem, coef: Array) -> tuple[Array, Array, Array]:
    """The coefficients of the mean and of any zero part; the points; their log-probabilities."""
    beta, atoms = np.hsplit(coef, [problem.blocks["point 0"].start])
    z, mass = np.hsplit(atoms, 2)
    return beta, z, mass - jets.normalise(mass.T)[0][:, None]


def _pack(beta: Array, z: Array, log_p: Array) -> Array:
    """Coefficients with the heaviest finite point first, where it is held."""
    order = np.argsort(np.where(np.abs(z) < _FINITE, -log_p, np.inf), axis=1, kind="stable")
    z, log_p = (np.take_along_axis(a, order, axis=1) for a in (z, log_p))
    mass = log_p - log_p[:, :1]
    return np.hstack([beta, z, np.where(mass < -EDGE / 2, -EDGE, mass)])


def _starts(family: MassPoints, problem: Problem, coef: Array, gradient: Gradient) -> list[Array]:
    """Ways to add one point to a fit."""
    beta, z, log_p = unpack(problem, coef)
    grid = candidates(family, problem, coef)
    z, log_p = np.clip(z, grid[:, :1], grid[:, -1:]), np.maximum(log_p, _LIGHTEST)
    spread = (grid[:, -2:-1] - grid[:, 1:2]) / 6  # roughly the effect's standard deviation
    ways = (
        *_at_peaks(beta, z, log_p, grid, gradient(family, problem, coef, grid), problem.n),
        *_by_splitting(beta, z, log_p, spread),
        *_afresh(family, problem, beta, z.shape[1] + 1, spread),
    )
    return [_pack(*way) for way in ways]


def _at_peaks(
    beta: Array, z: Array, log_p: Array, grid: Array, D: Array, n: int
) -> Iterator[tuple[Array, Array, Array]]:
    """A new point at the highest peak of D, heavy or with one row's mass; or at the next two."""
    padded = np.pad(D, ((0, 0), (1, 1)), constant_values=-np.inf)
    is_peak = (padded[:, :-2] <= D) & (padded[:, 2:] < D)
    peaks = np.take_along_axis(grid, np.argsort(np.where(is_peak, -D, np.inf), axis=1), axis=1)
    for rank, mass in ((0, 0.1), (0, 1 / n), (1, 0.05), (2, 0.05)):
        yield beta, np.hstack([z, peaks[:, [rank]]]), widened(log_p, z.shape[1] + 1, np.log(mass))


def _by_splitting(
    beta: Array, z: Array, log_p: Array, spread: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """One of the two heaviest points, as two halves a little apart."""
    points = z.shape[1]
    for k in range(min(points, 2)):
        twice, (old, new) = [*range(points), k], np.eye(points + 1)[[k, -1]]
        apart = (old - new) * spread / points
        yield beta, z[:, twice] + apart, log_p[:, twice] - np.log(2) * (old + new)


def _afresh(
    family: MassPoints, problem: Problem, beta: Array, points: int, spread: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """The nodes of a narrow and of a wide normal distribution, about a least-squares fit."""
    nodes, log_weight = gauss_hermite(points, 0.0)
    log_weight = np.tile(np.maximum(log_weight, _LIGHTEST_AFRESH), (len(beta), 1))
    even, mean = beta.copy(), problem.blocks["mean"]
    even[:, mean] = least_squares(family, problem, weighted=False)[:, mean]
    for scale in (0.5, 1.5):
        yield even, scale * spread * nodes / np.sqrt(points - 1), log_weight
    if points > _FEW_POINTS + 1:
        return
    # With few points, the maxima differ in which rows go with which, so shake the slopes too.
    shake = np.random.default_rng(points - 1).standard_normal((_SHAKES, mean.stop))
    size = np.abs(shake @ problem.predictors["mean"].sample.T).max(axis=1, initial=TINY)
    for direction in widened(shake / size[:, None], beta.shape[1]):
        yield even + 2 * spread * direction, spread * nodes, 0 * log_weight


def _in_turn(starts: list[Array], open_ended: bool) -> list[list[Array]]:
    """When the search only ends where no start gains, the later ones can wait for that point."""
    return [starts[:_AT_PEAK], starts[_AT_PEAK:]] if open_ended else [starts]


def _fewer(problem: Problem, coef: Array) -> Iterator[Array]:
    """Ways to remove one point: first those that are light, and close to another."""
    beta, z, log_p = unpack(problem, coef)
    nearest = np.sort(np.abs(z[0] - z[0, :, None]))[:, 1]
    for k in np.argsort(np.exp(log_p[0]) * nearest**2, kind="stable"):
        yield _pack(beta, np.delete(z, k, axis=1), np.delete(log_p, k, axis=1))


def _improve(family: MassPoints, problem: Problem, best: Solution, starts: list[Array]) -> bool:
    """Replace each replicate's best by a higher summit from these starts, if there is one."""
    active = ["mean", *problem.others]
    which = np.tile(np.arange(problem.replicates), len(starts))
    kind = PointsObjective if problem.group is None else LatentObjective
    found = climb_to_edges(kind.of(problem, family, active), np.vstack(starts), which)
    found = highest(problem, found, which)
    found.coef = _pack(*unpack(problem, found.coef))
    gained = (found.value > best.value + _WORTH_A_POINT) & (found.converged | ~best.converged)
    best.put(gained, found.take(gained))
    return bool(gained.any())


def _with_spare(problem: Problem, best: Solution) -> Solution:
    """The same fit, written with one more point that has no mass."""
    beta, z, log_p = unpack(problem, best.coef)
    coef = _pack(beta, np.hstack([z, z[:, :1]]), np.hstack([log_p, np.full((len(z), 1), -EDGE)]))
    return Solution.at(coef, best.value.copy(), best.converged.copy())


def search(
    family: MassPoints, problem: Problem, first: Solution, gradient: Gradient
) -> tuple[MassPoints, Problem, Solution]:
    """The fit, with the family and the problem for the number of points that it took.

    From ``first``, the fit with one point, it goes up to one more than is wanted and then down
    again, because the way to the best fit with K points often leads through one with K + 1.
    """
    most, open_ended = family.points or MOST_POINTS, not family.points and problem.n > _LONG
    family, problem = with_points(family, problem, 1)
    coef = widened(first.coef, problem.width)
    value = LatentObjective.of(problem, family)(coef)[0]
    best = Solution.at(coef, value, first.converged)
    ladder = [(family, problem, best)]
    for count in range(2, min(most + 1, MOST_POINTS) + 1):
        starts = _starts(family, problem, best.coef, gradient)
        best = _with_spare(problem, best)
        family, problem = with_points(family, problem, count)
        turns = _in_turn(starts, open_ended and count > _FEW_POINTS + 1)
        if not any(_improve(family, problem, best, some) for some in turns):
            break
        ladder.append((family, problem, best))
    chosen = ladder[:most][-1]
    for lower, upper in reversed(list(pairwise(ladder))):
        starts = list(_fewer(upper[1], upper[2].coef))
        _improve(*lower, starts[:_SPARE] if open_ended else starts)
        if lower is not chosen and np.any(lower[2].value < chosen[2].value - 2 * _WORTH_A_POINT):
            break
        chosen = lower
    family, problem, best = chosen
    return family, problem, replace(best, coef=_centred(problem, best.coef))


def _finite_part(problem: Problem, coef: Array) -> tuple[Array, Array, Array]:
    """The mean of the finite points, each one's share of their mass, and which are finite."""
    _, z, log_p = unpack(problem, coef)
    finite = np.abs(z) < EDGE
    share = jets.normalise(np.where(finite, log_p, -np.inf).T)[1].T
    return (share * z).sum(axis=1, keepdims=True), share, finite


def _direction(problem: Problem, finite: Array) -> Array:
    """Raising the intercept and lowering the points alike leaves the model as it was."""
    unit = np.zeros((len(finite), problem.blocks["point 0"].start))
    unit[:, problem.blocks["mean"]] = problem.predictors["mean"].unit
    return np.hstack([unit, -1.0 * finite, 0.0 * finite])


def _centred(problem: Problem, coef: Array) -> Array:
    """The same model with the mixing distribution's mean moved into the intercept."""
    centre, _, finite = _finite_part(problem, coef)
    return coef + centre * _direction(problem, finite)


def centring_jacobian(problem: Problem, coef: Array) -> Array:
    """The derivative of that move, which carries a covariance over to the centred model."""
    centre, share, finite = _finite_part(problem, coef)
    beta, z, _ = unpack(problem, coef)
    slope = np.hstack([0 * beta, share, share * (z - centre)])
    return np.eye(problem.width) + _direction(problem, finite)[:, :, None] * slope[:, None, :]
