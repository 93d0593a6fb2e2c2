"""From the stored results: the paper's tables side by side, their plot, and the figures that sum them up."""

import pandas as pd
from common import HERE, RESULTS
from matplotlib import pyplot

DOCS = HERE.parent / "docs"
CELL = ["sampling", "family", "setting", "rho", "term"]
MEASURES = {"bias": "bias", "ssd": "ssd", "ese": "ese", "coverage": "cp", "relative_efficiency": "re"}
INTRODUCTION = """# The paper's tables, regenerated

Each cell is this package's figure, with Zhou and Wong's in brackets. SSD is the standard deviation of the
estimates, ESE their mean standard error, CP the coverage of 95% intervals, and RE the efficiency relative
to the original estimator. "Optimal" is the kernel model with one covariate, and the known distribution with
two. `evidence/report.py` writes this page from `evidence/results/`, which also has the Monte Carlo errors.
[Evidence](evidence.md) has the method and the summary.
"""


def summarise(results: pd.DataFrame) -> pd.Series:
    cells = results.dropna(subset="paper_table")
    ratio, updates = cells["ssd"] / cells["paper_ssd"], cells[cells["method"] != "Original"]
    figures = {
        "cells": len(cells),
        "SSD within 12% of the paper's": (ratio <= 1.12).sum(),
        "SSD / paper's, mean": ratio.mean(),
        "SSD / paper's, largest": ratio.max(),
        "|bias| / SSD, largest": (cells["bias"].abs() / cells["ssd"]).max(),
        "coverage, lowest": cells["coverage"].min(),
        "coverage, mean": cells["coverage"].mean(),
        "coverage, highest": cells["coverage"].max(),
        "update cells": len(updates),
        "update cells with coverage under 0.93": (updates["coverage"] < 0.93).sum(),
        "paper: coverage, lowest": cells["paper_cp"].min(),
        "paper: coverage, mean": cells["paper_cp"].mean(),
        "paper: update cells under 0.93": (updates["paper_cp"] < 0.93).sum(),
    }
    efficiency = results.pivot(index=CELL, columns="method", values="relative_efficiency")
    if "Default+Linear" in efficiency:
        share = efficiency["Default+Linear"] / efficiency[["Default", "Linear"]].max(axis=1)
        figures["joint / best component, lowest"] = share.min()
    return pd.Series(figures)


def tables(results: pd.DataFrame, route: str) -> list[str]:
    lines = []
    for number, table in results.dropna(subset="paper_table").groupby("paper_table"):
        lines += [f"\n## Table {number:.0f} ({table['sampling'].iloc[0]}), {route} route\n"]
        lines += ["| Model | Setting | rho | Method | Term | Bias | SSD | ESE | CP | RE |", "|---" * 10 + "|"]
        for _, row in table.iterrows():
            figures = [f"{row[ours]:.3f} ({row['paper_' + theirs]:.3f})" for ours, theirs in MEASURES.items()]
            labels = [str(row[key]) for key in ("family", "setting", "rho", "method", "term")]
            lines.append(f"| {' | '.join(labels + figures)} |")
    return lines


def plot(results: pd.DataFrame) -> None:
    cells = results.dropna(subset="paper_table").query("method != 'Original'")
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for family, part in cells.groupby("family"):
        left.scatter(part["paper_ssd"], part["ssd"], s=14, alpha=0.7, label=family.title())
    left.set(xscale="log", yscale="log", title="Standard deviation of the estimates")
    left.set(xlabel="The paper", ylabel="This package")
    ticks = [0.02, 0.05, 0.1, 0.2]
    left.set_xticks(ticks, map(str, ticks))
    left.set_yticks(ticks, map(str, ticks))
    left.minorticks_off()
    left.axline((0.1, 0.1), (0.2, 0.2), color="0.5", linewidth=0.8, zorder=0)
    left.legend(frameon=False)
    bins = [0.9049 + 0.004 * k for k in range(21)]
    right.hist(cells["paper_cp"], bins, color="0.7", label="The paper")
    right.hist(cells["coverage"], bins, histtype="step", linewidth=2, label="This package")
    right.axvline(0.95, color="0.3", linewidth=0.8, linestyle="--")
    right.set(title="Coverage of 95% intervals", xlabel="Coverage", ylabel="Cells of Tables 1 to 8")
    right.legend(frameon=False, loc="upper left")
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / "paper.png", dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    routes = {route: pd.read_csv(RESULTS / f"paper_{route}.csv") for route in ("analytic", "bootstrap")}
    lines = [line for route, results in routes.items() for line in tables(results, route)]
    (DOCS / "paper-tables.md").write_text(INTRODUCTION + "\n".join(lines) + "\n")
    plot(routes["analytic"])
    print(pd.DataFrame({route: summarise(results) for route, results in routes.items()}).round(4).to_string())
