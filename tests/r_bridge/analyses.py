"""The same analyses, written once for Python and once for R."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import twophase_formula as tp


class Analysis(NamedTuple):
    formula: str
    python: dict
    r: str


def _stratified(formula, r="", **python):
    return Analysis(formula, {"strata": "event", **python}, ", ".join(filter(None, ["strata = ~event", r])))


def _with_proxies(formula, family=None, **proxies):
    pairs = ", ".join(f'{name} = "{proxy}"' for name, proxy in proxies.items())
    r = f"proxies = c({pairs})" + (f", family = {family}" if family else "")
    return _stratified(formula, r, proxies=proxies, family=family)


COX = "Surv(time, event) ~ x + site + age | aux(proxy)"
LOGISTIC = "event ~ x + age | aux(proxy)"
ANALYSES = {
    "cox": _stratified(COX),
    "breslow": _stratified(COX, 'ties = "breslow", small_sample = FALSE', ties="breslow", small_sample=False),
    "delayed entry": _stratified("Surv(age, age + time, event) ~ marker + strata(site) | aux(proxy)"),
    "surrogate": _stratified(LOGISTIC, "surrogate = TRUE, family = binomial", surrogate=True),
    "poisson": _stratified(
        "count ~ log(x) + offset(log(visits)) | aux(proxy)", "family = poisson()", family="poisson"
    ),
    "interactions": _stratified("y ~ x * site + I(x * age) + smoker | aux(proxy + factor(visits))"),
    "curves": _stratified("y ~ ns(x, 3) + poly(age, 2) | aux(proxy)"),
    "threshold": _stratified("y ~ x + I(x > 1) + I(x^2) | aux(proxy)"),
    "scaled": _stratified("event ~ scale(x) + scale(age) | aux(proxy)"),
    "two expensive": _stratified("y ~ grade + x + age | aux(proxy)", "expensive = ~ grade + x"),
    "auxiliary gaps": _stratified("y ~ grade * smoker | aux(patchy * site + smoker)"),
    "dropped rows": _stratified("y ~ x + scale(patchy) | aux(proxy)", 'missing = "drop"', missing="drop"),
    "known probabilities": Analysis(LOGISTIC, {"prob": "p"}, "prob = ~p"),
    "estimated probabilities": Analysis(COX, {"selection": "event + site"}, "selection = ~ event + site"),
    "simple sample": Analysis("age ~ x | aux(proxy)", {}, "strata = NULL"),
    "smoothers": _stratified(
        LOGISTIC,
        'working = list(working_spline(3), working_kernel(c(proxy = 0.2))), combine = "sequential"',
        working=[tp.Spline(3), tp.Kernel({"proxy": 0.2})],
        combine="sequential",
    ),
    "outcome model": _stratified(
        COX,
        "working = working_outcome(count ~ proxy * site, poisson)",
        working=tp.OutcomeModel("count ~ proxy * site", "poisson"),
    ),
    "known quantiles": _stratified(
        "y ~ log(x) | aux(proxy)",
        "working = working_known(function(d) function(p) qlnorm(p, d$proxy, 0.3))",
        working=tp.Known(lambda d: stats.lognorm(0.3, scale=np.exp(d["proxy"]))),
    ),
    "known levels": _stratified(
        "y ~ grade | aux(proxy)",
        'working = working_known(function(d) list(points = c("mid", "low", "high"), '
        "weights = exp(outer(d$proxy, c(0, -2, 2)))))",
        working=tp.Known(lambda d: (["mid", "low", "high"], np.exp(np.outer(d["proxy"], [0, -2, 2])))),
    ),
    "expensive outcome": _stratified("log(x) ~ age + site | aux(proxy)", "expensive = ~x", expensive="x"),
    "cheap covariates": _with_proxies("y ~ ns(x, 2) * smoker + scale(x):age + grade", x="x0", grade="grade0"),
    "one cheap version": _with_proxies("event ~ log(x) + grade", x="x0"),
    "cheap linear outcome": _with_proxies("scale(x) ~ grade + age", x="x0", grade="grade0"),
    "cheap probability": _with_proxies("marker ~ age + site", marker="chance"),
    "cheap count": _with_proxies("count1 ~ age + offset(log(visits))", "poisson", count1="count"),
    "cheap event": _with_proxies("Surv(time, event1) ~ x + strata(site)", event1="event", x="x0"),
    "cheap follow-up": _with_proxies("Surv(time1, event1 == 1) ~ age", time1="time", event1="event"),
    "cheap cases": Analysis(
        "Surv(time, event2 == 1) ~ age",
        {"subcohort": "drawn", "proxies": {"event2": "event"}},
        'subcohort = drawn, proxies = c(event2 = "event")',
    ),
    "bootstrap": _stratified(
        LOGISTIC,
        'method = "bootstrap", n_boot = 60, seed = 1, penalty = c(0, 0.01), n_jobs = 1, progress = FALSE',
        method="bootstrap",
        n_boot=60,
        seed=1,
        penalty=[0, 0.01],
    ),
}


def cohort(n=600):
    """Every number is a short binary fraction, so that it passes through a text file unchanged."""
    rng = np.random.default_rng(5)

    def short(values):
        return np.round(values * 256) / 256

    x, age = short(rng.lognormal(0, 0.5, n)), short(rng.uniform(30, 70, n))
    proxy, risk = short(np.log(x) + rng.normal(0, 0.3, n)), 0.4 * x + 0.02 * (age - 70)
    time, visits = rng.exponential(4 / np.exp(risk)), rng.integers(1, 5, n)
    data = pd.DataFrame(
        {
            "x": x,
            "age": age,
            "proxy": proxy,
            "patchy": np.where(rng.random(n) < 0.05, np.nan, short(proxy + rng.normal(0, 0.3, n))),
            "grade": np.array(["low", "mid", "high"])[
                np.digitize(proxy + rng.normal(0, 0.3, n), [-0.3, 0.3])
            ],
            "marker": pd.array(proxy + rng.normal(0, 0.4, n) > 0, dtype="boolean"),
            "site": rng.choice(["north", "east", "west"], n),
            "smoker": rng.random(n) < 0.4,
            "visits": visits,
            "y": short(risk + rng.normal(size=n)),
            "count": rng.poisson(visits * np.exp(risk)),
            "event": (time < 2).astype(int),
            "time": np.ceil(16 * np.minimum(time, 2)),
            "p": np.where(time < 2, 0.75, 0.375),
        }
    )
    data.loc[rng.random(n) > data["p"], ["x", "grade", "marker"]] = None
    # Cheap versions end in 0, and the true versions of cheap outcomes in 1.
    measured, drawn = data["x"].notna(), rng.random(n) < 0.4
    return data.assign(
        x0=short(np.exp(proxy)),
        grade0=np.array(["low", "mid", "high"])[np.digitize(proxy, [-0.3, 0.3])],
        chance=short(1 / (1 + np.exp(-3 * proxy))),
        count1=(data["count"] + rng.poisson(0.3, n)).where(measured),
        time1=(data["time"] + rng.integers(0, 3, n)).where(measured),
        event1=abs(data["event"] - (rng.random(n) < 0.1)).where(measured),
        drawn=drawn.astype(int),
        event2=abs(data["event"] - (rng.random(n) < 0.1)).where(drawn | (data["event"] == 1)),
    )


def python_numbers(analysis, data):
    fit = tp.fit(analysis.formula, data, **analysis.python)
    new, last = data.dropna().head(3), np.eye(len(fit.params))[-1]
    times = [50, 60] if analysis.formula.startswith("Surv(age") else [10, 30]
    numbers = {"compare": fit.compare(True, 0.1).select_dtypes("number")}
    for name, result in {"updated": fit, "original": fit.original}.items():
        predicted = result.predict_survival(new, times) if fit.family == "cox" else result.predict(new)
        numbers |= {
            f"{name} coef": result.params,
            f"{name} vcov": result.cov_params(),
            f"{name} p": result.pvalues,
            f"{name} confint": result.conf_int(0.1),
            f"{name} wald": result.wald_test(last).p_value,
            f"{name} predict": predicted[["estimate", "std_error", "conf_low", "conf_high"]],
        }
    numbers |= {"anova": fit.anova()["p_value"].sort_values(), "residuals": fit.residuals("dfbeta")}
    if "age" in analysis.formula.split("~")[1]:
        risks = fit.standardize("age", [40, 60], times if fit.family == "cox" else None)
        numbers["standardize"] = risks[["estimate", "conf_low"]]
        numbers["contrast"] = fit.contrast(new, {"age": 50})[["estimate", "conf_low"]]
    if "proxies" in analysis.python:
        numbers["agreement"] = fit.diagnostics.agreement.select_dtypes("number").fillna(-1)
    if fit._record.naive:
        numbers["naive"] = fit.compare(naive=True)[["estimate", "conf_low"]]
    if "strata" in analysis.python:
        numbers["plan"] = tp.plan(fit, 450).std_errors
    return {name: np.asarray(values, dtype=float).ravel(order="F") for name, values in numbers.items()}


_R_NUMBERS = """
data <- read.csv(%r, na.strings = "")
data[c("marker", "smoker")] <- lapply(data[c("marker", "smoker")], as.logical)
report <- function(label, fit) {
  new <- head(na.omit(data), 3)
  numbers <- list(compare = Filter(is.numeric, twophase_compare(fit, TRUE, 0.9)))
  for (name in c("updated", "original")) {
    result <- if (name == "updated") fit else fit$original
    times <- if (fit$family == "cox") if (length(fit$formula[[2]]) == 4) c(50, 60) else c(10, 30)
    numbers[paste(name, c("coef", "vcov", "p", "confint", "wald", "predict"))] <- list(
      coef(result), vcov(result), coef(summary(result))[, 4], confint(result, level = 0.9),
      twophase_wald(result, tail(names(coef(result)), 1))$p.value,
      predict(result, new, times)[c("estimate", "std_error", "conf_low", "conf_high")]
    )
  }
  numbers[c("anova", "residuals")] <- list(sort(anova(fit)[[4]]), residuals(fit, "dfbeta"))
  if ("age" %%in%% all.vars(formula(fit)[[3]])) {
    numbers$standardize <- twophase_standardize(fit, "age", c(40, 60), times)[c("estimate", "conf_low")]
    numbers$contrast <- twophase_contrast(fit, new, list(age = 50))[c("estimate", "conf_low")]
  }
  if (!is.null(fit$call$proxies)) {
    agreement <- Filter(is.numeric, twophase_diagnostics(fit)$agreement)
    numbers$agreement <- replace(agreement, is.na(agreement), -1)
  }
  if (!is.null(fit$naive)) numbers$naive <- twophase_compare(fit, naive = TRUE)[c("estimate", "conf_low")]
  if (!is.null(fit$call$strata)) numbers$plan <- twophase_plan(fit, 450)$std_errors
  digits <- vapply(numbers, function(x) paste(sprintf("%%.17g", unlist(x)), collapse = " "), "")
  cat(paste(label, names(numbers), digits, sep = "|"), sep = "\\n", file = %r, append = TRUE)
}
"""


def r_script(data_file, output_file):
    calls = [f'report("{name}", twophase_fit({a.formula}, data, {a.r}))' for name, a in ANALYSES.items()]
    preamble = _R_NUMBERS % (str(data_file), str(output_file))
    return "\n".join(["library(twophaseformula)", "local({", preamble, *calls, "})"])


def r_numbers(output_file):
    numbers = {}
    for line in output_file.read_text().splitlines():
        label, name, digits = line.split("|")
        numbers.setdefault(label, {})[name] = np.array(digits.split(), dtype=float)
    return numbers
