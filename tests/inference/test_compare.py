"""Models side by side."""

from numpy.testing import assert_allclose
from samples import sample

import overdisp_core as od

COUNTS = sample(False)


def test_quasi_aic_by_hand():
    small, large = (od.fit(f, COUNTS) for f in ("y ~ 1", "y ~ x"))
    expected = -2 * small.llf / (large.pearson_chi2 / 58) + 2 * 2
    assert_allclose(
        od.qaic(small, large).table.loc["y ~ 1", ["QAIC", "QAICc"]], [expected, expected + 12 / 57]
    )
