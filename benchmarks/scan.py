"""The speed and memory of `scan`. `python benchmarks/scan.py GENES` measures one simulated study."""

import json
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import twophase_formula as tp

FORMULA = "Surv(time, event) ~ gene + age + stage4 + grade3 | aux(surrogate)"
PAPER_GENES = 10_990


def simulated_study(patients, measured, genes, correlation):
    rng = np.random.default_rng(0)
    clinical = pd.DataFrame(
        {
            "age": rng.normal(60, 11, patients).round(),
            "stage4": rng.binomial(1, 0.16, patients),
            "grade3": rng.binomial(1, 0.87, patients),
        },
        index=[f"patient{i}" for i in range(patients)],
    )
    death = rng.exponential(1500 * np.exp(-0.02 * (clinical["age"] - 60) - 0.3 * clinical["stage4"]))
    censoring = rng.exponential(2300, patients)
    clinical = clinical.assign(time=np.ceil(np.minimum(death, censoring)), event=death <= censoring)
    names = [f"gene{j}" for j in range(genes)]
    expression, noise = rng.normal(size=(2, patients, genes))
    surrogate = correlation * expression + np.sqrt(1 - correlation**2) * noise
    return clinical, {
        "gene": pd.DataFrame(expression[:measured], clinical.index[:measured], names),
        "surrogate": pd.DataFrame(surrogate, clinical.index, names),
    }


def copy_number_study(folder):
    data = pd.read_csv(Path(folder) / "tcga_ov_rnaseq_cnv.csv", index_col="id")

    def genes(prefix):
        return data.filter(regex=f"^{prefix}").rename(columns=lambda name: name.removeprefix(prefix))

    clinical = data[["time", "event", "age", "stage4", "grade3"]]
    return clinical, {"gene": genes("seq_"), "surrogate": genes("cnv_")}


def _seconds(clinical, features, n_jobs=None):
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tp.TwoPhaseWarning)
        table = tp.scan(FORMULA, clinical, features, n_jobs=n_jobs, progress=False)
    seconds = time.perf_counter() - start
    if (table["status"] != "ok").any():
        raise RuntimeError("Some genes were not fitted, so the timing would flatter the scan.")
    return seconds


def speed(unit_seconds, tcga_folder=None):
    """Genes scanned in the time of one lifelines fit, on TCGA copy number or a study of its shape."""
    study = simulated_study(519, 289, 803, 0.39) if tcga_folder is None else copy_number_study(tcga_folder)
    genes = study[1]["gene"].shape[1]
    _seconds(*study)
    one, every = (float(np.median([_seconds(*study, n_jobs) for _ in range(5)])) for n_jobs in (1, None))
    return {
        "data": "simulated" if tcga_folder is None else "TCGA",
        "genes": genes,
        "seconds": every,
        "genes_per_unit": genes * unit_seconds / every,
        "seconds_one_core": one,
        "genes_per_unit_one_core": genes * unit_seconds / one,
    }


def peak_mib():
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, ru_maxrss starts from the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _measure(genes):
    _seconds(*simulated_study(450, 278, 10, 0.9))
    return {"seconds": _seconds(*simulated_study(450, 278, genes, 0.9)), "peak_mib": peak_mib()}


def paper_size():
    """450 patients, 278 measured and 10,990 genes. The peak is that of a whole new process, data included.

    `time_per_gene_ratio` compares the study with a quarter of its genes, and is 1 if time is linear.
    """
    quarter, whole = (
        json.loads(subprocess.check_output([sys.executable, __file__, str(genes)]))
        for genes in (PAPER_GENES // 4, PAPER_GENES)
    )
    return {
        "genes": PAPER_GENES,
        **whole,
        "seconds_quarter": quarter["seconds"],
        "time_per_gene_ratio": whole["seconds"] / PAPER_GENES / (quarter["seconds"] / (PAPER_GENES // 4)),
    }


if __name__ == "__main__":
    print(json.dumps(_measure(int(sys.argv[1]))))
