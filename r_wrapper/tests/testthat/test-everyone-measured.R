# With everyone measured and no corrections, each result is that of survival, survey, car or emmeans.

everyone <- withr::with_seed(2, transform(cohort,
  x = exp(proxy), time = time + runif(600), cause = factor(event * sample(1:2, 600, TRUE), 0:2)
))
row.names(everyone) <- paste0("s", 1:600)
full_fit <- function(formula, ...) {
  suppressWarnings(twophase_fit(formula, everyone, small_sample = FALSE, ...))
}
in_survival <- function(formula, ...) {
  environment(formula) <- asNamespace("survival")
  survival::coxph(formula, everyone, robust = TRUE, model = TRUE, eps = 1e-11, ...)
}
same <- function(ours, theirs) expect_equal(c(ours), c(theirs), tolerance = 1e-6, ignore_attr = TRUE)

test_that("a Cox model's parts and checks are survival's", {
  needs_core()
  formula <- Surv(time, event) ~ log(x) + site + poly(age, 2) + strata(smoker)
  fit <- full_fit(formula)
  cox <- in_survival(formula)
  for (type in c("martingale", "deviance", "score", "dfbeta")) {
    same(residuals(fit, type), residuals(cox, type))
  }
  expect_named(residuals(fit), row.names(everyone))
  expect_identical(dimnames(model.matrix(fit)), dimnames(model.matrix(cox)))
  same(model.matrix(fit), model.matrix(cox))
  expect_named(model.frame(fit), names(model.frame(cox)))
  expect_equal(model.frame(fit)[[1]], model.frame(cox)[[1]])
  expect_identical(labels(terms(fit)), labels(terms(cox)))
  same(model.frame(terms(fit), everyone[1:9, ])[[4]], model.frame(cox)[1:9, 4])
  for (type in c("lp", "risk")) {
    same(predict(fit, type = type)$estimate, predict(cox, type = type, reference = "zero"))
  }
  same(fitted(fit), predict(cox, reference = "zero"))
  ours <- twophase_test_proportional_hazards(fit)
  theirs <- survival::cox.zph(cox, terms = TRUE)$table
  expect_identical(ours$term, rownames(theirs))
  same(ours$statistic, theirs[, "chisq"])
  same(survival::concordance(fit)$estimate, survival::concordance(cox)$concordance)
})

test_that("standardised and competing risks are survival's", {
  needs_core()
  fit <- full_fit(Surv(time, event) ~ x + site, ties = "breslow")
  cox <- in_survival(Surv(time, event) ~ x + site, ties = "breslow")
  risk <- vapply(c("west", "east"), function(value) {
    1 - mean(summary(survival::survfit(cox, transform(everyone, site = value)), 100)$surv)
  }, 0)
  found <- twophase_standardize(fit, "site", c("west", "east"), times = 100)
  expect_identical(found$value, c("west", "east", "east", "east"))
  same(found$estimate, c(risk, diff(risk), risk[2] / risk[1]))
  points <- withr::with_pdf(NULL, twophase_plot_proportional_hazards(fit, "x", "identity"))
  same(points$value[order(points$time)], residuals(cox, "scaledsch")[, 1])

  fits <- list(a = full_fit(Surv(time, cause == 1) ~ x + age), b = full_fit(Surv(time, cause == 2) ~ age + x))
  new <- data.frame(x = 1:2, age = 50, row.names = c("low", "high"))
  found <- twophase_cumulative_incidence(fits, new, c(50, 150))
  states <- survival::coxph(survival::Surv(time, cause) ~ x + age, everyone, id = seq_len(600), eps = 1e-11)
  same(found$estimate, summary(survival::survfit(states, new), c(50, 150))$pstate[, , 2:3])
  expect_identical(unique(found$row), c("low", "high"))
})

test_that("contrasts and tests of terms are those of survey, car and emmeans", {
  needs_core()
  for (package in c("survey", "car", "emmeans")) skip_if_not_installed(package)
  formula <- count ~ log(x) * site + factor(visits) + smoker + offset(log(age))
  fit <- full_fit(formula, family = poisson)
  design <- survey::svydesign(~1, probs = ~1, data = everyone)
  theirs <- survey::svyglm(formula, design, family = quasipoisson, epsilon = 1e-13)
  covariance <- vcov(theirs) * 599 / 600
  same(fitted(fit), fitted(theirs))
  plain <- glm(formula, poisson, everyone, epsilon = 1e-13)
  for (type in c("response", "pearson", "deviance")) same(residuals(fit, type), residuals(plain, type))
  for (type in 2:3) {
    tests <- suppressMessages(car::Anova(plain, type = type, test.statistic = "Wald", vcov. = covariance))
    same(car::Anova(fit, type = type)$Chisq, tests[labels(fit), "Chisq"])
  }
  same(anova(fit)$Chisq, tests[labels(fit), "Chisq"])
  expect_identical(rownames(drop1(fit)), drop.scope(plain))
  same(drop1(fit)$Chisq, tests[drop.scope(plain), "Chisq"])
  smaller <- full_fit(update(formula, . ~ . - smoker), family = poisson)
  same(anova(smaller, fit)$Chisq, tests["smoker", "Chisq"])

  means <- function(model, ...) summary(emmeans::emmeans(model, ~ site | visits, type = "response", ...))
  # Releases of emmeans differ in how they average a glm's offset.
  expected <- means(plain, vcov. = covariance, offset = log(mean(everyone$age)))
  expect_equal(means(fit), expected, tolerance = 1e-6, ignore_attr = TRUE)
  grid <- emmeans::emmeans(plain, ~ x | site, at = list(x = 2:1), vcov. = covariance)
  pairs <- summary(emmeans::contrast(grid, "pairwise"))
  ours <- twophase_contrast(fit, data.frame(x = 2, site = pairs$site), list(x = 1))
  same(as.matrix(ours[c("estimate", "std_error")]), as.matrix(pairs[c("estimate", "SE")]))
  ours <- twophase_t_test(fit, "log(x) + log(x):sitewest")
  same(log(2) * c(ours$estimate, ours$std_error), unlist(pairs[3, c("estimate", "SE")]))
})
