"""What the chosen model says of each covariate, and the code that says it again."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from overdisp_core.inference.means import Means
from overdisp_core.result.fit import Fit
from overdisp_core.tools.report.analysis import Analysis, attempt
from overdisp_core.tools.report.conclusions import Claim
from overdisp_core.tools.report.covariates import Covariate, compared, on_scale
from overdisp_core.tools.report.wording import cell

MOST_SHOWN = 12  # covariates
_MOST_COMPARED = 12  # levels of a factor
_ENTANGLED = 0.9  # the correlation of two covariates
_LONGEST_LINE = 80  # of the code


class Change(NamedTuple):
    """How the mean moves with a covariate, at one setting of those with which it interacts."""

    setting: dict[str, str]
    ends: list[tuple[Any, float]]
    """Its two values, or those with the least and the greatest mean, each with that mean.

    There are none if the data do not determine two means.
    """
    size: list[float]
    """The second against the first, and the ends of its interval, if there is one."""
    among: int
    """The number of means from which the two were taken."""


class Effect(NamedTuple):
    """All that the chosen model says of one covariate."""

    means: Means
    curve: Means
    changes: list[Change]
    on_zeros: list[float] | None
    entangled: list[str]
    """The covariates that move closely with it in the data."""


def effect(analysis: Analysis, covariate: Covariate) -> Effect:
    fit = analysis.kept[analysis.best]
    means, curve = covariate.means(fit), covariate.means(fit, curve=True)
    changes = list(_changes(covariate, means, fit))
    entangled = _entangled(analysis, covariate.name)
    return Effect(means, curve, changes, covariate.on_zeros(fit), entangled)


def _changes(covariate: Covariate, means: Means, fit: Fit) -> Iterator[Change]:
    table, fitted = means.table.index.to_frame(), means.table["mean"].to_numpy()
    starts = np.flatnonzero(~table[covariate.by].duplicated()) if covariate.by else [0]
    families = np.split(np.arange(len(table)), starts[1:])  # which differ in size, if nested
    most = max(map(len, families))
    comparable = most > 1 and (covariate.pair or (not covariate.numeric and most <= _MOST_COMPARED))
    intervals = compared(means, fit)[["estimate", "lower", "upper"]] if comparable else None
    pairs = [pair for rows in families for pair in combinations(rows, 2)] if comparable else []
    for rows in families:
        among = len(rows)
        setting = {other: cell(table[other].iloc[rows[0]]) for other in covariate.by}
        values, mean = table[covariate.name].iloc[rows].tolist(), fitted[rows]
        if np.count_nonzero(~np.isnan(mean)) < 2:
            yield Change(setting, [], [], among)
            continue
        i, j = (0, 1) if covariate.pair else (int(np.nanargmin(mean)), int(np.nanargmax(mean)))
        size = []
        if intervals is not None and i != j:
            estimate, lower, upper = intervals.iloc[pairs.index((rows[min(i, j)], rows[max(i, j)]))]
            forward = [estimate, lower, upper] if i < j else [-estimate, -upper, -lower]
            reported = on_scale(fit, forward)[1]
            size = list(reported) if np.isfinite(reported).all() else []
        yield Change(setting, [(values[i], mean[i]), (values[j], mean[j])], size, among)


def _entangled(analysis: Analysis, name: str) -> list[str]:
    design = analysis.design
    numbers = design.frame[list(design.specification.uses)].select_dtypes("number")
    if name not in numbers:
        return []
    others = numbers.drop(columns=name).loc[:, lambda table: table.nunique() > 1]
    return list(others.columns[others.corrwith(numbers[name]).abs() > _ENTANGLED])


def code(analysis: Analysis, found: Sequence[Claim], file: str, reading: Mapping[str, Any]) -> str:
    """A program that fits the chosen model and prints its means."""

    def call(function: str, first: list[str], options: Mapping[str, Any], end: str = ")") -> str:
        arguments = [*first, *(f"{name}={value!r}" for name, value in options.items())]
        line = f"{function}({', '.join(arguments)}{end}"
        if len(line) <= _LONGEST_LINE:
            return line
        return f"{function}(\n" + "".join(f"    {argument},\n" for argument in arguments) + end

    formula, options = analysis.arguments(analysis.chosen)
    lines = [
        "import overdisp_core as od\n",
        call("data = od.read_table", [repr(file)], reading),
        call("fit = od.fit", [repr(formula), "data"], options),
        "print(fit)",
    ]
    fit = analysis.kept[analysis.best]
    for covariate in [claim.covariate for claim in found if claim.covariate][:MOST_SHOWN]:
        if not isinstance(attempt(covariate.means, fit), str):
            first = ["fit", repr(covariate.name)]
            lines.append(call("print(od.means", first, covariate.arguments(), "))"))
    return "\n".join(lines)
