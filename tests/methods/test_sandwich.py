"""Sandwiches and clusters. Quoted values are R's unless derived in place."""

import json

import numpy as np
import pytest
from by_hand import matrix
from numpy.testing import assert_allclose
from samples import TESTS, assert_same_fit, mixed, repeated, sample

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
SANDWICHES = json.loads((TESTS / "peers/formulas.json").read_text())["sandwiches"]


@pytest.mark.parametrize("cov", ["HC0", "HC1"])
def test_every_sandwich_has_its_clustered_form(cov):
    options = {"data": mixed(), "cluster": "id", "cov": cov}
    counts = od.fit("y ~ x + half + g", exposure="t", **options)
    assert_allclose(counts.bse, SANDWICHES["poisson"][cov], rtol=1e-6)
    proportions = od.fit("s ~ x + half + g", trials="m", **options)
    assert_allclose(proportions.bse, SANDWICHES["binomial"][cov], rtol=1e-6)


def test_clustered_hc3_is_the_jackknife_of_one_newton_step():
    """vcovCL agrees only where the rows of a cluster have equal working weights."""
    d = mixed()
    between = od.fit("y ~ half", d, cluster="id", cov="HC3")
    assert_allclose(between.bse, SANDWICHES["between"]["HC3"], rtol=1e-6)
    fit = od.fit("y ~ x + half", d, exposure="t", cluster="id", cov="HC3")
    X, mu, moves = d.assign(one=1)[["one", "x", "half"]].to_numpy(), fit.fittedvalues.to_numpy(), []
    for rest in (d["id"] != g for g in d["id"].unique()):
        score = X[rest].T @ (d["y"] - mu)[rest]
        moves.append(np.linalg.solve((X[rest].T * mu[rest]) @ X[rest], score))
    assert_allclose(fit.bse, np.linalg.norm(moves, axis=0), rtol=1e-6)


@pytest.mark.parametrize(
    "result",
    [
        od.score_test,
        od.goodness_of_fit,
        od.qaic,
        lambda fit: od.envelope(fit, 9, 1),
        lambda fit: od.convexity(fit, 9, 1),
        lambda fit: od.bootstrap(fit, 9, 1, kind="parametric"),
        lambda fit: od.jackknife(fit, kind="rows"),
        lambda _: od.lr_test(od.fit("y ~ x", mixed(), "nb2", cluster="id")),
        lambda _: od.fit("y ~ x", mixed(), cluster="id", cov="expected"),
        lambda _: od.fit("y ~ x", mixed(), cluster="id", cov="nb2"),
        lambda _: od.fit("y ~ x", mixed(), "quasipoisson", cluster="id"),
    ],
)
def test_whatever_ignores_the_clusters_says_so(result):
    text = " ".join(str(result(od.fit("y ~ x", mixed(), cluster="id"))).split())
    assert "does not allow for the clusters" in text


def test_a_coefficient_for_each_cluster_has_no_sandwich():
    with pytest.warns(od.OverdispWarning, match="no sandwich"):
        assert od.fit("y ~ g", mixed(), cluster="g").bse.isna().all()


def test_hc1_with_fewer_groups_than_coefficients():
    with pytest.warns(od.OverdispWarning, match="no sandwich"):
        fit = od.fit("y ~ x + z + k + t", mixed(), "poisson-lognormal", group="g", cov="HC1")
    assert fit.bse.isna().all()


def test_a_prediction_interval_cannot_use_a_sandwich():
    with pytest.warns(od.OverdispWarning, match="poisson variance"):
        od.fit("y ~ x", mixed(), cluster="id").predict(interval="prediction")


@pytest.mark.parametrize("cov", ["HC0", "HC1", "HC3", "stata", "nb2"])
def test_each_sandwich_of_a_poisson_fit_by_hand(cov):
    """MacKinnon and White's (1985) meats, and the NB2 variance with α by least squares."""
    table = sample(False)
    fit = od.fit("y ~ x", table, cov=cov)
    X, mu = matrix(table), fit.fittedvalues.to_numpy()
    squares, bread = (table["y"].to_numpy() - mu) ** 2, np.linalg.inv(X.T * mu @ X)
    variance = {
        "HC0": squares,
        "HC1": squares * 60 / 58,
        "HC3": squares / (1 - mu * np.diag(X @ bread @ X.T)) ** 2,
        "stata": squares * 60 / 59,
        "nb2": mu + mu**2 * (squares - mu).sum() / (mu**2).sum(),
    }[cov]
    assert_allclose(fit.cov_params(), bread @ (X.T * variance @ X) @ bread, rtol=1e-6)


def test_heagertys_working_sandwich_by_hand():
    table = sample(True)
    fit = od.fit("y ~ x", table, trials="m", cov="betabinomial")
    X, y, m, pi = matrix(table), table["y"], table["m"].to_numpy(), fit.fittedvalues.to_numpy()
    V = m * pi * (1 - pi)
    rho, bread = np.mean(((y - m * pi) ** 2 / V - 1) / (m - 1)), np.linalg.inv(X.T * V @ X)
    meat = X.T * V * (1 + rho * (m - 1)) @ X
    assert_allclose(fit.cov_params(), bread @ meat @ bread, rtol=1e-6)


@pytest.mark.parametrize("options", [{"cov": "HC3"}, {"cov": "nb2"}, {"cluster": "id"}])
def test_a_sandwich_counts_each_row_by_its_frequency(options):
    weighted = od.fit("y ~ x", mixed(), weights="w", **options)
    assert_same_fit(weighted, od.fit("y ~ x", repeated(mixed()), **options))
