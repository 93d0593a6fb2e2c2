"""The functions that make categories: `C`, `factor`, `relevel`, `cut`, `ifelse`, and the contrasts."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from formulaic.transforms import contrasts as coding

from .._columns import limits
from .._columns.values import (
    Labels,
    Level,
    Numbers,
    alphabetical,
    as_count,
    as_flag,
    as_labels,
    as_level,
    as_list,
    as_numbers,
    find_level,
    finite_values,
    level_number,
    listing,
    numeric_column,
)
from .._errors import TwoPhaseError
from .operators import Memo, elementwise


def factor(memo: Memo, x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = False) -> Labels:
    if not isinstance(x, Numbers | Labels):
        raise TypeError("one column is needed here")
    learning = not memo
    result = replace(as_labels(x, memo.get("levels")), declared=True)
    if learning:
        memo["levels"] = result.levels
        memo["used"] = result.used()
    if levels is None:
        result = result.recode(memo["used"]) if labels is not None else result
    else:
        as_count(len(memo["used"]), "the number of levels", 0, limits.LEVELS)
        found = [(level, find_level(result.levels, level)) for level in as_list(levels)]
        wanted = tuple(as_level(level) if at is None else result.levels[at] for level, at in found)
        if left_out := [level for level in memo["used"] if level not in wanted]:
            raise ValueError(f"`levels` leaves out {listing(left_out)}, found in the data")
        if len(set(wanted)) < len(wanted):
            raise ValueError("`levels` has a level twice")
        result = result.recode(wanted)
    if labels is not None:
        result = _relabel(result, labels)
    if as_flag(ordered, "ordered"):
        result = replace(result, ordered=True, contrast=coding.PolyContrasts())
    return result


def factor_of_used(
    memo: Memo, x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = False
) -> Labels:
    """R's `factor` drops unused levels, which shows in `as.numeric`."""
    result = factor(memo, x, levels, labels, ordered=ordered)
    return result.recode(memo["used"]) if levels is None and labels is None else result


def ordered_factor(memo: Memo, x: Any, levels: Any = None, labels: Any = None) -> Labels:
    return factor(memo, x, levels, labels, ordered=True)


def categorical(memo: Memo, x: Any, contrasts: Any = None, *, levels: Any = None) -> Labels:
    if contrasts is not None and not isinstance(contrasts, coding.Contrasts):
        raise TypeError('the second argument must be a contrast, such as Treatment("b") or contr.sum')
    result = factor(memo, x, levels)
    return result if contrasts is None else replace(result, contrast=contrasts)


def relevel(memo: Memo, x: Any, ref: Any) -> Labels:
    labels = factor(memo, x)
    used = memo["used"]
    (ref,) = as_list(ref)
    position = find_level(used, ref)
    if isinstance(ref, float) and ref.is_integer() and 1 <= ref <= len(used):
        if position not in (None, ref - 1):
            raise ValueError(f'R reads ref={ref:g} as a position. Name the level instead: ref="{ref:g}"')
        position = int(ref) - 1
    if position is None:
        raise ValueError(f"{ref!r} is not among the levels in use, {listing(used)}")
    return labels.recode((used[position], *used[:position], *used[position + 1 :]))


def cut(
    memo: Memo,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
) -> Any:
    values = numeric_column(x)
    right, closed = as_flag(right, "right"), as_flag(include_lowest, "include.lowest")
    if not memo:
        memo["breaks"] = _breaks(finite_values(x), as_list(breaks))
        memo["levels"] = _intervals(memo["breaks"], right, closed, as_count(dig_lab, "dig.lab", 1, 15))
    edges, count = memo["breaks"], len(memo["levels"])
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if closed:
        codes = np.where(values == edges[0 if right else -1], 0 if right else count - 1, codes)
    result = Labels(np.where(codes < count, codes, -1), memo["levels"])
    if labels is False:
        return Numbers(result.lookup(range(1, count + 1)))
    return result if labels is None else _relabel(result, labels)


def if_else(test: Any, yes: Any, no: Any) -> Any:
    if not isinstance(yes, str | Labels) and not isinstance(no, str | Labels):
        logical = all(isinstance(side, bool) or getattr(side, "logical", False) for side in (yes, no))
        return elementwise(
            lambda t, a, b: np.where(np.isnan(t), np.nan, np.where(t != 0, a, b)),
            test,
            yes,
            no,
            logical=logical,
        )
    if not (isinstance(test, Numbers) and isinstance(yes, str | Labels) and isinstance(no, str | Labels)):
        raise TypeError("the test must use a column, and the results must both be numbers or both be text")
    a, b = (Labels(np.array(0), (side,)) if isinstance(side, str) else side for side in (yes, no))
    levels = alphabetical({*a.levels, *b.levels})
    codes = np.where(test.values != 0, a.recode(levels).codes, b.recode(levels).codes)
    return Labels(np.where(test.gaps(), -1, codes), levels)


def as_numeric(x: Any) -> Any:
    if not isinstance(x, Labels):
        return elementwise(np.positive, x)
    spelt = [number for level in x.levels if (number := level_number(level)) is not None]
    positions = list(range(1, len(x.levels) + 1))
    if x.declared and (not spelt or spelt == positions):
        return Numbers(x.lookup(positions))
    if x.declared:
        raise ValueError(
            "R would give the positions of the levels, not their values. Convert the column first"
        )
    return Numbers(x.lookup(spelt) if len(spelt) == len(x.levels) else as_numbers(x))


def interaction(memo: Memo, first: Any, *others: Any) -> Labels:
    """Every combination of levels, the first factor changing fastest as in R."""
    parts = [factor(memo.setdefault(str(i), {}), x) for i, x in enumerate((first, *others))]
    codes, size = np.array(0), 1
    for part in parts:
        codes = np.where((codes < 0) | part.gaps(), -1, codes + size * part.codes)
        size *= len(part.levels)
        if size > limits.DISTINCT_VALUES:
            raise ValueError(f"there are more combinations than the limit of {limits.DISTINCT_VALUES:,}")
    cells = itertools.product(*(part.levels for part in reversed(parts)))
    levels = tuple(".".join(map(str, reversed(cell))) for cell in cells)
    if len(set(levels)) < len(levels):
        raise ValueError("two combinations have the same name; join the factors with `:` instead")
    return Labels(codes, levels)


def treatment(reference: Any = None, *, base: Any = None) -> Any:
    level = base if reference is None else reference
    return coding.TreatmentContrasts() if level is None else coding.TreatmentContrasts(as_list(level)[0])


def r_treatment(reference: Any = None, *, base: Any = None) -> Any:
    if isinstance(reference, float):
        raise ValueError('R reads this number as a count of levels. Name the reference: base="2"')
    return treatment(reference, base=base)


def resolve_contrast(name: str, contrast: Any, levels: tuple[Level, ...]) -> Any:
    """The contrast to use, with its reference level spelt as the data spell it."""
    base = getattr(contrast, "base", None)
    if isinstance(contrast, coding.PolyContrasts) and len(levels) > limits.DEGREE + 1:
        raise TwoPhaseError(
            f"{name} has too many levels for polynomial contrasts; the limit is {limits.DEGREE + 1}."
        )
    if not isinstance(base, str | float | bool):
        return contrast
    position = find_level(levels, base)
    if position is None:
        raise TwoPhaseError(
            f"The reference level {as_level(base)!r} of {name} is not among the levels in use, "
            f"{listing(levels)}."
        )
    return coding.TreatmentContrasts(levels[position])


def _relabel(x: Labels, labels: Any) -> Labels:
    names = tuple(map(as_level, as_list(labels)))
    if len(names) != len(x.levels):
        raise ValueError(f"there are {len(names)} labels for {len(x.levels)} levels")
    return replace(x, levels=names).recode(tuple(dict.fromkeys(names)))


def _breaks(values: Any, breaks: tuple[Any, ...]) -> Any:
    if len(breaks) == 1:
        low, high = values.min(), values.max()
        edges = np.linspace(low, high, as_count(breaks[0], "breaks", 2, limits.LEVELS) + 1)
        edges[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    else:
        edges = np.sort(np.array(breaks, dtype=float))
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError("the breaks are not distinct")
    return edges


def _intervals(edges: Any, right: bool, closed: bool, digits: int) -> tuple[str, ...]:
    for precision in range(digits, 18):
        ends = [f"{edge:.{precision}g}".replace("inf", "Inf") for edge in edges + 0.0]
        if len(set(ends)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in itertools.pairwise(ends)]
    if closed and right:
        names[0] = f"[{names[0][1:]}"
    elif closed:
        names[-1] = f"{names[-1][:-1]}]"
    return tuple(names)
