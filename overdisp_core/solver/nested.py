"""The likelihood with two nested random intercepts, by adaptive Gauss-Hermite quadrature.

The outer rule is centred on the joint mode of the effects, and is scaled by the curvature there.
At each of its nodes, every subgroup has an inner rule that follows its conditional mode.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, Index
from ..models import jets
from ..models.jets import Jet
from ..models.quadrature import gauss_hermite
from .latent import LatentObjective, Posterior, Tile, by_group, mean_and_squares

_SETTLED = 1e-7  # the last step towards the mode
_UNDAMPED, _MOST_STEPS = 12, 100


@dataclass(frozen=True)
class Mode:
    """The joint mode of the effects, and the normal distribution that has the same curvature."""

    outer: Array
    inner: Array
    outer_variance: Array
    inner_variance: Array
    """Given the outer effect."""
    shrinkage: Array
    """How far the inner mode falls when the outer effect rises by one."""


def joint_mode(tile: Tile, start: Array | None = None) -> Mode:
    """Newton's method, from zero or from each row's outer and inner effects in ``start``.

    With a single level, that level is the outer one.
    """
    first, *second = (np.exp(2 * tile.eta[name].value) for name in tile.family.deviations)
    within, parents = second[0] if second else 1e-300, tile.parents
    a, b = np.zeros((tile.replicates, len(tile.groups))), np.zeros(tile.shape)
    if start is not None:
        each_unit = start[:, _firsts(tile.members)]
        a, b = a + each_unit[0, _firsts(parents)], b + each_unit[1]
    for done in range(_MOST_STEPS):
        f = tile.each_unit(Jet(a[:, parents] + b))
        g, h = f.grad["t"], np.maximum(-f.hess["t", "t"], 0)
        c = 1 / (h + 1 / within)
        own = c * (g - b / within)
        variance = 1 / (by_group(h * (1 - h * c), parents, 1) + 1 / first)
        da = variance * (by_group(g - h * own, parents, 1) - a / first)
        db = own - h * c * da[:, parents]
        longest = np.maximum(np.abs(da), np.maximum.reduceat(np.abs(db), _firsts(parents), axis=1))
        share = (1 if done < _UNDAMPED else 0.5) / np.maximum(longest, 1)
        a, b = a + share * da, b + share[:, parents] * db
        if not np.any(longest > _SETTLED):
            break
    return Mode(a, b, variance, c, h * c)


def _firsts(parents: Array) -> Array:
    return np.flatnonzero(np.diff(parents, prepend=-1))


@dataclass(frozen=True)
class NestedPosterior(Posterior):
    """Its first axis runs over the inner nodes, and within each over the outer ones."""

    outer: Array
    inner: Array
    """The probabilities of the inner nodes, given each outer one."""
    parts: tuple[Array, ...]
    """The outer and the inner effect."""


@dataclass(frozen=True, kw_only=True)
class NestedObjective(LatentObjective):
    noise = 1e-4  # its gradient is the rule's estimate of the true one, not the value's own

    def posterior(self, coef: Array, which: Array, rows: Index) -> NestedPosterior:
        tile = self.tile(coef, which, rows)
        mode, parents = joint_mode(tile), tile.parents
        sigma, tau = (jets.exp(tile.eta[name]) for name in self.family.deviations)

        def rule(centre: Array, variance: Array, sd: Array) -> tuple[Array, Array]:
            z, log_weight = gauss_hermite(self.family.nested_nodes, centre)
            t = centre + z * np.sqrt(variance)
            return t, log_weight + (z * z - (t / sd) ** 2 + np.log(variance / sd**2)) / 2

        a, log_outer = rule(mode.outer, mode.outer_variance, sigma.value)
        centre = mode.inner - mode.shrinkage * (a - mode.outer)[..., parents]
        b, log_inner = rule(centre, mode.inner_variance, tau.value)
        parts = tuple(_flat(np.broadcast_to(t, b.shape)) for t in (a[..., parents], b))
        effect = sigma * (parts[0] / sigma.value) + tau * (parts[1] / tau.value)
        f = tile.each_row(effect.value, tile.eta)
        each, inner = jets.normalise(by_group(f.value, tile.members).reshape(b.shape) + log_inner)
        value, outer = jets.normalise(by_group(each, parents) + log_outer)
        both, value = _flat(inner * outer[..., parents]), value + tile.constant()
        return NestedPosterior(tile, value, both, effect, Jet(0.0), f, outer, inner, parts)

    def _spread(self, post: Posterior, G: Array) -> tuple[Array, Array]:
        """The covariance within each outer node, and that between them."""
        assert isinstance(post, NestedPosterior)
        G, weight = G.reshape(*post.inner.shape, -1), post.weight.reshape(post.inner.shape)
        each, within = mean_and_squares(post.inner, weight, G)
        weight = post.outer * post.tile.frequency
        scores, between = mean_and_squares(post.outer, weight, by_group(each, post.tile.parents))
        return scores, within + between


def _flat(a: Array) -> Array:
    return a.reshape(-1, *a.shape[2:])
