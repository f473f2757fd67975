"""Half-normal plots with simulated envelopes."""

import numpy as np
from samples import sample
from scipy import stats

import overdisp_core as od

COUNTS = sample(False)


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
