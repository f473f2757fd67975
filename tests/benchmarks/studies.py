"""What `calibrate.py` simulates: true models, analyses of their samples, and what to check."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import overdisp_core as od
from overdisp_core.common.guards import quiet
from overdisp_core.inference.curves import curves
from overdisp_core.methods import methods_for
from overdisp_core.models.registry import FAMILIES
from overdisp_core.result.fit import fitted_of

ROWS, CLUSTERS, LEVEL = 200, 50, 0.05
AT = pd.DataFrame({"x": [0.5], "u": [0], "m": [10]})


def pilot(proportions: bool, zeros: bool, grouped: bool) -> pd.DataFrame:
    """The fixed design, with a response to which each true model is fitted. u has no effect."""
    rng, cluster = np.random.default_rng(0), np.arange(ROWS) % CLUSTERS
    x, m, effect = rng.uniform(-1, 1, ROWS), rng.integers(4, 21, ROWS), rng.normal(0, 0.7, ROWS)
    eta = 0.5 * x + (effect[cluster] if grouped else effect)
    y = rng.binomial(m, special.expit(eta - 0.5)) if proportions else rng.poisson(np.exp(eta + 1.5))
    y *= rng.random(ROWS) > 0.25 * zeros
    return pd.DataFrame({"y": y, "x": x, "u": cluster % 2, "m": m, "id": cluster})


@dataclass(frozen=True)
class Study:
    label: str
    options: dict[str, Any]
    checks: dict[str, Callable[[Sample], float]]
    true_options: dict[str, Any] | None = None
    """By default the analysis has the true model."""
    samples: int = 1000

    @property
    def proportions(self) -> bool:
        family = self.options["family"]
        return bool(FAMILIES.get(family, family).proportions)

    def fit(self, terms: str, table: pd.DataFrame, options: dict[str, Any]) -> od.Fit:
        return od.fit(f"y ~ {terms}", table, trials="m" if self.proportions else None, **options)

    @cached_property
    def design(self) -> pd.DataFrame:
        true = self.true_options or self.options
        return pilot(self.proportions, "zero" in true or "hurdle" in true, "group" in true)

    @cached_property
    def truth(self) -> od.Fit:
        return self.fit("x", self.design, self.true_options or self.options)

    @cached_property
    def effect(self) -> float:
        return float(od.margins(self.truth).table.loc["x", "effect"])

    def run(self, samples: int) -> pd.DataFrame:
        y = self.truth.simulate(2 * samples, seed=zlib.crc32(self.label.encode()))
        each = (Sample(self, self.design.assign(y=y[k]), y[samples + k], k) for k in range(samples))
        return pd.DataFrame([{k: s.tried(c) for k, c in self.checks.items()} for s in each])


@dataclass(frozen=True)
class Sample:
    study: Study
    table: pd.DataFrame
    future: pd.Series
    seed: int

    def refit(self, terms: str = "x + u", **changes: Any) -> od.Fit:
        return self.study.fit(terms, self.table, self.study.options | changes)

    @cached_property
    def fit(self) -> od.Fit:
        return self.refit()

    @cached_property
    def small(self) -> od.Fit:
        return self.refit("x")

    @cached_property
    def by_level(self) -> od.Fit:
        """With a factor of five levels that has no effect."""
        table = self.table.assign(level=pd.Categorical(self.table["id"] % 5))
        return self.study.fit("x + level", table, self.study.options)

    @cached_property
    def zero_of_u(self) -> od.Fit:
        return self.refit(**dict.fromkeys(self.study.options.keys() & {"zero", "hurdle"}, "~ u"))

    @property
    def slope(self) -> float:
        return float(self.study.truth.params["x"])

    def tried(self, check: Callable[[Sample], float]) -> float:
        try:
            return float(quiet(check)(self))
        except (od.InputError, od.ConvergenceError):
            return np.nan

    def profile_misses(self, parameter: str, value: float, fit: od.Fit | None = None) -> float:
        """The same as asking od.profile for its interval, without the search for the ends."""
        curve = curves(fitted_of(fit or self.fit), parameter)[1]
        beyond = curve.statistic(float(curve.link.predictor(value))) - curve.cutoff(LEVEL)
        return np.heaviside(beyond, 0)


def rejects(p: Any) -> float:
    return np.heaviside(LEVEL - np.asarray(p).item(), 1)


def misses(interval: Any, value: Any) -> float:
    beyond = np.maximum(interval["lower"] - value, value - interval["upper"])
    return float(np.heaviside(np.asarray(beyond), 0).item())


def _row(s: Sample, interval: str) -> pd.DataFrame:
    return s.fit.predict(s.table.iloc[[s.seed % ROWS]], interval=interval)


def predicts(s: Sample, kind: str, **options: int) -> float:
    truth = s.study.truth.predict(AT, kind=kind, **options).item()
    return misses(s.fit.predict(AT, kind=kind, interval="confidence", **options), truth)


def doubling(b: pd.Series) -> float:
    """The change in x that doubles the mean or the odds."""
    return float(np.log(2) / b["x"])


MEAN: dict[str, Callable[[Sample], float]] = {
    "Wald": lambda s: misses(s.fit.conf_int().loc["x"], s.slope),
    "`anova`": lambda s: rejects(od.anova(s.small, s.fit).table["p"]),
    "`lr_test`": lambda s: rejects(od.lr_test(s.small, s.fit).pvalue),
    "`profile`": lambda s: s.profile_misses("x", s.slope),
    "`margins`": lambda s: misses(od.margins(s.fit, "x").table, s.study.effect),
    "Mean": lambda s: misses(_row(s, "confidence"), s.study.truth.fittedvalues[s.seed % ROWS]),
    "New count": lambda s: misses(_row(s, "prediction"), s.future[s.seed % ROWS]),
}
SLOPES = {name: check for name, check in MEAN.items() if name != "New count"}

DISPERSION: dict[str, Callable[[Sample], float]] = {
    "Wald": lambda s: misses(s.fit.dispersion_table().iloc[0], s.study.truth.dispersion),
    "`profile`": lambda s: s.profile_misses("dispersion", s.study.truth.dispersion),
    "`anova` of `~ u`": lambda s: rejects(od.anova(s.fit, s.refit(dispersion="~ u")).table["p"]),
    "Wald for `~ u`": lambda s: rejects(s.refit(dispersion="~ u").tidy("dispersion").loc["u", "p"]),
}

RESAMPLING: dict[str, Callable[[Sample], float]] = {
    "`bootstrap`": lambda s: misses(od.bootstrap(s.fit, 399, s.seed).conf_int().loc["x"], s.slope),
    "Parametric": lambda s: misses(
        od.bootstrap(s.fit, 399, s.seed, kind="parametric").conf_int().loc["x"], s.slope
    ),
    "`jackknife`": lambda s: misses(od.jackknife(s.fit).conf_int().loc["x"], s.slope),
    "`envelope`": lambda s: rejects(od.envelope(s.fit, 39, s.seed).pvalue),
}
OF_CLUSTERS = {name: RESAMPLING[name] for name in ("`bootstrap`", "`jackknife`")}
EFFECTS: dict[str, Callable[[Sample], float]] = {
    "`means`": lambda s: misses(
        od.means(s.fit, "x", at={"x": 0.5, "u": 0}).table, s.study.truth.predict(AT).item()
    ),
    "Tukey": lambda s: rejects(od.means(s.by_level, "level").contrasts().table["p"].min()),
    "Holm": lambda s: rejects(od.means(s.by_level, "level").contrasts("holm").table["p"].min()),
    "`derived`": lambda s: misses(
        od.derived(s.fit, doubling).table, doubling(s.study.truth.params)
    ),
    "P(Y = 2)": lambda s: predicts(s, "probability", count=2),
    "Zero: chance": lambda s: predicts(s, "zero"),
    "Zero: `anova`": lambda s: rejects(od.anova(s.zero_of_u, part="zero").table["p"]),
    "Zero: Wald": lambda s: rejects(od.wald_test(s.zero_of_u, part="zero").pvalue),
    "Count part": lambda s: predicts(s, "count"),
}
POWER = {"Rejected": lambda s: s.profile_misses("power", 2.0)}


def analysis(family: Any, method: str | None = None, **options: Any) -> dict[str, Any]:
    return {"family": family, "method": method, **options}


def label(options: dict[str, Any]) -> str:
    family, method, *rest = options.items()
    words = [getattr(family[1], "name", family[1]), method[1], *(f"`{k}={v!r}`" for k, v in rest)]
    return ", ".join(filter(None, words))


def studies(
    checks: dict[str, Any], *each: dict[str, Any], true: Any = None, samples: int = 400
) -> list[Study]:
    return [Study(label(options), options, checks, true, samples) for options in each]


def one(name: str, check: Any, options: dict[str, Any]) -> Study:
    quick = options in (POISSON, BINOMIAL)
    return Study(name, options, {"Rejected": check}, samples=1000 if quick else 400)


def dean(alternative: str, adjusted: bool) -> Callable[[Sample], float]:
    return lambda s: rejects(od.score_test(s.fit, alternative, adjusted).pvalue)


def goodness(statistic: str) -> Callable[[Sample], float]:
    return lambda s: rejects(od.goodness_of_fit(s.fit).table.loc[statistic, "p"])


def against(**larger: Any) -> Callable[[Sample], float]:
    return lambda s: rejects(od.lr_test(s.fit, s.refit(**larger)).pvalue)


def added(**rival: Any) -> Callable[[Sample], float]:
    return lambda s: rejects(od.added_variable(s.fit, s.refit(**rival)).pvalue)


POISSON, BINOMIAL, NB2 = analysis("poisson"), analysis("binomial"), analysis("nb2")
GROUPED = analysis("poisson-lognormal", group="id")
METHODS = [
    *(analysis(f, m) for f in ("quasipoisson", "quasibinomial") for m in ("moments", "pl")),
    *(analysis(f, m) for f in ("nb2", "betabinomial") for m in methods_for(FAMILIES[f])),
    analysis("nb2", correction="leverage"),
    analysis("nb1"),
    analysis("logistic-normal", "moments"),
    analysis("genpoisson"),
]
SLOWER = [
    *map(analysis, ("poisson-lognormal", "logistic-normal", "poisson-invgauss")),
    *map(analysis, ("double-poisson", "double-binomial", "com-poisson")),
    GROUPED,
]
ZEROS = [analysis("nb2", zero="~ 1"), analysis("nb2", hurdle="~ 1")]
SANDWICHES = [analysis("poisson", cov=cov) for cov in ("HC0", "HC1", "HC3", "stata", "nb2")]
CLUSTERED = [analysis("poisson", cluster="id", cov=cov) for cov in ("cluster", "HC1", "HC3")]
POINTS = analysis(od.families.PoissonNPML(points=4))

TABLES: dict[str, list[Study]] = {
    "mean": [
        *studies(MEAN, POISSON, BINOMIAL, *METHODS, *ZEROS, *SLOWER),
        *studies(SLOPES, *SANDWICHES, true=NB2),
        *studies(SLOPES, *CLUSTERED, true=GROUPED),
        *studies({"Wald": MEAN["Wald"]}, POINTS, true=NB2, samples=100),
    ],
    "dispersion": studies(DISPERSION, *METHODS, *SLOWER),
    "fit": [
        *(
            one(f"`score_test`, {base['family']} against {other}{more}", dean(other, on), base)
            for base, others in (
                (POISSON, ("quadratic", "constant")),
                (BINOMIAL, ("betabinomial", "logistic-normal", "constant")),
            )
            for other in others
            for on, more in ((False, ""), (True, ", adjusted"))
        ),
        *(
            one(f"`goodness_of_fit`, {base['family']}, {name}", goodness(name), base)
            for base in (POISSON, BINOMIAL)
            for name in ("deviance", "Pearson X²")
        ),
        one("`lr_test`, poisson within nb2", against(family="nb2"), POISSON),
        one("`lr_test`, binomial within betabinomial", against(family="betabinomial"), BINOMIAL),
        one("`lr_test`, poisson within com-poisson", against(family="com-poisson"), POISSON),
        one("`lr_test`, nb2 within zero-inflated nb2", against(zero="~ 1"), NB2),
        one("`lr_test`, nb2 within nbp", against(family="nbp"), NB2),
        one("`added_variable`, nb2 against nb1", added(family="nb1"), NB2),
        one("`score_test` of the power", dean("power", False), NB2),
        *(
            Study(f"`profile` of the power, {m}", analysis("nb2", m), POWER, samples=200)
            for m in ("ml", "pl")
        ),
    ],
    "effects": studies(EFFECTS, analysis("quasipoisson"), NB2, analysis("betabinomial"), *ZEROS),
    "resampling": [
        *studies(RESAMPLING, POISSON, analysis("quasipoisson"), NB2),
        *studies(OF_CLUSTERS, CLUSTERED[0], true=GROUPED),
    ],
}
