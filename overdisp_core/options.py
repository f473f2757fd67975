"""From the arguments of `fit` to a model and a design, or to an error that says what to change."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .common.arrays import Array
from .design import columns, formula
from .design.build import Design, build_design
from .design.coding import Part
from .design.columns import check_choice
from .design.response import is_binary
from .errors import InputError
from .estimators.model import EMPIRICAL, EQL, MODEL_BASED, WORKING, Model
from .models.family import QUASI_METHODS, Family
from .models.intercepts import RandomIntercepts
from .models.links import LINKS
from .models.registry import FAMILIES
from .models.zeros import ExtraZeros, Truncated

ARRAYS = ("trials", "exposure", "offset", "weights", "cluster", "group")


def specify(
    text: str, data: Any, given: dict[str, Any], not_in_dot: Collection[str] = ()
) -> tuple[Model, Design]:
    """Check the arguments against each other, then against the data."""
    table = columns.as_frame(data)
    left, right = formula.split(text)
    right, random = formula.without_groups(right)
    left, sides = formula.spelt_out(left, table.columns), {"mean": right}
    fixed = _is_number(given["dispersion"])
    for name, argument in (("dispersion", "dispersion"), ("zero", "zero"), ("zero", "hurdle")):
        if given[argument] is not None and not (name == "dispersion" and fixed):
            sides[name] = _side(given[argument], argument)
    arrays = {k: columns.aligned(given[k], data, table, k) for k in ARRAYS if given[k] is not None}
    family = _family(given, _trials(left, table, given["family"], arrays))
    if random and given["group"] is not None:
        raise InputError("Give the groups in the formula or as group=, not both.")
    given = given | {"grouped": bool(random) or given["group"] is not None}
    # In a normal mixture or mass points, group= makes the family's own effect the groups'.
    on_top = bool(random) or (given["grouped"] and not _named(given["family"] or "poisson").effect)
    if on_top:
        family = _with_intercepts(family, given)
    elif given["grouped"]:
        _check_shared_effect(family, given)
    model = _model(family, given, regression=sides.get("dispersion", "1") != "1")
    design = build_design(table, left, sides, arrays, model.has_likelihood, not_in_dot, random)
    if on_top:
        labels = tuple(grouping.name for grouping in design.groupings)
        model = replace(model, family=replace(model.family, labels=labels))  # type: ignore[call-arg]
    for grouping in design.groupings if on_top or model.small_sample else ():
        grouping.check_not_within(design.parts["mean"].X)
    repeated_rows = design.cluster is None and design.weights.max() > 1
    if model.small_sample and model.sandwich and repeated_rows:
        raise InputError(
            "With weights=, a small-sample sandwich needs cluster=, or each row repeated in place "
            "of its weight."
        )
    if fixed:
        design = _hold(model.family, design, float(given["dispersion"]))
    if design.group is not None and design.cluster is not None:
        raise InputError(
            "With a random intercept, cov='cluster' uses the groups: leave out cluster=."
        )
    return model, design


def check_observable(family: Family, y: Array, rows: pd.Index, name: str) -> None:
    if family.zeros and family.zeros.truncates:
        remedy = "With truncated=True a zero cannot occur: drop those rows, or use hurdle=."
        columns.refuse(y == 0, y, rows, f"The response {name!r} is zero", remedy)


def _trials(left: str, table: pd.DataFrame, family: object, arrays: dict[str, Any]) -> bool:
    """Whether the rows have trials. A binary response is given one trial each, as in R."""
    response, *failures = formula.responses(left)
    if failures or "trials" in arrays:
        return True
    binary = is_binary(response, table) if family is None else _named(family).proportions
    if binary:
        arrays["trials"] = 1
    return binary


def _named(family: Any) -> Family:
    if isinstance(family, Family):
        return family
    check_choice("family", family, FAMILIES)
    return FAMILIES[family]


def _hold(family: Family, design: Design, value: float) -> Design:
    """The design with the dispersion fixed at a value."""
    parameter = family.parameter("dispersion")
    assert parameter is not None
    with np.errstate(all="ignore"):
        level = parameter.link.forward(value)
    at_edge = np.isinf(level) and np.sign(level) in parameter.edges
    if not (np.isfinite(value) and (np.isfinite(level) or at_edge)):
        raise InputError(f"The {family.name} family cannot have {parameter.symbol} = {value:g}.")
    return design.with_part("dispersion", Part.fixed(level))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _side(value: object, argument: str) -> str:
    terms = value.strip().removeprefix("~").strip() if isinstance(value, str) else ""
    if not terms or len(formula.halves(terms)) > 1:
        also = ", or a number" if argument == "dispersion" else " or '~ 1'"
        raise InputError(f"{argument}= must be a formula such as '~ x'{also}; got {value!r:.60}.")
    return terms


def _family(given: dict[str, Any], proportions: bool) -> Family:
    family = _named(given["family"] or ("binomial" if proportions else "poisson"))
    if proportions and not family.proportions:
        raise InputError(
            f"The {family.name} family is for counts and takes no trials. Use exposure= for a "
            "rate, or a family for proportions such as 'betabinomial'."
        )
    if given["link"] is not None:
        check_choice(f"link for {family.name}", given["link"], family.allowed_links)
        family = replace(family, link=LINKS[given["link"]])
    if given["dispersion"] is not None and family.parameter("dispersion") is None:
        raise InputError(f"The {family.name} family has no dispersion to fix or to model.")
    return _with_zeros(family, given)


def _with_zeros(family: Family, given: dict[str, Any]) -> Family:
    asked = [name for name in ("zero", "hurdle") if given[name] is not None]
    asked += ["truncated"] if _switch(given, "truncated") else []
    if not asked:
        return family
    if len(asked) > 1:
        raise InputError(
            "Give one of zero= for zero inflation, hurdle= for a hurdle and truncated=, not both "
            f"{asked[0]}= and {asked[1]}=."
        )
    if "ml" not in family.methods:
        raise InputError(
            f"{asked[0]}= needs a distribution, and the {family.name} family states only a mean "
            "and a variance. Use a family with a likelihood, such as 'nb1' or 'betabinomial'."
        )
    kind = Truncated if asked == ["truncated"] else ExtraZeros
    return family.around_counts(lambda f: kind(link=f.link, counts=f, hurdle=asked != ["zero"]))


def _check_shared_effect(family: Family, given: dict[str, Any]) -> None:
    if not family.effect or isinstance(given["dispersion"], str):
        raise InputError(
            f"In the {given['family']} family, group= shares the family's own effect, and takes "
            "no zero part or dispersion formula. Write + (1 | g) in the formula instead, with "
            "the family that is to hold within groups."
        )
    if given["method"] not in (None, "ml"):
        raise InputError("group= needs method='ml'.")


def _with_intercepts(family: Family, given: dict[str, Any]) -> Family:
    reasons = {
        "a family or a method without a likelihood. Use cluster= for robust standard errors, or "
        "a family such as 'nb1' by method='ml'": (
            "ml" not in family.methods or given["method"] not in (None, "ml")
        ),
        f"the {family.link.name} link, under which a mean could be negative": (
            not family.link.unbounded
        ),
        "a negative ρ, which is not valid for every value of the effect": (
            family != family.overdispersed_only
        ),
        "mass points, whose several peaks defeat its quadrature. Use group= to share the points": (
            family.mass_points
        ),
    }
    for reason in (reason for reason, applies in reasons.items() if applies):
        raise InputError(f"A random intercept does not go with {reason}.")
    return RandomIntercepts(link=family.link, inner=family, labels=("group",))


def _switch(given: dict[str, Any], name: str) -> bool:
    if not isinstance(given[name], bool | np.bool_):
        raise InputError(f"{name}= must be True or False; got {given[name]!r:.60}.")
    return bool(given[name])


def _model(family: Family, given: dict[str, Any], regression: bool) -> Model:
    several = regression or len(family.parameters) > 1
    method: str | EQL | None = given["method"]
    eql = EQL(form=family.eql_form)
    if isinstance(method, EQL):
        eql = method
        method = "eql"
    if method is None:
        method = "ml" if "ml" in family.methods else "pl" if several else "moments"
    check_choice("method", method, ("ml", *QUASI_METHODS, "ql-ml"))
    if method not in family.methods:
        hint = {"poisson": "quasipoisson", "binomial": "quasibinomial"}.get(family.name)
        hint = "nb2" if family.variance_formula.endswith("μ²") and method != "ml" else hint
        raise InputError(
            f"The {family.name} family cannot be fitted by method={method!r}. Use "
            f"{' or '.join(map(repr, family.methods))}{f', or family={hint!r}' if hint else ''}."
        )
    if Model(family, method, eql=eql).by_moments and several:
        raise InputError(
            "The moment method has one equation, so it estimates one constant dispersion. For "
            "a dispersion formula or an estimated power use method='pl' or 'eql'."
        )
    if method in QUASI_METHODS:
        family = family.for_quasi_likelihood()
    family = _with_dispersion_link(family, given["dispersion_link"], method)

    correction = given["correction"] or ("df" if method == "moments" else "none")
    check_choice("correction", correction, ("none", "df", "leverage"))
    cox_reid = correction == "leverage" and method == "ml" and family.cox_reid
    if method in ("ml", "ql-ml") and correction != "none" and not cox_reid:
        raise InputError(
            f"correction={correction!r} does not apply to this {family.name} fit by {method!r}. "
            "With a likelihood the one correction is 'leverage' (Cox–Reid), for 'nb2' and "
            "'betabinomial' by 'ml' with no zero part or random intercept. Use small_sample=True."
        )
    cov = _covariance(family, method, given)
    choices = _dispersion_covs(family, method, eql, regression)
    chosen = given["dispersion_cov"] or choices[0]
    check_choice(f"dispersion_cov for {family.name} by {method!r}", chosen, choices)
    model = Model(family, method, correction, cov, chosen, eql)
    return _for_small_sample(model, given) if _switch(given, "small_sample") else model


def _for_small_sample(model: Model, given: dict[str, Any]) -> Model:
    """The model with the adjustment that suits it."""
    family = model.family
    reasons = {
        "mass points": (family.mass_points, "Use a normal mixture, or od.bootstrap."),
        "a negative ρ by maximum likelihood": (
            model.has_likelihood and family != family.overdispersed_only,
            "Use method='moments'.",
        ),
        "a sandwich and a random intercept": (
            model.sandwich and given["grouped"],
            "It corrects the model's own covariance. Leave out cov= and cluster=.",
        ),
        f"cov={model.cov!r}": (
            model.sandwich and model.cov not in ("cluster", "HC0"),
            "It makes its own correction to the sandwich 'HC0' or 'cluster'. Leave out cov=.",
        ),
    }
    for what, (applies, remedy) in reasons.items():
        if applies:
            raise InputError(f"small_sample=True does not go with {what}. {remedy}")
    correction = "df" if model.by_moments else "leverage"
    if model.method == "ml":
        variances = {p.name for p in family.parameters} - {"zero"}
        correction = "cox-reid" if variances and not model.sandwich else "none"
    if given["correction"] not in (None, correction):
        raise InputError("small_sample=True chooses the correction itself: leave out correction=.")
    return replace(model, correction=correction, small_sample=True)


def _with_dispersion_link(family: Family, link: str | None, method: str) -> Family:
    if link is None:
        return family
    parameter = family.parameter("dispersion")
    if parameter is None:
        raise InputError(f"The {family.name} family has no dispersion, so no dispersion_link.")
    choices = [parameter.link.name]
    if method in QUASI_METHODS:
        choices = list(dict.fromkeys([*choices, "log", "identity"]))
    check_choice(f"dispersion link for {family.name} by {method!r}", link, choices)
    if link == parameter.link.name:
        return family
    return replace(family.for_quasi_likelihood(), dispersion_link=LINKS[link])


def _covariance(family: Family, method: str, given: dict[str, Any]) -> str:
    clustered, cov = given["cluster"] is not None, given["cov"]
    if cov is None:
        return "cluster" if clustered else "observed" if method == "ml" else "expected"
    check_choice("covariance", cov, (*MODEL_BASED, *EMPIRICAL, *WORKING))
    if cov == "cluster" and not clustered and not given["grouped"]:
        raise InputError(
            "cov='cluster' needs cluster=, the column that says which rows belong together."
        )
    if cov in WORKING and (family != family.base or family.proportions == (cov == "nb2")):
        raise InputError(
            "cov='nb2' is for a Poisson fit, and cov='betabinomial' for a binomial one."
        )
    return str(cov)


def _dispersion_covs(family: Family, method: str, eql: EQL, regression: bool) -> list[str]:
    """The formulas for the dispersion's standard error that suit the method, the default first."""
    if method in ("ml", "ql-ml"):
        return ["curvature"]
    if method == "quadratic":
        return ["cumulants"]
    if method == "eql" and eql.equation == "moments":
        return ["gamma"]
    if method == "eql" and eql.form != "iii":
        return ["curvature", "gamma"] if eql.form == "i" else ["gamma", "curvature"]
    exponents = family.proportions and len(family.parameters) > 1
    both = ["gamma", "cumulants"]
    if family.exact_cumulants or regression or exponents:
        both.reverse()
    return both if method == "moments" else [*both, "curvature"]
