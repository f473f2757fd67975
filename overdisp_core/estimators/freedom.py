"""Degrees of freedom for t and F, found by matching the variance of an estimated variance.

If v is estimated with variance s², Satterthwaite's degrees of freedom are 2v²/s². Each class
works in coordinates in which the information about the coefficients is the identity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..models.family import Family
from ..models.jets import constants
from .matrices import inverse_root, weighted_gram
from .problem import Problem

_AS_NORMAL = 1e4  # with more, t is the normal distribution to four digits


@dataclass(frozen=True)
class Freedom:
    """Those of one replicate, for contrasts of one predictor's coefficients."""

    block: slice
    root: Array
    """A square root of the inverse information."""

    def each(self, G: Array) -> Array:
        """For each row's contrast."""
        c = G[:, self.block] @ self.root
        length = np.linalg.norm(c, axis=1, keepdims=True)
        found = np.full(len(G), np.inf)
        known = np.flatnonzero(length > 0)
        found[known] = self._of(c[known, None] / length[known, None])
        return np.where(found > _AS_NORMAL, np.inf, found)

    def joint(self, G: Array) -> tuple[float, float]:
        """For the contrasts together: those of F's denominator, and a factor for the statistic."""
        _, size, c = np.linalg.svd(G[:, self.block] @ self.root, full_matrices=False)
        c = c[size > 1e-9 * size.max(initial=0)]
        return self._of(c[None]).item() if len(c) else np.inf, 1.0

    def _of(self, c: Array) -> Array:
        """For each set of orthonormal contrasts, given as (sets, contrasts, coefficients)."""
        raise NotImplementedError


@dataclass(frozen=True)
class OfModel(Freedom):
    """From the parameters of the variance, as REML would estimate them from normal data.

    With one constant factor this is n - p. With balanced groups, it is the number of groups less
    the coefficients that they must determine, for a contrast between groups.
    """

    slopes: Array
    """For each parameter, the derivative of the coefficients' covariance."""
    covariance: Array
    """That of the parameters."""

    @classmethod
    def of(cls, family: Family, problem: Problem, coef: Array) -> OfModel:
        """``problem`` and ``coef`` are one replicate's."""
        eta, size = constants(problem.eta(coef)), problem.data.size
        w = np.broadcast_to(problem.data.weights[0], problem.n)
        X = np.broadcast_to(problem.predictors["mean"].X, (problem.n, problem.blocks["mean"].stop))
        if zeros := family.zeros:  # only the rows of the count part bear on its dispersion
            family, w = zeros.counts, w * (1 - np.ravel(zeros.chance(eta).value))
        mixture = family.effect
        W = np.broadcast_to((family.base if mixture else family).information(size, eta)[0], len(w))
        if mixture and problem.group is not None:  # a group's rows act together
            member, spread = members(problem.group), mixture.spread(eta).item()
            total, sums = member @ (w * W), member @ ((w * W)[:, None] * X)
            shrink = 1 / (1 + spread * total)
            root = inverse_root((X.T * w * W) @ X - (sums.T * spread * shrink) @ sums)
            u = np.nan_to_num(sums * np.sqrt(shrink / total)[:, None]) @ root
            a, w = (total * shrink)[:, None], np.broadcast_to(problem.group_weights[0], len(total))
        else:
            names = [p.name for p in problem.parameters if p.name != "zero"]
            if mixture:
                W = 1 / (1 / W + np.ravel(mixture.spread(eta)))
                changes = {"dispersion": W * np.ravel(mixture.spread(eta))}
            else:
                changes = {name: family.variance_slopes(size, eta, name) for name in names}
            columns = (np.reshape(changes[k], (-1, 1)) * problem.predictors[k].X for k in names)
            a = np.hstack([np.broadcast_to(c, (len(w), c.shape[1])) for c in columns])
            root = inverse_root((X.T * w * W) @ X)
            u = np.sqrt(W)[:, None] * X @ root
        a = np.nan_to_num(a / np.abs(a).max(axis=0))  # the answer does not depend on their scale
        slopes, leverage = weighted_gram(a.T * w, u, u), (u * u).sum(axis=1)
        information = (a.T * w * (1 - 2 * leverage)) @ a + np.einsum("kab,lab->kl", slopes, slopes)
        return cls(problem.blocks["mean"], root, slopes, np.linalg.pinv(information / 2))

    def _of(self, c: Array) -> Array:
        B = np.einsum("sia,kab,sjb->skij", c, self.slopes, c, optimize=len(c) > 50)
        return 2 * c.shape[1] / np.einsum("skij,kl,slij->s", B, self.covariance, B)


@dataclass(frozen=True)
class OfSandwich(Freedom):
    """Bell and McCaffrey's, and for several contrasts Pustejovsky and Tipton's."""

    leverages: Array
    """The eigenvalues of each cluster's block of the hat matrix, one cluster after another."""
    directions: Array
    clusters: Array

    def joint(self, G: Array) -> tuple[float, float]:
        df = super().joint(G)[0]  # of a Wishart matrix, so the statistic is Hotelling's
        return (df - len(G) + 1, 1 - (len(G) - 1) / df) if df > len(G) - 1 else (0.0, np.nan)

    def _of(self, c: Array) -> Array:
        return np.array([self._one(each) if len(self.leverages) else np.nan for each in c])

    def _one(self, c: Array) -> float:
        h, member, q = self.leverages, members(self.clusters), len(c)
        z, shape = self.directions @ c.T, (member.shape[0], q, -1)
        # Contrasts s and t have adjusted residuals in clusters g and k whose covariance is
        # own[g, s, t], if g is k, less shared[g, s] · shared[k, t].
        squares = np.einsum("i,is,it->ist", h / (1 - h), z, z)
        scaled = np.einsum("i,is,ia->isa", h / np.sqrt(1 - h), z, self.directions)
        own, shared = ((member @ a.reshape(len(h), -1)).reshape(shape) for a in (squares, scaled))
        same = np.einsum("gsa,gta->gst", shared, shared)
        across = np.einsum("gsa,gtb->satb", shared, shared)

        def within(P: Array) -> float:
            return float((P * P).sum() + (np.trace(P, axis1=1, axis2=2) ** 2).sum())

        between = (across * (across + across.transpose(2, 1, 0, 3))).sum()
        expected = np.trace((own - same).sum(axis=0)) / q
        return q * (q + 1) * expected**2 / (within(own - same) - within(same) + between)


def members(codes: Array) -> sparse.csr_array:
    """The matrix that adds up the rows of each cluster or group."""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
