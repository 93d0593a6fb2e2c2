"""Which covariates are expensive, when the user has not said."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._columns.table import Table
from .._columns.values import Labels, count_rows, listing
from .._errors import TwoPhaseError, warn
from .._study import Array

FEW = 0.2
"""The share of rows up to which a difference between two patterns of gaps counts as stray values."""
_COINCIDENCE = 1e-5


def counts(gaps: Mapping[str, Array]) -> str:
    return ", ".join(f"{name!r} is missing in {count_rows(int(mask.sum()))}" for name, mask in gaps.items())


def nearly_same(a: Array, b: Array) -> bool:
    return bool((a ^ b).sum() <= FEW * min((a & b).sum(), (~a & ~b).sum()))


def guess_expensive(table: Table, covariates: Sequence[str], usable: Array, drop: bool) -> list[str]:
    """The covariate with the most gaps in the `usable` rows, and those whose gaps are nearly the same."""
    gaps = {name: mask for name in covariates if (mask := table[name].gaps()[usable]).any()}
    if not gaps:
        return []
    most = max(gaps.values(), key=np.count_nonzero)
    expensive = [name for name, mask in gaps.items() if nearly_same(mask, most)]
    others = [name for name in gaps if name not in expensive]
    few = all(gaps[name].sum() <= FEW * most.sum() for name in others)
    if others and not (drop and few):
        raise TwoPhaseError(
            f"The covariates have different gaps, so it is not clear which are expensive: {counts(gaps)}. "
            f"Name them, as in expensive={expensive!r}"
            + ("." if drop else ', and pass missing="drop" to leave out the rows with gaps in the others.')
        )
    cheap = {name: _values(table, name)[usable] for name in covariates if name not in expensive}
    if doubt := _doubt(cheap, most, {name: mask[usable] for name, mask in table.overview.gaps.items()}):
        warn(
            f"{listing(expensive)} is taken as the expensive variable, because it is missing in "
            f"{most.sum():,} of {count_rows(len(most))}. But {doubt}. A comparison such as X > 1 turns gaps "
            "into False, and filling them in hides them too: keep the gaps, or write I(X > 1) in the "
            "formula. If the guess is right, say so with expensive=."
        )
    return expensive


def _values(table: Table, name: str) -> Array:
    column = table[name]
    return column.lookup(range(len(column.levels))) if isinstance(column, Labels) else column.values


def _doubt(cheap: Mapping[str, Array], guessed: Array, others: Mapping[str, Array]) -> str | None:
    """Why a covariate that passes for cheap may be the expensive one, with its gaps filled in."""
    for source, gaps in others.items():
        if (gaps & ~guessed).sum() <= FEW * (~guessed).sum() or gaps.sum() <= guessed.sum():
            continue
        for name, values in cheap.items():
            filled, rest = values[gaps], values[~gaps]
            alike = len(rest) and (filled == filled[0]).all() and (rest != rest[0]).any()
            if alike and (1 - gaps.mean()) ** (rest != filled[0]).sum() < _COINCIDENCE:
                return f"{name!r} has one and the same value wherever {source!r} is missing"
    if guessed.mean() > FEW:
        return None
    shares = {
        name: np.unique(values, return_counts=True)[1].max() / len(values) for name, values in cheap.items()
    }
    if heaped := sorted((name for name in shares if shares[name] > 2 * FEW), key=shares.__getitem__):
        return f"so few gaps look like stray ones, and {listing(heaped[::-1], 3)} may have lost its own"
    return None
