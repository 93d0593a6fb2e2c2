"""Plots of a fit. matplotlib is imported on first use."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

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


def forest(table: pd.DataFrame, ratio: str | None, level: str, ax: "Axes | None") -> "Axes":
    """`table` is from `compare`, exponentiated if there is a `ratio`."""
    from matplotlib import ticker

    terms, estimators = list(table["term"].unique()), list(table["estimator"].unique())
    ax = axes_or_new(ax, (7.5, 1.4 + len(terms) * (0.15 + 0.14 * len(estimators))))
    for k, estimator in enumerate(estimators):
        rows = table[table["estimator"] == estimator]
        heights = np.arange(len(terms)) + 0.7 * (k - (len(estimators) - 1) / 2) / len(estimators)
        errors = np.array([rows["estimate"] - rows["conf_low"], rows["conf_high"] - rows["estimate"]])
        special = {NAIVE: ("C3", "x"), "original": ("0.6", "o"), estimators[-1]: ("black", "s")}
        colour, style = special.get(estimator, (f"C{k - 1 - (NAIVE in estimators)}", "o"))
        ax.errorbar(
            rows["estimate"], heights, xerr=errors, fmt=style, ms=4.5, color=colour, label=_entry(estimator)
        )
    ax.axvline(1 if ratio else 0, color="0.5", linewidth=0.8, linestyle="--", zorder=0)
    if ratio:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        steps = (1, 2, 5) if high / low < 1e3 else (1,)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps) if high / low > 5 else ticker.MaxNLocator(6))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_yticks(range(len(terms)), [literal(term) for term in terms])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.set_xlabel(f"{ratio or 'Coefficient'} ({level} confidence interval)")
    _legend(ax, title="Estimator", loc="upper left", bbox_to_anchor=(1, 1))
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
