"""Effects where the model has several parts, or the data say little."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from samples import mixed, near
from scipy import stats

import overdisp_core as od
from overdisp_core.inference.multiplicity import adjusted

pytestmark = pytest.mark.filterwarnings("error::overdisp_core.OverdispWarning")
VARIED = [1, 2, 3, 2, 4, 1, 2, 3, 5, 2, 1, 3]


def quietly(call, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=od.OverdispWarning):
        return call(*arguments, **options)


def words(result):
    return " ".join(str(result).split())


def groups(**counts):
    rows = [(g, y) for g, each in counts.items() for y in each]
    return pd.DataFrame(rows, columns=["g", "y"]).assign(m=6)


# ---- Every part is held where the heading says


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y0 ~ g", {"exposure": "t", "zero": "~ offset(-log(t))"}),
        ("y0 ~ g", {"exposure": "t", "hurdle": "~ log(t)"}),
        ("y0 ~ g + offset(log(t))", {"hurdle": "~ g + offset(-log(t))"}),
        ("y0 ~ g + offset(log(t + 1))", {"hurdle": "~ t"}),
        ("y ~ g + log(t)", {"exposure": "t"}),
        ("y0 ~ g", {"exposure": "t", "family": "nb2", "hurdle": "~ 1", "dispersion": "~ log(t)"}),
    ],
)
def test_one_exposure_serves_every_part(formula, options):
    fit, t = od.fit(formula, mixed(), **options), stats.gmean(mixed()["t"])
    found = od.means(fit, "g")
    assert_allclose(
        found.table, fit.predict({"g": list("abc"), "t": [t] * 3}, interval="confidence")
    )
    assert f"t = {t:#.4g}" in words(found)


def test_trials_that_are_also_a_covariate_have_one_value():
    fit = od.fit("s ~ g + m", mixed(), trials="m", hurdle="~ 1")
    expected = fit.predict({"g": list("abc"), "m": [3] * 3})
    assert_allclose(od.means(fit, "g", at={"m": 3}).table["mean"], expected)


def test_predict_says_what_a_new_exposure_does_not_reach():
    fit = od.fit("y0 ~ g", mixed(), exposure="t", zero="~ offset(-log(t))")
    with pytest.warns(od.OverdispWarning, match="also uses .?t"):
        fit.predict(mixed()[:2], exposure=2)


# ---- Rates


def patients():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"arm": np.repeat(["ctl", "trt"], 300), "days": rng.integers(300, 430, 600)})
    rate = np.where(d["arm"] == "ctl", 0.02, 0.01) * rng.gamma(2, 0.5, 600)
    return d.assign(y=rng.poisson(d["days"] * rate))


@pytest.mark.parametrize("options", [{"hurdle": "~ arm"}, {"truncated": True}])
def test_a_true_rate_and_a_false_one(options):
    d = patients().query("y > 0") if "truncated" in options else patients()
    fit, totals = od.fit("y ~ arm", d, "nb2", exposure="days", **options), d.groupby("arm").sum()
    found = od.means(fit, "arm", rate=True)
    assert_allclose(found.table["mean"], totals["y"] / totals["days"], 0.01)
    assert_allclose(found.observed["y"], d["y"] / d["days"])
    assert "rates" in found.contrasts().to_markdown()
    for call in (
        lambda: od.means(fit, "arm", at={"days": 1}),
        lambda: od.margins(fit, at={"days": 1}),
        lambda: fit.predict(d[:2], exposure=1),
    ):
        with pytest.warns(od.OverdispWarning, match="not proportional to the exposure"):
            call()
    own = od.means(fit, "arm", at={"days": 1}, kind="count").table  # this part is proportional
    assert_allclose(own, od.means(fit, "arm", kind="count", rate=True).table)


def test_a_proportional_mean_has_one_rate():
    fit = od.fit("y ~ arm + offset(log(days))", patients(), "nb2")
    rate, unit = od.means(fit, "arm", rate=True), od.means(fit, "arm", at={"days": 1})
    assert_allclose(rate.table, unit.table)
    assert_allclose(*(m.contrasts(scale="difference").table for m in (rate, unit)))


# ---- Nests, empty cells and blocks of zeros


def sites():
    site = np.repeat(list("abcde"), 4)
    y = [12, 15, 11, 0, 9, 11, 0, 12, 17, 0, 18, 15, 0, 13, 10, 14, 19, 0, 0, 21]
    return pd.DataFrame({"y": y, "site": site, "zone": np.where(site < "c", "ctl", "imp")})


def test_a_nest_that_spans_two_parts():
    fit = od.fit("y ~ site", sites(), hurdle="~ zone")
    each = fit.predict().groupby([sites()["zone"], sites()["site"]]).mean()
    assert_allclose(od.means(fit, "site").table["mean"], each)
    assert_allclose(od.means(fit, "zone").table["mean"], each.groupby("zone").mean())


def test_levels_of_a_nested_factor_are_chosen_and_drawn():
    fit, each = quietly(od.fit, "y ~ zone/site", sites()), sites().groupby("site")["y"].mean()
    some = od.means(fit, "zone", at={"site": list("acd")})
    assert_allclose(some.table["mean"], [each["a"], stats.gmean(each[["c", "d"]])])
    assert "differs with" not in str(some)
    assert "Averaged" not in str(od.means(fit, "site"))
    found = od.means(fit, "site", by="zone")
    assert "for 2 or 3 means" in words(found.contrasts())
    ax = found.plot(Figure().subplots())
    drawn = np.array([s for lines in ax.collections for s in lines.get_segments() if len(s)])
    assert_allclose(drawn[:, :, 1], found.table[["lower", "upper"]])
    assert list(drawn[:, 0, 0].round()) == [0, 1, 2, 3, 4]
    with pytest.raises(od.InputError, match="never occur together"):
        od.means(fit, "site", at={"site": "a", "zone": "imp"})


def blocks():
    y = [4, 7, 3, 6, 12, 5, 2, 6, 4, 0, 0, 0]
    return pd.DataFrame({"y": y, "g": list("abc") * 4, "block": np.repeat(list("pqrs"), 3)})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "nb2"},
        {"family": "poisson-lognormal"},
        {"zero": "~ 1"},
        {"hurdle": "~ block"},
    ],
)
def test_a_block_of_zeros_changes_no_ratio(options):
    d = blocks()
    found = quietly(od.means, quietly(od.fit, "y ~ g + block", d, **options), "g")
    rest = {"hurdle": "~ 1"} if "hurdle" in options else options
    expected = od.means(quietly(od.fit, "y ~ g + block", d[:9], **rest), "g")
    assert_allclose(*(m.contrasts(scale="ratio").table for m in (found, expected)), 1e-4, 1e-6)


def test_a_block_of_zeros_changes_no_ratio_of_the_count_part():
    fit = quietly(od.fit, "y ~ g + block", blocks(), hurdle="~ block")
    with pytest.warns(od.OverdispWarning, match="no interval"):
        found = od.means(fit, "g", kind="count")
    expected = od.means(od.fit("y ~ g + block", blocks()[:9], truncated=True), "g", kind="count")
    assert_allclose(found.contrasts().table, expected.contrasts().table, 1e-4, 1e-6)


def test_a_contrast_that_depends_on_the_block_of_zeros_is_not_given():
    found = quietly(od.means, quietly(od.fit, "y ~ g + block", blocks()), "g")
    compared = found.contrasts(scale="difference")
    assert compared.table.isna().all(axis=None)
    assert "no interval" in words(compared)


# ---- Intervals


@pytest.mark.parametrize("options", [{}, {"trials": "m"}, {"link": "sqrt"}])
def test_a_truncated_interval_stays_above_one_count(options):
    fit = od.fit("y ~ g", groups(a=[1] * 11 + [2], b=VARIED), truncated=True, **options)
    least = 1 / 6 if "trials" in options else 1
    assert od.means(fit, "g").table["lower"].min() >= least
    assert fit.predict(interval="confidence")["lower"].min() >= least


def test_a_truncated_interval_is_near_that_of_glmmtmb():
    fit = od.fit("y ~ g", groups(a=[1] * 11 + [2], b=VARIED), truncated=True)
    assert list(od.means(fit, "g").table.loc["a", ["lower", "upper"]]) == near([1.012, 1.665], 0.05)


@pytest.mark.parametrize(
    ("y", "formula", "options"),
    [
        (1, "y ~ g", {"truncated": True}),
        (1, "y ~ g", {"truncated": True, "family": "nb2"}),
        (1, "y ~ g", {"truncated": True, "trials": "m"}),
        (6, "y ~ g", {"truncated": True, "trials": "m"}),
        (1, "y ~ g", {"hurdle": "~ g"}),
        (0, "y ~ 1", {"hurdle": "~ g"}),
        (0, "y ~ g", {"hurdle": "~ g"}),
        (0, "y ~ 1", {"zero": "~ g"}),
        (0, "y ~ g", {}),
        (0, "y ~ g", {"link": "identity"}),
        (6, "y ~ g", {"trials": "m"}),
    ],
)
def test_a_mean_at_its_limit_has_no_interval_and_says_why(y, formula, options):
    d = groups(a=[y] * 12, b=[y] * 12, c=VARIED)
    fit = quietly(od.fit, formula, d, **options)
    for call in (
        lambda: od.means(fit, "g").table,
        lambda: fit.predict(d[::12], interval="confidence"),
    ):
        with pytest.warns(od.OverdispWarning, match="no interval.* at a limit"):
            table = call()
        assert table["upper"].isna().tolist() == [True, True, False]
        assert table["mean"].iloc[0] == pytest.approx(
            y / (6 if "trials" in options else 1), abs=1e-6
        )
    for call in (
        lambda: od.margins(fit).table,
        lambda: fit.predict(d, kind="probability", count=y, interval="confidence"),
    ):
        with pytest.warns(od.OverdispWarning, match="no interval"):
            assert np.isnan(call()["se"].iloc[0])


def test_a_difference_of_proportions_stays_within_one():
    fit = od.fit("y ~ g", groups(a=[0, 1], b=[6, 5]), trials="m")
    assert od.margins(fit).table["upper"].item() == 1
    assert od.means(fit, "g").contrasts(scale="difference").table["lower"].item() == -1


def test_a_sandwich_that_cannot_say_is_named():
    d = mixed().assign(id=lambda d: np.arange(len(d)) % 6, one=lambda d: 1 * (d["id"] == 0))
    fit = quietly(od.fit, "y ~ one", d, cluster="id")
    for call in (
        lambda: od.means(fit, "one"),
        lambda: od.margins(fit),
        lambda: fit.predict(interval="confidence"),
    ):
        with pytest.warns(od.OverdispWarning, match="no interval.* sandwich"):
            call()
    for table in (od.ratios(fit), quietly(od.means, fit, "one").contrasts()):
        assert "for a sandwich" in words(table)


@pytest.mark.slow
def test_means_far_from_the_data_are_doubted():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(30), 6)
    d = pd.DataFrame({"a": group, "x": rng.normal(size=180), "y": rng.poisson(12 * (group > 17))})
    fit = od.fit("y ~ x + (1 | a)", d)
    for call in (lambda: od.means(fit, "x"), lambda: od.margins(fit), fit.predict):
        with pytest.warns(od.OverdispWarning, match=f"the data average {d['y'].mean():.4g}"):
            call()
    assert fit.predict(conditional=True).mean() == near(d["y"].mean(), 0.02)


# ---- Contrasts, and what a table calls itself


def test_the_ratio_of_overall_means_is_that_of_the_data():
    """A saturated Poisson hurdle fits each group's average. The error is by the delta method."""
    d = mixed()
    found = od.means(od.fit("y0 ~ g", d, hurdle="~ g"), "g")
    table, each = found.contrasts(scale="ratio", control="b").table, d.groupby("g")["y0"].mean()
    assert list(table.index) == ["a / b", "c / b"]
    assert_allclose(table["ratio"], each[["a", "c"]] / each["b"], 1e-6)
    share = found.table["se"] / found.table["mean"]
    assert_allclose(table["se"] / table["ratio"], np.hypot(share[["a", "c"]], share["b"]), 1e-6)


def test_a_control_may_be_a_combination():
    found = od.means(od.fit("y ~ g * b", mixed()), ["g", "b"]).contrasts(control=("a", False))
    assert [name.split(" / ")[1] for name in found.table.index] == ["a False"] * 5
    assert "5 comparisons" in words(found)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda fit: od.ratios(fit), "Rate ratios of the count part"),
        (lambda fit: od.ratios(fit, part="zero"), "probability of an extra zero"),
        (lambda fit: od.margins(fit), "effects on the overall mean"),
        (lambda fit: od.margins(fit), "is a derivative"),
        (lambda fit: od.derived(fit, lambda b: b["x"]), "of the count part"),
        (lambda fit: od.means(fit, "g").contrasts(), "Differences of means (overall)"),
        (lambda fit: od.means(fit, "g", kind="count").contrasts(), "of the count part"),
        (lambda fit: od.means(fit, "g", kind="zero").contrasts(), "of zero probabilities"),
    ],
)
def test_a_table_names_its_part_in_every_form(call, said):
    table = call(od.fit("y0 ~ g + x", mixed(), zero="~ g"))
    for text in (table, table.to_latex(), table.to_markdown(), table._repr_html_()):
        assert said in words(text)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda fit: od.means(fit, "g", rate=True), "has an exposure"),
        (lambda fit: od.means(fit, "g").contrasts(control="d"), "The levels are"),
        (lambda fit: od.means(fit, "g").contrasts(scale="ratios"), "Did you mean"),
        (lambda fit: od.means(fit, "g").contrasts(scale="odds ratio"), "Only proportions"),
    ],
)
def test_a_senseless_option_says_why(call, said):
    with pytest.raises(od.InputError, match=said):
        call(od.fit("y ~ g", mixed()))


@pytest.mark.slow
@pytest.mark.parametrize("k", [3, 20, 100])
@pytest.mark.parametrize("df", [1, 2.5, 30, np.inf])
def test_tukeys_distribution_is_that_of_scipy(k, df):
    t = np.resize([0.5, 2, 3.5, 5], k * (k - 1) // 2)
    p, multiple = adjusted("tukey", t, np.full(len(t), df), k, 0.05)
    tail = stats.studentized_range.sf(np.sqrt(2) * np.append(t[:3], multiple[0]), k, df)
    assert_allclose([*p[:3], 0.05], tail, 1e-6)
