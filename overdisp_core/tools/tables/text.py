"""Read delimited text: by pandas if it is regular, and row by row if it is not."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice, pairwise
from pathlib import Path
from statistics import mode

import pandas as pd

from overdisp_core.common.encoding import to_utf8
from overdisp_core.design import spelling
from overdisp_core.errors import InputError, warn
from overdisp_core.tools.tables.cells import AMBIGUOUS, convert, is_number
from overdisp_core.tools.tables.layout import (
    SAMPLE_ROWS,
    Row,
    as_written,
    column_names,
    find_header,
    lower_half,
    named,
    text_table,
)
from overdisp_core.tools.tables.options import Options

_DELIMITERS = "\t;|,"  # A tie goes to the earlier, which is less likely to occur inside a cell.
_BLANKS = " "
_SEP_NAMES = {"tab": "\t", r"\t": "\t", r"\s+": _BLANKS}
_SEP_LINE = re.compile(rb'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_QUOTED_CELL = re.compile(rb'(?<![^\t;|, :])"(?:[^"]|"")*+"(?![^\t;|, :])')


@contextmanager
def _long_cells() -> Iterator[None]:
    """Lift the csv module's limit: split by a wrong separator, a whole line is one cell."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


@_long_cells()
def read_text(file: Path, options: Options) -> pd.DataFrame:
    """Read a text file, working out whichever options are None."""
    sep, header = options.sep, options.header
    data = _with_doubled_quotes(to_utf8(file.read_bytes(), options.encoding))
    if declared := _SEP_LINE.match(data):
        sep, data = sep or declared[1].decode(), data[declared.end() :]
    start = list(islice(io.BytesIO(data), 5 * SAMPLE_ROWS + (header or 0)))
    if start and start[0].lstrip().startswith((b"{", b"[{", b"[\n", b"<?xml", b"<!", b"<html")):
        raise InputError("The file holds JSON or markup, not a table. Save it as CSV.")
    sep = _find_separator(start, header or 1) if sep is None else _SEP_NAMES.get(str(sep), sep)
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\n\r':
        raise InputError(f"sep must be one character, such as ',' or ';', or 'tab'; not {sep!r}.")
    if options.as_written:
        return as_written(_rows(data, sep))

    sample = _sample(start, sep, header or 1)
    if options.names:
        names = named(sample, options.names, header)
    else:
        names = find_header(sample, header)
        names = _with_row_names(names, start, sample, sep)
    sample = [row for row in sample if row.line > names.line]
    mark = options.decimal or _evident_mark(sample, sep)
    body = data[sum(map(len, start[: names.line])) :]
    table = _read_regular(body, sep, names, mark)
    if table is None:
        table = text_table(names, _rows(data, sep))
    elif again := _to_read_as_text(table, sample, options.labels or []):
        table[table.columns[again]] = _parse(body, sep, None, again).to_numpy(object)

    def is_text(cell: str) -> bool:
        """Quotation marks say so only in a file that leaves its numbers without them."""
        bare = re.search(rb"(?m)(?:^|%b)[0-9]" % re.escape(sep.encode()), body)
        return bare is not None and f'"{cell}"'.encode() in body

    return convert(table, options, is_text, usual=mark)


def _with_doubled_quotes(data: bytes) -> bytes:
    """R's write.table puts a backslash before a quotation mark, where CSV has a second one."""
    if b'\\"' not in data:
        return data
    lines = [line for line in data.split(b"\n") if b'\\"' in line]

    def well_quoted(mark: bytes) -> bool:
        return not any(b'"' in _QUOTED_CELL.sub(b"", line.replace(b'\\"', mark)) for line in lines)

    return data.replace(b'\\"', b'""') if well_quoted(b'""') and not well_quoted(b'\\"') else data


def _rows(data: bytes, sep: str, *, check: bool = True) -> Iterator[Row]:
    """Split into rows, leaving out the empty ones."""
    pending: list[str] = []

    def lines() -> Iterator[str]:
        for line in map(bytes.decode, io.BytesIO(data + b"\n\n")):
            pending.append(line.replace("\t", " ").strip() + "\n" if sep == _BLANKS else line)
            yield pending[-1]

    reader = csv.reader(lines(), delimiter=sep, skipinitialspace=True)
    try:
        for cells in reader:
            if check and len(pending) > 1:  # A cell with line breaks, or a stray quote eating rows?
                next(csv.reader(pending, delimiter=sep, skipinitialspace=True, strict=True))
            pending.clear()
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(reader.line_num, cells)
    except csv.Error:
        if check:
            line = reader.line_num - len(pending) + 1
            raise InputError(f"Line {line} has an unmatched quotation mark.") from None


def _sample(lines: Sequence[bytes], sep: str, first: int) -> list[Row]:
    """Return some rows from the line ``first`` on, or if there are none from the top."""
    data = b"".join(lines)
    below = (row for row in _rows(data, sep, check=False) if row.line >= first)
    return list(islice(below, SAMPLE_ROWS)) or list(islice(_rows(data, sep), 1))


def _find_separator(lines: Sequence[bytes], first: int) -> str:
    """Choose the delimiter that splits most rows alike; failing that, blanks."""
    text = b"".join(lines[first - 1 :]).decode()
    alike, regular = {}, {}
    for sep in _DELIMITERS + _BLANKS:
        if sep != _BLANKS and sep not in text:
            continue
        rows = _sample(lines, sep, first)
        widths = [len(row.cells) for row in rows]
        width = mode(len(row.cells) for row in lower_half(rows)) if rows else 1
        if width > 1:
            alike[sep] = widths.count(width)
            regular[sep] = alike[sep] == len(widths) - widths.index(width)
    if not re.search(r"(?<![0-9]),|,(?![0-9])", text):
        alike.pop(",", None)  # Commas between digits only, and so none in the header.
    best = max((sep for sep in _DELIMITERS if sep in alike), key=alike.__getitem__, default=None)
    if best == "\t" and not regular[best] and regular.get(_BLANKS):
        return _BLANKS  # Tabs that merely line the columns up.
    if best is None and _BLANKS in alike:
        return _BLANKS
    return best or next((sep for sep in _DELIMITERS if sep in text.partition("\n")[0]), ",")


def _with_row_names(header: Row, lines: Sequence[bytes], sample: Sequence[Row], sep: str) -> Row:
    """R's write.table leaves out a name for the column of row names."""
    rows = [row.cells for row in sample if row.line > header.line]
    if {len(cells) for cells in rows} != {len(header.cells) + 1}:
        return header
    written, first = lines[header.line - 1], [cells[0] for cells in rows]
    counted = first == [str(i) for i in range(1, len(rows) + 1)]
    both_quoted = written.startswith(b'"') and lines[header.line].startswith(b'"')
    if not any(cells[-1] for cells in rows) and not (both_quoted and counted):
        return header  # Each row merely ends in a separator.
    # The extra cell could instead be half of a number with a decimal comma.
    halves = sep == "," and _may_be_split(rows)
    if written.startswith(b'"') and (not halves or (both_quoted and first[0].isdigit())):
        return Row(header.line, ["", *header.cells])
    if len(set(first)) < len(first):
        return header
    if halves and not both_quoted and not (counted and len(header.cells) > 1):
        return header
    if halves or not (counted or written.startswith(b" ")):
        warn(
            f"Line {header.line} has one name fewer than the rows have cells, so the first column "
            f"is read as row names, as in R. Otherwise give header={header.line} and names=."
        )
    return Row(header.line, ["", *header.cells])


def _may_be_split(rows: Sequence[list[str]]) -> bool:
    """Whether two neighbouring columns hold only digits, and no number has a decimal point."""
    if any("." in cell and is_number(cell) for cells in rows for cell in cells):
        return False
    digits = [
        all(cell.lstrip("-").isdigit() for cell in cells) for cells in zip(*rows, strict=True)
    ]
    return any(left and right for left, right in pairwise(digits))


def _evident_mark(sample: Sequence[Row], sep: str) -> str | None:
    """Return the decimal mark if the first rows leave no doubt of it."""
    numbers = [cell for row in sample for cell in row.cells if is_number(cell)]
    marks = [mark for mark in ".," if any(mark in cell for cell in numbers)]
    if sep != ";" and "," not in marks:
        return "."
    if len(marks) != 1:
        return None
    sure = any(cell.count(marks[0]) == 1 and not AMBIGUOUS.fullmatch(cell) for cell in numbers)
    return marks[0] if sure else None


def _read_regular(body: bytes, sep: str, header: Row, mark: str | None) -> pd.DataFrame | None:
    """Read at pandas' speed if every line is one full row; otherwise return None."""
    if not sep.isascii() or sep == mark:
        return None
    try:
        table = _parse(body, sep, mark)
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    rows, width = body.count(b"\n") + 1, len(header.cells)
    if table.shape != (rows, width) or not header.cells[-1]:
        return None
    if table.iloc[:, -1].isna().any():  # pandas fills a short row with gaps, silently.
        unquoted = re.sub(rb'"[^"\n]*"', b"", body)
        full = sep != _BLANKS and unquoted.count(sep.encode()) == rows * (width - 1)
        if not full or table.isna().all(axis=1).any():
            return None
    if not header.cells[0] and table.iloc[:, 0].isna().all():
        return None
    return table.set_axis(column_names(header.cells), axis=1)


def _parse(body: bytes, sep: str, mark: str | None, only: list[int] | None = None) -> pd.DataFrame:
    """Split by pandas. Without a decimal mark, every cell stays text."""
    return pd.read_csv(
        io.BytesIO(body),
        sep=r"\s+" if sep == _BLANKS else sep,
        header=None,
        usecols=only,
        dtype=None if mark else str,
        decimal=mark or ".",
        na_values=list(spelling.GAPS),
        keep_default_na=False,
        skipinitialspace=True,
        low_memory=False,
    )


def _to_read_as_text(table: pd.DataFrame, sample: Sequence[Row], labels: list[str]) -> list[int]:
    """The columns that pandas has typed, but whose spelling may matter."""
    found = []
    for i, (name, dtype) in enumerate(table.dtypes.items()):
        cells = {row.cells[i] for row in sample if i < len(row.cells)} - set(spelling.GAPS)
        doubt = dtype.kind in "iuf" and spelling.may_be_codes(cells)
        if dtype.kind == "f" and spelling.may_be_thousands(cells):
            doubt = doubt or (table[name] % 1 > 0).any()
        if doubt or name in labels:
            found.append(i)
    return found
