"""The design's weights in formulas, and a check of the summaries that do without them."""

from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache

import numpy as np

from .._columns.values import Numbers
from .._errors import TwoPhaseError, collected_warnings, warn
from .._formula.evaluate import Evaluator, Known
from .._formula.functions import WEIGHTED, check
from .._formula.syntax import COMPARISONS, Node, parse
from .._sampling import design_for
from .._study import Array, Selection

_SPREADS = ("scale", "standardize", "sd", "std", "var", "IQR", "mad")
_CUTS = ("quantile", "median", "ntile", "dplyr::ntile")
_SPLINES = ("ns", "bs", "cr", "cs", "cc")
_STANDARD_ERRORS = 3.0
_SPREAD, _CENTRE, _SHARE = 0.05, 0.1, 0.03
"""The least differences that matter: in the log of an SD, in a mean in SDs, and in a share of the cohort."""


def design_weights(
    selection: Selection, m: int, columns: Iterable[str], expensive: Collection[str]
) -> dict[str, Array]:
    """For each column whose rows are not a fair sample of the cohort: how many each row stands for."""
    # The analysis sets up the design again, and gives its warnings.
    with collected_warnings():
        design = design_for(selection, m)
    shares = _shares(selection)
    cheap = dict.fromkeys(columns, design.row_chances()[0] * shares) if _is_weighted(selection) else {}
    return cheap | dict.fromkeys(expensive, design.row_weights[0] * shares[:m])


def _shares(selection: Selection) -> Array:
    """A subject counts once, however many rows it has."""
    units = selection.units
    if units.codes is None or units.whole_clusters:
        return np.ones(len(units.places if units.codes is None else units.codes))
    return 1.0 / np.bincount(units.codes)[units.codes]


def _is_weighted(selection: Selection) -> bool:
    return selection.units.weights is not None or not selection.units.complete or _shares(selection).min() < 1


def uses_weights(factors: Iterable[Node], expensive: Collection[str], selection: Selection) -> bool:
    """Whether any term summarises a variable that has weights, with them or without."""
    calls = (call for node in factors for call in summaries(node.text))
    return any(_is_weighted(selection) or not set(call.columns).isdisjoint(expensive) for call in calls)


@lru_cache(maxsize=1024)
def summaries(text: str) -> tuple[Node, ...]:
    """The calls in a term that fix its unit or its groups. R's terms are known only by their text."""

    def search(node: Node, cutting: bool) -> Iterator[Node]:
        given_unit = node.calls("scale") and (len(node.args) > 2 or _is_set(node.keywords.get("scale")))
        if node.args and not given_unit and node.calls(*WEIGHTED, *_SPREADS, *_CUTS, *["mean"] * cutting):
            yield node
        if not node.calls(*_SPLINES):
            cutting |= node.calls("cut") or (node.kind == "operator" and node.value in COMPARISONS)
            for child in node.children:
                yield from search(child, cutting)

    try:
        return tuple(search(parse(text)[1], False))
    except TwoPhaseError:
        return ()


def _is_set(argument: Node | None) -> bool:
    return argument is not None and argument.value not in (True, "T")


def check_unweighted(factors: Iterable[Node], evaluator: Evaluator, phase2: Known) -> None:
    """Warn where phase II's own SD or quantiles differ from the cohort's, by enough and beyond chance."""
    for node in factors:
        for call in summaries(node.text):
            weights = evaluator.weights_of(call.args[0])
            if weights is None or call.calls(*WEIGHTED) or call.value in evaluator.functions:
                continue
            values = _argument(call, evaluator, phase2)
            if (
                values is not None
                and len(values) == len(weights)
                and (problem := _difference(call, values, weights / weights.sum()))
            ):
                warn(f"In {node.text}, {call.value}() ignores the sampling weights: {problem}")
                break


def _argument(call: Node, evaluator: Evaluator, phase2: Known) -> Array | None:
    """What is summarised, or the column behind it if only R can compute that."""
    fresh = Evaluator(evaluator.functions, evaluator.edition, evaluator.weights)
    columns = [node for node in call.args[0].walk() if node.kind == "column" and node.value in fresh.weights]
    for node in (call.args[0], columns[0]):
        try:
            check(node, fresh.functions)
            value = fresh.value(node, phase2) if _all_known(node, phase2) else None
        except TwoPhaseError:
            continue
        if isinstance(value, Numbers) and np.isfinite(value.values).all() and np.ptp(value.values):
            return value.values
    return None


def _all_known(node: Node, known: Known) -> bool:
    return all(part.key in known for part in node.walk() if part.kind == "column")


def _difference(call: Node, x: Array, share: Array) -> str | None:
    excess, name = share - 1 / len(x), call.args[0].text

    def differs(values: Array, least: float) -> bool:
        noise = float(values.std() * np.linalg.norm(excess))
        return abs(float(excess @ values)) > max(least, _STANDARD_ERRORS * noise)

    if call.calls(*_SPREADS):
        z, mean = (x - x.mean()) / x.std(), share @ x
        if differs(z**2 / 2, _SPREAD) or (call.calls("scale", "standardize") and differs(z, _CENTRE)):
            return (
                f"{name} has mean {x.mean():.3g} and SD {x.std():.3g} in phase II, but {mean:.3g} and "
                f"{np.sqrt(share @ (x - mean) ** 2):.3g} in the cohort. "
                f"Write per_sd({name}) for the cohort's."
            )
        return None
    probs = [0.5] if call.calls("median", "mean") else [0.25, 0.5, 0.75]
    for cut in np.quantile(x, probs):
        if differs(below := x <= cut, _SHARE):
            return (
                f"{name} is at most {cut:.3g} in {below.mean():.0%} of phase II, "
                f"but in {share @ below:.0%} of the cohort. "
                f"Write quantiles({name}, {len(probs) + 1}) for equal groups of the cohort."
            )
    return None
