"""Signs that a subject has more than one row. Each must stand out from the ties of discrete data."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import pdtr, pdtrc

from .._columns.overview import Overview
from .._columns.values import Column, Numbers, count_rows
from .._errors import warn
from .._study import Array, Study

_BY_CHANCE = 1e-6
_LEAST = 5
"""Fewer repeats than this can be a coincidence."""


def check_one_row_each(
    study: Study, overview: Overview, columns: Iterable[Column], covariates: Iterable[Column]
) -> None:
    """`columns` are all those of the model. Like `covariates`, they are in the order of the study."""
    n = len(study.rows)
    sign = _split_follow_up(study, covariates) or _repeated_rows(study, overview, _row_keys(columns, n))
    if sign:
        warn(
            f"{sign}. Each subject must have one row, or the weights and standard errors are wrong. Remove "
            "any copies, such as a merge makes of a control who is in two sets. If subjects do have several "
            "rows, name their identifier in id=."
        )


def _row_keys(columns: Iterable[Column], n: int) -> Array:
    """Equal for equal rows."""
    keys = np.zeros(n, dtype=np.uint64)
    for column in columns:
        values = column.values if isinstance(column, Numbers) else column.codes
        keys = keys * np.uint64(1_000_003) ^ pd.util.hash_array(np.where(column.gaps(), np.inf, values) + 0.0)
    return keys


def _split_follow_up(study: Study, covariates: Iterable[Column]) -> str | None:
    entry, leave = study.response.entry, study.response.values
    if entry is None:
        return None
    times, codes = np.unique([entry, leave], return_inverse=True)
    entries, exits = (np.bincount(side, minlength=len(times)) for side in codes.reshape(2, -1))
    sign = "Follow-up seems to be split: {} begin where another ends"

    def continued(order: Array) -> int:
        return int((entry[order[1:]] == leave[order[:-1]]).sum())

    # A subject's rows are neighbours, in the data or once they are sorted by their covariates. Sorting
    # makes some neighbours by itself, as it does with other subjects' covariates.
    keys = _row_keys(covariates, len(entry))
    others = np.random.default_rng(0).permutation(keys)
    by_chance = max(float(entries @ exits) / len(entry), continued(np.lexsort((entry, others))))
    count = max(continued(np.argsort(study.rows)), continued(np.lexsort((entry, keys))))
    if count >= max(_LEAST, 3 * by_chance) and pdtrc(count - 1, by_chance + 1) < _BY_CHANCE:
        return sign.format(count_rows(count))
    # Or else, at each later time, those who enter are just about those who leave.
    later = np.flatnonzero(entries)[1:]
    count = int(np.minimum(entries, exits)[later].sum())
    if count >= 10 * _LEAST and count >= 0.99 * entries[later].sum() and count >= 0.97 * exits[later].sum():
        return sign.format(count_rows(count))
    return None


def _repeated_rows(study: Study, overview: Overview, keys: Array) -> str | None:
    known = overview.identifier[study.rows] >= 0
    subjects = overview.identifier[study.rows][known]
    sizes = np.bincount(subjects)
    sizes = sizes[sizes > 0]
    repeated = int((sizes > 1).sum())
    if repeated and not _is_resample(sizes):
        extra = count_rows(len(subjects) - len(sizes))
        if overview.identifier_name and _constant_within(subjects, np.flatnonzero(known) < study.n_phase2):
            return f"{overview.identifier_name!r} repeats an earlier value in {extra}"
        # A column that tells all different rows apart would tell equal subjects apart too.
        fine = len(sizes) >= 10 * _LEAST and sizes.max() <= 4 and known.all()
        if fine and repeated >= _LEAST and _constant_within(subjects, keys):
            return f"{extra} are copies of others"

    sizes = np.unique(keys, return_counts=True)[1]
    triples = _fewest_triples(sizes)
    doubled = len(sizes) > -np.log2(_BY_CHANCE) and np.gcd.reduce(sizes) in (2, 3)
    if doubled or pdtr((sizes == 3).sum(), triples / 2) < _BY_CHANCE:
        return f"Many more rows come in identical {'sets' if doubled else 'pairs'} than chance would give"
    return None


def _constant_within(groups: Array, values: Array) -> bool:
    example = np.empty(groups.max() + 1, dtype=values.dtype)
    example[groups] = values
    return bool((example[groups] == values).all())


def _fewest_triples(sizes: Array) -> float:
    """Independent rows of any distribution give this many triples or more on average (Cauchy-Schwarz)."""
    singles, pairs = int((sizes == 1).sum()), int((sizes == 2).sum())
    return 2 * pairs**2 / (3 * (singles + 3 * np.sqrt(singles) + 9))


def _is_resample(sizes: Array) -> bool:
    """Rows drawn with replacement, as in the user's own bootstrap, have just that many triples."""
    expected, triples = _fewest_triples(sizes), int((sizes == 3).sum())
    return triples > 0 and abs(triples - expected) <= 4 * np.sqrt(expected) + 0.25 * expected
