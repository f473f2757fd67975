"""The quick routes reach what the slow ones do, and a slow call shows that it is working."""

import io
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import F, mixed, near, public

import overdisp_core as od
from overdisp_core.common import progress
from overdisp_core.result.fit import fitted_of
from overdisp_core.result.fitted import Fitted
from overdisp_core.solver.latent import LatentObjective
from overdisp_core.solver.points import PointsObjective

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")


@pytest.mark.parametrize(
    "options",
    [
        {"family": F.PoissonNPML(points=3), "exposure": "t"},
        {"family": F.PoissonNPML(points=2), "zero": "~ z", "weights": "w"},
        {"family": F.BinomialNPML(points=2), "trials": 60},
    ],
)
def test_the_quick_mass_points_have_the_general_derivatives(options):
    fitted = fitted_of(od.fit("y0 ~ x", mixed(), **options))
    problem = fitted.problem()
    plain = {k: replace(p, offset=0 * p.offset) for k, p in problem.predictors.items() if " " in k}
    problem = replace(problem, predictors=problem.predictors | plain)
    coef, which = np.random.default_rng(0).normal(0, 0.3, (3, problem.width)), np.zeros(3, int)
    quick, general = (
        kind.of(problem, fitted.family, list(problem.predictors))(coef, which)
        for kind in (PointsObjective, LatentObjective)
    )
    for ours, theirs in zip(quick, general, strict=True):
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


def test_refits_from_the_fit_reach_the_full_searchs_answers(monkeypatch):
    def results():
        fit = od.fit("visits ~ chronic + school", public("nmes"), "nb2", zero="~ chronic")
        ends = od.profile(fit, "chronic", [0], part="zero").conf_int()
        return fitted_of(fit).warm_start, ends, od.bootstrap(fit, 8, seed=1).replicates

    start, *quick = results()
    monkeypatch.setattr(Fitted, "warm_start", None)
    assert start is not None
    for ours, theirs in zip(quick, results()[1:], strict=True):
        assert_allclose(ours, theirs, rtol=1e-5)


def test_a_drift_to_a_boundary_takes_few_passes(monkeypatch):
    passes, fit = [], od.fit("y ~ 1", {"y": [4, 5, 5, 4, 6, 5, 3, 7] * 3, "g": [0, 1, 2] * 8})
    monkeypatch.setattr(progress, "tick", lambda: passes.append(1))
    grouped = od.fit("y ~ (1 | g)", {"y": [4, 5, 5, 4, 6, 5, 3, 7] * 3, "g": [0, 1, 2] * 8})
    assert (grouped.flags, grouped.llf) == (("boundary",), near(fit.llf, 1e-12))
    assert len(passes) < 20  # plain Newton steps take 25 for the drift alone


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_slow_call_shows_progress_to_whoever_is_watching(stream, monkeypatch):
    fit = od.fit("y ~ x", mixed(), "nb2")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.delitem(progress.sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr("sys.stderr", shown := stream())
    od.profile(fit, "x")
    od.fit("y ~ x", mixed())
    labels = {line.partition(":")[0] for line in shown.getvalue().split("\r") if line.strip()}
    assert labels == ({"profile", "fit"} if stream is Terminal else set())
