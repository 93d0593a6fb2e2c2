"""An R formula as the reader's own records, with the columns that R's `model.matrix` would make."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from .._columns.table import Table
from .._formula.design import Factor, Part, Product
from .._formula.evaluate import known_columns
from .._formula.model import Model, Outcome, refuse_outcome_on_the_right
from .._formula.terms import Terms
from .._reading.rows import Phases, take_rows
from .._reading.selection import Sampling
from . import _variables
from ._columns import Sent
from ._variables import Operand


class _Names:
    """The reader tells columns apart by name, but R has one name for a sum contrast and an indicator."""

    def __init__(self) -> None:
        self._meanings: dict[str, object] = {"Intercept": None}

    def unique(self, name: str, meaning: object) -> str:
        while self._meanings.setdefault(name, meaning) != meaning:
            name += "'"
        return name


def read_model(sent: Sent, table: Table, phases: Phases | None = None) -> Model:
    """Without `phases`, every variable is taken as R gave it."""
    left, names = sent["outcome"], _Names()
    nodes = {role: _variables.column(left[role]) for role in ("value", "event", "entry") if left.get(role)}
    outcome = Outcome(left["label"][0], survival=left["survival"][0], **nodes)
    covariates = _terms(sent["covariates"], _operands(sent["covariates"]["variables"], table, phases), names)
    auxiliary = _cheap_terms(sent["auxiliary"], names)
    refuse_outcome_on_the_right(outcome, covariates, auxiliary)
    offsets, baseline = (tuple(map(_variables.column, sent[role])) for role in ("offsets", "baseline"))
    return Model(outcome, covariates, auxiliary, offsets, baseline)


def read_sampling(sent: Sent) -> Sampling:
    return Sampling(
        strata=tuple(map(_variables.column, sent["strata"])),
        prob=sent["prob"] and sent["prob"][0],
        model=sent["selection"] and _cheap_terms(sent["selection"], _Names()),
        label=sent["label"][0],
    )


def _operands(variables: Sequence[Sent], table: Table, phases: Phases | None) -> list[Operand]:
    if phases is None:
        return list(map(_variables.cheap, variables))
    uses = Counter(name for variable in variables for name in variable["columns"])
    phase2 = known_columns(take_rows(table, list(uses), phases.rows[: phases.n_phase2]))

    def operand(variable: Sent) -> Operand:
        costly = [name in phases.expensive for name in variable["columns"]]
        if not any(costly):
            return _variables.cheap(variable)
        alone = all(costly) and all(uses[name] == 1 for name in variable["columns"])
        return _variables.expensive(variable, phase2, phases.n_phase2, alone)

    return list(map(operand, variables))


def _cheap_terms(sent: Sent, names: _Names) -> Terms:
    return _terms(sent, list(map(_variables.cheap, sent["variables"])), names)


def _terms(sent: Sent, operands: Sequence[Operand], names: _Names) -> Terms:
    return Terms(
        tuple(operand.node for operand in operands),
        tuple(tuple(int(position) - 1 for position in term) for term in sent["terms"]),
        sent["intercept"][0],
        layout=partial(_lay_out, sent.get("products", []), operands, names),
    )


def _lay_out(
    products: Sequence[Sequence[Sent]], operands: Sequence[Operand], names: _Names, factors: Sequence[Factor]
) -> list[Product]:
    def part(sent: Sent) -> Part:
        position, field, weights = int(sent["variable"][0]) - 1, int(sent["field"][0]) - 1, sent["weights"]
        operand, levels = operands[position], factors[position].levels
        meaning = operand.node.text, field if weights is None else weights.tobytes()
        table = None
        if levels is not None:
            table = np.append(weights[[operand.codes[level] for level in levels]], np.nan)
        return Part(names.unique(sent["name"][0], meaning), position, field, table)

    return [tuple(map(part, product)) for product in products]
