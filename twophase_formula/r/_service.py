"""Answers to R's requests. Both transports call `handle`, and nothing else."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._columns import limits
from .._columns.cleaning import merge_spellings, merging_note
from .._columns.edition import EDITION
from .._columns.values import Labels
from .._entry.fit import fitted_record
from .._errors import TwoPhaseError, TwoPhaseWarning
from .._options.keywords import Options
from .._options.models import Kernel, Known, OutcomeModel, Spline, specifications
from .._results.fit import TwoPhaseFit
from .._scan import scan, summarize_platforms
from .._working.mixture import normal_grid
from . import _estimands, _wire
from ._columns import Sent, frame
from ._reading import RSource, kept_columns, learn, overview_of, phases_of
from ._result import describe
from ._scan import RFormula
from ._wire import plain


def handle(message: bytes) -> bytearray:
    """Errors and warnings go back as data. The reply is a bytearray, which reticulate makes a raw vector."""
    if not message.startswith(_wire.HEADER):
        return bytearray(_wire.HEADER)
    value = failure = None
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always", TwoPhaseWarning)
        try:
            request = _wire.decode(bytes(message))
            value = _ACTIONS[request["action"][0]](request)
        except TwoPhaseError as error:
            failure = {"message": str(error), "deliberate": True}
        except Exception as error:
            failure = {"message": f"{type(error).__name__}: {error}", "deliberate": False}
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    return bytearray(_wire.encode({"value": value, "warnings": messages, "error": failure}))


def _levels(request: Sent) -> dict[str, Any]:
    """For each column in which spellings are merged: the new levels, and which one each old level becomes."""
    merged = {}
    for name, levels in request["levels"].items():
        declared = name in request["declared"]
        labels = merge_spellings(Labels(np.arange(len(levels)), tuple(levels), name, declared))
        if labels.merged:
            merged[name] = {"levels": labels.levels, "codes": labels.codes + 1, "note": merging_note(labels)}
    return merged


def _phases(request: Sent) -> dict[str, Any]:
    phases, (nodes, log_weights) = phases_of(request), normal_grid(1)
    return {
        "rows": phases.rows + 1,
        "n_phase2": phases.n_phase2,
        "expensive": phases.expensive,
        "n_empty": phases.n_empty,
        "notes": phases.notes,
        "others": phases.others + 1,
        "n_others_measured": phases.n_others_measured,
        "design_rows": phases.design_rows()[0] + 1,
        "quadrature": {"probabilities": ndtr(nodes).ravel(), "weights": np.exp(log_weights).ravel()},
    }


def _known(sent: Sent) -> Known:
    def support(points: Sent) -> Any:
        if points["levels"] is None:
            return points["values"]
        return np.array(points["levels"], dtype=object)[points["values"].astype(np.intp) - 1]

    points = sent["points"]
    given = support(points[0]) if isinstance(points, list) else {k: support(v) for k, v in points.items()}
    return Known(lambda _: (given, sent["weights"]))


def _working(sent: Any) -> Any:
    if not isinstance(sent, dict):
        return plain(sent)
    if (kind := sent["kind"][0]) == "known":
        return _known(sent)
    return {"spline": Spline, "kernel": Kernel, "outcome": OutcomeModel}[kind](**plain(sent["settings"]))


def _fit(request: Sent) -> dict[str, Any]:
    options = Options.checked(**plain(request["options"]))
    models = specifications([_working(model) for model in request["working"]])
    study = request["study"] | {"edition": EDITION}
    source = RSource(study, overview_of(request))
    reading = source.reading()
    terms = [study["terms"][j] for j in kept_columns(reading)]
    record = fitted_record(reading, models, options)
    in_r = dict(zip(record.terms, terms, strict=True))
    working = {
        name: model._replace(terms=[in_r.get(term, term) for term in model.terms])
        for name, model in record.working_estimates.items()
    }
    record = replace(record, terms=terms, working_estimates=working)
    return describe(TwoPhaseFit(record, source), study)


def _gene_frames(sent: Sent) -> dict[str, pd.DataFrame]:
    return {
        name: pd.DataFrame(f["values"], f["subjects"], f["genes"], copy=False) for name, f in sent.items()
    }


def _scan(request: Sent) -> dict[str, Any]:
    (text,), study = request["text"], request["study"]
    formula = study and RFormula(text, study, list(request["features"]))
    # R has found the subjects' labels. Unless it is told so, the scan takes them from `id`.
    subject = "(subject)" if "id" in request["options"] else None
    table = scan(
        formula or text,
        data=frame(request["data"]).set_axis(pd.Index(request["subjects"], name=subject)),
        subject=subject,
        features=_gene_frames(request["features"]),
        working=[_working(model) for model in request["working"]],
        **plain(request["options"]),
    )
    if formula:
        table["term"] = formula.respell(table["term"].tolist())
    return {"table": table.reset_index(), "seed": table.attrs.get("seed")}


def _platforms(request: Sent) -> dict[str, Any]:
    summary = summarize_platforms(_gene_frames(request["platforms"]), **plain(request["options"]))
    scores = summary.scores
    return {"scores": scores.to_numpy(), "subjects": scores.index, "genes": summary.genes.reset_index()}


_ACTIONS: dict[str, Callable[[Sent], Any]] = {
    "echo": lambda request: request["value"],
    "limits": lambda _: {"levels": limits.LEVELS, "columns": limits.COLUMNS, "cells": limits.CELLS},
    "levels": _levels,
    "phases": _phases,
    "learn": learn,
    "fit": _fit,
    "scan": _scan,
    "platforms": _platforms,
    **_estimands.ACTIONS,
}
