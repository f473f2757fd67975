"""What the sections of a report need to know of the data and of single fits."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

import overdisp_core as od
from overdisp_core.design.formula import columns_used, responses
from overdisp_core.models.layers import zeros_of
from overdisp_core.models.mixtures import SharedEffect
from overdisp_core.result.fit import Fit, fitted_of
from overdisp_core.result.table import Table, number
from overdisp_core.tools.report.analysis import Analysis, attempt

FEW = 10  # groups, or residual degrees of freedom, below which every p-value is rough
_INFLUENTIAL = 1.0  # Cook's distance, by the usual rule
_FITTED_EXACTLY = 0.999  # a leverage at which that distance is 0/0
_FAR_OUT = 5  # a Pearson residual


class Suspect(NamedTuple):
    """A row that the reader should check, and how far it stands out."""

    row: Hashable
    size: float


def influential(fit: Fit) -> Suspect | None:
    """The row with the greatest Cook's distance, if that is great."""
    distance = attempt(lambda: fit.cooks_distance.where(fit.leverage < _FITTED_EXACTLY))
    if not isinstance(distance, str) and distance.max() > _INFLUENTIAL:
        return Suspect(distance.idxmax(), distance.max())
    return None


def outlier(fit: Fit) -> Suspect | None:
    """A row that is far out and gives most of Pearson's statistic, with its share."""
    squares = attempt(lambda: fit.residuals("pearson") ** 2)
    if isinstance(squares, str) or squares.max() <= max(fit.pearson_chi2 / 2, _FAR_OUT**2):
        return None
    return Suspect(squares.idxmax(), squares.max() / fit.pearson_chi2)


def columns(analysis: Analysis) -> pd.DataFrame:
    """The columns that the models use, the response first."""
    design, table = analysis.design, analysis.table
    response = columns_used(responses(design.response), table.columns)
    roles = [value for role, value in analysis.options.items() if role != "link"]
    given = [name for name in (*roles, *_groups(analysis)) if isinstance(name, str)]
    return table[list(dict.fromkeys([*response, *design.specification.uses, *given]))]


def average(analysis: Analysis, values: pd.Series) -> float | None:
    """A column's mean over the observations, unless it holds labels."""
    if values.dtype.kind not in "iuf" or values.name in _groups(analysis):
        return None
    return np.average(values.to_numpy(float), weights=analysis.design.frequencies)


def _groups(analysis: Analysis) -> list[str | None]:
    levels = analysis.design.groupings
    return [analysis.cluster, *(name for level in levels for name in level.columns)]


def dispersion(fit: Fit) -> dict[str, str]:
    """The estimates of the variance's parameters, each in one form only."""
    estimates = fit.dispersion_table()["estimate"].drop("k = 1/α", errors="ignore")
    return {symbol: number(value) or "?" for symbol, value in estimates.items()}


def own_notes(fit: Fit, base: Fit) -> list[str]:
    """The notes of a fit that the Poisson or binomial fit lacks."""
    theirs = [finding.note for finding in fitted_of(base).findings]
    return [finding.note for finding in fitted_of(fit).findings if finding.note not in theirs]


def coefficients(fits: Iterable[Fit]) -> list[pd.DataFrame]:
    return [fit.tidy() for fit in fits]


def link(fit: Fit) -> str:
    return fitted_of(fit).family.link.name


def any_random(fits: Iterable[Fit]) -> bool:
    return any(isinstance(fitted_of(fit).family, SharedEffect) for fit in fits)


def any_for_zeros(fits: Iterable[Fit]) -> bool:
    return any(zeros_of(fitted_of(fit).family) for fit in fits)


def in_full(fit: Fit) -> list[Table]:
    """The summary, and the ratios if the link has them."""
    results = [fit.summary(), attempt(od.ratios, fit)]
    return [each for each in results if not isinstance(each, str) and len(each.table)]
