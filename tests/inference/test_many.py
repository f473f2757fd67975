"""Many responses at once, against separate fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import mixed, sample

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
COUNTS = sample(False)
LOGNORMAL = {"family": "poisson-lognormal"}


def test_fit_many_drops_each_responses_own_gaps_and_names_a_bad_one():
    responses = pd.DataFrame({"a": COUNTS["y"], "b": COUNTS["y"].where(COUNTS.index > 9)})
    many = od.fit_many("~ x", COUNTS, responses, "quasipoisson")
    assert_allclose(many.pvalues.loc["b"], od.fit("y ~ x", COUNTS[10:], "quasipoisson").pvalues)
    with pytest.raises(od.InputError, match="'b' is negative"):
        od.fit_many("~ x", COUNTS, responses.assign(b=-1))


def test_fit_many_counts_only_the_clusters_that_have_data():
    d = mixed().assign(y2=lambda d: d["y"].where(d["id"] >= 30))
    many = od.fit_many("~ .", d[["x", "id", "y", "y2"]], ["y", "y2"], cluster="id")
    assert list(many.params) == ["Intercept", "x"]
    assert_allclose(many.bse.loc["y2"], od.fit("y2 ~ x", d, cluster="id").bse)


@pytest.mark.parametrize("options", [{"cluster": "id"}, {**LOGNORMAL, "group": "id"}])
def test_one_empty_response_does_not_spoil_the_others(options):
    d = mixed().assign(none=0, gaps=np.nan)
    many = od.fit_many("~ x", d, ["y", "none", "gaps"], **options)
    assert_allclose(many.bse.loc["y"], od.fit("y ~ x", d, **options).bse, rtol=1e-6)
    assert many.params[1:].isna().all(axis=None)


def test_with_frequencies_and_gaps_each_response_keeps_its_own_t_interval():
    table = COUNTS.assign(gaps=2 * COUNTS["y"].where(COUNTS.index > 39), large=3 * COUNTS["y"])
    names, options = ["large", "y", "gaps"], {"family": "quasipoisson", "weights": "w"}
    ends = od.fit_many("~ x", table, names, **options).conf_int()
    for name in names:
        alone = od.fit(f"{name} ~ x", table.dropna(subset=name), **options)
        assert_allclose(ends.loc[name].unstack(0), alone.conf_int())
