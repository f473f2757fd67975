"""Arrays that carry their own first and second derivatives.

A model is written once, as the formula in the book. Evaluated on jets, that formula also
gives its exact derivatives in the linear predictors, because each operation applies the
chain rule.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array, Values


class Jet:
    """A value with its gradient and the upper triangle of its Hessian, keyed by predictor."""

    __slots__ = ("grad", "hess", "value")
    __array_ufunc__ = None  # so that ``array * jet`` reaches ``Jet.__rmul__``

    def __init__(
        self,
        value: Values,
        grad: Mapping[str, Values] | None = None,
        hess: Mapping[tuple[str, str], Values] | None = None,
    ) -> None:
        # A plain number stays one, for speed, and serves as an array of no dimensions.
        self.value: Array = value  # type: ignore[assignment]
        self.grad: dict[str, Array] = grad or {}  # type: ignore[assignment]
        self.hess: dict[tuple[str, str], Array] = hess or {}  # type: ignore[assignment]

    @classmethod
    def variable(cls, name: str, value: Array) -> Jet:
        """A linear predictor: the thing that derivatives are taken with respect to."""
        return cls(value, {name: 1.0})

    def linear(self, operation: Callable[[Array], Array]) -> Jet:
        """Apply a linear operation, which acts alike on a value and its derivatives."""
        return Jet(
            operation(self.value),
            {k: operation(g) for k, g in self.grad.items()},
            {k: operation(h) for k, h in self.hess.items()},
        )

    def __add__(self, other: Jet | Values) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.grad, self.hess)
        return chain(self.value + other.value, (self, other), (1.0, 1.0), {})

    def __mul__(self, other: Jet | Values) -> Jet:
        if not isinstance(other, Jet):
            return self.linear(lambda a: _times(a, other))
        a, b = self.value, other.value
        return chain(a * b, (self, other), (b, a), {(0, 1): 1.0})

    def __pow__(self, power: float) -> Jet:
        x = self.value
        return self.apply(
            x**power,
            lambda: (power * x ** (power - 1), power * (power - 1) * x ** (power - 2)),
        )

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Jet | Values) -> Jet:
        return self + -other

    def __rsub__(self, other: Values) -> Jet:
        return -self + other

    def __truediv__(self, other: Jet | Values) -> Jet:
        return self * other**-1.0

    def __rtruediv__(self, other: Values) -> Jet:
        return self**-1.0 * other

    __radd__ = __add__
    __rmul__ = __mul__

    def apply(self, value: Array, derivatives: Callable[[], tuple[Array, Array]]) -> Jet:
        """f(self), given its value and a way to find f' and f'' should they be needed."""
        if not self.grad:
            return Jet(value)
        first, second = derivatives()
        return chain(value, (self,), (first,), {(0, 0): second})


Eta: TypeAlias = Mapping[str, Jet]
"""The linear predictors of a model by name: "mean", "dispersion", "zero" and so on."""


def constants(values: Mapping[str, Array]) -> dict[str, Jet]:
    """Predictors whose derivatives are not wanted."""
    return {name: Jet(value) for name, value in values.items()}


def held(eta: Eta) -> dict[str, Jet]:
    """The same predictors without their derivatives."""
    return {name: Jet(e.value) for name, e in eta.items()}


def _times(a: Values, b: Values) -> Any:
    if type(a) is float and a == 1.0:
        return b
    return a if type(b) is float and b == 1.0 else a * b


def _accumulate(total: dict[Any, Array], key: Any, term: Array) -> None:
    total[key] = total[key] + term if key in total else term


def chain(
    value: Array,
    arguments: Sequence[Jet],
    first: Sequence[Values],
    second: Mapping[tuple[int, int], Values],
) -> Jet:
    """The chain rule for f(arguments), given f's gradient and upper-triangular Hessian."""
    out = Jet(value)
    for argument, f in zip(arguments, first, strict=True):
        for name, g in argument.grad.items():
            _accumulate(out.grad, name, _times(f, g))
        for pair, h in argument.hess.items():
            _accumulate(out.hess, pair, _times(f, h))
    for (i, j), f in second.items():
        for u, v in [(i, j)] if i == j else [(i, j), (j, i)]:
            for a, ga in arguments[u].grad.items():
                for b, gb in arguments[v].grad.items():
                    if a <= b:
                        _accumulate(out.hess, (a, b), _times(f, _times(ga, gb)))
    return out


def exp(x: Jet) -> Jet:
    value = np.exp(x.value)
    return x.apply(value, lambda: (value, value))


def expm1(x: Jet) -> Jet:
    value = np.expm1(x.value)
    return x.apply(value, lambda: (np.exp(x.value),) * 2)


def log(x: Jet) -> Jet:
    return x.apply(np.log(x.value), lambda: (1 / x.value, -1 / x.value**2))


def log1p(x: Jet) -> Jet:
    return x.apply(np.log1p(x.value), lambda: (1 / (1 + x.value), -1 / (1 + x.value) ** 2))


def log_expit(x: Jet) -> Jet:
    """log(1 / (1 + exp(-x))), accurate in both tails."""
    small = np.exp(-np.abs(x.value))

    def derivatives() -> tuple[Array, Array]:
        large = 1 / (1 + small)
        return np.where(x.value > 0, small, 1.0) * large, -small * large**2

    return x.apply(np.minimum(x.value, 0) - np.log1p(small), derivatives)


def log_add_exp(a: Jet, b: Jet) -> Jet:
    """log(exp(a) + exp(b)). Its derivatives weigh those of a and b by their shares."""
    apart = np.minimum(np.abs(a.value - b.value), 700)  # exp is slow where it underflows
    small, larger = np.exp(-apart), a.value > b.value
    most = 1 / (1 + small)
    least = small * most
    shares, both = (np.where(larger, most, least), np.where(larger, least, most)), most * least
    value = np.maximum(a.value, b.value) + np.log1p(small)
    return chain(value, (a, b), shares, {(0, 0): both, (0, 1): -both, (1, 1): both})


def log1mexp(x: Jet) -> Jet:
    """log(1 - exp(x)) for negative x."""
    return log(-expm1(x))


def where(condition: Array | bool, a: Jet, b: Jet) -> Jet:
    """``a`` where the condition holds and ``b`` elsewhere; the other may be undefined."""

    def pick(u: dict[Any, Array], v: dict[Any, Array]) -> dict[Any, Array]:
        return {k: np.where(condition, u.get(k, 0.0), v.get(k, 0.0)) for k in u | v}

    return Jet(np.where(condition, a.value, b.value), pick(a.grad, b.grad), pick(a.hess, b.hess))


def clip(x: Jet, limit: float) -> Jet:
    """Hold a value within ±limit, where what it feeds has long since stopped changing."""
    return Jet(np.minimum(np.maximum(x.value, -limit), limit), x.grad, x.hess)


def normalise(log_terms: Array, floor: float | None = None) -> tuple[Array, Array]:
    """The log of the sum of exp(log_terms) down the first axis, and each term's share.

    A ``floor`` under the log of a share saves time, since exp is slow where it underflows.
    """
    top = log_terms.max(axis=0)
    shares = log_terms - top
    if floor is not None:
        np.maximum(shares, floor, out=shares)
    total = np.exp(shares, out=shares).sum(axis=0)
    shares /= total
    return top + np.log(total), shares


def log_sum_exp(x: Jet) -> Jet:
    """The log of a sum down the first axis.

    Its gradient is the posterior mean of the terms' gradients, and its Hessian the posterior
    mean of their Hessians plus the posterior covariance of their gradients (Louis, 1982).
    """
    value, posterior = normalise(x.value)
    grad = {name: (posterior * g).sum(axis=0) for name, g in x.grad.items()}
    centred = {name: g - grad[name] for name, g in x.grad.items()}
    hess = {
        (a, b): (posterior * (centred[a] * centred[b] + x.hess.get((a, b), 0.0))).sum(axis=0)
        for a in grad
        for b in grad
        if a <= b
    }
    return Jet(value, grad, hess)


def leading(values: ArrayLike, *others: Values) -> Array:
    """Lay ``values`` along a new first axis, ahead of every axis of ``others``."""
    return np.reshape(values, (-1,) + (1,) * max(np.ndim(other) for other in others))
