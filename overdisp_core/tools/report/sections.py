"""The words and tables of a report."""

import os
import shlex
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import overdisp_core as od
from overdisp_core.design.formula import columns_used, quoted, responses
from overdisp_core.result.fit import Fit, record
from overdisp_core.result.table import number
from overdisp_core.tools.report.analysis import LEVEL, Analysis, attempt
from overdisp_core.tools.report.conclusions import DEPENDS, Claim, statements
from overdisp_core.tools.report.covariates import on_scale
from overdisp_core.tools.report.fragments import Html, note, points, table, tag
from overdisp_core.tools.report.neighbours import Likeness, likeness
from overdisp_core.tools.report.wording import cell, listed, rounded, span

_FEW_GROUPS, _FEW_DF, _INFLUENTIAL = 10, 10, 1.0
_FAR_OUT = 5  # a Pearson residual


def begin(
    data_file: str, reading: Mapping[str, Any], **settings: Any
) -> tuple[Analysis, list[str]]:
    """The analysis of a file, and the warnings that reading and checking it raised."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        data = od.read_table(data_file, **reading)
        analysis = Analysis(data.set_axis(range(1, len(data) + 1)), **settings)
    ours = (str(w.message) for w in raised if w.category is od.OverdispWarning)
    return analysis, list(dict.fromkeys(line.removeprefix(f"{data_file}: ") for line in ours))


def file_name(data_file: str) -> str:
    """The file's name without its folder, which is no business of the report's readers."""
    return os.fsencode(Path(data_file).name).decode(errors="replace")


def heading(analysis: Analysis, data_file: str) -> Html:
    """The file, the formula and the options."""
    given = {**analysis.options, "group": None if analysis.design.random else analysis.cluster}
    options = "".join(f" · {k}: {number(v)}" for k, v in given.items() if v is not None)
    title = tag("h1", f"Dispersion in {file_name(data_file)}")
    return tag("header", title, tag("p", tag("code", analysis.design.formula), options))


def in_brief(analysis: Analysis, found: Sequence[Claim], warned: Sequence[str]) -> Html:
    """The findings, for a reader who goes no further."""
    kept, disputed = list(analysis.kept), sum(claim.verdict == DEPENDS for claim in found)
    alike = likeness(analysis)
    if alike and not analysis.cluster:
        answer = "Neighbouring residuals are alike, so do not rely on the conclusions below."
    elif len(kept) == 1:
        answer = "Only one model is kept, so there is no other to disagree with it."
    elif disputed:
        verb = "conclusion depends" if disputed == 1 else "conclusions depend"
        answer = f"{disputed:,} {verb} on the choice of model."
    else:
        answer = "No conclusion about significance depends on the choice of model."
    lines = (*warned, *([_dependence(analysis, alike)] if alike else []), *_cautions(analysis))
    cautions = [("Caution", line) for line in lines]
    return tag(
        "div",
        tag("p", _dispersion(analysis), " ", _choice(analysis)),
        *[tag("p", tag("strong", answer), class_="answer")] * bool(found),
        *[points(cautions, "cautions")] * bool(cautions),
        points(statements(analysis, found)),
        *[note(_optimism(analysis))] * (len(analysis.fits) > 1),
        class_="brief",
    )


def _choice(analysis: Analysis) -> str:
    best, aic = analysis.best, analysis.ranked
    text = f"The chosen model is {best}"
    if best not in aic:
        text += f", since no kept distribution has a better AIC than the {analysis.base_name}"
    elif len(aic) > 1:
        least = aic[best] == min(aic.values())
        text += ", which has the best AIC" if least else ", the plainest of those near the best AIC"
    others = [name for name in analysis.kept if name != best]
    text += "."
    if rivals := [name for name in others if name in aic]:
        text += f" The AIC does not rule out {listed(rivals)}."
    if untested := [name for name in others if name not in aic]:
        verb = "is" if len(untested) == 1 else "are"
        text += f" As a check, {listed(untested)}, which no AIC can judge, {verb} also kept."
    if corrected := analysis.corrected:
        which = "every model" if len(corrected) == len(analysis.kept) else listed(corrected)
        small = "groups are few" if analysis.cluster else "sample is small"
        text += f" The {small}, and the intervals and p-values of {which} are corrected for that."
    return text


def _optimism(analysis: Analysis) -> str:
    return (
        f"The same data chose among {len(analysis.fits)} models and gave the estimates. No "
        "interval or p-value here allows for that choice, so they are somewhat optimistic."
    )


def _dependence(analysis: Analysis, alike: Likeness) -> str:
    r = f"{alike.correlation:.2f}"
    if alike.group:
        same, remedy = alike.group, f"--group {shlex.quote(alike.group)}"
        if analysis.cluster:
            same = f"{analysis.cluster} and the same {alike.group}"
            nested = f"{quoted(analysis.cluster)}/{quoted(alike.group)}"
            remedy = f"+ (1 | {nested}) in the formula, in place of the present group"
        return (
            f"Rows with the same {same} have similar residuals (the correlation of "
            f"neighbours is {r}). If such rows belong together, run the report again with "
            f"{remedy}. Otherwise the formula is missing a term."
        )
    order = alike.time or "the rows"
    if analysis.cluster:
        return (
            f"Within a group, the residuals are serially correlated in the order of {order}: the "
            f"correlation of neighbours is {r}. The cluster sandwich allows for that, but a random "
            "intercept does not. R's glmmTMB fits it with a term ar1()."
        )
    return (
        f"The residuals are serially correlated in the order of {order}: the correlation of "
        f"neighbours is {r}. No model here allows for that, and for a covariate that changes "
        f"slowly the true standard error could be about {alike.inflation:.1f} times the one shown. "
        "For a time series, use Newey and West's errors, from sandwich::NeweyWest in R or "
        "cov_type='HAC' in statsmodels. If the order is not that of time, look for a missing term "
        "or for groups of rows."
    )


def _dispersion(analysis: Analysis) -> str:
    if analysis.blind:
        return f"Single rows cannot show overdispersion here, because {analysis.blind}."
    base, signs = analysis.base, analysis.signs
    finding = "are overdispersed" if signs.over else "are underdispersed"
    finding = finding if signs.over or signs.under else "show no clear over- or underdispersion"
    ratio = rounded(base.pearson_chi2 / base.df_resid)
    return (
        f"The data {finding}: Pearson's X² for the {analysis.base_name} fit is {ratio} times "
        "its degrees of freedom."
    )


def _cautions(analysis: Analysis) -> Iterator[str]:
    best, fit = analysis.best, analysis.fits[analysis.best]
    if failed := [model.name for model in analysis.models if model.name not in analysis.fits]:
        yield f"{listed(failed)} could not be fitted; the table of models says why."
    if analysis.missed_zeros:
        name, expected = analysis.missed_zeros
        yield (
            f"The data have no zeros, though {name} expects about {expected:,.0f}, so truncated "
            "models were tried. They are right only if a zero could not have been recorded."
        )
    if getattr(analysis.envelopes.get(best), "pvalue", 1) <= LEVEL / 2:
        yield (
            "The chosen model does not reproduce the residuals (see its envelope). Look for a "
            "missing term, an outlier or dependent rows before relying on it."
        )
    distance = attempt(lambda: fit.cooks_distance.where(fit.leverage < 0.999))
    if not isinstance(distance, str) and distance.max() > _INFLUENTIAL:
        yield (
            f"Row {distance.idxmax()} of the data has great influence on the chosen fit (Cook's "
            f"distance {number(distance.max(), digits=2)}). Check it, and try leaving it out."
        )
    elif outlier := _outlier(fit):
        yield outlier
    if analysis.cluster and (count := analysis.table[analysis.cluster].nunique()) < _FEW_GROUPS:
        yield f"There are only {count} groups, so every p-value is rough."
    if 0 < (df := analysis.base.df_resid) < _FEW_DF:
        yield f"The residual degrees of freedom are only {df}, so every p-value is rough."


def _outlier(fit: Fit) -> str | None:
    squares = attempt(lambda: fit.residuals("pearson") ** 2)
    if isinstance(squares, str) or squares.max() <= max(fit.pearson_chi2 / 2, _FAR_OUT**2):
        return None
    return (
        f"Row {squares.idxmax()} of the data is far from the chosen fit: it alone gives "
        f"{squares.max() / fit.pearson_chi2:.0%} of Pearson's X². Check it, and try leaving it out."
    )


def data(analysis: Analysis) -> Html:
    """How many rows were used, and a summary of each column in the model."""
    rows, w = analysis.table, analysis.design.frequencies
    used = f"The models use {len(rows):,} of the file's {analysis.rows_read:,} rows"
    if analysis.base.nobs != len(rows):
        used += f", which stand for {analysis.base.nobs:,} observations"
    dropped = [f"{n:,} with {why}" for why, n in analysis.design.left_out.items()]
    used += f". Left out: {listed(dropped)}." if dropped else "."

    roles = [value for role, value in analysis.options.items() if role != "link"]
    groups = [analysis.cluster, *(k for level in analysis.design.groupings for k in level.columns)]
    given = [name for name in (*roles, *groups) if isinstance(name, str)]
    response = columns_used(responses(analysis.design.response), rows.columns)
    names = list(dict.fromkeys([*response, *analysis.design.specification.uses, *given]))
    summaries = []
    for name in names:
        values = rows[name]
        if values.dtype.kind in "iuf" and name not in groups:
            mean = np.average(values.to_numpy(float), weights=w)
            summary = f"from {cell(values.min())} to {cell(values.max())}, mean {cell(mean)}"
        else:
            summary = listed([cell(level) for level in values.drop_duplicates()])
        summaries.append([name, f"{values.nunique():,}", summary])
    first = [[str(i), *map(cell, row)] for i, *row in rows[names].head(8).itertuples(name=None)]
    return tag(
        "div",
        tag("p", used),
        table(["Column", "Distinct values", "Values"], summaries, words=[2]),
        tag("details", tag("summary", "The first rows"), table(["Row", *names], first)),
    )


def tests(analysis: Analysis) -> Html:
    """The tests for overdispersion, and the count of zeros."""
    if analysis.blind:
        return tag("p", f"There is nothing to test, because {analysis.blind}.")
    rows = [
        [name, number(test.statistic, "statistic"), number(test.pvalue, "p")]
        for name, test in analysis.tests.items()
    ]
    base, (seen, expected) = analysis.base, analysis.zeros
    text = (
        f"The {analysis.base_name} fit has Pearson's X² {base.pearson_chi2:,.1f} and deviance "
        f"{base.deviance:,.1f} on {base.df_resid:,} degrees of freedom. Zeros: it expects "
        f"{expected:,.1f}, and the data have {seen:,}."
    )
    if analysis.signs.zeros:
        text += " Any overdispersion adds zeros, so the excess alone does not prove zero inflation."
    if analysis.cluster:
        text += " These tests count the variation between groups as overdispersion."
    return tag("div", table(["Test", "Statistic", "p"], rows), tag("p", text))


def models(analysis: Analysis) -> Html:
    """Every model tried, with its dispersion, its AIC and its standing."""
    rows: list[list[Html | str]] = []
    remarks = []
    least, common = min(analysis.ranked.values()), record(analysis.base).findings.notes
    for model in analysis.models:
        name, fit = model.name, analysis.outcome(model)
        label = tag("span", name, tag("small", model.idea))
        if isinstance(fit, str):
            rows.append([label, "", "", "could not be fitted"])
            remarks.append(note(f"{name}: {fit}"))
            continue
        fit = analysis.kept.get(name, fit)
        estimates = fit.dispersion_table()["estimate"].drop("k = 1/α", errors="ignore")
        dispersion = ", ".join(f"{k} = {number(v) or '?'}" for k, v in estimates.items())
        behind = f"{analysis.ranked[name] - least:,.1f}" if name in analysis.ranked else ""
        why = analysis.set_aside.get(name)
        standing = tag("b", "chosen" if name == analysis.best else "kept")
        standing = tag("span", f"set aside: {why}", class_="muted") if why else standing
        rows.append([label, dispersion, behind, standing])
        own = [line for line in record(fit).findings.notes if line not in common]
        remarks += [note(f"{name}:", *own)] * bool(own and not why)
    head = ["Model", "Dispersion", "AIC above the best", "Standing"]
    return tag("div", table(head, rows, words=[1, 3]), *remarks)


def side_by_side(analysis: Analysis) -> Html:
    """The coefficients of the kept models, beside those of the Poisson or binomial fit."""
    fits = {analysis.base_name: analysis.base, **analysis.kept}

    def entry(estimate: float, se: float, p: float) -> Html:
        value = tag("b" if p < LEVEL else "span", number(estimate) or "none")
        return tag("span", value, tag("small", f"({number(se, digits=3)})" * bool(se >= 0)))

    columns = [fit.tidy()[["estimate", "se", "p"]].to_numpy() for fit in fits.values()]
    names = analysis.base.params.index
    rows = [[name, *(entry(*column[j]) for column in columns)] for j, name in enumerate(names)]
    families = [record(fit).family for fit in fits.values()]
    mixed = any(family.effect for family in families)
    remarks = [
        f"Coefficients on the {record(analysis.base).family.link.name} scale, with standard errors "
        "in brackets; bold where p < 0.05.",
        f"Except for the plain {analysis.base_name} fit and those with a random intercept, the "
        "errors are cluster-robust." * bool(analysis.cluster),
        "The intercept of a Poisson-lognormal or random-intercept model is that of a unit with "
        "no random effect, so it tends to be lower." * (mixed and not analysis.proportions),
        "Logistic-normal and random-intercept coefficients hold the random effect fixed, so they "
        "tend to lie further from zero than the others." * (mixed and analysis.proportions),
        "The coefficients of a zero-inflated, hurdle or truncated model describe the counts before "
        "zeros are added or removed, and need not agree with the others."
        * any(family.zeros for family in families),
    ]
    return tag("div", table(["", *fits], rows), note(*remarks))


def conclusions(analysis: Analysis, found: Sequence[Claim]) -> Html:
    """The range of each estimate and p-value over the kept models."""
    rows = [
        [
            claim.name,
            tag("mark", claim.verdict) if claim.verdict == DEPENDS else claim.verdict,
            span(on_scale(analysis.base, claim.results["estimate"])[1]),
            span(claim.results["p"], "p"),
            number(claim.naive["p"], "p"),
        ]
        for claim in found
    ]
    scale = on_scale(analysis.base, 0.0)[0].capitalize()
    head = ["", "Verdict", scale, "p-values", f"p, plain {analysis.base_name}"]
    return table(head, rows, words=[1]) if rows else tag("p", "The formula has no covariates.")


def best_model(analysis: Analysis) -> Html:
    """The chosen model in full, with its ratios where the link has them."""
    fit = analysis.kept[analysis.best]
    results = [fit.summary(), attempt(lambda: od.ratios(fit))]
    shown = [Html(r._repr_html_()) for r in results if not isinstance(r, str) and len(r.table)]
    options, remarks = analysis.chosen.options, []
    if "zero" in options or "hurdle" in options:
        zero = "an extra zero" if "zero" in options else "a zero"
        remarks.append(f"The rows that start with logit ω model the chance ω of {zero}.")
    if record(fit).family.zeros:
        remarks.append("Any ratios here describe the count part alone, and not the whole mean.")
    return tag("div", tag("h3", analysis.best), *shown, *[note(*remarks)] * bool(remarks))


def footer(analysis: Analysis) -> Html:
    """What is needed to make the same report again."""
    made = f"Made by overdisp-core {version('overdisp-core')}"
    return tag(
        "footer", note(f"{made}, with {analysis.samples:,} samples from seed {analysis.seed}.")
    )
