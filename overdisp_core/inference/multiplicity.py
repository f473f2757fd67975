"""P-values and intervals that allow for the number of comparisons in a family."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..models.quadrature import normal_grid
from ..result.fitted import critical

NOTES = {
    "tukey": "The p-values and intervals are adjusted by Tukey's method for {means} means.",
    "holm": "The p-values are adjusted by Holm's method, and the intervals by Bonferroni's, for "
    "{pairs} comparisons.",
    "none": "Neither the p-values nor the intervals allow for the number of comparisons.",
    "sidak": "The p-values and intervals are adjusted by Šidák's method for {pairs} comparisons.",
}
_WIDEST = 16  # a range of normal variables that has a chance below 1e-24
_HALVINGS = 14  # after which a straight line gives a critical value to seven digits


def adjusted(method: str, t: Array, df: Array, means: int, alpha: float) -> tuple[Array, Array]:
    """The p-values of one family, and the multiples of the standard errors for its intervals."""
    pairs, p = len(t), 2 * special.stdtr(df, -np.abs(t))
    if method == "none" or pairs == 1:
        return p, critical(alpha, df)
    if method == "sidak":
        return -np.expm1(pairs * np.log1p(-p)), critical(1 - (1 - alpha) ** (1 / pairs), df)
    if method == "holm":
        order = np.argsort(p)
        p[order] = np.maximum.accumulate(p[order] * np.arange(pairs, 0, -1))
        return np.minimum(p, 1), critical(alpha / pairs, df)
    distinct, which = np.unique(df, return_inverse=True)
    s, weight = _scales(distinct)

    def tail(t: Array, s: Array) -> Array:
        """The chance that the largest statistic of all pairs exceeds t (Tukey, 1953)."""
        return weight @ np.exp(_log_range(means)(np.minimum(np.sqrt(2) * t * s, _WIDEST)))

    # One comparison and Bonferroni's inequality give bounds, which also mend a far tail.
    low, high = critical(alpha, distinct), critical(alpha / pairs, distinct)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        short = tail(middle, s) > alpha
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    above, below = tail(low, s) - alpha, tail(high, s) - alpha
    multiple = low + (high - low) * np.clip(above / (above - below), 0, 1)
    return np.clip(tail(np.abs(t), s[:, which]), p, np.minimum(pairs * p, 1)), multiple[which]


def _scales(df: Array) -> tuple[Array, Array]:
    """Nodes for the ratio of an estimated standard error to the true one, and their weights."""
    z, weight = normal_grid(8, 321, 0.0)
    squares = special.chdtri(df, special.ndtr(z)[:, None]) / df
    return np.sqrt(np.where(np.isinf(df), 1, squares)), weight


@lru_cache
def _log_range(k: int) -> Callable[[Array], Array]:
    """The log of the chance that the range of k standard normal variables exceeds a width.

    One table serves all degrees of freedom, where SciPy would integrate afresh for each.
    """
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    width, (z, weight) = np.linspace(0, _WIDEST, 641), normal_grid(_WIDEST, 321, 0.0)
    below = special.ndtr(z)  # z is the largest, and not all the others are within the width of it
    far = np.minimum(special.ndtr(z - width[:, None]) / below, 1)
    tail = k * below ** (k - 1) * -np.expm1(special.xlog1py(k - 1, -far)) @ weight
    return CubicSpline(width, np.log(tail))  # type: ignore[no-any-return]
