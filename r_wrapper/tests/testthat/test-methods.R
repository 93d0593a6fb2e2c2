needs_core()

fit <- twophase_fit(Surv(time, event) ~ x + site | aux(proxy), cohort, strata = ~event)

test_that("the fit and its original have the same methods", {
  withr::local_pdf(NULL)
  for (result in list(fit, fit$original)) {
    expect_output(print(result), "sitenorth")
    expect_output(print(summary(result)), "Hazard ratio")
    expect_equal(coef(summary(result))[, "Std. Error"], sqrt(diag(vcov(result))))
    expect_identical(confint(result, "x", 0.9), confint(result, 1, 0.9))
    expect_identical(colnames(confint(result)), c("2.5 %", "97.5 %"))
    expect_identical(coef(update(result)), coef(result))
    expect_identical(unique(plot(result, c("x", "sitewest"), main = "Title")$term), c("x", "sitewest"))
  }
  expect_identical(c(nobs(fit), nobs(fit$original)), c(600L, sum(cohort$sampled)))
  expect_identical(unique(twophase_compare(fit)$estimator), c("original", "default", "linear", "joint"))
  expect_output(print(twophase_diagnostics(fit)), "Variance by phase")
  expect_refusal(confint(fit, conf.level = 0.9), 'no option "conf.level"')
  expect_refusal(confint(fit, level = 95), "between 0 and 1")
  expect_refusal(confint(fit, "z"), "no term 'z'")
})

test_that("broom's tidy and glance work", {
  skip_if_not_installed("broom")
  table <- broom::tidy(fit, conf.int = TRUE, conf.level = 0.9, exponentiate = TRUE)
  expect_named(table, c("term", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"))
  expect_equal(table$conf.low, unname(exp(confint(fit, level = 0.9)[, 1])))
  expect_identical(broom::glance(fit)$nobs, 600L)
  expect_identical(broom::glance(fit$original)$nobs, sum(cohort$sampled))
})

test_that("update() changes either side of the bar, and any argument", {
  changed <- function(...) deparse1(update(fit, ..., evaluate = FALSE)$formula[[3]])
  expect_identical(changed(. ~ . - site + age), "x + age | aux(proxy)")
  expect_identical(changed(. ~ . | aux(. + age)), "x + site | aux(proxy + age)")
  expect_identical(changed(~ . | aux(1)), "x + site")
  expect_identical(changed(~ x + strata(site) + offset(age)), "x + strata(site) + offset(age) | aux(proxy)")
  expect_identical(update(fit, working = "default")$working, "default")
  by_weight <- update(fit, strata = NULL, prob = ~ 1 / weight)
  expect_equal(coef(by_weight$original), coef(fit$original), tolerance = 1e-10)
})

test_that("update() keeps the offsets, strata and clusters that follow the bar", {
  cohort$family <- rep(1:200, 3)
  late <- twophase_fit(
    Surv(time, event) ~ log(x) | aux(proxy) + offset(age / 50) + strata(smoker) + cluster(family), cohort,
    strata = ~event, working = "linear"
  )
  expect_same_fit(update(late, . ~ .), late)
  changed <- function(...) deparse1(update(fit, ..., evaluate = FALSE)$formula[[3]])
  expect_identical(changed(. ~ . | aux(age) + cluster(family)), "x + site + cluster(family) | aux(age)")
  expect_identical(changed(. ~ . | aux(.) | offset(age)), "x + site + offset(age) | aux(proxy)")
})

test_that("a name given twice does not overwrite itself", {
  expect_refusal(twophase_t_test(fit, c(sitewest = 1, sitewest = -1)), "names 'sitewest' more than once")
  expect_refusal(twophase_contrast(fit, data.frame(x = 2), list(x = 1, x = 0)), "one value for each variable")
})

test_that("a Wald test takes terms, equations and matrices", {
  test <- twophase_wald(fit, ~site)
  b <- coef(fit)[2:3]
  expect_equal(unname(test$statistic), drop(b %*% solve(vcov(fit)[2:3, 2:3], b)))
  expect_identical(twophase_wald(fit, "sitenorth = 0, sitewest = 0")$p.value, test$p.value)
  expect_identical(twophase_wald(fit, cbind(0, diag(2)))$p.value, test$p.value)
  expect_equal(twophase_wald(fit$original, "x")$p.value, coef(summary(fit$original))["x", 4])
  expect_equal(twophase_wald(fit, c(sitewest = 1), values = coef(fit)[["sitewest"]])$p.value, 1)
  expect_refusal(twophase_wald(fit, ~age), "Cannot read the hypothesis 'age'")
})

test_that("survival curves and baseline hazards are survfit's", {
  formula <- Surv(time, event) ~ x + site + strata(smoker)
  original <- quick_fit(formula, ties = "breslow")$original
  reference <- update(reference_fit(formula, family = "cox"), ties = "breslow", evaluate = FALSE)
  reference <- do.call(survival::coxph, as.list(reference)[-1])
  new <- data.frame(x = 1:2, site = "west", smoker = c(TRUE, FALSE), row.names = c("a", "b"))
  table <- predict(original, new, times = c(50, 150))
  expect_identical(table$row, c("a", "a", "b", "b"))
  expected <- summary(survival::survfit(reference, new, se.fit = FALSE), times = c(50, 150))$surv
  expect_equal(table$estimate, expected, tolerance = 1e-8)
  baseline <- twophase_baseline_hazard(original, 50)
  zero <- predict(original, data.frame(x = 0, site = "east", smoker = c(FALSE, TRUE)), 50)
  expect_equal(exp(-baseline$estimate), zero$estimate)
  withr::local_pdf(NULL)
  expect_identical(twophase_plot_survival(original, new), predict(original, new))
  drawing <- withr::local_tempfile()
  withr::with_pdf(drawing, twophase_plot_survival(original, new, col = c("red", "blue")), compress = FALSE)
  expect_true("0.000 0.000 1.000 SCN" %in% readLines(drawing, warn = FALSE))
})

test_that("new data are coded as the cohort was", {
  linear <- quick_fit(y ~ x + I(age - mean(age)) + I(scale(visits)^2) + ordered(site) + offset(visits))
  new <- cohort[cohort$sampled, ]
  expected <- predict(linear, new)[7, ]
  withr::local_options(contrasts = c("contr.sum", "contr.sum"))
  expect_equal(predict(linear, new[7, ]), expected, ignore_attr = "row.names")
  expect_refusal(predict(linear, transform(new, site = "south")), "'south', which the fit did not see")
  expect_refusal(predict(linear, transform(new, age = factor(age))), "'age' is factor in the new data")
  expect_refusal(predict(linear, cohort), "cannot have gaps")
  expect_refusal(predict(linear, new["x"]), "column called 'age'")
  expect_refusal(predict(linear, new, times = 1), "need a Cox model")
  expect_refusal(predict(quick_fit(y ~ x + factor(visits)), data.frame(x = 1, visits = 9)), "level '9'")
  expect_refusal(predict(quick_fit(y ~ x + rank(age)), new), "rank(age) cannot be computed for new data")
  stratified <- quick_fit(Surv(time, event) ~ x + strata(visits))
  expect_refusal(predict(stratified, data.frame(x = 1, visits = 9)), "stratum that the fit did not see")
})

test_that("a prediction uses the constants of the fit, and refuses a redefined function", {
  power <- 2
  shrink <- function(age) age / 10
  linear <- quick_fit(y ~ I(x^power) + shrink(age))
  new <- data.frame(x = 3, age = 50)
  power <- 3
  expect_equal(predict(linear, new)$estimate, sum(coef(linear) * c(1, 9, 5)))
  shrink <- function(age) age / 100
  expect_refusal(predict(linear, new), "shrink(age) cannot be computed")
})

test_that("a plan adds up", {
  plan <- twophase_plan(fit, 400)
  expect_identical(plan$term, "x")
  expect_identical(sum(plan$allocation$n_phase2), 400)
  expect_identical(plan$std_errors[["x"]], plan$std_error)
  expect_output(print(plan), "Expected standard error")
  expect_refusal(twophase_plan(update(fit, strata = NULL, prob = ~ 1 / weight), 400), "across strata")
})

test_that("a saved fit works in a new session without Python", {
  folder <- withr::local_tempdir()
  files <- file.path(folder, c("fit.rds", "result.rds", "script.R"))
  use <- function(fit) {
    list(capture.output(fit, summary(fit), fit$original), coef(fit), vcov(fit), confint(fit, level = 0.9))
  }
  saveRDS(fit, files[1])
  writeLines(c(
    sprintf("library(twophaseformula, lib.loc = %s)", deparse(dirname(find.package("twophaseformula")))),
    "use <-", deparse(use),
    sprintf("result <- use(readRDS(%s))", deparse(files[1])),
    'stopifnot(!isNamespaceLoaded("reticulate"))',
    sprintf("saveRDS(result, %s)", deparse(files[2]))
  ), files[3])
  withr::local_envvar(RETICULATE_PYTHON = file.path(folder, "absent"), R_TESTS = "")
  expect_identical(system2(file.path(R.home("bin"), "Rscript"), shQuote(files[3])), 0L)
  withr::local_options(digits = 7, width = 80)
  expect_identical(readRDS(files[2]), use(fit))
  new <- data.frame(x = 1, site = "east")
  expect_identical(predict(readRDS(files[1]), new, 100), predict(fit, new, 100))
})
