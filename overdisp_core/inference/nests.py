"""Factors that are nested in others, and the combinations of levels that a design has."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import permutations

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..errors import InputError
from ..result.exposure import columns_of
from ..result.fitted import Fitted
from . import settings

Nests = dict[str, set[str]]
"""For each factor, all those within which it is nested."""


def find(fit: Fitted, factors: list[str], shown: Collection[str] = ()) -> Nests:
    """One factor is within another if each of its levels occurs with just one of the other's.

    Labels may also be used again in each nest, which the formula shows by never having the one
    without the other. But to ask for the one alone is to take its labels at their word.
    """
    codes = {name: pd.factorize(fit.design.frame[name])[0] for name in factors}
    terms = [used for part in fit.design.specification.codings for used in _terms(fit, part)]
    pairs = list(permutations([name for name in factors if codes[name].any()], 2))

    def in_data(inner: str, outer: str) -> bool:
        owner = np.empty(codes[inner].max() + 1, int)
        owner[codes[inner]] = codes[outer]
        return np.array_equal(owner[codes[inner]], codes[outer])

    def never_without(inner: str, outer: str) -> bool:
        return all(outer in used for used in terms if inner in used)

    found = [pair for pair in pairs if in_data(*pair)]
    found += [
        (inner, outer)
        for inner, outer in pairs
        if never_without(inner, outer) and not never_without(outer, inner)
        if outer in shown or inner not in shown
    ]
    nests: Nests = {name: set() for name in factors}
    for inner, outer in found:
        if inner not in nests[outer]:  # of two names for one factor, only one is the inner
            for name, around in nests.items():
                if inner in (name, *around):
                    around |= {outer, *nests[outer]}
    return nests


def _terms(fit: Fitted, part: str) -> list[set[str]]:
    """The columns that each term of a predictor uses."""
    coding = fit.design.specification.codings[part]
    return [
        columns_of(coding.variables[key] for key, _ in members) for _, _, members in coding.blocks
    ]


def crossed_with(fit: Fitted, variables: list[str], others: list[str]) -> set[str]:
    """Those others that share a term of the mean with the variables, and are not within them."""
    nests = find(fit, [name for name in variables + others if settings.has_levels(fit, name)])
    sharing = {name for used in _terms(fit, "mean") if used & set(variables) for name in used}
    return {name for name in sharing & set(others) if nests.get(name, set()).isdisjoint(variables)}


def grid(
    fit: Fitted, values: Mapping[str, pd.Series], shown: list[str]
) -> tuple[pd.DataFrame, Array, Array]:
    """The combinations of the values that the nesting allows; the cell of each; and its weight.

    The cells are the combinations of the ``shown`` variables, in order. The levels in a nest share
    its weight equally, so a nest counts the same however many it has.
    """
    frame = fit.design.frame
    factors = [
        k for k, v in values.items() if settings.has_levels(fit, k) and v.isin(frame[k]).all()
    ]
    nests = {name: sorted(around) for name, around in find(fit, factors, shown).items() if around}
    places = settings.grid(
        {k: pd.Series(range(len(v))) for k, v in values.items() if k not in nests}
    )
    seen = pd.DataFrame({k: pd.Index(values[k]).get_indexer(frame[k]) for k in factors})
    for name in sorted(nests, key=lambda name: len(nests[name])):
        levels = seen[[*nests[name], name]].drop_duplicates()
        # An empty cell of crossed factors stays, to leave any average over it undetermined.
        places = places.merge(levels, "inner" if name in shown else "left", nests[name])
        places = places.fillna(0).astype(int)
        places = places[places[name] >= 0]  # the others are levels that at= leaves out
        settings.check_size(len(places))
    if places.empty:
        raise InputError("The levels in at= never occur together, as one factor is within another.")
    weight = np.ones(len(places))
    for name, around in nests.items():
        weight /= places.groupby(around)[name].transform("nunique").to_numpy()
    cell = places.groupby(shown).ngroup().to_numpy()
    rows = pd.DataFrame({name: v.array.take(places[name].to_numpy()) for name, v in values.items()})
    return rows, cell, weight / np.bincount(cell, weight)[cell]
