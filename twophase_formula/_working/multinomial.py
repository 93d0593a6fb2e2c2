"""Weighted multinomial logistic regression, which is ordinary logistic regression for two levels."""

import numpy as np

from .._numerics.linalg import gram, transpose
from .._numerics.newton import Objective, maximise_with_rescue
from .._study import Array


def log_softmax(logits: Array) -> Array:
    """Log probabilities along axis 1, from the logits of every level but the first."""
    logits = np.concatenate([np.zeros_like(logits[:, :1]), logits], axis=1)
    logits -= logits.max(1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(1, keepdims=True))


def fit_multinomial(design: Array, kept: Array, codes: Array, n_levels: int, weights: Array) -> Array:
    """(B, levels - 1, q) coefficients of an orthonormal design (B, q, m) for codes (B, m)."""
    batch, size, free = max(len(design), len(codes)), design.shape[1], n_levels - 1
    chosen = codes[:, None] == np.arange(n_levels)[:, None]

    def evaluate(theta: Array) -> Objective:
        logs = log_softmax(theta.reshape(batch, free, size) @ design)
        prob = np.exp(logs[:, 1:])
        score = ((chosen[:, 1:] - prob) * weights[:, None]) @ transpose(design)
        information = np.empty((batch, free, size, free, size))
        for a in range(free):
            for b in range(a + 1):
                cross = gram(design, weights * prob[:, a] * ((a == b) - prob[:, b]))
                information[:, a, :, b] = information[:, b, :, a] = cross
        value = ((chosen * logs).sum(1) * weights).sum(-1)
        return Objective(value, score.reshape(batch, -1), information.reshape(batch, free * size, -1))

    maximum = maximise_with_rescue(evaluate, np.zeros((batch, free * size)), np.tile(kept, free), weights)
    return np.where(maximum.converged[:, None], maximum.theta, np.nan).reshape(batch, free, size)
