"""Marginal means, derived quantities and tables for papers. peers/make_effects.R has R's side."""

import json

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from samples import TESTS, mixed, near, public

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("error::overdisp_core.OverdispWarning")
R = json.loads((TESTS / "peers/effects.json").read_text())["means"]
QUINE = "Days ~ Eth * Age + Sex * Age + Lrn"
MEANS = {
    "quine": lambda _: od.means(
        od.fit(QUINE, public("quine"), "nb2", cov="expected"), "Age", "Eth"
    ),
    "offset": lambda d: od.means(
        od.fit("y ~ g * b + log(z) + half + factor(k)", d, exposure="t"), "g"
    ),
    "at": lambda d: od.means(od.fit("y ~ g + poly(x, 2) + b", d), "x", "g", {"x": [1, 2, 3]}),
    "quasi": lambda d: od.means(od.fit("s ~ C(k) + x + g", d, "quasibinomial", trials="m"), "k"),
    "probit": lambda d: od.means(
        od.fit("s ~ g + x + b", d, trials="m", link="probit", cov="expected"), "g"
    ),
    "zinb": lambda d: od.means(od.fit("y0 ~ x + g + b", d, "nb2", zero="~ z + g"), "g"),
}


@pytest.mark.parametrize("name", MEANS)
def test_means_and_contrasts_are_those_of_emmeans(name):
    found, rtol = MEANS[name](mixed()), 2e-3 if name == "zinb" else 2e-5  # pscl's Hessian is rough
    shared = 2 if name == "zinb" else 4  # there emmeans's interval is not on the link's scale
    assert_allclose(found.table.iloc[:, :shared], np.array(R[name]["means"])[:, :shared], rtol)
    for adjust in ("tukey", "holm", "none"):
        table = found.contrasts(adjust).table.drop(columns="statistic")
        if name == "zinb":  # emmeans uses t, and we the normal distribution, as pscl does
            assert_allclose(table.iloc[:, :2], np.array(R[name][adjust])[:, :2], rtol)
        else:
            assert_allclose(table, R[name][adjust], 1e-4, atol=1e-9)


def test_a_curve_and_the_data_behind_it():
    d = mixed()
    fit = od.fit("y ~ x + g", d, "nb2", exposure="t")
    curve = od.means(fit, "x", by="g", at={"exposure": 1})
    rows = curve.table.index.to_frame(index=False)
    assert_allclose(curve.table, fit.predict(rows, exposure=1, interval="confidence"))
    assert (rows["x"].min(), rows["x"].max()) == (d["x"].min(), d["x"].max())
    assert_allclose(curve.observed["y"], d["y"] / d["t"])
    ax = curve.plot(Figure().subplots())
    assert len(ax.collections) == 3
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() == "o") == len(d)
    with pytest.raises(od.InputError, match="give the values"):
        curve.contrasts()


def test_means_of_a_factor_are_drawn_with_their_intervals():
    found = od.means(od.fit("s ~ g * b", mixed(), trials="m"), "g", by="b")
    ax = found.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b", "c"]
    drawn = np.vstack([np.array(lines.get_segments())[:, :, 1] for lines in ax.collections])
    assert_allclose(drawn, found.table[["lower", "upper"]])


def test_a_mean_over_an_empty_cell_is_not_estimable():
    with pytest.warns(od.OverdispWarning, match="Dropped"):
        fit = od.fit("Days ~ Age * Lrn", public("quine"), "nb2")
    with pytest.warns(od.OverdispWarning, match="undetermined"):
        found = od.means(fit, "Age")
    assert found.table["mean"].isna().tolist() == [False, False, False, True]
    for adjust in ("tukey", "holm"):
        p = found.contrasts(adjust).table["p"]
        assert p.isna().tolist() == ["F3" in name for name in p.index]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: od.means(fit, "gg"), "Did you mean 'g'"),
        (lambda fit: od.means(fit, "g", by="g"), "none twice"),
        (lambda fit: od.means(fit, "g", at={"z": 1}), "Unknown variable in at="),
        (lambda fit: od.means(fit, "x", at={"g": "d"}), "did not see"),
        (lambda fit: od.means(fit, "g", at={"x": []}), "at least one value"),
        (lambda fit: od.means(fit, "g", at=[1]), "must be a dict"),
        (lambda fit: od.means(fit, "g", kind="zero"), "no zero part"),
        (lambda fit: od.means(fit, "g").contrasts("sidak"), "Unknown adjustment"),
        (lambda fit: od.margins(fit, at={"x": "high"}), "must be numeric"),
        (lambda fit: od.derived(fit, lambda b: b["dose"]), "The coefficients are"),
        (lambda fit: od.derived(fit, lambda b: "text"), "into numbers"),
    ],
)
def test_a_senseless_request_says_why(call, words):
    with pytest.raises(od.InputError, match=words):
        call(od.fit("y ~ x + g", mixed()))


def test_margins_at_set_values():
    d = mixed()
    fit = od.fit("y ~ x * g + z", d, "nb2")
    table = od.margins(fit, ["x", "g"], at={"z": [1, 4], "x": 2}).table
    for z in (1, 4):
        rows = d.assign(z=z, x=2)
        slope = fit.params["x"] + sum(fit.params[f"x:g[T.{k}]"] * (d["g"] == k) for k in "bc")
        assert table.loc[(z, "x"), "effect"] == near((slope * fit.predict(rows)).mean())
        change = fit.predict(rows.assign(g="c")) - fit.predict(rows.assign(g="a"))
        assert table.loc[(z, "g[c]"), "effect"] == near(change.mean())


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6])
def test_effective_doses_are_those_of_dose_p(unit):
    bud = public("bud").assign(ldose=lambda d: d["ldose"] * unit)
    fit = od.fit("cbind(dead, n - dead) ~ sex + ldose - 1", bud)
    logits = np.log([1 / 3, 1, 3])
    table = od.derived(fit, lambda b: (logits - b["sex[F]"]) / b["ldose"] / unit).table
    assert list(table["estimate"]) == near([2.2312646569, 3.2635874037, 4.2959101506], 1e-7)
    assert list(table["se"]) == near([0.24990890648, 0.22975386508, 0.27468743448], 1e-5)


def test_a_ratio_with_a_doubtful_denominator_warns():
    with pytest.warns(od.OverdispWarning, match="far from straight"):
        od.derived(od.fit("y ~ x + age", mixed(), "nb2"), lambda b: b["x"] / b["age"])


def test_a_function_of_a_missing_coefficient_has_no_interval():
    with pytest.warns(od.OverdispWarning, match="Dropped"):
        fit = od.fit("y ~ x + I(2 * x)", mixed())
    with pytest.warns(od.OverdispWarning, match="no interval"):
        table = od.derived(fit, lambda b: b).table
    assert_allclose(table["se"], fit.bse)


AWKWARD = ["[a]_1 & 50% $x^2$", r"*b* | <i>\c</i> #~`", "{-1}"]


def awkward_tables():
    d = mixed().assign(g=lambda d: pd.Categorical(d["g"]).rename_categories(AWKWARD))
    fit = od.fit("y ~ g + b", d, "nb2")
    found = od.means(fit, "g", by="b")
    return [od.compare(fit, od.fit("y ~ g", d)), od.ratios(fit), found, found.contrasts()]


def test_markdown_keeps_names_as_text():
    reader = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    for table in awkward_tables():
        inline = [token.children for token in reader.parse(table.to_markdown()) if token.children]
        assert {part.type for parts in inline[1:] for part in parts} == {"text"}
        assert any(AWKWARD[1] in parts[0].content for parts in inline)


def test_latex_keeps_names_as_text():
    for table in awkward_tables():
        text = table.to_latex()
        assert text.isascii()
        assert r"{*}b{*} \textbar{} \textless{}i\textgreater{}\textbackslash{}c" in text
        rows = [line for line in text.splitlines() if line.endswith(r"\\")]
        assert len({row.count(" & ") for row in rows}) == 1
    assert r"{[}a{]}\_1 \& 50\% \$x\textasciicircum{}2\$" in text
    assert r"$\alpha$" in awkward_tables()[0].to_latex()


def test_a_centred_covariate_is_held_at_zero_and_not_at_its_rounding_error():
    fit = od.fit("y ~ trt + lage", public("epil"))
    assert "lage = 0\n" in str(od.means(fit, "trt"))
