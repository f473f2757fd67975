"""What the chosen model says of each covariate, in words, and the code that says it again."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from overdisp_core.result.fit import record
from overdisp_core.tools.report import figures
from overdisp_core.tools.report.analysis import Analysis, attempt
from overdisp_core.tools.report.conclusions import DEPENDS, UNCLEAR, UNKNOWN, Claim
from overdisp_core.tools.report.covariates import Covariate, compared, on_scale
from overdisp_core.tools.report.fragments import Html, note, tag
from overdisp_core.tools.report.wording import MOST_NAMED, cell, listed, rounded

_MOST_SHOWN, _LONGEST_LINE = 12, 80
_ENTANGLED = 0.9  # the correlation of two covariates
_MOST_COMPARED = 12  # levels of a factor
_FACTS = {
    "At": "At {}.",
    "Exposure": "For an exposure of {}, to which the points are also scaled.",
    "Offset": "For an offset of {}.",
    "Averaged over": "Averaged over {}, with equal weight for each level, however rare.",
}
_VERDICTS = {
    UNCLEAR: "No kept model finds a clear {}.",
    DEPENDS: "The kept models disagree on whether there is a clear {}.",
    UNKNOWN: "The data allow no test of this.",
}


def _shown(found: Sequence[Claim]) -> list[tuple[Claim, Covariate]]:
    return [(claim, claim.covariate) for claim in found if claim.covariate][:_MOST_SHOWN]


def section(analysis: Analysis, found: Sequence[Claim]) -> Html:
    """For each covariate a picture, a few sentences and a table of means."""
    if not (shown := _shown(found)):
        return tag("p", attempt(partial(_overall, analysis)))
    lead = (
        "These are the chosen model's fitted means. The bars, the bands and the ranges in brackets "
        "are 95% intervals. One covariate changes at a time, and the small print says where any "
        "others stand. The faint points are the data, which are not adjusted in that way. A "
        "difference shows an association, and only the design of the study can show a cause."
    )
    entries = []
    for claim, covariate in shown:
        made = attempt(partial(_entry, analysis, claim, covariate))
        entries.append(
            note(f"No means for {covariate.name}: {made}") if isinstance(made, str) else made
        )
    more = sum(claim.covariate is not None for claim in found) > len(shown)
    cut = [note(f"Only the first {len(shown)} covariates are shown.")] if more else []
    return tag("div", tag("p", lead), *entries, *cut)


def _entry(analysis: Analysis, claim: Claim, covariate: Covariate) -> Html:
    fit = analysis.kept[analysis.best]
    means = covariate.means(fit)
    said = list(sentences(analysis, covariate))
    if len(said) > MOST_NAMED:
        said[MOST_NAMED:] = ["The table of means has the rest."]
    if chances := covariate.on_zeros(fit):
        zero = "a zero" if "hurdle" in analysis.chosen.options else "an extra zero"
        first, second = (f"{chance:.1%}" for chance in chances)
        said.append(f"Between those values, the chance of {zero} goes from {first} to {second}.")
    able = " that can test it" if claim.silent else ""
    verdict = _VERDICTS.get(claim.verdict, f"Every kept model{able} finds a clear {{}}.")
    effect = "difference in the mean" if claim.signed else "effect"
    effect += f", averaged over {listed(covariate.by)}" if covariate.by and claim.signed else ""
    facts = " ".join(_FACTS[lead].format(values) for lead, values in means._facts)
    words = tag(
        "div",
        *(tag("p", sentence) for sentence in said),
        tag("p", tag("strong", verdict.format(effect))),
        note(facts, _entangled(analysis, covariate.name)),
        tag("details", tag("summary", "The table of means"), Html(means._repr_html_())),
    )
    picture = figures.means(covariate.name, covariate.means(fit, curve=True))
    return tag("div", tag("h3", covariate.name), tag("div", picture, words, class_="panels"))


def _entangled(analysis: Analysis, name: str) -> str:
    design = analysis.design
    numbers = design.frame[list(design.specification.uses)].select_dtypes("number")
    if name not in numbers:
        return ""
    others = numbers.drop(columns=name).loc[:, lambda table: table.nunique() > 1]
    close = list(others.columns[others.corrwith(numbers[name]).abs() > _ENTANGLED])
    words = f"In the data it moves closely with {listed(close or [''])}"
    return f"{words}, so to change it alone is to go beyond the data." if close else ""


def _response(analysis: Analysis) -> str:
    name = analysis.design.response.replace("`", "")
    return "the proportion" if analysis.proportions else f"the mean of {name}"


def sentences(analysis: Analysis, covariate: Covariate) -> Iterator[str]:
    """One for each setting of the covariates with which this one interacts."""
    fit, name = analysis.kept[analysis.best], covariate.name
    means = covariate.means(fit)
    table, fitted = means.table.index.to_frame(), means.table["mean"].to_numpy()
    count = len(table[covariate.by].drop_duplicates()) if covariate.by else 1
    comparisons = None
    if covariate.pair or (not covariate.numeric and 1 < len(table) / count <= _MOST_COMPARED):
        comparisons = compared(means, fit)
    for k, rows in enumerate(np.split(np.arange(len(table)), count)):
        values, mean = table[name].iloc[rows].tolist(), fitted[rows]
        setting = [f"{other} is {cell(table[other].iloc[rows[0]])}" for other in covariate.by]
        start = f"When {listed(setting)}, " if setting else ""
        if np.isnan(mean).sum() > len(mean) - 2:
            text = f"the data do not determine how {_response(analysis)} varies with {name}"
        elif comparisons is not None and covariate.pair:
            text = (
                f"{_response(analysis)} is {rounded(mean[0])} where {name} is {cell(values[0])}, "
                f"and {rounded(mean[1])} where it is {cell(values[1])}"
                + _size(analysis, comparisons.iloc[k])
            )
        else:
            low, high = int(np.nanargmin(mean)), int(np.nanargmax(mean))
            text = (
                f"{_response(analysis)} runs from {rounded(mean[low])}, where {name} is "
                f"{cell(values[low])}, up to {rounded(mean[high])}, where it is "
                f"{cell(values[high])}"
            )
            if comparisons is not None and low != high:
                pairs = list(combinations(range(len(rows)), 2))
                place = k * len(pairs) + pairs.index((min(low, high), max(low, high)))
                remark = f", allowing for the choice of these two among {len(rows)} levels"
                text += _size(analysis, comparisons.iloc[place], low > high, remark)
        text = start + text
        yield f"{text[0].upper()}{text[1:]}."


def _size(
    analysis: Analysis, comparison: pd.Series, reverse: bool = False, remark: str = ""
) -> str:
    values = comparison[["estimate", "lower", "upper"]].to_numpy()
    scale, values = on_scale(analysis.base, -values[[0, 2, 1]] if reverse else values)
    if not np.isfinite(values).all():
        return ""
    estimate, lower, upper = map(rounded, values)
    return f". The {scale} is {estimate} ({lower} to {upper}{remark})"


def _overall(analysis: Analysis) -> str:
    design, fit = record(analysis.base).design, analysis.kept[analysis.best]
    varies = np.ptp(analysis.base.fittedvalues) > 0
    mean, *_, lower, upper = fit.predict(interval="confidence").iloc[0]
    where = f" in row {design.frame.index[0]}, with its exposure or offset," if varies else ""
    interval = f", with a 95% interval from {rounded(lower)} to {rounded(upper)}"
    return (
        f"The formula has no covariates. Under the chosen model, {_response(analysis)}"
        f"{where} is {rounded(mean)}{interval if lower < upper else ''}."
    )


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
    for _, covariate in _shown(found):
        if not isinstance(attempt(partial(covariate.means, analysis.kept[analysis.best])), str):
            first = ["fit", repr(covariate.name)]
            lines.append(call("print(od.means", first, covariate.arguments(), "))"))
    return "\n".join(lines)
