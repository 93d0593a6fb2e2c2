"""From the parsed keywords and the data to a `Selection`: the units, and how they were sampled."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._columns.table import Table
from .._columns.values import as_numbers, count_rows
from .._errors import TwoPhaseError, collected_warnings, warn
from .._formula.design import predictors
from .._formula.evaluate import Functions
from .._numerics.groups import Groups
from .._study import Array, RiskSampling, Selection, Units
from . import casecohort
from .roster import Roster, by_first_row, varies_within
from .rows import Phases, as_names, require_complete, split_phases, take_rows
from .sampling import Sampling

_FEW_CLUSTERS = 10
"""Degrees of freedom below which a variance between clusters is not to be trusted."""


def read_design(
    sampling: Sampling, table: Table, phases: Phases, functions: Functions | None = None
) -> Selection:
    rows, measured, in_model = phases.design_rows()
    roster = Roster(sampling, table, rows, functions)
    selection, values = _by_row(roster, measured)
    changed = "The sampling {} changes within the subject {{}}. Phase II takes whole subjects, each once."
    roster.require_constant(
        values, changed.format("stratum" if selection.strata is not None else "probability")
    )
    units, groups, facts = _units(roster, measured, values, in_model)
    first = groups.first
    strata = None if selection.strata is None else selection.strata[first]
    if sampling.cohort_size is not None:
        stated = roster.cells(sampling.strata).codes if sampling.strata else np.zeros(len(rows), int)
        assert selection.strata is not None
        absent = casecohort.unseen(roster, stated, selection.strata)
        places = np.concatenate([units.places, table.n_rows + np.arange(len(absent))])
        units = replace(units, places=places, codes=groups.codes[in_model], complete=False)
        strata = np.concatenate([selection.strata[first], absent])
    if sampling.subcohort:
        facts += casecohort.facts(roster)
    if sampling.subset:
        facts.append(("Subset", f"{sampling.subset.text}: {count_rows(len(phases.rows))} of {len(rows):,}"))
    return replace(
        selection,
        units=units,
        strata=strata,
        prob=None if selection.prob is None else _zeros_read(selection.prob[first], units.n_phase2),
        model=selection.model and replace(selection.model, values=selection.model.values[:, first]),
        nested=selection.nested and replace(selection.nested, units=groups.codes),
        facts=tuple(facts),
    )


def _by_row(roster: Roster, measured: Array) -> tuple[Selection, Array]:
    """Phase II's design as if each row were a unit, and the values that must be the same within one."""
    sampling, count = roster.sampling, len(roster.rows)
    plain, label = Selection(Units(roster.rows, int(measured.sum()))), sampling.label
    if sampling.prob is not None:
        prob = as_numbers(take_rows(roster.table, [sampling.prob], roster.rows)[sampling.prob])
        _check_probabilities(sampling.prob, prob, measured)
        return replace(plain, prob=prob, label=f"known probabilities ({label})"), prob
    if sampling.model is not None:
        model = predictors(sampling.model, roster.evaluator, roster.known, count)
        return replace(plain, model=model, label=f"probabilities estimated from ~ {label}"), model.values
    if sampling.nested is not None:
        return _nested(roster, plain), np.zeros(count)
    labels: tuple[str, ...]
    codes, labels, label = np.zeros(count, int), ("",), label and f"stratified by {label}"
    if sampling.strata:
        cells = roster.cells(sampling.strata)
        codes, labels = cells.codes, cells.labels
    if sampling.outcome:
        with collected_warnings():
            codes, labels = casecohort.split_by_case(roster, codes, labels)
        kind = "case-cohort" if roster.cases is not None else "a sample from a larger cohort"
        label = ", ".join(filter(None, [kind, label]))
    if not label:
        return plain, codes
    return replace(plain, strata=codes, strata_labels=tuple(x or "all" for x in labels), label=label), codes


def _nested(roster: Roster, plain: Selection) -> Selection:
    assert roster.sampling.nested is not None
    controls, match, cases = roster.sampling.nested
    with collected_warnings():
        response = roster.response
    if response.event is None:
        raise TwoPhaseError(
            "A nested case-control design draws from risk sets, so it needs a Surv() outcome. For another "
            "outcome, give the probabilities with prob=."
        )
    sampling = RiskSampling(
        np.arange(len(roster.rows)),
        np.full(len(roster.rows), -np.inf) if response.entry is None else response.entry,
        response.values,
        response.event > 0 if cases is None else roster.flags(cases, "cases="),
        controls,
        roster.codes([node for node, width in match if not width]),
        tuple((roster.numbers(node), width) for node, width in match if width),
    )
    label = f"nested case-control, {controls} for each case" + (f" of {cases.text}" if cases else "")
    matched = ", ".join(node.text + f" within {width:g}" * bool(width) for node, width in match)
    return replace(plain, nested=sampling, label=label + f", matched on {matched}" * bool(match))


def _units(
    roster: Roster, measured: Array, values: Array, in_model: Array
) -> tuple[Units, Groups, list[tuple[str, str]]]:
    """Whole clusters, if they were measured whole and each lies in one stratum of phase II; else subjects."""
    sampling, groups, facts = roster.sampling, roster.subjects, []
    if sampling.id:
        facts.append(
            ("Subjects", f"{len(groups.sizes):,} by {sampling.id.text}, in {count_rows(len(measured))}")
        )
    strata = roster.codes(sampling.cohort_strata)
    roster.require_constant(strata, "cohort_strata= changes within the subject {}.")
    # A cluster's label need be distinct only within its stratum, as with a survey's PSUs 1 and 2.
    clusters = (
        Groups(roster.codes([*sampling.cohort_strata, *sampling.cluster])) if sampling.cluster else groups
    )
    roster.require_constant(clusters.codes, "The subject {} is in more than one cluster.")
    clustered = len(clusters.sizes) < len(groups.sizes)
    whole = clustered and not any(varies_within(clusters, x).any() for x in (measured, values))
    groups = clusters if whole else groups
    first, codes = groups.first, groups.codes[in_model]
    units = Units(
        np.minimum.reduceat(
            roster.rows[np.argsort(groups.codes, kind="stable")], np.cumsum(groups.sizes) - groups.sizes
        ),
        int(measured[first].sum()),
        None if len(first) == len(measured) == len(codes) else codes,
        _cohort_weights(roster)[in_model] if sampling.cohort_weights else None,
        whole_clusters=whole,
        clustered=clustered,
    )
    if (clustered and not whole) or sampling.cohort_strata:
        # In the order of the user's data, whoever was measured.
        order = np.argsort(units.places)
        numbered = np.empty(len(first), dtype=np.intp)
        numbered[order] = by_first_row(clusters.codes[first][order])
        units = replace(units, clusters=numbered, cluster_strata=strata[first][Groups(numbered).first])
    if sampling.cluster:
        how = "whole clusters" if whole else "subjects"
        names = ", ".join(node.text for node in sampling.cluster)
        facts.append(("Clusters", f"{len(clusters.sizes):,} by {names}; phase II took {how}"))
    if survey := _survey(roster, strata, np.bincount(strata[clusters.first])):
        facts.append(("Phase I", survey))
    if (
        clustered
        and (df := (units.n_phase2 if whole else len(clusters.sizes)) - strata.max() - 1) < _FEW_CLUSTERS
    ):
        warn(
            f"The clusters give only {max(df, 0)} degrees of freedom, so the standard errors are unreliable. "
            "If they are a fixed set, such as a study's centres, adjust for them instead of using cluster=."
        )
    return units, groups, facts


def _survey(roster: Roster, strata: Array, sizes: Array) -> str:
    """`sizes` counts each stratum's clusters."""
    sampling, parts = roster.sampling, []
    if sampling.cohort_weights:
        parts.append(f"weights {sampling.cohort_weights.text}")
    if sampling.cohort_strata:
        parts.append(f"{len(sizes):,} strata of {', '.join(node.text for node in sampling.cohort_strata)}")
        if len(lonely := np.flatnonzero(sizes == 1)):
            cells = roster.cells(sampling.cohort_strata)
            warn(
                f"{len(lonely)} of cohort_strata= have one cluster only, such as "
                f"{cells.labels[cells.codes[strata == lonely[0]][0]]}. Each is compared with the mean of all "
                "clusters, which makes the standard errors a little large. Merge it with a similar stratum."
            )
    return "; ".join(parts)


def _cohort_weights(roster: Roster) -> Array:
    assert roster.sampling.cohort_weights is not None
    weights = roster.numbers(roster.sampling.cohort_weights)
    if count := int((~(weights > 0) | np.isinf(weights)).sum()):
        raise TwoPhaseError(
            f"cohort_weights= must be positive, but it is not in {count_rows(count)}. A row with no weight "
            "is not part of the survey: take it out of the data."
        )
    return weights


def _check_probabilities(name: str, values: Array, measured: Array) -> None:
    subject = f"prob={name!r} must hold probabilities of selection into phase II"
    if count := int(np.isnan(values[measured]).sum()):
        raise TwoPhaseError(f"{subject}, but it is missing in {count_rows(count)} of phase II.")
    if count := int((values > 1 + 1e-12).sum()):
        cure = "If they are weights, pass 1 / weight; if percentages, divide by 100."
        raise TwoPhaseError(
            f"{subject}, but it is above 1 in {count_rows(count)} (up to {np.nanmax(values):g}). {cure}"
        )
    if count := int(((values < 0) | (measured & (values == 0))).sum()):
        raise TwoPhaseError(
            f"{subject}, but it is zero or negative in {count_rows(count)}. Whoever was measured had some "
            "chance of selection. Outside phase II, an unknown probability may be NaN."
        )


def _zeros_read(prob: Array, m: int) -> Array:
    """If everyone outside phase II has zero, that is a filler, and their probabilities are unknown."""
    return prob if prob[m:].any() else np.where(prob == 0, np.nan, prob)


def read_selection(
    data: Any, phase2_columns: Any, *, strata: Any = None, prob: Any = None, selection: Any = None
) -> tuple[Array, int, Selection]:
    """The order of subjects, the size of phase II and its sampling, with no model formula.

    Phase II is the rows on which all of `phase2_columns` are observed.
    """
    table = Table(data)
    sampling = Sampling.parse(table, {"strata": strata, "prob": prob, "selection": selection}, None, ())
    names = as_names(phase2_columns, "expensive")
    for role, columns in sampling.roles.items():
        require_complete(
            {name: table[name] for name in columns if name not in names}, f"The columns of {role}"
        )
    phases = split_phases(table, names, sampling.roles, (), names, False, np.ones(table.n_rows, dtype=bool))
    return phases.rows, phases.n_phase2, read_design(sampling, table, phases)
