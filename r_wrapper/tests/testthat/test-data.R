needs_core()

test_that("every value crosses exactly", {
  value <- list(
    doubles = c(pi, 1 / 3, 5e-324, .Machine$double.xmax, -Inf, NA), flags = c(TRUE, NA, FALSE),
    text = c("NA", NA, "", "\u00e9\u4e2d"), bytes = as.raw(0:255), nothing = NULL,
    matrix = matrix(1:6 / 7, 2), nested = list(list(a = 1), numeric())
  )
  expect_identical(call_core("echo", value = value), value)
  expect_identical(call_core("echo", value = c(1L, NA)), c(1, NA))
  expect_identical(call_core("echo", value = iconv("\u00e9", "UTF-8", "latin1")), "\u00e9")
})

test_that("integer, logical and character NA are gaps", {
  d <- transform(cohort, double = as.double(marker))
  expected <- quick_fit(y ~ double | aux(proxy), d)
  expect_identical(expected$n_phase2, as.double(sum(d$sampled)))
  text <- ifelse(d$marker, "positive", "negative")
  for (column in list(as.integer(d$marker), d$marker, text, factor(text), replace(text, is.na(text), ""))) {
    d$column <- column
    expect_same_fit(quick_fit(y ~ column | aux(proxy), d), expected)
  }
})

test_that("gaps in a cheap variable are an error that names it, or are dropped and counted", {
  for (name in c("visits", "smoker", "site")) {
    d <- cohort
    d[1:3, name] <- NA
    formula <- y ~ x + scale(visits) + smoker + site
    expect_refusal(quick_fit(formula, d, expensive = ~x), paste0("'", name, "' is missing in 3 rows"))
    fit <- quick_fit(formula, d, missing = "drop")
    expect_same_fit(fit, quick_fit(formula, d[-(1:3), ]))
    expect_output(print(fit), "3 more dropped")
    expect_identical(twophase_diagnostics(fit)$subjects$row, as.double(4:600))
  }
})

test_that("tibbles and data.tables give the same fit, and are not modified", {
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  formula <- y ~ x + site | aux(proxy)
  for (convert in c(tibble::as_tibble, data.table::as.data.table)) {
    d <- convert(cohort)
    fit <- quick_fit(formula, d)
    expect_same_fit(fit, quick_fit(formula))
    expect_equal(d, convert(cohort))
    expect_identical(predict(fit, utils::head(convert(cohort[cohort$sampled, ]), 2))$row, c("1", "2"))
  }
})

test_that("labelled columns are numbers, as in model.matrix", {
  skip_if_not_installed("haven")
  d <- cohort
  d$visits <- haven::labelled(d$visits, c(one = 1L, two = 2L, three = 3L, four = 4L))
  d$grade <- haven::labelled(as.double(d$grade), c(low = 1, mid = 2, high = 3))
  fit <- expect_like_r(y ~ grade + visits, d)
  expect_equal(predict(fit, data.frame(grade = 1, visits = 2))$estimate, sum(coef(fit) * c(1, 1, 2)))
  expect_like_r(y ~ haven::as_factor(grade) + haven::as_factor(visits), d)
  d$declared <- haven::labelled_spss(replace(d$x, is.na(d$x), -9), na_values = -9)
  expect_same_fit(quick_fit(y ~ declared, d), quick_fit(y ~ x, d))
})

test_that("durations keep their own units, as in model.matrix", {
  d <- transform(cohort, wait = as.difftime(age, units = "weeks"), days = as.difftime(time, units = "days"))
  d$start <- as.Date("2020-01-01") + d$visits
  d$stop <- d$start + d$time
  fit <- expect_like_r(Surv(days, event) ~ x + wait, d, family = "cox")
  d$enrolled <- d$start
  expect_like_r(Surv(stop - start, event) ~ x + enrolled, d, family = "cox")
  expect_identical(
    predict(fit, data.frame(x = 1, wait = as.difftime(350, units = "days")), as.difftime(2, units = "weeks")),
    predict(fit, data.frame(x = 1, wait = as.difftime(50, units = "weeks")), 14)
  )
  expect_refusal(quick_fit(Surv(wait, days, event) ~ x, d), "different units")
  expect_refusal(quick_fit(Surv(stop, event) ~ x, d), "stop holds dates")
})

test_that("a Surv column works", {
  d <- cohort
  d$right <- survival::Surv(d$time, d$event)
  d$delayed <- survival::Surv(d$age, d$age + d$time, d$event)
  expect_same_fit(quick_fit(right ~ x, d), quick_fit(Surv(time, event) ~ x))
  expect_same_fit(quick_fit(delayed ~ x, d), quick_fit(Surv(age, age + time, event) ~ x))
  d$right[1] <- NA
  expect_refusal(quick_fit(right ~ x, d), "'right' is missing in 1 row")
})

test_that("the core's errors and warnings are classed conditions with no traceback", {
  error <- expect_error(quick_fit(y ~ x, ties = "exact"), class = "twophase_error")
  expect_identical(conditionMessage(error), "ties= must be one of \"efron\", \"breslow\", not 'exact'.")
  expect_null(conditionCall(error))
  warning <- expect_warning(quick_fit(y ~ age), class = "twophase_warning")
  expect_identical(
    conditionMessage(warning),
    paste(
      "No covariate has gaps, so there was nothing to update. This is a plain fit to every row.",
      "The sampling design had no effect: the data must also hold those outside phase II,",
    "or else give their number with cohort_size=."
    )
  )
  error <- expect_error(call_core("no such action"), class = "twophase_internal_error")
  expect_identical(conditionMessage(error), "The Python core failed unexpectedly. KeyError: 'no such action'")
})

test_that("a warning about the data comes once for each fit", {
  d <- cohort
  d$site[1:60] <- "North"
  for (i in 1:2) expect_length(capture_warnings(quick_fit(y ~ x + site, d)), 1)
})

test_that("mistaken arguments are refused", {
  expect_refusal(quick_fit(y ~ x, surogate = TRUE), "Did you mean 'surrogate'?")
  expect_refusal(quick_fit(y ~ x, weights = weight), 'no option "weights"')
  expect_refusal(quick_fit(y ~ x, prob = ~weight), "one way only")
  expect_refusal(quick_fit(y ~ x, seed = 1.5), "whole number")
  expect_refusal(quick_fit(y ~ x, small_sample = NA), "small_sample=")
  expect_refusal(quick_fit(~x), "formula= must be a formula")
  expect_refusal(quick_fit(y ~ x, as.matrix(cohort)), "must be a data frame")
  expect_refusal(quick_fit(y ~ x, cbind(cohort, x = 1)), "several columns called 'x'")
  expect_refusal(twophase_fit(y ~ x, cohort, strata = cohort$event), "strata=")
  expect_refusal(twophase_fit(y ~ x, cohort, prob = ~weight), "above 1")
  expect_refusal(twophase_fit(y ~ x, cohort, working = c("linear", working_spline())), "working=")
})

test_that("set.seed() fixes the bootstrap", {
  draw <- function(seed) withr::with_seed(seed, quick_fit(y ~ x, method = "bootstrap", n_boot = 30))
  expect_identical(vcov(draw(1)), vcov(draw(1)))
  expect_false(identical(vcov(draw(1)), vcov(draw(2))))
})
