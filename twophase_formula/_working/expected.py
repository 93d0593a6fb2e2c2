"""The working models that estimate phi*, and the roots of their equations."""

from abc import abstractmethod

import numpy as np

from .._numerics.broyden import Equations, find_root, has_rival
from .._numerics.linalg import apply
from .._study import Array
from .base import Estimates, Sample, WorkingModel
from .equations import mean_scores
from .posterior import Posterior, Prior


class ExpectedScore(WorkingModel):
    """A working model whose score is phi* under some model of the expensive variables."""

    targets_psi = True

    def __init__(self, name: str, terms: tuple[str, ...]) -> None:
        self.name, self.terms = name, terms

    @abstractmethod
    def prior(self, sample: Sample) -> Prior: ...

    def posterior(self, sample: Sample) -> Posterior:
        return Posterior(sample, self.prior(sample.by_subject()))

    def scores(self, sample: Sample) -> Array:
        return self.posterior(sample).scores()

    def _equations(self, sample: Sample, penalty: float) -> list[Equations]:
        """Phase II's and the cohort's.

        Both get phase II's penalty. The paper gives the cohort a weaker one, but then the two roots have
        different targets, and the update is biased.
        """
        people = sample.by_subject()
        strength = 2 * penalty / np.cbrt(people.counts[:, : people.cohort.m].sum(-1))
        ridge = strength[:, None, None] * sample.original.scaling.ridge

        def penalised(mean: Equations) -> Equations:
            return lambda theta, draws: mean(theta, draws) - apply(ridge[draws], theta)

        return list(map(penalised, mean_scores(self.posterior(sample))))

    def estimates(self, sample: Sample, penalty: float, searched: int = 0) -> Estimates:
        """Phase II's equation is solved from the original estimate, and the cohort's from phase II's root."""
        phase2, cohort = self._equations(sample, penalty)
        original, unit = sample.original, sample.cohort.family.unit
        part = find_root(phase2, original.theta, original.ok, unit)
        whole = find_root(cohort, part.theta, part.converged, unit, part.jacobian)
        wanted = whole.converged & (np.arange(sample.batch) < searched)
        rival = has_rival(phase2, part.theta, wanted, original.theta, unit)
        rival |= has_rival(cohort, whole.theta, wanted & ~rival, original.theta, unit)
        roots = apply(original.scaling.to_raw, part.theta), apply(original.scaling.to_raw, whole.theta)
        return Estimates(*roots, whole.converged, rival, original.scaling, unit)
