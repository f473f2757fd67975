"""Roots of many decreasing functions at once, and integrals of log-concave ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from ..common.arrays import Array, Values
from .jets import Jet, leading

_ROUNDING = 1e-14  # a bracket this narrow, for its size, has closed
_DROP = 32.0  # the integrand is cut off where it has fallen to exp(-32) of its peak
_MOST_NODES = 1000
_AT_PEAK, _AT_CLIFF, _AT_BEND = 0.75, 2.2, 0.6  # the widest spacing, in units of each scale


def decreasing_root(
    f: Callable[[Array], tuple[Array, Array]],
    x: Array,
    tolerance: float,
    longest_step: float = 3.0,
    undefined: float = -1.0,
) -> tuple[Array, Array]:
    """Solve f(x) = 0 elementwise by Newton's method, kept inside a shrinking bracket.

    ``f`` returns values and slopes. Where it is undefined, it counts as having the sign of
    ``undefined``. Iteration stops when every value² / |slope| is below the tolerance.

    Returns the roots, and f at the last points tried.
    """
    low: Values = -np.inf
    high: Values = np.inf
    for _ in range(100):
        value, slope = f(x)
        value = np.where(np.isnan(value), undefined * np.inf, value)
        low, high = np.where(value > 0, x, low), np.where(value < 0, x, high)
        step = value / np.abs(slope)
        done = value * step < tolerance
        step = np.where(np.isnan(step), np.sign(value) * longest_step, step)
        newton = x + np.clip(step, -longest_step, longest_step)
        inside = done | ((newton > low) & (newton < high))
        middle = (low + high) / 2
        x = np.where(inside | ~np.isfinite(middle), newton, middle)
        if (done | (high - low <= _ROUNDING * np.abs(x))).all():
            break
    return x, value


def adaptive_nodes(log_integrand: Callable[[Jet], Jet], start: Array) -> tuple[Array, Array, Array]:
    """Trapezoidal nodes for the integral of exp(log_integrand(t)), which must be log-concave.

    The nodes run between the two points where the integrand has become negligible, so they
    find a narrow peak and cover a skewed one. On a smooth integrand the rule's error falls
    exponentially with the spacing, which is set by the sharpest of three scales: the peak,
    a cliff at either end, and the link function's own bend. The error is about 1e-10.

    Returns the nodes (along a new first axis), the log of their spacing, and the mode.
    """

    def at(t: Array) -> tuple[Array, Array, Array]:
        h = log_integrand(Jet.variable("t", t))
        return h.value, h.grad["t"], h.hess["t", "t"]

    mode, _ = decreasing_root(lambda t: at(t)[1:], start, tolerance=1e-4)
    top, _, peak = at(mode)
    peak = -np.abs(peak)  # extra zeros can bend the integrand the other way on a shoulder
    side = leading([-1.0, 1.0], mode)

    def shortfall(log_distance: Array) -> tuple[Array, Array]:
        distance = side * np.exp(log_distance)
        value, slope, _ = at(mode + distance)
        return np.log(_DROP / (top - value)), distance * slope / (top - value)

    guess = 0.5 * np.log(2 * _DROP / -peak) + 0 * side
    ends = mode + side * np.exp(decreasing_root(shortfall, guess, 0.02, longest_step=1.0)[0])
    cliff = np.minimum(np.fmin(*at(ends)[2]), 0)
    width = ends[1] - ends[0]
    needed = width * np.sqrt(-peak / _AT_PEAK**2 - cliff / _AT_CLIFF**2 + 1 / _AT_BEND**2)
    usable = needed < _MOST_NODES  # elsewhere the integral is undefined, not inaccurate
    count = int(np.max(needed, where=usable, initial=8)) + 2
    nodes = ends[0] + width * leading(np.linspace(0, 1, count), mode)
    return nodes, np.where(usable, np.log(width / (count - 1)), np.nan), mode


def normal_grid(reach: float, count: int, *like: Values) -> tuple[Array, Array]:
    """Evenly spaced nodes within ±reach, and their weights for a standard normal variable."""
    z = leading(np.linspace(-reach, reach, count), *like)
    density = np.exp(-z * z / 2)
    return z, density / density.sum()


def gauss_hermite(count: int, *like: Values) -> tuple[Array, Array]:
    """Nodes and log-weights of the fixed rule for a standard normal variable."""
    z, weights = special.roots_hermitenorm(count)
    return leading(z, *like), leading(np.log(weights / weights.sum()), *like)
