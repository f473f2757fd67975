"""What the public functions share: checks of common arguments, and silence from NumPy."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from numbers import Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..errors import InputError
from . import progress

P = ParamSpec("P")
T = TypeVar("T")


def quiet(function: Callable[P, T]) -> Callable[P, T]:
    """Keep NumPy's warnings from the user: an undefined value here is expected and handled.

    If the call takes long, show that it is working.
    """
    label = getattr(function, "__name__", "fit").removesuffix("_design").strip("_")

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"), progress.shown(label):
            return function(*args, **kwargs)

    return wrapped


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, at least zero; got {seed!r}.") from None


def check_alpha(alpha: object) -> None:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must be between 0 and 1 (0.05 for 95%); got {alpha!r}.")
