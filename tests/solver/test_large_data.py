"""The short cuts that large data take must give the same answers, in bounded memory."""

import io
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import overdisp_core as od
from overdisp_core.common import progress
from overdisp_core.design import separation
from overdisp_core.design.columns import COPY_ON_WRITE
from overdisp_core.inference import chunks
from overdisp_core.solver import matrices, search


def counts(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    names = [f"x{j}" for j in range(1, columns)]
    table = pd.DataFrame(rng.standard_normal((rows, columns - 1)), columns=names)
    table["y"] = rng.poisson(np.exp(1 + 0.3 * table["x1"]) * rng.gamma(2, 0.5, rows))
    table["digit"] = rng.integers(10, size=rows)
    return "y ~ " + " + ".join(names), table


def check_against_the_textbook(fit, X, y):
    """Lawless's (1987) NB2 scores vanish, and his information gives the standard errors."""
    k, mu = 1 / fit.dispersion, fit.fittedvalues.to_numpy()
    assert_allclose(np.log(mu), X @ fit.params, atol=1e-9)
    score_k = special.digamma(y + k) - special.digamma(k) - np.log1p(mu / k) + (mu - y) / (mu + k)
    score = np.append(X.T @ (k * (y - mu) / (mu + k)), score_k.sum())
    bend = special.polygamma(1, y + k) - special.polygamma(1, k) + 1 / k - 1 / (mu + k)
    cross = X.T @ (mu * (mu - y) / (mu + k) ** 2)
    information = np.block(
        [
            [(X.T * (k * mu * (y + k) / (mu + k) ** 2)) @ X, cross[:, None]],
            [cross, -(bend + (y - mu) / (mu + k) ** 2).sum()],
        ]
    )
    cov = np.linalg.inv(information)
    assert score @ cov @ score < 1e-12
    assert_allclose([*fit.bse, fit.dispersion_se * k**2], np.sqrt(np.diag(cov)), rtol=1e-6)


@pytest.mark.parametrize("link", ["log", "logit", "probit"])
def test_a_long_quasi_fit_has_the_textbook_errors(link):
    formula, table = counts(50_000, 3)
    table["m"], table["w"] = table["y"] + 1 + table["digit"], 1 + table["digit"] % 2
    X = np.column_stack([np.ones(len(table)), table[["x1", "x2"]]])
    y, m, w = table[["y", "m", "w"]].to_numpy().T
    if link == "log":
        fit = od.fit(formula, table, "quasipoisson", exposure="m", weights="w")
        mu = slope = V = m * np.exp(X @ fit.params)
    else:
        fit = od.fit(formula, table, "quasibinomial", trials="m", weights="w", link=link)
        inverse, eta = stats.logistic if link == "logit" else stats.norm, X @ fit.params
        mu, slope = m * inverse.cdf(eta), m * inverse.pdf(eta)
        V = mu * (1 - mu / m)
    df = w.sum() - 3
    phi = np.sum(w * (y - mu) ** 2 / V) / df
    cov = phi * np.linalg.inv((X.T * (w * slope**2 / V)) @ X)
    assert_allclose(fit.bse, np.sqrt(np.diag(cov)), rtol=1e-6)
    assert_allclose([fit.dispersion, fit.dispersion_se], [phi, phi * np.sqrt(2 / df)], rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_long_fit_solves_the_likelihood_equations(seed):
    formula, table = counts(60_000, 5, seed)
    X = np.column_stack([np.ones(len(table)), table.filter(like="x")])
    check_against_the_textbook(od.fit(formula, table, "nb2"), X, table["y"].to_numpy())


@pytest.mark.parametrize("origin", [0, 100])
def test_a_factor_of_many_levels_solves_them_too(origin):
    _, table = counts(16_385, 2)  # the last block has one row
    table["site"] = np.random.default_rng(1).integers(80, size=len(table))
    table["x1"] += origin  # far from zero, it has to be centred
    dummies = pd.get_dummies(table["site"], drop_first=True)
    X = np.column_stack([np.ones(len(table)), table["x1"], dummies])
    check_against_the_textbook(od.fit("y ~ x1 + C(site)", table, "nb2"), X, table["y"].to_numpy())


def test_many_levels_with_an_empty_one_and_a_dispersion_for_each():
    """Such a model falls apart into one fit for each level."""
    _, table = counts(16_400, 2)
    table["site"] = np.arange(len(table)) % 40
    table.loc[table["site"] == 7, "y"] = 0
    with pytest.warns(od.OverdispWarning, match=r"7\]"):
        fit = od.fit("y ~ 0 + C(site)", table, "nb2", dispersion="~ C(site)")
    assert fit.not_estimable == ["C(site)[7]"]
    for site in (0, 8, 39):
        alone = od.fit("y ~ 1", table[table["site"] == site], "nb2")
        ours = fit.params.iloc[site], fit.bse.iloc[site], fit.dispersion.iloc[site]
        assert_allclose(ours, [*alone.params, *alone.bse, alone.dispersion], rtol=1e-6)


def test_a_pilot_of_whole_groups_changes_nothing(monkeypatch):
    formula, table = counts(6000, 2)
    table["g"] = np.random.default_rng(1).integers(1200, size=len(table))
    table["y"] *= 1 + table["g"] % 3
    sizes, sample = [], search.Problem.sample
    monkeypatch.setattr(search.Problem, "sample", lambda p, n: sizes.append(n) or sample(p, n))
    quick = od.fit(formula, table, "poisson-lognormal", group="g")
    assert sizes
    monkeypatch.setattr(search, "_PILOT_GROUPS", 10**9)
    full = od.fit(formula, table, "poisson-lognormal", group="g")
    assert_allclose(quick.tidy(), full.tidy(), rtol=1e-6, atol=1e-30)
    assert_allclose([quick.llf, quick.dispersion], [full.llf, full.dispersion], rtol=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_separation_from_a_few_constraints_agrees_with_one_linear_program(seed, monkeypatch):
    """Maximise Σt with 0 ≤ t ≤ 1 and side × x'd ≥ t: the separated rows are those with t = 1."""
    monkeypatch.setattr(separation, "_CONSTRAINTS", 4)
    rng, n = np.random.default_rng(seed), 60
    X = np.column_stack([np.ones(n), rng.integers(-2, 3, (n, 2)), rng.random((n, 2)) < 0.08])
    side = np.sign(X[:, 1] + X[:, 2] + rng.choice([0.01, 0.7, 3]) * rng.standard_normal(n))
    side[rng.random(n) < rng.choice([0, 0.04])] = 0
    best = optimize.linprog(
        np.append(np.zeros(5), -np.abs(side)),
        A_ub=np.hstack([-side[:, None] * X, np.eye(n)]),
        b_ub=np.zeros(n),
        A_eq=np.hstack([X * (side == 0)[:, None], np.zeros((n, n))]),
        b_eq=np.zeros(n),
        bounds=[(None, None)] * 5 + [(0, 1)] * n,
    )
    found = separation.separated_rows(X, side, np.ones(n, bool))
    assert found.tolist() == (best.x[5:] > 0.5).tolist()


@pytest.mark.parametrize("separated", [False, True])
def test_three_events_in_many_rows(separated):
    """No sample of the rows can settle this."""
    table = pd.DataFrame({"x": np.linspace(0, 1, 50_000), "y": 0})
    table.loc[[49_999, 49_998, 49_997 if separated else 40_001], "y"] = 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", od.OverdispWarning)
        fit = od.fit("y ~ x", table, trials=1)
    assert ("separation" in fit.flags) == separated
    assert_allclose(table["x"] @ fit.residuals("response"), 0, atol=1e-8)


AWKWARD = {
    "plain": (lambda t: t, {}),
    "gaps": (lambda t: t.assign(x2=t["x2"].where(t["digit"] > 0)), {}),
    "a year": (lambda t: t.assign(x2=2000 + t["digit"]), {}),
    "aliased": (lambda t: t.assign(x2=t["x3"] + t["x4"]), {}),
    "separated": (lambda t: t.assign(x2=t["digit"] == 0, y=t["y"] * (t["digit"] > 0)), {}),
    "binary": (lambda t: t.assign(y=1 * (t["y"] > 2)), {"family": "binomial", "trials": 1}),
    "HC3": (lambda t: t, {"cov": "HC3"}),
    "cluster": (lambda t: t, {"cluster": "digit"}),
    "leverage": (lambda t: t, {"method": "pl", "correction": "leverage"}),
    "hurdle": (lambda t: t, {"hurdle": "~ x1"}),
}


@pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.slow
def test_memory_stays_under_three_times_the_design(case):
    change, options = AWKWARD[case]
    formula, table = counts(200_000, 20)
    table, options = change(table), {"family": "nb2"} | options
    od.fit(formula, table[:500], **options)  # imports do not count
    tracemalloc.start()
    try:
        od.fit(formula, table, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    copies = 3 + (not COPY_ON_WRITE)  # before pandas 3, a fit must copy the columns that it keeps
    assert peak < copies * 8 * 200_000 * 20


@pytest.mark.parametrize(("count", "width"), [(1, 4), (300, 1), (300, 5), (300, 14)])
def test_a_stack_of_systems_is_solved_as_each_would_be(count, width):
    rng = np.random.default_rng(0)
    vectors = np.linalg.qr(rng.standard_normal((count, width, width)))[0]
    values = rng.uniform(0.1, 2, (count, 1, width)) * rng.choice([-1, 1, 1, 1], (count, 1, width))
    A, positive = ((vectors * v) @ vectors.transpose(0, 2, 1) for v in (values, np.abs(values)))
    b = rng.standard_normal((count, width))
    assert_allclose(matrices.solve_upward(A, b), np.linalg.solve(positive, b[..., None])[..., 0])
    inverse = matrices.invert(positive, np.ones((count, width), bool))
    assert_allclose(inverse, np.linalg.inv(positive), atol=1e-12)


def test_fit_many_returns_its_responses_in_their_own_order(monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_REPLICATES", 7)
    rng = np.random.default_rng(0)
    responses = pd.DataFrame(rng.poisson(rng.uniform(2, 500, 30), (12, 30))).add_prefix("gene ")
    responses = responses.mask(rng.random(responses.shape) < 0.1)
    fits = od.fit_many("~ 1", {"x": range(12)}, responses)
    pd.testing.assert_series_equal(
        np.exp(fits.params["Intercept"]), responses.mean(), check_names=False
    )


@pytest.mark.parametrize("watched", [True, False])
def test_long_work_shows_its_progress_in_a_terminal(watched, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: watched
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    od.bootstrap(od.fit("colonies ~ dose", od.load("salmonella")), 5001, seed=1)
    assert ("/3 " in screen.getvalue()) == watched


def test_a_slow_family_is_shared_out_without_changing_the_draws(monkeypatch):
    pieces, run = [], chunks.run
    monkeypatch.setattr(chunks, "run", lambda *a: pieces.append(len(a[1])) or run(*a))
    quick = {"Poisson": {"family": "poisson"}}
    slow = quick | {"mixed": {"family": "poisson-lognormal"}}
    tables = [
        od.theory.study("~ x", {"x": [0, 1] * 200}, [1, 0.5], 0.3, analyses, n=100, seed=1)
        for analyses in (quick, slow)
    ]
    assert pieces == [1, 2]
    pd.testing.assert_series_equal(*(table.loc["Poisson"] for table in tables))
