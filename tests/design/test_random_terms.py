"""Where a formula has a random intercept, and where a bar is something else."""

import pytest
from samples import assert_same_fit, mixed

import overdisp_core as od
from overdisp_core.design.formula import without_groups

G, NESTED = [("g",)], [("a",), ("a", "b")]


@pytest.mark.parametrize(
    ("text", "fixed", "groups"),
    [
        ("(1|g)", "1", G),
        ("x+(1|g)+z", "x+z", G),
        ("(1 | g) + x", "x", G),
        ("(1 | g) - 1 + x", "- 1 + x", G),
        ("x - 1 + (1 || g)", "x - 1", G),
        ("x +\n\t(\n1\t|\ng )\n", "x", G),
        ("x + + (1 | g)", "x", G),
        ("x + (((1 | g)))", "x", G),
        ("x + ((1) | (g))", "x", G),
        ("(x + (1 | g))", "(x)", G),
        ("x + (z + ((1 | g) + w))", "x + (z + (w))", G),
        ("x + (1 | g) + (1 | g)", "x", G),
        ("x + ((1 | a) + (1 | a : b))", "x", NESTED),
        ("x + (1 | (a / b))", "x", NESTED),
        ("x + (1 | C(a)/as.factor (b))", "x", NESTED),
        ("x + (1 | factor(a):factor(b))", "x", NESTED[1:]),
        ("x + (1 | a/(b:c))", "x", [("a",), ("a", "b", "c")]),
        ("x + (1 | site.id)", "x", [("site.id",)]),
        ("x + (1 | factor(`a (b|c): d/e`))", "x", [("a (b|c): d/e",)]),
        ("x + (1 | `owner's`) + `farmer's`", "x + `farmer's`", [("owner's",)]),
        ("I(((a | b)) & log(exp(c))) + (1 | g)", "I(((a | b)) & log(exp(c)))", G),
        ("I(f == '(0,5]') + (1 | g)", "I(f == '(0,5]')", G),
    ],
)
def test_a_random_intercept_is_found_however_it_is_written(text, fixed, groups):
    assert without_groups(text) == (fixed, groups)


@pytest.mark.parametrize(
    "text",
    [
        "I(a | b)",
        "I(log(exp(x)) + (1 | g) + 2)",
        "{x + (1 | g) + 2}",
        "`x + (1 | g) + z`",
        "I(f == 'x + (1 | g) + z')",
        'I(f == ") + (1 | g) + (")',
        "(x + I(a | b)) + ()",
    ],
)
def test_a_bar_in_a_name_a_string_or_a_call_is_left_alone(text):
    assert without_groups(text) == (text, [])


@pytest.mark.parametrize(
    "terms",
    [
        "x | id",
        "x - (1 | id)",
        "x + -(1 | id)",
        "x:(1 | id)",
        "x * +(1 | id) + z",
        "(x + (1 | id) + z):t",
        "(1 | id) (1 | g)",
        "(1 | id | g)",
        "x + (1 | )",
        "x + ( | id)",
    ],
)
def test_a_bar_that_adds_no_intercept_is_refused(terms):
    with pytest.raises(od.InputError, match=r"is written \+ \(1 \| g\)"):
        od.fit(f"y ~ {terms}", mixed())


def test_a_slope_is_refused_inside_parentheses_too():
    with pytest.raises(od.InputError, match=r"^\(log\(exp\(x\)\) \| id\) has a random slope"):
        od.fit("y ~ (z + (log(exp(x)) | id))", mixed())


def test_a_level_may_hold_brackets_and_bars():
    d = mixed().assign(f=lambda d: d["b"].map({True: "(0,5] | ~", False: "other"}))
    fit = od.fit("y ~ I(f == '(0,5] | ~') + ((1 | id))", d)
    assert_same_fit(fit, od.fit("y ~ b + (1 | id)", d))
