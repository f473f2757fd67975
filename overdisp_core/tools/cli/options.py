"""Options that the commands on case studies share."""

from argparse import ArgumentParser
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def add_case_options(parser: ArgumentParser) -> None:
    """Declare ``-p`` and ``--ledger``."""
    parser.add_argument(
        "-p",
        "--parameter",
        dest="parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="change a parameter of the notebook; may be repeated",
    )
    parser.add_argument(
        "--ledger", type=Path, metavar="FILE", help="a ledger of your own published numbers"
    )


def typed(pairs: Sequence[Sequence[str]], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Read each value as a Python literal, unless it is none or the parameter holds text."""
    from overdisp_core.replication.notebooks import literal

    def value(name: str, text: str) -> Any:
        is_text = isinstance(defaults.get(name), str) or name.endswith("_file")
        return text if is_text else literal(text, otherwise=text)

    return {name: value(name, text) for name, text in pairs}
