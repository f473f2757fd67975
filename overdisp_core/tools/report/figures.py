"""The pictures of a report: small separate panels, which a narrow screen can stack."""

import base64
import io
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import overdisp_core as od
from overdisp_core.common.arrays import Array
from overdisp_core.inference.means import Means
from overdisp_core.plots import COLOURS, use_style
from overdisp_core.plots.results import _log_axis
from overdisp_core.result.table import LEVEL
from overdisp_core.tools.report.analysis import Analysis, attempt
from overdisp_core.tools.report.conclusions import Claim
from overdisp_core.tools.report.covariates import on_scale

MOST_POINTS, MOST_INTERVALS = 1_500, 6
_MOST_BARS = 40  # of a histogram or a rootogram
_FEWEST_FOR_ROOTOGRAM = 50  # observations; with fewer, every bar is noise
_MOST_VECTORS = 150  # points; thousands of them would make a large file
_BULK = 0.9  # the share of the counts that a rootogram must show
_WIDE = 100  # times the median, beyond which the largest count calls for a logarithmic axis
_AXIS_LENGTH = 48  # characters that fit side by side beneath a panel
# Text stays text, so that the browser finds a font for any name; the salt fixes the SVG's ids.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "overdisp", "font.size": 10}


def svg(draw: Callable[..., object], *arguments: Any) -> bytes | str:
    """What ``draw(*arguments, ax)`` draws, in base 64, or the reason why it cannot."""

    def image() -> bytes:
        with mpl.rc_context():
            use_style()
            mpl.rcParams.update(_SVG)
            figure, file = Figure((4.4, 3.1)), io.BytesIO()
            draw(*arguments, figure.subplots())
            figure.savefig(file, format="svg", dpi=150, metadata={"Date": None})
        return base64.b64encode(file.getvalue())

    return attempt(image)


def _name_axis(axis: mpl.axis.Axis, name: str) -> None:
    """Label an axis with a name from the data, which is never read as mathematics."""
    printable = "".join(c if c.isprintable() else " " for c in name)
    axis.set_label_text(textwrap.fill(printable, 40, max_lines=2), parse_math=False)


def _response(analysis: Analysis) -> tuple[Array, str, bool]:
    """Its values, its name, and whether it is too wide for a linear axis."""
    y = analysis.design.y
    if analysis.proportions:
        return y / analysis.design.size, f"{analysis.response}, as a proportion", False
    return y, analysis.response, y.max() > _WIDE * (np.median(y) + 1)


def histogram(analysis: Analysis, ax: Axes) -> None:
    y, name, wide = _response(analysis)
    step = (y.max() - y.min()) // _MOST_BARS + 1
    bins = np.arange(y.min() - 0.5, y.max() + step, step)
    if analysis.proportions or wide:
        bins = np.geomspace(1, y.max() + 2, 25) - 1.5 if wide else np.linspace(0, 1, 21)
    ax.hist(y, list(bins), weights=analysis.design.frequencies, edgecolor="white", linewidth=0.5)
    if wide:
        ax.set_xscale("symlog", linthresh=1)
    elif not analysis.proportions:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set_ylabel("Frequency")
    _name_axis(ax.xaxis, name)


def scatter(analysis: Analysis, ax: Axes) -> None:
    """The response against its fitted mean."""
    y, name, wide = _response(analysis)
    rows = np.random.default_rng(analysis.seed).permutation(len(y))[:MOST_POINTS]
    mean = analysis.base.fittedvalues.to_numpy()[rows]
    ax.plot(mean, y[rows], "o", ms=3.5, alpha=0.55, markeredgewidth=0)
    ends = np.array([mean.min(), mean.max()])
    ax.plot(ends, ends, color=COLOURS[1], lw=1.2)
    if wide:
        ax.set_xscale("symlog", linthresh=1)
        ax.set_yscale("symlog", linthresh=1)
    ax.set_xlabel(f"Fitted by the {analysis.base_name} model")
    _name_axis(ax.yaxis, name)


class Frame(NamedTuple):
    """The height that a picture of means needs, and how many points it leaves out."""

    top: float
    hidden: int


def frame(fitted: Means) -> Frame:
    y, upper = fitted.observed.iloc[:, -1], fitted.table["upper"]
    top = 1.05 * max(y.quantile(0.95), min(upper.max(), y.max()))
    return Frame(top, int((y > top).sum()) if y.max() > 2 * top > 0 else 0)


def means(fitted: Means, ax: Axes) -> None:
    """A covariate's fitted means over the data, without the far points that would flatten them."""
    fitted.plot(ax)
    for points in ax.lines:
        points.set_rasterized(np.size(points.get_xdata()) > _MOST_VECTORS)
    top, hidden = frame(fitted)
    if hidden or fitted.table["upper"].max() > 2 * fitted.observed.iloc[:, -1].max():
        ax.set_ylim(-0.03 * top, top)
    if legend := ax.get_legend():  # above the frame, where it hides no point
        title = legend.get_title().get_text()
        ax.legend(title=title, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    labels = [label.get_text() for label in ax.get_xticklabels()]
    if len(labels) * max(map(len, labels)) > _AXIS_LENGTH:
        ax.tick_params("x", labelrotation=90, labelsize="small")


def spread(analysis: Analysis, ax: Axes) -> None:
    """How the variance grows with the trials, or else with the mean."""
    best, fits = analysis.best, analysis.fits
    if analysis.proportions:
        od.residuals_by_size(fits[best]).plot(ax)
    else:
        names = (analysis.base_name, "quasi-Poisson", "NB2", best)
        od.mean_variance({name: fits[name] for name in names if name in fits}).plot(ax)


def suits_a_rootogram(analysis: Analysis) -> bool:
    small = np.quantile(analysis.design.y, _BULK) <= _MOST_BARS
    return small and analysis.base.nobs >= _FEWEST_FOR_ROOTOGRAM and not analysis.slow


def rootogram(analysis: Analysis, ax: Axes) -> None:
    top = int(np.clip(analysis.design.y.max(), 1, _MOST_BARS))
    od.rootogram(analysis.fits[analysis.best], top).plot(ax)
    _name_axis(ax.xaxis, analysis.response)


def intervals(analysis: Analysis, claim: Claim, ax: Axes) -> None:
    """Each model's interval for one comparison."""
    ax.figure.set(figheight=1.1 + 0.32 * len(analysis.kept))
    scale, nothing = on_scale(analysis.base, 0.0)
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
