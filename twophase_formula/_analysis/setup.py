"""What an analysis starts from, and the checks that need no fit."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._errors import TwoPhaseError, warn
from .._options.keywords import Options
from .._options.models import Specification, bind
from .._reading import Reading
from .._reading.roster import varies_within
from .._sampling import design_for
from .._sampling.base import Design
from .._study import Array, Study
from .._working.base import Cohort, WorkingModel
from .selection import selection_warnings

_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Setup:
    """A scan replaces `cohort` by a batch of studies that share all the rest."""

    cohort: Cohort
    design: Design
    models: list[WorkingModel]
    options: Options
    terms: tuple[str, ...]
    predictors: tuple[str, ...]
    main_effects: Array
    """(p,) which coefficients are the only one of a single variable."""
    name_rows: Callable[[Array], str]
    notes: list[str]

    def take(self, members: Array) -> "Setup":
        return replace(self, cohort=self.cohort.take(members), design=self.design.take(members))


def set_up(study: Study, options: Options) -> tuple[Cohort, Design]:
    cohort = Cohort.of(study, options.family, options.ties)
    family = cohort.family
    if options.ties != "efron" and not family.shift_invariant:
        warn(f"ties= has no effect on a {family.name} model.")
    family.check_information("in its cheap version" if cohort.validated else "in the cohort")
    design = design_for(study.selection, cohort.m)
    cohort.phase2_family.check_information("in phase II")
    if cohort.m <= (p := len(study.covariates.names)):
        raise TwoPhaseError(f"Phase II has {cohort.m} subjects, too few for a model with {p} coefficients.")
    if options.surrogate and cohort.validated:
        raise TwoPhaseError(
            "surrogate=True cannot be used with an expensive outcome, which the auxiliary variables are "
            "there to predict."
        )
    if options.surrogate and not study.predictors.auxiliary.any():
        raise TwoPhaseError(
            "surrogate=True needs an auxiliary variable that is not a covariate. "
            "Add | aux(...) to the formula."
        )
    if cohort.m < cohort.n and design.frame.units.complete:
        _check_phase1_present(study, design)
    return cohort, design


def prepare(reading: Reading, working: Mapping[str, Specification], options: Options) -> Setup:
    study, sources = reading.study, reading.term_columns()
    cohort, design = set_up(study, options)
    notes: list[str] = []
    models, complete = [], design.frame.units.complete
    if cohort.m < cohort.n and complete:
        working, notes = _applicable(working, cohort, design)
        models = bind(working, reading, options)
    elif complete:
        _warn_nothing_to_update(study)
    for message in selection_warnings(study, cohort, design)[0]:
        warn(message)
    uses = Counter(sources)
    main_effects = np.array([len(columns) == 1 and uses[columns] == 1 for columns in sources])
    terms = study.covariates.names
    return Setup(
        cohort, design, models, options, terms, study.predictors.names, main_effects, reading.name_rows, notes
    )


def _applicable(
    working: Mapping[str, Specification], cohort: Cohort, design: Design
) -> tuple[Mapping[str, Specification], list[str]]:
    """The models that apply to this study, and a note on any that do not."""
    kinds, subjects = {name: model._kind for name, model in working.items()}, cohort.phase2_family.subjects
    if cohort.validated and (refused := [kind for kind in kinds.values() if kind in ("kernel", "known")]):
        raise TwoPhaseError(
            f'The working model "{refused[0]}" cannot be used with an expensive outcome. Use "linear", '
            '"spline" or a tp.Learner.'
        )
    whole_clusters = design.m < (cohort.m if subjects is None else len(subjects.first))
    if whole_clusters and (refused := [kind for kind in kinds.values() if kind in ("kernel", "learner")]):
        raise TwoPhaseError(
            f'The working model "{refused[0]}" cannot be used where phase II takes whole clusters. It would '
            'predict each subject from its own cluster, and overstate the precision. Use "linear".'
        )
    of_x = {kind for kind in kinds.values() if kind not in ("default", "outcome")}
    reasons = {}
    if cohort.default is None:
        reasons["The outcome has no cheap version in proxies="] = {"default"}
    if cohort.validated and cohort.family.shift_invariant:
        reasons["A Cox model's outcome is expensive"] = of_x
    elif subjects and any(varies_within(subjects, values).any() for values in cohort.values):
        reasons["An expensive covariate changes within subjects"] = of_x
    notes = []
    for reason, unfit in reasons.items():
        if names := [name for name in working if kinds[name] in unfit]:
            notes.append(f"{reason}, so these working models do not apply: {', '.join(names)}.")
            working = {name: model for name, model in working.items() if name not in names}
    if not working:
        cure = (
            '"default", or a tp.OutcomeModel' if cohort.default is not None else '"linear", or give proxies='
        )
        raise TwoPhaseError(f"{' '.join(notes)} Use working={cure}.")
    return working, notes


def _check_phase1_present(study: Study, design: Design) -> None:
    if study.selection.strata is not None and len(design.labels) > 1 and design.m > _NEARLY_ALL * design.n:
        warn(
            f"{design.m:,} of the {design.n:,} subjects were measured, so these data look like phase II "
            "alone, with some failed assays. The weights would then be wrong. Add the rest of the cohort, "
            "or give its size with cohort_size=."
        )


def _warn_nothing_to_update(study: Study) -> None:
    message = "No covariate has gaps, so there was nothing to update. This is a plain fit to every row."
    if study.selection.label and study.selection.prob is None:
        message += " The sampling design had no effect: the data must also hold those outside phase II, "
        message += "or else give their number with cohort_size=."
    if study.n_dropped:
        message += (
            f" {study.n_dropped:,} rows were dropped. If their outcome is what was not measured, this fit is "
            "unweighted and may be biased: name the outcome in expensive= instead."
        )
    warn(message)
