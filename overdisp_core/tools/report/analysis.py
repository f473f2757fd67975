"""Every fit and test of a report. Only the first fit may fail; the rest are reported."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import special

import overdisp_core as od
from overdisp_core.common import limits
from overdisp_core.design.formula import quoted
from overdisp_core.inference.common import Test
from overdisp_core.inference.envelope import Envelope
from overdisp_core.result import cautions
from overdisp_core.result.fit import Fit, fitted_of, generator
from overdisp_core.result.table import LEVEL, Table
from overdisp_core.tools.report import candidates
from overdisp_core.tools.report.candidates import Candidate

ENVELOPE_ROWS = 1_000
FEWEST_SAMPLES = 39  # with fewer, a 95% band has no ends
_TEST_SAMPLES = 999
_MOST_SIMULATED, _MOST_TEST_WORK = 500, 200_000  # observations, and those times coefficients²
_FEW_EVENTS, _MOST_THIN = 5, 4.5  # expected in a thin cell, and the number of such cells
_MOST_WORK = 8_000  # rows times their cost, for a random intercept's envelope of some ten seconds
_PROPORTION_COST = 3  # times that of a count
_ROWS_EACH = 10  # for each coefficient, at least, in the sample for an envelope
_AIC_TIE = 2  # models so close have about equal support
_MISSED_ZEROS = 5  # if so many are expected, the chance of seeing none is below 1%
T = TypeVar("T")


def attempt(compute: Callable[..., T], *arguments: Any, **options: Any) -> T | str:
    """A result, or the reason why there is none. Its cautions stay in its notes."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return compute(*arguments, **options)
        except (od.InputError, od.ConvergenceError) as error:
            return str(error)
        except Exception as error:  # one model's numerical trouble must not cost the whole report
            return f"{type(error).__name__}: {error}"


class Signs(NamedTuple):
    """What the Poisson or binomial fit says of the data."""

    over: bool = False
    under: bool = False
    zeros: bool = False


class Analysis:
    """Checks the input at once, by the Poisson or binomial fit; all else waits until asked for.

    `options` go to every fit. `cluster` names the column of rows that belong together, and so
    does a random intercept in the formula.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        formula: str,
        options: Mapping[str, Any],
        cluster: str | None = None,
        samples: int = 99,
        seed: int = 1,
    ) -> None:
        limits.check_replicates(samples, ENVELOPE_ROWS, least=FEWEST_SAMPLES)
        generator(seed)
        first = od.fit(formula, table, cluster=cluster, **options)
        self.design = design = fitted_of(first).design
        if design.groupings:
            cluster, *others = design.groupings[0].columns
            if others:
                raise od.InputError("A report needs the labels of the groups in one column.")
        self.as_typed, self.response = formula, design.response.replace("`", "")
        self.proportions = design.proportions
        self._suitable = candidates.MODELS[self.proportions]
        self._simple = self._suitable["plain"] + self._suitable["usual"]
        self.base_name = self._simple[0].name
        # With "." written out and the unusable rows gone, every model sees the same data.
        self.formula = first.formula.removesuffix(design.random)
        self.table = table.loc[first.fittedvalues.index]
        self.random = design.random or (f" + (1 | {quoted(cluster)})" if cluster else "")
        self.options, self.cluster = dict(options), cluster
        self.samples, self.seed, self.rows_read = samples, seed, len(table)
        self.base = first if cluster is None else self._fit(self._simple[0])
        self._tried: dict[str, Fit | str] = {self.base_name: self.base}

    # ---- Fitting

    def arguments(self, model: Candidate) -> tuple[str, dict[str, Any]]:
        """The formula and the options of `fit` that give this model."""
        robust = self.cluster and not model.random and model.name != self.base_name
        options = model.options | self.options | ({"cluster": self.cluster} if robust else {})
        return self.formula + (self.random if model.random else ""), options

    def _fit(self, model: Candidate, table: pd.DataFrame | None = None, **changes: Any) -> Fit:
        formula, options = self.arguments(model)
        return od.fit(formula, self.table if table is None else table, **options | changes)

    def outcome(self, model: Candidate) -> Fit | str:
        """The model's fit, or why it has none."""
        if model.name not in self._tried:
            self._tried[model.name] = attempt(self._fit, model)
        return self._tried[model.name]

    def _by_aic(self, models: Iterable[Candidate]) -> list[tuple[Candidate, Fit]]:
        fitted = ((model, fit) for model in models if isinstance(fit := self.outcome(model), Fit))
        return sorted(fitted, key=lambda pair: pair[1].aic or 0.0)

    # ---- What the simplest models say

    @cached_property
    def blind(self) -> str | None:
        """Why single rows cannot show their dispersion, if they cannot."""
        if self.proportions and self.design.size.max() == 1:
            return "every row has one trial, so its mean fixes its variance"
        return None if self.base.df_resid > 0 else "no observation is left once the mean is fitted"

    @cached_property
    def simulation(self) -> dict[str, int]:
        """The options that simulate the tests' p-values, unless that would take many seconds."""
        n, width, rows = self.base.nobs, len(self.base.params), fitted_of(self.base).rows
        # A thin cell is often all zeros in a sample, and each pattern of those is refitted apart.
        thin = np.sum(rows.weights * rows.leverage * (rows.variance < _FEW_EVENTS * rows.leverage))
        quick = n <= _MOST_SIMULATED and n * width**2 <= _MOST_TEST_WORK and thin < _MOST_THIN
        return {"n": _TEST_SAMPLES, "seed": self.seed} if quick else {}

    @cached_property
    def goodness(self) -> Table | str | None:
        """The simulated tests of the deviance and of X²."""
        return (
            attempt(od.goodness_of_fit, self.base, **self.simulation) if self.simulation else None
        )

    @cached_property
    def tests(self) -> dict[str, Test]:
        """One-sided tests for overdispersion, by name."""
        if self.blind:
            return {}
        shapes = {"constant": "a constant factor"}
        if self.proportions:
            shapes["betabinomial"] = "beta-binomial variance"
        else:
            shapes["quadratic"] = "variance μ + αμ²"
        found = {
            f"Score test, {words}": attempt(
                od.score_test, self.base, shape, True, **self.simulation
            )
            for shape, words in shapes.items()
        }
        for model in self._suitable["usual"]:
            fit = self.outcome(model)
            if self.cluster and self.simulation:  # these tests take the rows as independent
                fit = attempt(self._fit, model, cluster=None)
            if isinstance(fit, Fit):
                found[f"Likelihood ratio, {model.name}"] = attempt(
                    od.lr_test, fit, **self.simulation
                )
        return {k: test for k, test in found.items() if isinstance(test, Test)}

    @cached_property
    def zeros(self) -> tuple[int, float]:
        """How many zeros there are, and how many the Poisson or binomial fit expects."""
        return _zeros(self.base)

    @cached_property
    def missed_zeros(self) -> tuple[str, float] | None:
        """If the data have no zero though the best simple model expects many: which, how many."""
        if self.blind or self.zeros[0]:
            return None
        model, fit = self._by_aic(self._simple)[0]
        expected = _zeros(fit)[1]
        return (model.name, expected) if expected >= _MISSED_ZEROS else None

    @cached_property
    def signs(self) -> Signs:
        """What the tests find."""
        if self.blind:
            return Signs()
        p = [test.pvalue for test in self.tests.values()]
        over = any(value < LEVEL for value in p)
        # As if all rows had the same chance of a zero, which errs towards finding no excess.
        (seen, expected), n = self.zeros, self.base.nobs
        excess = seen > 0 and special.betainc(seen, n - seen + 1, min(expected / n, 1)) < LEVEL
        # The other tests give most weight to a few large rows, which the mean fits almost exactly.
        # A simulated p near 1 is no guide, since in sparse counts most samples tie with the data.
        constant = self.tests.get("Score test, a constant factor")
        under = not over and constant is not None and special.ndtr(constant.statistic) < LEVEL
        return Signs(over, under, bool(excess))

    # ---- The choice

    @cached_property
    def models(self) -> list[Candidate]:
        """The suitable models, the Poisson or binomial first and its sandwich second."""
        suitable, signs, grouped = self._suitable, self.signs, self.cluster is not None
        (plain,) = suitable["plain"]
        if self.base.df_resid <= 0:
            return [plain]
        models = [plain, candidates.sandwich(plain, grouped)]
        if self.blind:
            return [*models, candidates.with_intercept(plain)] if grouped else models
        if not grouped:  # under a cluster sandwich, a constant factor would change nothing
            models += suitable["quasi"]
        tails = suitable["over"] if signs.over else suitable["under"] if signs.under else []
        simple, for_zeros = self._simple, []
        if signs.zeros:
            for_zeros = [each for model in simple for each in self._with_zeros(model)]
        elif self.missed_zeros:
            for_zeros = [candidates.truncated(model) for model in simple + tails]
        models += suitable["usual"] + tails + for_zeros
        if grouped:
            models += map(candidates.with_intercept, simple + self._leaders(for_zeros))
        return models

    def _with_zeros(self, model: Candidate) -> Iterator[Candidate]:
        yield candidates.inflated(model)
        if terms := candidates.zero_terms(self.design, self.zeros[0]):
            yield (full := candidates.inflated(model, terms))
            if len(terms) > 1 and candidates.runs_away(self.outcome(full)):
                yield candidates.inflated(model, self._strongest_term, alone=True)
            yield candidates.hurdle(model, terms)

    @cached_property
    def _strongest_term(self) -> list[str]:
        """The one that best tells the zeros from the rest, in a hurdle."""
        plain, terms = self._simple[0], candidates.zero_terms(self.design, self.zeros[0])
        fits = {k: attempt(self._fit, candidates.hurdle(plain, [k])) for k in terms}
        return [min(terms, key=lambda term: getattr(fits[term], "aic", np.inf))]

    def _leaders(self, models: list[Candidate]) -> list[Candidate]:
        """The two best ways of treating the zeros, each in its best simple family."""
        simple = [model.options["family"] for model in self._simple]
        leaders: dict[str, Candidate] = {}
        for model, _ in self._by_aic(m for m in models if m.options["family"] in simple):
            leaders.setdefault(model.idea, model)
        return [model for model in models if model in list(leaders.values())[:2]]

    @cached_property
    def fits(self) -> dict[str, Fit]:
        """Those that could be fitted."""
        return {m.name: fit for m in self.models if isinstance(fit := self.outcome(m), Fit)}

    @cached_property
    def ranked(self) -> dict[str, float]:
        """The AIC of each model that rests on a likelihood, from the best down."""
        sandwich = [model.name for model in self.models[1:2]]
        aic = {k: f.aic for k, f in self.fits.items() if f.aic is not None and k not in sandwich}
        return dict(sorted(aic.items(), key=lambda item: item[1]))

    @cached_property
    def set_aside(self) -> dict[str, str]:
        """The models that take no part in the conclusions, each with the reason."""
        found = candidates.objections(self.fits, self.ranked)
        if self.signs.over or self.signs.under:
            found[self.base_name] = "the tests reject it"
        elif self.cluster:
            found[self.base_name] = "it ignores the groups"
        return found if len(found) < len(self.fits) else {}

    @cached_property
    def kept(self) -> dict[str, Fit]:
        """The fits on which the conclusions rest, corrected for a small sample where need be."""
        models = (m for m in self.models if m.name in self.fits and m.name not in self.set_aside)
        return {model.name: self._corrected(model) for model in models}

    def _corrected(self, model: Candidate) -> Fit:
        fit = self.fits[model.name]
        if not cautions.of_size(fitted_of(fit), fit.df_resid):
            return fit
        corrected = attempt(self._fit, _for_small_sample(model))
        return corrected if isinstance(corrected, Fit) else fit

    @property
    def corrected(self) -> list[str]:
        """The kept models that were fitted with ``small_sample=True``."""
        return [name for name, fit in self.kept.items() if fit is not self.fits[name]]

    @cached_property
    def best(self) -> str:
        """The simplest kept model whose AIC is about the least; of equals, the most usual.

        If none beats a Poisson or binomial fit that is set aside, it is the quasi-likelihood fit
        or the sandwich, which have the same estimates.
        """
        aic, kept = self.ranked, self.kept
        least = min(aic.get(name, np.inf) for name in kept)
        limit = min(least + _AIC_TIE, aic[self.base_name])
        if close := [name for name in kept if aic.get(name, np.inf) <= limit]:
            return min(close, key=lambda name: fitted_of(self.fits[name]).parameter_count)
        return ([name for name in kept if name not in aic] or list(kept))[-1]

    @property
    def chosen(self) -> Candidate:
        """That model, with the options of its kept fit."""
        model = next(model for model in self.models if model.name == self.best)
        return _for_small_sample(model) if self.best in self.corrected else model

    # ---- Envelopes

    @property
    def slow(self) -> bool:
        """Whether the chosen model's random intercept makes its pictures cost too much."""
        fit = self.fits[self.best]
        work = fit.nobs * fitted_of(fit).family.cost * (_PROPORTION_COST if self.proportions else 1)
        return self.chosen.random and work > _MOST_WORK

    @cached_property
    def subsample(self) -> pd.Series | None:
        """For a large table, the frequencies of the random rows that the envelopes use."""
        rng, n, frequencies = generator(self.seed), self.base.nobs, self.design.frequencies
        least = _ROWS_EACH * len(self.base.params)
        if n <= max(ENVELOPE_ROWS, least):
            return None
        dear = fitted_of(self.fits[self.best]).family.cost > 1 and not self.chosen.random
        size = max(ENVELOPE_ROWS // 2 if dear else ENVELOPE_ROWS, least)
        if self.cluster:  # whole groups, and at least two
            labels = self.table[self.cluster].factorize()[0]
            order = rng.permutation(labels.max() + 1)
            filled = np.bincount(labels, frequencies)[order].cumsum()
            chosen = order[: max(2, int(np.searchsorted(filled, size, "right")))]
            counts = frequencies * np.isin(labels, chosen)
            if counts.sum() > 2 * size:
                counts = rng.binomial(counts.astype(np.int64), size / counts.sum())
        else:
            drawn = rng.choice(n, size, replace=False)
            rows = np.searchsorted(frequencies.cumsum(), drawn, "right")
            counts = np.bincount(rows, minlength=len(self.table))
        return pd.Series(counts, self.table.index)[counts > 0]

    @cached_property
    def envelopes(self) -> dict[str, Envelope | str]:
        """For the Poisson or binomial model, the constant factor and the chosen model."""
        quasi = [name for name, fit in self.fits.items() if fit.llf is None]
        wanted = {self.base_name, *quasi, self.best} - {m.name for m in self.models[1:2]}
        shown = [model for model in self.models if model.name in wanted and self.base.df_resid > 0]
        return {model.name: attempt(self._envelope, model) for model in shown}

    def _envelope(self, model: Candidate) -> Envelope:
        fit, rows = self.fits[model.name], self.subsample
        if model.random and self.slow:  # and a sample would have too few groups
            raise od.InputError(
                "The refits would be slow. To make it, add od.envelope(fit).plot() to the "
                "Python at the end of this page."
            )
        if rows is not None:
            fit = self._fit(model, self.table.loc[rows.index], weights=rows, cluster=None)
        return od.envelope(fit, self.samples, self.seed)


def _zeros(fit: Fit) -> tuple[int, float]:
    observed, expected = od.rootogram(fit, max_count=1).table.loc[0]
    return int(observed), float(expected)


def _for_small_sample(model: Candidate) -> Candidate:
    """The correction applies to the plainest sandwich, and takes the place of HC3's own."""
    plainest = {"cov": "HC0"} if "cov" in model.options else {}
    return model._replace(options=model.options | plainest | {"small_sample": True})
