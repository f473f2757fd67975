"""Which models suit a table, and which of them the data then rule out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from overdisp_core.design.build import Design
from overdisp_core.design.formula import quoted
from overdisp_core.result.fit import Fit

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
    return Candidate(name, "and a normal effect for each group", model.options, random=True)


def truncated(model: Candidate) -> Candidate:
    """The model without its zeros."""
    options = model.options | {"truncated": True}
    return Candidate(f"truncated {model.name}", "a zero cannot be observed", options)


def with_zeros(model: Candidate, covariates: str | None) -> list[Candidate]:
    """The model with extra zeros and, if there are `covariates` for its zeros, with a hurdle."""
    name, options = f"zero-inflated {model.name}", model.options
    found = [Candidate(name, "a constant chance of an extra zero", options | {"zero": "~ 1"})]
    if covariates:
        idea = "the chance of an extra zero varies"
        found.append(Candidate(f"{name} with covariates", idea, options | {"zero": covariates}))
        idea = "one regression for the zeros, one for the rest"
        found.append(Candidate(f"hurdle {model.name}", idea, options | {"hurdle": covariates}))
    return found


def zero_formula(design: Design, zeros: int) -> str | None:
    """The terms of the mean without their interactions, if the data can support so many."""
    variables = design.specification.codings["mean"].variables.values()
    width = 1 + sum(v.width(v.spans_intercept) for v in variables)
    if not variables or min(zeros, design.nobs - zeros) < _EVENTS_EACH * width:
        return None
    terms = (v.expression for v in variables)
    return "~ " + " + ".join(quoted(term.name) if term.plain else term.name for term in terms)


def objections(fits: Mapping[str, Fit], aic: Mapping[str, float]) -> dict[str, str]:
    """Why each model with an AIC is set aside, if it is. Simpler models come first in `fits`."""
    found: dict[str, str] = {}
    earlier: dict[str, float] = {}
    for name in (name for name in fits if name in aic):
        llf = fits[name].llf or 0.0
        twin = next((other for other, old in earlier.items() if abs(llf - old) < _SAME_FIT), None)
        if twin and {"boundary", "unidentified"}.intersection(fits[name].flags):
            found[name] = f"it reduces to {twin}"
        elif aic[name] > min(aic.values()) + AIC_MARGIN:
            found[name] = "AIC is far behind"
        earlier[name] = llf
    return found
