"""A small simulated study of many genes, and the comparison of a scan with `fit`."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import twophase_formula as tp

COX = "Surv(time, event) ~ gene + age | aux(array)"

SMALL_STUDY = pytest.mark.filterwarnings(
    r"ignore:\d+ of \d+ genes gave a warning.*rests on very few subjects"
)
"""With 80 subjects measured, a skewed gene can earn this warning. It is beside the point of most tests."""


def study(genes=5, n=160, m=80, seed=0):
    """The clinical frame and the features. `gene` is positive, and has rows for phase II only."""
    rng = np.random.default_rng(seed)
    subjects, names = pd.Index([f"s{i}" for i in range(n)]), [f"g{j}" for j in range(genes)]
    expression = pd.DataFrame(rng.lognormal(sigma=0.4, size=(n, genes)), subjects, names)
    age = rng.normal(size=n)
    eta = 0.8 * (expression["g0"].to_numpy() - 1) + 0.3 * age
    clinical = pd.DataFrame(
        {
            "time": np.ceil(rng.exponential(50 * np.exp(-eta))),
            "event": rng.binomial(1, 0.7, n),
            "y": eta + rng.normal(size=n),
            "case": rng.binomial(1, 1 / (1 + np.exp(-eta))),
            "count": rng.poisson(np.exp(eta / 2)),
            "age": age,
            "site": rng.choice(["a", "b"], n),
            "chance": m / n,
        },
        subjects,
    )
    array = expression * rng.lognormal(sigma=0.2, size=(n, genes))
    return clinical, {"gene": expression.iloc[rng.permutation(n)[:m]].copy(), "array": array}


def recorded(function, *args, **keywords):
    """A call's result, and the messages of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tp.TwoPhaseWarning)
        result = function(*args, **keywords)
    return result, [str(item.message) for item in caught]


def scan_like_fit(formula, clinical, features, term=None, **options):
    """Scan, and require each row to hold the numbers, the error and the warnings of `fit`."""
    table, summary = recorded(tp.scan, formula, clinical, features, term=term, details=True, **options)
    unsafe = (table["test"] == "wald, unsafe tail") & (table["p_value"] < 0.01)
    assert len(summary) == ((table["status"] != "ok") | (table["warning"] != "") | unsafe).any()
    for gene, row in table.iterrows():
        data = clinical.assign(**{name: frame[gene] for name, frame in features.items()})
        try:
            fit, messages = recorded(tp.fit, formula, data, **options)
        except tp.TwoPhaseError as error:
            expected = str(error)
        else:
            expected = "ok"
        assert row["status"] == expected
        if expected != "ok":
            assert row["estimate":"check_p_value"].isna().all()
            continue
        assert row["warning"] == " ".join(dict.fromkeys(messages))
        assert row["n_phase2"] == fit.diagnostics.subjects["phase2"].sum()
        columns = ["estimate", "std_error", "p_value", "conf_low", "conf_high"]
        for prefix, result in (("", fit), ("original_", fit.original)):
            wanted = result.tidy().set_index("term").loc[row["term"], columns]
            names = ["wald_p_value" if prefix + name == "p_value" else prefix + name for name in columns]
            assert_allclose(row[names].astype(float), wanted, rtol=1e-6)
        try:
            test, p_value = "score", fit.score_test(row["term"]).p_value
        except tp.TwoPhaseError:
            test, p_value = "wald", row["wald_p_value"]
        assert row["test"].startswith(test)
        assert_allclose(row["p_value"], p_value, rtol=1e-6)
        for _, alone in fit.compare().query("term == @row.term").iterrows():
            if f"{alone['estimator']}_relative_efficiency" in row:
                for name in ("estimate", "std_error", "p_value", "relative_efficiency"):
                    assert_allclose(row[f"{alone['estimator']}_{name}"], alone[name], rtol=1e-6)
        check = fit.diagnostics.check
        assert_allclose(row["check_p_value"], check.p_value if check else np.nan, rtol=1e-5)
        if options.get("surrogate") and fit.diagnostics.surrogate_test:
            assert_allclose(row["surrogate_p_value"], fit.diagnostics.surrogate_test.p_value, rtol=1e-5)
    return table


def assert_same_table(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=1e-6, atol=1e-9)
