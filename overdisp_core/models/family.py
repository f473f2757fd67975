"""What every family provides, and the Poisson and binomial models that all of them extend."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy import special

from ..common.arrays import Array, Values
from . import densities, jets
from .jets import Eta, Jet
from .links import EDGE, LOG, LOGIT, Link

if TYPE_CHECKING:
    from .quasi import VarianceFamily

_DIFFERENCE = 1e-5  # the step in a predictor for a numerical derivative
_LARGEST_RHO = 1 - 1e-9
_LARGEST_MEAN = 1e18  # from which NumPy can draw a Poisson count
_GRID_SPACING, _FAR_BELOW = 1.8, 9  # in the log of a dispersion


@dataclass(frozen=True)
class Parameter:
    """A parameter other than the mean, which has a linear predictor of its own."""

    name: str
    symbol: str
    link: Link = LOG
    starts: tuple[float, ...] = (-EDGE,)
    """Values of the predictor at which the model reduces to a simpler one."""
    edges: tuple[int, ...] = (-1,)
    """The directions in which the predictor may go to infinity and leave a valid model."""
    shape: bool = False
    """Whether it shapes the variance function, and so means nothing without dispersion."""
    held: bool = False
    """Whether it stays where it starts, to identify the others."""
    atom: bool = False
    """Whether it places or weighs a mass point."""

    @property
    def vanishes(self) -> bool:
        """Whether the simpler model is on the boundary, where this parameter is zero."""
        return self.starts[0] == -EDGE


@dataclass(frozen=True, kw_only=True)
class Family:
    """A model for the distribution, or only the variance, of a count given its predictors.

    Throughout, ``y`` is the count and ``size`` its number of trials or its exposure, so that
    the mean of the base model is ``size`` times the inverse link of ``eta["mean"]``.
    """

    link: Link = field(default=LOG, repr=False)

    has_density: ClassVar[bool] = True
    cost: ClassVar[int] = 1
    """Roughly how many terms each row's density sums; it sets the size of blocks of work."""
    linear_exponential: ClassVar[bool] = False
    constant_factor: ClassVar[bool] = False
    mean_scales: ClassVar[bool] = True
    """Whether the expected proportion is the same whatever the number of trials."""
    separable: ClassVar[bool] = True
    """Whether the counts and the design alone show which means go to a limit."""
    mean_may_drift: ClassVar[bool] = False
    """Whether the likelihood can be flat in the mean, or rise without end, in other rows."""
    mean_edges: ClassVar[tuple[int, ...]] = (-1, 1)
    reciprocal: ClassVar[str | None] = None
    """The name of one over the dispersion, if people report that too."""

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def variance_formula(self) -> str:
        raise NotImplementedError

    @property
    def proportions(self) -> bool:
        return self.link.name in Binomial.links

    @property
    def canonical(self) -> bool:
        """Whether the link makes the base model's observed information its expected one."""
        return self.link in (LOG, LOGIT)

    @property
    def allowed_links(self) -> tuple[str, ...]:
        return self.base.links

    @cached_property
    def base(self) -> Poisson | Binomial:
        """The model without overdispersion."""
        return Binomial(link=self.link) if self.proportions else Poisson(link=self.link)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def named_parameters(self) -> tuple[Parameter, ...]:
        """Those that a user can fix or model, which are all but the mass points."""
        return tuple(p for p in self.parameters if not p.atom)

    def parameter(self, name: str) -> Parameter | None:
        return next((p for p in self.parameters if p.name == name), None)

    @property
    def exponents(self) -> dict[str, float | None]:
        """The options that are powers in the variance function; None if estimated."""
        return {}

    def with_exponent(self, name: str, value: float | None) -> Family:
        return replace(self, **{name: value})  # type: ignore[arg-type]

    def for_quasi_likelihood(self) -> VarianceFamily | None:
        """The family whose variance function the quasi-likelihood methods use, if they can."""
        return None

    def contains(self, other: Family) -> bool:
        """Whether the other is this family at some values of its parameters."""
        return other in (self, self.base)

    def dispersion(self, eta: Eta) -> Jet | None:
        """The parameter that is reported as the dispersion."""
        parameter = self.parameter("dispersion")
        return None if parameter is None else parameter.link.inverse(eta["dispersion"])

    def reported_dispersion(self, eta: dict[str, Array]) -> Array:
        """Its value, from predictors that may be infinite; NaN if there is none."""
        parameter = self.parameter("dispersion")
        return np.full(1, np.nan) if parameter is None else parameter.link.value(eta["dispersion"])

    def cautions(self, size: Array, eta: Eta) -> dict[int, str]:
        """For each replicate that has one, a reason to doubt its fit."""
        return {}

    # ---- Its distribution

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        raise NotImplementedError

    def kernel(self, y: Array, size: Array, eta: Eta) -> Jet:
        """The log-density, less `saturated`, which does not depend on the predictors."""
        return self.log_density(y, size, eta)

    def saturated(self, y: Array, size: Array) -> Array:
        return np.zeros_like(y)

    def log_zero(self, size: Array, eta: Eta) -> Jet:
        """log P(Y = 0), with a small relative error even when that probability is nearly one."""
        return self.log_density(np.zeros(1), size, eta)

    def rate(self, eta: Eta) -> Jet:
        """The base model's mean for one trial or one unit of exposure."""
        return self.link.inverse(eta["mean"])

    def log_mean(self, size: Array, eta: Eta) -> Jet:
        """log μ in the base model."""
        log_rate = self.link.log_inverse(eta["mean"])
        return log_rate if np.size(size) == 1 and size == 1 else log_rate + np.log(size)

    def mean(self, size: Array, eta: Eta) -> Jet:
        return jets.exp(self.log_mean(size, eta))

    def variance(self, size: Array, eta: Eta) -> Jet:
        raise NotImplementedError

    def cumulants(self, size: Array, eta: Eta) -> tuple[Array, Array]:
        """The third and fourth of the negative binomial or beta-binomial with this variance."""
        mu, V = self.mean(size, eta).value, self.variance(size, eta).value
        a = V / self.base.variance_at(size, mu) - 1
        if not self.proportions:
            return V * (1 + 2 * a), V * (1 + 6 * a * (1 + a))
        m, pi = size, mu / size
        rho = np.clip(np.nan_to_num(a / (m - 1)), 0, _LARGEST_RHO)
        q, t = pi * (1 - pi), rho / (1 - rho)
        above = 1 - t + 6 * m * t * (1 + m * t) * (1 - 3 * q) + 3 * q * (m - 2 + m * m * t)
        kurtosis = above * (1 + t) / (m * q * (1 + 2 * t) * (1 + 3 * t) * (1 + m * t))
        return V * (1 - 2 * pi) * (1 + 2 * m * t) / (1 + 2 * t), V * V * (kurtosis - 3)

    def information(self, size: Array, eta: Eta) -> Array:
        """The working weight (∂μ/∂η)² / V: each row's information about the mean's predictor."""
        held = jets.held(eta)
        mu = self.mean(size, {**held, "mean": Jet.variable("mean", eta["mean"].value)})
        return np.nan_to_num(mu.grad["mean"] ** 2 / self.variance(size, held).value)

    def variance_slopes(self, size: Array, eta: Eta, name: str) -> Array:
        """The derivative of log V in one predictor."""
        held = jets.held(eta)
        V = self.variance(size, {**held, name: Jet.variable(name, eta[name].value)})
        if name in V.grad:
            return V.grad[name] / V.value
        moved = self.variance(size, {**held, name: held[name] + _DIFFERENCE})
        return np.log(moved.value / V.value) / _DIFFERENCE

    def unit_deviance(self, y: Array, size: Array, eta: Eta) -> Array:
        """The base model's deviance about the mean, divided by the inflation of the variance."""
        mu, base = self.mean(size, eta).value, self.base
        inflation = self.variance(size, eta).value / base.variance_at(size, mu)
        return base.deviance_at(y, size, mu) / inflation

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        raise NotImplementedError

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        """One draw for each element of ``eta["mean"]``."""
        raise NotImplementedError

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        """For each replicate, values of a predictor between which to look for maxima."""
        raise NotImplementedError

    def slack(self, size: Array, eta: Eta) -> list[Jet]:
        """Quantities that must stay positive, and that no link function keeps so."""
        return [] if self.link.unbounded else [eta["mean"]]

    def quantile(self, u: Values, size: Array, eta: Eta, weights: Array | None = None) -> Array:
        """The smallest count whose cumulative probability reaches u, by bisection.

        With ``weights``, the distribution is their mixture down the first axis of ``eta``.
        """
        mu, sd = self.mean(size, eta).value, np.sqrt(self.variance(size, eta).value)
        high = np.ceil(mu + sd * np.sqrt(u / (1 - u)))  # Cantelli's inequality
        high = np.minimum(high, size if self.proportions else 2.0**52)
        high = high if weights is None else high.max(axis=0)
        low = np.full_like(high, -1.0)
        while np.any(high - low > 1):
            middle = np.ceil((low + high) / 2)
            below = self.cdf(middle, size, eta)
            reached = (below if weights is None else (weights * below).sum(axis=0)) >= u
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.abs(high)  # not -0.0


def log_grid(barely: Array, widely: Values) -> Array:
    """Logs of a dispersion, from one that barely shows to one that is very large.

    One more point far below stands in for the score at zero.
    """
    low, high = np.log(barely), np.log(np.maximum(widely, 100 * barely))
    count = int(np.clip(np.nanmax(high - low, initial=0) / _GRID_SPACING + 2, 6, 16))
    return np.hstack([low - _FAR_BELOW, low + (high - low) * np.linspace(0, 1, count)])


@dataclass(frozen=True, kw_only=True)
class _Base(Family):
    """A one-parameter exponential family, seen as one or two independent Poisson cells."""

    linear_exponential = True

    def cells(self, y: Array, size: Array, eta: Eta) -> list[tuple[Array, Jet]]:
        """The count and the log-mean of each cell."""
        raise NotImplementedError

    def kernel(self, y: Array, size: Array, eta: Eta) -> Jet:
        """Minus half the deviance."""
        first, *rest = (densities.poisson_kernel(*cell) for cell in self.cells(y, size, eta))
        return sum(rest, first)

    def saturated(self, y: Array, size: Array) -> Array:
        return densities.poisson_saturated(y)

    def log_density(self, y: Array, size: Array, eta: Eta) -> Jet:
        return self.kernel(y, size, eta) + self.saturated(y, size)

    def unit_deviance(self, y: Array, size: Array, eta: Eta) -> Array:
        return -2 * self.kernel(y, size, eta).value

    def deviance_at(self, y: Array, size: Array, mu: Array) -> Array:
        return self.unit_deviance(y, size, {"mean": Jet(self.link.predictor(mu / size))})


@dataclass(frozen=True, kw_only=True)
class Poisson(_Base):
    """Counts whose variance equals their mean."""

    name = "poisson"
    variance_formula = "μ"
    links: ClassVar[tuple[str, ...]] = ("log", "identity", "sqrt")

    def cells(self, y: Array, size: Array, eta: Eta) -> list[tuple[Array, Jet]]:
        return [(y, self.log_mean(size, eta))]

    def variance(self, size: Array, eta: Eta) -> Jet:
        return self.mean(size, eta)

    def variance_at(self, size: Array, mu: Array) -> Array:
        return mu

    def empirical(self, y: Array, size: Array) -> Array:
        """The linear predictor that each count suggests on its own."""
        return self.link.forward((y + 0.5) / size)

    def side(self, y: Array, size: Array) -> Array:
        """-1 where a count is best fitted by a predictor of -∞, +1 for +∞, else 0."""
        return -(y == 0).astype(np.int8)

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        return np.where(y < 0, 0.0, special.gammaincc(y + 1, self.mean(size, eta).value))

    def threshold(self, y: Array, size: Array, u: Array) -> Array:
        """The linear predictor at which P(Y ≤ y) = u."""
        return self.link.forward(special.gammainccinv(y + 1, u) / size)

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        return draw_poisson(rng, self.mean(size, eta).value)


@dataclass(frozen=True, kw_only=True)
class Binomial(_Base):
    """Successes in independent trials: two Poisson counts, given their total."""

    link: Link = field(default=LOGIT, repr=False)

    name = "binomial"
    variance_formula = "mπ(1 − π)"
    links: ClassVar[tuple[str, ...]] = ("logit", "probit", "cloglog", "loglog")

    def cells(self, y: Array, size: Array, eta: Eta) -> list[tuple[Array, Jet]]:
        log_failures = self.link.log_complement(eta["mean"]) + np.log(size)
        return [(y, self.log_mean(size, eta)), (size - y, log_failures)]

    def saturated(self, y: Array, size: Array) -> Array:
        at = densities.poisson_saturated
        return at(y) + at(size - y) - at(size)

    def log_zero(self, size: Array, eta: Eta) -> Jet:
        return self.link.log_complement(eta["mean"]) * size

    def variance(self, size: Array, eta: Eta) -> Jet:
        return jets.exp(self.log_mean(size, eta) + self.link.log_complement(eta["mean"]))

    def variance_at(self, size: Array, mu: Array) -> Array:
        return mu * (1 - mu / size)

    def empirical(self, y: Array, size: Array) -> Array:
        return self.link.forward((y + 0.5) / (size + 1))

    def side(self, y: Array, size: Array) -> Array:
        return (y == size).astype(np.int8) - (y == 0)

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        inside = special.betaincc(y + 1, size - y, self.rate(eta).value)
        return np.where(y < 0, 0.0, np.where(y >= size, 1.0, inside))

    def threshold(self, y: Array, size: Array, u: Array) -> Array:
        return self.link.forward(special.betainccinv(y + 1, size - y, u))

    def sample(
        self, rng: np.random.Generator, size: Array, eta: Eta, group: Array | None = None
    ) -> Array:
        return draw_binomial(rng, size, self.rate(eta).value)


def draw_poisson(rng: np.random.Generator, mu: Array) -> Array:
    return np.asarray(rng.poisson(np.minimum(mu, _LARGEST_MEAN)), float)


def draw_binomial(rng: np.random.Generator, size: Array, pi: Array) -> Array:
    return np.asarray(rng.binomial(np.asarray(size, np.int64), np.clip(pi, 0, 1)), float)
