"""What a checkpoint must have been made from.

Stored checkpoints must resume in every later release, so these digests may never change. A new option
may enter them only when it is not at its default.
"""

import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._batches.checkpoint import digest
from .._numerics.blocks import spans
from .._options.models import Known, Learner, Specification
from .features import Features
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
        "formula": template.formula,
        "term": template.term,
        "working": [[name, _settings(model)] for name, model in template.working.items()],
        "functions": _user_functions(template, features),
    }
    for name in ("expensive", "missing", "strata", "prob", "selection"):
        value = template.arguments[name]
        chosen[name] = sorted(value) if isinstance(value, set | frozenset) else value
    for name in ("family", "combine", "method", "small_sample", "surrogate", "ties"):
        chosen[name] = getattr(options, name)
    if options.method == "bootstrap":
        chosen |= {"n_boot": options.n_boot, "penalty": options.penalty, "seed": seed}
    elif any(isinstance(model, Learner) for model in template.working.values()):
        chosen["seed"] = seed
    return {
        "data": digest({str(name): _column(column) for name, column in template.data.items()}),
        "features": _genes(features),
        "options": digest(chosen),
    }
