"""Broyden's method for a batch of estimating equations."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._study import Array
from .linalg import apply

Equations: TypeAlias = Callable[[Array, Array], Array]
"""Takes (k, p) points and the k members of the batch they belong to; returns (k, p) residuals."""

_TOLERANCE = 1e-8
_MAX_STEPS = 50
_DIFFERENCE = 1e-5
_LONGEST_STEP = 0.5
_SHORTEST_STEP = 1e-9
_DISTINCT = 1e-3


class Root(NamedTuple):
    theta: Array
    jacobian: Array
    converged: Array


def find_root(
    equations: Equations, start: Array, wanted: Array, unit: float = 1.0, jacobian: Array | None = None
) -> Root:
    """Solve the `wanted` members, for points and residuals whose natural size is `unit`.

    The equations behave like the gradient of a likelihood that may have flat stretches and several
    stationary points. Steps therefore go uphill, towards a stable root, rather than merely shrink the
    residual, which would stall. When a step fails, the Jacobian is renewed by finite differences, and
    after that the step is shortened. Convergence is judged by the residual alone.
    """
    batch, size = start.shape
    theta, residual = start.copy(), np.full_like(start, np.inf)
    slope = np.zeros((batch, size, size)) if jacobian is None else jacobian.copy()
    exact = np.zeros(batch, dtype=bool)
    radius = np.full(batch, _LONGEST_STEP * unit)

    def renew(members: Array) -> None:
        if not len(members):
            return
        for j, shift in enumerate(_DIFFERENCE * unit * np.eye(size)):
            slope[members, :, j] = (equations(theta[members] + shift, members) - residual[members]) / shift[j]
        exact[members] = True

    def unsolved(members: Array) -> Array:
        error = np.abs(residual[members]).max(-1)
        usable = np.isfinite(error + slope[members].sum((1, 2))) & (radius[members] > _SHORTEST_STEP * unit)
        return members[(error > _TOLERANCE * unit) & usable]

    active = np.flatnonzero(wanted)
    if len(active):
        residual[active] = equations(theta[active], active)
    if jacobian is None:
        renew(active)
    for _ in range(_MAX_STEPS):
        if not len(active := unsolved(active)):
            break
        before = residual[active]
        step = _uphill_step(slope[active], before, radius[active])
        after = equations(theta[active] + step, active)
        better = (((before + after) * step).sum(-1) > 0) | ((after**2).sum(-1) < (before**2).sum(-1))
        moved, stuck = active[better], active[~better]
        length = _length(step)
        radius[stuck[exact[stuck]]] = length[~better & exact[active]] / 4
        radius[moved] = np.minimum(2 * radius[moved], _LONGEST_STEP * unit)
        surprise = (after - before - apply(slope[active], step))[better]
        slope[moved] += surprise[:, :, None] * (step / length[:, None] ** 2)[better, None, :]
        theta[moved] += step[better]
        residual[moved], exact[moved] = after[better], False
        renew(stuck[~exact[stuck]])
    converged = (np.abs(residual).max(-1) <= _TOLERANCE * unit) & np.isfinite(slope.sum((1, 2)))
    # One more step costs no evaluation. It is kept short, in case the equations are flat.
    theta[converged] += _uphill_step(
        slope[converged], residual[converged], np.full(converged.sum(), 1e-4 * unit)
    )
    return Root(theta, slope, converged)


def has_rival(equations: Equations, root: Array, wanted: Array, centre: Array, unit: float) -> Array:
    """Whether a search from the far side of `centre` finds another root, at most twice as far from it."""
    reach = 2 * (root - centre)
    other = find_root(equations, centre - reach, wanted, unit)
    near = _length(other.theta - centre) <= _length(reach)
    return other.converged & near & (np.abs(other.theta - root).max(-1) > _DISTINCT * unit)


def _length(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(-1))


def _uphill_step(jacobian: Array, residual: Array, radius: Array) -> Array:
    """Newton's step where the Jacobian is stable enough for it to be short; otherwise a damped one."""
    highest = np.linalg.eigvals(jacobian).real.max(-1)
    damping = np.maximum(highest + _length(residual) / radius + 1e-12, 0.0)
    matrix = damping[:, None, None] * np.eye(residual.shape[-1]) - jacobian
    step = np.linalg.solve(matrix, residual[..., None])[..., 0]
    return step / np.maximum(_length(step) / radius, 1.0)[:, None]
