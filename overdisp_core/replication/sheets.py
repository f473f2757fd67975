"""A ledger's file as rows of text. `od.read_table` would turn 0.100 into 0.1, and lose a digit."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from overdisp_core.common.encoding import to_utf8
from overdisp_core.errors import InputError, OverdispWarning

_SEPARATORS = ",;\t|"
_FIXED_FORMAT = re.compile(r"[#,]*0(?:\.(?P<places>0+))?(?P<kind>%|E[+-]0+)?")
Line = tuple[int, list[str]]  # its number in the file, and its cells


class Sheet(NamedTuple):
    """The rows by column name, and whether semicolons, a hint of decimal commas, parted them."""

    rows: list[dict[str, str]]
    semicolons: bool


def read_sheet(path: Path, needed: Sequence[str]) -> Sheet:
    """Read the table whose header has the `needed` names, from delimited text or a workbook."""
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        layouts = _worksheets(data)
    else:
        text = _decoded(data)
        layouts = [(separator, _split(text, separator)) for separator in _SEPARATORS]
    found, absent = [], set(needed)
    for name, lines in layouts:
        for _, cells in lines:
            header = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
            absent = min(absent, set(needed).difference(header), key=len)
            if set(needed) <= set(header):
                if twice := [column for column in needed if header.count(column) > 1]:
                    raise InputError(f"two columns are named {twice[0]}")
                found.append((name, list(_records(header, lines))))
                break
    if not found:
        raise InputError(f"the header lacks {', '.join(sorted(absent))}")
    if len(found) > 1:
        names = " and ".join(repr(name) for name, _ in found)
        raise InputError(f"{names} each hold a ledger; put the rows into one table")
    name, rows = found[0]
    return Sheet(rows, name == ";")


def _records(header: list[str], lines: Iterable[Line]) -> Iterator[dict[str, str]]:
    for number, cells in lines:
        if not any(cells):
            continue
        if len(cells) > len(header):
            raise InputError(
                f"line {number} has more cells than the header; "
                "put quotation marks round a cell that holds the separator"
            )
        yield dict(zip_longest(header, cells, fillvalue=""))


def _decoded(data: bytes) -> str:
    """The text of a file. A wrong guess at its code page can misspell a name, but no number."""
    try:
        with warnings.catch_warnings(action="ignore", category=OverdispWarning):
            return to_utf8(data, None).decode()
    except InputError:
        raise InputError("this is neither text nor an xlsx workbook; save it as UTF-8") from None


def _split(text: str, separator: str) -> Iterator[Line]:
    """The trimmed cells of each line."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _worksheets(data: bytes) -> list[tuple[str, Iterator[Line]]]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            "a workbook needs openpyxl: pip install openpyxl, or save as CSV"
        ) from None

    sheets: list[tuple[str, Iterator[Line]]] = []
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # about styles and extensions
            closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)) as book,
        ):
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = [[_shown(cell) for cell in row] for row in sheet.iter_rows()]
                width = max(map(len, rows), default=0)
                rows = [cells + [""] * (width - len(cells)) for cells in rows]
                sheets.append((sheet.title, enumerate(rows, 1)))
    except Exception as error:  # on a damaged file the library raises errors of any type
        raise InputError(f"this is no readable xlsx workbook ({error}); save it as CSV") from None
    return sheets


def _shown(cell: Any) -> str:
    """A cell's text. A number gets the trailing zeros of its format, but is never rounded."""
    value = cell.value
    if type(value) not in (int, float):
        return "" if value is None else str(value).strip()
    text = f"{value:.15g}"
    if fixed := _FIXED_FORMAT.fullmatch(cell.number_format or ""):
        style = (fixed["kind"] or "f")[0]
        shown = f"{value:.{len(fixed['places'] or '')}{style}}"
        meant = float(shown.replace("%", "e-2"))
        text = shown if f"{meant:.15g}" == text else text
    return text
