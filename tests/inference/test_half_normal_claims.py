"""What the half-normal plots of the Orobanche and trout-egg chapters are said to show.

The plots follow Figures 2 and 3 of Hinde and Demétrio (1998). Each claim must hold for every seed.
"""

from functools import cache
from typing import Any

import pandas as pd
import pytest

import overdisp_core as od

# A Monte Carlo p near 0.02, the closest to its limit here, then has a standard error of 0.003.
SIMULATIONS = 1999

pytestmark = pytest.mark.parametrize("seed", range(1, 6))


def envelope(fit: od.Fit, seed: int) -> Any:
    result = od.envelope(fit, n=SIMULATIONS, seed=seed)
    assert result.failed == 0
    return result


def orobanche(family: str, seed: int) -> Any:
    method = "ml" if family == "binomial" else "moments"
    plates = od.load("orobanche")
    fit = od.fit("germinated ~ species * extract", plates, family, method, trials="seeds")
    return envelope(fit, seed)


@cache
def trout(family: str, link: str, seed: int, *, every_box: bool = True) -> Any:
    method = "ml" if family == "binomial" else "moments"
    boxes = od.load("trout_eggs").eval("died = eggs - survived")
    boxes = boxes if every_box else boxes.query("survived > 0")
    fit = od.fit("died ~ C(location) + C(weeks)", boxes, family, method, link=link, trials="eggs")
    return envelope(fit, seed)


def above(table: pd.DataFrame) -> int:
    return int((table["observed"] > table["upper"]).sum())


def below(table: pd.DataFrame) -> int:
    return int((table["observed"] < table["lower"]).sum())


def test_the_binomial_fails_for_orobanche(seed: int) -> None:
    result = orobanche("binomial", seed)
    assert result.pvalue < 0.02
    assert above(result.table) >= len(result.table) / 3
    assert below(result.table) == 0


@pytest.mark.parametrize("family", ["quasibinomial", "betabinomial", "logistic-normal"])
def test_no_overdispersed_model_fails_for_orobanche(family: str, seed: int) -> None:
    """The source doubts the constant factor too, but its envelope does not reject it."""
    result = orobanche(family, seed)
    assert result.pvalue > 0.1
    assert result.outside <= 2


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_the_binomial_fails_for_the_trout_eggs(link: str, seed: int) -> None:
    result = trout("binomial", link, seed)
    assert result.pvalue < 0.01
    assert above(result.table) >= len(result.table) / 3


def test_overdispersed_cloglog_fits_the_trout_eggs_better_than_logit(seed: int) -> None:
    logit, cloglog = (trout("betabinomial", link, seed) for link in ("logit", "cloglog"))
    assert logit.pvalue < 0.05
    assert cloglog.pvalue > 0.2
    assert cloglog.outside <= 2


def test_the_overdispersed_logit_fails_by_residuals_that_are_too_small(seed: int) -> None:
    table = trout("betabinomial", "logit", seed).table
    assert below(table) >= len(table) / 4
    assert above(table) == 0


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_both_links_pass_without_the_box_that_had_no_survivor(link: str, seed: int) -> None:
    assert trout("betabinomial", link, seed, every_box=False).pvalue > 0.1
