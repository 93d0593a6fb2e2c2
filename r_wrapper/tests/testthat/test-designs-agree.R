needs_core()

test_that("a case-cohort fit is cch()'s, from the whole cohort or from its size", {
  measured <- wilms[!is.na(wilms$unfav), ]
  for (strata in list(NULL, ~instit)) {
    sizes <- if (is.null(strata)) 4028 else table(wilms$instit)
    method <- if (is.null(strata)) "LinYing" else "II.Borgan"
    expected <- survival::cch(relapse, measured, ~in.subcohort, ~seqno, strata, sizes, method)
    whole <- plain_fit(relapse, wilms, strata, subcohort = in.subcohort)
    alone <- plain_fit(relapse, measured, strata, subcohort = in.subcohort, cohort_size = sizes)
    # For phase I, cch() takes the inverse information where we take the sandwich. The rest is the same.
    w <- weights(whole$original)
    cox <- do.call(survival::coxph, list(relapse, measured, weights = w))
    influence <- residuals(cox, "dfbeta", weighted = FALSE)
    variance <- expected$var - cox$naive.var + crossprod(influence * sqrt(w))
    for (fit in list(whole, alone)) expect_agreement(fit, expected, variance, errors = 1e-3)
  }
})

skip_if_not_installed("survey")

approx <- function(data, ...) survey::twophase(..., subset = ~sampled, data = data, method = "approx")

test_that("several rows for a subject agree with survey", {
  formula <- survival::Surv(day, stop, death) ~ log(bili) + albumin + age
  # survey's phase-I variance gives subjects one another's probabilities unless the rows are sorted by id.
  design <- approx(visits[order(visits$id), ], list(~id, ~id), list(NULL, ~died))
  fit <- plain_fit(formula, visits, ~died, id = id)
  expect_agreement(fit, survey::svycoxph(formula, design))
  expect_same_fit(plain_fit(formula, design = design, id = id), fit)

  d <- transform(survival::cgd, ever = stats::ave(status, id, FUN = max))
  d <- draw_phase2(d, "inherit", d$id, c(0.5, 0.8), d$ever)
  formula <- survival::Surv(tstart, tstop, status) ~ inherit + treat + age
  design <- approx(d, list(~id, ~id), list(NULL, ~ever))
  expect_agreement(plain_fit(formula, d, ~ever, id = id), survey::svycoxph(formula, design))
})

test_that("whole clusters agree with survey", {
  d <- transform(survival::retinopathy, ever = stats::ave(status, id, FUN = max))
  d <- draw_phase2(d, "risk", d$id, c(0.5, 0.8), d$ever)
  formula <- survival::Surv(futime, status) ~ risk + trt + age
  design <- approx(d, list(~id, ~id), list(NULL, ~ever))
  fit <- plain_fit(formula, d, ~ever, cluster = id)
  expect_agreement(fit, survey::svycoxph(formula, design))
  expect_same_fit(plain_fit(formula, design = design), fit)
  expect_same_fit(plain_fit(stats::update(formula, ~ . + cluster(id)), d, ~ever), fit)
  expect_refusal(plain_fit(formula, design = approx(d, list(~id, ~1))), "holds whole clusters")
})

test_that("a stratified cluster survey, and a subset of it, agree with survey", {
  design <- approx(households, list(~psu, ~person), list(~region, ~high), weights = list(~wt, NULL))
  formula <- y ~ x + age
  surveyed <- function(...) {
    plain_fit(formula, households, ~high, cluster = psu, cohort_strata = region, cohort_weights = wt, ...)
  }
  expect_agreement(surveyed(), survey::svyglm(formula, design))
  expect_same_fit(plain_fit(formula, design = design), surveyed())
  women <- surveyed(subset = female == 1)
  expect_agreement(women, survey::svyglm(formula, subset(design, female == 1)))
  expect_same_fit(plain_fit(formula, design = design, subset = female == 1), women)
})

test_that("a subset of a stratified sample agrees with survey", {
  design <- approx(households, list(~person, ~person), list(NULL, ~high))
  expected <- survey::svyglm(y ~ x + female, subset(design, age > 45))
  expect_agreement(plain_fit(y ~ x + female, households, ~high, subset = age > 45), expected)
})
