"""A record as builtins and NumPy arrays, which outlive changes to this package and to pandas.

The keys are the names of the records' fields. A change to them or their meaning needs a new `FORMAT`, and
a migration. A new field whose default is right for older fits needs only the new number.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeAlias

from .._analysis.outcome import WorkingEstimates
from .._errors import TwoPhaseError
from .._sampling.runs import Runs
from .._sampling.variance import ClusterVariance, Influence, NestedVariance, Variance
from .._study import Units
from .._update.estimate import Estimate
from .._update.weighting import Stage, Weighting
from .._version import __version__
from .record import DesignRecord, ModelRecord, Record, Settings

State: TypeAlias = dict[str, Any]
Reader: TypeAlias = Callable[[Any], Any]

FORMAT = 2


def stored(value: Any) -> Any:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: stored(item) for key, item in value.items()}
    return type(value)(map(stored, value)) if isinstance(value, tuple | list) else value


def _reader(kind: Callable[..., Any], **parts: Reader) -> Reader:
    """`parts` has a reader for each field that is itself a record."""
    return lambda state: kind(
        **state | {key: read(state[key]) for key, read in parts.items() if state.get(key)}
    )


def _each(read: Reader) -> Reader:
    return lambda states: {name: read(state) for name, state in states.items()}


def _variance(state: State) -> Variance:
    kind = NestedVariance if "runs" in state else ClusterVariance if "clusters" in state else Variance
    return _reader(kind, runs=_reader(Runs))(state)


_ESTIMATE = _reader(Estimate, influence=_reader(Influence))
_RECORD = _reader(
    Record,
    options=_reader(Settings),
    design=_reader(DesignRecord, variance=_variance, units=_reader(Units)),
    model=_reader(ModelRecord),
    original=_ESTIMATE,
    updated=_ESTIMATE,
    naive=_ESTIMATE,
    alone=_each(_ESTIMATE),
    working_estimates=_each(_reader(WorkingEstimates)),
    weighting=_reader(Weighting, stages=lambda stages: tuple(map(_reader(Stage), stages))),
)


def _from_format_1(state: State) -> State:
    def estimate(entry: State) -> State:
        influence = "influence" in entry and {"phase1": entry["influence"], "phase2": entry["residuals"]}
        kept = {key: entry.get(key) for key in ("params", "covariance", "df", "fixed_df")}
        return kept | {"influence": influence or None}

    design, options = dict(state["design"]), dict(state["options"])
    design["variance"] = {
        "phase1_weights": design["weights"],
        "phase2_weights": design.pop("variance_weights"),
    }
    options["penalty"] = options.pop("penalties")
    estimates = {name: estimate(state[name]) for name in ("original", "updated")}
    return (
        state | estimates | {"design": design, "options": options, "alone": _each(estimate)(state["alone"])}
    )


def restored(saved: State) -> Record:
    """The record of a pickled fit, in any format so far."""
    if saved.get("format") not in range(1, FORMAT + 1):
        raise TwoPhaseError(
            f"This fit was saved in format {saved.get('format')}, and twophase-formula {__version__} reads "
            f"formats up to {FORMAT}. Upgrade the package."
        )
    return _RECORD(_from_format_1(saved["record"]) if saved["format"] == 1 else saved["record"])
