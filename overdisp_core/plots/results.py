"""The picture of each kind of result."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from ..result.table import number
from .style import COLOURS

_BLUE, _RED, _GREY = COLOURS[0], COLOURS[1], "0.45"
_LINES = ("-", "--", "-.", ":")
GUIDE: dict[str, Any] = {"color": "black", "lw": 0.8, "ls": ":"}
_CROWDED, _VERY_CROWDED = 200, 1000  # points, which hide each other unless they are drawn smaller
_NEARLY_LINEAR, _NARROW, _WIDE = 3, 8, 300  # ratios of an axis's ends; a wide one has fewer ticks


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # only here, so that a caller's own figure needs no pyplot

        return plt.subplots()[1]
    return ax


def draw(result: Any, ax: Axes | None) -> Axes:
    _PICTURES[result._picture](result, ax := axes(ax))
    return ax


def literal(text: object) -> str:
    """A name from the data, safe from being read as mathematics or hidden from a legend."""
    safe = str(text).replace("$", r"\$")
    return f"\u200b{safe}" if safe.startswith("_") else safe


def _log_axis(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers."""
    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 5, 7) if high < _NARROW * low else (1, 2, 5)
    logarithmic = ticker.LogLocator(subs=steps if high < _WIDE * low else (1,))
    axis.set_major_locator(ticker.AutoLocator() if high < _NEARLY_LINEAR * low else logarithmic)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _band(ax: Axes, x: Any, t: pd.DataFrame, colour: str, label: str | None = None) -> None:
    ax.fill_between(x, t["lower"], t["upper"], color=colour, alpha=0.18, lw=0, label=label)


def _envelope(result: Any, ax: Axes) -> None:
    t = result.table
    _band(ax, t["quantile"], t, _BLUE, "envelope")
    ax.plot(t["quantile"], t["median"], color=_BLUE, lw=1, ls="--")
    size = 4 if len(t) < _CROWDED else 2
    if len(rows := t[~t["outside"]]):
        ax.plot(rows["quantile"], rows["observed"], "o", color="0.15", ms=size, label="inside")
    if len(rows := t[t["outside"]]):
        ax.plot(rows["quantile"], rows["observed"], "x", color=_RED, ms=size + 1, label="outside")
    ax.set(xlabel="Half-normal quantile", ylabel=f"|{result._label} residual|")
    ax.legend(loc="upper left")


def _rootogram(result: Any, ax: Axes) -> None:
    x, root = result.table.index.to_numpy(), np.sqrt(result.table)
    width = 0.85 * (x[1] - x[0] if len(x) > 1 else 1)
    bottom = root["expected"] - root["observed"]
    ax.bar(x, root["observed"], width, bottom, color=_BLUE, alpha=0.4, label="observed")
    ax.plot(x, root["expected"], "o-", color=_RED, ms=3, lw=1.2, label="expected")
    ax.axhline(0, color="black", lw=0.8)
    for bar in ax.patches:  # leave a margin below the bars, which do not stand on the axis
        bar.sticky_edges.y[:] = []
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
    ax.set(xlabel=literal(result._label), ylabel="√frequency")
    ax.legend()


def _mean_variance(result: Any, ax: Axes) -> None:
    t = result.table
    models = t.columns.drop(["mean", "observed", "n"])
    marker = "_" if len(t) == 1 else ""
    for name, colour, style in zip(models, cycle(COLOURS), cycle(_LINES)):
        ax.plot(t["mean"], t[name], style, color=colour, marker=marker, label=literal(name))
    ax.plot(t["mean"], t["observed"], "o", color="0.15", label="observed")
    ax.set(xlabel="Fitted mean", ylabel="Variance")
    if t[["mean", "observed"]].min().min() > 0:
        ax.set(xscale="log", yscale="log")
        _log_axis(ax.xaxis)
        _log_axis(ax.yaxis)
    ax.legend()


def _by_size(result: Any, ax: Axes) -> None:
    t, rows = result.table, result.rows
    ax.plot(rows["size"], rows["residual"] ** 2, ".", color=_GREY, alpha=0.6, label="clusters")
    ax.plot(t["size"], t["observed"], "s", color=_BLUE, label="averages")
    ax.plot(t["size"], t["model"], color=_RED, label=result._label)
    ax.axhline(1, **GUIDE)
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
    ax.set(xlabel="Cluster size", ylabel="Squared Pearson residual")
    ax.legend()


def _profile(result: Any, ax: Axes) -> None:
    t = result.table
    ax.plot(t["value"], t["statistic"], color=_BLUE)
    style: dict[str, Any] = {"color": _RED, "ls": "--", "lw": 1}
    if result._cutoff is None:  # the interval is not this curve's
        ax.vlines(result.conf_int(), 0, t["statistic"].max(), label="95% limits", **style)
    else:
        ax.axhline(result._cutoff, label="95% limit", **style)
    ax.set(xlabel=literal(result._label), ylabel="Twice the fall from the maximum")
    ax.legend()


def _replicates(result: Any, ax: Axes) -> None:
    """Each coefficient's replicates, in units of its standard error."""
    known = result.bse.index[result.bse > 0]
    centred = (result.replicates[known] - result.table["estimate"][known]) / result.bse[known]
    ax.boxplot(
        [centred[name].dropna() for name in known],
        orientation="horizontal",
        tick_labels=[literal(name) for name in known],
        whis=(2.5, 97.5),
        flierprops={"marker": ".", "markersize": 2, "markeredgecolor": _GREY},
        medianprops={"color": _RED},
    )
    ax.axvline(0, color=_BLUE, lw=1, ls="--")
    ax.set(xlabel="Replicate less estimate, in standard errors", ylabel="Coefficient")


def _mixing(result: Any, ax: Axes) -> None:
    t = result.table
    finite = np.isfinite(t["point"])
    ax.vlines(t["point"][finite], 0, t["probability"][finite], color=_BLUE, lw=2)
    ax.plot(t["point"][finite], t["probability"][finite], "o", color=_BLUE)
    for point, probability in t.loc[~finite, ["point", "probability"]].to_numpy():
        x, side, sign = (0.98, "right", "+") if point > 0 else (0.02, "left", "−")
        ax.text(x, 0.95, f"{probability:.2f} at {sign}∞", transform=ax.transAxes, ha=side)
    ax.margins(x=0.15)
    ax.set(xlabel="Random effect, on the scale of the link", ylabel="Probability", ylim=(0, None))


def _convexity(result: Any, ax: Axes) -> None:
    t = result.table
    _band(ax, t["mean"], t, _BLUE, "no mixing")
    ax.plot(t["mean"], t["C"], color=_RED, label="data")
    ax.axhline(1, **GUIDE)
    ax.set(xlabel=result._label, ylabel="C", yscale="log")
    _log_axis(ax.yaxis)
    ax.legend()


def _added_variable(result: Any, ax: Axes) -> None:
    x, y = result.table["candidate"], result.table["residual"]
    line = np.array([x.min(), x.max()])
    ax.plot(x, y, "o", color=_GREY, ms=4, alpha=0.7)
    ax.plot(line, result.slope * line, color=_RED, label=f"slope {result.slope:.2f}")
    ax.axhline(0, **GUIDE)
    ax.set(xlabel=f"{literal(result._label)}, adjusted", ylabel="Squared residual, adjusted")
    ax.legend()


def _means(result: Any, ax: Axes) -> None:
    """The last variable runs along the axis, and the others' combinations have a colour each."""
    t, data = result.table, result.observed
    keys = t.index.to_frame(index=False)
    *others, last = keys.columns
    levels = pd.Index(keys[last].unique())
    series = keys[others].drop_duplicates().to_numpy(object) if others else [()]
    styles = zip(series, cycle(COLOURS), cycle(_LINES), cycle("osD^v"))
    in_a_series = np.zeros(len(data), bool)

    def scatter(rows: Any, shift: float, colour: str) -> None:
        x, y = data[last][rows], data.iloc[:, -1][rows]
        if not result._curve:  # spread the points a little, and leave out levels not shown
            x = levels.get_indexer(x).astype(float)
            x = np.where(x < 0, np.nan, x + shift + 0.1 / len(series) * np.sin(np.arange(len(x))))
        size, alpha = (4, 0.4) if len(data) < _VERY_CROWDED else (2, 0.15)
        ax.plot(x, y, "o", color=colour, ms=size, alpha=alpha, mew=0)

    for k, (values, colour, style, marker) in enumerate(styles):
        own = t[(keys[others].to_numpy(object) == values).all(axis=1)]
        shift = 0.6 * ((k + 0.5) / len(series) - 0.5)
        label = ", ".join(v if isinstance(v, str) else number(v).rstrip(".") for v in values)
        rows = (data[others].to_numpy(object) == values).all(axis=1)
        in_a_series |= rows
        scatter(rows, shift, colour)
        if result._curve:
            _band(ax, levels, own, colour)
            ax.plot(levels, own["mean"], style, color=colour, label=literal(label))
        else:
            x = np.arange(len(levels)) + shift
            ax.vlines(x, own["lower"], own["upper"], color=colour, lw=2, zorder=3)
            outlined: Any = {"mec": "black", "mew": 0.8, "zorder": 4}  # to stand out from the data
            ax.plot(x, own["mean"], marker, color=colour, label=literal(label), **outlined)
    scatter(~in_a_series, 0, _GREY)
    if not result._curve:
        ax.set_xticks(range(len(levels)), [literal(level) for level in levels])
        ax.set_xlim(-0.5, len(levels) - 0.5)
    ax.set(xlabel=literal(last), ylabel=literal(result._label))
    if others:
        ax.legend(title=literal(", ".join(others)))


_PICTURES = {
    "means": _means,
    "added_variable": _added_variable,
    "envelope": _envelope,
    "rootogram": _rootogram,
    "mean_variance": _mean_variance,
    "by_size": _by_size,
    "profile": _profile,
    "replicates": _replicates,
    "mixing": _mixing,
    "convexity": _convexity,
}
