"""What the summary of a fit says."""

import math

import numpy as np

from .._analysis.checks import NOTABLE_BIAS
from .._study import Array
from .._update.estimate import UPDATE_LEVEL, Estimate
from .diagnostics import stored_test, strata_table
from .inference import coefficient_columns
from .record import DesignRecord, Record
from .render import Summary, Table

_MOST_STRATA = 20
_VERDICTS = {
    0.05: "Check: weighted phase II resembles the cohort ({}).",
    0.01: "Check: weighted phase II differs a little from the cohort ({}), as it can by chance.",
    UPDATE_LEVEL: "Check: weighted phase II differs from the cohort ({}). Confirm the stated design.",
    0.0: "CHECK FAILED: weighted phase II is unlike the cohort ({}). The stated design may be wrong.",
}


def number(value: float, error: float, least: int = 3) -> str:
    """With at least so many decimals, and enough to show two digits of its standard error."""
    decimals = max(least, 1 - math.floor(math.log10(error))) if 0 < error < math.inf else least
    return f"{value:.{decimals}f}" if decimals <= 6 and abs(value) < 1e6 else f"{value:.3e}"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def _coefficients(record: Record, entry: Estimate, alpha: float, gain: Array | None) -> Table:
    ratio = record.model.ratio
    plain, shown = (coefficient_columns(entry, alpha, flag) for flag in (False, ratio is not None))
    header = [
        "Term",
        "Estimate",
        "Std. error",
        *([ratio] if ratio else []),
        f"{100 * (1 - alpha):g}% CI",
        "p-value",
    ]
    rows = []
    for j, term in enumerate(record.terms):
        error = plain["std_error"][j]
        precision = error * shown["estimate"][j] if ratio else error
        estimate, low, high = (
            number(shown[key][j], precision) for key in ("estimate", "conf_low", "conf_high")
        )
        rows.append([term, number(plain["estimate"][j], error), number(error, error)])
        rows[-1] += [*([estimate] if ratio else []), f"{low} to {high}", p_value(plain["p_value"][j])]
        if gain is not None:
            rows[-1].append(f"{gain[j]:.2f}")
    return Table(header if gain is None else [*header, "Gain"], rows)


def _strata(design: DesignRecord) -> Table:
    table = strata_table(design)
    counts = {
        "cohort": "Cohort",
        "phase2": "Phase II",
        "cohort_events": "Events",
        "phase2_events": "Phase II events",
    }
    counts = {key: label for key, label in counts.items() if key in table}
    rows = []
    for label, row in table.head(_MOST_STRATA).iterrows():
        weights = dict.fromkeys(f"{row[key]:.2f}" for key in ("min_weight", "max_weight"))
        rows.append([str(label), *(f"{int(row[key]):,}" for key in counts), " to ".join(weights)])
    if len(table) > _MOST_STRATA:
        rest = table.iloc[_MOST_STRATA:]
        rows.append([f"{len(rest)} more strata", *(f"{rest[key].sum():,}" for key in counts), ""])
    if len(table) > 1:
        rows.append(["Total", *(f"{table[key].sum():,}" for key in counts), ""])
    whole = design.units and design.units.whole_clusters
    return Table(["Stratum, in clusters" if whole else "Stratum", *counts.values(), "Weight"], rows)


def _working_models(record: Record) -> str:
    """In words, each with the name that it has in `working=` and `compare`."""
    expensive = ", ".join(record.model.expensive) or "the expensive variables"
    words = {
        "default": "a regression of the outcome",
        "linear": f"a regression of {expensive}",
        "spline": f"a spline regression of {expensive}",
        "kernel": f"a kernel estimate of {expensive}",
        "known": f"a known distribution of {expensive}",
        "learner": f"a machine-learning model of {expensive}",
        "outcome": "a further regression",
    }
    if record.model.agreement:
        words["default"] = "the model on the cheap versions"
    described = []
    for name in record.used:
        penalty = getattr(record.working_estimates.get(name), "penalty", 0)
        label = f'"{name}"' + f", penalty {penalty:g}" * bool(penalty)
        described.append(f"{words.get(record.working[name].get('kind', ''), 'your own estimator')} ({label})")
    if len(described) < 2:
        return "".join(described) or "none, so this is the complete-case fit"
    how = ", in turn" * (record.options.combine == "sequential")
    return f"{', '.join(described[:-1])} and {described[-1]}{how}"


def _facts(record: Record, formula: str | None, updated: bool) -> list[tuple[str, str]]:
    model, design, options = record.model, record.design, record.options
    method = "calibrated weights" if record.calibrated and updated else "analytic"
    if options.method == "bootstrap":
        method = f"bootstrap, {options.n_boot} draws ({record.failed_draws} failed), seed {options.seed}"
    facts = {
        "Formula": formula,
        "Family": model.description,
        "Design": design.description,
        **dict(design.facts),
        "Expensive": ", ".join(model.expensive),
        "Reference": "; ".join(f"{term}: {level}" for term, level in model.references.items()),
        "Empty": design.n_empty and f"{design.n_empty:,} rows with no value in any column were skipped",
        "Dropped": design.n_dropped and f"{design.n_dropped:,} rows with missing values",
    }
    if updated:
        facts["Working models"] = _working_models(record)
    facts["Method"] = method + ", with small-sample corrections" * options.small_sample
    return [(name, value) for name, value in facts.items() if value]


def _largest(record: Record, shift: Array, estimate: Estimate) -> tuple[str, float]:
    """The term in which a shift is largest, and its size in standard errors."""
    sizes = np.abs(shift) / estimate.std_errors
    return record.terms[sizes.argmax()], sizes.max()


def original_caution(record: Record) -> str | None:
    if record.thin_bias is not None:
        term, size = _largest(record, record.thin_bias, record.original)
        if size > NOTABLE_BIAS:
            return (
                "The risk sets hold few sampled non-cases, which biases the complete-case estimate of "
                f"{term} by about {size:.1f} standard errors."
            )
    return None


def _whole_cohort_note(record: Record) -> str | None:
    if record.design.units is None or record.design.units.complete or record.original.influence is None:
        return None
    phase1, phase2 = record.design.variance.by_phase(record.original.influence)
    shares = (phase2 / (phase1 + phase2))[int(record.model.intercept and len(phase1) > 1) :]
    span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (shares.min(), shares.max())))
    return (
        "The data hold only phase II, so there is nothing to update, and this is the weighted fit. "
        f"Subsampling makes up {span} of each variance. Given the whole cohort's outcomes and cheap "
        "variables, the update would remove most of that for the cheap terms, and for the others as much as "
        "aux() can predict."
    )


def _corrections(record: Record) -> list[str]:
    """Whatever makes the estimates differ from a plain fit under `weights`."""
    thin = {"thin risk sets": record.thin_bias} if record.calibrated and record.thin_bias is not None else {}
    notes = []
    for name, shift in (thin | record.corrections).items():
        term, size = _largest(record, shift, record.updated)
        notes.append(f"Correction for {name}: it moved {term} most, by {size:.2f} standard errors.")
    return notes


def _notes(record: Record) -> list[str]:
    notes = ["Gain: the variance of the weighted complete-case estimate, divided by this one's."]
    if record.used:
        notes.append("The working models bring in the rest of the cohort. They need not be correct.")
    notes += _corrections(record)
    if check := stored_test(record.check):
        verdict = next(words for level, words in _VERDICTS.items() if not check.p_value < level)
        notes.append(verdict.format(check))
    if test := stored_test(record.surrogate_test):
        verdict = "REJECTED: the estimates may be biased" if test.p_value < 0.05 else "not rejected"
        notes.append(f"Surrogate assumption, on which these estimates rely: {test} ({verdict}).")
    return notes + [f'The working model "{name}" failed: {why}.' for name, why in record.failures.items()]


def summarise(record: Record, formula: str | None, alpha: float, updated: bool) -> Summary:
    entry, original = record.updated if updated else record.original, record.original
    gain = original.covariance.diagonal() / entry.covariance.diagonal() if updated else None
    tables = [_strata(record.design), _coefficients(record, entry, alpha, gain)]
    reference = "normal distribution"
    if np.isfinite(df := entry.df).all():
        span = " to ".join(dict.fromkeys(f"{value:.0f}" for value in (df.min(), df.max())))
        reference = f"t distribution, with {span} degrees of freedom"
    notes = [*(_notes(record) if updated else []), f"Intervals and p-values use the {reference}."]
    notes += filter(None, [original_caution(record), _whole_cohort_note(record), *record.design.notes])
    title = f"{record.model.title}, {'two-phase update' if updated else 'weighted complete-case fit'}"
    return Summary(title, _facts(record, formula, updated), tables, notes)
