"""The covariance of the estimates: from the model, or by a sandwich."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from ..common.arrays import Array, Values
from ..design.rows import BLOCK
from ..errors import InputError
from ..models import jets
from ..models.family import Family
from ..models.jets import Eta, Jet
from ..models.summation import over_counts
from . import equations, sandwich
from .alternation import corrected
from .freedom import Freedom, OfModel
from .likelihood import BARRIERS, log_likelihood
from .matrices import invert, variances
from .model import WORKING, Model
from .npml import centring_jacobian
from .objective import Objective, summed
from .problem import Predictor, Problem, Rows
from .restricted import Restricted, located

_MOST_UNSEEN = 0.1  # of a variance: beyond this share, a sandwich that misses it is no guide
_NO_VARIANCE = 1e-12  # of the model's: a sandwich this small is made of rounding error


@dataclass(frozen=True)
class Covariance:
    chosen: Array
    model_based: Array
    """Huge in any direction that the data do not determine."""
    unseen: Array | None = None
    """With a sandwich: the part of ``model_based`` of which the residuals say nothing."""
    working_dispersion: Array | None = None
    freedom: list[list[Freedom]] | None = None
    """In a small sample: for each replicate, what limits the degrees of freedom."""

    def df(self, rows: Array) -> Array:
        """Those of each row's combination of the coefficients, in each replicate."""
        found = np.full((len(self.chosen), len(rows)), np.inf)
        for replicate, limits in zip(found, self.freedom or (), strict=False):
            replicate[:] = np.min([limit.each(rows) for limit in limits], axis=0)
        return found

    def variances(self, rows: Array) -> Array:
        """That of each row's combination of the coefficients; NaN if the sandwich cannot say."""
        found = np.abs(variances(rows, self.chosen))
        if self.unseen is None:
            return found
        own, unseen = variances(rows, self.model_based), variances(rows, self.unseen)
        return np.where((unseen > _MOST_UNSEEN * own) | (found < _NO_VARIANCE * own), np.nan, found)


def covariance(
    model: Model,
    problem: Problem,
    coef: Array,
    cluster: Array | None = None,
    hess: Array | None = None,
) -> Covariance:
    """The covariance of all the coefficients, with zeros for those on an edge.

    ``hess`` is the solver's last Hessian, if it is known.
    """
    family, names = model.family, [p.name for p in problem.parameters]
    if model.method == "ml":
        score = log_likelihood(family, problem, ["mean", *names], BARRIERS[-1])
    else:
        score = Objective(problem, partial(equations.quasi_score, family), ["mean"])
    if hess is not None and _will_serve(hess, model, problem):
        information = -hess
    else:
        information = _information(model, score, coef)
    if model.correction == "cox-reid":
        information = _with_adjustment(family, problem, coef, information)
    chosen = own = bread = invert(information, problem.free(coef, score.active))
    if names and model.method != "ml":
        chosen = own = bread + _of_dispersion(model, problem, coef, bread)

    unseen = working = freedom = None
    if model.small_sample and model.sandwich:
        meat, unseen, freedom = sandwich.reduced_meat(model, score, coef, cluster, information)
    elif model.small_sample and set(names) - {"zero"}:
        each = range(len(coef))
        freedom = [[OfModel.of(family, problem.take(np.array([r])), coef[[r]])] for r in each]
    elif model.cov in WORKING:
        meat, working = sandwich.working_meat(family, problem, coef)
    elif model.sandwich:
        meat, unseen = sandwich.empirical_meat(model, score, coef, cluster, information)
    if model.sandwich:
        chosen = bread @ meat @ bread + (own - bread)  # Nakashima (6.1)
    if family.mass_points:
        J = centring_jacobian(problem, coef)
        chosen, own = (J @ C @ J.transpose(0, 2, 1) for C in (chosen, own))
    return Covariance(chosen, own, unseen, working, freedom)


def _with_adjustment(family: Family, problem: Problem, coef: Array, information: Array) -> Array:
    """The information, with the curvature of the adjusted profile in place of the plain one's."""
    objective = Restricted.of(family, problem)
    own = problem.free(coef, objective.active)
    through_mean = information @ invert(information, problem.free(coef, located(problem)))
    adjusted = through_mean @ information - objective(coef, np.arange(len(coef)))[2]
    return np.where(own[:, :, None] & own[:, None, :], adjusted, information)


def _will_serve(hess: Array, model: Model, problem: Problem) -> bool:
    """Whether the solver's last Hessian can save a long pass over the data.

    It is good to seven digits, unless a barrier is near.
    """
    observed = model.maximises_likelihood and model.cov != "expected"
    observed |= model.family.constant_factor and model.family.canonical
    unbounded = model.family.link.unbounded and all(p.link.unbounded for p in problem.parameters)
    return observed and unbounded and problem.n > BLOCK and not np.isnan(hess).any()


def _information(model: Model, score: Objective, coef: Array) -> Array:
    family, problem, which = model.family, score.problem, np.arange(len(coef))
    if model.cov == "observed" or (model.method == "ml" and model.cov != "expected"):
        return -score(coef, which)[2]

    def weight(data: Rows, eta: Eta) -> Jet:
        return Jet(0.0, {}, {("mean", "mean"): family.information(data.size, eta)})

    if model.method != "ml":
        return summed(problem, weight, ["mean"], coef)
    if family.linear_exponential:  # Nakashima (2.6) and (2.7)
        rest = log_likelihood(family, problem, [p.name for p in problem.parameters])
        return summed(problem, weight, ["mean"], coef) - rest(coef, which)[2]
    if problem.group is not None or family.mass_points:
        raise InputError("cov='expected' is not available with groups or mass points.")
    expected = Objective(problem, lambda d, e: fisher(family, d.size, e), score.active, 32)
    return expected(coef, which)[2]


def fisher(family: Family, size: Array, eta: Eta) -> Jet:
    """Each row's expected information, as the Hessian of a jet, by summing over the counts."""
    held = jets.held(eta)
    total: dict[tuple[str, str], Array] = {}
    for y, inside in over_counts(0.0, family.quantile(1 - 1e-11, size, held), family.cost):
        f = family.log_density(y, size, eta)
        p = inside * np.exp(f.value)
        for a, b in combinations_with_replacement(sorted(f.grad), 2):
            total[a, b] = total.get((a, b), 0.0) + (p * f.grad[a] * f.grad[b]).sum(axis=0)
    return Jet(0.0, {}, total)


def _of_dispersion(model: Model, problem: Problem, coef: Array, of_mean: Array) -> Array:
    """The covariance of a dispersion that solves Σ a{(y - μ)²/V - c} = 0.

    Here a is 1 for moments and ∂ log V otherwise. The gamma model treats the squared residuals
    as scaled χ²₁. Nakashima's appendix gives them the family's kurtosis instead, and allows
    for their dependence on the estimated mean. The quadratic equation also takes b(y - μ)/V
    from each term, and multiplies a by V²/τ.
    """
    family, names = model.family.for_quasi_likelihood(), [p.name for p in problem.parameters]
    free, problem = problem.free(coef, names), corrected(model, problem, coef)
    if model.dispersion_cov == "curvature":
        return invert(-summed(problem, equations.criterion(model), names, coef), free)
    active = names if model.dispersion_cov == "gamma" else ["mean", *names]
    if family.constant_factor and "mean" not in active:  # any mean will do, so spare the work
        flat = Predictor(np.zeros((1, problem.predictors["mean"].X.shape[1])), np.full(1, 0.5))
        problem = replace(problem, predictors=problem.predictors | {"mean": flat})

    def terms(variance: bool, data: Rows, eta: Eta) -> Jet:
        """A, the expected derivative of the equations, or B, their variance."""
        V = family.variance(data.size, eta)
        J = jets.log(V).grad
        a = {k: 1.0 if model.by_moments else J[k] for k in names}
        b: Values = 0.0
        if model.method == "quadratic":
            b, tau = equations.quadratic_weights(family, data.size, eta)
            a = {k: J[k] * V.value**2 / tau for k in names}
        pairs = list(combinations_with_replacement(sorted(names), 2))
        if "mean" not in active:
            gamma = {(k, j): data.c * a[k] * (2 * a[j] if variance else J[j]) for k, j in pairs}
            return Jet(0.0, {}, gamma)
        slope = family.mean(data.size, eta).grad["mean"] / V.value
        if not variance:
            cross = {(k, "mean"): a[k] * (J["mean"] - b * slope) for k in names}
            return Jet(0.0, {}, cross | {(k, j): a[k] * J[j] for k, j in pairs})
        third, fourth = (k / V.value for k in family.cumulants(data.size, eta))
        spread = 2 + (fourth - 2 * b * third + b * b) / V.value
        cross = {(k, "mean"): a[k] * (third - b) * slope for k in names}
        return Jet(0.0, {}, cross | {(k, j): a[k] * a[j] * spread for k, j in pairs})

    A, B = (summed(problem, partial(terms, variance), active, coef) for variance in (False, True))
    for name in names:  # a trace of information keeps a dispersion that drifts to zero computable
        predictor, at = problem.predictors[name], problem.blocks[name]
        if len(predictor.X) > 1 and predictor.parameter and predictor.parameter.link.unbounded:
            trace = 1e-9 * predictor.X.T @ predictor.X / problem.n
            A[:, at, at] += trace
            B[:, at, at] += 2 * trace
    inverse, shared = invert(A, free), A @ of_mean @ B
    return inverse @ (B - shared - shared.transpose(0, 2, 1) + A @ of_mean @ A) @ inverse
