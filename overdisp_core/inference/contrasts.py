"""Comparisons of marginal means: each with every other, or with a control."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.guards import quiet
from ..errors import InputError
from ..models.jets import Jet
from ..models.links import LOG, LOGIT, Link
from ..result.fitted import Fitted
from ..solver.findings import listed
from . import multiplicity

_MOST_COMPARED = 100
_ROUNDING = 1e-12
_ALIKE = 1e-7  # a contrast is determined if the stand-ins agree on it to within this share


@dataclass(frozen=True)
class Cells:
    """The means that are to be compared."""

    fit: Fitted
    keys: pd.DataFrame
    by: list[str]
    versions: list[tuple[Array, Array]]
    """The means, with their derivatives in the solver's coefficients.

    If the data leave some open, there are two versions with different stand-ins for those.
    """


def _pairs(cells: Cells, control: Any) -> list[Array]:
    """For each level of ``by``, the positions of the means to compare."""
    keys, by = cells.keys, cells.by
    family = keys.groupby(by, observed=True, sort=False).ngroup() if by else np.zeros(len(keys))
    families = [np.flatnonzero(family == k) for k in np.unique(family)]
    if not 2 <= max(map(len, families)) <= _MOST_COMPARED:
        raise InputError(
            f"Contrasts need from 2 to {_MOST_COMPARED} means in a level of by=. Choose the values "
            "to compare with at=."
        )
    if control is None:
        return [np.array(list(combinations(rows, 2))) for rows in families if len(rows) > 1]
    levels = list(keys.drop(columns=by).itertuples(index=False, name=None))
    wanted = tuple(control) if isinstance(control, tuple | list) else (control,)
    found = [
        [(i, j) for j in rows if levels[j] == wanted for i in rows if i != j] for rows in families
    ]
    if not any(found):
        choices = dict.fromkeys(level if len(level) > 1 else level[0] for level in levels)
        raise InputError(
            f"There is nothing to compare with control={control!r:.60}. The levels are "
            f"{listed([str(choice) for choice in choices])}."
        )
    return [np.array(pairs) for pairs in found if pairs]


@quiet
def differences(
    cells: Cells, link: Link, adjust: str, alpha: float, control: Any = None
) -> tuple[pd.DataFrame, list[str]]:
    """The differences on the scale of ``link``; and a note on their adjustment.

    That counts only the comparisons that have a test, and the means that take part in them.
    """
    families, by = _pairs(cells, control), cells.by
    pairs, family = np.vstack(families), np.repeat(range(len(families)), list(map(len, families)))
    first, second = pairs.T
    found = []
    for value, G in cells.versions:
        centre = link.predictor(value)
        slope = link.inverse(Jet.variable("mean", centre)).grad["mean"]
        both = np.column_stack([centre, G / np.reshape(slope, (-1, 1))])
        # What cancels must do so exactly, as the variance in an open direction is enormous.
        cancels = np.isclose(both[first], both[second], _ROUNDING, 0)
        found.append(np.where(cancels, 0, both[first] - both[second]))
    alike = np.abs(found[0] - found[-1]).max(axis=1) <= _ALIKE * np.abs(found[0]).max(axis=1)
    found[0][~alike] = np.nan
    gap, G = found[0][:, 0], found[0][:, 1:]

    names = cells.keys.drop(columns=by).astype(str).agg(" ".join, axis=1).to_numpy()
    labels = names[first] + (" / " if link in (LOG, LOGIT) else " - ") + names[second]
    index = pd.MultiIndex.from_arrays([*(cells.keys[k].iloc[first] for k in by), labels])
    index = index.set_names([*by, "contrast"]) if by else pd.Index(labels, name="contrast")
    table = cells.fit.wald(pd.Series(gap, index), G, alpha)

    method = "sidak" if adjust == "tukey" and control is not None else adjust
    t, p = table["statistic"].to_numpy(), table["p"].to_numpy(copy=True)
    df = table["df"].to_numpy() if "df" in table else cells.fit.df_of(G)
    multiple, sizes = np.zeros(len(t)), set()
    for k in np.unique(family[~np.isnan(p)]):
        rows = (family == k) & ~np.isnan(p)
        means = len(np.unique(pairs[rows]))
        p[rows], multiple[rows] = multiplicity.adjusted(method, t[rows], df[rows], means, alpha)
        sizes.add((means, rows.sum()))
    reach = multiple * table["se"]
    table = table.assign(lower=gap - reach, upper=gap + reach, p=p)
    table = table.filter(["estimate", "se", "lower", "upper", "statistic", "df", "p"])
    notes = []
    if any(count > 1 for _, count in sizes):
        counts = [" or ".join(map(str, sorted(set(each)))) for each in zip(*sizes, strict=True)]
        notes.append(multiplicity.NOTES[method].format(means=counts[0], pairs=counts[1]))
    if (table["se"] == 0).any():
        notes.append(
            "Some of these means are equal by the model's own form, since it has no term in which "
            "they differ. Their contrasts are assumed, not estimated."
        )
    return table.rename(columns={"estimate": "difference"}), notes
