"""The design matrix of the model, split into its cheap and expensive sides."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._columns.values import Data, Labels, Matrix, Numbers, count_rows, listing
from .._errors import TwoPhaseError
from .._formula.design import Factor, Product, assemble, lay_out, learn_factors, multiply, name_of
from .._formula.evaluate import Evaluator, Known, require_defined, undefined
from .._formula.syntax import Node
from .._formula.terms import Terms
from .._study import Array, Covariates, Predictors, Variable
from .expensive import Expansion, Source, cheap_operands, learn_sources, take_known
from .weights import check_unweighted


@dataclass(frozen=True)
class Encoding:
    """What it takes to make the same columns from other data."""

    evaluator: Evaluator
    factors: list[Factor]
    products: list[Product]
    sources: tuple[Source, ...]

    def design(self, known: Known, n: int) -> Array:
        values = []
        for factor in self.factors:
            value = factor.conform(self.evaluator.data(factor.node, known))
            if factor.levels is not None and (unseen := int(undefined(value).sum())):
                raise TwoPhaseError(
                    f"In {count_rows(unseen)} of the new data, "
                    f"{factor.node.text} has a level that the fit did "
                    f"not see. Its levels are {listing(factor.levels)}."
                )
            require_defined(factor.node, value)
            values.append(value)
        return assemble(self.products, values, n)


def read_covariates(
    terms: Terms,
    evaluator: Evaluator,
    known: Known,
    expensive: Sequence[str],
    m: int,
    n: int,
    intercept: bool,
) -> tuple[Covariates, Predictors, Encoding]:
    """The model's columns, and the cheap ones among them that working models condition on."""
    costly = [i for i, node in enumerate(terms.factors) if any(name in expensive for name in node.columns)]
    operands = {node.key: node for i in costly for node in cheap_operands(terms.factors[i], expensive)}
    cheap_known = {key: evaluator.value(node, known) for key, node in operands.items()}
    phase2_known = take_known(known | cheap_known, slice(m))

    def evaluate(position: int, node: Node) -> Data:
        value = evaluator.data(node, phase2_known if position in costly else known)
        require_defined(node, value)
        return value

    factors, values = learn_factors(terms.factors, (evaluate(*pair) for pair in enumerate(terms.factors)), n)
    for factor, value in zip(factors, values, strict=True):
        if isinstance(value, Labels):
            _check_levels(factor.node, value, m)
    for position, node in enumerate(terms.factors):
        check_unweighted([node], evaluator, phase2_known if position in costly else known)
    products = ([()] if intercept else []) + lay_out(terms, factors, n, evaluator.edition)
    names = tuple(name_of(product) for product in products)
    _check_names(names)

    cheap_sides = [tuple(part for part in product if part.factor not in costly) for product in products]
    costly_sides = [tuple(part for part in product if part.factor in costly) for product in products]
    functions = {name_of(side): side for side in costly_sides if side}
    positions = {name: i + 1 for i, name in enumerate(functions)}
    basis_index = np.array([positions[name_of(side)] if side else 0 for side in costly_sides], dtype=np.intp)
    cheap = assemble(cheap_sides, values, n)
    observed = assemble(products, [value.take(slice(m)) for value in values], m)

    learnt = learn_sources([(terms.factors[i], values[i]) for i in costly], expensive, phase2_known)
    sources = tuple(source for source, _ in learnt)
    variables = tuple(source.variable(value) for source, value in learnt)
    basis = Expansion(
        evaluator, sources, cheap_known, {i: factors[i] for i in costly}, (*functions.values(),)
    )
    if evaluator.functions:
        # Find out now, and not in the middle of a fit, if a user's function cannot take candidate values.
        basis([variable.values for variable in variables], slice(m))
    if operands and m < n:
        _check_mixed_terms(basis, variables, m, n)

    conditioning = {name_of(side): row for side, row in zip(cheap_sides, cheap, strict=True) if side}
    for key, node in operands.items():
        for name, row in _operand_columns(node, cheap_known[key]).items():
            conditioning.setdefault(name, row)
    return (
        Covariates(names, intercept, cheap, basis_index, variables, basis, basis.is_affine(), observed),
        Predictors(
            tuple(conditioning),
            np.array(list(conditioning.values())).reshape(-1, n),
            np.zeros(len(conditioning), dtype=bool),
        ),
        Encoding(evaluator, factors, products, sources),
    )


def _operand_columns(node: Node, value: object) -> dict[str, Array]:
    if not isinstance(value, Numbers | Labels | Matrix):
        return {}
    require_defined(node, value)
    factor = Factor.learn(node, value)
    return {part.name: multiply((part,), [factor.conform(value)]) for part in factor.parts(0, reduced=True)}


def _check_mixed_terms(basis: Expansion, variables: Sequence[Variable], m: int, n: int) -> None:
    """Refuse `I(X / Z)` where a subject outside phase II has Z = 0: no value of X makes it defined."""
    probes = {int(find(v.values)) for v in variables for find in (np.argmin, np.argmax)}
    probes.update(range(0, m, -(-m // 5)))
    hopeless = np.ones((len(basis.products), n - m), dtype=bool)
    for subject in sorted(probes):
        columns = basis([v.values[subject : subject + 1] for v in variables], slice(m, n))
        for row, column in zip(hopeless, columns, strict=True):
            row &= ~np.isfinite(column)
        if not hopeless.any():
            return
    worst = int(hopeless.sum(axis=1).argmax())
    raise TwoPhaseError(
        f"{name_of(basis.products[worst])} is infinite or undefined in "
        f"{count_rows(int(hopeless[worst].sum()))} "
        "outside phase II, across the range of the expensive variables. Correct the cheap values in it."
    )


def _check_levels(node: Node, value: Labels, m: int) -> None:
    if len(value.levels) < 2:
        raise TwoPhaseError(
            f"{node.text} is constant: its only level is {value.levels[0]!r}. Take it out of the formula."
        )
    sampled = value.take(slice(m)).used()
    if len(sampled) < len(value.levels):
        absent = [level for level in value.levels if level not in sampled]
        raise TwoPhaseError(
            f"{node.text} has no phase-II subject at level {listing(absent)}, so its effect cannot be "
            "estimated. Merge that level with another."
        )


def _check_names(names: tuple[str, ...]) -> None:
    if not names:
        raise TwoPhaseError("The formula has no covariates, so there is nothing to estimate.")
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise TwoPhaseError(f"Two terms would both be called {listing(repeated)}. Rename a column or level.")
