"""Designs, numerics and options that must give a named error or a warning."""

import numpy as np
import pytest
from samples import NWTCO_COX, full_cohort, two_phase

import twophase_formula as tp

DATA = two_phase()
MEASURED = DATA["x"].notna()
COX = "Surv(time, event) ~ x + z | aux(xs)"


def test_oversampled_cases_without_a_design():
    with pytest.warns(tp.TwoPhaseWarning) as caught:
        fit = tp.fit(NWTCO_COX, tp.datasets.load_nwtco())
    assert "depends on the outcome" in str(caught[0].message)
    assert "strata=" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert "FAILED" in str(fit.summary())


@pytest.mark.filterwarnings("ignore:The check of the update")
@pytest.mark.filterwarnings("ignore:The update moved")
def test_sampling_both_tails_of_a_continuous_outcome_without_a_design():
    data = full_cohort()
    chosen = np.random.default_rng(0).random(len(data)) < np.where(
        abs(data["y"] - data["y"].median()) > 1, 0.6, 0.15
    )
    with pytest.warns(tp.TwoPhaseWarning, match="depends on the outcome y"):
        tp.fit("y ~ x", data.assign(x=data["x"].where(chosen)))


@pytest.mark.filterwarnings("ignore:Selection into phase II")
def test_a_wrong_design_fails_the_check_of_the_update():
    data = full_cohort()
    chosen = np.random.default_rng(0).random(len(data)) < np.where(data["xs"] * data["y"] > 0.5, 0.7, 0.15)
    with pytest.warns(tp.TwoPhaseWarning, match="check of the update failed"):
        tp.fit("y ~ x | aux(xs)", data.assign(x=data["x"].where(chosen)))


@pytest.mark.parametrize(
    "prob", [1 / DATA["p"], 100 * DATA["p"], DATA["p"].where(DATA.index != MEASURED.idxmax(), 0)]
)
def test_values_that_are_not_probabilities(prob):
    with pytest.raises(tp.TwoPhaseError, match="pr"):
        tp.fit(COX, DATA.assign(pr=prob), prob="pr")


@pytest.mark.filterwarnings("ignore:(Selection into|The check of)")
@pytest.mark.parametrize("factor", [0.5, 2])
def test_probabilities_that_do_not_add_up(factor):
    with pytest.warns(tp.TwoPhaseWarning, match=r"sum of 1/p.*far from"):
        tp.fit(COX, DATA.assign(p=DATA["p"] * factor), prob="p")


@pytest.mark.parametrize("sampled", [0, 1])
def test_a_stratum_with_too_few_sampled(sampled):
    thin = DATA.index.isin([*DATA.index[MEASURED][:sampled], *DATA.index[~MEASURED][:30]])
    with pytest.raises(tp.TwoPhaseError, match=f"s=thin has {sampled} of {30 + sampled}"):
        tp.fit(COX, DATA.assign(s=np.where(thin, "thin", "rest")), strata="s")


def test_a_fully_sampled_stratum_of_one():
    fit = tp.fit(COX, DATA.assign(s=DATA["event"].where(DATA.index != MEASURED.idxmax(), 2)), strata="s")
    assert fit.diagnostics.strata.iloc[2][["cohort", "phase2", "weight"]].tolist() == [1, 1, 1]
    assert np.isfinite(fit.bse).all()


def test_a_selection_model_with_a_group_that_is_never_sampled():
    with pytest.raises(tp.TwoPhaseError, match="30 subjects no chance"):
        tp.fit(COX, DATA.assign(s=DATA.index.isin(DATA.index[~MEASURED][:30])), selection="s + event")


@pytest.mark.parametrize(
    ("formula", "column", "message"),
    [
        ("case ~ x + v", DATA["case"] * (1 + DATA["years"]), "v has no finite estimate"),
        ("case ~ x + v", DATA["case"] * (DATA["z"] > 1), "v has no finite estimate"),
        ("Surv(time, event) ~ x + v", (1 - DATA["event"]) * (DATA["z"] > 1), "v has no finite estimate"),
        ("Surv(time, event) ~ x + v", -DATA["time"], "v has no finite estimate"),
        ("Surv(time, event) ~ x + v + strata(site)", DATA["site"] == "a", "v.* has no finite estimate"),
        ("Surv(time, v) ~ x", 0 * DATA["event"], "no events"),
        ("Surv(time, v) ~ x", DATA["event"] * ~MEASURED, "no events in phase II"),
        ("v ~ x", DATA["case"] * ~MEASURED, "v is constant in phase II"),
        ("y ~ x + v", 0.1 + 0 * DATA["z"], "v is constant"),
        ("y ~ x + v", DATA["z"] * ~MEASURED, "v is constant in phase II"),
        ("y ~ x + z + v", 3 * DATA["z"] + 7, "v is collinear with z"),
        ("Surv(time, event) ~ x + z + xs + v", DATA["z"] - DATA["xs"], "v is collinear with z, xs"),
        ("y ~ x + v", DATA["y"], "fit y exactly"),
    ],
)
@pytest.mark.filterwarnings("ignore:Selection into phase II")
def test_models_that_cannot_be_fitted(formula, column, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.fit(formula, DATA.assign(v=column), prob="p")


def test_poisson_separation():
    with pytest.raises(tp.TwoPhaseError, match=r"v.* has no finite estimate"):
        tp.fit(
            "count ~ x + v", DATA.assign(v=(DATA["count"] == 0) & (DATA["z"] > 0)), prob="p", family="poisson"
        )


@pytest.mark.parametrize("outcome", ["y", "Surv(time, event)"])
def test_a_coefficient_that_rests_on_one_subject(outcome):
    lone = DATA.index.isin([(MEASURED & (DATA["event"] == 1)).idxmax(), *DATA.index[~MEASURED][:3]])
    with pytest.warns(tp.TwoPhaseWarning, match="v rests on a single subject"):
        tp.fit(f"{outcome} ~ x + v", DATA.assign(v=lone * 1.0), prob="p")


def test_a_phase_two_too_small_for_the_scores():
    data = full_cohort().assign(x=lambda d: d["x"].where(d.index < 12))
    with pytest.warns(tp.TwoPhaseWarning, match="too small for these working models"):
        fit = tp.fit("y ~ x + z | aux(xs + bs + years + site)", data)
    assert fit.params.equals(fit.original.params)
    assert fit.bse.equals(fit.original.bse)


@pytest.mark.parametrize("options", [{}, {"method": "bootstrap", "seed": 0, "n_boot": 50}])
def test_one_working_model_fails(options):
    broken = tp.Known(lambda d: ([-1e308, 1e308], [0.5, 0.5]))
    with pytest.warns(tp.TwoPhaseWarning, match='"known" failed.*others are used'):
        fit = tp.fit(COX, DATA, prob="p", working=["default", broken], **options)
    assert fit.params.equals(tp.fit(COX, DATA, prob="p", working="default", **options).params)
    assert list(fit.diagnostics.failed_models) == ["known"]


def test_a_sparse_auxiliary_level_breaks_no_working_model():
    rare = DATA.index.isin(DATA.index[DATA["event"] == 0][:8])
    fit = tp.fit("Surv(time, event) ~ b + z | aux(bs + rare)", DATA.assign(rare=rare), prob="p")
    plain = tp.fit("Surv(time, event) ~ b + z | aux(bs)", DATA, prob="p")
    assert (abs(fit.params - plain.params) < 0.5 * plain.bse).all()


def test_whole_numbers_may_be_doubles():
    options = {"prob": "p", "method": "bootstrap", "working": "default"}
    fit = tp.fit(COX, DATA, seed=1.0, n_boot=50.0, n_jobs=1.0, **options)
    assert fit.params.equals(tp.fit(COX, DATA, seed=1, n_boot=50, **options).params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1.5}, "seed= must be a whole number"),
        ({"n_boot": True}, "n_boot= must be a whole number"),
        ({"n_jobs": 0}, "n_jobs="),
        ({"stratum": "event"}, 'no option "stratum". Did you mean "strata"'),
        ({"working": "kernal"}, 'Did you mean "kernel"'),
        ({"working": []}, "at least one"),
        ({"working": [3]}, "working="),
        ({"ties": "exact"}, "ties= must be one of"),
        ({"method": "Bootstrap"}, 'Did you mean "bootstrap"'),
        ({"combine": None}, "combine="),
        ({"small_sample": "no"}, "True or False"),
        ({"penalty": -1}, "penalty="),
        ({"family": "linear"}, "cannot model the survival outcome"),
        ({"working": tp.Kernel({"age": 1})}, "conditions on: z, xs"),
        ({"working": tp.OutcomeModel("y ~ x")}, "uses the expensive variable"),
        ({"working": tp.Known(lambda d: 3)}, "must return"),
        ({"working": tp.Known(lambda d: ([0, 1], [1, 1, 1]))}, "shape"),
        ({"working": tp.Known(lambda d: ([0, 1], [2, -1]))}, "negative"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.fit(COX, DATA, prob="p", **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"family": "cox"}, "needs a survival outcome"),
        ("count ~ x", {"family": "binomial"}, "two values"),
        ("y ~ x", {"family": "poisson"}, "negative in"),
        ("y ~ x + z", {"surrogate": True}, "needs an auxiliary variable"),
    ],
)
def test_options_that_do_not_suit_the_formula(formula, options, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.fit(formula, DATA, prob="p", **options)


@pytest.mark.parametrize("options", [{"n_boot": 500}, {"penalty": 0.1}, {"ties": "breslow"}])
def test_options_without_effect_are_not_ignored_silently(options):
    with pytest.warns(tp.TwoPhaseWarning, match="no effect"):
        tp.fit("y ~ x", DATA, prob="p", **options)


@pytest.mark.parametrize(
    "make", [lambda: tp.Kernel(0), lambda: tp.Spline(1), lambda: tp.Known(3), lambda: tp.Learner(3)]
)
def test_bad_working_models(make):
    with pytest.raises(tp.TwoPhaseError):
        make()


def test_a_covariate_that_was_completed_in_phase_two():
    data = DATA.assign(z=DATA["z"].where(MEASURED | (DATA.index % 5 > 0)))
    with pytest.warns(tp.TwoPhaseWarning, match="'z' is complete in phase II but missing in"):
        tp.fit(COX, data, strata="event", expensive="x", missing="drop")


def test_phase_two_alone_and_an_expensive_outcome():
    with pytest.warns(tp.TwoPhaseWarning, match="design had no effect"):
        tp.fit(COX, DATA.dropna(), strata="event")
    with pytest.warns(tp.TwoPhaseWarning, match="name the outcome in expensive="):
        tp.fit("x ~ z", DATA, strata="event", missing="drop")


@pytest.mark.filterwarnings("ignore:(Selection into|The check of)")
def test_a_phase_two_that_leaves_out_part_of_the_cohort():
    data = full_cohort().assign(x=lambda d: d["x"].where((d.index < 300) & (d["z"].abs() < 1)))
    with pytest.warns(tp.TwoPhaseWarning, match="does not cover the cohort"):
        tp.fit("y ~ x + z", data)
