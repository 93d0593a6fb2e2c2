"""A two-phase study as plain arrays: what the formula reader hands to the numerical code.

Rows run along the last axis of every array, and the m rows of phase II come first among the n of the
cohort, so that phase II is always the slice ``[..., :m]``. The same holds for the units of a design.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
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
    subject: Array | None = None
    """Ascending codes 0, 1, ... of the subjects, if some have several rows."""

    def take(self, rows: Array | slice) -> "Response":
        cut: dict[str, Any] = {name: a[rows] for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        return replace(self, **cut)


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
class Units:
    """What phase II was drawn from: subjects, or whole clusters. A unit may have no row in the model."""

    places: Array
    """(units,) the position in the user's data of each one's first row."""
    n_phase2: int
    codes: Array | None = None
    """(rows,) the unit of each row, unless the rows are the units."""
    weights: Array | None = None
    """(rows,) phase I's sampling weights."""
    clusters: Array | None = None
    """(units,) codes of phase I's clusters, unless the units are independent."""
    cluster_strata: Array | None = None
    """(clusters,) codes of phase I's strata, wherever there are `clusters`."""
    whole_clusters: bool = False
    """Whether the units are clusters."""
    complete: bool = True
    """False if nothing is known of most units outside phase II, other than their number."""
    clustered: bool = False
    """Whether subjects depend on each other, within the units or across them."""


@dataclass(frozen=True)
class RiskSampling:
    """Controls drawn from risk sets. Arrays are over all the user's rows, in any order."""

    units: Array
    entry: Array
    exit: Array
    case: Array
    """Whether the row ends in an event that drew controls."""
    controls: int
    groups: Array
    """Codes of the exact matches."""
    calipers: tuple[tuple[Array, float], ...]
    """Each variable that is matched within a width, with that width."""


@dataclass(frozen=True)
class Selection:
    """What the user said about the sampling. Arrays are over the units, and at most one way is given."""

    units: Units
    strata: Array | None = None
    """(n,) codes 0, 1, ..., all in use."""
    strata_labels: tuple[str, ...] = ()
    """Such as "rel=0, stage=2"."""
    prob: Array | None = None
    """(n,) known probabilities. NaN is allowed outside phase II."""
    model: Predictors | None = None
    """Columns of the logistic model that estimates the probabilities."""
    nested: RiskSampling | None = None
    label: str = ""
    """The design of phase II in words, or nothing if the user stated none."""
    facts: tuple[tuple[str, str], ...] = ()
    """For the summary."""


@dataclass(frozen=True)
class Pair:
    """An expensive variable and its cheap version, in phase II."""

    name: str
    proxy: str
    true: Array
    cheap: Array
    categorical: bool
    positive: str | None = None
    """Of a variable with two levels, the one that has the larger code."""


@dataclass(frozen=True)
class Study:
    """Everything that estimation needs."""

    rows: Array
    """(n,) position in the user's data of each subject. Within each phase, input order is kept."""
    n_phase2: int
    n_dropped: int
    response: Response
    """For the whole cohort. Of an expensive outcome it is the cheap version, or else NaN."""
    covariates: Covariates
    predictors: Predictors
    """What working models condition on: the cheap columns of the model (with the cheap side of any
    term that mixes cheap and expensive variables), then the auxiliary columns."""
    selection: Selection
    n_empty: int = 0
    """Rows with nothing in any column. They are not subjects, and are not among `n_dropped`."""
    notes: tuple[str, ...] = ()
    """Sentences for the summary, on how the data were read."""
    validated: Response | None = None
    """An expensive outcome, for phase II."""
    default: Array | None = None
    """(q,) the predictors of the default working model, if not all of them."""
    naive: Array | None = None
    """(p, n) the design matrix on the cheap versions, if every expensive variable has one."""
    pairs: tuple[Pair, ...] = ()

    @property
    def phase2_response(self) -> Response:
        """Its first rows are phase II's true outcomes."""
        return self.validated or self.response
