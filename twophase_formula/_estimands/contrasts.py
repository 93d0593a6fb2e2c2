"""The linear combinations behind contrasts, dose-response curves and the tests of whole terms."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._columns.table import Table, as_frame
from .._columns.values import Numbers, listing
from .._errors import TwoPhaseError
from .._formula.evaluate import Evaluator
from .._formula.model import columns_of
from .._reading import Reading
from .._reading.rows import known_rows
from .._study import Array


def weighted_quantiles(values: Array, weights: Array, probs: Any) -> Array:
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(weights[order]) / weights.sum(), probs)]


def measured(reading: Reading, name: str) -> Any:
    """A column of the model, in phase II."""
    study = reading.study
    if name not in columns_of(reading._model.covariates.factors):
        covariates = listing(reading._model.covariates.columns)
        raise TwoPhaseError(f"{name!r} is not a variable of the model. Its covariates are {covariates}.")
    return reading._table[name].take(study.rows[: study.n_phase2])


def completed(reading: Reading, frame: Any) -> pd.DataFrame:
    """With a value from the data for each column that is absent and would cancel in a contrast."""
    frame = as_frame(frame)
    table, model, row = Table(frame), reading._model, reading.study.rows[:1]
    needed = columns_of((*model.covariates.factors, *model.offsets, *model.baseline))
    absent = [name for name in needed if not table.matches(name)]
    for used in reading.term_columns():
        if (lacking := used.intersection(absent)) and lacking != used:
            raise TwoPhaseError(f"The contrast depends on {listing(sorted(lacking))}, so give its value too.")
    return frame.assign(**{name: reading._table.raw(name, row) * len(frame) for name in absent})


def differences(reading: Reading, newdata: Any, reference: Any) -> tuple[Array, Array]:
    """(k, p) the design's rows less the reference's, and (k,) the same for any offset."""
    if isinstance(reference, Mapping) and not any(map(np.ndim, reference.values())):
        reference = as_frame(newdata).assign(**reference)
    new, base = (as_frame(frame) for frame in (newdata, reference))
    model = reading._model
    used = columns_of((*model.covariates.factors, *model.offsets))
    if unmatched := [x for x in used if bool(Table(new).matches(x)) != bool(Table(base).matches(x))]:
        raise TwoPhaseError(
            f"Give {listing(unmatched)} in both the new data and the reference, or in neither."
        )
    if len(base) not in (1, len(new)):
        raise TwoPhaseError(f"The reference must have one row, or one for each of the {len(new)} new ones.")
    first, second = (reading.encode(completed(reading, frame)) for frame in (new, base))
    offset = np.zeros(len(new)) if first.offset is None else first.offset - second.offset
    return (first.design - second.design).T, offset


def term_constraints(reading: Reading) -> Iterator[tuple[str, Array]]:
    """For each term, that its coefficients are zero; and after a spline, that it is a straight line."""
    encoding, study = reading._encoding, reading.study
    terms = [tuple(dict.fromkeys(part.factor for part in product)) for product in encoding.products]
    for term in filter(None, dict.fromkeys(terms)):
        chosen = np.eye(len(terms))[[other == term for other in terms]]
        label = ":".join(encoding.factors[k].node.text for k in term)
        yield label, chosen
        if len(term) == 1 and encoding.factors[term[0]].is_matrix and len(chosen) > 1:
            basis = (chosen @ study.covariates.observed).T
            if (line := _straight_line(reading, encoding.factors[term[0]].node, basis)) is not None:
                yield f"{label}: non-linear", np.linalg.svd(line[None])[2][1:] @ chosen


def _straight_line(reading: Reading, node: Any, basis: Array) -> Array | None:
    """The coefficients that make a spline its own argument. A term that R computed has only its column."""
    study = reading.study
    known = known_rows(reading._table, node.columns, study.rows[: study.n_phase2])
    evaluator = Evaluator(reading._encoding.evaluator.functions, reading._table.edition)
    argument = evaluator.value(node.args[0], known)
    if not isinstance(argument, Numbers):
        return None
    centred = basis - basis.mean(0)
    for x in (argument.values, np.log(argument.values), np.log1p(argument.values), np.sqrt(argument.values)):
        if np.isfinite(x).all():
            line = np.linalg.lstsq(centred, x - x.mean(), rcond=None)[0]
            if np.abs(centred @ line + x.mean() - x).max() < 1e-7 * np.ptp(x):
                return line
    return None
