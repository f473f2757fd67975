"""The bootstrap and the jackknife. A resample is a set of frequency weights."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from .. import limits
from ..arrays import Array
from ..design.build import Design
from ..design.columns import check_choice
from ..errors import InputError
from ..estimators.stack import solve, summarise
from ..guards import check_alpha, quiet
from ..result import cautions
from ..result.fit import Fit, record
from ..result.fitted import Fitted
from .chunks import chunks, footprint, report_failures, run, run_random
from .common import Plottable

_MOST_JACKKNIFE_UNITS = 50_000


class Resampled(Plottable):
    """Estimates from resampled data.

    Attributes
    ----------
    bse : pandas.Series
        Standard errors of the coefficients of the mean. ``table`` has the dispersion as well.
    bias : pandas.Series
        The estimated bias of those coefficients.
    replicates : pandas.DataFrame
        One row a replicate, with NaN for whatever it could not estimate.
    failed : int
        How many replicates have such a gap.
    """

    _picture = "replicates"

    def __init__(
        self, fit: Fitted, values: Array, title: str, kind: str, frequency: Array | None = None
    ) -> None:
        estimate, dispersion = fit.params(), Fit(fit).dispersion
        if isinstance(dispersion, float) and not fit.fixed("dispersion"):
            estimate = pd.concat([estimate, pd.Series({"(dispersion)": dispersion})])
        values = np.where(estimate.notna(), values[:, : len(estimate)], np.nan)
        self.replicates = pd.DataFrame(values, columns=estimate.index)
        self.failed = int(np.isnan(values[:, estimate.notna()]).any(axis=1).sum())
        lost = "did not give every estimate, and are left out of those that they lack"
        notes = report_failures(self.failed, len(values), lost)
        notes += [] if kind == "clusters" else cautions.of_independence(fit)
        w = ~np.isnan(values) * (1.0 if frequency is None else frequency[:, None])
        n = w.sum(axis=0)
        centre = np.nansum(w * values, axis=0) / n
        squares = np.where(n > 1, np.nansum(w * (values - centre) ** 2, axis=0), np.nan)
        if frequency is None:
            bias, variance = centre - estimate, squares / (n - 1)
        else:
            bias, variance = (n - 1) * (centre - estimate), squares * (n - 1) / n
        self._fit, self._jackknife = fit, frequency is not None
        self.table = pd.DataFrame({"estimate": estimate, "bias": bias, "se": np.sqrt(variance)})
        self.bse, self.bias = (
            self.table[c].iloc[: len(fit.params())].rename(None) for c in ("se", "bias")
        )
        super().__init__(self.table.join(self._interval(0.05)), title, notes)

    def _interval(self, alpha: float) -> pd.DataFrame:
        check_alpha(alpha)
        if self._jackknife:
            reach = self._fit.critical(alpha) * self.table["se"]
            ends = self.table["estimate"] - reach, self.table["estimate"] + reach
        else:
            ends = self.replicates.quantile(alpha / 2), self.replicates.quantile(1 - alpha / 2)
        return pd.DataFrame(dict(zip(("lower", "upper"), ends, strict=True)))

    @quiet
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals from a bootstrap, or Wald intervals from a jackknife."""
        return self._interval(alpha).iloc[: len(self.bse)]


def _units(fit: Fitted, kind: str | None, choices: tuple[str, ...]) -> tuple[str, Array]:
    """What is resampled, and how many copies of each there are."""
    design = fit.design
    codes = design.cluster if design.group is None else design.group
    kind = kind or ("rows" if codes is None else "clusters")
    check_choice("kind of resampling", kind, choices)
    if kind == "clusters" and codes is None:
        raise InputError("Resampling clusters needs a fit with cluster= or group=.")
    if kind == "rows" and design.group is not None:
        raise InputError("Rows of a group are not independent: resample kind='clusters'.")
    return kind, design.frequencies if codes is None or kind != "clusters" else np.ones(
        codes.max() + 1
    )


def _estimates(fit: Fitted, count: int, **stack: Array) -> Array:
    found = summarise(solve(fit.model, fit.design, **stack), fit.design, count)
    return np.column_stack([found.params, found.dispersion])


def _as_weights(design: Design, kind: str, times: Array) -> dict[str, Array]:
    if kind == "rows":
        return {"weights": times}
    if design.group is not None:
        return {"group_weights": times}
    return {"weights": times[:, design.cluster] * design.weights}


def _resample(copies: Array, rng: np.random.Generator, count: int) -> Array:
    """How many times each unit is drawn, in each resample."""
    units = len(copies)
    if copies.max() > 1:
        return rng.multinomial(int(copies.sum()), copies / copies.sum(), size=count)
    chosen = rng.integers(units, size=(count, units)) + units * np.arange(count)[:, None]
    return np.bincount(chosen.ravel(), minlength=count * units).reshape(count, units)


def _bootstrap(fit: Fitted, kind: str, draws: Array) -> Array:
    if kind == "parametric":
        return _estimates(fit, len(draws), y=draws)
    return _estimates(fit, len(draws), **_as_weights(fit.design, kind, draws.astype(float)))


@quiet
def bootstrap(
    fit: Fit,
    n: int = 1000,
    seed: int | None = None,
    *,
    kind: str | None = None,
    n_jobs: int | None = None,
) -> Resampled:
    """Refit the model to ``n`` resamples.

    Parameters
    ----------
    fit : Fit
    n : int
    seed : int, optional
    kind : {"rows", "clusters", "parametric"}
        What to resample. The default is the fit's clusters or groups if it has any, else its
        rows. "parametric" simulates from the fitted model.
    n_jobs : int, optional
        Workers, through joblib. The result for a seed does not depend on it.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("colonies ~ dose + log(dose + 10)", od.load("salmonella"))
    >>> od.bootstrap(fit, n=4000, seed=1).bse.round(1).to_dict()["log(dose + 10)"]
    0.1
    """
    fitted = record(fit)
    kind, copies = _units(fitted, kind, ("rows", "clusters", "parametric"))
    limits.check_replicates(n, len(fit.params), least=2)
    whole = fitted.expanded() if kind == "parametric" else fitted
    size = footprint(whole.design)
    draw = whole.draw if kind == "parametric" else partial(_resample, copies)
    task = partial(_bootstrap, whole, kind)
    values = run_random(draw, task, n, size, seed, n_jobs, "bootstrap", fitted.family)
    return Resampled(fitted, np.vstack(values), f"Bootstrap ({kind}), {n:,} replicates", kind)


def _jackknife(fit: Fitted, kind: str, copies: Array, some: slice) -> Array:
    times = copies - (np.arange(len(copies)) == np.arange(some.start, some.stop)[:, None])
    return _estimates(fit, len(times), **_as_weights(fit.design, kind, times))


@quiet
def jackknife(fit: Fit, *, kind: str | None = None, n_jobs: int | None = None) -> Resampled:
    """Refit the model without each row, or each cluster, in turn.

    ``kind`` and ``n_jobs`` are as for :func:`bootstrap`.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("faults ~ log(length)", od.load("fabric"))
    >>> len(od.jackknife(fit).replicates)
    32
    """
    fitted = record(fit)
    kind, copies = _units(fitted, kind, ("rows", "clusters"))
    if len(copies) > _MOST_JACKKNIFE_UNITS:
        raise InputError(
            f"The jackknife would need {len(copies):,} refits, and its limit is "
            f"{_MOST_JACKKNIFE_UNITS:,}. Use cov='HC3', which approximates it."
        )
    work = [(some,) for some in chunks(len(copies), footprint(fitted.design), fitted.family)]
    values = run(partial(_jackknife, fitted, kind, copies), work, n_jobs, "jackknife")
    return Resampled(fitted, np.vstack(values), f"Jackknife ({kind})", kind, copies)
