"""Every fit and test of a report. Only the first fit may fail; the rest are reported."""

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

import overdisp_core as od
from overdisp_core import limits
from overdisp_core.inference.common import Test
from overdisp_core.inference.envelope import Envelope
from overdisp_core.report import candidates
from overdisp_core.report.candidates import Candidate, Signs
from overdisp_core.result.fit import Fit, generator, record

LEVEL = 0.05
ENVELOPE_ROWS = 1_000
FEWEST_SAMPLES = 39  # with fewer, a 95% band has no ends
T = TypeVar("T")


def attempt(compute: Callable[[], T]) -> T | str:
    """A result, or the reason why there is none. Its cautions stay in its notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return compute()
        except (od.InputError, od.ConvergenceError) as error:
            return str(error)
        except Exception as error:  # one model's numerical trouble must not cost the whole report
            return f"{type(error).__name__}: {error}"


class Analysis:
    """Checks the input at once, by the Poisson or binomial fit; all else waits until asked for.

    `options` go to every fit, and `cluster` names the column of rows that belong together.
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
        self.design = record(first).design
        self.proportions = self.design.proportions
        self.base_name = "binomial" if self.proportions else "Poisson"
        # With "." written out and the unusable rows gone, every model sees the same data.
        self.formula, self.table = first.formula, table.loc[first.fittedvalues.index]
        self.options, self.cluster = dict(options), cluster
        self.samples, self.seed, self.rows_read = samples, seed, len(table)
        self.frequencies = np.broadcast_to(self.design.weights, len(self.table))
        self._plain = Candidate(self.base_name, "no extra variation", {"cluster": None})
        self.base = first if cluster is None else self._fit(self._plain, self.table)
        self._tried: dict[str, Fit | str] = {self.base_name: self.base}

    def _fit(self, model: Candidate, table: pd.DataFrame, **changes: Any) -> Fit:
        options = {"cluster": self.cluster, **self.options, **model.options, **changes}
        return od.fit(self.formula, table, **options)

    def outcome(self, model: Candidate) -> Fit | str:
        """The model's fit, or why it has none."""
        if model.name not in self._tried:
            self._tried[model.name] = attempt(partial(self._fit, model, self.table))
        return self._tried[model.name]

    @cached_property
    def blind(self) -> str | None:
        """Why single rows cannot show their dispersion, if they cannot."""
        if self.proportions and self.design.size.max() == 1:
            return "every row has one trial, so its mean fixes its variance"
        return None if self.base.df_resid > 0 else "no observation is left once the mean is fitted"

    @cached_property
    def tests(self) -> dict[str, Test]:
        """One-sided tests for overdispersion, by name."""
        shapes = {"constant": "a constant factor"}
        if self.proportions:
            shapes["betabinomial"] = "beta-binomial variance"
        else:
            shapes["quadratic"] = "variance μ + αμ²"
        found = {
            f"Score test, {words}": attempt(partial(od.score_test, self.base, shape, adjusted=True))
            for shape, words in shapes.items()
        }
        for model in candidates.usual(self.proportions, clustered=True):
            if isinstance(fit := self.outcome(model), Fit):
                found[f"Likelihood ratio, {model.name}"] = attempt(partial(od.lr_test, fit))
        return {k: test for k, test in found.items() if isinstance(test, Test) and not self.blind}

    @cached_property
    def zeros(self) -> tuple[int, float]:
        """How many zeros there are, and how many the Poisson or binomial fit expects."""
        observed, expected = od.rootogram(self.base, max_count=1).table.loc[0]
        return int(observed), float(expected)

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
        constant = self.tests.get("Score test, a constant factor")
        under = not over and constant is not None and constant.pvalue > 1 - LEVEL
        return Signs(over, under, bool(excess))

    @cached_property
    def models(self) -> list[Candidate]:
        """The suitable models, the Poisson or binomial first and its sandwich second."""
        models = [self._plain, *candidates.robust(self.base_name, self.proportions, self.cluster)]
        if self.blind:
            return models if self.base.df_resid > 0 else models[:1]
        models += candidates.usual(self.proportions, self.cluster is not None)
        return models + candidates.further(self.proportions, self.signs)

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
        reason = "the tests reject it" if self.signs.over or self.signs.under else None
        reason = reason or ("it ignores the clusters" if self.cluster else None)
        found = candidates.objections(self.fits, set(self.fits) - set(self.ranked), reason)
        return found if len(found) < len(self.fits) else {}

    @cached_property
    def kept(self) -> dict[str, Fit]:
        """The models on which the conclusions rest."""
        return {name: fit for name, fit in self.fits.items() if name not in self.set_aside}

    @property
    def best(self) -> str:
        """The kept model with the least AIC or, if none has a likelihood, the last kept."""
        return next((name for name in self.ranked if name in self.kept), list(self.kept)[-1])

    @cached_property
    def subsample(self) -> pd.Series | None:
        """For a large table, the frequencies of the random rows that the envelopes use."""
        rng, n = generator(self.seed), self.base.nobs
        size = max(ENVELOPE_ROWS, 10 * len(self.base.params))
        if n <= size:
            return None
        if (labels := self.design.cluster) is not None:  # whole clusters, and at least two
            order = rng.permutation(labels.max() + 1)
            filled = np.bincount(labels, self.frequencies)[order].cumsum()
            chosen = order[: max(2, int(np.searchsorted(filled, size, "right")))]
            counts = self.frequencies * np.isin(labels, chosen)
            if counts.sum() > 2 * size:
                counts = rng.binomial(counts.astype(np.int64), size / counts.sum())
        else:
            drawn = rng.choice(n, size, replace=False)
            rows = np.searchsorted(self.frequencies.cumsum(), drawn, "right")
            counts = np.bincount(rows, minlength=len(self.table))
        return pd.Series(counts, self.table.index)[counts > 0]

    @cached_property
    def envelopes(self) -> dict[str, Envelope | str]:
        """For the Poisson or binomial model, the two best kept by AIC, and the constant factor."""
        kept = [name for name in self.ranked if name in self.kept]
        quasi = [name for name, fit in self.fits.items() if fit.llf is None]
        wanted = {self.base_name, self.best, *kept[:2], *quasi}
        shown = [model for model in self.models if model.name in wanted and self.base.df_resid > 0]
        return {model.name: attempt(partial(self._envelope, model)) for model in shown}

    def _envelope(self, model: Candidate) -> Envelope:
        fit, rows = self.fits[model.name], self.subsample
        if rows is not None:
            fit = self._fit(model, self.table.loc[rows.index], weights=rows, cluster=None)
        return od.envelope(fit, self.samples, self.seed)
