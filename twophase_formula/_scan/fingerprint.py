"""What a checkpoint must have been made from.

Stored checkpoints must resume in every later release, so these digests may never change. A new option
may enter them only when it is not at its default, and a new way of reading only where it changes the model.
"""

import hashlib
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._batches.checkpoint import digest
from .._columns.table import Table
from .._errors import TwoPhaseError, collected_warnings
from .._numerics.blocks import spans
from .._options.models import Known, Learner, Specification
from .._reading import Reading, frame_from_columns, read
from .._reading.sampling import KEYWORDS
from .._results.source import plain_keyword
from .._study import Array
from .features import Features
from .formula import Formula, with_gene
from .template import Template
from .work import first_reading

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def _column(values: Any) -> Any:
    """The same however pandas stores numbers, text and gaps."""
    series = pd.Series(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return [_column(series.cat.categories), series.cat.codes.to_numpy(), bool(series.cat.ordered)]
    if series.dtype.kind in "biuf":
        return series.to_numpy(float, na_value=np.nan)
    return [None if gap else str(item) for item, gap in zip(series, series.isna(), strict=True)]


def _genes(features: Features) -> str:
    total = hashlib.sha256(digest([str(gene) for gene in features.genes]).encode())
    for genes in spans(len(features.genes), 64):
        batch = features.batch(genes)
        for gene in range(len(batch)):
            columns = {
                name: values if isinstance(values, np.ndarray) else _column(values)
                for name, values in batch.columns(gene).items()
            }
            total.update(digest([columns, gene in batch.absent]).encode())
    return total.hexdigest()


def _outline(result: Any) -> Any:
    """What a user's function returned, apart from the order of subjects and the last digits."""
    if hasattr(result, "dist"):
        return [result.dist.name, _outline(tuple(result.args)), _outline(result.kwds)]
    if isinstance(result, Mapping):
        return {str(name): _outline(part) for name, part in result.items()}
    if isinstance(result, tuple):
        return [_outline(part) for part in result]
    array = np.asarray(result).ravel()
    return np.sort(array.astype(np.float32 if array.dtype.kind in "biuf" else str))


def _user_functions(template: Template, features: Features) -> dict[str, Any]:
    """A function has no lasting identity, so it is known by what it returns for the first usable gene."""
    returned: dict[str, Any] = {}

    def watched(key: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **keywords: Any) -> Any:
            result = function(*args, **keywords)
            if key not in returned:
                returned[key] = _outline(result)
            return result

        return call

    functions = {name: watched(f"{name}()", function) for name, function in template.functions.items()}
    working = {
        name: Known(watched(name, model.distribution)) if isinstance(model, Known) else model
        for name, model in template.working.items()
    }
    arguments = template.arguments | {"functions": functions}
    first_reading(replace(template, arguments=arguments, working=working), features)
    return returned


def _model(template: Template, reading: Reading) -> Array:
    """A few numbers that change with the outcome, the strata, the design's span and the term's meaning."""
    study, response = reading.study, reading.study.response
    design = study.covariates.observed
    if response.event is not None:
        design = np.vstack([design, np.ones(study.n_phase2)])
    design = design / np.maximum(np.linalg.norm(design, axis=1, keepdims=True), np.finfo(float).tiny)
    probe = np.sin(study.rows + 1.0)
    slopes = np.linalg.lstsq(design.T, probe[: study.n_phase2], rcond=None)[0]
    rest = np.linalg.norm(probe[: study.n_phase2] - slopes @ design)
    outcome = response.values if response.binary is None else response.binary
    totals = [probe @ (x / (np.abs(x).max() or 1)) for x in (outcome, response.offset) if x is not None]
    counts = len(response.baseline_labels), len(study.selection.strata_labels)
    return np.array([slopes[template.position_of_term(reading)], rest, *totals, *counts])


def _changed_model(template: Template, features: Features) -> Array | None:
    """None if the first edition read the call as this one does, so that the rows it stored are right."""
    reading = first_reading(template, features)
    gene = frame_from_columns({name: x for name, x in reading.columns().items() if name in template.features})
    now = _model(template, reading)
    with suppress(TwoPhaseError), collected_warnings(), np.errstate(all="ignore"):
        text = template.formula.text
        then = read(
            text,
            Table(with_gene(template.data, {name: gene[name].array for name in gene}), edition=1),
            **template.arguments,
        )
        before = _model(replace(template, formula=Formula(text)), then)
        if before.shape == now.shape and np.allclose(before, now, rtol=1e-7, atol=1e-9):
            return None
    return now.astype(np.float32)


def _settings(model: Specification) -> dict[str, Any]:
    settings = model._settings()
    if isinstance(model, Learner) and _ADDRESS.search(settings["estimator"]):
        attributes = getattr(model.estimator, "__dict__", {})
        settings["estimator"] = _ADDRESS.sub("", f"{settings['estimator']}{attributes!r}")
    return settings


def fingerprint(template: Template, features: Features, seed: int | None) -> dict[str, str]:
    """`seed` is the user's own, and not one drawn in its absence."""
    options = template.options
    chosen: dict[str, Any] = {
        "formula": template.formula.text,
        "term": template.term,
        "working": [[name, _settings(model)] for name, model in template.working.items()],
        "functions": _user_functions(template, features),
    }
    for name in ("expensive", "missing", "strata", "prob", "selection"):
        value = template.arguments[name]
        chosen[name] = sorted(value) if isinstance(value, set | frozenset) else value
    later = (name for name in KEYWORDS if name not in chosen and template.arguments[name] is not None)
    chosen |= {name: repr(plain_keyword(template.arguments[name])) for name in list(later)}
    for name in ("family", "combine", "method", "small_sample", "surrogate", "ties"):
        chosen[name] = getattr(options, name)
    if options.method == "bootstrap":
        chosen |= {"n_boot": options.n_boot, "penalty": options.penalty, "seed": seed}
    elif any(isinstance(model, Learner) for model in template.working.values()):
        chosen["seed"] = seed
    if template.screen is not None:
        chosen["screen"] = template.screen
    if (model := _changed_model(template, features)) is not None:
        chosen["model"] = model
    return {
        "data": digest({str(name): _column(column) for name, column in template.data.items()}),
        "features": _genes(features),
        "options": digest(chosen),
    }
