"""The objects with which users choose and configure working models."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError, warn
from .._families import FAMILIES, family_for
from .._numerics.groups import Groups
from .._numerics.linalg import with_intercept
from .._reading import Reading
from .._working.base import WorkingModel
from .._working.kernel import KernelModel
from .._working.known import KnownModel
from .._working.learner import LearnerModel, is_weighted
from .._working.outcome import DefaultScore, OutcomeScore, Regression
from .._working.parametric import LinearModel, SplineModel
from .._working.unobserved import UnobservedOutcome
from .distributions import support_of
from .keywords import Options
from .validators import one_of, positive, whole_number


class Specification(ABC):
    _kind: ClassVar[str]

    @abstractmethod
    def _bind(self, reading: Reading, options: Options) -> WorkingModel:
        """The numerical model for one study."""

    def _settings(self) -> dict[str, Any]:
        """What a saved fit records of this model: builtins only."""
        return {}


class _Default(Specification):
    _kind = "default"

    def _bind(self, reading: Reading, options: Options) -> WorkingModel:
        study = reading.study
        names = study.predictors.names
        names = names if study.default is None else tuple(compress(names, study.default))
        return DefaultScore(("Intercept",) * (study.response.event is None) + names)


class _Linear(Specification):
    _kind = "linear"

    def _bind(self, reading: Reading, options: Options) -> WorkingModel:
        return LinearModel(self._kind, reading.study.covariates.names)


@dataclass(frozen=True)
class Spline(Specification):
    """A regression of X that is a natural cubic spline in each auxiliary variable, linear in the rest.

    Args:
        df: degrees of freedom of each spline.
    """

    df: int = 4
    _kind: ClassVar[str] = "spline"

    def __post_init__(self) -> None:
        whole_number("df", self.df, 2)

    def _bind(self, reading: Reading, options: Options) -> WorkingModel:
        return SplineModel(self._kind, reading.study.covariates.names, int(self.df))

    def _settings(self) -> dict[str, Any]:
        return {"df": int(self.df)}


@dataclass(frozen=True)
class Kernel(Specification):
    """The Gaussian kernel estimate of X given the cheap and auxiliary variables.

    Args:
        bandwidth: None for Silverman's rule; a number of standard deviations, for every variable; or a
            mapping from some variables' names to bandwidths in their own units.
    """

    bandwidth: float | Mapping[str, float] | None = None
    _kind: ClassVar[str] = "kernel"

    def __post_init__(self) -> None:
        self._settings()

    def _settings(self) -> dict[str, Any]:
        if isinstance(self.bandwidth, Mapping):
            return {"bandwidth": {name: positive("bandwidth", h) for name, h in self.bandwidth.items()}}
        return {"bandwidth": None if self.bandwidth is None else positive("bandwidth", self.bandwidth)}

    def _bind(self, reading: Reading, options: Options) -> WorkingModel:
        bandwidth, names = self._settings()["bandwidth"], reading.study.predictors.names
        if isinstance(bandwidth, dict):
            if unknown := [name for name in bandwidth if name not in names]:
                raise TwoPhaseError(
                    f"bandwidth= names {unknown[0]!r}, but the kernel conditions on: {', '.join(names)}."
                )
            bandwidth = {names.index(name): h for name, h in bandwidth.items()}
        return KernelModel(self._kind, reading.study.covariates.names, bandwidth)


@dataclass(frozen=True)
class Known(Specification):
    """A distribution of X given phase I that you supply. It must not depend on the outcome.

    Args:
        distribution: a function of the cohort's data frame, from which the expensive columns have been
            removed. It returns a frozen `scipy.stats` distribution with one set of parameters for each
            row, or a pair `(points, weights)`, each of shape (K,) or (rows, K). With several expensive
            variables, `points` maps each column's name to such an array.

    Example:
        ``tp.Known(lambda d: scipy.stats.norm(0.5 * d["Xstar"], 0.7))``
    """

    distribution: Callable[[pd.DataFrame], Any]
    _kind: ClassVar[str] = "known"

    def __post_init__(self) -> None:
        if not callable(self.distribution):
            raise TwoPhaseError(
                "Known takes a function of the data frame, such as "
                'lambda d: scipy.stats.norm(0.5 * d["Xstar"], 0.7).'
            )

    def _bind(self, reading: Reading, options: Options) -> WorkingModel:
        values, weights = support_of(self.distribution, reading)
        if (subject := reading.study.response.subject) is not None:
            first = Groups(subject).first
            *values, weights = (a if a.shape[1] == 1 else a[:, first] for a in (*values, weights))
        return KnownModel(self._kind, reading.study.covariates.names, values, weights)


@dataclass(frozen=True)
class OutcomeModel(Specification):
    """The score of any regression that uses phase-I variables only.

    Args:
        formula: such as ``"rel ~ unfav_local * C(stage)"``. The outcome need not be the main model's.
        family: as in `fit`; inferred from the outcome by default.
    """

    formula: str
    family: str | None = None
    _kind: ClassVar[str] = "outcome"

    def __post_init__(self) -> None:
        if self.family is not None:
            one_of("family", self.family, FAMILIES)

    def _bind(self, reading: Reading, options: Options) -> WorkingModel:
        response, predictors, intercept = reading.outcome_model(self.formula)
        family = family_for(response, self.family, options.ties)
        family.check_information("in the cohort")
        columns = with_intercept(predictors.values[None]) if intercept else predictors.values[None]
        regression = Regression(family, family.take(slice(reading.study.n_phase2)), columns, intercept)
        return OutcomeScore(self._kind, ("Intercept",) * intercept + predictors.names, lambda _: regression)

    def _settings(self) -> dict[str, Any]:
        return {"formula": self.formula, "family": self.family}


@dataclass(frozen=True)
class Learner(Specification):
    """Any scikit-learn style model of X given the cheap and auxiliary variables, cross-fitted.

    Args:
        estimator: a regressor (`fit`, `predict`) for continuous X, or a classifier (`fit`,
            `predict_proba`) for discrete X. It is copied, never modified. Give it its own
            `random_state` for a reproducible fit.
        folds: the number of cross-fitting folds, which `seed=` of `fit` assigns.
    """

    estimator: Any
    folds: int = 5
    _kind: ClassVar[str] = "learner"

    def __post_init__(self) -> None:
        whole_number("folds", self.folds, 2)
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "fit"):
            raise TwoPhaseError(
                "Learner takes an estimator object with a fit method, such as Ridge(), "
                f"not {self.estimator!r}."
            )

    def _bind(self, reading: Reading, options: Options) -> WorkingModel:
        study, name = reading.study, type(self.estimator).__name__
        variables = study.covariates.variables
        discrete = [variable.levels is not None for variable in variables]
        target = variables[0].name if variables else ""
        if outcome := study.validated:
            # Either kind of estimator can predict the mean of a binary outcome.
            target, discrete = outcome.label, [outcome.binary is not None and _is_classifier(self.estimator)]
        if any(discrete) != all(discrete):
            raise TwoPhaseError(
                "Learner needs expensive variables that are all continuous or all discrete. "
                'For a mix, use working="linear" or "spline".'
            )
        kind, method = ("classifier", "predict_proba") if any(discrete) else ("regressor", "predict")
        if not hasattr(self.estimator, method) or (kind == "regressor" and _is_classifier(self.estimator)):
            raise TwoPhaseError(f"{target} needs a {kind} with a {method} method, and {name} is not one.")
        sampling = study.selection
        if not is_weighted(self.estimator) and sampling.label:
            warn(
                f"{name}.fit takes no sample_weight, so it learns X without the sampling weights. "
                "The fit stays valid, but an estimator that takes weights may gain more."
            )
        return LearnerModel(
            self._kind, study.covariates.names, self.estimator, int(self.folds), options.seed or 0
        )

    def _settings(self) -> dict[str, Any]:
        return {"estimator": repr(self.estimator), "folds": int(self.folds)}


def _is_classifier(estimator: Any) -> bool:
    return hasattr(estimator, "predict_proba")


_BY_NAME: dict[str, Specification] = {
    "default": _Default(),
    "linear": _Linear(),
    "spline": Spline(),
    "kernel": Kernel(),
}


def specifications(working: Any) -> dict[str, Specification]:
    """The `working=` argument, by the name under which each model is reported."""
    items = list(working) if isinstance(working, list | tuple | np.ndarray) else [working]
    if not items:
        raise TwoPhaseError('working= needs at least one model, such as "default".')
    named: dict[str, Specification] = {}
    for item in items:
        model = item if isinstance(item, Specification) else _BY_NAME[one_of("working", item, _BY_NAME)]
        earlier = sum(other._kind == model._kind for other in named.values())
        named[f"{model._kind}_{earlier + 1}" if earlier else model._kind] = model
    return named


def known_supports(named: Mapping[str, Specification], reading: Reading) -> dict[str, Callable[[], Any]]:
    return {k: partial(support_of, m.distribution, reading) for k, m in named.items() if isinstance(m, Known)}


def _for_expensive_outcome(model: WorkingModel) -> WorkingModel:
    if isinstance(model, LearnerModel):
        return UnobservedOutcome(LinearModel(model.name, model.terms), model)
    return UnobservedOutcome(model) if isinstance(model, LinearModel) else model


def bind(named: Mapping[str, Specification], reading: Reading, options: Options) -> list[WorkingModel]:
    models = [specification._bind(reading, options) for specification in named.values()]
    if reading.study.validated is not None:
        models = list(map(_for_expensive_outcome, models))
    for name, model in zip(named, models, strict=True):
        model.name = name
    return models
