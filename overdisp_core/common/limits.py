"""Sizes beyond which a request is refused before anything is allocated."""

from numbers import Integral

from ..errors import InputError

COLUMNS = 2_000
CELLS = 1_000_000_000
COUNT = 1e15
REPLICATES = 1_000_000
EXPANDED_ROWS = 50_000_000
STORED_VALUES = 500_000_000


def check_replicates(n: object, values_each: int = 1, least: int = 1) -> None:
    """Refuse a number of replicates that is senseless, or whose results would not fit."""
    if not isinstance(n, Integral) or isinstance(n, bool) or not least <= int(n) <= REPLICATES:
        raise InputError(
            f"The number of replicates must be a whole number from {least} to the limit of "
            f"{REPLICATES:,}; got {n!r}."
        )
    if int(n) * values_each > STORED_VALUES:
        raise InputError(
            f"{n:,} replicates of {values_each:,} values each are beyond the limit of "
            f"{STORED_VALUES:,} values. Ask for fewer."
        )
