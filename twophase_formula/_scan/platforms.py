"""`summarize_platforms`: one surrogate for each gene from several cheap platforms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError, warn
from .._numerics.blocks import spans
from .._numerics.linalg import transpose
from .._options.validators import whole_number
from .._study import Array
from .factor import one_factor
from .labels import among, check_genes, check_subjects, gene_frames, shown
from .rows import correlation

_LEAST_OVERLAP = 10
_MOST_PLATFORMS = 12
_BATCH_CELLS = 2**20


@dataclass(frozen=True, repr=False, eq=False)
class PlatformSummary:
    """What `summarize_platforms` returns.

    Attributes:
        scores: subjects by the genes that were kept, ready to be a feature of `scan`.
        genes: one row for every gene: `kept`, `status` ("ok" or why it was not kept), `n_platforms`, and
            for each platform `<name>_loading` and `<name>_correlation` with the summary.
    """

    scores: pd.DataFrame
    genes: pd.DataFrame

    def __repr__(self) -> str:
        subjects, kept = self.scores.shape
        return f"<PlatformSummary: {subjects:,} subjects, {kept:,} of {len(self.genes):,} genes kept>"


def summarize_platforms(
    platforms: Mapping[str, Any],
    *,
    min_correlation: float | None = 0.7,
    min_platforms: int = 2,
    subject: str | None = None,
) -> PlatformSummary:
    """Summarise each gene's platforms by a one-factor model, and keep the genes on which they agree.

    The summary is the mean of the factor given the platforms that a subject has. On complete data it is
    the regression score of R's `factanal`.

    Args:
        platforms: for each platform's name, a frame of subjects by genes, matched by label. A platform
            may lack subjects, genes or single values.
        min_correlation: a gene is kept if at least `min_platforms` platforms correlate with its summary
            by more than this. For a gene on two platforms only, their loadings must exceed it instead.
            None keeps every gene that has a summary.
        subject: the column that holds the subjects' labels. By default they are each frame's index.
    """
    frames = gene_frames(platforms, "platforms", subject)
    if not 2 <= len(frames) <= _MOST_PLATFORMS:
        raise TwoPhaseError(f"A summary needs from 2 to {_MOST_PLATFORMS} platforms, not {len(frames)}.")
    if whole_number("min_platforms", min_platforms, 1) > len(frames):
        raise TwoPhaseError(f"min_platforms= is {min_platforms}, but there are {len(frames)} platforms.")
    if min_correlation is not None and not (
        isinstance(min_correlation, int | float | np.floating) and 0 <= min_correlation < 1
    ):
        raise TwoPhaseError(f"min_correlation= must be None or from 0 to below 1, not {min_correlation!r}.")
    subjects, genes = _labels(frames)

    scores = np.full((len(genes), len(subjects)), np.nan)
    loadings, correlations = np.full((2, len(genes), len(frames)), np.nan)
    for part in spans(len(genes), _BATCH_CELLS // len(subjects)):
        values = np.stack([_values(name, frame, subjects, genes[part]) for name, frame in frames.items()], 1)
        with np.errstate(all="ignore"):
            scores[part], loadings[part], correlations[part] = _summarise(values)

    used = (~np.isnan(loadings)).sum(1)
    status = np.full(len(genes), "ok", dtype=object)
    if min_correlation is not None:
        # Even two unrelated platforms each correlate 0.71 with their own average.
        agreement = correlations.copy()
        agreement[used == 2] = loadings[used == 2]
        status[(agreement > min_correlation).sum(1) < min_platforms] = (
            f"Fewer than {min_platforms} platforms correlate above {min_correlation:g} with the summary."
        )
    status[used < 2] = f"No two platforms vary, and share at least {_LEAST_OVERLAP} subjects."
    kept = status == "ok"
    if not kept.any():
        warn(f"No gene was kept. For {shown(genes[:1])}: {status[0]}")
    table = {"kept": kept, "status": status.tolist(), "n_platforms": used}
    for k, name in enumerate(frames):
        table |= {f"{name}_loading": loadings[:, k], f"{name}_correlation": correlations[:, k]}
    return PlatformSummary(
        pd.DataFrame(scores[kept].T, index=subjects, columns=genes[kept], copy=False),
        pd.DataFrame(table, index=genes.rename("gene")),
    )


def _union(labels: list[pd.Index]) -> pd.Index:
    return reduce(lambda first, second: first.append(second[~among(second, first)]), labels)


def _labels(frames: Mapping[str, pd.DataFrame]) -> tuple[pd.Index, pd.Index]:
    """Every subject and every gene, in order of appearance."""

    def shared(name: str) -> int:
        return sum(int(among(frames[name].index, f.index).sum()) for key, f in frames.items() if key != name)

    # The odd one out comes first, so that it is the one named.
    for name in sorted(frames, key=shared):
        others, where = [frame for key, frame in frames.items() if key != name], f"platforms[{name!r}]"
        check_subjects(frames[name], where, _union([f.index for f in others]), "the other platforms")
        check_genes(frames[name], where, _union([f.columns for f in others]), "the other platforms")
    return _union([f.index for f in frames.values()]), _union([f.columns for f in frames.values()])


def _values(name: str, frame: pd.DataFrame, subjects: pd.Index, genes: pd.Index) -> Array:
    """(genes, subjects)"""
    part = frame.reindex(columns=genes)
    if len(text := genes[[dtype.kind not in "biuf" for dtype in part.dtypes]]):
        raise TwoPhaseError(
            f"In platforms[{name!r}], {shown(text)} is not stored as numbers. Convert it with "
            "pandas.to_numeric, or name it in subject= if it holds the subjects' labels."
        )
    values = part.reindex(index=subjects).to_numpy(float, na_value=np.nan).T
    if len(infinite := genes[np.isinf(values).any(1)]):
        raise TwoPhaseError(
            f"In platforms[{name!r}], {shown(infinite)} has infinite values. A gap must be NaN."
        )
    return values


def _usable(values: Array) -> Array:
    """(B, k) the platforms that vary. Of two that share too few subjects, the smaller is left out."""
    seen = 1.0 - np.isnan(values)
    overlap, sizes = seen @ transpose(seen), seen.sum(-1)
    usable = np.fmax.reduce(values, axis=-1) > np.fmin.reduce(values, axis=-1)
    genes = np.arange(len(values))
    for j in sizes.argsort(axis=1, kind="stable").T:
        usable[genes, j] &= ~(usable & (overlap[genes, j] < _LEAST_OVERLAP)).any(-1)
    return usable


def _summarise(values: Array) -> tuple[Array, Array, Array]:
    scores = np.full_like(values[:, 0], np.nan)
    loadings, correlations = np.full((2, *values.shape[:2]), np.nan)
    usable = _usable(values)
    for chosen in np.unique(usable[usable.sum(1) > 1], axis=0):
        genes = (usable == chosen).all(1)
        cells = np.ix_(genes, chosen)
        part = values[cells]
        loadings[cells], scores[genes] = one_factor(part)
        correlations[cells] = correlation(part, np.broadcast_to(scores[genes][:, None], part.shape))
    return scores, loadings, correlations
