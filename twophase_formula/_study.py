"""A two-phase study as plain arrays: what the formula reader hands to the numerical code.

Subjects run along the last axis of every array, and the m subjects of phase II come first among the
n of the cohort, so that phase II is always the slice ``[..., :m]``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Basis: TypeAlias = Callable[[Sequence[Array], slice], list[Array]]
"""Functions of the expensive variables, evaluated at candidate values.

Takes one array per variable, each broadcastable to (batch, points, subjects), and the slice of the
cohort that the last axis stands for. Returns one such array per function. Where a candidate lies
outside a function's domain the value is NaN or infinite.
"""


@dataclass(frozen=True)
class Response:
    """The left-hand side of a formula, with its `offset()` and `strata()` terms. Arrays are (n,)."""

    label: str
    values: Array
    """The outcome as numbers (0/1 for two-level text), or the exit time of a `Surv()`."""
    binary: Array | None = None
    """A two-valued outcome as 0/1; None for any other, and for `Surv()`."""
    level: str | None = None
    """The value that `binary` or `event` codes as 1."""
    event: Array | None = None
    """0/1 for a `Surv()` outcome; otherwise None."""
    entry: Array | None = None
    offset: Array | None = None
    baseline: Array | None = None
    """Codes 0, 1, ... of the `strata()` that have their own baseline hazard."""
    baseline_labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Variable:
    """An expensive variable, on the scale on which working models describe it.

    A column that enters the model through a single one-column expression, such as `log(X)` or
    `I(X > 2)`, is represented by that expression. Any other is represented by itself.
    """

    name: str
    values: Array
    """(m,) floats: the values, or the codes 0, 1, ... of a discrete variable."""
    levels: tuple[Any, ...] | None = None
    """What each code stands for. Factors and two-valued numbers are discrete; None means continuous."""


@dataclass(frozen=True)
class Covariates:
    """The design matrix, factored so that it can be evaluated at any value of the expensive variables.

    Column j of subject i is ``cheap[j, i] * g[basis_index[j]]``, where ``g = [1, *basis(x, rows)]``.
    """

    names: tuple[str, ...]
    intercept: bool
    """Whether column 0 is an intercept. A `Surv()` model has none."""
    cheap: Array
    """(p, n)"""
    basis_index: Array
    """(p,) integers; 0 for a column that involves no expensive variable."""
    variables: tuple[Variable, ...]
    basis: Basis
    affine: bool
    """Whether, for fixed discrete variables, the basis is known to be affine in the continuous ones."""
    observed: Array
    """(p, m): the design matrix of phase II."""


@dataclass(frozen=True)
class Predictors:
    """Columns known for the whole cohort, without an intercept. They may be collinear."""

    names: tuple[str, ...]
    values: Array
    """(q, n)"""
    auxiliary: Array
    """(q,) booleans: which columns come from `aux()`, missing indicators included."""


@dataclass(frozen=True)
class Selection:
    """What the user said about the sampling of phase II. At most one of the three is given."""

    strata: Array | None = None
    """(n,) codes 0, 1, ..., all in use."""
    strata_labels: tuple[str, ...] = ()
    """Such as "rel=0, stage=2"."""
    prob: Array | None = None
    """(n,) known probabilities. NaN is allowed outside phase II."""
    model: Predictors | None = None
    """Columns of the logistic model that estimates the probabilities."""
    label: str = ""
    """The column names or formula, as the user wrote them."""


@dataclass(frozen=True)
class Study:
    """Everything that estimation needs."""

    rows: Array
    """(n,) position in the user's data of each subject. Within each phase, input order is kept."""
    n_phase2: int
    n_dropped: int
    response: Response
    covariates: Covariates
    predictors: Predictors
    """What working models condition on: the cheap columns of the model (with the cheap side of any
    term that mixes cheap and expensive variables), then the auxiliary columns."""
    selection: Selection
    n_empty: int = 0
    """Rows with nothing in any column. They are not subjects, and are not among `n_dropped`."""
    notes: tuple[str, ...] = ()
    """Sentences for the summary, on how the data were read."""
