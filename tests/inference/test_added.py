"""The added-variable plot for a variance function."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from samples import near, repeated, sample
from scipy import stats

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")


def counts(seed, power, n):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.uniform(0, 3, n)})
    k = np.exp(d["x"] * (2 - power)) * 2
    return d.assign(y=rng.negative_binomial(k, k / (k + np.exp(d["x"]))))


def test_the_added_variables_slope_tells_which_variance_is_right():
    nb1, nb2 = (od.fit("y ~ x", counts(1, 2, 20_000), family) for family in ("nb1", "nb2"))
    wrong, right = od.added_variable(nb1, nb2), od.added_variable(nb2, nb1)
    assert (wrong.slope, wrong.pvalue < 1e-6) == (near(1, 0.15), True)
    assert abs(right.slope) < 3 * right.se
    assert len(wrong.plot(Figure().subplots()).lines[0].get_xdata()) == 20_000
    with pytest.raises(od.InputError, match="already contains"):
        od.added_variable(nb2, nb2)


def test_the_added_variables_test_holds_its_level():
    found = [od.added_variable(od.fit("y ~ x", counts(k, 2, 400), "nb2"), "x") for k in range(200)]
    assert np.std([each.slope / each.se for each in found]) == near(1, 0.15)


def test_the_added_variable_for_a_poisson_mean_by_hand():
    """r² has variance 2 + 1/μ, and estimating μ removes the 1/μ that all the rows share."""
    table = sample(False).eval("z = x + 1")
    found = od.added_variable(od.fit("y ~ 1", table, weights="w"), table["z"])
    y, z = (repeated(table)[name] for name in "yz")
    n, mu = len(y), y.mean()
    squares = (y - mu) ** 2 / mu / (1 - 1 / n) - 1
    slope = z @ squares / (z @ z)
    se = np.sqrt((2 + 1 / mu) * (z @ z) - z.sum() ** 2 / (n * mu)) / (z @ z)
    assert (found.slope, found.se) == near((slope, se), 1e-6)
    assert np.log(found.pvalue) == near(np.log(2) + stats.norm.logsf(slope / se), 1e-6)
