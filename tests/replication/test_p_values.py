"""Wherever a p-value is printed, a reader can tell on which side of 0.05 it lies."""

import re

import pandas as pd
import pytest
from scipy import optimize

import overdisp_core as od
from overdisp_core.replication.narration import formatted
from overdisp_core.result.table import Table, p_value
from overdisp_core.tools.report.wording import span


def table(p):
    return Table(pd.DataFrame({"p": [p]}, ["x"]), "A test")


PRINTERS = {
    "text": lambda p: str(table(p)),
    "HTML": lambda p: table(p)._repr_html_(),
    "LaTeX": lambda p: table(p).to_latex(),
    "Markdown": lambda p: table(p).to_markdown(),
    "a report's range": lambda p: span(pd.Series([p]), "p"),
    "simulated": lambda p: p_value(p, 2, significant=True),
    **{f"prose {k}": lambda p, k=k: formatted(p, f".{k}p") for k in (1, 2, 3, 4, 7)},
}
GAPS = [size * 10.0**-power for power in range(2, 16) for size in (1, 4, 4.9)]


@pytest.mark.parametrize("printer", PRINTERS.values(), ids=PRINTERS)
def test_the_two_sides_never_print_alike(printer):
    below, above = ({printer(0.05 + sign * gap) for gap in GAPS} for sign in (-1, 1))
    assert not below & above
    assert printer(0.05) not in below | above


@pytest.mark.parametrize(
    ("p", "text"), [(0.001, "0.0010"), (0.05, "0.050"), (0.0501, "0.0501"), (1.0, "1.0")]
)
def test_a_simulated_p_value_has_two_significant_digits_if_they_suffice(p, text):
    assert p_value(p, 2, significant=True) == text


@pytest.mark.parametrize("p", [0.04996, 0.05004])
def test_a_summary_shows_the_side(p):
    def fit(exposure):
        return od.fit("y ~ 1", pd.DataFrame({"y": [9, 11, 10]}), exposure=exposure)

    exposure = optimize.brentq(lambda t: fit(t).pvalues.item() - p, 5, 10)
    assert re.search(rf"Intercept .* {p} ", str(fit(exposure).summary()))
