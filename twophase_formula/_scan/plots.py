"""Plots of a scan's table. matplotlib is imported on first use."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, chdtri

from .._errors import TwoPhaseError
from .._options.validators import tail_probability, whole_number
from .._results.plots import axes_or_new, literal
from .._study import Array
from .._update.estimate import UPDATE_LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_POINTS = 2000
"""Beyond this, points are drawn as an image, which keeps a PDF small."""


def _tested(table: Any, columns: list[str]) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise TwoPhaseError(f"Give the table that scan() returned, with its columns {', '.join(columns)}.")
    tested = table[table["p_value"].notna()]
    if tested.empty:
        raise TwoPhaseError('No gene was fitted, so there is nothing to plot. See the column "status".')
    return tested


def _height(p: Any) -> Array:
    return -np.log10(np.maximum(np.asarray(p, dtype=float), np.finfo(float).tiny))


def plot_qq(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """A QQ plot of a scan's original and updated p-values.

    The legend gives each one's inflation factor: the median chi-squared statistic over its null value.
    The band holds each point with probability 0.95 if the genes are null and independent. A screen leaves
    most genes without an original p-value, so those are then not drawn.
    """
    tested = _tested(table, ["p_value", "original_p_value"])
    ax, count = axes_or_new(ax, (5, 4.8)), len(tested)
    rank = np.arange(1, count + 1)
    expected = _height(betaincinv(rank, count + 1 - rank, 0.5))
    low, high = (_height(betaincinv(rank, count + 1 - rank, level)) for level in (0.975, 0.025))
    many = count > _MANY_POINTS
    ax.fill_between(expected, low, high, color="0.92", linewidth=0, rasterized=many)
    ax.plot([0, expected[0]], [0, expected[0]], color="0.4", linewidth=0.8)
    for column, name, colour in (("original_p_value", "Complete cases", "0.6"), ("p_value", "Updated", "C0")):
        p = np.sort(tested[column].to_numpy(float))
        if np.isnan(p).any():
            continue
        label = f"{name}, $\\lambda$ = {chdtri(1, np.median(p)) / chdtri(1, 0.5):.2f}"
        ax.plot(expected, _height(p), "o", ms=3, color=colour, label=label, rasterized=many)
    ax.set(
        xlabel="Expected $-\\log_{10} p$", ylabel="Observed $-\\log_{10} p$", xlim=(0, None), ylim=(0, None)
    )
    ax.legend(frameon=False, loc="upper left")
    return ax


def plot_volcano(
    table: pd.DataFrame, *, alpha: float = 0.05, labels: int = 10, ax: "Axes | None" = None
) -> "Axes":
    """A volcano plot of a scan's updated estimates. Genes that failed the check of the update are crosses.

    Args:
        alpha: the level of the Bonferroni line, and the false discovery rate of the coloured genes.
        labels: how many of the coloured genes to name, at most. Names that would overlap are left out.
    """
    alpha, labels = tail_probability(alpha), whole_number("labels", labels, 0)
    tested = _tested(table, ["estimate", "p_value", "p_bonferroni", "p_fdr", "check_p_value"])
    count, tested = len(tested), tested[tested["estimate"].notna()].sort_values("p_value")
    if tested.empty:
        raise TwoPhaseError("No gene passed the screen, so there are no estimates to plot.")
    ax = axes_or_new(ax, (6.4, 4.8))
    unsound = tested["check_p_value"] < UPDATE_LEVEL
    found = (tested["p_fdr"] <= alpha) & ~unsound
    for chosen, marker, colour, label in (
        (~found & ~unsound, "o", "0.7", None),
        (found, "o", "C3", f"FDR at most {alpha:g}"),
        (unsound, "x", "black", "Check failed"),
    ):
        if len(genes := tested[chosen]):
            style: dict[str, Any] = {"color": colour, "label": label, "rasterized": len(genes) > _MANY_POINTS}
            ax.plot(genes["estimate"], _height(genes["p_value"]), marker, ms=3.5, **style)
    # The table may be a selection of rows, so the number of tests comes from the adjustment.
    uncapped = tested[(tested["p_bonferroni"] < 1) & (tested["p_value"] > 0)]
    tests = (uncapped["p_bonferroni"] / uncapped["p_value"]).max() if len(uncapped) else count
    line = float(_height(alpha / tests))
    ax.axhline(line, color="0.4", linewidth=0.8, linestyle="--", label=f"Bonferroni {alpha:g}")
    reach = 1.2 * float(tested["estimate"].abs().max()) or 1.0
    top = 1.08 * max(line, float(_height(tested["p_value"].iloc[0])))
    ax.set(xlabel="Estimate", ylabel="$-\\log_{10} p$", xlim=(-reach, reach), ylim=(0, top))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    _name_points(ax, tested[found].head(labels))
    return ax


def _name_points(ax: "Axes", genes: pd.DataFrame) -> None:
    from matplotlib.transforms import Bbox

    points = np.column_stack([genes["estimate"], _height(genes["p_value"])])
    taken = [Bbox([pixel - 1, pixel + 1]) for pixel in ax.transData.transform(points)]
    for gene, (x, y) in zip(genes.index, points, strict=True):
        for side in (1, -1) if x > 0 else (-1, 1):
            place: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": 8}
            text = ax.annotate(literal(gene), (x, y), (4 * side, 0), textcoords="offset points", **place)
            if not (box := text.get_window_extent()).count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
