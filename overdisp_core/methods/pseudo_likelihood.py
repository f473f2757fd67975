"""Pseudo-likelihood (Carroll and Ruppert, 1988).

The dispersion maximises the likelihood that the residuals would have if they were normal. Its
equation is Σ (∂ log V/∂α)(s - c) = 0: eq-estimating-pl in the book, and Nakashima (2.11) and
(2.12). That is unbiased whatever the distribution of the counts.

>>> import overdisp_core as od
>>> from scipy import optimize
>>> plates = od.load("salmonella")
>>> fit = od.fit("colonies ~ dose + log(dose + 10)", plates, "nb2", "pl")
>>> y, mu = plates["colonies"], fit.fittedvalues
>>> def equation(alpha):
...     V = mu + alpha * mu**2
...     return (mu**2 / V * ((y - mu) ** 2 / V - 1)).sum()
>>> print(f"{optimize.brentq(equation, 0, 1):.5f} {fit.dispersion:.5f}")
0.05418 0.05418
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..models import jets
from ..models.family import Family
from ..models.jets import Eta, Jet
from ..solver.problem import Rows
from .model import Statistic
from .quasi_likelihood import QuasiLikelihood


def normal_form(square: Jet, log_variance: Jet, data: Rows) -> Jet:
    """-½{square + c log(2π variance)}."""
    return -0.5 * (square + (log_variance + np.log(2 * np.pi)) * data.c)


def pseudo_likelihood(family: Family, data: Rows, eta: Eta) -> Jet:
    log_V = jets.log(family.variance(data.size, eta))
    s = (data.y - family.mean(data.size, eta)) ** 2 * jets.exp(-log_V)
    return normal_form(s, log_V, data)


class PseudoLikelihood(QuasiLikelihood):
    method = "pl"
    phrase = dispersion_by = "pseudo-likelihood"
    has_criterion = normal_criterion = True
    test_of_dispersion = (Statistic.PSEUDO_LIKELIHOOD,)

    def criterion(self, data: Rows, eta: Eta) -> Jet:
        return pseudo_likelihood(self.family, data, eta)

    def dispersion_covs(self, regression: bool) -> Sequence[str]:
        return *super().dispersion_covs(regression), "curvature"

    def can_hold(self, varies: bool, as_weights: bool) -> bool:
        """The mean does not maximise this criterion, so only the weighted deviance will do."""
        return as_weights

    def can_refit(self, means_differ: bool) -> bool:
        """As with REML, a corrected criterion compares only models with the same mean."""
        return self.correction == "none" or not means_differ
