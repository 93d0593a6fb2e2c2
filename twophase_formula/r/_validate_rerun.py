"""Handing a fit's study to the R code in `reference/`, and reading back what that finds."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._results.record import Record, Settings
from .._results.source import Source
from .._sampling.frame import Frame
from .._study import Array, Response, Selection, Study, Units
from ._session import require_r_packages, robjects

_FAMILIES = {"gaussian": "linear", "binomial": "logistic"}
_SOBOL_POINTS = 256


@cache
def reference() -> Any:
    """An R environment that holds the reference implementation, out of reach of the user's own names."""
    require_r_packages("survival", "survey", "nleqslv")
    r = robjects().r
    with robjects().default_converter.context():
        load = r("function(text, scope) invisible(eval(parse(text = text), scope))")
        scope = r("new.env(parent = asNamespace('stats'))")
        for file in resources.files(__package__).joinpath("reference").iterdir():
            if file.name.endswith(".R"):
                load(file.read_text(encoding="utf-8"), scope)
    return scope


def rerun(source: Source, record: Record) -> Any:
    """What `run_analysis` returns in R, as dictionaries of arrays. Text says why a part is absent."""
    study, options, counts = source.reading().study, record.options, None
    if options.method == "bootstrap":
        counts = (
            Frame(study.selection.units, study.n_phase2)
            .resample(options.seed or 0, slice(0, options.n_boot))
            .T
        )
    shared = options._asdict() | {"seed": None, "penalties": options.penalty}
    with study_in_r(study, record) as r_study:
        specs = {name: _working_model(name, record.working[name], source, options) for name in record.alone}
        return from_r(reference()["try_analysis"](r_study, to_r(specs), to_r(shared), to_r(counts)))


@contextmanager
def study_in_r(study: Study, record: Record) -> Iterator[Any]:
    """The study as an R list. It calls back into Python, so it must not be used after the block."""

    def basis(r_points: Any) -> Any:
        points = from_r(r_points)
        with np.errstate(all="ignore"):
            values = study.covariates.basis([point.T[None] for point in points], slice(0, len(study.rows)))
        return to_r([np.broadcast_to(value, (1, *points[0].T.shape))[0].T for value in values])

    reference()
    with robjects().default_converter.context():
        # R does not keep the Python function alive, and crashes if it is collected. This name does.
        callback = robjects().rinterface.rternalize(basis)
        yield to_r(_arrays(study, record) | {"basis": callback})


def _arrays(study: Study, record: Record) -> dict[str, Any]:
    """Rows run down the matrices, and codes start at 1, as R has them."""
    covariates, selection, n = study.covariates, study.selection, len(study.rows)
    discrete = np.array([variable.levels is not None for variable in covariates.variables], dtype=bool)
    values = np.reshape([variable.values for variable in covariates.variables], (-1, study.n_phase2))
    family, ties = str(record.model.family), record.options.ties
    subject = study.response.subject
    return {
        "n": n,
        "m": study.n_phase2,
        "units": _units(selection.units, n),
        "subject": 1 + (np.arange(n) if subject is None else subject),
        "outcome": _outcome(study.response, family, ties),
        "validated": study.validated and _outcome(study.validated.take(slice(study.n_phase2)), family, ties),
        "intercept": covariates.intercept,
        "observed": covariates.observed.T,
        "cheap": covariates.cheap.T,
        "basis_index": covariates.basis_index,
        "n_basis": int(covariates.basis_index.max()),
        "affine": covariates.affine,
        "variables": values.T,
        "discrete": discrete,
        "sobol": _sobol(int((~discrete).sum())),
        "predictors": study.predictors.values.T,
        "auxiliary": study.predictors.auxiliary,
        "default": np.ones(len(study.predictors.names), bool) if study.default is None else study.default,
        "selection": _selection(selection),
    }


def _units(units: Units, n_rows: int) -> dict[str, Any]:
    return {
        "n": len(units.places),
        "m": units.n_phase2,
        "codes": 1 + (np.arange(n_rows) if units.codes is None else units.codes),
        "d": np.ones(n_rows) if units.weights is None else units.weights / units.weights.mean(),
        "clusters": None if units.clusters is None else 1 + units.clusters,
        "cluster_strata": None if units.cluster_strata is None else 1 + units.cluster_strata,
        "whole_clusters": units.whole_clusters,
        "clustered": units.clustered,
        "complete": units.complete,
    }


def _selection(selection: Selection) -> dict[str, Any]:
    if nested := selection.nested:
        calipers = [{"values": values, "width": width} for values, width in nested.calipers]
        return {"nested": vars(nested) | {"units": 1 + nested.units, "calipers": calipers}}
    if selection.prob is not None:
        return {"prob": selection.prob}
    if selection.model is not None:
        return {"model": selection.model.values.T}
    return {
        "strata": np.ones(len(selection.units.places)) if selection.strata is None else 1 + selection.strata
    }


def _sobol(dimension: int) -> Array | None:
    if dimension < 2:
        return None
    return qmc.Sobol(dimension, scramble=False).random(_SOBOL_POINTS) + 0.5 / _SOBOL_POINTS


def _outcome(response: Response, family: str, ties: str) -> dict[str, Any]:
    zeros = np.zeros(len(response.values))
    columns = {
        "y": response.binary if family == "logistic" and response.binary is not None else response.values,
        "event": response.event,
        "entry": response.entry,
        "offset": zeros if response.offset is None else response.offset,
        "baseline": zeros if response.baseline is None else response.baseline,
    }
    data = robjects().DataFrame({name: to_r(v) for name, v in columns.items() if v is not None})
    return {"family": family, "ties": ties, "data": data}


def _bandwidth(given: float | dict[str, float] | None, study: Study) -> dict[str, Any]:
    if isinstance(given, dict):
        return {"own_units": np.array([given.get(name, np.nan) for name in study.predictors.names])}
    return {"deviations": given}


def _known(name: str, source: Source) -> dict[str, Any]:
    if name not in source.supports:
        return {"kind": "absent", "reason": "a Known distribution is not saved with a fit"}
    with np.errstate(all="ignore"):
        points, weights = source.supports[name]()
    shape = len(source.reading().study.rows), len(weights)
    weights, *points = (np.broadcast_to(table.T, shape) for table in (weights, *points))
    return {"kind": "known", "points": points, "weights": weights}


def _working_model(name: str, settings: dict[str, Any], source: Source, options: Settings) -> dict[str, Any]:
    kind, reading = settings["kind"], source.reading()
    if kind == "learner":
        return {"kind": "absent", "reason": "a Learner is a Python object"}
    if kind == "known":
        return _known(name, source)
    if kind == "kernel":
        return {"kind": kind, "bandwidth": _bandwidth(settings["bandwidth"], reading.study)}
    if kind != "outcome":
        return settings
    response, columns, intercept = reading.outcome_model(settings["formula"])
    inferred = "cox" if response.event is not None else "linear" if response.binary is None else "logistic"
    family = settings["family"] or inferred
    outcome = _outcome(response, _FAMILIES.get(family, family), options.ties)
    return {"kind": kind, "outcome": outcome, "columns": columns.values.T, "intercept": intercept}


def to_r(value: Any) -> Any:
    ro = robjects()
    if value is None:
        return ro.NULL
    if isinstance(value, ro.rinterface.Sexp):
        return value
    if isinstance(value, str):
        return ro.StrVector([value])
    if isinstance(value, Mapping | list):
        items = value.values() if isinstance(value, Mapping) else value
        result = ro.rinterface.ListSexpVector([to_r(item) for item in items])
        if isinstance(value, Mapping):
            result.names = ro.StrVector(list(value))
        return result
    array = np.asarray(value)
    if array.dtype == bool:
        return ro.BoolVector(array.ravel().tolist())
    flat = np.ascontiguousarray(array.ravel(order="F"), dtype=float)
    result = ro.rinterface.FloatSexpVector.from_memoryview(flat.data) if flat.size else ro.FloatVector([])
    if array.ndim > 1:
        result.do_slot_assign("dim", ro.IntVector(array.shape))
    return result


def from_r(value: Any) -> Any:
    interface = robjects().rinterface
    if isinstance(value, interface.StrSexpVector):
        return str(value[0])
    attributes = set(value.list_attrs())
    if isinstance(value, interface.ListSexpVector):
        items = [from_r(item) for item in value]
        return dict(zip(value.do_slot("names"), items, strict=True)) if "names" in attributes else items
    array = np.array(value.memoryview(), dtype=float).ravel(order="K")
    return array.reshape(tuple(value.do_slot("dim")), order="F") if "dim" in attributes else array
