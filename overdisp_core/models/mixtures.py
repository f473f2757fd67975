"""Families with a continuous random effect t added to the linear predictor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from scipy import special

from ..common.arrays import Array, Values
from ..errors import InputError
from . import jets
from .family import Family, Parameter, log_grid
from .jets import Eta, Jet
from .links import LOGIT, Link
from .own_variance import WilliamsIII
from .quadrature import adaptive_nodes, gauss_hermite, normal_grid

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def check_count(value: object, name: str, most: int) -> None:
    """Refuse an option that is neither a whole number from 1 to ``most`` nor None."""
    if value is not None and not (isinstance(value, Integral) and 1 <= int(value) <= most):
        raise InputError(f"{name} must be a whole number from 1 to {most}, or None; got {value!r}.")


@dataclass(frozen=True, kw_only=True)
class Mixture(Family):
    """A family that holds given a random effect on the scale of the link."""

    cost = 8

    @property
    def conditional(self) -> Family:
        return self.base

    @property
    def allowed_links(self) -> tuple[str, ...]:
        return self.base.links if self.proportions else ("log",)

    def given(self, t: Jet | Array, eta: Eta) -> Eta:
        """The predictors, given the effect."""
        return {**eta, "mean": eta["mean"] + t}

    def spread(self, eta: Eta) -> Array:
        """The variance of the effect, to first order."""
        raise NotImplementedError

    def log_prior(self, t: Jet, eta: Eta) -> Jet:
        raise NotImplementedError

    def draw_effect(self, rng: np.random.Generator, eta: Eta, shape: tuple[int, ...]) -> Array:
        raise NotImplementedError

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        shape = np.shape(eta["mean"].value)
        if group is None:
            t = self.draw_effect(rng, eta, shape)
        else:
            t = self.draw_effect(rng, eta, (*shape[:-1], group.max() + 1))[..., group]
        return self.conditional.sample(rng, size, self.given(t, eta))


@dataclass(frozen=True, kw_only=True)
class SharedEffect(Mixture):
    """A mixture whose effect the rows of a group can share."""

    nested_nodes = 11  # of the Gauss-Hermite rule for each of two nested levels

    @property
    def deviations(self) -> tuple[str, ...]:
        """The predictors that are logs of a normal effect's standard deviations, outer first."""
        return ()

    def support(self, log_likelihood: Callable[[Jet], Jet], eta: Eta) -> tuple[Jet, Jet]:
        """Values of the effect, along a new first axis, and the logs of their weights.

        ``log_likelihood`` is that of the rows that share the effect, as a function of it.
        """
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class ContinuousMixture(Mixture):
    """A mixture over a log-concave density, integrated on nodes that follow each row."""

    def prior_cdf(self, t: Array, eta: Eta) -> Array:
        raise NotImplementedError

    def prior_nodes(self, z: Array, eta: Eta) -> tuple[Array, Values]:
        """The effect as a function of a standard normal z, and the weight that this needs."""
        raise NotImplementedError

    def _nodes(
        self, log_likelihood: Callable[[Jet], Jet], eta: Eta, start: Array
    ) -> tuple[Array, Array, Array]:
        held = jets.held(eta)
        return adaptive_nodes(lambda t: log_likelihood(t) + self.log_prior(t, held), start)

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        base, centre, inner = self.base, eta["mean"].value, self.conditional
        own, held = base.empirical(y, size), jets.held(eta)
        ratio = self.spread(eta) * base.information(size, {"mean": Jet(own)})
        nodes, log_spacing, mode = self._nodes(
            lambda t: inner.kernel(y, size, self.given(t, held)),
            eta,
            start=(own - centre) * ratio / (1 + ratio),
        )
        # Where the count pins η + t more tightly than the prior pins t, hold that sum fixed
        # while differentiating. The derivatives are the same, but nothing large cancels.
        narrow = self.spread(eta) * base.information(size, {"mean": Jet(centre + mode)}) > 1
        t = nodes - (eta["mean"] - centre) * narrow
        joint = inner.kernel(y, size, self.given(t, eta)) + self.log_prior(t, eta)
        return jets.log_sum_exp(joint) + (log_spacing + inner.saturated(y, size))

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        """The average over the effect, or over the base model if that is the narrower."""
        base, centre = self.base, eta["mean"].value
        z, weight = normal_grid(7, 71, y, size, centre)
        t, tilt = self.prior_nodes(z, eta)
        over_effect = (weight * tilt * base.cdf(y, size, self.given(t, eta))).sum(axis=0)
        threshold = base.threshold(y, size, special.ndtr(z)) - centre
        over_base = (weight * self.prior_cdf(threshold, eta)).sum(axis=0)
        own = {"mean": Jet(base.empirical(y, size))}
        narrow = self.spread(eta) * base.information(size, own) > 1
        inside = (y >= 0) & (y < size if self.proportions else True)
        return np.where(narrow & inside, over_base, over_effect)

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        largest = self.base.information(size, eta).max(axis=-1, keepdims=True)
        return log_grid(0.02 / largest, 9.0)


@dataclass(frozen=True, kw_only=True)
class NormalMixture(ContinuousMixture, SharedEffect):
    """The effect is normal, with mean zero and standard deviation σ."""

    nodes: int | None = None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("dispersion", "σ"),)

    def __post_init__(self) -> None:
        check_count(self.nodes, "nodes", 200)

    @property
    def deviations(self) -> tuple[str, ...]:
        return ("dispersion",)

    def log_sd(self, eta: Eta) -> Jet:
        """That of the whole effect."""
        first, *others = (eta[name] for name in self.deviations)
        return first - 0.5 * jets.log_expit(2 * (first - others[0])) if others else first

    def spread(self, eta: Eta) -> Array:
        return np.exp(2 * self.log_sd(eta).value)

    def log_prior(self, t: Jet, eta: Eta) -> Jet:
        log_sigma = self.log_sd(eta)
        return (t * t) * (-0.5 * jets.exp(-2 * log_sigma)) - (log_sigma + _LOG_ROOT_2PI)

    def prior_cdf(self, t: Array, eta: Eta) -> Array:
        return special.ndtr(t / np.sqrt(self.spread(eta)))

    def prior_nodes(self, z: Array, eta: Eta) -> tuple[Array, Values]:
        return z * np.sqrt(self.spread(eta)), 1.0

    def support(self, log_likelihood: Callable[[Jet], Jet], eta: Eta) -> tuple[Jet, Jet]:
        sigma = jets.exp(self.log_sd(eta))
        if self.nodes is not None:
            z, log_weight = gauss_hermite(self.nodes, eta["mean"].value)
            return sigma * z, Jet(log_weight)
        t, log_spacing, _ = self._nodes(log_likelihood, eta, np.zeros_like(eta["mean"].value))
        log_weight = self.log_prior(Jet(t), eta).value + log_spacing
        return sigma * (t / sigma.value), Jet(log_weight)

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        if self.nodes is None:
            return super().log_density(y, size, eta)
        z, log_weight = gauss_hermite(self.nodes, y, eta["mean"].value)
        given = self.given(jets.exp(eta["dispersion"]) * z, eta)
        return jets.log_sum_exp(self.base.log_density(y, size, given) + log_weight)

    def draw_effect(self, rng: np.random.Generator, eta: Eta, shape: tuple[int, ...]) -> Array:
        return self.prior_nodes(rng.standard_normal(shape), eta)[0]

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        return super().levels(name, y, size, eta) / 2


@dataclass(frozen=True, kw_only=True)
class PoissonLognormal(NormalMixture):
    """Poisson counts with a normal effect added to the log of the mean.

    Parameters
    ----------
    nodes : int, optional
        Use a fixed Gauss-Hermite rule with this many nodes, as older analyses did. The default
        adapts to each row and is accurate to about 1e-10.

    Examples
    --------
    >>> import overdisp_core as od
    >>> family = od.families.PoissonLognormal(nodes=20)
    >>> round(od.fit("faults ~ log(length)", od.load("fabric"), family).dispersion, 2)
    0.34
    """

    name = "poisson-lognormal"
    variance_formula = "μ + (exp(σ²) − 1)μ²"

    def mean(self, size: Array, eta: Eta) -> Jet:
        return jets.exp(self.log_mean(size, eta) + jets.exp(2 * eta["dispersion"]) / 2)

    def variance(self, size: Array, eta: Eta) -> Jet:
        mu = self.mean(size, eta)
        return mu + jets.expm1(jets.exp(2 * eta["dispersion"])) * mu * mu


@dataclass(frozen=True, kw_only=True)
class LogisticNormal(NormalMixture):
    """Binomial counts with a normal effect added to the linear predictor.

    With ``link="probit"`` this is the probit-normal model. Fitted by a quasi-likelihood
    method, it is Williams' type III variance function.

    Parameters
    ----------
    nodes : int, optional
        Use a fixed Gauss-Hermite rule with this many nodes instead of the adaptive one.

    Examples
    --------
    >>> import overdisp_core as od
    >>> family = od.families.LogisticNormal(nodes=20)
    >>> fit = od.fit("germinated ~ species * extract", od.load("orobanche"), family, trials="seeds")
    >>> round(fit.dispersion**2, 3)
    0.056
    """

    link: Link = field(default=LOGIT, repr=False)

    variance_formula = "mπ(1 − π) + m(m − 1)Var(P), with σ the s.d. of g(P)"

    @property
    def name(self) -> str:
        return "logistic-normal" if self.link is LOGIT else f"{self.link.name}-normal"

    def for_quasi_likelihood(self) -> WilliamsIII:
        return WilliamsIII(link=self.link)

    def _moment(self, order: int, eta: Eta) -> Jet:
        """E(Pᵏ), which is the probability of k successes in k trials."""
        k = np.full(1, float(order))
        return jets.exp(ContinuousMixture.log_density(self, k, k, eta))

    def mean(self, size: Array, eta: Eta) -> Jet:
        return self._moment(1, eta) * size

    def variance(self, size: Array, eta: Eta) -> Jet:
        pi = self._moment(1, eta)
        return pi * (1 - pi) * size + (self._moment(2, eta) - pi * pi) * (size * (size - 1))


@dataclass(frozen=True, kw_only=True)
class PoissonInverseGaussian(ContinuousMixture):
    """Poisson counts whose mean is multiplied by an inverse Gaussian with variance α."""

    name = "poisson-invgauss"
    variance_formula = "μ + αμ²"
    parameters = (Parameter("dispersion", "α"),)

    def spread(self, eta: Eta) -> Array:
        return np.exp(eta["dispersion"].value)

    def log_prior(self, t: Jet, eta: Eta) -> Jet:
        log_alpha = eta["dispersion"]
        bend = 2 * np.sinh(t.value / 2) ** 2  # cosh t - 1
        penalty = t.apply(bend, lambda: (np.sinh(t.value), bend + 1)) * jets.exp(-log_alpha)
        return -0.5 * (t + log_alpha) - penalty - _LOG_ROOT_2PI

    def prior_cdf(self, t: Array, eta: Eta) -> Array:
        scale = 2 / np.sqrt(self.spread(eta))
        z = scale * np.sinh(t / 2)
        far = special.erfcx(scale * np.cosh(t / 2) / np.sqrt(2))
        return special.ndtr(z) + np.exp(-z * z / 2) * far / 2

    def prior_nodes(self, z: Array, eta: Eta) -> tuple[Array, Values]:
        t = 2 * np.arcsinh(z * np.sqrt(self.spread(eta)) / 2)
        return t, 2 * special.expit(-t)

    def draw_effect(self, rng: np.random.Generator, eta: Eta, shape: tuple[int, ...]) -> Array:
        t, tilt = self.prior_nodes(rng.standard_normal(shape), eta)
        return np.where(2 * rng.random(shape) < tilt, t, -t)  # Michael, Schucany and Haas (1976)

    def variance(self, size: Array, eta: Eta) -> Jet:
        mu = self.mean(size, eta)
        return mu + jets.exp(eta["dispersion"]) * mu * mu
