"""Score tests against hand calculation and simulation."""

import numpy as np
import pytest
from samples import F, near, sample
from scipy import stats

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


def test_deans_test_is_one_sided_and_counts_each_row_by_its_frequency():
    test = od.score_test(od.fit("y ~ 1", {"y": [3, 4, 6], "w": [2, 5, 1]}, weights="w"))
    y = np.repeat([3, 4, 6], [2, 5, 1])
    z = ((y - 4) ** 2 - y).sum() / np.sqrt(2 * 8 * 4**2)
    assert (test.statistic, test.pvalue) == near((z, stats.norm.sf(z)))


def test_noise_on_a_cloglog_scale_by_summing_over_the_counts():
    """The score for σ² is f''/2f in the predictor, and its variance is net of the mean's score."""
    fit = od.fit("y ~ x", LITTERS, trials="m", link="cloglog")
    eta, m, h = fit.predict(kind="link").to_numpy(), LITTERS["m"].to_numpy(), 1e-4
    below, f, above = (
        stats.binom.pmf(np.arange(15)[:, None], m, 1 - np.exp(-np.exp(eta + step)))
        for step in (-h, 0, h)
    )
    first, second = np.divide(
        [(above - below) / (2 * h), (above - 2 * f + below) / h**2], np.where(f > 0, f, 1)
    )
    scores = np.stack([second, first, first * LITTERS["x"].to_numpy()])
    information = np.einsum("aki,bki,ki->ab", scores, scores, f)
    z = second[LITTERS["y"], np.arange(60)].sum() * np.sqrt(np.linalg.inv(information)[0, 0])
    assert od.score_test(fit, "logistic-normal").statistic == near(z, 1e-5)


def test_the_adjustment_adds_back_each_rows_leverage():
    """Dean (1992), with h = 1/n for a constant mean."""
    y, mu = COUNTS["y"], COUNTS["y"].mean()
    z = ((y - mu) ** 2 - y + mu / 60).sum() / np.sqrt(2 * 60 * mu**2)
    assert od.score_test(od.fit("y ~ 1", COUNTS), adjusted=True).statistic == near(z, 1e-8)
