"""The functions and constants that a formula may use: formulaic's, and those that R users type."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ..common import limits
from ..common.arrays import Array
from ..errors import InputError, warn

_BARELY = 1e-4  # of a spline's range: a step this far outside it needs no warning


@dataclass(frozen=True)
class Factor:
    """Values that are to be fitted as levels. This is ``C`` in a formula."""

    values: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None
    spans_intercept: bool = True

    def seen(self) -> list[Any]:
        """The levels, in order."""
        if self.levels is not None:
            return list(self.levels)
        return pd.Categorical(self.values).remove_unused_categories().categories.tolist()


def coded(x: Any, *args: Any, **options: Any) -> Factor:
    inner = x if isinstance(x, Factor) else Factor(x)
    outer = Factor(inner.values, *args, **options)
    return outer if outer.levels is not None else replace(outer, levels=inner.levels)


def factor(x: Any, levels: Sequence[Any] | None = None) -> Factor:
    x = x if isinstance(x, Factor) else Factor(x)
    return x if levels is None else replace(x, levels=levels)


def as_numeric(x: Any, _state: dict[str, Any]) -> Any:
    """The numbers that text spells. A factor, or text with none, gives each level's position."""
    if not isinstance(x, Factor) and not isinstance(x.dtype, pd.CategoricalDtype):
        if x.dtype.kind in "biuf":
            return x * 1.0
        numbers = pd.to_numeric(x, errors="coerce")
        if _state.setdefault("spelt", pd.notna(numbers).any()):
            return numbers * 1.0
    levels = pd.Index(_state.setdefault("levels", factor(x).seen()))
    position = levels.get_indexer(pd.Series(factor(x).values).array)
    return np.where(position < 0, np.nan, position + 1.0)


def relevel(x: Any, ref: Any, _state: dict[str, Any]) -> Factor:
    """The factor with another first level. As in R, text names it and a number counts from 1."""
    if "levels" not in _state:
        levels = factor(x).seen()
        labels = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
        if ref not in (labels if isinstance(ref, str) else range(1, len(levels) + 1)):
            raise ValueError(f"ref must be one of {labels}, or a position among them.")
        first = levels.pop(labels.index(ref) if isinstance(ref, str) else ref - 1)
        _state["levels"] = [first, *levels]
    return factor(x, _state["levels"])


def _check_range(x: Any, low: float, high: float) -> None:
    if max(low - np.min(x), np.max(x) - high) > _BARELY * (high - low):
        warn(f"A spline is extrapolated beyond its range, which is from {low:g} to {high:g}.")


def _spline(name: str, x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    """One of formulaic's splines, with its end pieces continued for new rows."""
    if np.isscalar(options.get("knots")):
        options["knots"] = [options["knots"]]
    if "Boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("Boundary_knots")
    if _state and "extrapolation" not in options:
        _check_range(x, _state["lower_bound"], _state["upper_bound"])
        options["extrapolation"] = "extend"
    return TRANSFORMS[name](x, *args, _state=_state, **options)


def ns(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    *,
    Boundary_knots: Sequence[float] | None = None,  # noqa: N803
    _state: dict[str, Any],
) -> dict[int, Array]:
    """R's natural cubic splines: B-splines with no curvature at the ends, and straight beyond."""
    from scipy.interpolate import BSpline  # slow to import, and seldom needed

    x = np.asarray(x, float)
    if _state:
        _check_range(x, *_state["range"])
    else:
        low, high = Boundary_knots or (x.min(), x.max())
        if df is not None and (knots is not None or df < 1):
            raise ValueError("ns takes either df, which is at least 1, or knots.")
        if knots is None:
            knots = np.quantile(x[(low <= x) & (x <= high)], np.linspace(0, 1, (df or 1) + 1))[1:-1]
        every = np.sort(np.hstack([[low, high] * 4, knots]))
        _state.update(ends=(low, high), range=(min(low, x.min()), max(high, x.max())), knots=every)
    ends, every = _state["ends"], _state["knots"]
    splines = BSpline(every, np.eye(len(every) - 4)[:, 1:], 3)
    natural = np.linalg.qr(splines(ends, 2).T, mode="complete")[0][:, 2:]
    inside = x.clip(*ends)
    basis = (splines(inside) + (x - inside)[:, None] * splines(inside, 1)) @ natural
    return dict(enumerate(basis.T, 1))


def _bounded(name: str, basis: Callable[..., Any], *order: str) -> Callable[..., Any]:
    """A basis that refuses too many columns before it makes any. ``order`` names its arguments."""

    def checked(x: Any, *args: Any, **options: Any) -> Any:
        given = dict(zip(order, args, strict=False)) | options
        width = np.size(given.pop("knots", None))
        width = max([width, *(given[key] for key in order if isinstance(given.get(key), Real))])
        if width > limits.COLUMNS or width * np.size(x) > limits.CELLS:
            raise InputError(
                f"{name}() would make {np.size(x):,} rows and at least {width:,} columns; the "
                f"limits are {limits.COLUMNS:,} columns and {limits.CELLS:,} cells."
            )
        return basis(x, *args, **options)

    return checked


def log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


_FROM_NUMPY = "sqrt log1p expm1 sin cos tan abs sign floor round mean median quantile pi"

FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{name: getattr(np, name) for name in _FROM_NUMPY.split()},
    "bs": _bounded("bs", partial(_spline, "bs"), "df", "knots", "degree"),
    **{name: _bounded(name, partial(_spline, name), "df", "knots") for name in ("cr", "cs")},
    "cc": _bounded("cc", TRANSFORMS["cc"], "df", "knots"),
    "ns": _bounded("ns", ns, "df", "knots"),
    "poly": _bounded("poly", TRANSFORMS["poly"], "degree"),
    "hashed": _bounded("hashed", TRANSFORMS["hashed"], "levels"),
    "relevel": relevel,
    "C": coded,
    "factor": factor,
    "as_factor": factor,
    "as_numeric": as_numeric,
    "log": log,
    "exp10": partial(np.power, 10.0),
    "ceiling": np.ceil,
    "sd": partial(np.std, ddof=1),
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": np.where,
    "c": lambda *values: list(values),
    "offset": lambda x: x,
    "TRUE": True,
    "FALSE": False,
}
ELEMENTWISE = ("I", "offset", "log", "log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "abs")
MAKES_FACTOR = ("C", "factor", "as_factor", "relevel")
STATEFUL: tuple[str, ...] = ("bs", "cc", "cr", "cs", "ns", "poly", "center", "scale", "standardize")
STATEFUL += ("relevel", "as_numeric")
"""These take ``_state``, in which they keep what they learn from the fitted rows."""
