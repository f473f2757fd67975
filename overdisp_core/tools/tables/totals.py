"""Find rows that add up other rows. Fitted as data, one of them can decide a whole regression."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from overdisp_core.common.arrays import Array

_WORDS = ("total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totale")
_LABELS = [
    spell(word) + end
    for word in _WORDS
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for end in ("", ":")
]
_ROUNDING = 1e-9
# One column of small counts can add up by chance. It seldom does with this many, this large.
_MANY_PARTS, _LARGE_SUM = 5, 20
_FOOTER, _ROUNDED_MEAN = 6, 0.05  # the rows at a table's foot, and the error of a mean in them
_MEAN = re.compile(r"(?i)(overall |grand )?(mean|average|avg|mittel(wert)?|moyenne|media)[.:]?")
_COLUMNS = 200  # A total shows in the first columns of even a very wide table.
_GLANCE = 50  # rows that show whether a column of text is mostly numbers
_MOST_NAMED = 10  # rows in a warning
_SUMMABLE = 1e300  # larger numbers could overflow
_ROUNDED_SUM = 0.01  # the error of a sum or mean of cells that were rounded
_FILLED, _SHARED = 0.9, 0.8  # the share of other rows with a value, or with a label that recurs

Rows = tuple[int, ...]


def describe_totals(table: pd.DataFrame) -> str | None:
    """A warning that names the rows of totals or means, if there seem to be any."""
    table = table.iloc[:, :_COLUMNS]
    numbers = {name: x for name, cells in table.items() if (x := _numbers(cells)) is not None}
    sums: dict[Rows, list[str]] = defaultdict(list)
    for name, x in numbers.items():
        if rows := _subtotals(x) or _total(x) or _total_in_footer(x):
            sums[rows].append(name)
    found = {rows: names for rows, names in sums.items() if _no_chance(table, rows, names, numbers)}
    labelled = _labelled(table)
    rows = tuple(sorted({*labelled, *(row for rows in found for row in rows)}))
    totals = [_of_totals(rows, labelled, found)] if rows else []
    return " ".join([*totals, *_of_means(table, numbers, rows)]) or None


def _of_totals(rows: Rows, labelled: dict[int, str], found: dict[Rows, list[str]]) -> str:
    places = ", ".join(str(row + 1) for row in rows[:_MOST_NAMED])
    if len(rows) > _MOST_NAMED:
        places += ", …"
    label = f", with the label {next(iter(labelled.values()))!r}," if labelled else ""
    names = list(dict.fromkeys(name for names in found.values() for name in names))
    columns = ", ".join(map(repr, names[:3]))
    if len(rows) > 1:
        why = f", but are sums of other rows in {columns}" if found else ""
        return f"Rows {places}{label} were read as data{why}. Delete them if they are totals."
    why = f", but is the sum of the other rows in {columns}" if found else ""
    return f"Row {places}{label} was read as data{why}. Delete it if it is a total."


def _of_means(table: pd.DataFrame, numbers: dict[str, Array], totals: Rows) -> Iterator[str]:
    """A row at the head or foot that is called the mean and is so. "Average" can be a level."""
    for row, label in _called_means(table):
        data = np.setdiff1d(np.arange(row or len(table)), [row, *totals])
        means = (
            x[row] and np.isclose(x[row], x[data].mean(), _ROUNDED_MEAN, 0)
            for x in numbers.values()
        )
        if len(data) >= _MANY_PARTS and any(means):
            yield (
                f"Row {row + 1}, with the label {label!r}, was read as data, but holds the mean "
                "of other rows. Delete it if it is a summary."
            )


def _called_means(table: pd.DataFrame) -> Iterator[tuple[int, str]]:
    """The rows at the head or foot with such a label, if it does not recur."""
    ends = np.unique([0, *range(max(len(table) - _FOOTER, 0), len(table))])
    for cells in (cells for _, cells in table.items() if cells.dtype.kind == "O"):
        for row, label in zip(ends, cells.iloc[ends], strict=True):
            if isinstance(label, str) and _MEAN.fullmatch(label) and cells.eq(label).sum() == 1:
                yield row, label


def _numbers(cells: pd.Series) -> Array | None:
    """A column of amounts, with zero for a gap or a word."""
    if cells.dtype == "category":
        return None
    if cells.dtype.kind == "O" and pd.api.types.is_string_dtype(cells.head(_GLANCE).dropna()):
        if pd.to_numeric(cells.head(_GLANCE).astype(object), errors="coerce").isna().mean() > 0.5:
            return None
        cells = pd.to_numeric(cells.astype(object), errors="coerce")
    if cells.dtype.kind not in "iuf":
        return None
    x = cells.to_numpy(float, na_value=0.0)
    return x if np.abs(x).max() < _SUMMABLE else None


def _total(x: Array, levels: int = 1) -> Rows:
    """The row with the sum, or the first and the last. Subtotals make two ``levels`` below it."""
    whole = x.sum()
    largest = x.max() if whole > 0 else x.min()
    rows = np.flatnonzero(x == largest)
    equal = abs((len(rows) + levels) * largest - whole) < _ROUNDING * abs(whole)
    placed = equal and (len(rows) == 1 or np.array_equal(rows, np.flatnonzero(x)[[0, -1]]))
    return tuple(rows.tolist()) if placed else ()


def _total_in_footer(x: Array) -> Rows:
    """The sum of the data, among a few last rows that may also give their mean or spread."""
    for start in range(max(len(x) - _FOOTER, _MANY_PARTS), len(x) - 1):
        whole = x[:start].sum()
        equal = np.flatnonzero(np.abs(x[start:] - whole) < _ROUNDING * abs(whole))
        mean = np.isclose(x[start:], whole / start, _ROUNDED_MEAN, 0)
        if len(equal) == 1 and mean.any():
            return (start + int(equal[0]),)
    return ()


def _subtotals(x: Array) -> Rows:
    """The rows that close, or else open, blocks that fill the column; and any grand total."""
    if x.min() < 0:
        return ()
    for grand in dict.fromkeys([_total(x, levels=2), ()]):
        used = np.flatnonzero(x)
        used = used[~np.isin(used, grand)]
        for order in (used, used[::-1]):
            ends = _block_ends(x[order])
            if len(set(x[order[ends]])) > 1:  # Equal sums are a design, such as 1, 2, 3, 1, 2, 3.
                return tuple(sorted([*grand, *order[ends].tolist()]))
    return ()


def _block_ends(x: Array) -> list[int]:
    """Work back from the last of some positive amounts, each time to where its block starts."""
    before = np.concatenate([[0.0], np.cumsum(x)])
    ends: list[int] = []
    end, single = len(x) - 1, 0
    while end >= 0:
        wanted, slack = before[end] - x[end], _ROUNDING * x[end]
        start = int(np.searchsorted(before, wanted - slack))
        if start >= end or before[start] > wanted + slack:
            return []
        single += start == end - 1  # a repeated value, as much as a sum
        if single > 1 + len(ends) / 2:
            return []
        ends.append(end)
        end = start - 1
    return ends if 2 * single <= len(ends) else []


def _no_chance(
    table: pd.DataFrame, rows: Rows, names: list[str], numbers: dict[str, Array]
) -> bool:
    """Whether there is more to these sums than a coincidence among small counts."""
    parts = max(np.count_nonzero(numbers[name]) for name in names) / len(rows) - 1
    size = max(np.abs(numbers[name][list(rows)]).mean() for name in names)
    filled = int(table[list(numbers)].iloc[rows[0]].notna().sum())
    if len(rows) == 1:
        summaries = sum(_summarises(x, rows[0]) for x in numbers.values())
    else:
        summaries = len(names)
    if 3 * summaries >= filled:  # Among many columns, a few will add up by chance.
        if parts >= _MANY_PARTS and size >= _LARGE_SUM:
            return True
        if len({numbers[name].tobytes() for name in names}) > 1 and size * parts >= _LARGE_SUM:
            return True
    return any(_stand_out(cells, rows) for name, cells in table.items() if name not in names)


def _summarises(x: Array, row: int) -> bool:
    """Whether a cell is the sum or the mean of the others, to within their rounding."""
    rest = x.sum() - x[row]
    return bool(rest and np.isclose(x[row], [rest, rest / (len(x) - 1)], _ROUNDED_SUM, 0).any())


def _stand_out(cells: pd.Series, rows: Rows) -> bool:
    """Whether just these rows have a gap here, or labels of their own where the others share."""
    inside = np.isin(np.arange(len(cells)), rows)
    own, others = cells[inside], cells[~inside].dropna()
    if own.isna().all():
        return bool(len(others) >= _FILLED * (~inside).sum())
    if not all(isinstance(cell, str) for cell in own.dropna()) or own.isin(others).any():
        return False
    shared = others.duplicated(keep=False).mean() > _SHARED
    among_numbers = pd.to_numeric(others.head(_GLANCE).astype(object), errors="coerce").notna()
    named = own.astype(str).str.contains(r"\b(?:all|overall|sum)\b|total", case=False).any()
    return bool(shared or named or (among_numbers.all() and not own.str.isdigit().any()))


def _labelled(table: pd.DataFrame) -> dict[int, str]:
    """Rows called a total, whatever their numbers. A label that recurs is taken for a level."""
    found: dict[int, str] = {}
    for _, cells in table.items():
        if cells.dtype.kind == "O" and isinstance(next(iter(cells.dropna()[:1]), None), str):
            marked = cells[cells.isin(_LABELS)]
            if marked.is_unique:
                found |= marked.to_dict()
            elif cells.name == table.columns[0] and cells.index[-1] in marked.index:
                found |= marked.tail(1).to_dict()
    return found
