"""The pictures of a report: small separate panels, which a narrow screen can stack."""

import base64
import io
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import overdisp_core as od
from overdisp_core.inference.means import Means
from overdisp_core.plots import COLOURS, use_style
from overdisp_core.plots.results import _log_axis
from overdisp_core.result.table import number
from overdisp_core.tools.report.analysis import LEVEL, Analysis, attempt
from overdisp_core.tools.report.conclusions import DEPENDS, Claim
from overdisp_core.tools.report.covariates import on_scale
from overdisp_core.tools.report.fragments import Html, note, tag

_MOST_POINTS, _MOST_INTERVALS, _LONGEST_ROOTOGRAM = 1_500, 6, 40
# Text stays text, so that the browser finds a font for any name; the salt fixes the SVG's ids.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "overdisp", "font.size": 10}


def _panel(title: str, caption: str, draw: Callable[[Axes], object], height: float = 3.1) -> Html:
    def image() -> Html:
        with mpl.rc_context():
            use_style()
            mpl.rcParams.update(_SVG)
            figure, file = Figure((4.4, height)), io.BytesIO()
            draw(figure.subplots())
            figure.savefig(file, format="svg", dpi=150, metadata={"Date": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
        return tag("img", src=source, alt=f"{title}. {caption}")

    made = attempt(image)
    picture = note(f"This could not be drawn: {made}") if isinstance(made, str) else made
    return tag("figure", picture, tag("figcaption", tag("strong", f"{title}. "), caption))


def _panels(panels: Sequence[Html], *remarks: Html) -> Html:
    return tag("div", tag("div", *panels, class_="panels"), *remarks)


def _name_axis(axis: mpl.axis.Axis, name: str) -> None:
    """Label an axis with a name from the data, which is never read as mathematics."""
    printable = "".join(c if c.isprintable() else " " for c in name)
    axis.set_label_text(textwrap.fill(printable, 40, max_lines=2), parse_math=False)


def data(analysis: Analysis) -> Html:
    """The distribution of the response, and the response against its fitted mean."""
    design, proportions = analysis.design, analysis.proportions
    y = design.y / design.size if proportions else design.y
    name = design.response.replace("`", "") + ", as a proportion" * proportions
    wide = not proportions and y.max() > 100 * (np.median(y) + 1)

    def histogram(ax: Axes) -> None:
        step = (y.max() - y.min()) // 40 + 1
        bins = np.arange(y.min() - 0.5, y.max() + step, step)
        if proportions or wide:
            bins = np.geomspace(1, y.max() + 2, 25) - 1.5 if wide else np.linspace(0, 1, 21)
        ax.hist(y, list(bins), weights=design.frequencies, edgecolor="white", linewidth=0.5)
        if wide:
            ax.set_xscale("symlog", linthresh=1)
        elif not proportions:
            ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.set_ylabel("Frequency")
        _name_axis(ax.xaxis, name)

    def scatter(ax: Axes) -> None:
        rows = np.random.default_rng(analysis.seed).permutation(len(y))[:_MOST_POINTS]
        mean = analysis.base.fittedvalues.to_numpy()[rows]
        ax.plot(mean, y[rows], "o", ms=3.5, alpha=0.55, markeredgewidth=0)
        ends = np.array([mean.min(), mean.max()])
        ax.plot(ends, ends, color=COLOURS[1], lw=1.2)
        if wide:
            ax.set_xscale("symlog", linthresh=1)
            ax.set_yscale("symlog", linthresh=1)
        ax.set_xlabel(f"Fitted by the {analysis.base_name} model")
        _name_axis(ax.yaxis, name)

    some = f" A random {_MOST_POINTS:,} rows are shown." * (len(y) > _MOST_POINTS)
    trend = f"A trend away from the line is a fault of the mean, not of the variance.{some}"
    return _panels(
        [
            _panel("The response", "All rows together, before any covariate.", histogram),
            _panel("Observed against fitted", trend, scatter),
        ]
    )


def means(name: str, fitted: Means) -> Html:
    """A covariate's fitted means over the data, without the far points that would flatten them."""
    y, upper = fitted.observed.iloc[:, -1], fitted.table["upper"]
    top = 1.05 * max(y.quantile(0.95), min(upper.max(), y.max()))
    hidden = int((y > top).sum()) if y.max() > 2 * top > 0 else 0

    def draw(ax: Axes) -> None:
        fitted.plot(ax)
        for points in ax.lines:  # thousands of them would make a large file
            points.set_rasterized(np.size(points.get_xdata()) > _MOST_POINTS / 10)
        if hidden or upper.max() > 2 * y.max():
            ax.set_ylim(-0.03 * top, top)
        if legend := ax.get_legend():  # above the frame, where it hides no point
            title = legend.get_title().get_text()
            ax.legend(title=title, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
        labels = [label.get_text() for label in ax.get_xticklabels()]
        if len(labels) * max(map(len, labels)) > 48:
            ax.tick_params("x", labelrotation=90, labelsize="small")

    above = f"{hidden:,} {'point is' if hidden == 1 else 'points are'} above the frame."
    return _panel(f"Fitted means by {name}", above if hidden else "", draw)


def variance(analysis: Analysis) -> Html:
    """How the spread grows with the mean or the trials, and for small counts a rootogram."""
    if analysis.blind:
        return _panels([])
    best, fits = analysis.best, analysis.fits
    if analysis.proportions:
        title = "Residuals against the number of trials"
        caption = f"Binomial data would average 1, the dotted line. The solid line is {best}."
        panels = [_panel(title, caption, lambda ax: od.residuals_by_size(fits[best]).plot(ax))]
    else:
        names = (analysis.base_name, "quasi-Poisson", "NB2", best)
        rivals = {name: fits[name] for name in names if name in fits}
        caption = "Each point is a group of rows with similar means; each line is a model."
        panels = [
            _panel("Variance against mean", caption, lambda ax: od.mean_variance(rivals).plot(ax))
        ]

    def rootogram(ax: Axes) -> None:
        top = int(np.clip(analysis.design.y.max(), 1, _LONGEST_ROOTOGRAM))
        od.rootogram(fits[best], top).plot(ax)
        _name_axis(ax.xaxis, analysis.design.response.replace("`", ""))

    small = np.quantile(analysis.design.y, 0.9) <= _LONGEST_ROOTOGRAM
    if small and analysis.base.nobs >= 50 and not analysis.slow:
        caption = "A bar that hangs below zero is a count seen more often than the model expects."
        panels.append(_panel(f"Rootogram, {best}", caption, rootogram))
    return _panels(panels)


def envelopes(analysis: Analysis) -> Html:
    """Half-normal plots."""
    panels, remarks = [], []
    for name, envelope in analysis.envelopes.items():
        if isinstance(envelope, str):
            remarks.append(note(f"There is no envelope for {name}. {envelope}"))
            continue
        caption = (
            f"{envelope.outside:,} of {len(envelope.table):,} residuals lie outside the band; "
            f"Monte Carlo p = {number(envelope.pvalue, digits=2)}."
        )
        lost = f" {envelope.failed:,} samples could not be refitted." * bool(envelope.failed)
        panels.append(_panel(name, caption + lost, envelope.plot))
    if not analysis.envelopes:
        remarks.append(tag("p", "The mean fits every row exactly, so there are no residuals."))
    elif analysis.subsample is not None:
        size = f"{analysis.subsample.sum():,.0f} of the {analysis.base.nobs:,} observations"
        remarks.append(note(f"For these plots alone, each model was refitted to a random {size}."))
    return _panels(panels, *remarks)


def intervals(analysis: Analysis, found: Sequence[Claim]) -> Html:
    """Each model's interval for a few comparisons, the disputed ones first."""
    known = [claim for claim in found if claim.signed]
    chosen = sorted(known, key=lambda claim: claim.verdict != DEPENDS)[:_MOST_INTERVALS]
    scale, nothing = on_scale(analysis.base, 0.0)

    def draw(claim: Claim, ax: Axes) -> None:
        rows = {analysis.base_name: claim.naive, **dict(claim.results.iterrows())}
        for position, (name, row) in enumerate(rows.items()):
            estimate, *ends = on_scale(analysis.base, row[["estimate", "lower", "upper"]])[1]
            colour = COLOURS[0] if name in analysis.kept else "0.55"
            fill = colour if row["p"] < LEVEL else "white"
            ax.plot(ends, [position] * 2, color=colour, lw=1.8)
            ax.plot(estimate, position, "o", color=colour, markerfacecolor=fill, ms=6)
        ax.axvline(nothing, color="black", lw=0.8, ls=":")
        ax.set_yticks(range(len(rows)), [textwrap.fill(k, 28) for k in rows], fontsize="small")
        if nothing:  # a ratio
            ax.set_xscale("log")
            _log_axis(ax.xaxis)
        ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=scale.capitalize())

    height = 1.1 + 0.32 * len(analysis.kept)
    panels = [
        _panel(c.name, f"{c.verdict.capitalize()}.", partial(draw, c), height) for c in chosen
    ]
    key = (
        f"95% intervals. A hollow point's interval includes {nothing:g}, which means no effect; "
        "grey marks a model set aside."
    )
    some = f"{len(chosen)} of {len(known):,} comparisons are drawn." * (len(chosen) < len(known))
    return _panels(panels, *[note(key, some)] * bool(panels))
