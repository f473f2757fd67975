"""Score tests against hand calculation and simulation."""

import numpy as np
import pytest
from samples import F, sample

import overdisp_core as od

COUNTS = sample(False)
LITTERS = sample(True)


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
