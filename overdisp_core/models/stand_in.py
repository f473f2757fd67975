"""A distribution for a family that states only its mean and variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from .beta_binomial import BetaBinomial
from .family import Family
from .jets import Eta, Jet
from .links import EDGE, LOG, LOGIT
from .negative_binomial import NegativeBinomial
from .quasi import VarianceFamily


@dataclass(frozen=True, kw_only=True)
class StandIn(Family):
    """The negative binomial or beta-binomial with the same two moments in every row.

    Where the variance is below the base model's, the base model stands in.
    """

    original: Family

    def variance(self, size: Array, eta: Eta) -> Jet:
        own, base = (f.variance(size, eta).value for f in (self.original, self.base))
        return Jet(np.maximum(own, base))

    def cdf(self, y: Array, size: Array, eta: Eta) -> Array:
        excess = self.variance(size, eta).value / self.base.variance(size, eta).value - 1
        twin: Family
        if self.proportions:
            twin, level = (
                BetaBinomial(link=self.link),
                LOGIT.predictor(np.fmin(excess / (size - 1), 1)),
            )
        else:
            twin, level = NegativeBinomial(link=self.link, power=1), LOG.predictor(excess)
        return twin.cdf(y, size, {**eta, "dispersion": Jet(np.nan_to_num(level, nan=-EDGE))})


def with_distribution(family: Family, has_likelihood: bool) -> Family:
    """The family itself if it was fitted as a distribution, else its stand-in."""
    if has_likelihood or not isinstance(family, VarianceFamily):
        return family
    return StandIn(link=family.link, original=family)
