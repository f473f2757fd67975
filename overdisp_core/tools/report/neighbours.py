"""Whether neighbouring rows have similar residuals, which none of the report's models expects."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from overdisp_core.common.arrays import Array
from overdisp_core.tools.report.analysis import Analysis

_CLEAR = 2.58  # a normal deviate that chance exceeds once in 200 times
_SLIGHT = 0.1  # a smaller correlation changes no standard error by much more than a tenth
_SORTED = 0.7  # of the response's changes, if so many go one way
_ENOUGH_CHANGES = 20  # for that share to be more than chance
_STRONGEST = 0.99  # a correlation that keeps the inflation finite
_NO_RESIDUALS = 1e-12  # a sum of squares that is only rounding
_GLANCE = 20  # cells that show whether a column holds dates
_NAMES_A_TIME = re.compile(r"(?i)(^|[\W_])(date|time|year|week|day)$|^t$")
_DATE = re.compile(r"\d{4}-\d\d(-\d\d.*)?|\d{4}/\d\d?/\d\d?|\d\d?[-./]\d\d?[-./]\d{4}")


class Likeness(NamedTuple):
    """The correlation of each residual with the one before."""

    correlation: float
    z: float = 0.0
    time: str | None = None
    """The column that puts the rows in order, if it is not their own order."""
    group: str | None = None
    """A column whose groups account for it, so that it is not serial."""

    @property
    def clear(self) -> bool:
        """Whether it is neither chance nor negligible."""
        return self.z > _CLEAR and self.correlation > _SLIGHT

    @property
    def inflation(self) -> float:
        """What first-order autoregression does to the standard error of a mean."""
        return float(np.sqrt((1 + self.correlation) / (1 - self.correlation)))


def likeness(analysis: Analysis) -> Likeness | None:
    """The first clear correlation, in the order of any date and then in that of the rows.

    With a group, only neighbours within a group are compared, about the group's own average.
    """
    table = analysis.table
    if analysis.base.nobs != len(table) or analysis.base.df_resid <= 0:
        return None  # a table of frequencies has no order
    residuals = analysis.base.residuals("pearson").to_numpy()
    groups = table[analysis.cluster].factorize()[0] if analysis.cluster else np.zeros(len(table))
    if analysis.design.subgroup is not None:
        groups = analysis.design.subgroup
    clocks = dict(_times(table))
    for name, times in clocks.items():
        series = pd.Series(residuals).groupby([groups, times.to_numpy()]).mean()
        found = _lag_one(series.to_numpy(), series.index.codes[0])
        if found.clear:
            return found._replace(time=name)
    order = np.argsort(groups, kind="stable")
    found = _lag_one(residuals[order], groups[order])
    if not found.clear:
        return None
    blocks = {name: codes for name in table if (codes := _blocks(table[name])) is not None}
    if _sorted_by_response(analysis, [groups, *blocks.values()]):
        return None
    for name, codes in ((k, codes) for k, codes in blocks.items() if k not in clocks):
        within = _lag_one(residuals, codes)
        between = _lag_one(np.bincount(codes, residuals) / np.bincount(codes), 0 * np.unique(codes))
        if not (within.clear or between.clear):
            return found._replace(group=name)
    return found


def _lag_one(values: Array, groups: Array) -> Likeness:
    """The correlation within runs of equal `groups`, with a test that suits unequal variances."""
    by_group = pd.Series(values).groupby(groups)
    e = values - by_group.transform("mean").to_numpy()
    # Centring makes neighbours unlike. In a random order their product would average -variance/m.
    unlike = (by_group.transform("var") / by_group.transform("size")).to_numpy()
    products = (e[1:] * e[:-1] + unlike[1:])[groups[1:] == groups[:-1]]
    if not products.any() or e @ e < _NO_RESIDUALS:
        return Likeness(0.0)
    correlation = min(products.sum() / (e @ e), _STRONGEST)
    return Likeness(correlation, products.sum() / np.linalg.norm(products))


def _times(table: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """The columns of dates, and the numbers that are named like a time."""
    for name, values in table.items():
        kind = values.dtype.kind
        if kind == "M" or (kind in "iuf" and _NAMES_A_TIME.search(name)):
            yield name, values
        elif values.dropna().head(_GLANCE).astype(str).str.fullmatch(_DATE).mean() == 1:
            text = values.astype(str).str.replace(r"[./]", "-", regex=True).str[:10]
            forms = ("ISO8601", "%d-%m-%Y", "%m-%d-%Y")
            readings = (pd.to_datetime(text, format=form, errors="coerce") for form in forms)
            yield name, max(readings, key=pd.Series.count)


def _blocks(values: pd.Series) -> Array | None:
    """The number of each row's block, if the rows are grouped by this column."""
    codes = values.astype(str).factorize()[0]
    return codes if np.all(np.diff(codes) >= 0) and 0 < codes[-1] < len(codes) / 2 else None


def _sorted_by_response(analysis: Analysis, blockings: list[Array]) -> bool:
    """Whether the response mostly moves one way, in the whole table or within some blocks."""
    design = analysis.design
    covariates = design.frame.select_dtypes("number")
    if any(x.is_unique and x.is_monotonic_increasing for _, x in covariates.items()):
        return False  # the rows follow a covariate, and the response has a trend
    cells = design.frame[list(design.specification.uses)]
    same_cell = (cells == cells.shift()).all(axis=1).to_numpy()[1:]
    for steps in (np.diff(design.y), np.diff(design.y / design.size)):
        for inside in (True, same_cell, *(np.diff(codes) == 0 for codes in blockings)):
            up, down = np.sum((steps > 0) & inside), np.sum((steps < 0) & inside)
            changes = up + down
            enough = inside is True or changes >= _ENOUGH_CHANGES or (changes > 1 and not up * down)
            if enough and max(up, down) > _SORTED * changes:
                return True
    return False
