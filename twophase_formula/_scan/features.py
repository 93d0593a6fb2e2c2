"""The user's frames of genes, lined up with the cohort one batch at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._columns.cleaning import clean
from .._columns.values import as_numbers
from .._errors import warn
from .._study import Array
from .labels import among, check_genes, check_subjects, shown


@dataclass(frozen=True)
class Batch:
    """Some genes, with their subjects in the order of the cohort."""

    numbers: dict[str, Array]
    """(genes, subjects) for each feature. NaN throughout for a column that is in `others` or `absent`."""
    others: dict[int, dict[str, Any]]
    """Each gene's columns that are not stored as numbers."""
    absent: dict[int, str]
    """For a gene that some frame lacks, that feature's name."""

    def __len__(self) -> int:
        return len(next(iter(self.numbers.values())))

    def columns(self, gene: int) -> dict[str, Any]:
        return {name: values[gene] for name, values in self.numbers.items()} | self.others.get(gene, {})

    def by_gaps(self) -> dict[bytes, list[int]]:
        """The genes that are all numbers and none infinite, grouped by which subjects they lack."""
        groups: dict[bytes, list[int]] = {}
        gaps = np.packbits(np.hstack([np.isnan(values) for values in self.numbers.values()]), axis=1)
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
            seen, present = rows >= 0, np.flatnonzero(columns >= 0)
            for gene in np.flatnonzero(columns < 0).tolist():
                batch.absent.setdefault(gene, name)
            values = batch.numbers[name] = np.full((len(columns), len(rows)), np.nan)
            part, order = frame.iloc[:, columns[present]], rows[seen]
            dtypes = part.dtypes.to_numpy()
            doubles, singles = dtypes == np.dtype("float64"), dtypes == np.dtype("float32")
            for chosen, convert in ((doubles, _doubles), (singles, _singles)):
                if chosen.any():
                    block = (part if chosen.all() else part.iloc[:, chosen]).to_numpy().T.take(order, 1)
                    where = present[chosen] if seen.all() else np.ix_(present[chosen], seen)
                    values[where] = convert(name, block)
            for k in np.flatnonzero(~doubles & ~singles).tolist():
                column = part.iloc[:, k]
                if column.dtype.kind in "iuf":
                    values[present[k], seen] = _numbers(name, column.array[order])
                else:
                    aligned = column.array.take(rows, allow_fill=True)
                    batch.others.setdefault(int(present[k]), {})[name] = aligned
        return batch


def _numbers(name: str, values: Any) -> Array:
    """As the formula reader would take them."""
    return as_numbers(clean(name, pd.Series(values, copy=False)))


def _doubles(name: str, block: Array) -> Array:
    return _numbers(name, block.ravel()).reshape(block.shape)


def _singles(name: str, block: Array) -> Array:
    """The reader takes a column of short decimals as those decimals. A few values rule that out for most."""
    values, tenth = block.astype(float), np.float32(0.1)
    for gene, column in enumerate(block):
        if _numbers(name, np.append(column[:32], tenth))[-1] == 0.1:
            values[gene] = _numbers(name, column)
    return values
