"""The gene scan's gains on three TCGA ovarian cancer studies, and its agreement with `fit`.

The variable TCGA_FOLDER names the folder of the three files in `STUDIES`. Each has one row per patient: `id`,
`time`, `event`, `age`, `stage4`, `grade3`, and two prefixed columns for each gene.
"""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import Study

import twophase_formula as tp

FORMULA = "Surv(time, event) ~ gene + age + stage4 + grade3 | aux(surrogate)"
CLINICAL = ["time", "event", "age", "stage4", "grade3"]


class Source(NamedTuple):
    file: str
    expensive_prefix: str
    surrogate_prefix: str


STUDIES = {
    "RNA-seq / array": Source("tcga_ov_rnaseq_array.csv", "seq_", "arr_"),
    "RNA-seq / copy number": Source("tcga_ov_rnaseq_cnv.csv", "seq_", "cnv_"),
    "Protein / array": Source("tcga_ov_protein_array.csv", "prot_", "arr_"),
}


def load(study):
    data = pd.read_csv(Path(os.environ["TCGA_FOLDER"]) / study.file, index_col="id")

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


def gains(source):
    clinical, features = load(source)
    with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
        table, by_event = (
            tp.scan(FORMULA, clinical, features, strata=strata, progress=False) for strata in (None, "event")
        )
        return {
            "patients": len(clinical),
            "measured": table["n_phase2"].max(),
            "genes": len(table),
            "correlation": table["surrogate_correlation"].median(),
            "efficiency": table["relative_efficiency"].median(),
            "efficiency_by_event": by_event["relative_efficiency"].median(),
            "warned": (table["warning"] != "").mean(),
            "difference_from_fit": largest_difference(table, clinical, features),
        }


def tcga(study):
    found = study.each("tcga", gains, {name: (source,) for name, source in STUDIES.items()})
    return pd.DataFrame.from_dict(found, orient="index").reset_index(names="study")


if __name__ == "__main__":
    Study(__doc__, {"tcga": tcga} if "TCGA_FOLDER" in os.environ else {}).run()
