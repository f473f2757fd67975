"""The types in which the statistics are written."""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Values: TypeAlias = Array | float
"""An array, or one number that broadcasts like one."""
Index: TypeAlias = Array | slice
"""A mask, an array of positions, or a slice."""

ALL = slice(None)
TINY, ALMOST_ONE = 1e-300, 1 - 1e-16
"""What keep a logarithm or a quotient finite."""


def total(terms: Iterable[Array]) -> Array:
    """The sum of one or more arrays, taken one at a time."""
    return reduce(operator.add, terms)
