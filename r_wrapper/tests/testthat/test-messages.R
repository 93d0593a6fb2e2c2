test_that("Python's code becomes R's", {
  pairs <- matrix(ncol = 2, byrow = TRUE, c(
    "Use surrogate=False, or seed=None.", "Use surrogate=FALSE, or seed=NULL.",
    "as in expensive=['a', \"b's\"].", "as in expensive=c('a', \"b's\").",
    "not [1.0, 2.0].", "not c(1.0, 2.0).",
    "cohort_size={'a': 10, 'b': 20}", "cohort_size=c('a' = 10, 'b' = 20)",
    "cohort_size={1: 10, 2: 20}", 'cohort_size=c("1" = 10, "2" = 20)',
    'as in {"name": frame, ...}.', 'as in list("name" = frame, ...).',
    'working=["default", tp.Spline(3)]', 'working=list("default", working_spline(3))',
    "plan() takes the result of tp.fit.", "twophase_plan() takes the result of twophase_fit().",
    "See fit.diagnostics and fit.compare().", "See twophase_diagnostics(fit) and twophase_compare(fit).",
    "fit.original.conf_int(), or fit.original.", "confint(fit$original), or fit$original.",
    'fit.wald_test("a = b")', 'twophase_wald(fit, "a = b")',
    "The gap in features['a'] is NaN; write C(z).", "The gap in features[['a']] is NA; write factor(z).",
    "Phase II's True, and the cohort's\n  False", "Phase II's TRUE, and the cohort's\n  FALSE"
  ))
  expect_identical(in_r_terms(pairs[, 1]), pairs[, 2])
})

test_that("the user's own names and values are left alone", {
  kept <- c(
    "Column 'True' has the levels 'None', \"NaN\" and 'fit.x [1]'.", "The terms: C(stage)[T.2], old[T.True].",
    "None is in every frame.", "cut(x, 2)[1, 5] lies in [0, 1].", "G\u00e9n\u00e9 \u2265 2", "", NA
  )
  expect_identical(in_r_terms(kept), kept)
  reply <- list(
    report = "Stratum\nTrue\n\nUse surrogate=False.", failed_models = list(kernel = "a gap is NaN"),
    seed = NULL, table = data.frame(gene = c("NaN", "True"), status = c("ok", "It is NaN."))
  )
  expected <- list(
    report = "Stratum\nTrue\n\nUse surrogate=FALSE.", failed_models = list(kernel = "a gap is NA"),
    seed = NULL, table = data.frame(gene = c("NaN", "True"), status = c("ok", "It is NA."))
  )
  expect_identical(reply_in_r_terms(reply), expected)
})

test_that("the core's errors and warnings arrive in R's terms", {
  needs_core()
  expect_refusal(quick_fit(y ~ x, small_sample = "no"), "must be TRUE or FALSE, not 'no'")
  expect_refusal(quick_fit(y ~ x, surrogate = TRUE), "surrogate=TRUE needs")
  cased <- transform(cohort, site = replace(site, seq(1, 600, 5), "North"))
  expect_warning(quick_fit(y ~ x + site, cased), "tolower(trimws(x))", fixed = TRUE)
})
