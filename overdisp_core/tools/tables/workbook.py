"""Read one sheet of a workbook: xlsx through openpyxl, and xls or ods through calamine."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from overdisp_core.common.limits import COUNT
from overdisp_core.errors import InputError
from overdisp_core.tools.tables import limits, opendocument
from overdisp_core.tools.tables.cells import AMBIGUOUS, convert, is_number
from overdisp_core.tools.tables.layout import (
    SAMPLE_ROWS,
    Row,
    as_written,
    find_header,
    named,
    text_table,
)
from overdisp_core.tools.tables.opendocument import Span
from overdisp_core.tools.tables.options import Options, pick

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')
_UNCALCULATED = re.compile(  # A formula with no stored value; one of type "str" may be blank.
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
Grid = list[Sequence[Any]]


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterable[Sequence[Any]]]


def read_xlsx(file: Path, options: Options) -> pd.DataFrame:
    """openpyxl reads row by row, so a stray cell far from the table cannot exhaust the memory."""
    import openpyxl

    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            sheets = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs record a size that would cut the table.
                rows = partial(sheet.iter_rows, values_only=True)
                sheets.append(_Sheet(sheet.title, sheet.sheet_state == "visible", rows))
            chosen = _choose(sheets, options.sheet)
            grid = _grid(chosen)
    # openpyxl's streaming mode shows neither merged cells nor formulas without a value.
    with zipfile.ZipFile(file) as archive:
        xml = archive.read(book[chosen.title]._worksheet_path)
    if formula := _UNCALCULATED.search(xml):
        raise InputError(
            f"Cell {formula[1].decode()} has a formula but no stored value. "
            "Open the workbook in a spreadsheet program and save it again."
        )
    merged = [openpyxl.utils.range_boundaries(cells.decode()) for cells in _MERGED.findall(xml)]
    return _table(grid, merged, options)


def read_ods(file: Path, options: Options) -> pd.DataFrame:
    return read_xls(file, options, opendocument.merged_cells(file))


def read_xls(
    file: Path, options: Options, merged: Mapping[str, list[Span]] | None = None
) -> pd.DataFrame:
    import python_calamine as calamine

    def rows(title: str) -> Iterable[list[Any]]:
        sheet = book.get_sheet_by_name(title)
        bottom, right = sheet.end or (0, 0)
        limits.check_cells((bottom + 1) * (right + 1))
        for values in sheet.to_python(skip_empty_area=False):  # All its numbers are floats.
            yield [int(v) if _is_whole(v) else v for v in values]

    with file.open("rb") as stream, calamine.CalamineWorkbook.from_filelike(stream) as book:
        sheets = [
            _Sheet(s.name, s.visible == calamine.SheetVisibleEnum.Visible, partial(rows, s.name))
            for s in book.sheets_metadata
            if s.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        chosen = _choose(sheets, options.sheet)
        grid = _grid(chosen)
        if merged is not None:
            return _table(grid, merged[chosen.title], options)
        corners = book.get_sheet_by_name(chosen.title).merged_cell_ranges or []
    spans = [(left + 1, top + 1, right + 1, end + 1) for (top, left), (end, right) in corners]
    return _table(grid, spans, options)


def _is_whole(value: object) -> bool:
    return type(value) is float and value.is_integer() and abs(value) < COUNT


def _choose(sheets: list[_Sheet], wanted: str | int | None) -> _Sheet:
    """Return the sheet asked for, or else the only visible one with data."""
    if wanted is not None:
        return pick({sheet.title: sheet for sheet in sheets}, wanted, "sheet")
    used = [sheet for sheet in sheets if sheet.visible]
    if len(used) > 1:
        used = [sheet for sheet in used if any(map(any, sheet.rows()))]
        used = [sheet for sheet in used if _has_numbers(sheet)] or used  # Pass over notes.
    if len(used) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in used)
        raise InputError(f"Several sheets hold data: {titles}. Choose one with sheet=.")
    return (used or sheets)[0]


def _has_numbers(sheet: _Sheet) -> bool:
    return any(is_number(str(value)) for values in sheet.rows() for value in values if value)


def _grid(sheet: _Sheet) -> Grid:
    grid, size = [], 0
    for values in sheet.rows():
        size += max(len(values), 1)
        limits.check_cells(size)
        grid.append(values)
    return grid


def _table(values: Grid, merged: Iterable[Span], options: Options) -> pd.DataFrame:
    """The values stored in a sheet, read by the same rules as text."""
    grid = [[_as_text(value, options.decimal or ".") for value in row] for row in values]
    for span in merged:
        _fill_down(grid, *span)
    rows = [Row(line, cells) for line, cells in enumerate(grid, 1) if any(cells)]
    width = max((row.extent for row in rows), default=0)
    limits.check_cells(width * len(rows))
    rows = [Row(line, (cells + [""] * width)[:width]) for line, cells in rows]
    if options.as_written:
        return as_written(rows)
    if options.names:
        header = named(rows[: SAMPLE_ROWS + (options.header or 0)], options.names, options.header)
    else:
        header = find_header(rows if options.header else rows[:SAMPLE_ROWS], options.header)
    words = {value.strip() for row in values for value in row if isinstance(value, str)}
    return convert(text_table(header, rows), options, is_text=words.__contains__)


def _as_text(value: object, mark: str) -> str:
    if isinstance(value, float):
        text = repr(value).replace(".", mark)
        return text + "0" if AMBIGUOUS.fullmatch(text) else text  # 1.2340 cannot be thousands.
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).strip()


def _fill_down(grid: list[list[str]], left: int, top: int, right: int, bottom: int) -> None:
    """A label merged down a column belongs to each row that it spans."""
    if left == right and top <= len(grid) and left <= len(grid[top - 1]):
        for cells in grid[top:bottom]:
            if any(cells):
                cells.extend([""] * (left - len(cells)))
                cells[left - 1] = grid[top - 1][left - 1]
