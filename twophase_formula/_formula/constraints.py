"""Linear hypotheses about coefficients, for Wald tests."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from .._errors import TwoPhaseError
from .._study import Array

_LEVEL = r"(?:\[(?:(?!\][:\[]).)*\])?"
"""What may follow a factor in a coefficient's name. A level can have brackets of its own, as (0,2] does."""


def _factors(term: str) -> list[str]:
    """A term's factors, whatever their order and spacing."""
    return sorted("".join(term.split()).split(":"))


def _named(text: str, names: Sequence[str]) -> list[bool]:
    """Which coefficient has this name or, failing that, which belong to this term."""
    factors = _factors(text)
    exact = [_factors(name) == factors for name in names]
    if any(exact):
        return exact
    either = "|".join(map(re.escape, dict.fromkeys(factors)))
    pattern = re.compile(":".join([f"({either}){_LEVEL}"] * len(factors)))
    matches = (pattern.fullmatch("".join(name.split())) for name in names)
    return [match is not None and sorted(match.groups()) == factors for match in matches]


def coefficients_of(terms: str | Sequence[str], names: Sequence[str]) -> list[str]:
    """The coefficients with these names, or of these terms."""
    found: list[str] = []
    for term in [terms] if isinstance(terms, str) else terms:
        if not (own := [term] if term in names else list(compress(names, _named(str(term), names)))):
            raise TwoPhaseError(f"There is no term {term!r}. The terms are: {', '.join(names)}.")
        found += own
    return list(dict.fromkeys(found))


def one_coefficient(term: str, names: Sequence[str]) -> str:
    if len(found := coefficients_of([term], names)) > 1:
        raise TwoPhaseError(f"{term!r} has several coefficients. Name one of them: {', '.join(found)}.")
    return found[0]


def _from_text(text: str, names: Sequence[str], sums: bool = False) -> tuple[Array, Array]:
    whole = _named(text, names)
    if any(whole):
        return np.eye(len(names))[whole], np.zeros(sum(whole))
    # Coefficient names hold brackets and operators, so they are swapped for plain ones first.
    plain = {name: f"b{j}_" for j, name in enumerate(names)}
    pattern = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    swapped = re.sub(rf"(?<![\w.])({pattern})(?![\w.])", lambda match: plain[match[1]], text)
    if not sums and any("=" not in part and "+" in part for part in swapped.split(",")):
        raise TwoPhaseError(
            f"The hypothesis {text!r} is ambiguous. To test several terms jointly, give a list of them. "
            'To test a sum, write an equation such as "a + b = 0".'
        )
    try:
        parsed = LinearConstraints.from_spec(swapped, variable_names=list(plain.values()))
    except (FormulaicError, KeyError, RuntimeError, ValueError, ZeroDivisionError) as error:
        raise TwoPhaseError(
            f'Cannot read the hypothesis {text!r}. Write a term, or equations such as "a = b, c = 0" in the '
            f"coefficients: {', '.join(names)}."
        ) from error
    return parsed.constraint_matrix, parsed.constraint_values


def read_combinations(hypothesis: Any, names: Sequence[str]) -> tuple[list[str], Array, Array]:
    """As `read_constraints`, with a label for each row. Here "a + b" is their sum, tested against zero."""
    texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    if not (isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts)):
        matrix, values = read_constraints(hypothesis, names)
        return [f"c{k}" for k in range(len(matrix))], matrix, values
    labels: list[str] = []
    parts = [_from_text(text, names, sums=True) for text in texts]
    for text, (rows, _) in zip(texts, parts, strict=True):
        pieces = [text] if len(rows) == 1 else re.split(r",(?![^(\[]*[)\]])", text)
        labels += map(str.strip, pieces) if len(pieces) == len(rows) else (names[j] for j in rows.argmax(1))
    return labels, np.vstack([rows for rows, _ in parts]), np.concatenate([values for _, values in parts])


def read_constraints(hypothesis: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q of ``R @ params = q``, from text, a list of texts, a matrix, or a pair (matrix, values)."""
    texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
        matrices, constants = zip(*(_from_text(text, names) for text in texts), strict=True)
        hypothesis = np.vstack(matrices), np.concatenate(constants)
    pair = isinstance(hypothesis, tuple) and len(hypothesis) == 2 and np.ndim(hypothesis[0]) > 0
    try:
        matrix = np.atleast_2d(np.asarray(hypothesis[0] if pair else hypothesis, dtype=float))
        values = np.broadcast_to(np.ravel(hypothesis[1] if pair else 0.0).astype(float), len(matrix))
    except (TypeError, ValueError) as error:
        raise TwoPhaseError(f"Cannot read the hypothesis {hypothesis!r} as text or as a matrix.") from error
    if matrix.ndim != 2 or matrix.shape[1] != len(names) or not matrix.size:
        raise TwoPhaseError(f"The hypothesis needs one column for each of the {len(names)} coefficients.")
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise TwoPhaseError("The hypothesis has missing or infinite values.")
    return matrix, values
