"""Effects on the scales that people report."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..common.guards import quiet
from ..design.columns import check_choice
from ..errors import InputError
from ..models.layers import without_zeros, zeros_of
from ..models.mixtures import SharedEffect
from ..result import cautions
from ..result.fit import Fit, fitted_of
from ..result.groups import Effects
from ..result.prediction import of_blanks
from ..result.table import Table

_RATIOS = {"log": "Rate ratios", "logit": "Odds ratios", "cloglog": "Hazard ratios"}


@quiet
def ratios(fit: Fit, alpha: float = 0.05, *, part: str = "mean") -> Table:
    """Exponentiated coefficients with their intervals: rate, odds or hazard ratios.

    In a normal mixture they hold the random effect fixed, and with ``zero`` or ``hurdle`` they
    describe the count part only. For ratios of overall means, use
    ``od.means(fit, name).contrasts(scale="ratio")``.
    ``part="zero"`` gives the odds ratios of a zero, and ``part="dispersion"`` the ratios of the
    dispersion, or for ρ of its odds.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("failures ~ mode", od.load("pumps"), "nb2", exposure="kilohours")
    >>> od.ratios(fit).table["ratio"].round(1).to_dict()
    {'mode[T.standby]': 5.3}
    """
    fitted = fitted_of(fit)
    tidy, parameter = fitted.coefficients(part, alpha), fitted.family.parameter(part)
    link = (parameter or fitted.family).link.name
    if link not in _RATIOS:
        raise InputError(
            f"With the {link} link the coefficients are not log-ratios. Use od.margins."
        )
    title, notes = _RATIOS[link], cautions.of_part(fitted, part)
    zeros = zeros_of(fitted.family)
    if zeros and part == "mean":
        title += " of the count part"
        notes.append(
            "These describe the counts before any zeros are added or removed. For ratios of the "
            "overall means, use od.means(fit, name).contrasts(scale='ratio')."
        )
    elif zeros and part == "zero":
        notes.append(f"ω is the probability of {'a' if zeros.hurdle else 'an extra'} zero.")
    count_part = without_zeros(fitted.family)
    if part == "mean" and isinstance(count_part, SharedEffect) and link != "log":
        notes.append("These hold the random effect fixed; od.means averages over it.")
    elif part == "mean" and not count_part.mean_scales:
        notes.append("In this family these do not compare means. For that, use od.means.")
    if parameter:
        title = f"{'Ratios' if link == 'log' else title} of {parameter.symbol}"
        if not fitted.design.part(part).terms:
            raise InputError(f"The model for the {part} has no terms, and so no ratios.")
    tidy = tidy.drop(index="Intercept", errors="ignore")
    table = np.exp(tidy[["estimate", "lower", "upper"]]).rename(columns={"estimate": "ratio"})
    title += f" with {100 * (1 - alpha):g}% intervals"
    estimates, lower = tidy[["estimate"]].to_numpy(), tidy["lower"].to_numpy()
    notes += of_blanks(fitted, estimates, lower, "ratios")
    return Table(table.assign(p=tidy["p"]), title, notes)


@quiet
def group_effects(fit: Fit, level: str | None = None) -> pd.DataFrame:
    """The predicted random effect of each group, or of each row if the fit has no groups.

    :func:`overdisp_core.plots.group_effects` draws them.

    Parameters
    ----------
    fit : Fit
    level : str, optional
        With nested groups, the name of the level, such as "site:nest". By default the table has
        both, under their names.

    Returns
    -------
    pandas.DataFrame
        The posterior mode, mean and sd of the effect on the scale of the link, with the
        parameters held at their estimates.

    Examples
    --------
    >>> import overdisp_core as od
    >>> visits = od.load("seizures").melt(["patient", "baseline"], ["y1", "y2", "y3", "y4"])
    >>> fit = od.fit("value ~ log(baseline) + (1 | patient)", visits, "nb2")
    >>> od.group_effects(fit).shape
    (59, 3)
    """
    tables = Effects(fitted_of(fit)).tables()
    if level is not None:
        check_choice("level", level, tables)
    elif len(tables) > 1:
        flat = {k: table.set_axis(table.index.to_flat_index()) for k, table in tables.items()}
        return pd.concat(flat, names=["level", "group"])
    return tables[level or next(iter(tables))]
