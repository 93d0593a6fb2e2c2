"""The gene scan on three TCGA ovarian cancer studies: agreement with `fit`, gains, and null rejection rates.

    python evidence/tcga.py FOLDER

FOLDER holds the three files named in `STUDIES`. Each has one row per patient: `id`, `time`, `event`, `age`,
`stage4`, `grade3`, and two prefixed columns for each gene. The exit status is 1 if a requirement is missed.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2

import twophase_formula as tp

FORMULA = "Surv(time, event) ~ gene + age + stage4 + grade3 | aux(surrogate)"
CLINICAL = ["time", "event", "age", "stage4", "grade3"]
LEVELS = (0.05, 0.001)


class Study(NamedTuple):
    file: str
    expensive_prefix: str
    surrogate_prefix: str
    most_at_one_in_1000: float


STUDIES = (
    Study("tcga_ov_rnaseq_array.csv", "seq_", "arr_", 0.002),
    Study("tcga_ov_rnaseq_cnv.csv", "seq_", "cnv_", 0.002),
    Study("tcga_ov_protein_array.csv", "prot_", "arr_", 0.003),
)


def load(folder, study):
    data = pd.read_csv(folder / study.file, index_col="id")

    def genes(prefix):
        return data.filter(regex=f"^{prefix}").rename(columns=lambda name: name.removeprefix(prefix))

    features = {"gene": genes(study.expensive_prefix), "surrogate": genes(study.surrogate_prefix)}
    return data[CLINICAL], features


def largest_difference(table, clinical, features):
    """Between each gene's row and `fit`, over both estimates, standard errors and p-values."""
    columns = [p + name for p in ("", "original_") for name in ("estimate", "std_error", "p_value")]
    expected = []
    for gene in table.index:
        fit = tp.fit(FORMULA, clinical.assign(**{name: frame[gene] for name, frame in features.items()}))
        expected.append([part["gene"] for r in (fit, fit.original) for part in (r.params, r.bse, r.pvalues)])
    columns[2] = "wald_p_value"
    return np.abs(table[columns].to_numpy() - expected).max()


def null_scans(clinical, features, tests, rng):
    """Whole clinical rows are permuted, which frees them of the genes and of who was measured."""
    tables = []
    for permutation in range(-(-tests // features["gene"].shape[1])):
        permuted = clinical.set_axis(rng.permutation(clinical.index)).loc[clinical.index]
        tables.append(tp.scan(FORMULA, permuted, features, progress=False).assign(permutation=permutation))
    return pd.concat(tables)


def rate(null, column, level):
    """With its Monte Carlo error, from whole permutations because genes are correlated."""
    rates = (null[column] < level).groupby(null["permutation"].to_numpy()).mean()
    return rates.mean(), rates.sem()


def report(folder, study, tests, seed):
    clinical, features = load(folder, study)
    table = tp.scan(FORMULA, clinical, features, progress=False)
    difference = largest_difference(table, clinical, features)
    print(f"{study.file}: {len(table)} genes, {(table['warning'] != '').sum()} with a warning")
    print(f"  largest difference from fit    {difference:.1e}")
    print(f"  median relative efficiency     {table['relative_efficiency'].median():.3f}")
    print(f"  median surrogate correlation   {table['surrogate_correlation'].median():.3f}")
    if (table["warning"] != "").all():
        by_event = tp.scan(FORMULA, clinical, features, strata="event", progress=False)
        print(f"  efficiency with strata='event' {by_event['relative_efficiency'].median():.3f}")

    null = null_scans(clinical, features, tests, np.random.default_rng(seed))
    unfitted = (null["status"] != "ok").sum()
    null = null[null["status"] == "ok"]
    print(f"  {len(null):,} null tests in {null['permutation'].nunique()} permutations; {unfitted} unfitted")
    for name, column in (("original", "original_p_value"), ("updated", "wald_p_value"), ("score", "p_value")):
        rates = (f"at {a}: {'{:.4f} ({:.4f})'.format(*rate(null, column, a))}" for a in LEVELS)
        inflation = chi2.isf(null[column].median(), 1) / chi2.median(1)
        print(f"    {name:9} rejects {', '.join(rates)}; inflation {inflation:.2f}")
    counts = null.index[null["p_value"] < LEVELS[1]].value_counts().head(5)
    print(f"    most often below {LEVELS[1]}: {', '.join(f'{gene} ({k})' for gene, k in counts.items())}")
    loose, strict = (rate(null, "p_value", level)[0] for level in LEVELS)
    return difference < 1e-6 and 0.04 <= loose <= 0.06 and strict <= study.most_at_one_in_1000


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tests", type=int, default=20_000, help="null tests for each file, at least")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tp.TwoPhaseWarning)
    met = [report(arguments.folder, study, arguments.tests, arguments.seed) for study in STUDIES]
    missed = [study.file for study, ok in zip(STUDIES, met, strict=True) if not ok]
    print(f"Missed: {', '.join(missed)}" if missed else "Every requirement is met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
