"""Which models suit a table, and which of them the data then rule out."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from overdisp_core.design.build import Design
from overdisp_core.design.formula import quoted
from overdisp_core.result.fit import Fit, fitted_of

AIC_MARGIN = 10
"""A model this far behind the best has next to no support."""
_SAME_FIT = 1e-4  # in the log-likelihood
_EVENTS_EACH = 5  # zeros, and other counts, for each coefficient of a zero part


class Candidate(NamedTuple):
    """A model: its name, what it assumes, and its arguments for `fit`."""

    name: str
    idea: str
    options: dict[str, Any]
    random: bool = False
    """Whether its formula ends with the groups' random intercept."""


def _model(name: str, family: str, idea: str) -> Candidate:
    return Candidate(name, idea, {"family": family})


_QUASI = "the variance times a constant"
# By the kind of data (proportions or not), and then by the occasion for them.
MODELS = {
    False: {
        "plain": [_model("Poisson", "poisson", "no extra variation")],
        "quasi": [_model("quasi-Poisson", "quasipoisson", _QUASI)],
        "usual": [
            _model("NB2", "nb2", "negative binomial, variance μ + αμ²"),
            _model("NB1", "nb1", "negative binomial, variance μ(1 + α)"),
        ],
        "over": [
            _model("Poisson-lognormal", "poisson-lognormal", "NB2's variance, a heavier tail"),
            _model("Poisson-inverse-Gaussian", "poisson-invgauss", "a tail between those two"),
        ],
        "under": [_model("COM-Poisson", "com-poisson", "variance about μ/ν")],
    },
    True: {
        "plain": [_model("binomial", "binomial", "no extra variation")],
        "quasi": [_model("quasi-binomial", "quasibinomial", _QUASI)],
        "usual": [_model("beta-binomial", "betabinomial", "correlation ρ within a row")],
        "over": [_model("logistic-normal", "logistic-normal", "a normal effect for each row")],
        "under": [_model("double binomial", "double-binomial", "the variance over about θ")],
    },
}


def sandwich(plain: Candidate, clustered: bool) -> Candidate:
    """The Poisson or binomial estimates, with standard errors that suit any variance."""
    if clustered:
        name = f"{plain.name} with cluster sandwich"
        return Candidate(name, "any dependence within a group", plain.options)
    options = plain.options | {"cov": "HC3"}
    return Candidate(f"{plain.name} with sandwich", "no model for the variance", options)


def with_intercept(model: Candidate) -> Candidate:
    """The model, given an effect that the rows of a group share."""
    name = f"random-intercept {model.name}"
    return Candidate(name, "with a normal effect for each group", model.options, random=True)


def truncated(model: Candidate) -> Candidate:
    """The model without its zeros."""
    options = model.options | {"truncated": True}
    return Candidate(f"truncated {model.name}", "a zero cannot be observed", options)


def inflated(model: Candidate, terms: Sequence[str] = (), alone: bool = False) -> Candidate:
    """The model with extra zeros, whose chance depends on the terms or on one `alone`."""
    name, idea = f"zero-inflated {model.name}", "a constant chance of an extra zero"
    if terms:
        name += " with one covariate" if alone else " with covariates"
        idea = "the chance of an extra zero varies" + (f" with {terms[0]}" if alone else "")
    return Candidate(name, idea, model.options | {"zero": f"~ {' + '.join(terms) or 1}"})


def hurdle(model: Candidate, terms: Sequence[str]) -> Candidate:
    """The model for the counts above zero, with a logistic regression for the zeros."""
    options = model.options | {"hurdle": f"~ {' + '.join(terms)}"}
    return Candidate(f"hurdle {model.name}", "one regression for zeros, one for the rest", options)


def zero_terms(design: Design, zeros: int) -> list[str]:
    """The terms of the mean without their interactions, if the data can support so many."""
    variables = design.specification.codings["mean"].variables.values()
    width = 1 + sum(v.width(v.spans_intercept) for v in variables)
    if min(zeros, design.nobs - zeros) < _EVENTS_EACH * width:
        return []
    return [quoted(e.name) if e.plain else e.name for e in (v.expression for v in variables)]


def runs_away(fit: Fit | str) -> bool:
    """Whether a regression for the zeros has coefficients with no finite estimate."""
    if isinstance(fit, str) or not fitted_of(fit).design.part("zero").terms:
        return False
    return bool(fit.tidy("zero")["estimate"].drop(fitted_of(fit).aliased("zero")).isna().any())


def objections(fits: Mapping[str, Fit], aic: Mapping[str, float]) -> dict[str, str]:
    """Why each model with an AIC is set aside, if it is. Simpler models come first in `fits`."""
    found: dict[str, str] = {}
    earlier: dict[str, float] = {}
    limit = min(aic.values()) + AIC_MARGIN
    sound = [name for name in aic if aic[name] <= limit and not runs_away(fits[name])]
    for name in (name for name in fits if name in aic):
        llf = fits[name].llf or 0.0
        twin = next((other for other, old in earlier.items() if abs(llf - old) < _SAME_FIT), None)
        if twin and {"boundary", "unidentified"}.intersection(fits[name].flags):
            found[name] = f"it reduces to {twin}"
        elif aic[name] > limit:
            found[name] = "AIC is far behind"
        elif sound and name not in sound:
            found[name] = "its zero part has no finite estimate"
        earlier[name] = llf
    return found
