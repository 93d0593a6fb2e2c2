"""Evaluated factors to named columns: levels, contrasts, interactions and auxiliary gaps."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._columns import limits
from .._columns.values import (
    Data,
    Labels,
    Level,
    Matrix,
    Numbers,
    as_labels,
    count_rows,
    listing,
    refuse_numbers_in_text,
    two_values,
)
from .._errors import TwoPhaseError, warn
from .._study import Array, Predictors
from .coding import independent, margins, r_blocks, spanned
from .evaluate import Evaluator, Known, require_defined
from .factors import resolve_contrast
from .syntax import Node, column_node
from .terms import Terms, full_rank_blocks

_FEW_CODES = 10
_DATE = re.compile(r"\s*(?:\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{1,2}[- ]?[A-Za-z]{3}[- ]?\d{2,4})(?:$|[ T])")


class Part(NamedTuple):
    """One column of one factor."""

    name: str
    factor: int
    field: int = 0
    table: Array | None = None
    """For a categorical factor, the value at each level, then NaN for a gap."""
    reference: str | None = None
    """The level with which this column and its fellows compare the others, if there is one."""

    def of(self, value: Data) -> Array:
        if isinstance(value, Numbers):
            # Of numbers, only a truth value has a table.
            return value.values if self.table is None or self.table[1] else 1.0 - value.values
        if isinstance(value, Matrix):
            return value.columns[self.field]
        assert self.table is not None
        return self.table[value.codes]


Product = tuple[Part, ...]
"""One column of a design matrix. The empty product is the intercept."""


@dataclass(frozen=True)
class Factor:
    """One operand of an interaction, with the coding learnt for it."""

    node: Node
    width: int
    is_matrix: bool = False
    levels: tuple[Level, ...] | None = None
    contrast: Any = None
    logical: bool = False

    @classmethod
    def learn(cls, node: Node, value: Data) -> "Factor":
        if isinstance(value, Numbers):
            return cls(node, 1, logical=value.logical)
        if isinstance(value, Matrix):
            return cls(node, len(value.columns), is_matrix=True)
        levels = value.used()
        if not value.declared:
            _check_plain_text(node.text, levels)
        if len(levels) > min(limits.LEVELS, max(value.codes.size // 2, 50)):
            raise TwoPhaseError(
                f"{node.text} has {len(levels):,} levels; the limit is {limits.LEVELS}, "
                "or half the subjects. "
                "Is it an identifier or a continuous variable?"
            )
        return cls(node, len(levels), False, levels, resolve_contrast(node.text, value.contrast, levels))

    def conform(self, value: Data) -> Data:
        return value.recode(self.levels) if isinstance(value, Labels) and self.levels is not None else value

    def parts(self, position: int, reduced: bool) -> list[Part]:
        name = "`Intercept`" if self.node.text == "Intercept" else self.node.text
        if self.logical:
            names = [name] if reduced else [f"{name}[False]", f"{name}[True]"]
            return coded_parts(position, names, np.eye(2)[:, reduced:], None)
        if self.levels is None:
            if not self.is_matrix:
                return [Part(name, position)]
            return [Part(f"{name}[{i + 1}]", position, i) for i in range(self.width)]
        if not reduced or self.contrast is None or self.width < 2:
            matrix = np.eye(self.width)[:, reduced:]
            names = [f"{name}[{'T.' * reduced}{level}]" for level in self.levels[reduced:]]
        else:
            coding = self.contrast.get_coding_matrix(list(self.levels))
            template = self.contrast.get_factor_format(self.levels)
            matrix = coding.to_numpy(dtype=float)
            names = [template.format(name=name, field=field) for field in coding.columns]
        return coded_parts(position, names, matrix, self.levels)


def coded_parts(
    position: int, names: Sequence[str], matrix: Array, levels: Sequence[Level] | None
) -> list[Part]:
    """The columns of a factor, from a matrix with a row for each level. Truth values have no `levels`."""
    zero = np.flatnonzero(~matrix.any(axis=1))
    reference = str(levels[zero[0]]) if levels is not None and len(zero) == 1 else None
    tables = np.column_stack([matrix.T, np.full(len(names), np.nan)])
    return [Part(name, position, i, tables[i], reference) for i, name in enumerate(names)]


def learn_factors(nodes: Sequence[Node], values: Iterable[Data], n: int) -> tuple[list[Factor], list[Data]]:
    """`values` may be lazy: evaluation stops as soon as the columns pass the limit."""
    factors, conformed, width = [], [], 0
    for node, value in zip(nodes, values, strict=True):
        factor = Factor.learn(node, value)
        width += factor.width - (factor.levels is not None)
        _check_size(width, n)
        factors.append(factor)
        conformed.append(factor.conform(value))
    return factors, conformed


def lay_out(terms: Terms, factors: Sequence[Factor], n: int, edition: int) -> list[Product]:
    """The columns of the design matrix after the intercept: formulaic's if they span R's model, else R's."""
    if terms.layout is not None:
        return terms.layout(factors)
    categorical = tuple(factor.levels is not None for factor in factors)
    widths = [factor.width - flag for factor, flag in zip(factors, categorical, strict=True)]
    _check_size(sum(math.prod(widths[i] for i in margin) for margin in margins(terms.terms, categorical)), n)
    ours = full_rank_blocks(terms.terms, categorical, terms.intercept)
    discrete = tuple(factor.levels is not None or factor.logical for factor in factors)
    theirs = r_blocks(terms.terms, discrete, terms.intercept, tuple(factor.node.start for factor in factors))
    if edition == 1 or spanned(ours, categorical, terms.intercept) == spanned(
        theirs, discrete, terms.intercept
    ):
        return crossed([factors[i].parts(i, reduced or factors[i].logical) for i, reduced in b] for b in ours)
    sizes = (math.prod(widths[i] + (discrete[i] and not reduced) for i, reduced in block) for block in theirs)
    _check_size(sum(sizes), n)
    products = crossed([factors[i].parts(i, reduced) for i, reduced in block] for block in theirs)
    return without_aliases(products, factors, terms.intercept)


def crossed(blocks: Iterable[Sequence[Sequence[Part]]]) -> list[Product]:
    """For each block, every choice of one part from each of its factors, the first changing fastest."""
    return [product[::-1] for block in blocks for product in itertools.product(*block[::-1])]


def without_aliases(products: list[Product], factors: Sequence[Factor], intercept: bool) -> list[Product]:
    """Leave out what R reports as NA for any data, such as the last cell of `g:h` beside an intercept."""
    if not any(len(product) > 1 and any(part.table is not None for part in product) for product in products):
        return products

    def vector(part: Part) -> Array:
        return (
            np.eye(factors[part.factor].width + 1)[part.field + 1] if part.table is None else part.table[:-1]
        )

    constants = {
        part.factor: np.eye(factors[part.factor].width + 1)[0]
        if part.table is None
        else np.ones(len(part.table) - 1)
        for product in products
        for part in product
    }
    columns = [{part.factor: vector(part) for part in product} for product in [()] * intercept + products]
    return list(itertools.compress(products, independent(columns, constants)[intercept:]))


def name_of(product: Product) -> str:
    return ":".join(part.name for part in product) if product else "Intercept"


def multiply(product: Product, values: Sequence[Data] | Mapping[int, Data]) -> Any:
    """A product of one numeric column is that column itself, not a copy."""
    if len(product) < 2:
        return product[0].of(values[product[0].factor]) if product else 1.0
    with np.errstate(all="ignore"):
        return reduce(np.multiply, (part.of(values[part.factor]) for part in product))


def assemble(products: Sequence[Product], values: Sequence[Data], n: int) -> Array:
    """(len(products), n)"""
    matrix = np.empty((len(products), n))
    for row, product in zip(matrix, products, strict=True):
        row[:] = multiply(product, values)
        if len(product) > 1 and np.isinf(row).any():
            raise TwoPhaseError(f"{name_of(product)} is too large to compute. Rescale its variables.")
    return matrix


def predictors(terms: Terms, evaluator: Evaluator, known: Known, n: int, m: int | None = None) -> Predictors:
    """Columns without the intercept. A gap becomes the column's mean, and is flagged in another column.

    `m`, the size of phase II, is given for auxiliary terms.
    """
    gaps = {name: known[column_node(name).key].gaps() for name in terms.columns}
    for name, mask in gaps.items():
        if mask.all():
            raise TwoPhaseError(f"Column {name!r} is missing for every subject. Take it out of the formula.")
    factors, values = learn_factors(terms.factors, (evaluator.data(f, known) for f in terms.factors), n)
    for node, value in zip(terms.factors, values, strict=True):
        require_defined(node, value, excused=reduce(np.logical_or, (gaps[name] for name in node.columns)))
    if m is not None and evaluator.edition > 1:
        for i, factor in enumerate(factors):
            factors[i], values[i] = _within_phase2(factor, values[i], m)
    products = [
        tuple(_averaged(part, values[part.factor]) for part in product)
        for product in lay_out(terms, factors, n, evaluator.edition)
    ]
    names, matrix = [name_of(product) for product in products], assemble(products, values, n)

    incomplete = [name for name, mask in gaps.items() if mask.any()]
    flags: dict[str, Array] = {}
    for row, product in zip(matrix, products, strict=True):
        sources = [
            name for name in incomplete if any(name in factors[p.factor].node.columns for p in product)
        ]
        if sources:
            mask = reduce(np.logical_or, (gaps[name] for name in sources))
            seen = row[~mask]
            row[mask] = (seen / len(seen)).sum()
            flags[f"missing({', '.join(sources)})"] = mask
    if flags:
        distinct = {mask.tobytes(): name for name, mask in reversed(flags.items())}.values()
        names += (kept := [name for name in flags if name in distinct])
        matrix = np.vstack([matrix, *(flags[name] for name in kept)])
    return Predictors(tuple(names), matrix, np.full(len(names), m is not None))


def _within_phase2(factor: Factor, value: Data, m: int) -> tuple[Factor, Data]:
    """Nothing can be learnt about a level that phase II lacks, so it is taken out of the factor."""
    if isinstance(value, Matrix) or value.take(slice(m)).gaps().all():
        return factor, value
    if isinstance(value, Numbers) and not two_values(value.values[~value.gaps()]):
        return factor, value
    labels = as_labels(value)
    sampled = labels.take(slice(m)).used()
    if len(sampled) == len(labels.levels):
        return factor, value
    kept = labels.recode(sampled)
    warn(
        f"The auxiliary variable {factor.node.text} has the level "
        f"{listing(level for level in labels.levels if level not in sampled)} in "
        f"{count_rows(int(kept.gaps().sum() - labels.gaps().sum()))}, none of them in phase II. The working "
        "models take those subjects as an average of the other levels. Merge it with a similar level, and "
        "check that such subjects could have been sampled."
    )
    if isinstance(value, Numbers):
        return factor, replace(value, values=np.where(value.gaps(), np.nan, float(sampled[0])))
    return Factor(factor.node, len(sampled), levels=sampled), kept


def _averaged(part: Part, value: Data) -> Part:
    """A subject with no level gets the mean over those who have one, which is the same in any coding."""
    if part.table is None or not isinstance(value, Labels):
        return part
    counts = value.counts()
    return part._replace(table=np.append(part.table[:-1], part.table[:-1] @ counts / counts.sum()))


def _check_size(columns: int, n: int) -> None:
    if columns > limits.COLUMNS or columns * n > limits.CELLS:
        raise TwoPhaseError(
            f"The formula expands to at least {columns:,} columns of {n:,} rows; the limit is "
            f"{limits.COLUMNS:,} columns and {limits.CELLS:,} cells. Use fewer levels or interactions."
        )


def _check_plain_text(name: str, levels: tuple[Level, ...]) -> None:
    """Text is categorical, unless it looks like numbers that were read as text by mistake."""
    if 2 * sum(bool(_DATE.match(str(level))) for level in levels) > len(levels):
        raise TwoPhaseError(
            f"Column {name!r} holds dates stored as text, such as {listing(levels, 2)}. Convert it with "
            f"pandas.to_datetime and subtract a starting date, or write C({name}) to fit one level per date."
        )
    if len(levels) > _FEW_CODES or not all(str(level).strip().isdecimal() for level in levels):
        refuse_numbers_in_text(name, levels, could_be_factor=True)
    elif len(levels) > 2:
        warn(
            f"Column {name!r} holds numbers stored as text ({listing(levels)}), and is fitted as categories. "
            f"Write C({name}) to confirm that, or convert it with pandas.to_numeric."
        )
