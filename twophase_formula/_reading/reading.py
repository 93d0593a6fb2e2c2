"""`read`: the steps from formula and data to a `Study`, and what can be asked of it afterwards."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._columns.cleaning import clean
from .._columns.table import Table, as_frame
from .._columns.values import (
    Column,
    Dates,
    Labels,
    Level,
    Numbers,
    as_labels,
    as_numbers,
    find_level,
    listing,
    tidy,
)
from .._errors import TwoPhaseError
from .._formula.design import predictors
from .._formula.evaluate import Evaluator, Functions, known_columns
from .._formula.model import Model, columns_of, parse_model
from .._formula.syntax import column_node
from .._study import Array, Predictors, Response, Study
from .covariates import Encoding, read_covariates
from .expensive import take_known
from .outcome_labels import warn_of_unknown_levels
from .phases import find_phases, model_roles
from .proxies import StandIns, pair, warn_of_copies, with_stand_ins
from .repeats import check_one_row_each
from .response import Cells, read_offset, read_outcome, read_response, with_cohort_terms
from .roster import Roster, with_subjects
from .rows import Phases, check_auxiliary_gaps, known_rows, require_complete, take_rows
from .sampling import Sampling, named_expressions
from .selection import read_design
from .weights import design_weights, uses_weights


class NewData(NamedTuple):
    design: Array
    """(p, k)"""
    offset: Array | None
    baseline: Array | None
    """(k,) positions in `Response.baseline_labels`."""


@dataclass(frozen=True)
class Reading:
    study: Study
    expensive: tuple[str, ...]
    """The raw columns that are known only in phase II."""
    _table: Table
    _model: Model
    _encoding: Encoding

    def columns(self) -> dict[str, dict[str, Any]]:
        """The cleaned columns in use, for every input row, as builtins and NumPy arrays only."""
        return self._table.export()

    def term_columns(self) -> list[frozenset[str]]:
        """For each coefficient, the raw columns that it involves."""
        factors = self._encoding.factors
        return [
            frozenset(columns_of(factors[part.factor].node for part in product))
            for product in self._encoding.products
        ]

    def name_rows(self, subjects: Array) -> str:
        """For a message: the labels that these subjects of the study have in the user's data."""
        rows, frame = self.study.rows[subjects], self._table.frame
        return listing((frame.index[rows] if isinstance(frame, pd.DataFrame) else rows).tolist())

    def categorical_columns(self) -> set[str]:
        """The raw columns behind the factors among the covariates."""
        return set(columns_of(factor.node for factor in self._encoding.factors if factor.levels is not None))

    def reference_levels(self) -> dict[str, str]:
        """For each factor among the covariates that has a reference level, that level."""
        factors, parts = (
            self._encoding.factors,
            (part for product in self._encoding.products for part in product),
        )
        return {
            factors[part.factor].node.text: part.reference for part in parts if part.reference is not None
        }

    def phase1_frame(self) -> pd.DataFrame:
        """The user's data in the study's order, without the expensive columns."""
        hidden = {self._table.position(name) for name in self.expensive}
        kept = [i for i in range(len(self._table.names)) if i not in hidden]
        return as_frame(self._table.frame).iloc[self.study.rows, kept]

    def encode(self, newdata: Any) -> NewData:
        """New subjects, coded with the levels, knots and centres of the fit."""
        model, table, evaluator = self._model, Table(newdata, self._table.edition), self._encoding.evaluator
        names = columns_of((*model.covariates.factors, *model.offsets, *model.baseline))
        columns = take_rows(table, names, slice(None))
        require_complete(columns, "New data")
        known = known_columns({name: self._like_fitted(name, column) for name, column in columns.items()})
        baseline = None
        if model.baseline:
            cells, fitted = Cells.of(model.baseline, evaluator, known), self.study.response.baseline_labels
            if unseen := sorted(set(cells.labels).difference(fitted)):
                raise TwoPhaseError(f"The new data have strata that the fit did not see: {listing(unseen)}.")
            baseline = Labels(cells.codes, cells.labels).recode(fitted).codes
        design = self._encoding.design(known, table.n_rows)
        return NewData(design, read_offset(model, evaluator, known), baseline)

    def cheap_version(self, name: str, proxy: str) -> Column:
        """For every row of the data, coded as the expensive variable is."""
        try:
            return self._like_fitted(name, self._table[proxy])
        except TwoPhaseError as error:
            raise TwoPhaseError(
                f"{proxy!r} must be coded as {name!r} is, to be its cheap version. Recode it, or put it in "
                f"aux() instead. For a probability, code {name!r} as 0/1. "
                + str(error).replace(repr(name), repr(proxy), 1)
            ) from error

    def stand_ins(self, proxies: Mapping[str, str]) -> StandIns:
        """With the knots, levels and centres of the fit."""
        model, rows, evaluator = self._model, self.study.rows, self._encoding.evaluator
        outcome = columns_of(model.outcome.nodes)
        columns = take_rows(self._table, (*outcome, *model.covariates.columns), rows)
        for name in self.expensive:
            # Without a cheap version, any value that occurs will do: those columns are not used.
            filler = columns[name].take(np.zeros(len(rows), dtype=np.intp))
            columns[name] = self.cheap_version(name, proxies[name]).take(rows) if name in proxies else filler
        known, costly = known_columns(columns), set(self.expensive).intersection(outcome)
        try:
            response = (
                read_outcome(model.outcome, evaluator, known) if costly and costly <= proxies.keys() else None
            )
            return StandIns(self._encoding.design(known, len(rows)), response)
        except TwoPhaseError as error:
            raise TwoPhaseError(
                f"The formula cannot be read on the cheap versions in proxies=. {error}"
            ) from error

    def from_raw(self, values: Mapping[str, Any]) -> list[Array]:
        """Candidate values of the expensive columns, on the scale of `Covariates.variables`."""
        if absent := [name for name in self.expensive if name not in values]:
            raise TwoPhaseError(f"Values are needed for the expensive variable {listing(absent)}.")
        columns: dict[str, Column] = {}
        for name in self.expensive:
            array = np.asarray(values[name])
            if array.dtype.kind in "biuf" and isinstance(fitted := self._table[name], Numbers):
                columns[name] = Numbers(np.asarray(array, dtype=float), fitted.logical)
                continue
            flat = self._like_fitted(name, clean(name, pd.Series(array.ravel()), self._table.edition))
            columns[name] = flat.take(np.arange(array.size).reshape(array.shape))
        known, evaluator = known_columns(columns), self._encoding.evaluator
        return [source.encode(evaluator.value(source.node, known)) for source in self._encoding.sources]

    def outcome_model(self, formula: str) -> tuple[Response, Predictors, bool]:
        """Another model of phase-I variables: its response, its columns, and whether it has an intercept."""
        return self.parsed_outcome_model(formula, parse_model(formula, self._encoding.evaluator.functions))

    def parsed_outcome_model(self, formula: str, model: Model) -> tuple[Response, Predictors, bool]:
        evaluator, rows = Evaluator(self._encoding.evaluator.functions, self._table.edition), self.study.rows
        if model.auxiliary.factors:
            raise TwoPhaseError(f"In the working model {formula!r}, write auxiliary variables without aux().")
        required = columns_of((*model.outcome.nodes, *model.offsets, *model.baseline))
        names = (*required, *model.covariates.columns)
        if expensive := [name for name in self.expensive if name in names]:
            raise TwoPhaseError(
                f"The working model {formula!r} uses the expensive variable {listing(expensive)}. "
                "It can use only what is known for the whole cohort."
            )
        columns = take_rows(self._table, names, rows)
        require_complete({name: columns[name] for name in required}, f"The outcome of {formula!r}")
        check_auxiliary_gaps(columns, self.study.n_phase2)
        known = known_rows(self._table, names, rows)
        if model.cluster:
            raise TwoPhaseError(
                f"The working model {formula!r} needs no cluster(): the fit's clusters apply."
            )
        return (
            read_response(model, evaluator, known),
            predictors(model.covariates, evaluator, known, len(rows)),
            model.covariates.intercept and not model.outcome.survival,
        )

    def _like_fitted(self, name: str, column: Column) -> Column:
        """A new column with the type and level order that it had in the fit."""
        fitted = self._table[name]
        if isinstance(fitted, Dates):
            if not isinstance(column, Dates):
                raise TwoPhaseError(f"{name!r} held dates in the fit, so it must in the new data.")
            return column
        if isinstance(fitted, Numbers):
            if isinstance(column, Labels) and not any(isinstance(level, str) for level in column.levels):
                column = Numbers(column.lookup([float(level) for level in column.levels]))
            return Numbers(as_numbers(column), fitted.logical)
        labels = as_labels(column)
        labels = labels.recode(labels.used())
        found = [_position(fitted.levels, level) for level in labels.levels]
        if None in found:
            unseen = [level for level, at in zip(labels.levels, found, strict=True) if at is None]
            raise TwoPhaseError(
                f"{name!r} has the level {listing(unseen)}, which the fit did not see. "
                f"Its levels are {listing(fitted.levels)}."
            )
        codes = np.array([*found, -1])[labels.codes]
        return Labels(codes, fitted.levels, name, fitted.declared, fitted.ordered)


def _position(levels: Sequence[Level], level: Level) -> int | None:
    exact = find_level(levels, level)
    return find_level(tuple(map(tidy, levels)), tidy(level)) if exact is None else exact


def read(
    formula: str,
    data: Any,
    *,
    expensive: Any = None,
    proxies: Mapping[str, str] | None = None,
    missing: str = "raise",
    strata: Any = None,
    prob: str | None = None,
    selection: str | None = None,
    design: Any = None,
    subcohort: str | None = None,
    cohort_size: Any = None,
    subset: str | None = None,
    id: str | None = None,
    cluster: Any = None,
    cohort_weights: str | None = None,
    cohort_strata: Any = None,
    functions: Functions | None = None,
) -> Reading:
    """`data` may be a `Table`, which can ask for the rules of an earlier edition."""
    if not isinstance(missing, str) or missing not in ("raise", "drop"):
        raise TwoPhaseError(f'missing= must be "raise" or "drop", not {missing!r}.')
    if functions is not None and not (
        isinstance(functions, Mapping) and all(map(callable, functions.values()))
    ):
        raise TwoPhaseError('functions= must map names to functions, as in {"half": lambda x: x / 2}.')
    extra = functions or {}
    model = parse_model(formula, extra)
    table = data if isinstance(data, Table) else Table(data)
    sampling = Sampling.parse(table, locals(), model, extra)
    if expensive is not None:
        expensive = columns_of(named_expressions(table, expensive, "expensive", extra))
    phases = find_phases(model, table, sampling, expensive, missing == "drop", functions)
    return read_parsed(model, table, sampling, phases, functions)


def read_parsed(
    model: Model,
    table: Table,
    sampling: Sampling,
    phases: Phases,
    functions: Functions | None = None,
    stand_ins: Callable[[Reading, Mapping[str, str]], StandIns] = Reading.stand_ins,
) -> Reading:
    """`stand_ins` evaluates the model on the cheap versions."""
    sampling.identify(table)
    names = [*(name for names in model_roles(model).values() for name in names), *model.covariates.columns]
    names += model.auxiliary.columns
    known, m, n = known_rows(table, names, phases.rows), phases.n_phase2, len(phases.rows)
    columns = {name: known[column_node(name).key] for name in names}
    check_auxiliary_gaps({name: columns[name] for name in model.auxiliary.columns}, m)

    warn_of_unknown_levels({name: columns[name].take(slice(m)) for name in phases.expensive})
    sampled, weights = read_design(sampling, table, phases, functions), {}
    if uses_weights(model.covariates.factors, phases.expensive, sampled):
        weights = design_weights(sampled, m, model.covariates.columns, phases.expensive)
    evaluator = Evaluator(functions, table.edition, weights)
    intercept = model.covariates.intercept and not model.outcome.survival
    costly_outcome = not set(phases.expensive).isdisjoint(columns_of(model.outcome.nodes))
    observed = slice(m if costly_outcome else n)
    response = read_outcome(model.outcome, evaluator, take_known(known, observed))
    response = with_cohort_terms(response, model, evaluator, known)
    if sampling.id:
        response = with_subjects(response, Roster(sampling, table, phases.rows, functions))
    validated = None
    if costly_outcome:
        validated, blank = response, np.full(n, np.nan)
        response = replace(response, values=blank, binary=None, event=None, entry=None)
    costly = [name for name in phases.expensive if name in model.covariates.columns]
    covariates, cheap, encoding = read_covariates(model.covariates, evaluator, known, costly, m, n, intercept)
    auxiliary = predictors(model.auxiliary, Evaluator(functions, table.edition), known, n, m)
    notes = tuple(dict.fromkeys([*table.notes(), *phases.notes, *evaluator.notes]))
    dropped = table.n_rows - n - phases.n_empty - len(phases.others)
    joined = _join(cheap, auxiliary)
    study = Study(
        phases.rows, m, dropped, response, covariates, joined, sampled, phases.n_empty, notes, validated
    )
    reading = Reading(study, phases.expensive, table, model, encoding)
    if sampling.proxies and phases.expensive:
        reading = _with_proxies(reading, sampling.proxies, stand_ins(reading, sampling.proxies))
    if validated and validated.event is not None and reading.study.response.event is None:
        absent = [
            x for x in columns_of(model.outcome.nodes) if x in phases.expensive and x not in sampling.proxies
        ]
        raise TwoPhaseError(
            "A Cox model with an expensive outcome learns from its cheap version. Give that of "
            f"{listing(absent)} in proxies=."
        )
    if not (sampling.id or sampling.cluster):
        covariate_columns = [columns[name] for name in model.covariates.columns]
        check_one_row_each(study, table.overview, columns.values(), covariate_columns)
    return reading


def _with_proxies(reading: Reading, proxies: Mapping[str, str], stand_ins: StandIns) -> Reading:
    study, table, sources = reading.study, reading._table, reading.term_columns()
    without = set(reading.expensive).difference(proxies)
    replaced, usable = np.array(
        [[not used.isdisjoint(proxies), used.isdisjoint(without)] for used in sources]
    ).T
    if outcome := stand_ins.outcome:
        shared = {
            name: getattr(study.response, name)
            for name in ("offset", "baseline", "baseline_labels", "subject")
        }
        stand_ins = stand_ins._replace(outcome=replace(outcome, **shared))
    rows = study.rows[: study.n_phase2]
    pairs = [
        pair(x, proxy, table[x].take(rows), reading.cheap_version(x, proxy).take(rows))
        for x, proxy in proxies.items()
    ]
    warn_of_copies(pairs, columns_of(reading._model.outcome.nodes))
    return replace(
        reading, study=replace(with_stand_ins(study, stand_ins, replaced, usable), pairs=tuple(pairs))
    )


def _join(cheap: Predictors, auxiliary: Predictors) -> Predictors:
    """An auxiliary column that is in the model already counts once, as a cheap one."""
    new = [i for i, name in enumerate(auxiliary.names) if name not in cheap.names]
    if not new:
        return cheap
    return Predictors(
        (*cheap.names, *(auxiliary.names[i] for i in new)),
        np.vstack([cheap.values, *(auxiliary.values[i] for i in new)]),
        np.concatenate([cheap.auxiliary, auxiliary.auxiliary[new]]),
    )
