"""Regenerate the paper's Tables 1 to 8, beside its own figures.

paper_tables.csv holds the figures printed by Zhou and Wong, "An optimal two-step estimation approach for
two-phase studies".
"""

import pandas as pd
from common import HERE, Study

from twophase_formula.simulation import Scenario, paper_scenarios

SEEDS = {"analytic": 67000, "bootstrap": 70000}
KEYS = ["sampling", "family", "setting", "rho", "method", "term"]


def _cells(study: Study, scenario: Scenario, number: int, second: str, method: str) -> pd.DataFrame:
    """The default working model and one other, alone and jointly, under the paper's names."""
    table = study.simulate(
        f"{method} {scenario.sampling} {scenario.family} {scenario.setting} {scenario.rho} {second}",
        1000 if method == "analytic" else 500,
        scenario,
        working=["default", scenario.known if second == "known" else second],
        method=method,
        seed=SEEDS[method] + number,
    )
    label = "Linear" if second == "linear" else "Optimal"
    names = {"original": "Original", "default": "Default", second: label, "joint": f"Default+{label}"}
    described = {key: getattr(scenario, key) for key in KEYS[:4]}
    return table.assign(method=table.pop("estimator").map(names), **described)


def _beside_paper(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Cells that the paper does not have are kept, with its columns empty."""
    paper = pd.read_csv(HERE / "paper_tables.csv").set_index(KEYS).add_prefix("paper_")
    return pd.concat(tables).drop_duplicates(KEYS).set_index(KEYS).join(paper).reset_index()


def analytic(study: Study) -> pd.DataFrame:
    return _beside_paper(
        [
            _cells(study, scenario, k, second, "analytic")
            for k, scenario in enumerate(paper_scenarios())
            for second in ("linear", "kernel" if scenario.setting == "single" else "known")
        ]
    )


def bootstrap(study: Study) -> pd.DataFrame:
    return _beside_paper(
        [
            _cells(study, scenario, k, "kernel", "bootstrap")
            for k, scenario in enumerate(paper_scenarios())
            if scenario.setting == "single"
        ]
    )


if __name__ == "__main__":
    Study(__doc__, {"paper_analytic": analytic, "paper_bootstrap": bootstrap}).run()
