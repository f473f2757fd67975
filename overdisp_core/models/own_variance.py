"""Variance functions that the user shapes, and Williams' type III as one of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Array
from ..errors import InputError
from . import jets
from .family import Parameter
from .jets import Eta, Jet
from .links import IDENTITY, LOGIT, Link
from .quasi import ExcessFamily, VarianceFamily, check_number, exponent


def _differentiate(function: Callable[..., Array], *arguments: Jet) -> Jet:
    """A user's function of positive arguments, with derivatives by central differences."""
    x, h = np.broadcast_arrays(*(a.value for a in arguments)), 1e-4

    def at(*steps: tuple[int, int]) -> Array:
        moved = list(x)
        for i, sign in steps:
            moved[i] = moved[i] * (1 + sign * h)
        return function(*moved) + np.zeros_like(x[0])

    value, first, second = at(), [0.0] * len(x), {}
    moving = [i for i, a in enumerate(arguments) if a.grad]
    step = [np.where(v == 0, 1.0, v * h) for v in x]
    for i in moving:
        up, down = at((i, 1)), at((i, -1))
        first[i] = (up - down) / (2 * step[i])
        second[i, i] = (up - 2 * value + down) / step[i] ** 2
    if len(moving) == 2:
        corners = sum(a * b * at((0, a), (1, b)) for a in (1, -1) for b in (1, -1))
        second[0, 1] = corners / (4 * step[0] * step[1])
    return jets.chain(value, arguments, first, second)


@dataclass(frozen=True, kw_only=True)
class CountVariance(VarianceFamily):
    """Counts with a variance function of your own.

    Parameters
    ----------
    function : callable
        ``function(mu, phi)`` gives the variance, for arrays of means and of dispersions φ ≥ 0.
        It must be positive and increase with φ.

    Examples
    --------
    >>> import overdisp_core as od
    >>> family = od.families.CountVariance(function=lambda mu, phi: mu + phi * mu**2)
    >>> fit = od.fit("colonies ~ dose + log(dose + 10)", od.load("salmonella"), family)
    >>> round(fit.dispersion, 4)
    0.0718
    """

    function: Callable[[Array, Array], Array]

    name = "own variance"
    variance_formula = "V(μ, φ)"
    zero_has_deviance = False

    def __post_init__(self) -> None:
        _try_function(self.function, "mu, phi", (np.array([0.5, 2.0, 30.0]), np.ones(3)))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self._scale("φ", edges=(-1,)),)

    def variance(self, size: Array, eta: Eta) -> Jet:
        return _differentiate(self.function, self.mean(size, eta), self.phi(eta))

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        grid = np.linspace(-24, 12, 19) + np.zeros((len(eta["mean"].value), 1))
        return np.exp(grid) if self.dispersion_link is IDENTITY else grid


@dataclass(frozen=True, kw_only=True)
class ProportionVariance(ExcessFamily):
    """Proportions with variance mπ(1 − π)[1 + φ f(m, π)].

    By default f = (m − 1)^δ₁ {π(1 − π)}^δ₂, which is Hinde and Demétrio's equation 5.

    Parameters
    ----------
    size_power, mean_power : float or None
        The exponents δ₁ and δ₂. None estimates either or both, by pseudo-likelihood or extended
        quasi-likelihood. That needs many rows, which differ widely in m and in π.
    function : callable, optional
        ``function(m, pi)`` gives f for arrays, in place of the powers.

    Examples
    --------
    >>> import overdisp_core as od
    >>> family = od.families.ProportionVariance(size_power=1, mean_power=1)
    >>> fit = od.fit("alive_day21 ~ diet", od.load("rat_pups"), family, trials="alive_day4")
    >>> round(fit.dispersion, 2)
    1.29
    """

    link: Link = field(default=LOGIT, repr=False)
    size_power: float | None = 1.0
    mean_power: float | None = 0.0
    function: Callable[[Array, Array], Array] | None = None

    def __post_init__(self) -> None:
        check_number(self.size_power, "size_power")
        check_number(self.mean_power, "mean_power")
        if self.function is not None:
            if (self.size_power, self.mean_power) != (1, 0):
                raise InputError("Give either the exponents or a function in their place.")
            _try_function(self.function, "m, pi", (np.array([2.0, 30.0]), np.array([0.2, 0.6])))

    @property
    def name(self) -> str:
        return "general variance"

    @property
    def variance_formula(self) -> str:
        first = "δ₁" if self.size_power is None else f"{self.size_power:g}"
        second = "δ₂" if self.mean_power is None else f"{self.mean_power:g}"
        powers = f"(m − 1)^{first} (π(1 − π))^{second}"
        return f"mπ(1 − π)[1 + φ{powers if self.function is None else 'f(m, π)'}]"

    @property
    def inflation_follows_mean(self) -> bool:  # type: ignore[override]
        return self.mean_power != 0 or self.function is not None

    @property
    def exponents(self) -> dict[str, float | None]:
        powers = {"size_power": self.size_power, "mean_power": self.mean_power}
        return powers if self.function is None else {}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        both = exponent("δ₁", (1.0,), "size_power"), exponent("δ₂", (0.0, 1.0), "mean_power")
        return super().parameters + tuple(p for p in both if getattr(self, p.name) is None)

    def excess(self, size: Array, eta: Eta) -> Jet:
        if self.function is not None:
            return _differentiate(self.function, Jet(size), self.rate(eta))
        first, second = (eta[k] if v is None else Jet(v) for k, v in self.exponents.items())
        log_f = first * np.log(np.maximum(size - 1, 1))
        log_f = log_f + second * jets.log(self.base.variance(np.ones(1), eta))
        return jets.exp(log_f) * ((size > 1) | (self.size_power == 0))


@dataclass(frozen=True, kw_only=True)
class WilliamsIII(ProportionVariance):
    """The logistic-normal variance to first order in σ²: Hinde and Demétrio (4)."""

    mean_power: float | None = 1.0

    name = "logistic-normal (Williams type III)"
    variance_formula = "mπ(1 − π)[1 + σ²(m − 1)π(1 − π)]"
    symbol = "σ"

    def phi(self, eta: Eta) -> Jet:
        return super().phi(eta) ** 2

    def levels(self, name: str, y: Array, size: Array, eta: Eta) -> Array:
        grid = super().levels(name, y, size, eta)
        return np.sqrt(grid) if self.dispersion_link is IDENTITY else grid / 2


def _try_function(function: Callable[..., Array], names: str, example: tuple[Array, ...]) -> None:
    try:
        valid = bool(np.all(function(*example) + np.zeros_like(example[0]) >= 0))
    except Exception as error:
        raise InputError(f"function({names}) must accept two arrays; it raised: {error}") from error
    if not valid:
        raise InputError(f"function({names}) must not be negative or undefined.")
