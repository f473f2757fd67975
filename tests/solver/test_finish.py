"""One fit and many finish alike: the same numbers, gaps, flags and notes, whatever the response."""

import ast
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import ANALYSES, options_for, sample
from scipy import optimize, stats

import overdisp_core as od
from overdisp_core.result.fit import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
DEAR = ("npml", "com-poisson", "double", "nbp", "power eql", "negative")


def awkward_responses(table, proportions):
    y, rng = table["y"].to_numpy(), np.random.default_rng(1)
    top = table["m"].to_numpy() if proportions else 400
    first = np.arange(len(y)) == 0
    return pd.DataFrame(
        {
            "ordinary": y,
            "all zeros": 0 * y,
            "a level of zeros": y * (table["g"] != "b"),
            "one count": 2 * first,
            "one wild count": np.where(first, top, y),
            "no excess": table["m"] // 2 if proportions else 5 + rng.integers(0, 2, len(y)),
            "all or nothing": top * (rng.random(len(y)) < 0.5),
        }
    )


def assert_finish_alike(right, table, responses, **options):
    many = od.fit_many(f"~ {right}", table, responses, **options)
    for name, y in responses.items():
        try:
            one = od.fit(f"y ~ {right}", table.assign(y=y), **options)
        except od.ConvergenceError:
            one = None
        if one is None:
            assert not many.converged[name], name
            assert many.params.loc[name].isna().all(), name
            continue
        assert many.converged[name], name
        assert many.flags[name] == one.flags, name
        assert many.notes[name] == tuple(f.note for f in fitted_of(one).findings), name
        scale = np.fmax(one.bse, 1e-2)  # the solver stops by the length of its step in these
        assert_allclose(many.params.loc[name] / scale, one.params / scale, 0, 1e-4, err_msg=name)
        assert_allclose(many.bse.loc[name], one.bse, 1e-3, 1e-6, err_msg=name)
        assert many.pvalues.loc[name].isna().equals(one.pvalues.isna()), name
        if not isinstance(one.dispersion, pd.Series):
            expected = np.nan if one.dispersion is None else one.dispersion
            assert_allclose(many.dispersion[name], expected, 1e-3, 1e-6, err_msg=name)
        if one.llf is not None:
            assert many.llf[name] == pytest.approx(one.llf, abs=1e-5), name
    return many


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if any(k in name for k in DEAR) else [])
        for name in ANALYSES
        if name != "nbp quadratic"  # it takes minutes to find that two of these have no solution
    ],
)
def test_awkward_responses(name):
    options = options_for(name)
    table = sample(options["family"].proportions, n=18)
    assert_finish_alike("x + g", table, awkward_responses(table, "trials" in options), **options)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("x + I(2 * x) + g", {"family": "nb2"}),
        ("x + g", {"family": "quasipoisson", "cluster": "g"}),
        ("x + g", {"family": "nb2", "cluster": "w", "cov": "observed"}),
        ("x + g", {"family": "nb2", "method": "pl", "small_sample": True}),
        ("x + (1 | g)", {"family": "poisson"}),
        ("1", {"family": "nbp"}),
    ],
)
def test_awkward_designs(right, options):
    table = sample(False, n=18)
    assert_finish_alike(right, table, awkward_responses(table, False), **options)


@pytest.mark.parametrize("family", ["quasipoisson", "nb2", "poisson-lognormal", "poisson-npml"])
def test_no_residual_degrees_of_freedom_gives_the_poisson_fit(family):
    table, y = pd.DataFrame({"g": list("abcd")}), np.array([3, 9, 4, 20])
    many = assert_finish_alike("g", table, pd.DataFrame({"a": y}), family=family)
    assert many.flags["a"] == ("unidentified",)
    assert np.isnan(many.dispersion["a"])
    assert_allclose(many.params.loc["a"], np.log([3, 9 / 3, 4 / 3, 20 / 3]))
    assert_allclose(many.bse.loc["a"], np.sqrt([1 / 3, *(1 / 3 + 1 / y[1:])]))


def test_binary_and_continuous_responses_each_get_their_own_model():
    table = sample(True, n=18)
    share = table["y"] / table["m"]
    responses = pd.DataFrame({"binary": 1.0 * (share > 0.4), "continuous": share})
    many = assert_finish_alike("x", table, responses, family="quasibinomial")
    assert many.flags.to_dict() == {"binary": ("unidentified",), "continuous": ()}


def test_gaps_can_leave_no_degrees_of_freedom_or_no_row_of_a_level():
    table = pd.DataFrame({"g": list("aabbcc")})
    gaps = {"saturated": [3, None, 9, None, 4, None], "no c": [3, 12, 9, 30, None, None]}
    many = od.fit_many("~ g", table, pd.DataFrame(gaps), "nb2")
    assert many.flags.to_dict() == {"saturated": ("unidentified",), "no c": ("aliased",)}
    alone = od.fit("y ~ g", table.assign(y=gaps["no c"]), "nb2")
    assert_allclose(many.params.loc["no c"], [*alone.params, np.nan])


def test_a_response_with_no_rows_has_no_fit():
    responses = pd.DataFrame({"a": [1, 5, 2, 9], "empty": np.nan})
    many = od.fit_many("~ 1", {"x": range(4)}, responses, "quasipoisson")
    assert many.converged.tolist() == [True, False]
    assert "log-likelihood" not in many.table


@pytest.mark.parametrize("family", ["poisson", "nb2"])
@pytest.mark.parametrize("level", ["a", "b"])
def test_a_hurdle_with_a_level_of_zeros_has_the_truncated_fit_of_the_rest(family, level):
    rows = od.load("seizures").assign(g=lambda d: np.resize(list("abc"), len(d)))
    rows["y"] = rows["y1"].where(rows["g"] != level, 0)
    fit = od.fit("y ~ g + log(baseline)", rows, family, hurdle="~ g")
    rest = od.fit("y ~ g + log(baseline)", rows[rows["y"] > 0], family, truncated=True)
    assert fit.tidy().iloc[-1].tolist() == pytest.approx(rest.tidy().iloc[-1].tolist(), rel=1e-4)
    assert "separation" in fit.flags


@pytest.mark.parametrize("right", ["1", "x"])
def test_no_term_is_blamed_where_dropping_one_cannot_help(right):
    y = np.repeat([1, 2, 3, 5, 12, 40, 150], [60, 12, 5, 3, 2, 1, 1])
    rows = {"y": y, "x": np.resize([0, 1], len(y))}
    limit = od.fit(f"y ~ {right}", rows, "nb2", truncated=True)
    assert "log-series" in " ".join(str(limit).split())
    if right == "1":
        best = optimize.minimize_scalar(lambda p: -stats.logser.logpmf(y, p).sum(), bounds=(0, 1))
        assert limit.llf == pytest.approx(-best.fun, abs=1e-4)
    for fit in (limit, od.fit(f"y ~ {right}", rows | {"y": 0 * y})):
        assert "separation" in fit.flags
        assert "Merge" not in str(fit)


def test_errors_of_zero_come_with_a_warning():
    with pytest.warns(od.OverdispWarning, match="fits every row exactly"):
        od.fit("y ~ g", {"y": [3, 3, 5, 5], "g": list("aabb")}, "quasipoisson")


def test_a_boundary_is_noted_without_a_warning():
    responses = pd.DataFrame({"a": [5, 6] * 20, "b": [1, 30] * 20})
    with warnings.catch_warnings(action="error"):
        many = od.fit_many("~ 1", {"x": range(40)}, responses, "nb2")
    assert "In 1 of the fits: α = 0 is on the boundary" in str(many)


def imports_when_run(path):
    """The folders of the package that a module imports, other than for type annotations."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    typed = [n for n in tree.body if isinstance(n, ast.If)]
    skipped = {inner for node in typed for inner in ast.walk(node)}
    found = [n for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) and n not in skipped]
    return {(n.module or "").removeprefix("overdisp_core.").split(".")[0] for n in found}


def test_the_solver_knows_no_method_and_the_statistics_no_tool():
    package = Path(od.__file__).parent
    assert not [p for p in package.glob("solver/*.py") if "methods" in imports_when_run(p)]
    users = [p for p in package.glob("*/*.py") if "tools" in imports_when_run(p)]
    assert [p.name for p in users if p.parent.name != "tools"] == ["citation_style.py"]
