"""The likelihood when a group of rows, perhaps of one, shares a draw of the random effect."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Index
from ..design.rows import BLOCK, take, take_columns
from ..models import jets
from ..models.jets import Eta, Jet
from ..models.mixtures import Mixture
from .matrices import weighted_gram
from .objective import Objective
from .problem import Problem, Rows


@dataclass(frozen=True)
class Posterior:
    """One tile of the likelihood, as (values of the effect, replicates, groups or rows)."""

    log_likelihood: Array
    probability: Array
    effect: Jet
    log_prior: Jet
    rows: Jet
    """Each row's log-density given the effect, with derivatives in its predictor."""
    frequency: Array
    groups: Array
    members: Array
    """Each row's position among ``groups``."""

    def total(self, a: Array) -> Array:
        return _by_group(a, self.members)


def _by_group(a: Array, members: Array, axis: int = 2) -> Array:
    if members[-1] + 1 == len(members):
        return a
    return np.add.reduceat(a, np.flatnonzero(np.diff(members, prepend=-1)), axis=axis)


@dataclass(frozen=True, kw_only=True)
class LatentObjective(Objective):
    """Σ over groups of log Σₖ pₖ Π over rows of f(yᵢ | ηᵢ + tₖ)."""

    family: Mixture

    @classmethod
    def of(cls, problem: Problem, family: Mixture, active: list[str]) -> LatentObjective:
        def given(data: Rows, eta: Eta) -> Jet:
            return family.base.kernel(data.y, data.size, eta)

        return cls(problem, given, active, family.cost, family=family)

    @cached_property
    def codes(self) -> Array:
        return np.arange(self.problem.n) if self.problem.group is None else self.problem.group

    @cached_property
    def whole_groups(self) -> list[Array]:
        """The rows, sorted by group and cut between groups into blocks."""
        order = np.argsort(self.codes, kind="stable")
        cuts = np.searchsorted(self.codes[order], self.codes[order[:: BLOCK // self.cost]])
        return np.split(order, np.unique(cuts)[1:])

    def tiles(self, count: int) -> Iterator[tuple[slice, Array]]:
        depth = max(1, BLOCK // self.cost // self.problem.n)
        for first in range(0, count, depth):
            for rows in self.whole_groups:
                yield slice(first, first + depth), rows

    def posterior(self, coef: Array, which: Array, rows: Index) -> Posterior:
        problem, data = self.problem, self.problem.data.take(which, rows)
        groups, members = np.unique(self.codes[rows], return_inverse=True)
        repeats, frequency = np.ones((1, 1)), data.weights
        if problem.group is not None:
            repeats = data.weights
            frequency = take(take_columns(problem.group_weights, groups), which)
        eta = self.predictors(coef, rows)
        centre = np.broadcast_to(eta["mean"].value, (len(coef), len(members)))

        def each_row(t: Array) -> Jet:
            shift = t if t.shape[-1] == 1 else t[..., members]
            return self.function(data, {"mean": Jet.variable("t", centre + shift)}) * repeats

        def each_group(t: Jet) -> Jet:
            return each_row(t.value).linear(lambda a: _by_group(a, members, -1))

        shared = {**eta, "mean": Jet(np.zeros((len(coef), len(groups))))}
        effect, log_prior = self.family.support(each_group, shared)
        f = each_row(effect.value)
        value, probability = jets.normalise(_by_group(f.value, members) + log_prior.value)
        constant = self.family.base.saturated(data.y, data.size) * repeats
        value = value + _by_group(constant, members, -1)
        return Posterior(value, probability, effect, log_prior, f, frequency, groups, members)

    def _gradients(self, post: Posterior, rows: Index) -> Array:
        """The gradient of each group's log-likelihood given each value of the effect."""
        problem, slope = self.problem, post.rows.grad["t"]
        G = np.zeros((*post.probability.shape, problem.width))
        if "mean" in self.active:
            X = take(problem.predictors["mean"].X, rows)
            G[..., problem.blocks["mean"]] = post.total(slope[..., None] * X)
        total = post.total(slope)
        for name, g in post.effect.grad.items():
            G[..., problem.blocks[name].start] += total * g
        for name, g in post.log_prior.grad.items():
            G[..., problem.blocks[name].start] += g
        return np.where(post.probability[..., None] > 0, G, 0.0)

    def add(
        self, coef: Array, which: Array, rows: Index, value: Array, grad: Array, hess: Array
    ) -> None:
        post = self.posterior(coef, which, rows)
        value += np.where(post.frequency > 0, post.frequency * post.log_likelihood, 0).sum(axis=1)
        if not self.active:
            return
        # As in jets.log_sum_exp: the covariance of the gradients, plus the mean Hessian.
        weight, G = post.probability * post.frequency, self._gradients(post, rows)
        grad += np.einsum("krg,krgp->rp", weight, G)
        G = (G - np.einsum("krg,krgp->rgp", post.probability, G)) * np.sqrt(weight)[..., None]
        G = G.transpose(1, 0, 2, 3).reshape(len(coef), -1, coef.shape[1])
        hess += G.transpose(0, 2, 1) @ G

        at = {name: block.start for name, block in self.problem.blocks.items()}
        bend = weight[..., post.members] * post.rows.hess["t", "t"]
        if "mean" in self.active:
            X, mean = take(self.problem.predictors["mean"].X, rows), self.problem.blocks["mean"]
            hess[:, mean, mean] += weighted_gram(bend.sum(axis=0), X, X)
            for name, g in post.effect.grad.items():
                g = g if g.shape[-1] == 1 else g[..., post.members]
                cross = weighted_gram((bend * g).sum(axis=0), X, np.ones((1, 1)))[..., 0]
                hess[:, mean, at[name]] += cross
                hess[:, at[name], mean] += cross
        # Each parameter of the effect moves its own values only, so this part is diagonal.
        bend, slope = post.total(bend), weight * post.total(post.rows.grad["t"])
        for name, g in post.effect.grad.items():
            curve = bend * g * g + slope * post.effect.hess.get((name, name), 0.0)
            hess[:, at[name], at[name]] += curve.sum(axis=(0, 2))
        mass = weight.sum(axis=2, keepdims=True)
        for (a, b), h in post.log_prior.hess.items():
            hess[:, at[a], at[b]] += (mass * h).sum(axis=(0, 2))
            hess[:, at[b], at[a]] = hess[:, at[a], at[b]]

    def scores(self, coef: Array) -> tuple[Array, Array]:
        problem, which = self.problem, np.arange(len(coef))
        scores = np.zeros((len(coef), self.codes.max() + 1, problem.width))
        for some, rows in self.tiles(len(coef)):
            post = self.posterior(coef[some], which[some], rows)
            mean = np.einsum("krg,krgp->rgp", post.probability, self._gradients(post, rows))
            scores[some, post.groups] = mean
        return scores, problem.data.weights if problem.group is None else problem.group_weights
