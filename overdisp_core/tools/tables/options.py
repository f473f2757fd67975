"""What the user has said about a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from overdisp_core.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    """The options of `read_table`. None leaves the choice to the reader."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | int | None = None
    names: list[str] | None = None
    labels: list[str] | None = None
    as_written: bool = False
    """Whether text and workbooks give their cells, before a header or a type is found."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.header is not None and (type(self.header) is not int or self.header < 1):
            raise InputError(
                f"header must be a line number, counting from 1, not {self.header!r}. "
                "For a file with no header, give names=."
            )


def listed(given: str | Sequence[str] | None, option: str) -> list[str] | None:
    """Names of columns, from a list or from text with commas between them."""
    if given is None:
        return None
    items = given.split(",") if isinstance(given, str) else given
    names = list(items) if isinstance(items, Iterable) else []
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"{option} must be names of columns, such as 'dose,y'; not {given!r:.60}.")
    return [name.strip() for name in names]


def pick(choices: Mapping[str, T], wanted: str | int, kind: str) -> T:
    """The sheet or data frame of that name, or else at that position."""
    known = {str(i): choice for i, choice in enumerate(choices.values(), 1)} | dict(choices)
    if str(wanted) not in known:
        titles = ", ".join(map(repr, choices))
        raise InputError(f"There is no {kind} {wanted!r}. Choose from {titles}, or count from 1.")
    return known[str(wanted)]
