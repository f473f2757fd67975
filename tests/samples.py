"""Every family, and small simulated data sets that suit each."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import overdisp_core as od
from overdisp_core.methods import methods_for
from overdisp_core.models.links import LINKS
from overdisp_core.models.mass_points import MassPoints
from overdisp_core.models.registry import FAMILIES
from overdisp_core.models.zeros import ExtraZeros

F = od.families
TESTS = Path(__file__).parent

DENSITIES = {
    name: replace(family, points=3) if isinstance(family, MassPoints) else family
    for name, family in FAMILIES.items()
    if family.has_density
}
DENSITIES |= {
    "nb 1.5": F.NegativeBinomial(power=1.5),
    "extended betabinomial": F.BetaBinomial(negative=True),
    "fixed rule": F.PoissonLognormal(nodes=40),
}
for link in ("probit", "cloglog", "loglog"):
    for name in ("betabinomial", "logistic-normal"):
        DENSITIES[f"{name} {link}"] = replace(FAMILIES[name], link=LINKS[link])
for name in ("poisson", "nb2", "binomial", "betabinomial"):
    for hurdle in (False, True):
        family = ExtraZeros(link=FAMILIES[name].link, inner=FAMILIES[name], hurdle=hurdle)
        DENSITIES[family.name] = family

ANALYSES = {
    f"{name} {method}": {"family": family, "method": method}
    for name, family in FAMILIES.items()
    for method in methods_for(family)
    if not (method == "moments" and len(family.parameters) > 1)
}
ANALYSES |= {
    "poisson-npml ml": {"family": F.PoissonNPML(points=2)},
    "binomial-npml ml": {"family": F.BinomialNPML(points=2)},
    "nb2 eql i": {"family": FAMILIES["nb2"], "method": od.EQL(form="i")},
    "nb2 pl leverage": {"family": FAMILIES["nb2"], "method": "pl", "correction": "leverage"},
    "nb2 cox-reid": {"family": FAMILIES["nb2"], "correction": "leverage"},
    "nb2 regression": {"family": FAMILIES["nb2"], "dispersion": "~ x"},
    "nb2 inflated": {"family": FAMILIES["nb2"], "zero": "~ 1"},
    "poisson hurdle": {"family": FAMILIES["poisson"], "hurdle": "~ x"},
    "poisson sqrt": {"family": FAMILIES["poisson"], "link": "sqrt"},
    "nb2 identity": {"family": FAMILIES["nb2"], "link": "identity"},
    "power moments": {"family": F.PowerVariance(power=1.5)},
    "power eql": {"family": F.PowerVariance(power=None), "method": "eql"},
    "quadratic pl": {"family": F.QuadraticVariance()},
    "quasipoisson regression": {"family": FAMILIES["quasipoisson"], "dispersion": "~ x"},
    "betabinomial cox-reid": {"family": FAMILIES["betabinomial"], "correction": "leverage"},
    "betabinomial hurdle": {"family": FAMILIES["betabinomial"], "hurdle": "~ 1"},
    "betabinomial negative": {"family": F.BetaBinomial(negative=True)},
    "general pl": {"family": F.ProportionVariance(size_power=0.5, mean_power=1), "method": "pl"},
}


def sample(proportions, seed=0, n=60):
    """Overdispersed data with a number x, a factor g, frequencies w and a response y."""
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(-1, 1, n), np.resize(["a", "b", "c"], n)
    table = pd.DataFrame({"x": x, "g": g, "w": rng.integers(1, 4, n), "m": rng.integers(2, 15, n)})
    eta = 0.8 * x + 0.4 * (g == "b") + rng.normal(0, 0.9 if proportions else 0.6, n)
    if proportions:
        return table.assign(y=rng.binomial(table["m"], 1 / (1 + np.exp(0.5 - eta))))
    return table.assign(y=rng.poisson(np.exp(1.3 + eta)))


def repeated(table):
    """Each row as many times as its frequency w."""
    return table.loc[table.index.repeat(table["w"])].reset_index(drop=True)


def options_for(name):
    options = ANALYSES[name]
    return options | ({"trials": "m"} if options["family"].proportions else {})


def assert_same_fit(a, b, rtol=1e-6):
    np.testing.assert_allclose(a.params, b.params, rtol=rtol, atol=rtol)
    np.testing.assert_allclose(a.bse, b.bse, rtol=10 * rtol)
    np.testing.assert_allclose(a.pearson_chi2, b.pearson_chi2, rtol=10 * rtol)
    assert (a.nobs, a.df_resid, a.flags) == (b.nobs, b.df_resid, b.flags)
    np.testing.assert_allclose(a.dispersion_table(), b.dispersion_table(), rtol=100 * rtol)
    if a.llf is not None:
        np.testing.assert_allclose(a.llf, b.llf, atol=1e-6, rtol=0)


def mixed():
    """Simulated rows in clusters id, with counts y and y0, successes s, and assorted columns."""
    return pd.read_csv(TESTS / "peers/mixed.csv").assign(lt=lambda d: np.log(d["t"]))


# R's name for a data set of the book: the book's name, and R's names for the columns in order.
IN_THE_BOOK = {
    "sal": ("salamanders", "site mined visit spp count"),
    "ships": ("ships", "type year period service incidents"),
    "quine": ("absences", "Eth Sex Age Lrn Days"),
    "cbpp": ("cattle", "herd period size incidence"),
    "rd": ("boating", "trips quality ski income userfee costC costS costH"),
}


def public(name):
    if name in IN_THE_BOOK:
        ours, columns = IN_THE_BOOK[name]
        return od.load(ours).set_axis(columns.split(), axis="columns")
    return pd.read_csv(TESTS / f"analyses/{name}.csv")


def near(value, rel=1e-4):
    return pytest.approx(value, rel=rel)
