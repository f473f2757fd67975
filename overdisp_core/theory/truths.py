"""Distributions that share the mean μ and the variance μ + αμ², and differ in all else."""

from __future__ import annotations

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..design.columns import check_choice
from ..errors import InputError
from ..models.family import Family, Poisson
from ..models.jets import Eta, constants
from ..models.links import LOG
from ..models.registry import FAMILIES
from ..models.zeros import ExtraZeros

_MIXINGS = ("gamma", "lognormal", "inverse-gaussian", "zero-inflated")


def truth(mixing: str, means: ArrayLike, alpha: float) -> tuple[Family, Eta]:
    """The Poisson mixture whose multiplier has mean 1 and variance α, and its predictors."""
    check_choice("mixing distribution", mixing, _MIXINGS)
    mu = np.atleast_1d(np.asarray(means, float))
    if not (mu.size and np.all(np.isfinite(mu) & (mu > 0))):
        raise InputError("The means must be positive numbers.")
    if not (isinstance(alpha, Real) and 0 <= alpha < np.inf):
        raise InputError(f"alpha must be a number, at least zero; got {alpha!r}.")
    log_mu, log_alpha = np.log(mu), LOG.predictor(np.full(1, alpha))
    log_inflation = np.log1p([alpha])
    if mixing == "lognormal":
        sigma = np.sqrt(log_inflation)
        eta = {"mean": log_mu - log_inflation / 2, "dispersion": LOG.predictor(sigma)}
        return FAMILIES["poisson-lognormal"], constants(eta)
    if mixing == "zero-inflated":  # the multiplier is 0 or 1 + α
        eta = {"mean": log_mu + log_inflation, "zero": log_alpha}
        return ExtraZeros(inner=Poisson(), hurdle=False), constants(eta)
    family = FAMILIES["nb2" if mixing == "gamma" else "poisson-invgauss"]
    return family, constants({"mean": log_mu, "dispersion": log_alpha})
