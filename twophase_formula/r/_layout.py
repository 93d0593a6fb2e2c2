"""The columns of R's model matrix, as products of one part of each variable in a term."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._columns.values import Level, listing
from .._errors import TwoPhaseError
from .._formula.design import Factor, Part, Product, coded_parts, crossed, without_aliases
from .._study import Array
from ._columns import Sent
from ._variables import Operand


class Names:
    """The reader tells columns apart by name, but R has one name for a sum contrast and an indicator."""

    def __init__(self) -> None:
        self._meanings: dict[str, object] = {"Intercept": None}
        self.in_r: dict[str, str] = {}

    def unique(self, name: str, meaning: object, in_r: str) -> str:
        while self._meanings.setdefault(name, meaning) != meaning:
            name += "'"
        self.in_r[name] = in_r
        return name


def _meaning(table: Array, levels: Sequence[Level]) -> frozenset[tuple[str, float]]:
    return frozenset((str(level), x) for level, x in zip(levels, table.tolist(), strict=False) if x)


@dataclass(frozen=True)
class Layout:
    """A `Terms.layout`. Its factors may have other levels than R saw, as they do from gene to gene."""

    terms: Sent
    operands: Sequence[Operand]
    names: Names
    estimated: bool
    """Whether the columns get coefficients, so that their coding matters and none may be redundant."""

    def __call__(self, factors: Sequence[Factor]) -> list[Product]:
        products = self.products(factors)
        return without_aliases(products, factors, self.terms["intercept"][0]) if self.estimated else products

    def products(self, factors: Sequence[Factor]) -> list[Product]:
        """All of R's columns, in its order. A fit stored by the first edition lists them one by one."""
        stored = ([[part] for part in product] for product in self.terms.get("products", ()))
        blocks = self.terms.get("blocks", stored)
        return crossed([self._parts(sent, factors) for sent in block] for block in blocks)

    def spelling(self, product: Product) -> str:
        return ":".join(self.names.in_r[part.name] for part in product) or "(Intercept)"

    def _parts(self, sent: Sequence[Sent], factors: Sequence[Factor]) -> list[Part]:
        position = int(sent[0]["variable"][0]) - 1
        operand, levels = self.operands[position], factors[position].levels
        label, names = operand.node.text, [part["name"][0] for part in sent]
        if levels is None:
            parts = [
                Part(name, position, int(x["field"][0]) - 1) for name, x in zip(names, sent, strict=True)
            ]
        else:
            matrix = np.column_stack([part["weights"] for part in sent])
            shown = [operand.levels[operand.codes[x]] if x in operand.codes else x for x in levels]
            if set(levels) == operand.codes.keys() or operand.levels == (False, True):
                matrix = matrix[[operand.codes.get(level, int(level is True)) for level in levels]]
            else:
                names, matrix = self._recoded(operand, levels, shown, names, matrix)
            parts = coded_parts(position, names, matrix, None if operand.levels == (False, True) else shown)

        def named(part: Part) -> Part:
            meaning = label, part.field if part.table is None else _meaning(part.table, levels or ())
            in_r = part.name.replace(label, sent[0].get("written", [label])[0], 1)
            return part._replace(name=self.names.unique(part.name, meaning, in_r))

        return list(map(named, parts))

    def _recoded(
        self,
        operand: Operand,
        levels: Sequence[Level],
        shown: Sequence[Level],
        names: list[str],
        matrix: Array,
    ) -> tuple[list[str], Array]:
        """Names and a coding like R's, for these levels."""
        codes, (count, width) = operand.codes, matrix.shape
        known = codes.keys() >= set(levels)
        order = np.argsort([codes[x] for x in levels]) if known else np.arange(len(levels))
        in_order = known or list(codes.values()) == sorted(codes.values())
        indicators = np.array_equal(matrix, np.eye(count)[:, count - width :])
        if not self.estimated or (in_order and indicators):
            kept = order[int(width < count) :]
            return [f"{operand.node.text}{shown[k]}" for k in kept], np.eye(len(levels))[:, kept]
        if in_order and len(levels) == count:
            return names, matrix[np.argsort(order)]
        raise TwoPhaseError(
            f"{operand.node.text} has the levels {listing(shown)} here, but its contrasts are for "
            f"{listing(operand.levels)}. Use treatment contrasts in the levels' own order."
        )
