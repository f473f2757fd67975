"""The optimal quadratic estimating equation, as in Nakashima (1997).

With e = y - μ, the dispersion solves Σ (∂V/∂α)(e² - V - be)/τ = 0: eq-estimating-quadratic in the
book. Here b = κ₃/V is the regression of e² on e, and τ = κ₄ + 2V² - κ₃²/V is the variance that it
leaves. The cumulants are the negative binomial's or the beta-binomial's. If they are wrong, only
efficiency is lost. So that no row outweighs the rest, τ is kept above V²/4.

>>> import overdisp_core as od
>>> from scipy import optimize
>>> plates = od.load("salmonella")
>>> fit = od.fit("colonies ~ dose + log(dose + 10)", plates, "nb2", "quadratic")
>>> e, mu = fit.residuals("response"), fit.fittedvalues
>>> def equation(alpha):
...     V, b = mu + alpha * mu**2, 1 + 2 * alpha * mu
...     return (mu**2 * (e**2 - V - b * e) / (2 * (1 + alpha) * V**2)).sum()
>>> print(f"{optimize.brentq(equation, 0, 1):.5f} {fit.dispersion:.5f}")
0.05419 0.05419
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Array, Values
from ..models.jets import Eta, Jet, constants
from ..solver.newton import Solution
from ..solver.problem import Problem, Rows
from .alternation import ROUNDS, SETTLED
from .model import Statistic
from .quasi_likelihood import QuasiLikelihood, defined

_LEAST_SPREAD = 0.25  # of V². A count with just two values leaves none, and would outweigh the rest


class Quadratic(QuasiLikelihood):
    method = "quadratic"
    phrase = "the optimal quadratic estimating equation"
    dispersion_by = "the optimal quadratic equation"
    test_of_dispersion = (Statistic.WALD,)

    def b_and_tau(self, size: Array, eta: Eta) -> tuple[Array, Array]:
        V, (third, fourth) = self.family.variance(size, eta).value, self.family.cumulants(size, eta)
        return third / V, np.maximum(fourth + 2 * V * V - third * third / V, _LEAST_SPREAD * V * V)

    def weights(self, size: Array, eta: Eta) -> tuple[dict[str, Array], Values]:
        V, (b, tau) = self.family.variance(size, eta), self.b_and_tau(size, eta)
        return {name: slope * V.value / tau for name, slope in V.grad.items()}, b

    def criterion(self, data: Rows, eta: Eta) -> Jet:
        """Least squares for e² - be, with b and τ from the last round's dispersion."""
        before = {name: Jet(eta.get(f"last {name}", e).value) for name, e in eta.items()}
        b, tau = self.b_and_tau(data.size, before)
        e, V = data.y - self.family.mean(data.size, eta).value, self.family.variance(data.size, eta)
        gap = (e * e - b * e) / data.c - V
        return gap * gap * (-0.5 * data.c / tau) + defined(V)

    def update_dispersion(self, problem: Problem, coef: Array, search: bool = True) -> Solution:
        """Repeat the least squares until it settles. Its score is then the equation."""
        copies = {
            f"last {k}": replace(problem.predictors[k], parameter=None) for k in problem.others
        }
        wide = replace(problem, predictors=problem.predictors | copies)

        def log_variance(coef: Array) -> Array:
            return np.log(
                self.family.variance(problem.data.size, constants(problem.eta(coef))).value
            )

        previous, pace = np.zeros((len(coef), 1)), np.ones((len(coef), 1))
        for done in range(ROUNDS):
            last = np.hstack([coef, *(coef[:, problem.blocks[name]] for name in problem.others)])
            found = super().update_dispersion(wide, last, search and done == 0)
            new = found.coef[:, : problem.width]
            change = log_variance(new) - log_variance(coef)
            moving = np.abs(change).max(axis=1) > SETTLED
            # A move that undoes most of the last one halves the pace, except to or from an edge.
            pace[(change * previous).sum(axis=1) < -0.5 * (previous**2).sum(axis=1)] /= 2
            inside = (problem.edges(new) + problem.edges(coef) == 0)[:, None]
            coef, previous = np.where(inside, coef + pace * (new - coef), new), change
            if not moving.any():
                break
        return Solution.at(coef, converged=found.converged & ~moving)

    def dispersion_covs(self, regression: bool) -> Sequence[str]:
        return ("cumulants",)

    def can_refit(self, means_differ: bool) -> bool:
        """It has no criterion to compare, but has Wald's test of the dispersion."""
        return self.correction == "none" and not means_differ
