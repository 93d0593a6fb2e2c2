"""A study from what R sends.

It takes two requests. The first names the columns of each variable, and learns who is in phase II. The
second brings the variables, which R has then evaluated on the right subjects.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._columns.overview import Overview
from .._columns.table import Table
from .._columns.values import Numbers, as_level, listing
from .._errors import TwoPhaseError
from .._formula.design import name_of
from .._formula.evaluate import Evaluator, known_columns
from .._formula.model import Model, columns_of
from .._formula.syntax import parse
from .._options.validators import one_of
from .._reading import NewData, Reading
from .._reading.phases import find_phases
from .._reading.proxies import StandIns
from .._reading.reading import read_parsed
from .._reading.response import read_outcome
from .._reading.rows import Phases, take_rows
from .._reading.selection import read_design
from .._reading.weights import design_weights
from .._results.source import Source
from .._study import Array, Predictors, Response
from ._columns import Sent, frame
from ._layout import Layout
from ._model import in_phases, read_model, read_sampling
from ._variables import agrees_with_r, column, is_evaluated
from ._wire import plain


def overview_of(request: Sent) -> Overview:
    """R sends the columns that matter as codes, and then one that has a gap where all of them have."""
    return Table(frame(request["outline"])).overview


def is_dropping(missing: Any) -> bool:
    return one_of("missing", missing, ("raise", "drop")) == "drop"


def phases_of(request: Sent) -> Phases:
    table = Table(frame(request["data"]), overview=overview_of(request))
    model, sampling = read_model(request["model"]), read_sampling(request["sampling"], table)
    for role, values in (request["times"] or {}).items():
        table.computed[getattr(model.outcome, role).key] = Numbers(values)
    return find_phases(model, table, sampling, request["expensive"], is_dropping(plain(request["missing"])))


def _phases(sent: Sent) -> Phases:
    return Phases(
        sent["rows"].astype(np.intp) - 1,
        int(sent["n_phase2"][0]),
        tuple(sent["expensive"]),
        int(sent.get("n_empty", [0])[0]),
        tuple(sent.get("notes", ())),
        np.asarray(sent.get("others", ()), dtype=np.intp) - 1,
        int(sent.get("n_others_measured", [0])[0]),
    )


def learn(request: Sent) -> dict[str, Any]:
    """What `per_sd` or `quantiles` learns from x. With `phases`, x is in their order, and has weights."""
    weights = {}
    if request["phases"]:
        phases, table = _phases(request["phases"]), Table(frame(request["data"]))
        sampling = read_sampling(request["sampling"], table)
        sampling.identify(table)
        selection = read_design(sampling, table, phases)
        weights = design_weights(selection, phases.n_phase2, ["x"], ["x"] * request["costly"][0])
    call, evaluator = parse(request["call"][0])[1], Evaluator(weights=weights)
    evaluator.value(call, known_columns({"x": Numbers(request["x"])}))
    memo = evaluator.memos[call.key]
    return {"constants": np.array(memo["constants"]), "note": memo["note"]}


def layout_of(reading: Reading) -> Layout:
    layout = reading._model.covariates.layout
    assert isinstance(layout, Layout)
    return layout


def kept_columns(reading: Reading) -> list[int]:
    """The columns of R's model matrix that have a coefficient."""
    covariates = reading.study.covariates
    products = [()] * covariates.intercept + layout_of(reading).products(reading._encoding.factors)
    return [j for j, product in enumerate(products) if name_of(product) in covariates.names]


class ForEachFit:
    """The same new subjects, as R has coded them for each of several fits."""

    def __init__(self, coded: Iterable[tuple[Reading, Sent]]) -> None:
        self._coded = list(coded)

    def of(self, reading: Reading) -> Sent:
        return next(new for owner, new in self._coded if owner is reading)


@dataclass(frozen=True)
class RReading(Reading):
    """Whatever else has to be evaluated, R has evaluated already."""

    _outcome_models: Mapping[str, Model]
    _row_names: Any
    """Text or numbers, or None if they are R's automatic ones."""

    def encode(self, newdata: Any) -> NewData:
        newdata = newdata.of(self) if isinstance(newdata, ForEachFit) else newdata
        offset, like = newdata["offset"], newdata["same_stratum_as"]
        baseline = self.study.response.baseline
        baseline = None if baseline is None else baseline[like.astype(np.intp) - 1]
        return NewData(newdata["design"].T[kept_columns(self)], offset, baseline)

    def name_rows(self, subjects: Array) -> str:
        rows = self.study.rows[subjects]
        if self._row_names is None:
            return ", ".join(map(str, rows + 1))
        return listing(str(as_level(self._row_names[row])) for row in rows)

    def outcome_model(self, formula: str) -> tuple[Response, Predictors, bool]:
        return self.parsed_outcome_model(formula, self._outcome_models[formula])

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

    def __init__(self, request: Sent, overview: Overview | None = None) -> None:
        sampling = request["sampling"]
        arguments = {name: sampling["label"][0] if sampling[name] else None for name in ("prob", "selection")}
        super().__init__({"formula": request["formula"][0], "arguments": arguments, "index": None})
        self._request, self._overview = request, overview

    def frame(self) -> pd.DataFrame:
        return frame(self._request["data"])

    def reading(self) -> Reading:
        return self._read

    @cached_property
    def _read(self) -> Reading:
        request, phases = self._request, _phases(self._request["phases"])
        table = Table(self.frame(), request.get("edition", 1), self._overview)
        with np.errstate(all="ignore"):
            variables = in_phases(request["model"]["covariates"]["variables"], table, phases)
            model = read_model(request["model"], variables)
            sampling, stand_ins = read_sampling(request["sampling"], table), partial(_stand_ins, request)
            reading = read_parsed(model, table, sampling, phases, stand_ins=stand_ins)
            _verify(reading, request["terms"], request["matrix"])
        others = (request["outcome_models"] or {}).items()
        models = {text: read_model(sent, estimated=False) for text, sent in others}
        return RReading(**vars(reading), _outcome_models=models, _row_names=request.get("row_names"))


def _stand_ins(request: Sent, reading: Reading, proxies: Mapping[str, str]) -> StandIns:
    """R has evaluated the formula on the cheap versions."""
    sent, response = request["stand_ins"], None
    if sent["outcome"]:
        nodes: dict[str, Any] = {role: column(variable) for role, variable in sent["outcome"].items()}
        outcome, rows = replace(reading._model.outcome, **nodes), reading.study.rows
        columns = take_rows(reading._table, columns_of(outcome.nodes), rows)
        columns |= {name: reading.cheap_version(name, proxy).take(rows) for name, proxy in proxies.items()}
        response = read_outcome(outcome, reading._encoding.evaluator, known_columns(columns))
    return StandIns(sent["design"].T[kept_columns(reading)], response)


def _verify(reading: Reading, terms: list[str], matrix: Array) -> None:
    """Both forms in which the estimator sees the design must be R's own model matrix of phase II."""
    covariates, m = reading.study.covariates, reading.study.n_phase2
    basis = [1.0, *covariates.basis([variable.values for variable in covariates.variables], slice(m))]
    products = layout_of(reading).products(reading._encoding.factors)
    if len(terms) != covariates.intercept + len(products):
        raise TwoPhaseError(f"R's model matrix, with the columns {', '.join(terms)}, cannot be reproduced.")
    for j, kept in enumerate(kept_columns(reading)):
        term, theirs = terms[kept], matrix[:, kept]
        factored = covariates.cheap[j, :m] * basis[covariates.basis_index[j]]
        if not (agrees_with_r(covariates.observed[j], theirs) and agrees_with_r(factored, theirs)):
            raise TwoPhaseError(
                f"The term {term} is not supported: its column of R's model matrix cannot be reproduced. "
                "Compute it beforehand as a column."
            )
