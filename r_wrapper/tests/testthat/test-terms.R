needs_core()

test_that("terms have the columns and names that glm gives them", {
  cutoff <- 1.1
  breaks <- c(0, 0.8, 1.3, Inf)
  formulas <- c(
    y ~ x * site + smoker, y ~ site:x + age, y ~ site / x, y ~ 0 + site + x, y ~ 0 + marker * site,
    y ~ 0 + x:smoker + grade, y ~ (x + site + smoker)^2 - site:smoker, y ~ x + age + visits - age,
    y ~ age:x + x, y ~ grade * factor(visits), y ~ marker + marker:age, y ~ x %in% site, y ~ x + marker,
    y ~ log(x) + I(age^2), y ~ x + I(x^2), y ~ poly(x, 2) * smoker, y ~ poly(x, 1), y ~ ns(x, 3) + age,
    y ~ splines::bs(x, df = 4), y ~ scale(x), y ~ x + I(x > cutoff), y ~ cut(x, breaks) + age,
    y ~ x + cut(x, quantile(x, 0:3 / 3), include.lowest = TRUE), y ~ x + I((x - mad(x))^2),
    y ~ relevel(grade, "mid") + relevel(factor(site), ref = 3), y ~ C(grade, helmert) + C(factor(site), sum),
    y ~ ordered(grade) * age, y ~ x + I(x * (site == "east")) + I(x / sqrt(age)), y ~ I(grade == "high"),
    y ~ x + cbind(a = age, b = visits), y ~ x + interaction(site, smoker), y ~ x + I(smoker | age > 60),
    log(count + 1) ~ x + substr(site, 1, 1), y ~ as.numeric(grade), y ~ x + poly(age, 2, raw = TRUE)[, 2]
  )
  for (formula in formulas) {
    unweighted <- if ("quantile" %in% all.names(formula)) "ignores the sampling weights" else NA
    expect_warning(fit <- expect_like_r(formula), unweighted)
    new <- cohort[cohort$sampled, ][c(5, 2), ]
    expected <- stats::fitted(reference_fit(formula))[c(5, 2)]
    expect_equal(predict(fit$original, new)$estimate, unname(expected), tolerance = 1e-8)
  }
})

test_that("each family is R's", {
  expect_like_r(smoker ~ x + site, family = quasibinomial)
  expect_like_r(factor(event, labels = c("no", "yes")) ~ grade, family = quasibinomial())
  expect_like_r(count ~ x + offset(log(visits)) + site, family = quasipoisson)
  expect_like_r(Surv(time, event) ~ x * site + offset(age / 100), family = "cox")
  expect_like_r(Surv(time, event) ~ 0 + grade + strata(site, smoker), family = "cox")
  expect_like_r(Surv(age, age + time / 7, event == 1) ~ marker + strata(site), family = "cox")
  expect_like_r(survival::Surv(event = event + 1, time = time) ~ x, family = "cox")
  expect_like_r(Surv(time, event, type = "right") ~ x, family = "cox")
  expect_identical(quick_fit(smoker ~ x, family = binomial)$family, "logistic")
  expect_identical(quick_fit(smoker ~ x, family = "gaussian")$family, "linear")
  expect_refusal(quick_fit(smoker ~ x, family = binomial("probit")), "probit link")
  expect_refusal(quick_fit(y ~ x, family = Gamma), "Gamma family")
})

test_that("a cheap variable learns its knots and centres from the whole cohort", {
  d <- cohort
  d$curve <- splines::ns(d$age, 3)
  d$standard <- as.vector(scale(d$visits))
  expect_same_fit(
    quick_fit(y ~ ns(age, 3) + x + I(x * scale(visits))),
    quick_fit(y ~ curve + x + I(x * standard), d)
  )
})

test_that("factors keep their own level order and contrasts", {
  d <- cohort
  d$site <- factor(d$site, c("west", "unused", "north", "east"))
  d$stage <- ordered(d$visits)
  contrasts(d$grade) <- contr.sum(3)
  expect_like_r(y ~ grade * site + stage, d)
  withr::local_options(contrasts = c("contr.helmert", "contr.poly"))
  expect_like_r(y ~ marker * site + smoker, d)
})

test_that("a contrast and an indicator that R names alike stay apart", {
  d <- transform(cohort, grade = factor(as.integer(grade)), visits = factor(visits))
  withr::local_options(contrasts = c("contr.sum", "contr.poly"))
  expect_like_r(y ~ grade + grade:age + visits, d)
  expect_like_r(y ~ visits + visits:x, d)
})

test_that("contrasts that no longer fit are dropped with a warning, as in glm", {
  d <- transform(cohort, site = factor(site, c("east", "north", "south", "west")))
  contrasts(d$site) <- contr.sum(4)
  expect_warning(fit <- quick_fit(y ~ x + site, d), "contrasts of site", class = "twophase_warning")
  expect_named(coef(fit), c("(Intercept)", "x", "sitenorth", "sitewest"))
})

test_that("unusual names work and keep their spelling", {
  d <- cohort
  d[c("my x", "Intercept", "T", "in.cohort")] <- d[c("x", "age", "visits", "smoker")]
  expect_like_r(y ~ `my x` + log(`my x`) + Intercept + in.cohort, d)
  expect_like_r(as.formula("y ~ x + factor(T)"), d)
})

test_that("a formula longer than one deparsed line works", {
  names <- paste0("a_covariate_with_a_very_long_name_", 1:20)
  d <- cohort
  d[names] <- withr::with_seed(2, replicate(20, rnorm(nrow(d)), simplify = FALSE))
  expect_like_r(reformulate(c("x", names), "y"), d)
  long <- reformulate(c("x", paste0("I(x * (", paste(names, collapse = " + "), "))")), "y")
  expect_like_r(long, d)
})

test_that("functions defined in the session work", {
  decades <- function(age) age / 10
  older <- function(age) factor(age > 50, labels = c("no", "yes"))
  d <- transform(cohort, a = age / 10, b = proxy / 10, root = x^(1 / 3))
  expect_like_r(y ~ x * older(age) + I(x * decades(age)))
  expect_same_fit(quick_fit(y ~ x + decades(age) | aux(decades(proxy))), quick_fit(y ~ x + a | aux(b), d))
  cube_root <- function(x) x^(1 / 3)
  expect_same_fit(quick_fit(y ~ cube_root(x) * age | aux(proxy)), quick_fit(y ~ root * age | aux(proxy), d))
  expect_like_r(y ~ older(50 * x))
})

test_that("an expensive term that only R can compute is refused by name", {
  twice <- function(x) 2 * x^2
  expect_refusal(quick_fit(y ~ x + twice(x)), "The term twice(x) is not supported")
  expect_refusal(quick_fit(y ~ twice(x * age)), "The term twice(x * age) is not supported")
  log <- function(x) base::log(x + 1)
  expect_refusal(quick_fit(y ~ x + log(x)), "The term log(x) is not supported")
  expect_like_r(y ~ log(x))
})

test_that("the spellings of aux() agree, and its gaps are kept", {
  d <- cohort
  d$proxy[seq(1, 600, 9)] <- NA
  fit <- quick_fit(y ~ x | aux(poly(proxy, 2) + site), d)
  expect_identical(nobs(fit), 600L)
  expect_same_fit(fit, quick_fit(y ~ x | aux(poly(proxy, 2), site), d))
  expect_same_fit(fit, quick_fit(y ~ x | aux(poly(proxy, 2)) + aux(site), d))
  d$same <- "a"
  expect_same_fit(quick_fit(y ~ x | aux(age + same), d), quick_fit(y ~ x | aux(age), d))
})

test_that("what cannot be honoured is refused, never fitted as a covariate", {
  agee <- cohort$age
  refusals <- list(
    "cluster() must be a term of its own" = Surv(time, event) ~ x + x:cluster(site),
    "tt() is not supported" = Surv(time, event) ~ x + survival::tt(age),
    "pspline() is not supported" = Surv(time, event) ~ x + pspline(age),
    "strata() must be a term of its own" = Surv(time, event) ~ x:strata(site),
    "needs a Surv() outcome" = y ~ x + strata(site),
    "offset() must be a term of its own" = y ~ x - offset(age),
    "Random effects" = y ~ x + (1 | site),
    "Only aux(...) may follow" = y ~ x | proxy,
    "List the covariates" = y ~ .,
    "no column 'agee' in the data. Did you mean 'age'?" = y ~ x + agee,
    "no column 'agee'" = y ~ I(x * agee),
    "no column 'vists'" = y ~ I(x * vists),
    "without `$`" = y ~ x + cohort$age,
    "several columns" = cbind(count, visits) ~ x,
    'type "left"' = Surv(time, event, type = "left") ~ x,
    "has the values" = Surv(time, visits) ~ x,
    "is the outcome" = y ~ x + y,
    "is an expensive variable" = y ~ x | aux(x),
    "log(visits - 1) is infinite or undefined" = y ~ x + log(visits - 1),
    "log(floor(x)) is infinite or undefined" = y ~ log(floor(x)),
    "has no level for" = y ~ cut(x, c(1, 2, 100)),
    "factor(age) has 600 levels" = y ~ x + factor(age),
    "I(age > 0) is constant" = y ~ x + I(age > 0),
    "collinear" = y ~ x + age + I(2 * age),
    "does not give one number" = y ~ x + mean(age),
    "no covariates" = Surv(time, event) ~ 1
  )
  for (text in names(refusals)) expect_refusal(quick_fit(refusals[[text]]), text)
})
