"""The picture of a fit's predicted random effects."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..common.guards import quiet
from ..design.columns import check_choice
from ..result.fit import Fit, fitted_of
from ..result.fitted import critical
from ..result.groups import Effects
from .results import GUIDE, axes, literal
from .style import COLOURS

_MOST_LABELS = 40  # More would overlap.


@quiet
def group_effects(fit: Fit, level: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw each group's predicted effect in order of size, with a 95% interval.

    The point is the posterior mean, and the interval reaches 1.96 posterior standard deviations
    to each side. With nested groups, ``level`` names the level; the default is the outer one.
    """
    tables = Effects(fitted_of(fit)).tables()
    check_choice("level", level := level or next(iter(tables)), tables)
    table, ax = tables[level].sort_values("mean"), axes(ax)
    place, reach = np.arange(len(table)), critical(0.05, np.inf) * table["sd"]
    ax.hlines(place, table["mean"] - reach, table["mean"] + reach, color=COLOURS[0], lw=1)
    ax.plot(table["mean"], place, "o", color=COLOURS[0], ms=3)
    ax.axvline(0, **GUIDE)
    few = table.index if len(table) <= _MOST_LABELS else []
    names = [literal(":".join(map(str, k)) if isinstance(k, tuple) else k) for k in few]
    ax.set_yticks(place[: len(names)], names, fontsize="small")
    ax.set(xlabel="Random effect, on the scale of the link", ylabel=literal(level))
    return ax
