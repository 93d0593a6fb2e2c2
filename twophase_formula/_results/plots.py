"""Plots of a fit. matplotlib is imported on first use."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._study import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAIVE = "naive (biased)"


def axes_or_new(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def _entry(label: object) -> str:
    """matplotlib leaves a label that starts with an underscore out of the legend, so a space goes first."""
    return " " * str(label).startswith("_") + literal(label)


def _legend(ax: "Axes", **options: Any) -> None:
    for text in ax.legend(frameon=False, **options).get_texts():
        if text.get_text().startswith(" _"):
            text.set_text(text.get_text()[1:])


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def _ratio_axis(axis: Any) -> None:
    """Plain numbers on a logarithmic axis."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 5, 7) if high / low < 12 else (1, 2, 5) if high / low < 1e3 else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if high / low > 3 else ticker.MaxNLocator(6))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def estimator_labels(names: Sequence[str]) -> dict[str, str]:
    """For a reader who does not know the names that `compare` has from the paper."""
    labels = {name: f"{name} model only" for name in names} | {names[-1]: "updated"}
    return labels | {NAIVE: NAIVE, "original": "weighted complete cases"}


def forest(
    table: pd.DataFrame,
    ratio: str | None,
    level: str,
    ax: "Axes | None",
    title: str,
    labels: Mapping[str, str],
) -> "Axes":
    """`table` is from `compare`, exponentiated if there is a `ratio`. The rest is for the legend."""
    terms, estimators = list(table["term"].unique()), list(table["estimator"].unique())
    if table["term"].dtype == "category":
        terms = list(table["term"].cat.categories)
    special = {NAIVE: ("C3", "x"), "original": ("0.6", "o"), estimators[-1]: ("black", "s")}
    others = [estimator for estimator in estimators if estimator not in special]
    styles = special | {estimator: (f"C{k}", "o") for k, estimator in enumerate(others)}
    ax = axes_or_new(ax, (7.5, 1.4 + len(terms) * (0.15 + 0.14 * len(estimators))))
    for k, estimator in enumerate(estimators):
        rows = table[table["estimator"] == estimator]
        shift = 0.7 * (k - (len(estimators) - 1) / 2) / len(estimators)
        heights = np.array([terms.index(term) for term in rows["term"]]) + shift
        errors = np.array([rows["estimate"] - rows["conf_low"], rows["conf_high"] - rows["estimate"]])
        colour, style = styles[estimator]
        label = labels.get(estimator, estimator)
        ax.errorbar(
            rows["estimate"], heights, xerr=errors, fmt=style, ms=4.5, color=colour, label=_entry(label)
        )
    ax.axvline(1 if ratio else 0, color="0.5", linewidth=0.8, linestyle="--", zorder=0)
    if ratio:
        ax.set_xscale("log")
        _ratio_axis(ax.xaxis)
    ax.set_yticks(range(len(terms)), [literal(term) for term in terms])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.set_xlabel(f"{ratio or 'Coefficient'} ({level} confidence interval)")
    _legend(ax, title=title, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def step_curves(curves: list[tuple[str, pd.DataFrame]], ylabel: str, ax: "Axes | None") -> "Axes":
    """Each curve has the columns time, estimate, conf_low and conf_high."""
    ax = axes_or_new(ax, (7, 4.2))
    for label, curve in curves:
        curve = curve.sort_values("time")
        (line,) = ax.step(curve["time"], curve["estimate"], where="post", label=_entry(label))
        band = curve["time"], curve["conf_low"], curve["conf_high"]
        ax.fill_between(*band, step="post", color=line.get_color(), alpha=0.18, linewidth=0)
    ax.set(xlabel="Time", ylabel=ylabel)
    if len(curves) > 1:
        _legend(ax)
    return ax


def effect(
    curve: pd.DataFrame,
    values: Array,
    weights: Array,
    labels: tuple[str, str],
    ratio: bool,
    ax: "Axes | None",
) -> "Axes":
    """`curve` has the columns x, estimate, conf_low and conf_high. The values are drawn as a histogram."""
    ax = axes_or_new(ax, (7, 4.2))
    ax.plot(curve["x"], curve["estimate"], color="C0")
    ax.fill_between(curve["x"], curve["conf_low"], curve["conf_high"], color="C0", alpha=0.18, linewidth=0)
    ax.axhline(float(ratio), color="0.5", linewidth=0.8, linestyle="--", zorder=0)
    if ratio:
        ax.set_yscale("log")
    # Room below the band for the histogram.
    low, high = np.log(ax.get_ylim()) if ratio else ax.get_ylim()
    low -= 0.2 * (high - low)
    ax.set(xlabel=literal(labels[0]), ylabel=labels[1], ylim=np.exp([low, high]) if ratio else (low, high))
    if ratio:
        _ratio_axis(ax.yaxis)
    heights, edges = np.histogram(values, 30, (curve["x"].min(), curve["x"].max()), weights=weights)
    ax.stairs(
        0.15 * heights / heights.max(), edges, fill=True, color="0.8", transform=ax.get_xaxis_transform()
    )
    return ax


def trend(
    times: Array, g: Array, weights: Array, values: Array, coefficient: tuple[str, float], ax: "Axes | None"
) -> "Axes":
    """Points against g, whose axis is labelled in time, and a weighted local linear smooth."""
    ax, order = axes_or_new(ax, (7, 4.2)), np.argsort(g)
    grid, smooth = np.linspace(g.min(), g.max(), 60), []
    for point in grid:
        nearness = weights * np.exp(-(((g - point) / (0.15 * np.ptp(g))) ** 2) / 2)
        smooth.append(np.polyfit(g - point, values, 1, w=np.sqrt(nearness))[1])
    ax.scatter(g, values, 8 * np.sqrt(weights / weights.mean()), "0.6", alpha=0.6, linewidths=0)
    ax.plot(grid, smooth, color="C0", label="Smooth")
    ax.axhline(coefficient[1], color="black", linewidth=0.8, linestyle="--", label="Constant")
    ticks = [
        float(f"{time:.2g}")
        for time in np.interp(np.linspace(g.min(), g.max(), 7)[1:-1], g[order], times[order])
    ]
    ax.set_xticks(np.interp(ticks, times[order], g[order]), [f"{time:g}" for time in ticks])
    ax.set(xlabel="Time", ylabel=f"Coefficient of {literal(coefficient[0])}")
    ax.legend(frameon=False)
    return ax
