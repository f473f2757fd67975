"""Families whose random effect takes a few values, estimated with their probabilities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Array
from . import jets
from .family import Family, Parameter
from .jets import Eta, Jet
from .links import EDGE, LOG, LOGIT, Link, finite
from .mixtures import SharedEffect, check_count
from .wrapper import same_as

MOST_POINTS = 20
_NO_MASS = 1e-20


@dataclass(frozen=True, kw_only=True)
class MassPoints(SharedEffect):
    """The effect is zₖ with probability pₖ, which is proportional to exp(massₖ)."""

    points: int | None = None
    inner: Family | None = field(default=None, repr=False)

    variance_formula = "that of the mixture over the mass points"
    mean_may_drift = True
    separable = same_as("conditional.separable")
    mean_scales = same_as("conditional.mean_scales")

    def __post_init__(self) -> None:
        check_count(self.points, "points", MOST_POINTS)

    @property
    def conditional(self) -> Family:
        return self.inner or self.base

    @property
    def name(self) -> str:
        return f"{self.conditional.name}-npml"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.conditional.parameters + tuple(
            Parameter(f"{kind} {k}", f"{kind} {k}", LOG, (0.0,), edges, held=k == 0, atom=True)
            for kind, edges in (("point", (-1, 1)), ("mass", (-1,)))
            for k in range(self.points or 0)
        )

    def contains(self, other: Family) -> bool:
        return other == self  # between numbers of points there is no χ² test

    def atoms(self, eta: Eta, *like: Array) -> tuple[Jet, Jet]:
        """The zₖ and log pₖ, along a new first axis."""
        assert self.points is not None
        indicators = [jets.leading(row, eta["mean"].value, *like) for row in np.eye(self.points)]
        z, mass = (
            sum((eta[f"{kind} {k}"] * one for k, one in enumerate(indicators)), Jet(0.0))
            for kind in ("point", "mass")
        )
        return z, mass - jets.log_sum_exp(mass)

    def dispersion(self, eta: Eta) -> Jet:
        """The standard deviation of the effect: infinite if any of its values is."""
        z, log_p = self.atoms({**eta, "mean": eta["point 0"]})
        p = jets.exp(log_p)

        def average(x: Jet) -> Jet:
            return (x * p).linear(lambda a: a.sum(axis=0))

        centred = z - average(z)
        infinite = ((np.abs(z.value) >= EDGE) & (p.value > _NO_MASS)).any(axis=0)
        return average(centred * centred) ** 0.5 + np.where(infinite, np.inf, 0.0)

    def reported_dispersion(self, eta: dict[str, Array]) -> Array:
        return self.dispersion({name: Jet(finite(e)) for name, e in eta.items()}).value

    def support(self, log_likelihood: Callable[[Jet], Jet], eta: Eta) -> tuple[Jet, Jet]:
        return self.atoms(eta)

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        z, log_p = self.atoms(eta, y)
        return jets.log_sum_exp(self.conditional.log_density(y, size, self.given(z, eta)) + log_p)

    def _average(self, f: Callable[[Eta], Jet], eta: Eta, *like: Array) -> Jet:
        z, log_p = self.atoms(eta, *like)
        return (f(self.given(z, eta)) * jets.exp(log_p)).linear(lambda a: a.sum(axis=0))

    def mean(self, size: Array, eta: Eta) -> Jet:
        return self._average(lambda given: self.conditional.mean(size, given), eta)

    def variance(self, size: Array, eta: Eta) -> Jet:
        f, mu = self.conditional, self.mean(size, eta)
        return self._average(lambda e: f.variance(size, e) + (f.mean(size, e) - mu) ** 2, eta)

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        return self._average(lambda given: Jet(self.conditional.cdf(y, size, given)), eta, y).value

    def draw_effect(self, rng: np.random.Generator, eta: Eta, shape: tuple[int, ...]) -> Array:
        z, log_p = (a.value for a in self.atoms(eta))
        chosen = (np.exp(log_p).cumsum(axis=0)[:-1] < rng.random(shape)).sum(axis=0)
        return np.choose(chosen, z)


@dataclass(frozen=True, kw_only=True)
class PoissonNPML(MassPoints):
    """Poisson counts mixed over a distribution estimated by non-parametric maximum likelihood.

    Parameters
    ----------
    points : int, optional
        The greatest number of mass points. By default, points are added until no further one
        can raise the likelihood.

    Examples
    --------
    >>> import overdisp_core as od
    >>> family = od.families.PoissonNPML(points=2)
    >>> round(od.fit("faults ~ log(length)", od.load("fabric"), family).dispersion, 2)
    0.31
    """


@dataclass(frozen=True, kw_only=True)
class BinomialNPML(MassPoints):
    """Binomial counts mixed over a distribution estimated by non-parametric maximum likelihood.

    Parameters
    ----------
    points : int, optional
        As for :class:`PoissonNPML`.

    Examples
    --------
    >>> import overdisp_core as od
    >>> family = od.families.BinomialNPML(points=2)
    >>> fit = od.fit("germinated ~ species * extract", od.load("orobanche"), family, trials="seeds")
    >>> len(od.mixing_distribution(fit).table)
    2
    """

    link: Link = field(default=LOGIT, repr=False)
