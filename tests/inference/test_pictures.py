"""The numbers behind the diagnostic plots, and their drawing."""

import io

import numpy as np
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from samples import F, near, repeated, sample
from scipy import stats

import overdisp_core as od

COUNTS = sample(False)
LITTERS = sample(True)


def test_rootogram_and_convexity_by_hand():
    fit = od.fit("y ~ x", COUNTS)
    y, mu = COUNTS["y"].to_numpy(), fit.fittedvalues.to_numpy()
    table = od.rootogram(fit, 5).table
    assert_allclose(table["expected"], stats.poisson.pmf(np.arange(6)[:, None], mu).sum(axis=1))
    assert table["observed"].tolist() == np.bincount(y)[:6].tolist()
    curve = od.convexity(fit, 9, seed=1).table
    at = curve["mean"].to_numpy()[:, None]
    assert_allclose(curve["C"], ((at / mu) ** y * np.exp(mu - at)).mean(axis=1))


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


def test_a_rootograms_wide_bars_count_each_row_by_its_frequency():
    fit = od.fit("y ~ 1", {"y": [98, 100, 101], "w": [1, 2, 4]}, weights="w")
    bar = od.rootogram(fit).table.loc[100]
    assert bar["observed"] == 6
    assert bar["expected"] == near(7 * stats.poisson.pmf([100, 101], fit.fittedvalues[0]).sum())


def test_convexity_counts_each_row_by_its_frequency():
    curve = od.convexity(od.fit("y ~ 1", COUNTS, weights="w"), 5, seed=1).table
    y = repeated(COUNTS)["y"].to_numpy()
    ratios = stats.poisson.pmf(y, curve[["mean"]]) / stats.poisson.pmf(y, y.mean())
    assert_allclose(curve["C"], ratios.mean(axis=1))


def test_the_observed_variance_of_a_group_is_its_sample_variance():
    table = od.mean_variance(od.fit("y ~ g", COUNTS, weights="w")).table
    groups = repeated(COUNTS).groupby("g")["y"].agg(["mean", "var", "size"]).sort_values("mean")
    assert_allclose(table[["mean", "observed", "n"]], groups)


def test_residuals_by_size_are_the_binomials_and_the_line_is_the_fits():
    fit = od.fit("y ~ 1", LITTERS, "betabinomial", trials="m")
    table, y, m = od.residuals_by_size(fit, bins=20).table, LITTERS["y"], LITTERS["m"]
    pi = y.sum() / m.sum()
    squares = (y - m * pi) ** 2 / (m * pi * (1 - pi))
    assert_allclose(table["observed"], squares.groupby(m).mean())
    assert_allclose(table["model"], 1 + fit.dispersion * (table["size"] - 1))


def test_the_least_and_greatest_of_39_curves_make_the_convexity_band(monkeypatch):
    curves = np.arange(1.0, 40)[:, None] * np.ones(41)
    monkeypatch.setattr("overdisp_core.inference.mixing.run_random", lambda *_: [curves])
    table = od.convexity(od.fit("y ~ 1", COUNTS), 39).table
    assert_allclose(table[["lower", "upper"]], [[1, 39]] * 41)
