"""The words and tables of a report."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import overdisp_core as od
from overdisp_core.design.formula import columns_used, responses
from overdisp_core.report.analysis import LEVEL, Analysis, attempt
from overdisp_core.report.conclusions import DEPENDS, Claim, listed, span, statements
from overdisp_core.report.fragments import Html, note, points, table, tag
from overdisp_core.result.fit import record
from overdisp_core.result.table import number

_FEW_CLUSTERS, _FEW_DF, _INFLUENTIAL = 30, 10, 1.0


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
    given = {**analysis.options, "cluster": analysis.cluster}
    options = "".join(f" · {k}: {number(v)}" for k, v in given.items() if v is not None)
    title = tag("h1", f"Dispersion in {file_name(data_file)}")
    return tag("header", title, tag("p", tag("code", analysis.formula), options))


def in_brief(analysis: Analysis, found: Sequence[Claim], warned: Sequence[str]) -> Html:
    """The findings, for a reader who goes no further."""
    kept, disputed = list(analysis.kept), sum(claim.verdict == DEPENDS for claim in found)
    if len(kept) == 1:
        answer = "Only one model applies, so there is no choice to make."
    elif disputed:
        verb = "conclusion depends" if disputed == 1 else "conclusions depend"
        answer = f"{disputed:,} {verb} on the choice of model."
    else:
        answer = "No conclusion about significance depends on the choice of model."
    models = f"The models that the data allow: {listed(kept)}."
    if analysis.best in analysis.ranked and len(analysis.ranked) > 1:
        models += f" Of those with a likelihood, {analysis.best} has the best AIC."
    cautions = [("Caution", line) for line in (*warned, *_cautions(analysis))]
    return tag(
        "div",
        tag("p", _dispersion(analysis), " ", models),
        tag("p", tag("strong", answer), class_="answer"),
        points(statements(found, analysis.base_name)),
        *[points(cautions, "cautions")] * bool(cautions),
        class_="brief",
    )


def _dispersion(analysis: Analysis) -> str:
    if analysis.blind:
        return f"Single rows cannot show overdispersion here, because {analysis.blind}."
    base, signs = analysis.base, analysis.signs
    finding = "are overdispersed" if signs.over else "are underdispersed"
    finding = finding if signs.over or signs.under else "show no clear over- or underdispersion"
    ratio = number(base.pearson_chi2 / base.df_resid, digits=3).rstrip(".")
    return (
        f"The data {finding}: Pearson's X² for the {analysis.base_name} fit is {ratio} times "
        "its degrees of freedom."
    )


def _cautions(analysis: Analysis) -> Iterator[str]:
    best, fit = analysis.best, analysis.fits[analysis.best]
    if failed := [model.name for model in analysis.models if model.name not in analysis.fits]:
        yield f"{listed(failed)} could not be fitted; the table of models says why."
    if getattr(analysis.envelopes.get(best), "pvalue", 1) <= LEVEL / 2:
        yield (
            f"Even the {best} model does not reproduce the residuals (see its envelope). Look "
            "for a missing term, an outlier or dependent rows before relying on any of these."
        )
    distance = attempt(lambda: fit.cooks_distance.where(fit.leverage < 0.999))
    if not isinstance(distance, str) and distance.max() > _INFLUENTIAL:
        yield (
            f"Row {distance.idxmax()} of the data has great influence on the {best} fit (Cook's "
            f"distance {number(distance.max(), digits=2)}). Check it, and try leaving it out."
        )
    clusters = analysis.design.cluster
    if clusters is not None and (count := clusters.max() + 1) < _FEW_CLUSTERS:
        yield f"With only {count} clusters, the standard errors may well be too small."
    if 0 < (df := analysis.base.df_resid) < _FEW_DF:
        yield f"The residual degrees of freedom are only {df}, so every p-value is rough."


def data(analysis: Analysis) -> Html:
    """How many rows were used, and a summary of each column in the model."""
    rows, w = analysis.table, analysis.frequencies
    used = f"The models use {len(rows):,} of the file's {analysis.rows_read:,} rows"
    if analysis.base.nobs != len(rows):
        used += f", which stand for {analysis.base.nobs:,} observations"
    dropped = [f"{n:,} with {why}" for why, n in analysis.design.left_out.items()]
    used += f". Left out: {listed(dropped)}." if dropped else "."

    roles = [value for role, value in analysis.options.items() if role != "link"]
    given = [name for name in (*roles, analysis.cluster) if isinstance(name, str)]
    response = columns_used(responses(analysis.design.response), rows.columns)
    names = list(dict.fromkeys([*response, *analysis.design.specification.uses, *given]))
    summaries = []
    for name in names:
        values = rows[name]
        if values.dtype.kind in "iuf" and name != analysis.cluster:
            mean = np.average(values.to_numpy(float), weights=w)
            summary = f"from {_cell(values.min())} to {_cell(values.max())}, mean {_cell(mean)}"
        else:
            summary = listed([_cell(level) for level in values.drop_duplicates()])
        summaries.append([name, f"{values.nunique():,}", summary])
    first = [[str(i), *map(_cell, row)] for i, *row in rows[names].head(8).itertuples(name=None)]
    return tag(
        "div",
        tag("p", used),
        table(["Column", "Distinct values", "Values"], summaries, words=[2]),
        tag("details", tag("summary", "The first rows"), table(["Row", *names], first)),
    )


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating | np.integer):
        x = float(value)
        return f"{x:.0f}" if x.is_integer() and abs(x) < 1e15 else number(x)
    return text if len(text := str(value)) <= 60 else text[:59] + "…"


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
        estimates = fit.dispersion_table()["estimate"].drop("k = 1/α", errors="ignore")
        dispersion = ", ".join(f"{k} = {number(v) or '?'}" for k, v in estimates.items())
        behind = f"{analysis.ranked[name] - least:,.1f}" if name in analysis.ranked else ""
        why = analysis.set_aside.get(name)
        standing = tag("span", f"set aside: {why}", class_="muted") if why else tag("b", "kept")
        rows.append([label, dispersion, behind, standing])
        own = [line for line in record(fit).findings.notes if line not in common]
        remarks += [note(f"{name}:", *own)] * bool(own and not why)
    head = ["Model", "Dispersion", "AIC above the best", "Standing"]
    return tag("div", table(head, rows, words=[1, 3]), *remarks)


def side_by_side(analysis: Analysis) -> Html:
    """The coefficients of the kept models, beside those of the Poisson or binomial fit."""
    fits = {analysis.base_name: analysis.base, **analysis.kept}

    def cell(estimate: float, se: float, p: float) -> Html:
        value = tag("b" if p < LEVEL else "span", number(estimate) or "none")
        return tag("span", value, tag("small", f"({number(se, digits=3)})" * bool(se >= 0)))

    columns = [fit.tidy()[["estimate", "se", "p"]].to_numpy() for fit in fits.values()]
    names = analysis.base.params.index
    rows = [[name, *(cell(*column[j]) for column in columns)] for j, name in enumerate(names)]
    families = {fit.family for fit in fits.values()}
    remarks = [
        f"Coefficients on the {record(analysis.base).family.link.name} scale, with standard errors "
        "in brackets; bold where p < 0.05.",
        f"Except for the plain {analysis.base_name} fit and the random intercept, the errors are "
        "cluster-robust." * bool(analysis.cluster),
        "The intercept of a Poisson-lognormal or random-intercept model is that of a unit with "
        "no random effect, so it is lower." * ("poisson-lognormal" in families),
        "Logistic-normal and random-intercept coefficients hold the random effect fixed, so they "
        "lie further from zero than the others." * ("logistic-normal" in families),
        "A zero-inflated model's coefficients describe only the rows that need not be zero."
        * any("zero" in record(fit).design.parts for fit in fits.values()),
    ]
    return tag("div", table(["", *fits], rows), note(*remarks))


def conclusions(analysis: Analysis, found: Sequence[Claim]) -> Html:
    """The range of each estimate and p-value over the kept models."""
    rows = [
        [
            claim.name,
            tag("mark", claim.verdict) if claim.verdict == DEPENDS else claim.verdict,
            span(claim.results["estimate"]),
            span(claim.results["p"], "p"),
            number(claim.naive_p, "p"),
        ]
        for claim in found
    ]
    head = ["", "Verdict", "Estimates", "p-values", f"p, plain {analysis.base_name}"]
    return table(head, rows, words=[1])


def best_model(analysis: Analysis) -> Html:
    """One model in full, with its ratios where the link has them."""
    fit = analysis.fits[analysis.best]
    results = (fit.summary(), attempt(lambda: od.ratios(fit)))
    shown = [Html(r._repr_html_()) for r in results if not isinstance(r, str) and len(r.table)]
    return tag("div", tag("h3", analysis.best), *shown)


def footer(analysis: Analysis) -> Html:
    """What is needed to make the same report again."""
    made = f"Made by overdisp-core {version('overdisp-core')}"
    return tag(
        "footer", note(f"{made}, with {analysis.samples:,} samples from seed {analysis.seed}.")
    )
