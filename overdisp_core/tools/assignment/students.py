"""Students' numbers: checking one, and reading a class list."""

import re
import warnings
from pathlib import Path
from typing import Any

from overdisp_core.design.spelling import is_gap
from overdisp_core.errors import InputError, OverdispWarning
from overdisp_core.replication.files import naming
from overdisp_core.tools.tables.files import read_rows
from overdisp_core.tools.tables.layout import Row

_NUMBER = re.compile(r"(?=.*[0-9])[A-Za-z0-9][A-Za-z0-9_-]{0,39}")
_WINDOWS_DEVICE = re.compile(r"(com|lpt)[0-9]", re.IGNORECASE)
_ROUNDED = re.compile(r"[0-9]([.,][0-9]+)?E\+[0-9]+", re.IGNORECASE)
_WITH_POINT = re.compile(r"^([0-9]{1,15})[.,]0{1,2}$")  # A float has rounded any longer number.
_LARGEST_FILE = 10**7  # bytes


def checked(number: object) -> str:
    """A student's number as text, which is safe as the name of a file on any system."""
    text = str(number).strip()
    if _ROUNDED.fullmatch(text):
        raise InputError(
            f"{text!r} has been rounded by a spreadsheet. Format the column as text, and export "
            "it again."
        )
    if not _NUMBER.fullmatch(text) or _WINDOWS_DEVICE.fullmatch(text):
        raise InputError(
            f"{text[:50]!r} cannot be a student's number, which names files. It needs a digit, "
            "and may have up to 40 letters, digits, hyphens and underscores."
        )
    return text


def identity(number: object) -> str:
    """What decides a student's data. A spreadsheet may drop leading zeros, so they do not count."""
    return checked(number).lower().lstrip("0") or "0"


def read_students(path: Path, column: str | None = None, **reading: Any) -> list[str]:
    """The numbers in a file, as written: one on each line, or those in a named `column`."""
    with naming(path):
        if path.is_file() and path.stat().st_size > _LARGEST_FILE:
            raise InputError("The file is too large to be a class list.")
        # A wrong guess at the code page can misspell a name, but no number.
        with warnings.catch_warnings(action="ignore", category=OverdispWarning):
            lines = read_rows(path, **reading)
        return _distinct(_under(column, lines) if column else _only_column(lines))


def _entries(lines: list[Row]) -> list[Row]:
    """The lines that hold anything but a comment, with 2024117.0 as the whole number that it is."""
    return [
        Row(line, [_WITH_POINT.sub(r"\1", cell) for cell in cells])
        for line, cells in lines
        if any(cells) and (not cells[0].startswith("#") or is_gap(cells[0]))
    ]


def _under(column: str, lines: list[Row]) -> list[tuple[int, str]]:
    """The cells below the heading `column`. Anything above the headings is a title."""
    wanted = column.strip().casefold()
    for index, (_, headings) in enumerate(lines):
        places = [place for place, cell in enumerate(headings) if cell.casefold() == wanted]
        if len(places) > 1:
            raise InputError(f"More than one column is headed {column!r}.")
        if not places:
            continue
        below = _entries(lines[index + 1 :])
        for line, cells in below:
            if len(cells) != len(headings):  # a stray separator would shift the column
                raise InputError(f"Line {line} does not have one cell for each heading.")
        return [(line, cells[places[0]]) for line, cells in below]
    raise InputError(f"No column is headed {column!r}.")


def _only_column(lines: list[Row]) -> list[tuple[int, str]]:
    """The one cell of each line, without a heading."""
    entries = []
    for line, cells in _entries(lines):
        first, *others = filter(None, cells)
        if others:
            raise InputError(
                f"Line {line} has several columns. Give the heading of the numbers with --column."
            )
        entries.append((line, first))
    wordy = [entry for entry in entries if not re.search("[0-9]", entry[1])]
    if wordy and wordy[-1] != entries[0]:
        line, text = wordy[-1]
        raise InputError(
            f"Line {line}, {text[:50]!r}, has no digit, so it cannot be a student's number. If it "
            "is the heading below a title, give it with --column."
        )
    if wordy:
        return entries[1:]
    if len(entries) > 1 and _stands_out(*(text for _, text in entries)):
        line, text = entries[0]
        raise InputError(
            f"Line {line}, {text[:50]!r}, may be a heading or a student. If it is the heading, "
            "give it with --column. If it is a student, put a heading above it."
        )
    return entries


def _stands_out(first: str, *others: str) -> bool:
    """Whether the first entry is unlike the others, as a course's code or a year would be."""

    def shape(text: str) -> str:
        return re.sub("[0-9]+", "0", re.sub(r"[^\W\d]", "a", text))

    def digits(text: str) -> int:
        return sum(map(str.isdigit, text))

    shorter = digits(first) + 1 < min(map(digits, others))
    if first.isdigit():  # It may be short for want of its leading zeros.
        return shorter and re.fullmatch("20[0-9]{2}", first) is not None
    shapes = set(map(shape, others))
    return shorter or (len(others) > 1 and len(shapes) == 1 and shape(first) not in shapes)


def _distinct(entries: list[tuple[int, str]]) -> list[str]:
    if not entries:
        raise InputError("The list has no students.")
    seen: dict[str, tuple[int, str]] = {}
    for line, text in entries:
        if not text:
            raise InputError(f"Line {line} has no number.")
        with naming(f"Line {line}"):
            earlier, written = seen.setdefault(identity(text), (line, text))
        if earlier != line:
            why = "" if written == text else f", {written}: case and leading zeros do not count"
            raise InputError(f"Line {line} has {text}, the same student as line {earlier}{why}.")
    return [text for _, text in entries]
