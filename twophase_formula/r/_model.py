"""An R formula as the reader's own records, with the columns that R's `model.matrix` would make."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._columns.table import Table
from .._formula.evaluate import known_columns
from .._formula.model import Model, Outcome, refuse_outcome_on_the_right
from .._formula.syntax import Node, column_node
from .._formula.terms import Terms
from .._reading.rows import Phases, take_rows
from .._reading.sampling import Sampling
from . import _variables
from ._columns import Sent
from ._layout import Layout, Names
from ._variables import Operand
from ._wire import plain


class Variables(NamedTuple):
    """How each kind of variable is read. By default it is taken as R gave it."""

    covariate: Callable[[Sent], Operand] = _variables.cheap
    predictor: Callable[[Sent], Operand] = _variables.cheap
    column: Callable[[Sent], Node] = _variables.column


AS_GIVEN = Variables()


def read_model(sent: Sent, variables: Variables = AS_GIVEN, *, estimated: bool = True) -> Model:
    """A working model's columns are not `estimated`: they may be collinear."""
    left, names = sent["outcome"], Names()
    nodes = {role: variables.column(left[role]) for role in ("value", "event", "entry") if left.get(role)}
    outcome = Outcome(left["label"][0], survival=left["survival"][0], **nodes)
    covariates = _terms(sent["covariates"], variables.covariate, names, estimated)
    auxiliary = _terms(sent["auxiliary"], variables.predictor, names, False)
    refuse_outcome_on_the_right(outcome, covariates, auxiliary)
    offsets, baseline = (tuple(map(variables.column, sent[role])) for role in ("offsets", "baseline"))
    return Model(outcome, covariates, auxiliary, offsets, baseline)


def read_sampling(sent: Sent, table: Table, variables: Variables = AS_GIVEN) -> Sampling:
    """`keywords` name columns that R has made. Stand-ins for R's own terms let `parse` see what clashes."""
    keywords = plain(sent.get("keywords")) or {}
    stand_ins = {
        "strata": () if sent["strata"] else None,
        "prob": plain(sent["prob"]),
        "selection": sent["selection"] and "1",
    }
    return replace(
        Sampling.parse(table, keywords | stand_ins, _in_columns(sent), ()),
        strata=tuple(map(variables.column, sent["strata"])),
        model=sent["selection"] and _terms(sent["selection"], variables.predictor, Names(), False),
        label=sent["label"][0],
    )


def _in_columns(sent: Sent) -> Model | None:
    """What a design takes from the formula, to be read in any rows. A fit in format 1 has none of it."""
    if not (left := plain(sent.get("outcome"))):
        return None
    nodes = {role: column_node(left[role]) for role in ("value", "event", "entry") if role in left}
    outcome, nothing = Outcome(left["label"], survival=left["survival"], **nodes), Terms((), (), False)
    return Model(outcome, nothing, nothing, (), (), tuple(map(column_node, sent["cluster"])))


def in_phases(covariates: Sequence[Sent], table: Table, phases: Phases) -> Variables:
    """For a fit, in which the covariates that are expensive have to be read again."""
    uses = Counter(name for variable in covariates for name in variable["columns"])
    phase2 = known_columns(take_rows(table, list(uses), phases.rows[: phases.n_phase2]))

    def operand(variable: Sent) -> Operand:
        costly = [name in phases.expensive for name in variable["columns"]]
        if not any(costly):
            return _variables.cheap(variable)
        alone = all(costly) and all(uses[name] == 1 for name in variable["columns"])
        return _variables.expensive(variable, phase2, phases.n_phase2, alone, table.edition)

    return Variables(covariate=operand)


def _terms(sent: Sent, read: Callable[[Sent], Operand], names: Names, estimated: bool) -> Terms:
    operands = list(map(read, sent["variables"]))
    return Terms(
        tuple(operand.node for operand in operands),
        tuple(tuple(int(position) - 1 for position in term) for term in sent["terms"]),
        sent["intercept"][0],
        layout=Layout(sent, operands, names, estimated),
    )
