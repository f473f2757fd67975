"""The estimating functions: one for the mean, and a choice of several for the dispersion.

In each, ``data.c`` is 1 without a correction, (n - p)/n with "df", and 1 - hᵢ with "leverage".
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..common.arrays import Array
from ..models import jets
from ..models.family import Family
from ..models.jets import Eta, Jet
from ..models.quasi import VarianceFamily
from .model import EQL, Model
from .objective import RowFunction
from .problem import Rows

LOG_2PI = np.log(2 * np.pi)
_LEAST_SPREAD = 0.25  # of V². A count with just two values leaves none, and would outweigh the rest


def quasi_score(family: Family, data: Rows, eta: Eta) -> Jet:
    """(y - μ) μ' / V and its derivative in the mean's predictor: Nakashima (2.4)."""
    mu, V = family.mean(data.size, eta), family.variance(data.size, eta)
    slope = Jet(mu.grad["mean"], {"mean": mu.hess["mean", "mean"]})
    score = (data.y - mu) * slope / V
    defined = np.where(V.value > 0, 0.0, np.nan)
    return Jet(defined, {"mean": score.value}, {("mean", "mean"): score.grad["mean"]})


def pearson(family: Family, data: Rows, eta: Eta) -> Jet:
    """(y - μ)² / V. The moment method sets its sum to Σc: Nakashima (2.10)."""
    V = family.variance(data.size, eta)
    squares = (data.y - family.mean(data.size, eta)) ** 2 / V
    return squares + np.where(V.value > 0, 0.0, np.nan)


def pseudo_likelihood(family: Family, data: Rows, eta: Eta) -> Jet:
    """The normal log-density of the residual. Its score is Nakashima (2.11) or (2.12)."""
    log_V = jets.log(family.variance(data.size, eta))
    squares = (data.y - family.mean(data.size, eta)) ** 2 * jets.exp(-log_V)
    return -0.5 * (squares + (log_V + LOG_2PI) * data.c)


def eql_in_variance(family: VarianceFamily, zeros: str, data: Rows, eta: Eta) -> Jet:
    """Form (i): the deviance of the whole variance function. Paul and Zaihra (6.1)."""
    D, V = family.extended_terms(data.y, data.size, eta, zeros)
    return -0.5 * (D + (jets.log(V) + LOG_2PI) * data.c)


def eql_in_scale(family: VarianceFamily, data: Rows, eta: Eta) -> Jet:
    """Form (ii): the Poisson or binomial deviance over φᵢ. Hinde and Demétrio's Q⁺."""
    base, y, size = family.base, data.y, data.size
    log_phi = jets.log(family.variance(size, eta) / base.variance(size, eta))
    constant = np.log(base.variance_at(size, family.off_the_ends(y, size))) + LOG_2PI
    scaled = -2 * base.kernel(y, size, eta) * jets.exp(-log_phi)
    return -0.5 * (scaled + (log_phi + constant) * data.c)


def scaled_deviance(family: VarianceFamily, method: EQL, data: Rows, eta: Eta) -> Jet:
    """What the moment form of EQL puts in place of the squared Pearson residual."""
    base, y, size = family.base, data.y, data.size
    if method.form == "i":
        return family.extended_terms(y, size, eta, method.zeros)[0]
    inflation = family.variance(size, eta) / base.variance(size, eta)
    return -2 * base.kernel(y, size, eta) / inflation + np.where(inflation.value > 0, 0.0, np.nan)


def quadratic_weights(family: Family, size: Array, eta: Eta) -> tuple[Array, Array]:
    """The regression b of (y - μ)² on y - μ, and the variance τ that it leaves."""
    V, (third, fourth) = family.variance(size, eta).value, family.cumulants(size, eta)
    return third / V, np.maximum(fourth + 2 * V * V - third * third / V, _LEAST_SPREAD * V * V)


def quadratic(family: Family, data: Rows, eta: Eta) -> Jet:
    """Least squares for (y - μ)² - b(y - μ), with b and τ from the last round's dispersion.

    Once the rounds settle, its score is the optimal quadratic estimating equation,
    Σ V'{(y - μ)² - V - b(y - μ)}/τ = 0.
    """
    before = {name: Jet(eta.get(f"last {name}", e).value) for name, e in eta.items()}
    b, tau = quadratic_weights(family, data.size, before)
    e, V = data.y - family.mean(data.size, eta).value, family.variance(data.size, eta)
    gap = (e * e - b * e) / data.c - V
    return gap * gap * (-0.5 * data.c / tau) + np.where(V.value > 0, 0.0, np.nan)


def squares(model: Model) -> RowFunction:
    """What a moment equation adds up."""
    if model.method == "moments" or model.eql.form == "iii":
        return partial(pearson, model.family)
    return partial(scaled_deviance, model.family.for_quasi_likelihood(), model.eql)


def likelihood(family: Family, adjusted: bool, data: Rows, eta: Eta) -> Jet:
    """The log-density. Adjusted, its score gains Cox and Reid's term -½ ∂ log det X'WX."""
    f = family.log_density(data.y, data.size, eta)
    for slack in family.slack(data.size, eta):
        f = f + jets.log(slack) * 1e-8
    return f + jets.log(family.variance(data.size, eta)) * ((1 - data.c) / 2) if adjusted else f


def criterion(model: Model) -> RowFunction:
    """What the method maximises over the dispersion; the moment method maximises nothing."""
    family = model.family
    if model.has_likelihood:
        return partial(likelihood, family, model.correction != "none")
    family = family.for_quasi_likelihood()
    if model.method == "quadratic":
        return partial(quadratic, family)
    if model.method != "eql" or model.eql.form == "iii":
        return partial(pseudo_likelihood, family)
    if model.eql.form == "i":
        return partial(eql_in_variance, family, model.eql.zeros)
    return partial(eql_in_scale, family)
