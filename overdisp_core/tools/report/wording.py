"""Numbers and names as they stand in a sentence."""

from collections.abc import Iterable, Iterator
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd

from overdisp_core.common import limits
from overdisp_core.result.table import number

MOST_NAMED = 8
_LONGEST_CELL = 60  # characters
_LARGE = 100  # from which four digits would not tell years or prices apart


def rounded(value: float) -> str:
    """An estimate, to three digits."""
    return number(value, digits=3)


def cell(value: Any) -> str:
    """A value from the user's table."""
    if not isinstance(value, float | np.floating | np.integer):
        text = str(value)
        return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…"
    x = float(value)
    if x.is_integer() and abs(x) < limits.COUNT:
        return f"{x:.0f}"
    return f"{x:.4g}" if abs(x) < _LARGE else f"{x:.6g}"


def span(values: pd.Series, column: str = "") -> str:
    """The least and the greatest value, or one number if they round alike."""
    ends = (number(value, column, digits=3) for value in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def listed(items: Iterable[str]) -> str:
    """Names joined as in a sentence, with a long list cut short."""
    names = list(items)
    if len(names) > MOST_NAMED + 1:
        names = [*names[:MOST_NAMED], f"{len(names) - MOST_NAMED:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def each(pairs: Iterable[tuple[Any, Any]], form: str) -> Iterator[str]:
    """Each pair in a form such as "{} is {}"."""
    return starmap(form.format, pairs)


FILTERS = {f.__name__: f for f in (rounded, cell, span, listed, each)} | {"fmt": format}
