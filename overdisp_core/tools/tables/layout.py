"""Find the header among rows of cells, and check the rows below it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import dropwhile, takewhile
from statistics import mode
from typing import NamedTuple

import pandas as pd

from overdisp_core.design.spelling import is_gap
from overdisp_core.errors import InputError, warn
from overdisp_core.tools.tables.cells import is_number, tidy_text

SAMPLE_ROWS = 200


class Row(NamedTuple):
    """The trimmed cells of a row that is not empty, and the line on which it ends."""

    line: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last one in use."""
        return max(i for i, cell in enumerate(self.cells, 1) if cell)

    @property
    def filled(self) -> int:
        """The number of cells in use."""
        return len(self.cells) - self.cells.count("")


def lower_half(sample: Sequence[Row]) -> Sequence[Row]:
    """Return the rows least likely to be titles or comments."""
    rows = [row for row in sample if not row.cells[0].startswith("#")] or sample
    return rows[len(rows) // 2 :]


def find_header(sample: Sequence[Row], line: int | None) -> Row:
    """Return the row on ``line``, or else the first that is as wide as the data."""
    if not sample:
        raise InputError("The file is empty.")
    if line is not None:
        for row in sample:
            if row.line == line:
                return row
        raise InputError(f"header={line} points to no column names; lines count from 1.")

    body = lower_half(sample)
    numeric = _numeric_columns(body)
    width = mode(len(row.cells) for row in body)
    extent, filled = mode(row.extent for row in body), mode(row.filled for row in body)

    wide = [row for row in sample if extent <= row.extent <= width and row.filled >= filled - 1]
    wide = [row for row in wide if not row.cells[0].startswith("# ")] or wide or list(sample)
    first = wide[0]
    if not numeric:
        return first
    headings = list(takewhile(lambda row: _words(row, numeric) == len(numeric), wide[1:-1]))
    if headings:
        _check_second_header(first, headings[-1], wide, numeric)
    unnamed = numeric == [0] and not first.cells[0]  # R's row numbers, and then only labels
    if not _words(first, numeric) and not unnamed:
        # These are data already, so any header is above them and has another width.
        above = [r for r in sample if r.line < first.line and not any(map(is_number, r.cells))]
        if not above:
            raise InputError(
                f"Line {first.line} holds numbers where column names should be. Give names= if "
                f"the file has no header or, if these are the names, give header={first.line}."
            )
        return above[-1]
    return first


def _check_second_header(first: Row, second: Row, wide: Sequence[Row], numeric: list[int]) -> None:
    """Object to a row with words in all the columns of numbers, unless it looks like data."""
    below = [row.cells for row in wide if row.line > second.line]
    columns = [Counter(cells) for cells in zip(*below, strict=False)]
    recurs = any(cell and cell in seen for cell, seen in zip(second.cells, columns, strict=False))
    if len(numeric) == 1 and recurs:
        return
    message = (
        f"Lines {first.line} and {second.line} both look like column names. Give "
        f"header={second.line} if the first is a title; delete the second if it holds units."
    )
    labels = [seen for i, seen in enumerate(columns) if i not in numeric and "" not in seen]
    if len(numeric) > 1 or any(min(seen.values()) > 1 for seen in labels):
        raise InputError(message)
    warn(f"{message} Line {first.line} was used, as header={first.line} would ask.")


def named(sample: Sequence[Row], names: list[str], line: int | None) -> Row:
    """A header of the user's names. They replace those on ``line``, or else the file has none."""
    if line is not None or not sample:
        line = find_header(sample, line).line
    body = lower_half(sample)
    least, most = mode(row.extent for row in body), mode(len(row.cells) for row in body)
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    if margin and least - margin <= len(names) < least:
        names = [""] * margin + names  # empty columns to the left of the table
    if not least <= len(names) <= most:
        raise InputError(f"names= gives {len(names)} name(s), but the rows have {least} cell(s).")
    if line is not None:
        return Row(line, names)
    numeric = _numeric_columns(body)

    def is_title(row: Row) -> bool:
        if row.cells[0].startswith("#") and not is_gap(row.cells[0]):
            return True
        other_shape = len(row.cells) != most or row.filled == 1 < least
        data = any(map(is_number, row.cells)) or all(map(is_gap, row.cells))
        return bool(numeric) and other_shape and not data

    first = next(dropwhile(is_title, sample), sample[0])
    if numeric and 2 * _words(first, numeric) > len(numeric):
        raise InputError(
            f"Line {first.line} looks like column names or a title. With names=, give "
            f"header={first.line} as well to start below it."
        )
    return Row(first.line - 1, names)


def _words(row: Row, numeric: list[int]) -> int:
    """How many of the columns of numbers have a word in this row."""
    cells = [row.cells[i] for i in numeric if i < len(row.cells)]
    return sum(not (is_gap(cell) or is_number(cell)) for cell in cells)


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    counts = Counter(i for row in rows for i, cell in enumerate(row.cells) if is_number(cell))
    return [i for i, count in counts.items() if 2 * count >= len(rows)]


def column_names(cells: Sequence[str]) -> list[str]:
    """Return tidy and distinct names; a column with none is named by its position."""
    tidy = tidy_text(pd.Series(cells, dtype=str))
    names = [name.replace("\n", " ") or f"column_{i}" for i, name in enumerate(tidy, 1)]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} columns are named {name!r}. Give each its own name.")
    return names


def text_table(header: Row, rows: Iterable[Row]) -> pd.DataFrame:
    """Collect the rows below the header as text, refusing any that do not match it."""
    width, needed = len(header.cells), header.extent
    records = []
    for line, cells in rows:
        if line <= header.line:
            continue
        if len(cells) != width:
            if len(cells) < needed or any(cells[width:]):
                raise InputError(
                    f"Line {line} has {len(cells)} cell(s) but there are {needed} column names. "
                    f"Mend or delete that line (it starts {cells[0][:30]!r}), or give sep=, "
                    "header= or names= if the layout was misjudged."
                )
            cells = (cells + [""] * width)[:width]
        records.append(cells)
    table = pd.DataFrame(records, columns=column_names(header.cells), dtype=str)
    used = [bool(cell) or table.iloc[:, i].ne("").any() for i, cell in enumerate(header.cells)]
    return table.loc[:, used]


def as_written(rows: Iterable[Row]) -> pd.DataFrame:
    """The cells by line. A short row ends in gaps, and an empty cell is an empty string."""
    cells = dict(rows)
    return pd.DataFrame([dict(enumerate(row)) for row in cells.values()], list(cells))
