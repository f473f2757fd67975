"""Non-parametric maximum likelihood: the random effect is zₖ with probability pₖ.

The points, their masses and the coefficients maximise ℓ = Σ log Σₖ pₖ f(y | η + zₖ). Points are
added one at a time. No mixing distribution does better once Lindsay's (1983) gradient function,
D(z) = Σ {f(y | η + z)/f(y) - 1}, is nowhere above zero.

>>> import numpy as np, overdisp_core as od
>>> from scipy import stats
>>> rolls = od.load("fabric")
>>> fit = od.fit("faults ~ log(length)", rolls, "poisson-npml")
>>> y, eta = rolls["faults"], fit.predict(kind="link")
>>> def given(z):
...     return stats.poisson.pmf(y, np.exp(eta + z))
>>> points = od.mixing_distribution(fit).table
>>> f = sum(p * given(z) for z, p in zip(points["point"], points["probability"]))
>>> print(f"{np.log(f).sum():.3f} {fit.llf:.3f}")
-86.331 -86.331
>>> all((given(z) / f - 1).sum() < 1e-6 for z in np.linspace(-2, 2, 81))
True
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Array
from ..errors import InputError
from ..models.links import EDGE
from ..models.mass_points import MassPoints
from ..solver import atoms
from ..solver.covariance import Covariance
from ..solver.findings import Finding
from ..solver.latent import LatentObjective
from ..solver.newton import Solution
from ..solver.problem import Problem
from ..solver.stack import Batch
from .likelihood import LIKELIHOOD, MaximumLikelihood
from .model import Model

_WORTH_MORE_POINTS = 0.01  # of the gradient function
_FINE_GRID = 401
_LARGEST_LOG_RATIO = 500


def gradient_function(family: MassPoints, problem: Problem, coef: Array, z: Array) -> Array:
    """D(z), the rate at which ℓ would rise if mass moved to z. Both are (replicates, values)."""
    now = LatentObjective.of(problem, family)
    single, alone = atoms.with_points(family, problem, 1)
    moved, beta = LatentObjective.of(alone, single), atoms.unpack(problem, coef)[0]
    which, D = np.arange(len(coef)), np.zeros(z.shape)
    for some, rows in now.tiles(len(coef)):
        post = now.posterior(coef[some], which[some], rows)
        each = np.repeat(which[some], z.shape[1])
        there = np.column_stack([beta[each], z[some].ravel(), np.zeros(len(each))])
        at_z = moved.posterior(there, each, rows).log_likelihood.reshape(*z[some].shape, -1)
        ratio = np.exp(np.minimum(at_z - post.log_likelihood[:, None], _LARGEST_LOG_RATIO))
        D[some] += ((ratio - 1) * post.tile.frequency[:, None]).sum(axis=2)
    return D


@dataclass(frozen=True)
class NonParametric(MaximumLikelihood):
    family: MassPoints

    def for_small_sample(self) -> Model:
        raise InputError(
            "small_sample=True does not go with mass points. Use a normal mixture, or od.bootstrap."
        )

    def estimate(self, problem: Problem) -> tuple[Model, Problem, Solution]:
        """The family and the problem that come back have the number of points that it took."""
        rows = problem.ungrouped(atoms.without_points(problem).predictors)
        one_point = LIKELIHOOD.maximum(self.family.conditional, rows)
        family, problem, found = atoms.search(self.family, problem, one_point, gradient_function)
        return replace(self, family=family), problem, found

    def review(self, asked: Model, batch: Batch) -> Iterator[Finding]:
        family, problem, coef = self.family, batch.problem, batch.solution.coef
        log_p = atoms.unpack(problem, coef)[2]
        spare = (log_p < -EDGE / 2).any(axis=1)
        if not spare.all():  # the stack has as many points as its neediest replicate
            yield Finding(np.flatnonzero(spare), retry=asked)
        if family.points == 1:
            note = f"One mass point is enough, so this is the {family.conditional.name} fit."
            yield Finding(np.arange(len(coef)), note, "boundary")
        eta = {name: e[:, :1] for name, e in problem.eta(coef, slice(1)).items()}
        yield Finding(
            np.flatnonzero(np.isinf(family.reported_dispersion(eta))),
            "A mass point is at infinity, where the count is certain, so σ is infinite. "
            "The intercept is the mean of the other points.",
            "boundary",
        )
        if getattr(asked.family, "points", 0) is None:
            grid = atoms.candidates(family, problem, coef, _FINE_GRID)
            best = gradient_function(family, problem, coef, grid).max(axis=1)
            note = f"The search stopped at {family.points} mass points, and more would fit better."
            yield Finding(np.flatnonzero(best > _WORTH_MORE_POINTS), note)

    def covariance(self, problem: Problem, coef: Array, cluster: Array | None = None) -> Covariance:
        """That of the model in which the points have mean zero."""
        found, J = (
            super().covariance(problem, coef, cluster),
            atoms.centring_jacobian(problem, coef),
        )
        chosen, own = (J @ C @ J.transpose(0, 2, 1) for C in (found.chosen, found.model_based))
        return replace(found, chosen=chosen, model_based=own)
