"""What the commands share: the user's file, its columns, and messages about them."""

import os
import re
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from overdisp_core.errors import ConvergenceError, InputError, OverdispWarning
from overdisp_core.tools.cli.console import complain

_COLUMNS = {
    "trials": "the number of trials; the response is then the number of successes",
    "exposure": "time, area or population, which multiplies the mean",
    "offset": "a term added to the linear predictor",
    "weights": "how many times each row was observed",
}
_READING = {
    "sep": ("SEP", "the character between columns, or tab"),
    "decimal": ("MARK", "the decimal mark: . or ,"),
    "encoding": ("NAME", "such as cp1250"),
    "header": ("LINE", "the line of the column names"),
    "sheet": ("NAME", "a sheet or an R data frame"),
    "names": ("A,B", "names for a file with no header"),
    "labels": ("A,B", "columns of codes, kept as text"),
}


def text(argument: str) -> str:
    """An argument as it was typed: in an ASCII locale Python leaves UTF-8 bytes undecoded."""
    if re.search("[\udc80-\udcff]", argument):
        return os.fsencode(argument).decode(errors="replace")
    return argument


def number_or_text(argument: str) -> float | str:
    """A number if the argument reads as one."""
    try:
        return float(argument)
    except ValueError:
        return text(argument)


def add_model(parser: ArgumentParser) -> Any:
    """Declare the file, the formula and the columns with a role. Returns the group of options."""
    parser.add_argument(
        "file", metavar="FILE", help="text, a workbook, or an R, Stata, SPSS, SAS or Parquet file"
    )
    parser.add_argument(
        "formula", metavar="FORMULA", type=text, help="such as 'y ~ x + log(dose)'; it is code"
    )
    group = parser.add_argument_group("the data and the mean")
    for name, meaning in _COLUMNS.items():
        group.add_argument(f"--{name}", metavar="COLUMN", type=text, help=meaning)
    group.add_argument("--link", help="log, identity or sqrt; logit, probit, cloglog or loglog")
    return group


def add_reading(parser: ArgumentParser, *only: str) -> None:
    """Declare the options of `read_table`, or `only` some."""
    group = parser.add_argument_group("reading the file (needed only if a message asks)")
    for name in only or _READING:
        value, meaning = _READING[name]
        kind = int if name == "header" else text
        group.add_argument(f"--{name}", metavar=value, type=kind, help=meaning)


def reading(args: Namespace) -> dict[str, Any]:
    """The options given for `read_table`."""
    return {
        name: value for name, value in vars(args).items() if name in _READING and value is not None
    }


def read(args: Namespace) -> Any:
    """The user's table, with its rows numbered from 1 for the sake of messages."""
    from overdisp_core.tools.tables import read_table

    table = read_table(args.file, **reading(args))
    return table.set_axis(range(1, len(table) + 1))


def mean_options(args: Namespace, columns: Iterable[str]) -> dict[str, Any]:
    """The link and the columns with a role. A number that names no column serves for all rows."""
    given = {name: value for name in _COLUMNS if (value := getattr(args, name)) is not None}
    options = {k: v if v in columns else number_or_text(v) for k, v in given.items()}
    return options if args.link is None else {**options, "link": args.link}


@contextmanager
def plain_messages(args: Namespace) -> Iterator[dict[str, Warning | str]]:
    """Print each warning once, and keep it under its line. Messages name options as flags."""
    names = "|".join(vars(args))
    said: dict[str, Warning | str] = {}

    def reworded(message: object) -> str:
        def flag(found: re.Match[str]) -> str:
            return "--" + found[1].replace("_", "-") + (" " if found[2] else "")

        return re.sub(rf"(?<![\w'\"])({names})=(?=([\w'\"]?))", flag, str(message))

    def warn(message: Warning | str, *_: object) -> None:
        if (line := reworded(message)) not in said:
            said[line] = message
            complain(f"warning: {line}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", OverdispWarning)
        warnings.showwarning = warn  # type: ignore[assignment]
        try:
            yield said
        except (InputError, ConvergenceError) as error:
            raise type(error)(reworded(error)) from None
