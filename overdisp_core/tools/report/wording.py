"""Numbers and names as they stand in a sentence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from overdisp_core.result.table import number

MOST_NAMED = 8


def rounded(value: float) -> str:
    """An estimate, to three digits."""
    return number(value, digits=3)


def cell(value: Any) -> str:
    """A value from the user's table."""
    if isinstance(value, float | np.floating | np.integer):
        x = float(value)
        return (
            f"{x:.0f}"
            if x.is_integer() and abs(x) < 1e15
            else f"{x:.4g}"
            if abs(x) < 100
            else f"{x:.6g}"
        )
    return text if len(text := str(value)) <= 60 else text[:59] + "…"


def span(values: pd.Series, column: str = "") -> str:
    """The least and the greatest value, or one number if they round alike."""
    ends = (number(value, column, digits=3) for value in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def listed(names: Sequence[str]) -> str:
    """Names joined as in a sentence, with a long list cut short."""
    if len(names) > MOST_NAMED + 1:
        names = [*names[:MOST_NAMED], f"{len(names) - MOST_NAMED:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
