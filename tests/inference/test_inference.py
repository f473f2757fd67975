"""The functions of a fit, against hand calculation, simulation and each other."""

import io

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from samples import F, sample
from scipy import stats

import overdisp_core as od

COUNTS, LITTERS = sample(False), sample(True)


@pytest.mark.parametrize(
    ("trials", "link", "alternative"),
    [(None, "log", a) for a in ("quadratic", "constant")]
    + [("m", "logit", a) for a in ("betabinomial", "logistic-normal", "constant")]
    + [("m", "cloglog", "logistic-normal")],
)
@pytest.mark.slow
def test_adjusted_score_statistics_are_standard_normal_under_the_null(trials, link, alternative):
    table = LITTERS if trials else COUNTS
    samples = od.fit("y ~ x", table, trials=trials, link=link).simulate(200, seed=1)
    fits = (
        od.fit("y ~ x", table.assign(y=y), trials=trials, link=link) for _, y in samples.items()
    )
    z = [od.score_test(fit, alternative, adjusted=True).statistic for fit in fits]
    assert abs(np.mean(z)) < 3 / np.sqrt(200)
    assert abs(np.std(z) - 1) < 0.17


def test_deans_statistics_by_hand():
    counts, litters = od.fit("y ~ x", COUNTS), od.fit("y ~ x", LITTERS, trials="m")
    y, mu = COUNTS["y"], counts.fittedvalues
    assert od.score_test(counts).statistic == pytest.approx(
        ((y - mu) ** 2 - y).sum() / np.sqrt(2 * mu @ mu)
    )
    y, m, pi = LITTERS["y"], LITTERS["m"], litters.fittedvalues
    score = ((y - m * pi) ** 2 + pi * (y - m * pi) - y * (1 - pi)) / (pi * (1 - pi))
    assert od.score_test(litters).statistic == pytest.approx(score.sum() / np.sqrt(2 * m @ (m - 1)))


def test_score_and_likelihood_ratio_tests_of_the_power_agree_in_large_samples():
    table = sample(False, n=3000)
    held = od.fit("y ~ x + g", table, F.NegativeBinomial(power=1.8))
    ratio = od.lr_test(held, od.fit("y ~ x + g", table, "nbp"))
    assert ratio.df == 1
    assert od.score_test(held, "power").statistic == pytest.approx(ratio.statistic, rel=0.15)


def test_the_boundary_test_halves_the_p_value():
    test = od.lr_test(od.fit("y ~ x + g", LITTERS, "betabinomial", trials="m"))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (("y ~ g", COUNTS, "nb2"), "not nested"),
        (("y ~ x", COUNTS, "nb1"), "not a special case"),
        (("y ~ 1", COUNTS[1:], "nb2"), "same responses"),
        (("y ~ 1", COUNTS, "nb2", "pl"), "likelihood"),
    ],
)
def test_likelihood_ratios_need_nested_likelihoods(other, message):
    with pytest.raises(od.InputError, match=message):
        od.lr_test(od.fit("y ~ x", COUNTS, "nb2"), od.fit(*other))


def test_wald_tests():
    fit = od.fit("y ~ x + g", COUNTS, "quasipoisson")
    assert od.wald_test(fit, "x").pvalue == pytest.approx(fit.pvalues["x"])
    b, V = fit.params.to_numpy()[2:], fit.cov_params().to_numpy()[2:, 2:]
    assert od.wald_test(fit, "g").statistic == pytest.approx(b @ np.linalg.solve(V, b) / 2)
    contrast = (b[0] - b[1] - 0.1) ** 2 / (V[0, 0] + V[1, 1] - 2 * V[0, 1])
    assert od.wald_test(fit, "`g[T.b]` - `g[T.c]` = 0.1").statistic == pytest.approx(contrast)


def test_anova_of_nested_fits_is_the_likelihood_ratio():
    small, large = (od.fit(f, COUNTS, "nb2") for f in ("y ~ x", "y ~ x + g"))
    expected = 2 * (large.llf - small.llf)
    assert od.anova(small, large, dispersion="refit").table["statistic"].item() == pytest.approx(
        expected
    )
    assert od.anova(large, dispersion="refit").table.loc["g", "statistic"] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("name", "refit"),
    [
        ("dispersion", lambda v: od.fit("y ~ x", COUNTS, "nb2", dispersion=v)),
        ("x", lambda v: od.fit("y ~ 1", COUNTS, "nb2", offset=v * COUNTS["x"])),
    ],
)
def test_profile_intervals_end_where_the_test_rejects(name, refit):
    fit = od.fit("y ~ x", COUNTS, "nb2")
    for end in od.profile(fit, name).conf_int(0.1):
        assert 2 * (fit.llf - refit(end).llf) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-5)


def test_the_profile_of_the_power_peaks_at_its_estimate():
    table = sample(False, n=400)
    estimate = od.fit("y ~ x + g", table, "nbp").dispersion_table().loc["p", "estimate"]
    assert od.profile(od.fit("y ~ x + g", table, "nb2"), "power").estimate == pytest.approx(
        estimate, abs=1e-3
    )


def test_the_profile_of_the_size_exponent_passes_through_the_named_models():
    general, rho, constant = (
        od.fit("y ~ x", LITTERS, f, "pl", trials="m")
        for f in (F.ProportionVariance(), "betabinomial", "quasibinomial")
    )
    at_zero, at_one = od.profile(general, "size_power", [0, 1]).table["statistic"]
    assert at_zero - at_one == pytest.approx(2 * (rho.quasi_llf - constant.quasi_llf), abs=1e-6)


def test_the_jackknife_of_a_log_mean_by_hand():
    y = COUNTS["y"].repeat(COUNTS["w"]).to_numpy()
    without = np.log((y.sum() - y) / (len(y) - 1))
    found = od.jackknife(od.fit("y ~ 1", COUNTS, weights="w"))
    assert found.bse.item() == pytest.approx(np.sqrt((len(y) - 1) * without.var()))
    assert found.bias.item() == pytest.approx((len(y) - 1) * (without.mean() - np.log(y.mean())))


@pytest.mark.parametrize(
    "options", [{"cov": "HC0"}, {"cov": "HC0", "weights": "w"}, {"cluster": "c"}]
)
def test_the_bootstrap_agrees_with_the_sandwich(options):
    table = sample(False, n=400)
    if "cluster" in options:
        table = pd.concat([table.assign(c=table.index)] * 3)
    fit = od.fit("y ~ x", table, **options)
    assert_allclose(od.bootstrap(fit, 2000, seed=1).bse, fit.bse, rtol=0.07)


def test_groups_are_resampled_whole():
    visits = od.load("seizures").melt(["patient", "baseline"], ["y1", "y2", "y3", "y4"])
    arguments = {"family": "poisson-lognormal", "group": "patient"}
    left_out = od.jackknife(od.fit("value ~ log(baseline)", visits, **arguments)).replicates
    without = od.fit(
        "value ~ log(baseline)", visits[visits["patient"] > visits["patient"].min()], **arguments
    )
    assert_allclose(left_out.iloc[0], [*without.params, without.dispersion], rtol=1e-6)


@pytest.mark.slow
def test_a_seed_gives_one_result_on_any_workers():
    from dask.distributed import Client, LocalCluster

    fit = od.fit("y ~ x", COUNTS, "nb2")

    def results(n_jobs):
        study = od.theory.study(
            "~ x", COUNTS, [1, 0.5], 0.3, {"nb2": {"family": "nb2"}}, n=4500, seed=2, n_jobs=n_jobs
        )
        return od.bootstrap(fit, 4500, seed=1, n_jobs=n_jobs).replicates, study

    alone = results(None)
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**local) as cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        on_dask = results(-1)
    for other in (results(2), on_dask):
        for a, b in zip(alone, other, strict=True):
            pd.testing.assert_frame_equal(a, b, rtol=1e-9)


@pytest.mark.parametrize("phi", [0.4, 3.0])
@pytest.mark.parametrize("trials", [None, 20])
def test_quasi_families_are_simulated_with_their_own_variance(phi, trials):
    family = "quasibinomial" if trials else "quasipoisson"
    fit = od.fit("y ~ 1", {"y": [5, 8]}, family, trials=trials, dispersion=phi)
    draws = fit.simulate(40_000, seed=1).to_numpy()
    assert (draws.mean(), draws.var()) == pytest.approx((6.5, fit.variance.iloc[0]), rel=0.03)


def test_envelopes_reject_a_true_model_rarely_and_a_false_one_always():
    truth = od.fit("y ~ x", COUNTS, "nb2")
    p = {"nb2": [], "poisson": []}
    for k, y in truth.simulate(30, seed=1).items():
        for family, values in p.items():
            values.append(
                od.envelope(od.fit("y ~ x", COUNTS.assign(y=y), family), 39, seed=k).pvalue
            )
    assert stats.kstest(p["nb2"], "uniform").pvalue > 0.001
    assert np.mean(np.array(p["poisson"]) <= 0.05) > 0.9


def test_quantile_residuals_and_prediction_intervals_are_calibrated():
    table = sample(False, n=3000)
    fit = od.fit("y ~ x + g", table, "poisson-lognormal")
    assert stats.kstest(fit.residuals("quantile", seed=1), "norm").pvalue > 0.01
    new = sample(False, seed=1, n=400)
    interval = fit.predict(new, interval="prediction", alpha=0.2)
    assert new["y"].between(interval["lower"], interval["upper"]).mean() > 0.8
    assert new["y"].between(interval["lower"] + 1, interval["upper"] - 1).mean() < 0.8


def test_effects_by_hand():
    fit = od.fit("y ~ x + g", COUNTS, "nb2")
    X = np.column_stack([np.ones(60), COUNTS["x"], COUNTS["g"] == "b", COUNTS["g"] == "c"])
    mu, b = fit.fittedvalues.to_numpy(), fit.params["x"]
    slope = b * mu @ X / 60 + mu.mean() * np.eye(4)[1]
    table = od.margins(fit).table
    assert_allclose(
        table.loc["x", ["effect", "se"]],
        [b * mu.mean(), np.sqrt(slope @ fit.cov_params() @ slope)],
        rtol=1e-4,
    )
    change = fit.predict(COUNTS.assign(g="b")) - fit.predict(COUNTS.assign(g="a"))
    assert table.loc["g[b]", "effect"] == pytest.approx(change.mean())
    assert_allclose(od.ratios(fit).table[["lower", "upper"]], np.exp(fit.conf_int()[1:]))


def test_quasi_aic_by_hand():
    small, large = (od.fit(f, COUNTS) for f in ("y ~ 1", "y ~ x"))
    expected = -2 * small.llf / (large.pearson_chi2 / 58) + 2 * 2
    assert_allclose(
        od.qaic(small, large).table.loc["y ~ 1", ["QAIC", "QAICc"]], [expected, expected + 12 / 57]
    )


def test_rootogram_and_convexity_by_hand():
    fit = od.fit("y ~ x", COUNTS)
    y, mu = COUNTS["y"].to_numpy(), fit.fittedvalues.to_numpy()
    table = od.rootogram(fit, 5).table
    assert_allclose(table["expected"], stats.poisson.pmf(np.arange(6)[:, None], mu).sum(axis=1))
    assert table["observed"].tolist() == np.bincount(y)[:6].tolist()
    curve = od.convexity(fit, 9, seed=1).table
    at = curve["mean"].to_numpy()[:, None]
    assert_allclose(curve["C"], ((at / mu) ** y * np.exp(mu - at)).mean(axis=1))


def test_fit_many_drops_each_responses_own_gaps_and_names_a_bad_one():
    responses = pd.DataFrame({"a": COUNTS["y"], "b": COUNTS["y"].where(COUNTS.index > 9)})
    many = od.fit_many("~ x", COUNTS, responses, "quasipoisson")
    assert_allclose(many.pvalues.loc["b"], od.fit("y ~ x", COUNTS[10:], "quasipoisson").pvalues)
    with pytest.raises(od.InputError, match="'b' is negative"):
        od.fit_many("~ x", COUNTS, responses.assign(b=-1))


def test_large_sample_theory_agrees_with_simulation():
    x = np.resize([-1.0, 0, 1], 900)
    analyses = {method: {"family": "nb2", "method": method} for method in ("ml", "moments", "pl")}
    y = od.theory.draw_counts(10 * np.exp(x), 0.3, n=600, seed=1)
    spread = {k: od.fit_many("~ x", {"x": x}, y, **a).dispersion.var() for k, a in analyses.items()}
    theory = od.theory.relative_efficiency(10 * np.exp([-1, 0, 1]), 0.3).iloc[0]
    assert_allclose([spread["ml"] / spread[k] for k in theory.index], theory, atol=0.1)
    for mixing in ("gamma", "lognormal", "inverse-gaussian", "zero-inflated"):
        y = od.theory.draw_counts(np.full(100_000, 5.0), 0.5, mixing, seed=1)[0]
        assert (y.mean(), y.var()) == pytest.approx((5, 17.5), rel=0.04)
        fit = od.fit("y ~ 1", {"y": y}, "nb2")
        assert od.theory.limiting_alpha(5, 0.5, mixing) == pytest.approx(fit.dispersion, rel=0.03)


def test_every_picture_is_drawn_with_labels_that_stay_text():
    name = r"_$\badcommand{$"
    table = COUNTS.assign(g=COUNTS["g"].replace({"b": r"b$\frac$"}))
    fit = od.fit("y ~ x + g", table, "nb2")
    for result in (
        od.envelope(fit, 9),
        od.rootogram(fit),
        od.mean_variance({name: fit}),
        od.profile(fit, fit.params.index[2]),
        od.bootstrap(fit, 20),
        od.convexity(fit, 9),
        od.residuals_by_size(od.fit("y ~ x", LITTERS, "betabinomial", trials="m")),
        od.mixing_distribution(od.fit("y ~ x", table, F.PoissonNPML(points=2))),
    ):
        ax = Figure().subplots()
        assert result.plot(ax) is ax
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        ax.figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("y", "trials", "small"),
    [
        ([1, 3, 2], None, True),
        ([9, 14, 11], None, False),
        ([9, 14, 11], 14, True),
        ([9, 14, 11], 30, False),
    ],
)
def test_the_deviance_test_says_when_expected_counts_are_small(y, trials, small):
    fit = od.fit("y ~ 1", {"y": y}, "binomial" if trials else "poisson", trials=trials)
    assert ("expected counts are below 5" in str(od.goodness_of_fit(fit))) == small
