"""The report's simulated p-values, and its signs of life."""

import io
import sys

import numpy as np
import pandas as pd
import pytest

import overdisp_core as od
from overdisp_core.common import progress
from overdisp_core.tools.report.analysis import Analysis

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
SEEDS = "germinated ~ species * extract"


def poisson(rows):
    return pd.DataFrame({"y": np.random.default_rng(0).poisson(6, rows)})


@pytest.mark.slow
@pytest.mark.parametrize("group", [None, "pair"])
def test_a_small_sample_has_the_simulated_p_values_of_its_seed(group, in_words):
    plates = od.load("orobanche").assign(pair=np.arange(21) // 2)
    analysis = Analysis(plates, SEEDS, {"trials": "seeds"}, group, seed=7)
    ratio = od.lr_test(od.fit(SEEDS, plates, "betabinomial", trials="seeds"), n=999, seed=7)
    assert analysis.tests["Likelihood ratio, beta-binomial"].pvalue == ratio.pvalue < 0.05
    deviance, pearson = od.goodness_of_fit(analysis.base, n=999, seed=7).table["p"]
    words = in_words(analysis).get_text()
    assert "Monte Carlo error" in words
    assert "999 samples simulated from the binomial fit" in words
    assert f"simulated p-values are {pearson:.3f} and {deviance:.3f}" in words


@pytest.mark.slow
def test_large_data_are_not_simulated(in_words):
    analysis = Analysis(poisson(100).assign(w=6), "y ~ 1", {"weights": "w"})
    usual = od.score_test(analysis.base, "constant", adjusted=True)
    assert analysis.tests["Score test, a constant factor"].pvalue == usual.pvalue
    assert "These are large-sample p-values" in in_words(analysis).get_text()


@pytest.mark.parametrize(("added", "simulated"), [(0, False), (5, True)])
def test_many_thin_cells_are_not_simulated(added, simulated):
    table = pd.DataFrame({"y": np.arange(24) % 3 + added, "cell": np.arange(24) // 2})
    assert bool(Analysis(table, "y ~ factor(cell)", {}).simulation) == simulated


def test_ties_in_sparse_counts_are_not_underdispersion():
    analysis = Analysis(pd.DataFrame({"y": [1] + [0] * 29}), "y ~ 1", {})
    assert not analysis.signs.under


@pytest.mark.slow
def test_a_long_report_shows_progress_in_a_terminal(in_words, monkeypatch):
    analysis, screen = Analysis(poisson(12), "y ~ 1", {}), io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    in_words(analysis)
    assert "report: " in screen.getvalue()
