"""Simulations beyond the paper: harder settings, and the package's extensions."""

import warnings

import cohorts
import numpy as np
import pandas as pd
from common import Study

import twophase_formula as tp
from twophase_formula.simulation import Scenario

SEED = 61000
FAMILIES = ("linear", "logistic", "cox")
FEATURES = {
    "skewed X": FAMILIES,
    "zero-inflated X": FAMILIES,
    "heteroscedastic": ("linear",),
    "wrong outcome model": FAMILIES,
    "8 covariates": FAMILIES,
    "75 in phase II": FAMILIES,
    "rare outcome": ("logistic", "cox"),
}
SLOPE = {"X": cohorts.SLOPE}


def _full_cohort_limit(cohort: cohorts.Harder) -> dict[str, float]:
    """What a wrong model estimates: its coefficient in a cohort of two million."""
    with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
        return {
            "X": tp.fit(cohort.formula, cohort.cohort(np.random.default_rng(1), 2_000_000)[0]).params["X"]
        }


def _labelled(table: pd.DataFrame, **labels: object) -> pd.DataFrame:
    return table.assign(**labels)[[*labels, *table.columns]]


def harder(study: Study) -> pd.DataFrame:
    tables = []
    for feature, families in FEATURES.items():
        for family in families:
            cohort = cohorts.Harder(family, feature)
            truth = _full_cohort_limit(cohort) if feature == "wrong outcome model" else SLOPE
            arguments = cohort, cohort.formula, truth
            table = study.simulate(
                f"{feature} {family}", 1000, *arguments, strata="stratum", seed=SEED + len(tables)
            )
            tables.append(_labelled(table, feature=feature, family=family))
    return pd.concat(tables)


def surrogate(study: Study) -> pd.DataFrame:
    tables = []
    for family in FAMILIES:
        for assumed in (False, True):
            scenario = Scenario(family, "single", 0.7)
            table = study.simulate(
                f"surrogate {family} {assumed}", 1000, scenario, surrogate=assumed, seed=SEED
            )
            tables.append(_labelled(table, family=family, surrogate=assumed))
    return pd.concat(tables)


def false_surrogate(study: Study) -> pd.DataFrame:
    """`bias` is taken from the same estimator without the assumption, which is valid."""
    tables = []
    for family in FAMILIES:
        formula = f"{'Surv(T, D)' if family == 'cox' else 'Y'} ~ X | aux(Xstar)"
        for direct in (0.1, 0.3):
            cohort, label, options = (
                cohorts.FalseSurrogate(family, direct),
                f"false {family} {direct}",
                {"strata": "stratum", "seed": SEED},
            )
            valid = study.simulate(f"{label} valid", 500, cohort, formula, SLOPE, **options)
            truth = {"X": round(cohorts.SLOPE + valid["bias"].iloc[-1], 4)}
            table = study.simulate(label, 500, cohort, formula, truth, surrogate=True, **options)
            tables.append(_labelled(table.tail(1), family=family, direct_effect=direct))
    return pd.concat(tables)


def models(study: Study) -> pd.DataFrame:
    cases = {
        "delayed entry": (cohorts.delayed_entry, "Surv(entry, T, D) ~ X + Z", None),
        "baseline strata": (cohorts.baseline_strata, "Surv(T, D) ~ X + Z + strata(centre)", None),
        "Poisson with offset": (cohorts.counts, "Y ~ X + Z + offset(log(years))", "poisson"),
    }
    tables, truth = [], SLOPE | {"Z": cohorts.SLOPE}
    for name, (cohort, formula, family) in cases.items():
        arguments = cohort, f"{formula} | aux(Xstar)", truth
        table = study.simulate(name, 1000, *arguments, family=family, strata="stratum", seed=SEED)
        tables.append(_labelled(table, model=name))
    return pd.concat(tables)


def learner(study: Study) -> pd.DataFrame:
    from sklearn.ensemble import HistGradientBoostingRegressor

    boosting = HistGradientBoostingRegressor(max_iter=40, learning_rate=0.2, max_depth=3, max_bins=32)
    formula = f"Y ~ X + Z | aux({' + '.join(f'A{j}' for j in range(10))})"
    options = {"working": ["linear", tp.Learner(boosting)], "strata": "stratum", "seed": SEED}
    return study.simulate("learner", 200, cohorts.many_auxiliaries, formula, SLOPE, **options)


def _coverage(predictions: list[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
    table = pd.concat(predictions).eval(
        """
        bias = estimate - truth
        coverage = conf_low <= truth <= conf_high
        width = conf_high - conf_low
        """
    )
    return table.groupby(keys, sort=False)[["truth", "bias", "coverage", "width"]].mean().reset_index()


def survival(study: Study) -> pd.DataFrame:
    new = pd.DataFrame({"X": [-1.0, 0.0, 1.0], "Z": [0.0, 0.0, 0.5]})
    times, predictions = np.array([0.75, 1.5, 2.2]), []
    for sampling in ("MCAR", "MAR"):
        scenario = Scenario("cox", "I", 0.7, sampling)
        truth = np.exp(-np.outer(np.exp(new @ pd.Series(scenario.truth)), times**2 / 4)).ravel()
        for k in range(study.replicates(1000)):
            fit = tp.fit(scenario.formula, scenario(np.random.default_rng([SEED, k])), **scenario.options)
            for name, result in (("original", fit.original), ("updated", fit)):
                table = result.predict_survival(new, times)
                predictions.append(table.assign(truth=truth, sampling=sampling, estimator=name))
    return _coverage(predictions, ["sampling", "estimator", "row", "time"])


def means(study: Study) -> pd.DataFrame:
    new, predictions = pd.DataFrame({"X": [1.0], "Z": [0.5]}), []
    for family, truth in (("linear", 1.25), ("logistic", 1 / (1 + np.exp(-1.25)))):
        scenario = Scenario(family, "I", 0.7, "MAR")
        for k in range(study.replicates(1000)):
            fit = tp.fit(scenario.formula, scenario(np.random.default_rng([SEED, k])), **scenario.options)
            for name, result in (("original", fit.original), ("updated", fit)):
                predictions.append(result.predict(new).assign(truth=truth, family=family, estimator=name))
    return _coverage(predictions, ["family", "estimator"])


def planning(study: Study) -> pd.DataFrame:
    """On the Wilms tumour cohort: a pilot of 375 from four strata, enlarged to 1,000."""
    cohort = tp.datasets.load_nwtco(complete=True)
    formula, strata = (
        "Surv(edrel, rel) ~ unfav + C(stage) + age_years | aux(unfav_local)",
        ["rel", "unfav_local"],
    )
    stratum, rows = cohort.groupby(strata).ngroup().to_numpy(), []
    for k in range(study.replicates(500)):
        place = pd.Series(np.random.default_rng([SEED, k]).random(len(cohort))).groupby(stratum).rank()

        def measure(counts, place=place):
            measured = place <= np.asarray(counts)[stratum]
            return tp.fit(formula, cohort.assign(unfav=cohort["unfav"].where(measured)), strata=strata)

        plan = tp.plan(measure([200, 50, 75, 50]), n_phase2=1000)
        for name, column, predicted in (
            ("planned", "n_phase2", plan.std_error),
            ("proportional", "proportional", plan.proportional_std_error),
        ):
            fit = measure(plan.allocation[column])
            rows.append((name, predicted, fit.bse["unfav"], fit.params["unfav"]))
    table = pd.DataFrame(rows, columns=["allocation", "predicted", "reported", "estimate"])
    table["close"] = (table["predicted"] / table["reported"] - 1).abs() < 0.1
    return (
        table.groupby("allocation")
        .agg(
            predicted_se=("predicted", "mean"),
            reported_se=("reported", "mean"),
            within_10_percent=("close", "mean"),
            sd_over_draws=("estimate", "std"),
        )
        .reset_index()
    )


def _huber(columns: list[str]):
    def estimator(frame: pd.DataFrame, weights: np.ndarray) -> pd.Series:
        """Huber's M-estimator, by iteratively reweighted least squares."""
        x, y, robust = frame[columns].to_numpy(), frame["Y"].to_numpy(), 1.0
        for _ in range(10):
            weighted = x.T * (weights * robust)
            theta = np.linalg.solve(weighted @ x, weighted @ y)
            robust = np.minimum(1, 0.7 / np.abs(y - x @ theta))
        return pd.Series(theta, columns)

    return estimator


def general(study: Study) -> pd.DataFrame:
    """`update`, on an estimator that `fit` does not offer."""
    scenario, predictions = Scenario("linear", "single", 0.7, "MAR"), []
    for k in range(study.replicates(300)):
        data = scenario(np.random.default_rng([SEED, k]))
        fit = tp.update(_huber(["X"]), _huber(["Xstar"]), data, strata="stratum", seed=k, progress=False)
        predictions.append(fit.compare().assign(truth=scenario.truth["X"]))
    ssd = pd.concat(predictions).groupby("estimator", sort=False)["estimate"].std().to_numpy()
    return _coverage(predictions, ["estimator"]).assign(ssd=ssd, relative_efficiency=(ssd[0] / ssd) ** 2)


if __name__ == "__main__":
    parts = harder, surrogate, false_surrogate, models, learner, survival, means, planning, general
    Study(__doc__, {part.__name__: part for part in parts}).run()
