"""A study from what R sends.

It takes two requests. The first names the columns of each variable, and learns who is in phase II. The
second brings the variables, which R has then evaluated on the right subjects.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._columns.table import Table
from .._errors import TwoPhaseError
from .._options.validators import one_of
from .._reading import NewData, Reading
from .._reading.reading import find_phases, read_parsed
from .._reading.rows import Phases
from .._results.source import Source
from .._study import Array, Predictors, Response
from ._columns import Sent, frame
from ._model import read_model, read_sampling
from ._variables import is_evaluated, same_numbers
from ._wire import plain


def phases_of(request: Sent) -> Phases:
    drop = one_of("missing", plain(request["missing"]), ("raise", "drop")) == "drop"
    table, expensive = Table(frame(request["data"])), request["expensive"]
    model, sampling = read_model(request["model"], table), read_sampling(request["sampling"])
    return find_phases(model, table, sampling, expensive, drop)


@dataclass(frozen=True)
class _Reading(Reading):
    """Whatever else has to be evaluated, R has evaluated already."""

    _outcome_models: Mapping[str, Sent]

    def encode(self, newdata: Any) -> NewData:
        offset, like = newdata["offset"], newdata["same_stratum_as"]
        baseline = self.study.response.baseline
        baseline = None if baseline is None else baseline[like.astype(np.intp) - 1]
        return NewData(newdata["design"].T, offset, baseline)

    def name_rows(self, subjects: Array) -> str:
        return ", ".join(map(str, self.study.rows[subjects] + 1))

    def outcome_model(self, formula: str) -> tuple[Response, Predictors, bool]:
        return self.parsed_outcome_model(formula, read_model(self._outcome_models[formula], self._table))

    def from_raw(self, values: Mapping[str, Any]) -> list[Array]:
        for source in self._encoding.sources:
            if is_evaluated(source.node):
                raise TwoPhaseError(
                    f"working_known() cannot be used with the term {source.node.text}, which only R can "
                    "compute. Make it a column, and give the distribution of that column."
                )
        return super().from_raw(values)


class RSource(Source):
    """The request behind a fit made in R."""

    def __init__(self, request: Sent) -> None:
        sampling = request["sampling"]
        arguments = {name: sampling["label"][0] if sampling[name] else None for name in ("prob", "selection")}
        super().__init__({"formula": request["formula"][0], "arguments": arguments, "index": None})
        self._request = request

    def frame(self) -> pd.DataFrame:
        return frame(self._request["data"])

    def reading(self) -> Reading:
        return self._read

    @cached_property
    def _read(self) -> Reading:
        request, table, known = self._request, Table(self.frame()), self._request["phases"]
        rows = known["rows"].astype(np.intp) - 1
        phases = Phases(rows, int(known["n_phase2"][0]), tuple(known["expensive"]))
        with np.errstate(all="ignore"):
            model, sampling = read_model(request["model"], table, phases), read_sampling(request["sampling"])
            reading = read_parsed(model, table, sampling, phases)
            _verify(reading, request["terms"], request["matrix"])
        return _Reading(**vars(reading), _outcome_models=request["outcome_models"])


def _verify(reading: Reading, terms: list[str], matrix: Array) -> None:
    """Both forms in which the estimator sees the design must be R's own model matrix of phase II."""
    covariates, m = reading.study.covariates, reading.study.n_phase2
    basis = [1.0, *covariates.basis([variable.values for variable in covariates.variables], slice(m))]
    if len(terms) != len(covariates.names):
        raise TwoPhaseError(f"R's model matrix, with the columns {', '.join(terms)}, cannot be reproduced.")
    for j, (term, theirs) in enumerate(zip(terms, matrix.T, strict=True)):
        factored = covariates.cheap[j, :m] * basis[covariates.basis_index[j]]
        if not (same_numbers(covariates.observed[j], theirs) and same_numbers(factored, theirs)):
            raise TwoPhaseError(
                f"The term {term} is not supported: its column of R's model matrix cannot be reproduced. "
                "Compute it beforehand as a column."
            )
