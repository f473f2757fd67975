"""What the report finds in well-known data, and in data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from samples import public

import overdisp_core as od
from overdisp_core.tools.report import conclusions, effects, sections
from overdisp_core.tools.report.analysis import Analysis
from overdisp_core.tools.report.covariates import covariates
from overdisp_core.tools.report.neighbours import likeness

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")

BELTS = "DriversKilled ~ law + log(PetrolPrice) + C(month)"
# The data, the formula, the options, the group, the chosen model and R's log-likelihood for it.
KNOWN = {
    "boating": ("rd", "trips ~ .", {}, None, "zero-inflated NB2 with one covariate", None),
    # glmmTMB 1.1.5, with truncated_nbinom2
    "stays": ("medpar", "los ~ hmo + white + factor(type)", {}, None, "truncated NB2", -4751.3958),
    # glmmTMB 1.1.5, with betabinomial and (1 | herd), whose variance is zero
    "cattle": (
        "cbpp",
        "incidence ~ C(period)",
        {"trials": "size"},
        "herd",
        "beta-binomial",
        -88.0416,
    ),
    # MASS::glm.nb
    "absences": ("quine", "Days ~ Eth + Sex + Age + Lrn", {}, None, "NB2", -546.5755),
    # stats::glm
    "budworms": ("bud", "dead ~ sex + ldose", {"trials": "n"}, None, "binomial", -18.4337),
    # McCullagh and Nelder's choice
    "ships": (
        "ships",
        "incidents ~ type + C(year) + C(period)",
        {"exposure": "service"},
        None,
        "quasi-Poisson",
        None,
    ),
    "ticks": (
        "ticks",
        "TICKS ~ C(YEAR) + HEIGHT + (1 | BROOD)",
        {},
        None,
        "random-intercept NB2",
        None,
    ),
}


@pytest.mark.parametrize("case", KNOWN)
def test_the_choice_on_well_known_data_and_the_code_that_repeats_it(case, tmp_path, capsys):
    name, formula, options, group, best, llf = KNOWN[case]
    table = public(name).query("service > 0") if name == "ships" else public(name)
    table.to_csv(file := tmp_path / "data.csv", index=False, sep=";")
    analysis = Analysis(od.read_table(file), formula, options, group)
    assert analysis.best == best
    assert llf is None or analysis.fits[best].llf == pytest.approx(llf, abs=1e-3)
    if case == "boating":  # pscl's fit of the textbook model has 12 parameters
        assert analysis.fits[best].aic < 2 * 721.9514 + 2 * 12
    assert likeness(analysis) is None  # though the trips and the absences are sorted
    found, names = conclusions.claims(analysis), {}
    assert not any(claim.silent for claim in found)
    exec(effects.code(analysis, found, str(file), {"sep": ";"}), names)
    pd.testing.assert_frame_equal(names["fit"].tidy(), analysis.kept[best].tidy())
    assert capsys.readouterr().out.count("Estimated means") == len(covariates(analysis))


@pytest.fixture
def noise():
    """Poisson counts on which nothing has any effect."""
    rng = np.random.default_rng(1)
    columns = {"x": rng.normal(size=300), "f": np.resize(list("abc"), 300)}
    return pd.DataFrame({**columns, "y": rng.poisson(4, 300)})


@pytest.mark.parametrize("formula", ["y ~ x + f", "y ~ 0 + f + x"])
def test_nothing_is_found_in_noise(noise, formula):
    analysis = Analysis(noise, formula, {})
    assert (analysis.best, analysis.corrected, likeness(analysis)) == ("Poisson", [], None)
    assert [claim.verdict for claim in conclusions.claims(analysis)] == [conclusions.UNCLEAR] * 2


def test_the_words_give_the_means_of_the_groups(in_words):
    table = pd.DataFrame({"y": [1, 3, 2, 2, 5, 7, 6, 6] * 5, "diet": list("aaaabbbb") * 5})
    analysis = Analysis(table, "y ~ diet", {})
    said = in_words(analysis).select_one(".panels > div p").get_text()
    assert said.startswith("The mean of y is 2.00 where diet is a, and 6.00 where it is b.")
    assert "The ratio is 3.00 (" in said
    (claim,) = conclusions.claims(analysis)
    reach = 1.959964 * np.sqrt(1 / 40 + 1 / 120)  # of the log ratio of two Poisson totals
    assert list(claim.naive[["lower", "upper"]]) == pytest.approx(
        np.log(3) + np.array([-reach, reach])
    )


@pytest.mark.parametrize("order", ["abc", "cab", "bca"])
def test_the_extremes_of_a_factor_are_compared_by_tukeys_method(order, in_words):
    y = np.repeat([4, 9, 16], 20) + np.repeat([2, 3, 4], 20) * np.resize([-1, 1], 60)
    analysis = Analysis(pd.DataFrame({"y": y, "f": np.repeat(list(order), 20)}), "y ~ f", {})
    assert analysis.best == "Poisson"
    said = in_words(analysis).select_one(".panels > div p").get_text()
    factor = np.exp(3.3145 * np.sqrt((1 / 80 + 1 / 320) / 2))  # R's qtukey(0.95, 3, Inf)
    assert f"The ratio is 4.00 ({4 / factor:.2f} to {4 * factor:.2f}, allowing" in said


def test_one_row_that_makes_most_of_pearsons_statistic_is_named(noise, in_words):
    assert sections.outlier(od.fit("y ~ x", noise)) is None
    noise.loc[17, "y"] = 80
    assert sections.outlier(od.fit("y ~ x", noise)).row == 17
    assert "Row 17 of the data" in in_words(Analysis(noise, "y ~ x", {})).get_text()


def test_a_score_is_drawn_only_at_its_whole_values(noise):
    analysis = Analysis(noise.assign(score=np.resize([0, 1, 2, 4], 300)), "y ~ score + x", {})
    drawn = [each.means(analysis.base, curve=True).table for each in covariates(analysis)]
    assert (list(drawn[0].index), len(drawn[1])) == ([0, 1, 2, 3, 4], 50)


def test_a_conclusion_is_about_the_whole_mean_and_not_the_count_part():
    """The counts double, but so many more rows are zero that the mean falls."""
    rng, x = np.random.default_rng(1), np.repeat([0, 1], 200)
    y = rng.poisson(4 + 4 * x) * (rng.random(400) < 0.9 - 0.7 * x)
    analysis = Analysis(pd.DataFrame({"x": x, "y": y}), "y ~ x", {})
    assert analysis.kept[analysis.best].params["x"] > 0
    assert [claim.verdict for claim in conclusions.claims(analysis)] == [conclusions.NEGATIVE]


def test_a_level_with_only_zeros_does_not_hide_another_effect(noise):
    table = noise.assign(y=(noise["y"] + 3 * (noise["x"] > 0)) * (noise["f"] != "a"))
    assert conclusions.claims(Analysis(table, "y ~ x + f", {}))[0].verdict == conclusions.POSITIVE


def test_the_seat_belt_warning_agrees_with_newey_and_west():
    """In R, acf() of the residuals, and sandwich 3.0.2's NeweyWest(lag=12, prewhite=FALSE)."""
    table = public("sb").drop(columns="t")
    found = likeness(Analysis(table, BELTS, {"exposure": "kms"}))
    assert (found.time, found.group) == (None, None)
    assert found.correlation == pytest.approx(0.6773, abs=0.01)
    assert found.inflation == pytest.approx(0.30809 / 0.12610, rel=0.1)  # for the price of petrol
    years = table.assign(year=np.repeat(range(1969, 1985), 12))
    assert likeness(Analysis(years, BELTS, {"exposure": "kms"})).group is None


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y"])
def test_a_date_restores_the_order_of_shuffled_rows(form):
    dates = pd.date_range("1969-01-01", periods=192, freq="MS") + pd.Timedelta(days=14)
    table = public("sb").drop(columns="t").assign(when=dates.strftime(form) if form else dates)
    found = likeness(Analysis(table.sample(frac=1, random_state=1), BELTS, {"exposure": "kms"}))
    assert (found.time, found.correlation) == ("when", pytest.approx(0.6773, abs=0.01))


@pytest.mark.parametrize("order", [["y"], ["f", "y"], ["f"], ["x"]])
@pytest.mark.parametrize("binary", [False, True])
def test_sorting_is_not_serial_correlation(noise, order, binary):
    table = noise.assign(y=(noise["y"] > 4) * 1) if binary else noise
    options = {"trials": 1} if binary else {}
    assert likeness(Analysis(table.sort_values(order), "y ~ x + f", options)) is None


def test_rows_in_groups_are_not_a_time_series():
    arguments = public("epil"), "y ~ lbase * trt + lage + V4", {}
    assert likeness(Analysis(*arguments)).group == "subject"
    assert likeness(Analysis(*arguments, cluster="subject")) is None


def test_subgroups_are_named_only_if_the_formula_lacks_them():
    ticks, formula = public("ticks"), "TICKS ~ C(YEAR) + HEIGHT"
    assert likeness(Analysis(ticks, formula, {}, "LOCATION")).group == "BROOD"
    assert likeness(nested := Analysis(ticks, f"{formula} + (1 | LOCATION/BROOD)", {})) is None
    assert "BROOD" in sections.columns(nested)
