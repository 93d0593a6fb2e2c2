"""Frames of subjects by genes, and the checks that their labels mean the same."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._columns.table import Table
from .._columns.values import listing
from .._errors import TwoPhaseError, warn
from .._reading import as_frame
from .._study import Array


def shown(labels: pd.Index) -> str:
    first = listing(labels[:3].tolist())
    return f"{first} and {len(labels) - 3:,} more" if len(labels) > 3 else first


def among(labels: pd.Index, distinct: pd.Index) -> Array:
    """`labels.isin(distinct)`, which is slow on Arrow strings."""
    return distinct.get_indexer(labels) >= 0


def _require_distinct(labels: pd.Index, what: str, where: str) -> None:
    if labels.nlevels == 1 and labels.hasnans:
        raise TwoPhaseError(f"In {where}, {int(labels.isna().sum()):,} of the {what} labels are missing.")
    if labels.has_duplicates:
        raise TwoPhaseError(
            f"In {where}, {what} labels are duplicated: {shown(labels[labels.duplicated()].unique())}. "
            f"Keep or average the copies, so that each {what} appears once."
        )


def by_subject(
    table: Any, where: str, subject: str | None, *, keep: bool = False, repeats: bool = False
) -> pd.DataFrame:
    """A pandas frame indexed by distinct subject labels. `keep` leaves the `subject` column in place."""
    if not (hasattr(table, "columns") or isinstance(table, Mapping)):
        raise TwoPhaseError(
            f"{where} must be a data frame with one row per subject, not {type(table).__name__}."
        )
    frame = as_frame(table)
    if subject is not None and subject in frame.columns:
        _require_distinct(frame.columns[frame.columns == subject], "column", where)
        if frame[subject].hasnans:
            frame = frame[~Table(frame).overview.empty]
        frame = frame.set_index(subject, drop=not keep)
    elif subject is not None and frame.index.name != subject and (keep or _is_row_numbers(frame.index)):
        raise TwoPhaseError(f"subject= names {subject!r}, but {where} has no such column.")
    if not len(frame) or not len(frame.columns):
        raise TwoPhaseError(f"{where} is empty.")
    if not repeats:
        _require_distinct(frame.index, "subject", where)
    return frame


def gene_frames(frames: Any, keyword: str, subject: str | None) -> dict[str, pd.DataFrame]:
    if not isinstance(frames, Mapping) or not frames or not all(isinstance(name, str) for name in frames):
        raise TwoPhaseError(
            f'{keyword}= must map names to frames of subjects by genes, as in {{"name": frame, ...}}.'
        )
    if subject is not None and not isinstance(subject, str):
        raise TwoPhaseError(f"subject= takes the name of a column, not {type(subject).__name__}.")
    result = {name: by_subject(table, f"{keyword}[{name!r}]", subject) for name, table in frames.items()}
    for name, frame in result.items():
        _require_distinct(frame.columns, "gene", f"{keyword}[{name!r}]")
    return result


def _is_row_numbers(index: pd.Index) -> bool:
    return index.name is None and isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def check_subjects(frame: pd.DataFrame, where: str, subjects: pd.Index, other: str) -> None:
    """Refuse a frame whose rows cannot be the subjects of `other`."""
    rows, columns = (int(among(labels, subjects).sum()) for labels in (frame.index, frame.columns))
    numbered = frame.columns.dtype.kind in "iu"
    if columns > rows and not (numbered and rows == len(frame)):
        raise TwoPhaseError(
            f"{where} seems to be transposed: its columns ({shown(frame.columns)}) are the subjects of "
            f"{other}. It needs one row per subject and one column per gene, so pass its transpose."
        )
    if not rows:
        raise TwoPhaseError(
            f"No subject of {where} ({shown(frame.index)}) is among those of {other} ({shown(subjects)}). "
            "Subjects are matched by the frames' index, or by the column that subject= names."
        )
    cure = "so subjects may be matched wrongly. Index the frames by an identifier, or name it in subject=."
    if _is_row_numbers(frame.index) and len(frame) != len(subjects):
        sizes = f"{len(frame):,} rows against {len(subjects):,} in {other}"
        warn(f"{where} has row numbers for labels, and {sizes}, {cure}")
    elif (name := frame.index.name or subjects.name) and any(map(_is_row_numbers, (frame.index, subjects))):
        warn(f"Of {where} and {other}, one is indexed by {name!r} and the other by row numbers, {cure}")


def check_genes(frame: pd.DataFrame, where: str, genes: pd.Index, other: str) -> None:
    if not among(frame.columns, genes).any():
        raise TwoPhaseError(
            f"No gene of {where} ({shown(frame.columns)}) is among those of {other} ({shown(genes)}). "
            "Genes are matched by column name, so remove any prefix that marks the platform."
        )
