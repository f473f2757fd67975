"""as.numeric() means what it means in R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import overdisp_core as od

GRADES = ["none", "low", "mid", "high", "top"]
ROWS = pd.DataFrame(
    {
        "y": [2, 3, 7, 9, 1, 3, 5, 11, 3, 2, 6, 8, 2, 4, 8, 10],
        "dose": ["5", "10", "20", "40"] * 4,
        "grade": pd.Categorical(["none", "low", "high", "top"] * 4, GRADES, ordered=True),
        "word": list("bacd") * 4,
    }
)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("term", "scores"),  # as R gives them
    [
        ("as.numeric(dose)", [5, 10, 20, 40]),
        ("log2(as.numeric(dose) / 5)", [0, 1, 2, 3]),
        ("as.numeric(factor(dose))", [4, 1, 2, 3]),
        ("as.numeric(word)", [2, 1, 3, 4]),  # once read.csv has made it a factor
        ("as.numeric(factor(word))", [2, 1, 3, 4]),
        ("as.numeric(ifelse(word == 'a', '7', '3'))", [3, 7, 3, 3]),
        ("as.numeric(grade)", [1, 2, 4, 5]),
        ("as.numeric(as.factor(grade))", [1, 2, 4, 5]),
        ("as.numeric(factor(grade))", [1, 2, 3, 4]),
        ("as.numeric(relevel(grade, 'top'))", [2, 3, 5, 1]),
    ],
)
def test_the_scores(term, scores):
    fit, by_hand = od.fit(f"y ~ {term}", ROWS), od.fit("y ~ x", ROWS.assign(x=scores * 4))
    assert_allclose(fit.params, by_hand.params)
    assert_allclose(fit.predict(ROWS[2:4]), by_hand.predict({"x": scores[2:]}))


def test_new_rows_may_spell_any_number():
    fit = od.fit("y ~ as.numeric(dose)", ROWS)
    for dose in ("15", 15):
        assert_allclose(fit.predict({"dose": [dose]}), np.exp(fit.params @ [1, 15]))


def test_a_level_whose_rows_are_dropped_keeps_its_place():
    rows = ROWS.assign(y=ROWS.y.mask(ROWS.grade == "low"), x=[1, 2, 4, 5] * 4)
    assert_allclose(od.fit("y ~ as.numeric(grade)", rows).params, od.fit("y ~ x", rows).params)


def test_the_response_and_an_offset():
    fit = od.fit("as.numeric(y) ~ offset(log(as.numeric(dose)))", ROWS.astype({"y": str}))
    assert_allclose(np.exp(fit.params), ROWS.y.sum() / 300)


def test_a_column_may_be_a_number_and_a_factor_at_once():
    with pytest.warns(od.OverdispWarning, match="numbers as text"):
        fit = od.fit("y ~ as.numeric(dose) + I(dose == '10')", ROWS)
    by_hand = od.fit("y ~ dose + I(dose == 10)", ROWS.astype({"dose": int}))
    assert_allclose(fit.params, by_hand.params)


def test_a_word_among_numbers_is_refused():
    with pytest.raises(od.InputError, match="not finite in rows 0"):
        od.fit("y ~ as.numeric(word)", ROWS.assign(word=["b", "7", "c", "d"] * 4))
    with pytest.raises(od.InputError, match=r"row 0 \('lost'"):
        od.fit("y ~ as.numeric(dose)", ROWS.assign(dose=["lost", *ROWS.dose[1:]]))
