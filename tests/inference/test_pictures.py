"""The numbers behind the diagnostic plots, and their drawing."""

import io

import numpy as np
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from samples import F, sample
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
