"""Numbers as a paper prints them, with the precision that their digits imply."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

from overdisp_core.errors import InputError

_SPELLINGS = str.maketrans(
    dict.fromkeys("−–‐‑－", "-")
    | dict.fromkeys("\u00a0\u2009\u202f'’", " ")
    | {"≤": "<=", "≥": ">=", "·": "."}
)
_SUPERSCRIPTS = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")
_PARTS = re.compile(
    r"(?P<bound>[<>]=?)? *(?P<sign>[-+]?) *(?P<digits>[\d.,_ ]*\d[.,]?)"
    r"(?:[eE](?P<e>[-+]?\d+)| *[×x] *10(?:\^(?P<caret>[-+]?\d+)|(?P<raised>[⁺⁻]?[⁰¹²³⁴-⁹]+)))?"
    r" *(?P<percent>%)?"
)
_OTHER = {".": ",", ",": "."}


class Printed(NamedTuple):
    """A value with its trailing zeros, and for an entry such as <0.001 the sign before it."""

    value: Decimal
    bound: str = ""

    @property
    def last_place(self) -> int:
        """The power of ten of the last printed digit."""
        return int(self.value.as_tuple().exponent)


def read_printed(text: str, mark: str | None = ".") -> Printed | None:
    """Read one entry, or return None if it is no number. A percentage becomes a fraction.

    Only an entry such as 1,234 can be read in two ways, and it needs the decimal `mark` of its
    neighbours. Among decimal commas 1.234 is still refused, since a paper may have printed it so.
    """
    readings = _readings(text)
    if len(set(readings.values())) < 2:
        return next(iter(readings.values()), None)
    if mark is None or (mark == "," and "." in text):
        raise InputError(
            f"{text!r} may be a fraction or thousands; write it without a thousands separator, "
            "and use one decimal mark throughout"
        )
    return readings[mark]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks without which some of the cells could not be read."""
    return {mark for readings in map(_readings, cells) if len(readings) == 1 for mark in readings}


def _readings(text: str) -> dict[str, Printed]:
    """What the entry means under each decimal mark that makes it a number."""
    parts = _PARTS.fullmatch(text.translate(_SPELLINGS).strip())
    if not parts:
        return {}
    power = parts["e"] or parts["caret"] or (parts["raised"] or "0").translate(_SUPERSCRIPTS)
    exponent = int(power) - (2 if parts["percent"] else 0)
    readings = {}
    for mark, other in _OTHER.items():
        whole, _, fraction = parts["digits"].partition(mark)
        if re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{other} ]\d{{3}})+", whole):
            whole = re.sub(r"\D", "", whole)
        try:
            value = Decimal(f"{parts['sign']}{whole}.{fraction}e{exponent}")
        except InvalidOperation:
            continue
        if math.isfinite(value):
            readings[mark] = Printed(value, parts["bound"] or "")
    return readings
