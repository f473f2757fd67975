"""Any function of the coefficients, by the delta method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.guards import quiet
from ..errors import InputError, warn
from ..models.layers import zeros_of
from ..result import cautions
from ..result.fit import Fit, fitted_of
from ..result.table import Table
from ..solver.findings import listed

_STEP = 1e-4  # of a standard error
_BENT = 0.5  # of an interval's half-width: a function that strays further from a line is suspect


@quiet
def derived(
    fit: Fit, function: Callable[[pd.Series], Any], *, part: str = "mean", alpha: float = 0.05
) -> Table:
    """A function of the coefficients, with its standard error and interval by the delta method.

    The method takes the function to be straight across the interval. Where it is far from that,
    as a ratio is when its denominator could be zero, there is a warning. Take the logarithm of a
    positive quantity, and the exponential of the interval's ends.

    Parameters
    ----------
    fit : Fit
    function : callable
        It is given a Series like ``fit.params``, and returns a number; or several, in a dict, a
        Series or a list.
    part : {"mean", "zero", "dispersion"}
        The predictor whose coefficients it is given.
    alpha : float

    Returns
    -------
    Table
        With columns estimate, se, lower and upper.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("colonies ~ dose + log(dose + 10)", od.load("salmonella"), "nb2")
    >>> peak = od.derived(fit, lambda b: {"peak": -b["log(dose + 10)"] / b["dose"] - 10})
    >>> round(peak.table.loc["peak", "estimate"])
    309
    """
    fitted = fitted_of(fit)
    fitted.check_part(part)
    params, J = fitted.params(part), fitted.jacobian(part)

    def at(move: Array) -> pd.Series:
        """The function's values, when the solver's coefficients move by so much."""
        try:
            found = function(params + J @ move)
            if found is None:
                raise TypeError("it returned None")
            return pd.Series({"derived": found} if np.isscalar(found) else found, dtype=float)
        except Exception as error:
            raise InputError(
                "The function must turn a Series of the coefficients into numbers. It raised "
                f"{error!r:.80}. The coefficients are {listed(params.index)}."
            ) from error

    estimate = at(np.zeros(J.shape[1]))
    # Steps along independent directions suit any units, and any correlation of the estimates.
    block = fitted.estimates[part].block
    values, vectors = np.linalg.eigh(fitted.covariance.model_based[0, block, block])
    steps = _STEP * np.sqrt(values.clip(1e-300, 1e12))
    axes = vectors.T @ np.eye(J.shape[1])[block]
    slopes = [(at(h * axis) - at(-h * axis)) / (2 * h) for h, axis in zip(steps, axes, strict=True)]
    G = np.reshape(slopes, (len(axes), len(estimate))).T @ axes
    table = fitted.wald(estimate, G, alpha).filter(["estimate", "se", "df", "lower", "upper"])

    notes, bent = cautions.of_part(fitted, part), []
    for k, (se, reach) in enumerate(zip(table["se"], fitted.reach(G, alpha), strict=True)):
        move = fitted.covariance.chosen[0] @ G[k] * reach / se**2
        strays = [at(side * move).iloc[k] - estimate.iloc[k] - side * reach for side in (-1, 1)]
        bent += [estimate.index[k]] if se > 0 and not max(np.abs(strays)) < _BENT * reach else []
    if bent:
        notes.append(
            f"The function is far from straight across the interval of {listed(bent)}, so that "
            "interval is only rough. Apply it to the replicates of od.bootstrap instead."
        )
        warn(notes[-1])
    if table["se"].isna().any():
        notes.append("Some values have no interval: they are not finite, or use what has none.")
        warn(notes[-1])
    source = "" if part == "mean" else f" of the {part} part"
    source = " of the count part" if part == "mean" and zeros_of(fitted.family) else source
    return Table(table, f"Derived quantities{source} with {100 * (1 - alpha):g}% intervals", notes)
