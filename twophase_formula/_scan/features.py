"""The user's frames of genes, lined up with the cohort one batch at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._columns.cleaning import clean, decimals
from .._columns.values import as_numbers
from .._errors import warn
from .._study import Array
from .labels import among, check_genes, check_subjects, shown


@dataclass(frozen=True)
class Batch:
    """Some genes, with their subjects in the order of the cohort."""

    numbers: dict[str, Array]
    """(genes, subjects) for each feature, in double or single precision. NaN throughout for a column
    that is in `others` or `absent`."""
    others: dict[int, dict[str, Any]]
    """Each gene's columns that are not stored as numbers."""
    absent: dict[int, str]
    """For a gene that some frame lacks, that feature's name."""

    def __len__(self) -> int:
        return len(next(iter(self.numbers.values())))

    def columns(self, gene: int) -> dict[str, Any]:
        numbers = {name: values[gene].astype(float) for name, values in self.numbers.items()}
        return numbers | self.others.get(gene, {})

    def by_gaps(self) -> dict[bytes, list[int]]:
        """The genes that are all numbers and none infinite, grouped by which subjects they lack."""
        groups: dict[bytes, list[int]] = {}
        gaps = np.hstack([np.packbits(np.isnan(values), axis=1) for values in self.numbers.values()])
        infinite = np.any([np.isinf(values).any(1) for values in self.numbers.values()], axis=0)
        for gene in np.flatnonzero(~infinite).tolist():
            if gene not in self.others and gene not in self.absent:
                groups.setdefault(gaps[gene].tobytes(), []).append(gene)
        return groups


class Features:
    """The genes are those of the first frame. No frame is copied whole."""

    def __init__(self, frames: Mapping[str, pd.DataFrame], subjects: pd.Index) -> None:
        first = next(iter(frames))
        self.genes, self._frames, distinct = frames[first].columns, frames, subjects.unique()
        for name, frame in frames.items():
            check_subjects(frame, f"features[{name!r}]", distinct, "the data")
        for name, frame in frames.items():
            check_genes(frame, f"features[{name!r}]", self.genes, f"features[{first!r}]")
            if len(unknown := frame.index[~among(frame.index, distinct)]):
                warn(
                    f"{len(unknown):,} of the {len(frame):,} subjects of features[{name!r}] are not in the "
                    f"data, and are left out: {shown(unknown)}. If they belong to the cohort, correct "
                    "their labels."
                )
        self._rows = {name: frame.index.get_indexer(subjects) for name, frame in frames.items()}
        self._columns = {name: frame.columns.get_indexer(self.genes) for name, frame in frames.items()}

    def batch(self, genes: slice) -> Batch:
        batch = Batch({}, {}, {})
        for name, frame in self._frames.items():
            rows, columns = self._rows[name], self._columns[name][genes]
            present = np.flatnonzero(columns >= 0)
            for gene in np.flatnonzero(columns < 0).tolist():
                batch.absent.setdefault(gene, name)
            part = frame.iloc[:, as_slice(columns[present])]
            dtypes = part.dtypes.to_numpy()
            if len(present) == len(columns) and any((dtypes == np.dtype(kind)).all() for kind in "fd"):
                batch.numbers[name] = _aligned(_floats(name, part.to_numpy().T), rows)
                continue
            values = batch.numbers[name] = np.full((len(columns), len(rows)), np.nan)
            for gene, (_, column) in zip(present.tolist(), part.items(), strict=True):
                if column.dtype.kind in "iuf":
                    values[gene] = _aligned(_numbers(name, column.array), rows)
                else:
                    batch.others.setdefault(gene, {})[name] = column.array.take(rows, allow_fill=True)
        return batch


def as_slice(positions: Array) -> Array | slice:
    """So that consecutive ones are not copied."""
    consecutive = len(positions) and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if consecutive else positions


def _aligned(values: Array, rows: Array) -> Array:
    """NaN where `rows` is -1."""
    if (rows < 0).any():
        values = np.concatenate([values, np.full_like(values[..., :1], np.nan)], axis=-1)
    chosen = as_slice(rows) if rows.min() >= 0 else rows
    return (
        np.ascontiguousarray(values[..., chosen]) if isinstance(chosen, slice) else values.take(rows, axis=-1)
    )


def _numbers(name: str, values: Any) -> Array:
    """As the formula reader would take them."""
    return as_numbers(clean(name, pd.Series(values, copy=False)))


def _floats(name: str, block: Array) -> Array:
    """Single precision stays so, unless a gene is short decimals. A few values rule that out for most."""
    if block.dtype == np.float64:
        return _numbers(name, block.ravel()).reshape(block.shape)
    with np.errstate(all="ignore"):
        doubtful = np.flatnonzero(decimals(block[:, :32].astype(float))[1]).tolist()
    values = block.astype(float) if doubtful else block
    for gene in doubtful:
        values[gene] = _numbers(name, block[gene])
    return values
