"""The method of moments: Williams' (1982) for proportions, and Breslow's (1984) for counts.

The dispersion sets Pearson's statistic to its expectation, Σ (y - μ)²/V = n - p. That is
eq-estimating-moments in the book, and Nakashima (2.10). Williams' method, for his variance
mπ(1 - π){1 + ρ(m - 1)}, alternates a weighted logistic regression with that equation:

>>> import overdisp_core as od
>>> from scipy import optimize
>>> seeds = od.load("orobanche")
>>> y, m, rho = seeds["germinated"], seeds["seeds"], 0.0
>>> def fitted(**options):
...     return od.fit("germinated ~ species * extract", seeds, "betabinomial", "moments",
...                   trials="seeds", **options)
>>> def pearson(rho, pi):
...     return ((y - m * pi) ** 2 / (m * pi * (1 - pi) * (1 + rho * (m - 1)))).sum()
>>> for _ in range(5):
...     pi = fitted(dispersion=rho).fittedvalues
...     rho = optimize.brentq(lambda rho: pearson(rho, pi) - (21 - 4), 0, 1)
>>> print(f"{rho:.5f} {fitted().dispersion:.5f}")
0.02494 0.02494
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..common.arrays import Array, Values
from ..models.jets import Eta, Jet
from ..models.links import EDGE, LOG
from ..models.quadrature import decreasing_root
from ..solver.newton import LONGEST_STEP, Solution
from ..solver.objective import Objective
from ..solver.problem import Problem, Rows
from .quasi_likelihood import QuasiLikelihood, defined

_MODERATE = -2.0  # a dispersion, on the scale of its link, from which to leave an edge
_TOLERANCE, _SOLVED = 1e-16, 1e-6  # in log(X²/target): to stop the search, and to accept its end
_ANY_STEP = 1e12


class Moments(QuasiLikelihood):
    method = "moments"
    phrase = "the method of moments"
    dispersion_by = "moments"
    default_correction = small_sample_correction = "df"
    one_equation = True

    def square(self, data: Rows, eta: Eta) -> Jet:
        """s = (y - μ)²/V."""
        V = self.family.variance(data.size, eta)
        return (data.y - self.family.mean(data.size, eta)) ** 2 / V + defined(V)

    def weights(self, size: Array, eta: Eta) -> tuple[dict[str, Array], Values]:
        """Every row counts alike."""
        return {"dispersion": np.ones(1)}, 0.0

    def update_dispersion(self, problem: Problem, coef: Array, search: bool = True) -> Solution:
        """Solve X² = Σ s = Σ c."""
        if not problem.parameters:  # it is held
            return Solution.at(coef.copy(), converged=np.ones(len(coef), bool))
        data = problem.data
        target = np.broadcast_to(data.weights * data.c, (len(coef), problem.n)).sum(axis=1)
        if self.family.constant_factor and self.family.dispersion_link is LOG:  # φ = X²/(n - p)
            X2 = Objective(problem, self.square)(problem.at_level(coef, "dispersion", 0.0))[0]
            level, solved = np.maximum(np.log(X2 / target), -EDGE), np.isfinite(X2 / target)
        else:
            level, solved = self._root(problem, coef, target)
        coef = problem.at_level(coef, "dispersion", level)
        return Solution.at(coef, converged=solved & (target > 0))

    def _root(self, problem: Problem, coef: Array, target: Array) -> tuple[Array, Array]:
        """X² falls as the dispersion rises, so there is one root, or the estimate is on an edge."""
        (parameter,), at = problem.parameters, problem.blocks["dispersion"].start
        X2, every = Objective(problem, self.square, ["dispersion"]), np.arange(len(coef))

        def excess(which: Array, level: Array) -> tuple[Array, Array]:
            value, grad, _ = X2(problem.at_level(coef[which], "dispersion", level), which)
            return np.log(value / target[which]), grad[:, at] / value

        level = np.where(problem.on_edge(coef, "dispersion"), _MODERATE, coef[:, at])
        solved = np.zeros(len(coef), bool)
        for side in parameter.edges:
            beyond = side * excess(every, np.full(len(coef), side * EDGE))[0] >= 0
            level[beyond], solved[beyond] = side * EDGE, True
        if len(inside := every[~solved]):
            longest = LONGEST_STEP if parameter.link.unbounded else _ANY_STEP
            level[inside], miss = decreasing_root(
                partial(excess, inside), level[inside], _TOLERANCE, longest, undefined=1
            )
            solved[inside] = np.abs(miss) < _SOLVED
        return level, solved
