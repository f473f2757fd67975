"""Link functions, with inverses on the log scale so that the tails stay accurate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..common.arrays import Array, Values
from . import jets
from .jets import Jet

EDGE = 100.0
"""What stands for an infinite predictor in the densities and the solver, and nowhere else.

exp(-100) is far below rounding error, so a model with log α = -EDGE *is* the Poisson model
to the last digit, and the limiting models need no formulas of their own.
"""


def finite(eta: Array) -> Array:
    """A predictor as the densities take it, with the edge in place of infinity."""
    return np.where(np.isinf(eta), np.sign(eta) * EDGE, eta) if np.isinf(eta).any() else eta


@dataclass(frozen=True)
class Link:
    """A link g, with log g⁻¹ and, for probabilities, log(1 - g⁻¹)."""

    name: str
    forward: Callable[[Values], Array]
    log_inverse: Callable[[Jet], Jet]
    log_complement: Callable[[Jet], Jet] = lambda eta: jets.log1p(-eta)
    unbounded: bool = True
    """Whether every real value of the predictor is allowed."""

    def inverse(self, eta: Jet) -> Jet:
        return eta if self.name == "identity" else jets.exp(self.log_inverse(eta))

    def predictor(self, value: Values) -> Array:
        """g(value), with infinities replaced by the edge."""
        with np.errstate(divide="ignore"):
            return np.nan_to_num(self.forward(value), nan=np.nan, posinf=EDGE, neginf=-EDGE)

    def value(self, eta: Values) -> Array:
        """g⁻¹(eta), for a predictor that may be infinite."""
        with np.errstate(all="ignore"):
            return self.inverse(Jet(eta)).value

    def __reduce__(self) -> tuple[Callable[[str], Link], tuple[str]]:
        return _named, (self.name,)

    def __repr__(self) -> str:
        return repr(self.name)


def _named(name: str) -> Link:
    return LINKS[name]


def _log_normal_cdf(eta: Jet) -> Jet:
    def derivatives() -> tuple[Array, Array]:
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-eta.value / np.sqrt(2))
        return hazard, -hazard * (eta.value + hazard)

    return eta.apply(special.log_ndtr(eta.value), derivatives)


def _log_extreme_cdf(eta: Jet) -> Jet:
    """log(1 - exp(-exp(eta)))."""
    t = np.exp(np.clip(eta.value, -EDGE, EDGE))

    def derivatives() -> tuple[Array, Array]:
        slope = t / np.expm1(t)
        return slope, slope * (1 - t - slope)

    return eta.apply(np.where(eta.value < -EDGE, eta.value, np.log(-np.expm1(-t))), derivatives)


def _log_extreme_tail(eta: Jet) -> Jet:
    """-exp(eta), kept finite."""
    value = -np.exp(np.minimum(eta.value, EDGE))
    return eta.apply(value, lambda: (value, value))


LOG = Link("log", np.log, lambda eta: eta)
IDENTITY = Link("identity", np.positive, jets.log, unbounded=False)
SQRT = Link("sqrt", np.sqrt, lambda eta: 2 * jets.log(eta), unbounded=False)
LOGIT = Link("logit", special.logit, jets.log_expit, lambda eta: jets.log_expit(-eta))
PROBIT = Link("probit", special.ndtri, _log_normal_cdf, lambda eta: _log_normal_cdf(-eta))
CLOGLOG = Link("cloglog", lambda p: np.log(-np.log1p(-p)), _log_extreme_cdf, _log_extreme_tail)
LOGLOG = Link(
    "loglog",
    lambda p: -np.log(-np.log(p)),
    lambda eta: _log_extreme_tail(-eta),
    lambda eta: _log_extreme_cdf(-eta),
)
LINKS = {link.name: link for link in (LOG, IDENTITY, SQRT, LOGIT, PROBIT, CLOGLOG, LOGLOG)}
