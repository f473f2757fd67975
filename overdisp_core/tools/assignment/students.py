"""Students' numbers: checking one, and reading a class list."""

import re
from pathlib import Path

from overdisp_core.errors import InputError
from overdisp_core.replication.files import naming
from overdisp_core.replication.sheets import SEPARATORS, Line, decoded, split

_NUMBER = re.compile(r"(?=.*[0-9])[A-Za-z0-9][A-Za-z0-9_-]{0,39}")
_WINDOWS_DEVICE = re.compile(r"(com|lpt)[0-9]", re.IGNORECASE)
_ROUNDED = re.compile(r"[0-9]([.,][0-9]+)?E\+[0-9]+", re.IGNORECASE)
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


def read_students(path: Path, column: str | None = None) -> list[str]:
    """The numbers in a text file, as written: one on each line, or those in a named `column`."""
    with naming(path):
        lines = _lines(path)
        return _distinct(_under(column, lines) if column else _only_column(lines))


def _lines(path: Path) -> list[Line]:
    """The lines that hold anything but a comment, split into cells."""
    if not path.is_file():
        raise InputError("There is no such file.")
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError("The file is too large to be a class list.")
    text = decoded(path.read_bytes(), "This is not plain text. Save the list as CSV, in UTF-8.")
    lines = ["" if re.match(r"\s*#|sep=.$", line) else line for line in text.split("\n")]
    separator = max(SEPARATORS, key=lambda mark: sum(mark in line for line in lines))
    rows = split("\n".join(lines), separator, strict=True)
    return [(line, cells) for line, cells in rows if any(cells)]


def _under(column: str, lines: list[Line]) -> list[tuple[int, str]]:
    """The cells below the heading `column`. Anything above the headings is a title."""
    wanted = column.strip().casefold()
    for index, (_, headings) in enumerate(lines):
        places = [place for place, cell in enumerate(headings) if cell.casefold() == wanted]
        if len(places) > 1:
            raise InputError(f"More than one column is headed {column!r}.")
        if not places:
            continue
        below = lines[index + 1 :]
        for line, cells in below:
            if len(cells) != len(headings):  # a stray separator would shift the column
                raise InputError(f"Line {line} does not have one cell for each heading.")
        return [(line, cells[places[0]]) for line, cells in below]
    raise InputError(f"No column is headed {column!r}.")


def _only_column(lines: list[Line]) -> list[tuple[int, str]]:
    """The one cell of each line, without a heading."""
    entries = []
    for line, cells in lines:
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
    all_digits = [text.isdigit() for _, text in entries]
    if len(entries) > 2 and not all_digits[0] and all(all_digits[1:]):
        line, text = entries[0]
        raise InputError(
            f"Line {line}, {text[:50]!r}, may be a heading or a student. If it is the heading, "
            "give it with --column. If it is a student, put a heading above it."
        )
    return entries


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
