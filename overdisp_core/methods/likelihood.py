"""Maximum likelihood, for any family with a density.

The mean and the dispersion together maximise ℓ = Σ log f(yᵢ). For NB2 the score equations are
eq-two-stage-nb2-score in the book, and the information is Nakashima's (2.6) to (2.8).

>>> import numpy as np, overdisp_core as od
>>> from scipy import optimize, stats
>>> plates = od.load("salmonella")
>>> y, x = plates["colonies"], np.log(plates["dose"] + 10)
>>> def minus_log_likelihood(theta):
...     mu, k = np.exp(theta[0] + theta[1] * x), np.exp(-theta[2])
...     return -stats.nbinom.logpmf(y, k, k / (k + mu)).sum()
>>> by_hand = np.exp(optimize.minimize(minus_log_likelihood, [3, 0, -2]).x[2])
>>> fit = od.fit("colonies ~ log(dose + 10)", plates, "nb2", "ml")
>>> print(f"{by_hand:.4f} {fit.dispersion:.4f}")
0.0798 0.0798
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..common.arrays import Array
from ..errors import InputError
from ..models import jets
from ..models.family import Family
from ..models.intercepts import RandomIntercepts
from ..models.jets import Eta, Jet
from ..models.layers import overdispersed_only, without_dispersion
from ..models.mass_points import MassPoints
from ..models.mixtures import SharedEffect
from ..models.summation import over_counts
from ..solver.ascent import BARRIERS, Ascent
from ..solver.findings import Finding
from ..solver.latent import LatentObjective
from ..solver.nested import NestedObjective
from ..solver.newton import Solution
from ..solver.objective import Objective, Pairs, summed
from ..solver.problem import Problem, Rows
from ..solver.stack import Batch
from .model import Comparison, Model, Statistic

_ALL_BUT = 1e-11  # the probability that a sum over the counts may leave out
_SUM_COST = 32  # roughly its number of terms
_RULE_ERROR = 0.01  # the most that quadrature may cost a log-likelihood
_MOST_NODES = 41


def _is_shared(family: Family, problem: Problem) -> bool:
    return problem.group is not None or isinstance(family, MassPoints)


def log_density(family: Family, barrier: float, data: Rows, eta: Eta) -> Jet:
    """log f, plus ``barrier`` times the log of whatever must stay positive."""
    f = family.log_density(data.y, data.size, eta)
    for slack in family.slack(data.size, eta):
        f = f + jets.log(slack) * barrier  # undefined outside, even with no barrier
    return f


def log_likelihood(
    family: Family, problem: Problem, active: Sequence[str] = (), barrier: float = 0.0
) -> Objective:
    """ℓ, as a sum over rows, or over groups of rows that share an effect."""
    if isinstance(family, SharedEffect) and _is_shared(family, problem):
        kind = LatentObjective if problem.subgroup is None else NestedObjective
        return kind.of(problem, family, active)
    return Objective(problem, lambda *row: log_density(family, barrier, *row), active, family.cost)


LIKELIHOOD = Ascent(log_likelihood)


def fisher(family: Family, problem: Problem, active: Sequence[str], coef: Array) -> Array:
    """The expected information E(UU'), by summing over the counts."""

    def each_row(data: Rows, eta: Eta) -> Pairs:
        total: Pairs = {}
        largest = family.quantile(1 - _ALL_BUT, data.size, jets.held(eta))
        for y, inside in over_counts(0.0, largest, family.cost):
            f = family.log_density(y, data.size, eta)
            p = inside * np.exp(f.value)
            for a, b in combinations_with_replacement(sorted(f.grad), 2):
                total[a, b] = total.get((a, b), 0.0) + (p * f.grad[a] * f.grad[b]).sum(axis=0)
        return total

    return summed(problem, each_row, active, coef, _SUM_COST)


def information_of_mean(family: Family, problem: Problem, coef: Array) -> Array:
    """X'WX, with W = (∂μ/∂η)²/V: eq-quasi-information."""

    def weight(data: Rows, eta: Eta) -> Pairs:
        return {("mean", "mean"): family.information(data.size, eta)}

    return summed(problem, weight, ["mean"], coef)


class MaximumLikelihood(Model):
    method = "ml"
    phrase = "maximum likelihood"
    default_cov = "observed"
    has_likelihood = has_criterion = joint = True

    @classmethod
    def can_fit(cls, family: Family) -> bool:
        return family.has_density

    @classmethod
    def of(cls, family: Family) -> Model:
        from .mass_points import NonParametric  # these variants build on this class

        return (NonParametric if isinstance(family, MassPoints) else cls)(family)

    def corrected(self, correction: str) -> Model:
        from .cox_reid import ByLeverage

        if correction == "leverage" and ByLeverage.can_fit(self.family):
            return self.by(ByLeverage, correction=correction)
        return super().corrected(correction)

    def for_small_sample(self) -> Model:
        from .cox_reid import AdjustedProfile

        check_positive_dispersion(self.family)
        if self.sandwich or all(p.name == "zero" for p in self.family.parameters):
            return self.by(MaximumLikelihood, correction="none", small_sample=True)
        return self.by(AdjustedProfile, correction="cox-reid", small_sample=True)

    def without_dispersion(self) -> Model:
        return base_model(self)

    def describe(self, held: bool) -> str:
        if held:
            return f"{self.phrase}, dispersion held fixed"
        return self.phrase if self.correction == "none" else f"{self.phrase} (Cox–Reid correction)"

    def solve(self, problem: Problem) -> Solution:
        return LIKELIHOOD.maximum(self.family, problem)

    def review(self, asked: Model, batch: Batch) -> Iterator[Finding]:
        """Take a larger rule wherever that moves the log-likelihood at the estimates."""
        if not (isinstance(self.family, RandomIntercepts) and (finer := self.family.finer)):
            return
        coef = batch.solution.coef
        coarse, fine = (log_likelihood(f, batch.problem)(coef)[0] for f in (self.family, finer))
        error = np.abs(fine - coarse)
        if finer.nested_nodes <= _MOST_NODES:
            yield Finding(np.flatnonzero(error > _RULE_ERROR), retry=replace(self, family=finer))
            return
        for r in np.flatnonzero(error > _RULE_ERROR):
            note = f"Quadrature leaves an error of about {error[r]:.2g} in the log-likelihood."
            yield Finding(np.array([r]), note)

    def score(self, problem: Problem) -> Objective:
        return log_likelihood(self.family, problem, ["mean", *problem.others], BARRIERS[-1])

    def expected_information(self, score: Objective, coef: Array) -> Array:
        family, problem = self.family, score.problem
        if family.linear_exponential:  # the mean and the dispersion are orthogonal
            of_dispersion = -log_likelihood(family, problem, problem.others)(coef)[2]
            return information_of_mean(family, problem, coef) + of_dispersion
        if _is_shared(family, problem):
            raise InputError("cov='expected' is not available with groups or mass points.")
        return fisher(family, problem, score.active, coef)

    @property
    def maximises_likelihood(self) -> bool:
        return self.correction == "none"

    def statistics(self, comparison: Comparison) -> Sequence[Statistic]:
        """A likelihood ratio trusts the model's variance, so with a sandwich it comes second."""
        ratio = [Statistic.LIKELIHOOD_RATIO] if comparison.both_maximise else []
        return [Statistic.WALD, *ratio] if self.sandwich else [*ratio, Statistic.WALD]

    def can_hold(self, varies: bool, as_weights: bool) -> bool:
        """Holding the dispersion must not pin the mean too."""
        return self.family.linear_exponential or not varies


def base_model(model: Model) -> Model:
    plain = without_dispersion(model.family)
    return model.by(MaximumLikelihood, family=plain, correction="none", dispersion_cov="curvature")


def check_positive_dispersion(family: Family) -> None:
    if family != overdispersed_only(family):
        raise InputError(
            "small_sample=True does not go with a negative ρ by maximum likelihood. "
            "Use method='moments'."
        )
