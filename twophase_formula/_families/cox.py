"""The Cox model, with Efron's or Breslow's handling of ties as in R's survival package."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import TwoPhaseError
from .._numerics.blocks import Block
from .._numerics.linalg import apply, combine, gram
from .._numerics.newton import Objective
from .._study import Array, Response
from .base import Curvature, Density, Expect, Family, Law, Moments, sum_of_products
from .risksets import RiskSets, Ties


class Hazard(NamedTuple):
    """The baseline hazard and risk-set means at each event."""

    ties: Ties
    total: Array
    """(B, 1, events) weighted risk in the risk set."""
    increments: Array
    """(B, 1, events)"""
    means: Array
    """(B, p, events)"""


class CoxLaw(Law):
    """The outcome's law under a fixed baseline hazard and fixed risk-set means."""

    def __init__(self, event: Array, sets: RiskSets, hazard: Hazard) -> None:
        super().__init__(event)
        self.exposure = sets.integrate(hazard.increments, hazard.ties)
        self.drift = sets.integrate(hazard.increments * hazard.means, hazard.ties)
        self.event_means = sets.at_own_event(hazard.means, hazard.ties)

    def log_density(self, level: Array, spread: Array, block: Block) -> Density:
        scale, risk = np.exp(level), np.exp(spread)
        by_subject = [block.of(self.outcome), -block.of(self.exposure) * scale]
        return Density(sum_of_products([spread, risk], by_subject), risk, scale)

    def expected_scores(self, moments: Moments, block: Block) -> Array:
        return (
            block.of(self.outcome) * moments.design
            - block.of(self.event_means)
            - block.of(self.exposure) * moments.product
            + block.of(self.drift) * moments.fitted[:, None]
        )


class Cox(Family):
    name = "cox"
    title = "Cox regression"
    ratio = "Hazard ratio"
    shift_invariant = True
    fixed_nodes = True

    def __init__(self, response: Response, ties: str) -> None:
        super().__init__(response, ties)
        assert response.event is not None
        self.outcome = response.event.astype(float)
        self.sets = RiskSets(response, self.outcome, efron=ties == "efron")

    @classmethod
    def check(cls, response: Response) -> None:
        if response.event is None:
            raise TwoPhaseError(
                f"A Cox model needs a survival outcome, but the formula has {response.label}. "
                "Write Surv(time, event) on the left."
            )

    def check_information(self, where: str) -> None:
        if not self.outcome.any():
            raise TwoPhaseError(
                f"{self.response.label} has no events {where}, so no model can be fitted. "
                "Check how the event is coded."
            )

    @property
    def description(self) -> str:
        level, strata = self.response.level, len(self.response.baseline_labels)
        parts = [f"Cox, {self.ties.title()} ties", level and f"events coded {level}"]
        return "; ".join(filter(None, [*parts, f"{strata} baseline hazards" if strata else None]))

    @property
    def events(self) -> Array:
        return self.outcome

    def hazard(self, ties: Ties, risk: Array, design: Array) -> Hazard:
        """`risk` is each subject's weight times exp(eta), (B, n)."""
        return self._hazard(ties, risk, design * risk[:, None])

    def _hazard(self, ties: Ties, risk: Array, product: Array) -> Hazard:
        total = np.where(ties.weight > 0, self.sets.at_risk(risk[:, None], ties), 1.0)
        means = self.sets.at_risk(product, ties) / total
        return Hazard(ties, total, ties.weight / total, means)

    def _at(self, design: Array, weights: Array, theta: Array, ties: Ties) -> tuple[Array, Array, Hazard]:
        eta = self.with_offset(combine(theta, design))
        eta -= eta.max(-1, keepdims=True)
        risk = np.exp(eta)
        return eta, risk, self.hazard(ties, weights * risk, design)

    def objective(self, design: Array, weights: Array) -> Callable[[Array], Objective]:
        ties = self.sets.ties(weights)
        event_weights, cases = ties.weight[:, 0], weights * self.outcome

        def evaluate(theta: Array) -> Objective:
            eta, risk, hazard = self._at(design, weights, theta, ties)
            expected = weights * risk * self.sets.integrate(hazard.increments, ties)[:, 0]
            value = (cases * eta).sum(-1) - (event_weights * np.log(hazard.total[:, 0])).sum(-1)
            return Objective(
                np.where(value < np.inf, value, -np.inf),
                apply(design, cases - expected),
                gram(design, expected) - gram(hazard.means, event_weights),
            )

        return evaluate

    def scores(self, design: Array, weights: Array, theta: Array) -> Array:
        _, risk, hazard = self._at(design, weights, theta, self.sets.ties(weights))
        moments = Moments(design, risk, design * risk[:, None])
        return CoxLaw(self.outcome, self.sets, hazard).expected_scores(moments, Block())

    def leverage(self, design: Array, weights: Array, theta: Array, root: Array) -> Array:
        _, risk, (ties, _, increments, means) = self._at(design, weights, theta, self.sets.ties(weights))
        own, means = root @ design, root @ means
        exposure = self.sets.integrate(increments, ties)
        drift = self.sets.integrate(increments * means, ties)
        spread = self.sets.integrate(increments * (means**2).sum(1, keepdims=True), ties)
        return weights * risk * ((own * (own * exposure - 2 * drift)).sum(1) + spread[:, 0])

    def curvature(self, design: Array, weights: Array, theta: Array) -> Curvature:
        """As for a Poisson count, with the columns centred at the subject's average risk-set mean."""
        _, risk, (ties, total, increments, means) = self._at(design, weights, theta, self.sets.ties(weights))
        exposure, drift = self.sets.integrate(increments, ties), self.sets.integrate(increments * means, ties)
        expected = risk[:, None] * exposure
        columns = design - self.pooled(risk[:, None] * drift) / np.maximum(self.pooled(expected), 1e-300)
        # A subject's share of the risk set at its own events, or else its average share of all of them.
        own = self.sets.at_own_event(1.0 / total, ties)
        own[..., self.sets.events] *= self.sets.own_factor
        average = self.sets.integrate(increments / total, ties) / np.maximum(self.pooled(exposure), 1e-300)
        events = self.pooled(self.outcome)
        crowding = weights * risk * np.where(events > 0, own / np.maximum(events, 1), average)[:, 0]
        return Curvature(columns, expected[:, 0], expected[:, 0], crowding)

    def density_width(self, eta: Array, weights: Array) -> float:
        """The density falls doubly exponentially above its mode."""
        return 0.6

    def law(self, eta: Array, weights: Array, counts: Array, expect: Expect) -> Law:
        """Start from phase II's baseline hazard, then re-estimate it twice from the whole cohort.

        Phase II's own hazard jumps at its cases only, which would bias the update, and it says nothing
        beyond the last phase-II time.
        """

        def law_from(weights: Array, risk: Array, product: Array) -> Law:
            hazard = self._hazard(self.sets.ties(weights), weights * risk, weights[:, None] * product)
            return CoxLaw(self.outcome, self.sets, hazard)

        padded = np.zeros((2, len(eta), len(self.outcome)))
        padded[0, :, : eta.shape[-1]], padded[1, :, : eta.shape[-1]] = weights, np.exp(eta)
        law = law_from(padded[0], padded[1], np.empty((len(eta), 0, len(self.outcome))))
        # The density needs no risk-set means, so only the second pass finds them.
        fitted, product = expect(law)
        return law_from(counts, *expect(law_from(counts, fitted, product[:, :0])))
