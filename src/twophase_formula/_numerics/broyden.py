"""Broyden's method for a batch of square systems of equations."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._study import Array
from .linalg import apply

Equations: TypeAlias = Callable[[Array, Array], Array]
"""Takes (k, p) points and the k members of the batch they belong to; returns (k, p) residuals."""

_TOLERANCE = 1e-9
_MAX_STEPS = 80
_DIFFERENCE = 1e-5
_SHORTEST = 1e-3


class Root(NamedTuple):
    theta: Array
    jacobian: Array
    converged: Array


def find_root(
    equations: Equations, start: Array, wanted: Array, unit: float = 1.0, jacobian: Array | None = None
) -> Root:
    """Solve the `wanted` members, for points and residuals whose natural size is `unit`.

    Convergence is judged by the residual alone. A step must shrink the residual: when it does not, the
    Jacobian is renewed by finite differences, and after that the step is shortened.
    """
    batch, size = start.shape
    theta, residual = start.copy(), np.full_like(start, np.inf)
    slope = np.zeros((batch, size, size)) if jacobian is None else jacobian.copy()
    exact = np.zeros(batch, dtype=bool)
    length = np.ones(batch)

    def renew(members: Array) -> None:
        for j, shift in enumerate(_DIFFERENCE * unit * np.eye(size) if len(members) else ()):
            slope[members, :, j] = (equations(theta[members] + shift, members) - residual[members]) / shift[j]
        exact[members] = True

    def unsolved(members: Array) -> Array:
        error = np.abs(residual[members]).max(-1)
        return members[(error > _TOLERANCE * unit) & np.isfinite(error) & (length[members] > _SHORTEST)]

    active = np.flatnonzero(wanted)
    if len(active):
        residual[active] = equations(theta[active], active)
    active = unsolved(active)
    if jacobian is None:
        renew(active)
    for _ in range(_MAX_STEPS):
        if not len(active):
            break
        step = -_solve(slope[active], residual[active])
        step *= (length[active] / np.maximum(np.abs(step).max(-1) / unit, 1.0))[:, None]
        trial = equations(theta[active] + step, active)
        better = (trial**2).sum(-1) < (residual[active] ** 2).sum(-1)
        moved, stuck = active[better], active[~better]
        step, trial = step[better], trial[better]
        surprise = trial - residual[moved] - apply(slope[moved], step)
        slope[moved] += surprise[:, :, None] * (step / (step**2).sum(-1, keepdims=True))[:, None, :]
        theta[moved] += step
        residual[moved], exact[moved], length[moved] = trial, False, 1.0
        length[stuck[exact[stuck]]] /= 4
        renew(stuck[~exact[stuck]])
        active = unsolved(active)
    return Root(theta, slope, np.abs(residual).max(-1) <= _TOLERANCE * unit)


def _solve(matrix: Array, vector: Array) -> Array:
    """Solve each system. A singular one gets no step, which ends its search."""
    usable = np.abs(np.linalg.slogdet(matrix)[1]) < np.inf
    step = np.zeros_like(vector)
    step[usable] = np.linalg.solve(matrix[usable], vector[usable][..., None])[..., 0]
    return step
