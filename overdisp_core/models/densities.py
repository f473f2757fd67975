"""The Poisson and negative binomial log-densities, from which the others are built.

Each is written as (its value at μ = y) - (half the deviance). The textbook form subtracts
log-gamma terms of order y log y, which leaves few correct digits when y is 1e9 or α is 1e-8;
here they cancel algebraically, and only Stirling's remainder is left to compute.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..common.arrays import Array, Values
from .jets import Jet, chain

_SERIES_FROM = 12
_POWERS = np.array([1, 3, 5, 7, 9])
_SERIES = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])
_SERIES_BY_ORDER = np.array([_SERIES, -_POWERS * _SERIES, _POWERS * (_POWERS + 1) * _SERIES])
_SMALLEST_LOG_MEAN = -300.0
_LONGEST_TABLE = 4096


def _stirling_series(x: Array, order: int) -> Array:
    """xᵏ times the k-th derivative of Stirling's remainder, for large x."""
    a, z = _SERIES_BY_ORDER[order], 1 / (x * x)
    return (a[0] + z * (a[1] + z * (a[2] + z * (a[3] + z * a[4])))) / x


def _stirling_small(x: Array, order: int) -> Array:
    """The same for small x, from the log-gamma function and its derivatives."""
    if order == 0:
        return special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
    if order == 1:
        return x * (special.digamma(x) - np.log(x)) + 0.5
    far = x + _SERIES_FROM  # the trigamma function by recurrence: SciPy's is ten times slower
    near = x / (x + np.arange(_SERIES_FROM)[:, None])
    tail = (x / far) ** 2 * (_stirling_series(far, 2) + far + 0.5)
    return np.einsum("jn,jn->n", near, near) + tail - x - 0.5


def stirling(x: Array, orders: int = 1) -> list[Array]:
    """r(x) = log Γ(x) - (x - ½) log x + x - ½ log 2π, then x r'(x) and x² r''(x)."""
    x = np.atleast_1d(x)
    small = x < _SERIES_FROM
    if small.all():
        return [_stirling_small(x.ravel(), k).reshape(x.shape) for k in range(orders)]
    terms = [_stirling_series(x, k) for k in range(orders)]
    if small.any():
        where = np.flatnonzero(small)
        few = x.take(where)
        for k, term in enumerate(terms):
            term.put(where, _stirling_small(few, k))
    return terms


def _as_index(y: Array) -> Array | None:
    """The counts as positions in a table, or None if any is too large or not whole."""
    y = np.asarray(y)
    if not y.max(initial=0) < _LONGEST_TABLE:
        return None
    index = y.astype(np.intp)
    return index if (index == y).all() else None


def _log_ratio(a: Array, b: Array, difference: Array) -> Array:
    """log(a / b), accurate whether the ratio is tiny, huge or nearly one."""
    return np.copysign(np.log1p(np.abs(difference) / np.minimum(a, b)), difference)


def _mean_and_underflow(y: Array, log_mu: Array) -> tuple[Array, Values]:
    """μ, held above underflow, and what that takes from the term y log μ."""
    if np.min(log_mu, initial=0) > _SMALLEST_LOG_MEAN:
        return np.exp(log_mu), 0.0
    held = np.maximum(log_mu, _SMALLEST_LOG_MEAN)
    return np.exp(held), np.where(y > 0, y * (log_mu - held), 0.0)


def _poisson_saturated(y: Array) -> Array:
    positive = y + (y == 0)
    return (y > 0) * (-stirling(positive)[0] - 0.5 * np.log(2 * np.pi * positive))


_POISSON_TABLE = _poisson_saturated(np.arange(float(_LONGEST_TABLE)))


def poisson_saturated(y: Array) -> Array:
    """The Poisson log-density of y at μ = y."""
    index = _as_index(y)
    return _poisson_saturated(y) if index is None else _POISSON_TABLE.take(np.atleast_1d(index))


def poisson_kernel(y: Array, log_mu: Jet) -> Jet:
    """Minus half the Poisson deviance: y - μ - y log(y / μ)."""
    mu, underflow = _mean_and_underflow(y, log_mu.value)
    e = y - mu
    value = e - y * _log_ratio(y + (y == 0), mu, e) + underflow
    return log_mu.apply(value, lambda: (e, -mu))


def poisson(y: Array, log_mu: Jet) -> Jet:
    """The Poisson log-density."""
    return poisson_kernel(y, log_mu) + poisson_saturated(y)


def _nb_saturated(y: Array, k: Array, orders: int) -> list[Array]:
    """The value for any y and k; with three orders, also its derivatives in log k."""
    above, below = stirling(y + k, orders), stirling(k, orders)
    value = above[0] - below[0] - 0.5 * np.log1p(y / k) + poisson_saturated(y)
    if orders == 1:
        return [value]
    q, p = k / (y + k), y / (y + k)
    first = q * above[1] - below[1]
    return [value, first + p / 2, first + q * q * above[2] - below[2] - p * q / 2]


def _nb_tables(width: int, k: Array, orders: int) -> list[Array]:
    """The same for each count below ``width`` (first axis) and each k, with no gamma function.

    From y to y + 1 the value gains what the Poisson's does, and 1 - (x + 1) log(1 + 1/x) for
    x = y + k.
    """
    x = np.arange(width - 1.0)[:, None] + k
    inverse = 1 / x
    log_step = np.log1p(inverse)
    gains = [1 - (x + 1) * log_step]
    if orders > 1:
        first = k * (inverse - log_step)
        gains += [first, first - (k * inverse) ** 2 / (x + 1)]
    tables = np.zeros((orders, width, len(k)))
    for gain, table in zip(gains, tables, strict=True):
        np.cumsum(gain, axis=0, out=table[1:])
    tables[0] += _POISSON_TABLE[:width, None]
    return list(tables)


def nb_saturated(y: Array, log_k: Jet) -> Jet:
    """The negative binomial log-density of y at μ = y, with k = 1/α."""
    k, orders = np.atleast_1d(np.exp(log_k.value)), 3 if log_k.grad else 1
    index = _as_index(y) if k.shape[-1] == 1 else None  # rows that share a k can share a table
    affordable = 1000 + 4 * np.broadcast(y, k).size
    if index is not None and (width := index.max(initial=0) + 1) * k.size < affordable:
        index = index * k.size + np.arange(k.size).reshape(k.shape)
        terms = [table.take(index) for table in _nb_tables(width, k.ravel(), orders)]
    else:
        terms = _nb_saturated(y, k, orders)
    return log_k.apply(terms[0], lambda: (terms[1], terms[2]))


def nb_kernel(y: Array, log_mu: Jet, log_k: Jet) -> Jet:
    """Minus half the negative binomial deviance: (y + k) log((y + k)/(μ + k)) - y log(y/μ)."""
    mu, underflow = _mean_and_underflow(y, log_mu.value)
    k = np.exp(log_k.value)
    e, yk, muk = y - mu, y + k, mu + k
    ke = k * e
    k_log = k * _log_ratio(yk, muk, e)
    value = k_log - y * _log_ratio((y + (y == 0)) * muk, mu * yk, ke) + underflow
    if not (log_mu.grad or log_k.grad):
        return Jet(value)
    score, p = ke / muk, mu / muk  # Nakashima (2.4): (y - μ) / (1 + αμ)
    score_k = k_log - score
    second = {(0, 0): -k * p * yk / muk}
    if log_k.grad:
        second |= {(0, 1): score * p, (1, 1): score_k + score * score / yk}
    return chain(value, (log_mu, log_k), (score, score_k), second)


def negative_binomial(y: Array, log_mu: Jet, log_k: Jet) -> Jet:
    """The log-density with mean μ and variance μ + μ²/k: Nakashima (2.1)."""
    return nb_kernel(y, log_mu, log_k) + nb_saturated(y, log_k)
