"""Means and contrasts in awkward designs, against emmeans. peers/make_designs.R has R's side."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import TESTS

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
DESIGNS = json.loads((TESTS / "peers/designs.json").read_text())["designs"]
RTOL = 1e-4  # R takes its weights from the last step but one
P_ATOL = 1e-7  # the accuracy of R's ptukey


def within(table, level):
    """The rows for one level of by=."""
    if table.index.nlevels == 1:
        return table
    return table[table.index.get_level_values(0) == level].droplevel(0)


def assert_contrasts(table, theirs, every_pair=True):
    table, expected = table.dropna(), np.array(list(theirs.values()), float).reshape(-1, 5)
    assert list(table.index) == list(theirs)
    assert_allclose(table[["ratio", "se"]], expected[:, :2], RTOL)
    if every_pair:
        assert_allclose(table[["lower", "upper"]], expected[:, 2:4], RTOL)
        assert_allclose(table["p"], expected[:, 4], 10 * RTOL, P_ATOL)
    else:  # Bonferroni's bound for the pairs that exist can be less than Tukey's for all
        assert np.all(table["p"] <= expected[:, 4] * (1 + 10 * RTOL) + P_ATOL)


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_a_random_design_has_the_means_and_contrasts_of_emmeans(name):
    design = DESIGNS[name]
    fit = od.fit(design["formula"], design["data"], design["family"])
    for asked in design["asked"]:
        found = od.means(fit, asked["variable"], asked["by"])
        assert len(found.table) == sum(len(each["means"]) for each in asked["answers"].values())
        for level, theirs in asked["answers"].items():
            table = within(found.table, level)
            assert list(table.index) == list(theirs["means"])
            if name.startswith("zeros"):  # R stops on its way to this limit
                assert (table["mean"] == 0).all()
            else:
                assert_allclose(table, np.array(list(theirs["means"].values()), float), RTOL)
            holm = within(found.contrasts("holm").table, level)
            assert_contrasts(holm, theirs.get("holm", {}))
            tukey, control = within(found.contrasts().table, level), theirs.get("control")
            assert_contrasts(tukey, theirs.get("tukey", {}), every_pair=bool(control))
            if control:
                first = next(iter(control)).split(" / ")[1]
                assert_contrasts(within(found.contrasts(control=first).table, level), control)
