"""The bootstrap and the jackknife, against hand calculation and the sandwich."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import near, repeated, sample
from scipy import stats

import overdisp_core as od

COUNTS = sample(False)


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


@pytest.mark.parametrize("options", [{"offset": "lt"}, {"exposure": "t"}])
def test_every_resample_keeps_the_offset(options):
    """Counts in exact proportion to their exposures give the same rate in every resample."""
    table = pd.DataFrame({"t": [1, 2, 5, 9, 20]}).eval("y = 300 * t").eval("lt = log(t)")
    fit = od.fit("y ~ 1", table, **options)
    assert_allclose(od.jackknife(fit).replicates, np.log(300))
    assert_allclose(od.bootstrap(fit, 20, seed=1).replicates, np.log(300))
    simulated = od.bootstrap(fit, 20, seed=1, kind="parametric").replicates
    assert_allclose(simulated, np.log(300), atol=5 / np.sqrt(table["y"].sum()))


def test_a_cluster_is_left_out_with_its_frequencies():
    found = od.jackknife(od.fit("y ~ 1", COUNTS, weights="w", cluster="g"))
    rows = repeated(COUNTS)
    expected = [np.log(rows["y"][rows["g"] != g].mean()) for g in "abc"]
    assert_allclose(found.replicates["Intercept"], expected)


def test_the_parametric_bootstrap_draws_a_count_for_each_frequency():
    fit = od.fit("y ~ 1", {"y": [8, 12], "w": [20, 30]}, weights="w")
    found = od.bootstrap(fit, 2000, seed=1, kind="parametric")
    assert found.bse.item() == near(1 / np.sqrt(8 * 20 + 12 * 30), 0.07)


def test_the_bootstraps_bias_and_interval_are_from_its_replicates():
    found = od.bootstrap(od.fit("y ~ 1", COUNTS), 201, seed=1)
    values = np.sort(found.replicates["Intercept"])
    assert found.bias.item() == near(values.mean() - np.log(COUNTS["y"].mean()))
    assert_allclose(found.conf_int(0.1), [values[[10, -11]]])


def test_the_jackknifes_interval_takes_the_fits_degrees_of_freedom():
    fit = od.fit("y ~ 1", COUNTS[:8], "quasipoisson")
    found = od.jackknife(fit)
    assert_allclose(found.conf_int(), [stats.t.interval(0.95, 7, *fit.params, *found.bse)])
