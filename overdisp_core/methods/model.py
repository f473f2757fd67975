"""What every method provides. Other code asks these questions, and never which method it has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, fields
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

from ..common.arrays import Array, Values
from ..errors import InputError
from ..models.family import Family
from ..solver.covariance import Covariance
from ..solver.findings import Finding
from ..solver.matrices import invert
from ..solver.newton import Solution
from ..solver.objective import Objective
from ..solver.problem import Problem
from ..solver.stack import Batch
from . import sandwich


class Statistic(Enum):
    """What can test one model within another. `inference/validity.py` computes each."""

    LIKELIHOOD_RATIO = auto()
    ADJUSTED_RATIO = auto()
    QUASI_DEVIANCE = auto()
    PSEUDO_LIKELIHOOD = auto()
    WALD = auto()


class Comparison(NamedTuple):
    """What the choice of a statistic depends on."""

    gained: Set[str]
    """The predictors in which the larger model has more parameters."""
    both_maximise: bool
    """Whether both fits are at the maximum of a likelihood."""
    few_degrees: bool
    """Whether the larger fit has small-sample degrees of freedom."""


@dataclass(frozen=True)
class Model:
    """An analysis: a family, which is the model for the variance, and a method of estimating it."""

    family: Family
    correction: str = "none"
    cov: str = "observed"
    dispersion_cov: str = "curvature"
    small_sample: bool = False

    method: ClassVar[str]
    """The value of ``method=``."""
    phrase: ClassVar[str]
    """What follows "fitted by"."""
    default_correction: ClassVar[str] = "none"
    default_cov: ClassVar[str] = "expected"
    has_likelihood: ClassVar[bool] = False
    has_criterion: ClassVar[bool] = False
    """Whether the dispersion maximises something like a log-likelihood, and so has a profile."""
    joint: ClassVar[bool] = False
    """Whether the mean and the dispersion come from one criterion, and share a covariance."""
    one_equation: ClassVar[bool] = False
    """Whether it can estimate only one constant dispersion."""
    normal_criterion: ClassVar[bool] = False
    """Whether its criterion takes the counts for normal, and must be scaled for their kurtosis."""
    biased: ClassVar[bool] = False
    """Whether its equation for the dispersion is, so that intervals need another method."""
    adjusts_likelihood: ClassVar[bool] = False
    """Whether `penalty` is taken from the likelihood, for the parameters of the variance."""
    profile_refusal: ClassVar[str | None] = None

    # ---- Its options

    @classmethod
    def can_fit(cls, family: Family) -> bool:
        raise NotImplementedError

    @classmethod
    def of(cls, family: Family) -> Model:
        """The method in the form that suits the family."""
        return cls(family, cov=cls.default_cov)

    def by(self, kind: type[Model], **changes: Any) -> Model:
        """The same family and options with another method."""
        return kind(**{f.name: getattr(self, f.name) for f in fields(Model)} | changes)

    def corrected(self, correction: str) -> Model:
        """With an allowance for the estimation of the mean."""
        if correction == "none":
            return self
        raise InputError(
            f"correction={correction!r} does not apply to this {self.family.name} fit by "
            f"{self.method!r}. With a likelihood the one correction is 'leverage' (Cox–Reid), for "
            "'nb2' and 'betabinomial' by 'ml' with no zero part or random intercept. Use "
            "small_sample=True."
        )

    def for_small_sample(self) -> Model:
        raise NotImplementedError

    def without_dispersion(self) -> Model:
        """The Poisson or binomial model, for data that cannot show a dispersion."""
        raise NotImplementedError

    def dispersion_covs(self, regression: bool) -> Sequence[str]:
        """The formulas for the dispersion's standard error that suit it, the default first."""
        return ("curvature",)

    def describe(self, held: bool) -> str:
        """For a summary, given whether the dispersion was held fixed."""
        raise NotImplementedError

    @property
    def correction_name(self) -> str:
        return "Cox–Reid" if self.has_likelihood else self.correction

    # ---- Its estimates

    def estimate(self, problem: Problem) -> tuple[Model, Problem, Solution]:
        """The solution, with the model and the problem that it belongs to."""
        return self, problem, self.solve(problem)

    def solve(self, problem: Problem) -> Solution:
        raise NotImplementedError

    def review(self, asked: Model, batch: Batch) -> Iterator[Finding]:
        """Whatever the method itself must say of its solutions, or try again."""
        return iter(())

    # ---- Their covariance

    def score(self, problem: Problem) -> Objective:
        """The estimating function whose derivative is the bread of the sandwich."""
        raise NotImplementedError

    def expected_information(self, score: Objective, coef: Array) -> Array:
        raise NotImplementedError

    def information(self, score: Objective, coef: Array) -> Array:
        """A sandwich's is of the same kind as the method's own."""
        kind = self.default_cov if self.sandwich else self.cov
        return -score(coef)[2] if kind == "observed" else self.expected_information(score, coef)

    def dispersion_covariance(self, problem: Problem, coef: Array, of_mean: Array) -> Values:
        """That of any parameters that `score` leaves out."""
        return 0.0

    def covariance(self, problem: Problem, coef: Array, cluster: Array | None = None) -> Covariance:
        """That of all the coefficients, with zeros for those on an edge."""
        score = self.score(problem)
        information = self.information(score, coef)
        bread = invert(information, problem.free(coef, score.active))
        rest = self.dispersion_covariance(problem, coef, bread)
        if self.sandwich:
            return sandwich.around(self, score, coef, cluster, information, bread, rest)
        return Covariance.of_model(bread + rest, self.family, problem, coef, self.small_sample)

    @property
    def sandwich(self) -> bool:
        """Whether the model's own variance is distrusted, and with it every criterion."""
        return self.cov not in sandwich.MODEL_BASED

    @property
    def assumes_normal_squares(self) -> bool:
        """Whether the dispersion's standard error ignores the skewness and kurtosis of counts."""
        return not self.has_likelihood and self.dispersion_cov != "cumulants"

    # ---- The tests that hold their level

    @property
    def maximises_likelihood(self) -> bool:
        """Whether it does so in every parameter, which a likelihood-ratio test needs."""
        return False

    def penalty(self, problem: Problem, coef: Array) -> Array:
        raise NotImplementedError

    def statistics(self, comparison: Comparison) -> Sequence[Statistic]:
        """Those that hold their level, the best first. Wald's is passed over on a boundary."""
        raise NotImplementedError

    def can_hold(self, varies: bool, as_weights: bool) -> bool:
        """Whether the change in its criterion between two means is χ², with the dispersion held.

        ``varies`` says that the dispersion has a formula, and ``as_weights`` that each row's
        inflation of the variance is what is held.
        """
        raise NotImplementedError

    def can_refit(self, means_differ: bool) -> bool:
        """Whether models can be compared when each has its own estimate of the dispersion."""
        return self.has_criterion and self.correction == "none"
