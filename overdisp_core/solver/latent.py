"""The likelihood when a group of rows, perhaps of one, shares a draw of the random effect."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ..common.arrays import Array, Index
from ..design.rows import BLOCK, take, take_columns
from ..models import jets
from ..models.jets import Eta, Jet
from ..models.mixtures import SharedEffect
from .matrices import weighted_gram
from .objective import Objective
from .problem import Problem, Rows


@dataclass(frozen=True)
class Tile:
    """Some whole groups, in some replicates. Its units are its subgroups, or else its groups."""

    family: SharedEffect
    data: Rows
    eta: dict[str, Jet]
    repeats: Array
    frequency: Array
    groups: Array
    members: Array
    """Each row's position among the units."""
    parents: Array
    """Each unit's position among ``groups``."""
    replicates: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.replicates, len(self.parents)

    def each_row(self, t: Array, eta: Eta) -> Jet:
        """Its log-density given each unit's effect, with derivatives in that and in ``eta``."""
        centre = np.broadcast_to(eta["mean"].value, (self.replicates, len(self.members)))
        shift = t if t.shape[-1] == 1 else t[..., self.members]
        given = {**eta, "mean": Jet.variable("t", centre + shift)}
        f = self.family.conditional.kernel(self.data.y, self.data.size, given)
        return f if self.repeats.size == 1 and self.repeats.item() == 1 else f * self.repeats

    def each_unit(self, t: Jet) -> Jet:
        """Its log-likelihood, as a function of its effect alone."""
        f = self.each_row(t.value, jets.held(self.eta))
        return f.linear(lambda a: by_group(np.broadcast_to(a, f.value.shape), self.members, -1))

    def constant(self) -> Array:
        """What `each_row` leaves out of each group's log-likelihood."""
        each = self.family.conditional.saturated(self.data.y, self.data.size) * self.repeats
        return by_group(each, self.parents[self.members], -1)


@dataclass(frozen=True)
class Posterior:
    """The effects given the data, as (values of the effect, replicates, units or rows)."""

    tile: Tile
    log_likelihood: Array
    probability: Array
    effect: Jet
    log_prior: Jet
    rows: Jet
    """Each row's log-density given the effect, with derivatives in its predictors."""

    def total(self, a: Array) -> Array:
        return by_group(a, self.tile.members)

    @cached_property
    def weight(self) -> Array:
        return self.probability * take_columns(self.tile.frequency, self.tile.parents)


def by_group(a: Array, members: Array, axis: int = 2) -> Array:
    if members[-1] + 1 == len(members):
        return a
    return np.add.reduceat(a, np.flatnonzero(np.diff(members, prepend=-1)), axis=axis)


def mean_and_squares(probability: Array, weight: Array, G: Array) -> tuple[Array, Array]:
    """The mean of G down its first axis, and each replicate's weighted squares about that."""
    mean = np.einsum("k...,k...p->...p", probability, G)
    G = np.moveaxis((G - mean) * np.sqrt(weight)[..., None], -3, 0)
    G = G.reshape(len(G), -1, G.shape[-1])
    return mean, G.transpose(0, 2, 1) @ G


@dataclass(frozen=True, kw_only=True)
class LatentObjective(Objective):
    """Σ over groups of log Σₖ pₖ Π over rows of f(yᵢ | ηᵢ + tₖ)."""

    family: SharedEffect

    @classmethod
    def of(
        cls, problem: Problem, family: SharedEffect, active: Sequence[str] = ()
    ) -> LatentObjective:
        def given(data: Rows, eta: Eta) -> Jet:
            return family.conditional.kernel(data.y, data.size, eta)

        return cls(problem, given, active, family.cost, family=family)

    @cached_property
    def codes(self) -> Array:
        return np.arange(self.problem.n) if self.problem.group is None else self.problem.group

    @cached_property
    def whole_groups(self) -> list[Array]:
        """The rows, sorted by group and cut between groups into blocks."""
        inner = self.problem.subgroup
        order = np.lexsort([self.codes] if inner is None else [inner, self.codes])
        cuts = np.searchsorted(
            self.codes[order], self.codes[order[:: max(int(BLOCK / self.cost), 1)]]
        )
        return np.split(order, np.unique(cuts)[1:])

    def tiles(self, count: int) -> Iterator[tuple[slice, Array]]:
        depth = max(1, int(BLOCK / self.cost) // self.problem.n)
        for first in range(0, count, depth):
            for rows in self.whole_groups:
                yield slice(first, first + depth), rows

    def tile(self, coef: Array, which: Array, rows: Index) -> Tile:
        problem, data = self.problem, self.problem.data.take(which, rows)
        groups, members = np.unique(self.codes[rows], return_inverse=True)
        parents, repeats, frequency = np.arange(len(groups)), np.ones((1, 1)), data.weights
        if problem.group is not None:
            repeats = data.weights
            frequency = take(take_columns(problem.group_weights, groups), which)
        if problem.subgroup is not None:
            first = np.diff(problem.subgroup[rows], prepend=-1) != 0
            parents, members = members[first], first.cumsum() - 1
        eta = self.predictors(coef, rows)
        return Tile(self.family, data, eta, repeats, frequency, groups, members, parents, len(coef))

    def posterior(self, coef: Array, which: Array, rows: Index) -> Posterior:
        tile = self.tile(coef, which, rows)
        shared = {**tile.eta, "mean": Jet(np.zeros(tile.shape))}
        effect, log_prior = self.family.support(tile.each_unit, shared)
        f = tile.each_row(effect.value, tile.eta)
        value, probability = jets.normalise(by_group(f.value, tile.members) + log_prior.value)
        return Posterior(tile, value + tile.constant(), probability, effect, log_prior, f)

    def _designs(self, post: Posterior, rows: Index) -> dict[str, tuple[Array, slice]]:
        """For each derivative of the rows' density, its predictor's columns and coefficients."""
        problem, names = self.problem, {k: "mean" if k == "t" else k for k in post.rows.grad}
        return {
            k: (take(problem.predictors[name].X, rows), problem.blocks[name])
            for k, name in names.items()
            if name in self.active
        }

    def _gradients(self, post: Posterior, rows: Index) -> Array:
        """The gradient of each group's log-likelihood given each value of the effect."""
        problem, slope = self.problem, post.rows.grad["t"]
        G = np.zeros((*post.probability.shape, problem.width))
        for k, (X, block) in self._designs(post, rows).items():
            G[..., block] = post.total(
                np.broadcast_to(post.rows.grad[k], slope.shape)[..., None] * X
            )
        total = post.total(slope)
        for name, g in post.effect.grad.items():
            G[..., problem.blocks[name].start] += total * g
        for name, g in post.log_prior.grad.items():
            G[..., problem.blocks[name].start] += g
        return np.where(post.probability[..., None] > 0, G, 0.0)

    def _spread(self, post: Posterior, G: Array) -> tuple[Array, Array]:
        """Each group's posterior mean of the gradients, and the sum of their covariances."""
        return mean_and_squares(post.probability, post.weight, G)

    def add(
        self, coef: Array, which: Array, rows: Index, value: Array, grad: Array, hess: Array
    ) -> None:
        post = self.posterior(coef, which, rows)
        frequency, weight, members = post.tile.frequency, post.weight, post.tile.members
        value += np.where(frequency > 0, frequency * post.log_likelihood, 0).sum(axis=1)
        if not (self.active and coef.size):
            return
        # As in jets.log_sum_exp: the covariance of the gradients, plus the mean Hessian.
        scores, squares = self._spread(post, self._gradients(post, rows))
        grad += (scores * frequency[..., None]).sum(axis=1)
        hess += squares

        at = self.problem.blocks
        designs, each = self._designs(post, rows), weight[..., members]

        def add_pair(a: slice, b: slice, block: Array) -> None:
            hess[:, a, b] += block
            if a != b:
                hess[:, b, a] += block.transpose(0, 2, 1)

        for (a, b), h in post.rows.hess.items():
            h = each * h
            h = h if np.isfinite(h.sum()) else np.where(each > 0, h, 0.0)
            if a in designs and b in designs:
                (A, first), (B, second) = designs[a], designs[b]
                add_pair(first, second, weighted_gram(h.sum(axis=0), A, B))
            other = b if a == "t" else a if b == "t" else None
            for name, g in post.effect.grad.items() if other in designs else ():
                (X, block), g = designs[str(other)], g if g.shape[-1] == 1 else g[..., members]
                cross = weighted_gram((h * g).sum(axis=0), X, np.ones((1, 1)))
                add_pair(block, at[name], cross)
        bend = weight * post.total(post.rows.hess["t", "t"])
        slope = weight * post.total(post.rows.grad["t"])
        for a, b in combinations_with_replacement(sorted(post.effect.grad), 2):
            moves = post.effect.grad[a] * post.effect.grad[b]
            if np.any(moves):  # two mass points never move the same value
                curve = bend * moves + slope * post.effect.hess.get((a, b), 0.0)
                add_pair(at[a], at[b], curve.sum(axis=(0, 2))[:, None, None])
        mass = weight.sum(axis=2, keepdims=True)
        for (a, b), h in post.log_prior.hess.items():
            add_pair(at[a], at[b], (mass * h).sum(axis=(0, 2))[:, None, None])

    def scores(self, coef: Array) -> tuple[Array, Array]:
        problem, which = self.problem, np.arange(len(coef))
        scores = np.zeros((len(coef), self.codes.max() + 1, problem.width))
        for some, rows in self.tiles(len(coef)):
            post = self.posterior(coef[some], which[some], rows)
            scores[some, post.tile.groups] = self._spread(post, self._gradients(post, rows))[0]
        return scores, problem.data.weights if problem.group is None else problem.group_weights
