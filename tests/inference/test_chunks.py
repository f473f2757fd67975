"""Random replicates, drawn a chunk at a time."""

import numpy as np
from samples import F

from overdisp_core.inference.chunks import run_random


def test_no_draw_is_repeated_and_none_depends_on_the_family():
    def draws(*families):
        return run_random(lambda rng, n: rng.random(n), np.copy, 40, 2**14, 1, None, "", *families)

    quick, costly = draws(), draws(F.PoissonNPML(points=2))
    assert 1 < len(quick) < len(costly)
    assert len(np.unique(np.hstack(quick))) == 40
    assert np.array_equal(np.hstack(quick), np.hstack(costly))
