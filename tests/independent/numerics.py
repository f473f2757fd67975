"""General-purpose derivatives and searches. Nothing here knows a statistical model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from independent.inputs import Array

Function = Callable[[Array], complex]


class Maximum(NamedTuple):
    """Where a log-likelihood peaks, its height, and the inverse of the observed information."""

    at: Array
    value: float
    cov: Array

    @property
    def se(self) -> Array:
        return np.sqrt(np.diag(self.cov))


def gradient(f: Function, x: Array) -> Array:
    """By the complex step, which has no rounding error but needs `f` to take complex input."""
    return np.array([f(x + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(x))])


def covariance(loglik: Function, x: Array) -> Array:
    """The inverse of minus the Hessian, from five-point differences of the gradient."""

    def slope(step: Array) -> Array:
        near, far = (gradient(loglik, x + h) - gradient(loglik, x - h) for h in (step, 2 * step))
        return (8 * near - far) / (12 * step.sum())

    hessian = np.array([slope(step) for step in np.diag(1e-3 * np.maximum(abs(x), 1e-3))])
    return np.linalg.inv(-(hessian + hessian.T) / 2)


def maximise(f: Function, start: Sequence[float] | Array) -> Maximum:
    """A quasi-Newton search, polished by four Newton steps."""
    x = optimize.minimize(lambda t: -f(t + 0j).real, start, jac=lambda t: -gradient(f, t)).x
    for _ in range(4):
        x = x + covariance(f, x) @ gradient(f, x)
    return Maximum(x, f(x + 0j).real, covariance(f, x))


def root(f: Callable[[float], float], low: float, high: float) -> float:
    return optimize.brentq(f, low, high, xtol=1e-14)


def golden_section(f: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
    """Maximise `count` functions of one positive number at once, searching on the log scale.

    `f` takes a column with a trial value for each function. Returns the places and the heights.
    """
    low, high = np.full(count, -12.0), np.full(count, 2.5)
    x = high - (5**0.5 - 1) / 2 * (high - low)
    height = f(np.exp(x)[:, None])
    for _ in range(22):
        mirror = low + high - x
        other = f(np.exp(mirror)[:, None])
        x, worse = np.where(other > height, [mirror, x], [x, mirror])
        low, high = np.where(worse < x, [worse, high], [low, worse])
        height = np.maximum(other, height)
    return np.exp(x), height
