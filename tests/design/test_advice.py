"""A refusal names the tool that does the job, and gives only advice that can be followed."""

import numpy as np
import pandas as pd
import pytest

import overdisp_core as od

ROWS = pd.DataFrame(
    {
        "y": [2, 3, 7, 9, 1, 3, 5, 11, 3, 2, 6, 8],
        "x": np.arange(12.0),
        "a": list("pqr") * 4,
        "b": np.repeat(list("stuv"), 3),
    }
)


@pytest.mark.parametrize(
    ("terms", "options", "tool"),
    [
        *[("x", {"cov": name}, "NeweyWest") for name in ("HAC", "hac-panel", "Newey-West", "NW")],
        *[("x", {"cov": name}, "geeglm") for name in ("exchangeable", "AR(1)")],
        ("x", {"method": "GEE"}, "geeglm"),
        ("x", {"family": "gam"}, "mgcv"),
        ("x", {"method": "bayes"}, "brms"),
        ("x", {"cov": "robust"}, "HC0"),
        *[(term, {}, "mgcv") for term in ("s(x)", "s(x, bs='cr', k=5, by=a)", "te(x, y)")],
        ("x", {"zero": "~ s(x)"}, "mgcv"),
        *[(term, {}, "glmmTMB") for term in ("(x | a)", "(1 + x || a)", "x | a", "cs(x | a)")],
        *[(term, {}, "glmmTMB") for term in ("(1 | a) + (1 | b)", "(1 | a + b)", "(1 | a*b)")],
        ("x + ar1(0 + b | a)", {}, "glmmTMB"),
        ("x", {"zero": "~ (1 | a)"}, "glmmTMB"),
        ("x", {"group": ["a", "b"]}, "glmmTMB"),
        ("x", {"cluster": ["a", "b"]}, "vcovCL"),
    ],
)
def test_a_refusal_names_the_tool(terms, options, tool):
    with pytest.raises(od.InputError, match=tool):
        od.fit(f"y ~ {terms}", ROWS, **options)


@pytest.mark.parametrize(
    ("name", "value", "tool"),
    [
        ("corstr", "ar1", "geeglm"),
        ("cov_struct", "other", "geeglm"),
        ("cov_type", "HAC", "NeweyWest"),
        ("maxlags", "4", "NeweyWest"),
        ("re_formula", "~x", "lme4"),
    ],
)
def test_another_tools_option_names_that_tool(overdisp, name, value, tool):
    with pytest.raises(od.InputError, match=tool):
        od.fit("y ~ x", ROWS, **{name: value})
    for command in (["fit"], ["report", "-o", "page.html"]):
        assert tool in overdisp(*command, "rows.csv", "y ~ x", f"--{name}", value)[2]


@pytest.mark.parametrize("options", [{"clusters": "id"}, {"random_state": 1}])
def test_any_other_unknown_keyword_is_a_type_error(options):
    with pytest.raises(TypeError, match="unexpected keyword"):
        od.fit("y ~ x", ROWS, **options)


@pytest.mark.parametrize(
    ("terms", "options", "said", "unsaid"),
    [
        ("offset(log(x))", {}, "leave them out", "x + 1"),
        ("sqrt(x - 3)", {}, "leave them out", "x + 1"),
        ("log(x)", {}, "x + 1", "leave them out"),
        ("relevel(a, 'z')", {}, "ref must be", "backticks"),
        ("poly(x, 100000)", {}, "limits", "identifier"),
        ("(1 | a)", {"family": "quasibinomial", "trials": 20}, "betabinomial", "nb1"),
        ("x", {"family": "quasipoisson", "zero": "~ 1"}, "nb1", "betabinomial"),
        ("x", {"method": "pl", "zero": "~ 1"}, "'ml'", "quasipoisson"),
        ("x", {"method": "pl"}, "quasipoisson", "nb2"),
    ],
)
def test_only_advice_that_applies(terms, options, said, unsaid):
    with pytest.raises(od.InputError) as caught:
        od.fit(f"y ~ {terms}", ROWS, **options)
    assert said in str(caught.value)
    assert unsaid not in str(caught.value)


@pytest.mark.parametrize(
    ("terms", "options"),
    [("(1 | b)", {}), ("(1 | b/half)", {}), ("1", {"group": "b"}), ("1", {"cluster": "b"})],
)
def test_labels_that_look_alike_are_named_once(recwarn, terms, options):
    rows = ROWS.assign(b=["S ", *ROWS.b[1:]], half=[0, 1] * 6)
    od.fit(f"y ~ {terms}", rows, **options)
    od.fit(f"y ~ {terms}", rows.astype({"b": "category"}), **options)  # as the warning advises
    (message,) = [str(w.message) for w in recwarn if "look alike" in str(w.message)]
    assert "'S ', 's'" in message
