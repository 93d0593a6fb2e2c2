"""A whole formula split into outcome, covariates, offsets, strata and auxiliary terms. No data yet."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from .._errors import TwoPhaseError
from .functions import check
from .syntax import Node, parse
from .terms import Signed, Terms, expand, summands


@dataclass(frozen=True)
class Outcome:
    label: str
    value: Node
    """The outcome, or the exit time."""
    survival: bool = False
    event: Node | None = None
    entry: Node | None = None

    @property
    def nodes(self) -> tuple[Node, ...]:
        return tuple(node for node in (self.value, self.event, self.entry) if node is not None)


@dataclass(frozen=True)
class Model:
    outcome: Outcome
    covariates: Terms
    auxiliary: Terms
    offsets: tuple[Node, ...]
    baseline: tuple[Node, ...]
    cluster: tuple[Node, ...] = ()


def columns_of(nodes: Iterable[Node]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for node in nodes for name in node.columns))


def parse_model(formula: str, extra: Iterable[str] = ()) -> Model:
    """`extra` names the user's own functions."""
    if not isinstance(formula, str):
        raise TwoPhaseError(f'The formula must be text such as "y ~ x + z", not {type(formula).__name__}.')
    return _parse_model(formula, frozenset(extra))


@lru_cache(maxsize=256)
def parse_terms(text: str, extra: frozenset[str]) -> Terms:
    """A right-hand side alone, with or without its `~`."""
    left, right = parse(text)
    if left is not None:
        left.refuse("Give only the right-hand side here, with nothing before the `~`.")
    return replace(expand(list(summands(right)), extra), intercept=True)


@lru_cache(maxsize=256)
def _parse_model(formula: str, extra: frozenset[str]) -> Model:
    left, right = parse(formula)
    if left is None:
        right.refuse('The formula needs an outcome and a `~`, as in "y ~ x + z".')
    outcome = _outcome(left)
    after_bar: list[Signed] = []
    while right.kind == "operator" and right.value == "|":
        right, after_bar = right.args[0], [*summands(right.args[1]), *after_bar]
    for _, node in after_bar:
        if not node.calls("aux"):
            node.refuse("Only aux(...) may follow the bar. For a logical `or`, write I(a | b).")

    special: dict[str, list[Node]] = {"aux": [], "offset": [], "strata": [], "cluster": []}
    ordinary = []
    for sign, node in (*summands(right), *after_bar):
        role = next((role for role in special if node.calls(role)), None)
        if role is None:
            ordinary.append((sign, node))
            continue
        if sign == "-":
            node.refuse(f"{role}() can be added with `+`, but not subtracted.")
        if node.keywords or not node.args or (role == "offset" and len(node.args) > 1):
            node.refuse(
                f"{role}() takes {'one expression' if role == 'offset' else 'variables'}, without names."
            )
        if role == "strata" and not outcome.survival:
            node.refuse(
                "strata() gives separate baseline hazards, so it needs a Surv() outcome. "
                "For the strata of the sampling design, use the strata= keyword."
            )
        special[role] += node.args
    for node in special["strata"]:
        if node.kind == "sum" or node.value in ("*", ":"):
            node.refuse("Separate the variables of strata() with commas.")
    for node in (*outcome.nodes, *special["offset"], *special["strata"], *special["cluster"]):
        check(node, extra)
    covariates = expand(ordinary, extra)
    auxiliary = expand([part for node in special["aux"] for part in summands(node)], extra)
    refuse_outcome_on_the_right(outcome, covariates, auxiliary)
    return Model(
        outcome,
        replace(covariates, intercept=covariates.intercept or outcome.survival),
        replace(auxiliary, intercept=True),
        tuple({node.key: node for node in special["offset"]}.values()),
        tuple({node.key: node for node in special["strata"]}.values()),
        tuple(special["cluster"]),
    )


def _outcome(node: Node) -> Outcome:
    if node.kind == "sum":
        node.refuse("A model has one outcome. For arithmetic, put the expression inside I().")
    if not node.calls("Surv"):
        return Outcome(node.text, node)
    usage = "Write Surv(time, event), or Surv(entry, exit, event) for delayed entry."
    aliases = {"entry": "time", "start": "time", "exit": "time2", "stop": "time2"}
    given = {aliases.get(name, name): arg for name, arg in node.keywords.items()}
    free = [name for name in ("time", "time2", "event") if name not in given]
    if len(node.args) > len(free) or len(given) < len(node.keywords):
        node.refuse(usage)
    given.update(zip(free, node.args, strict=False))
    kind = given.pop("type", None)
    if "time" not in given or not set(given) <= {"time", "time2", "event"}:
        node.refuse(usage)
    if len(given) < 3 and aliases.keys() & node.keywords.keys():
        node.refuse(usage)
    if kind is not None and (kind.kind, kind.value) != (
        "constant",
        "counting" if len(given) == 3 else "right",
    ):
        kind.refuse(f"Only right-censored times are supported. {usage}")
    if len(given) == 3:
        return Outcome(node.text, given["time2"], True, given["event"], given["time"])
    return Outcome(node.text, given["time"], True, given.get("event", given.get("time2")))


def refuse_outcome_on_the_right(outcome: Outcome, covariates: Terms, auxiliary: Terms) -> None:
    """Sharing some columns is fine, as in `I(after - before) ~ before`."""
    for node in (outcome.value, outcome.event):
        if node is None or not node.columns:
            continue
        if set(node.columns) <= set(covariates.columns):
            node.refuse(f"{node.text} is the outcome, so it cannot also be a covariate.")
        if set(node.columns) <= {*covariates.columns, *auxiliary.columns}:
            node.refuse(
                f"{node.text} is the outcome, so it cannot be in aux(). The working models use it already."
            )
