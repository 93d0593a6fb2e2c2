"""R's rule for which factors drop a level in which term, and the model that a coding spans."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from .._columns import limits
from .._errors import TwoPhaseError
from .._study import Array
from .terms import Block

_ALIASED = 1e-9


@lru_cache(maxsize=256)
def r_blocks(
    terms: tuple[tuple[int, ...], ...], discrete: tuple[bool, ...], intercept: bool, written: tuple[int, ...]
) -> tuple[Block, ...]:
    """`written` is where each factor first stands in the formula.

    A factor drops a level if the rest of its term is part of an earlier term. Without an intercept, the
    first factor keeps all its levels.
    """
    earlier: list[frozenset[int]] = [frozenset()]
    blocks, constant = [], intercept
    for term in terms:
        whole, factors = frozenset(term), [i for i in term if discrete[i]]
        reduced = {i for i in factors if any(map((whole - {i}).issubset, earlier))}
        if factors and not constant:
            reduced.discard(min(factors, key=written.__getitem__))
            constant = True
        blocks.append(tuple((i, i in reduced) for i in term))
        earlier.append(whole)
    return tuple(blocks)


def spanned(blocks: Sequence[Block], discrete: Sequence[bool], intercept: bool) -> set[frozenset[int]]:
    """Equal for two codings of one model. A factor with all its levels spans its term without it too."""
    found: set[frozenset[int]] = {frozenset()} if intercept else set()
    for block in blocks:
        subsets = [frozenset(i for i, _ in block)]
        for i, reduced in block:
            if discrete[i] and not reduced:
                subsets += [subset - {i} for subset in subsets]
        found.update(subsets)
    return found


def margins(terms: Sequence[tuple[int, ...]], categorical: Sequence[bool]) -> set[frozenset[int]]:
    """Each term with any of its categorical factors left out: what a full-rank coding has to span."""
    if sum(2 ** sum(categorical[i] for i in term) for term in terms) > limits.FACTOR_MARGINS:
        raise TwoPhaseError("The formula has more interactions of factors than the limit. Use fewer.")
    blocks = [tuple((i, False) for i in term) for term in terms]
    return spanned(blocks, categorical, False) - {frozenset()}


def independent(columns: Sequence[Mapping[int, Array]], constants: Mapping[int, Array]) -> list[bool]:
    """Which columns are not, whatever the data, a combination of earlier ones.

    A column is a product of one vector for each factor, and `constants` has the vector of a factor that
    is not in it.
    """
    gram = np.ones((len(columns), len(columns)))
    for position, constant in constants.items():
        vectors = np.array([column.get(position, constant) for column in columns])
        gram *= vectors @ vectors.T
    sizes, kept = gram.diagonal().copy(), []
    for j, size in enumerate(sizes):
        kept.append(bool(gram[j, j] > _ALIASED * size))
        if kept[-1]:
            gram[j:, j:] -= np.outer(gram[j:, j], gram[j, j:] / gram[j, j])
    return kept
