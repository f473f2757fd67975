"""The report's means when one factor is nested in another."""

import numpy as np
import pandas as pd
import pytest

from overdisp_core.tools.report import effects
from overdisp_core.tools.report.analysis import Analysis
from overdisp_core.tools.report.covariates import covariates

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")


@pytest.mark.slow
def test_zones_are_compared_over_their_own_sites():
    site, mean = np.repeat(list("abcde"), 20), np.repeat([4, 9, 9, 16, 12], 20)
    y = mean + np.sqrt(mean).astype(int) * np.resize([-1, 1], 100)
    table = pd.DataFrame({"y": y, "site": site, "zone": np.where(site < "c", "ctl", "imp")})
    analysis = Analysis(table, "y ~ zone/site", {})
    zones, sites = (effects.effect(analysis, each).changes for each in covariates(analysis))
    assert [change.size[0] for change in zones] == pytest.approx([12 / 6])  # geometric means
    assert [change.among for change in sites] == [2, 3]
    assert [change.size[0] for change in sites] == pytest.approx([9 / 4, 16 / 9])
