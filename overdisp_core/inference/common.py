"""What the functions of a fit share: related fits, and results that can be drawn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..design.build import Design
from ..design.coding import Part
from ..errors import InputError
from ..fitting import fit_design
from ..methods.likelihood import MaximumLikelihood
from ..methods.model import Model
from ..models.family import Family
from ..models.layers import zeros_of
from ..models.mixtures import SharedEffect
from ..models.zeros import Truncated
from ..result.fit import Fit, fitted_of
from ..result.fitted import Fitted
from ..result.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plottable(Table):
    """A table that has a picture."""

    _picture: str
    _label: str = ""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw on ``ax``, or on a new figure, and return the axes."""
        return import_module("overdisp_core.plots.results").draw(self, ax)


class Test(Table):
    """The result of one test.

    Attributes
    ----------
    statistic : float
    df : float
    pvalue : float
    """

    __test__ = False  # not one of pytest's

    def __init__(
        self,
        title: str,
        name: str,
        statistic: float,
        df: float,
        p: float,
        *notes: str,
        **more: float,
    ) -> None:
        self.statistic, self.df, self.pvalue = float(statistic), df, float(p)
        columns = {"statistic": self.statistic, "df": df, **more, "p": self.pvalue}
        table = pd.DataFrame(columns, [name])
        super().__init__(table, title, notes, shown=table.dropna(axis=1))


def named(fits: Sequence[Any]) -> dict[str, Fit]:
    """Fits given one by one, in a list or in a dict, under distinct names."""
    if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple):
        fits = fits[0]  # type: ignore[assignment]
    every = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not every:
        raise InputError("Give at least one fit.")
    for fit in every:
        fitted_of(fit)
    if isinstance(fits, Mapping):
        return dict(zip(map(str, fits), every, strict=True))
    names = [f.family if fitted_of(f).model.joint else f"{f.family} ({f.method})" for f in every]
    if len(set(names)) < len(names):
        names = [name + fitted_of(f).design.random for name, f in zip(names, every, strict=True)]
    if len(set(names)) < len(names):
        names = [f"{k}: {name}" for k, name in enumerate(names, 1)]
    return dict(zip(names, every, strict=True))


def same_data(a: Fitted, b: Fitted) -> bool:
    x, y = a.design, b.design
    if x.y.shape != y.y.shape or x.proportions != y.proportions:
        return False
    same_trials = not x.proportions or np.all(x.size == y.size)
    return bool(same_trials and np.all(x.y == y.y) and np.all(x.weights == y.weights))


def check_same_data(fits: Sequence[Fitted]) -> None:
    if not all(same_data(fits[0], fit) for fit in fits):
        raise InputError(
            "The fits must be to the same responses. If a covariate has gaps, drop those rows "
            "before fitting any of the models."
        )


def refit(
    fit: Fitted,
    design: Design | None = None,
    warm: bool = False,
    kind: type[Model] | None = None,
    **changes: Any,
) -> Fitted:
    """The same analysis of another design, without a sandwich unless ``cov`` asks for one.

    ``warm`` says that the answer should be close to the fit's own, and ``kind`` is another method.
    """
    model = fit.asked if "unidentified" not in fit.flags else fit.model
    changes.setdefault("cov", model.default_cov)
    model = model.by(kind, **changes) if kind else replace(model, **changes)
    return fit_design(model, design or fit.design, fit.warm_start if warm else None)


def unadjusted(fit: Fitted) -> Fitted:
    """The maximum-likelihood fit that a small-sample fit adjusts; any other fit as it is."""
    if not fit.model.adjusts_likelihood:
        return fit
    return refit(fit, kind=MaximumLikelihood, correction="none", small_sample=False)


def base_fit(fit: Fitted) -> Fitted:
    """The Poisson or binomial fit with the same mean model."""
    if isinstance(zeros_of(fit.family), Truncated):
        raise InputError(
            "This rests on the Poisson or binomial model, which does not allow for truncation. "
            "Use od.lr_test to test for overdispersion, and od.rootogram or od.envelope to see it."
        )
    return simpler_fit(fit, fit.family.base)


def simpler_fit(fit: Fitted, family: Family) -> Fitted:
    """The fit of a family that has some of the same predictors."""
    if fit.family == family:
        return fit
    parts = {k: part for k, part in fit.design.parts.items() if k == "mean" or family.parameter(k)}
    design = replace(fit.design, parts=parts)
    design = (
        design if isinstance(family, SharedEffect) else replace(design, groupings=(), random="")
    )
    return fit_design(MaximumLikelihood(family), design)


def intercept_only(fit: Fitted) -> Fitted:
    """The fit with a constant mean, the same offset, and the same model for everything else."""
    design = fit.design.with_part("mean", Part(offset=fit.design.parts["mean"].offset))
    return refit(fit, design, cov=fit.model.cov)


def dispersion_held(design: Design, at: Fitted) -> Design:
    """The design, with its variance function fixed at a fit's estimates."""
    for name in (p.name for p in at.family.named_parameters if p.name != "zero"):
        design = design.with_part(name, Part.fixed(at.estimates[name].eta))
    return design
