"""The predicted random effects, and the fit given them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..errors import InputError
from ..models.mass_points import MassPoints
from ..models.mixtures import SharedEffect
from ..solver.latent import LatentObjective
from ..solver.nested import NestedObjective, NestedPosterior, joint_mode
from .fitted import Fitted
from .residuals import NOTHING

_IMPOSSIBLE = 1e-12  # a posterior probability at which an infinite point is ruled out
_STEP = 1e-3  # of a standard error
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class Effects:
    """Arrays are (levels, rows): each row's group's effect, and below it any subgroup's."""

    fit: Fitted

    @property
    def objective(self) -> LatentObjective:
        problem, family, design = self.fit.problem(), self.fit.family, self.fit.design
        if not isinstance(family, SharedEffect) or any(
            design.part(k).varies for k in family.deviations
        ):
            raise InputError(
                "Predicted effects need a random intercept, a normal mixture with a constant σ, "
                "or mass points."
            )
        return (LatentObjective if problem.subgroup is None else NestedObjective).of(
            problem, family
        )

    def modes(self, moves: Array | None = None) -> Array:
        """With ``moves`` of the coefficients, there is a first axis for those.

        Extra zeros can give a posterior two peaks, so the climb starts on the higher one.
        """
        objective, (likeliest, mean, _) = self.objective, self._on_nodes
        outer = mean[0] if len(mean) > 1 else likeliest[0]
        start = np.stack([outer, likeliest[-1] - outer])
        coef = np.zeros((1, objective.problem.width)) if moves is None else moves
        found = np.zeros((len(coef), len(objective.family.deviations), objective.problem.n))
        for some, rows in objective.tiles(len(coef)):
            tile = objective.tile(coef[some], np.zeros(len(coef[some]), int), rows)
            mode = joint_mode(tile, start[:, rows])
            both = np.stack([mode.outer[:, tile.parents], mode.inner], axis=1)
            found[some, :, rows] = both[:, : found.shape[1], tile.members]
        return found[0] if moves is None else found

    def summary(self) -> Array:
        """The posterior mode, mean and sd. With subgroups, a last level is the two together."""
        found = self._on_nodes.copy()
        if not isinstance(self.fit.family, MassPoints):
            modes = self.modes()
            found[0] = np.vstack([modes, modes.sum(axis=0)])[: found.shape[1]]
        return np.where(np.abs(found) < NOTHING, 0.0, found)

    @cached_property
    def _on_nodes(self) -> Array:
        """The same, with the likeliest node of the quadrature in place of the mode."""
        objective, columns = self.objective, []
        points = np.ravel([e.eta for k, e in self.fit.estimates.items() if k.startswith("point")])
        for rows in objective.whole_groups:
            post = objective.posterior(np.zeros((1, objective.problem.width)), np.arange(1), rows)
            t, p = np.broadcast_arrays(post.effect.value, post.probability)
            t = points.reshape(-1, 1, 1) + 0 * t if len(points) else t
            t = np.concatenate([*(post.parts if isinstance(post, NestedPosterior) else ()), t], 1)
            mean = np.where(p > _IMPOSSIBLE, p * t, 0).sum(axis=0)
            sd = np.sqrt(np.where(p > _IMPOSSIBLE, p * (t - mean) ** 2, 0).sum(axis=0))
            likeliest = np.take_along_axis(t, p.argmax(axis=0)[None], 0)[0]
            columns.append(np.stack([likeliest, mean, sd])[..., post.tile.members])
        return np.concatenate(columns, axis=2)[..., np.argsort(np.hstack(objective.whole_groups))]

    def tables(self) -> dict[str, pd.DataFrame]:
        """For each level, one row a group."""
        design, found, names = self.fit.design, self.summary(), ["mode", "mean", "sd"]
        if not design.groupings:
            return {"row": pd.DataFrame(found[:, 0].T, design.units, names)}
        return {
            g.name: pd.DataFrame(found[:, level, _one_of_each(g.codes)].T, g.labels, names)
            for level, g in enumerate(design.groupings)
        }

    def rows_like(self, table: pd.DataFrame) -> Array:
        """For each new row, a fitted row of the same group and subgroup."""
        finest = self.fit.design.groupings[-1]
        return _one_of_each(finest.codes)[finest.find(table)]

    def slopes(self) -> Array:
        """The derivatives of each row's whole predicted effect in the solver's coefficients."""
        steps = _STEP * np.sqrt(
            np.diag(self.fit.covariance.model_based[0]).clip(_LEAST_VARIANCE, 1)
        )
        up, down = (self.modes(side * np.diag(steps)).sum(axis=1) for side in (1, -1))
        return (up - down).T / (2 * steps)


def _one_of_each(codes: Array) -> Array:
    return np.unique(codes, return_index=True)[1]


def given_effects(fit: Fitted) -> Fitted:
    """The fit of the family that holds within groups, with their predicted effects added in."""
    if not (isinstance(fit.family, SharedEffect) and fit.design.groupings):
        raise InputError("conditional=True needs a fit with a random intercept, as (1 | g) gives.")
    mean = fit.estimates["mean"]
    mean = replace(mean, eta=mean.eta + Effects(fit).summary()[0, -1])
    model = replace(fit.model, family=fit.family.conditional)
    return replace(fit, model=model, estimates=fit.estimates | {"mean": mean})
