# What a paper needs, from a fit with a real phase II.

test_that("other packages get each term's degrees of freedom", {
  needs_core()
  for (package in c("lmtest", "parameters", "emmeans", "broom")) skip_if_not_installed(package)
  fit <- quick_fit(event ~ log(x) + smoker | aux(proxy))
  expect_equal(lmtest::coeftest(fit)[, 4], coef(summary(fit))[, 4])
  expect_equal(lmtest::coeftest(fit, df = Inf)[, 4], 2 * pnorm(-abs(coef(summary(fit))[, 3])))
  expect_equal(lmtest::coefci(fit), confint(fit))
  found <- parameters::model_parameters(fit, exponentiate = TRUE)
  expect_equal(found$CI_low, unname(exp(confint(fit)[, 1])))
  expect_output(print(found), "Odds ratio")
  pairs <- summary(emmeans::contrast(emmeans::emmeans(fit, ~smoker), "revpairwise"))
  expect_equal(c(pairs$df, pairs$p.value), c(fit$df[[3]], coef(summary(fit))[3, 4]))
  rows <- broom::augment(fit, type.predict = "response")
  expect_identical(rows$.rownames, row.names(cohort)[cohort$sampled])
  expect_equal(rows$.resid, rows$event - rows$.fitted)
  expect_equal(broom::augment(fit, data.frame(x = 1, smoker = FALSE))$.fitted, coef(fit)[[1]])
})

test_that("no generic gives NULL, and those without meaning say why", {
  needs_core()
  fit <- quick_fit(Surv(time, event) ~ ns(x, 3) + site + strata(smoker), subset = visits > 1)
  generics <- c(
    terms, formula, model.frame, model.matrix, residuals, fitted, weights, anova, drop1, df.residual, dfbeta,
    dfbetas, case.names, variable.names, labels
  )
  for (generic in generics) expect_gt(length(generic(fit$original)), 0)
  for (generic in c(logLik, AIC, BIC, extractAIC, deviance, step)) {
    expect_refusal(generic(fit), "no likelihood")
  }
  for (generic in c(hatvalues, cooks.distance, rstandard)) expect_refusal(generic(fit), "use dfbetas()")
  kept <- subset(cohort, sampled & visits > 1)
  expect_identical(model.frame(fit)[[1]][, "time"], kept$time)
  expect_equal(fitted(fit), drop(model.matrix(fit) %*% coef(fit)))
  expect_identical(rownames(anova(fit)), c("ns(x, 3)", "ns(x, 3): non-linear", "site"))
  expect_refusal(anova(fit, quick_fit(y ~ x)), "same subjects")
  expect_refusal(residuals(fit, "pearson"), "type= must be one of")
  expect_refusal(predict(fit, type = "lp", times = 1), "do not go with")

  curve <- withr::with_pdf(NULL, twophase_plot_effect(fit, "x", 1))
  expect_identical(curve$estimate[curve$x == 1], 1)
  expect_refusal(twophase_plot_effect(fit, "site"), "not continuous")
  expect_refusal(twophase_contrast(fit, data.frame(x = 1), list(xx = 2)), "'xx' is not a variable")
  expect_refusal(twophase_contrast(fit, data.frame(x = 1), data.frame(site = "east")), "in both")
  crossed <- quick_fit(y ~ x * age)
  expect_refusal(twophase_contrast(crossed, data.frame(x = 1), list(x = 2)), "depends on 'age'")
  risks <- twophase_standardize(fit, "site", c("east", "west"), c(50, 100))
  expect_equal(nrow(withr::with_pdf(NULL, twophase_plot_curves(risks))), 4)
})

test_that("tables describe the fit's own data, and set models side by side", {
  needs_core()
  data <- cohort
  fit <- twophase_fit(event ~ log(x) + age, data, strata = ~event)
  found <- twophase_describe(fit$original, ~ x + grade + factor(visits), by = ~smoker)
  row <- subset(found, group == "smoker = TRUE" & variable == "x" & statistic == "mean")
  expect_equal(row$estimate, with(subset(data, sampled & smoker), weighted.mean(x, weight)))
  expect_identical(unique(found$level[found$variable == "grade"]), levels(data$grade))
  expect_output(print(twophase_table(found)), "factor(visits): 4", fixed = TRUE)
  skewed <- twophase_describe(fit, ~ age + x, medians = ~age)
  expect_equal(skewed$cohort[2:4], unname(quantile(data$age, c(0.5, 0.25, 0.75))))
  data <- data[600:1, ]
  expect_refusal(twophase_describe(fit, "site"), "have changed")
  expect_equal(twophase_describe(fit, "visits", data = cohort)$cohort[2], mean(cohort$visits))

  models <- twophase_table(list(Weighted = fit$original, fit))
  expect_equal(models$table$estimate[3:4], unname(exp(coef(fit)[-1])))
  expect_match(format(models, "html"), "Model 2")
  expect_match(format(models, "latex"), "tabular")
  expect_equal(withr::with_pdf(NULL, plot(models)), models$table)
})

test_that("fits to imputed data are pooled, here and by mice", {
  needs_core()
  skip_if_not_installed("mice")
  data <- transform(cohort[c("y", "x", "age", "event", "proxy")], age = replace(age, 1:90, NA))
  predictors <- mice::make.predictorMatrix(data)
  predictors[, "x"] <- 0
  imputed <- mice::mice(data, 3, c("", "", "pmm", "", ""), predictors, maxit = 1, seed = 1, printFlag = FALSE)
  fits <- with(imputed, twophase_fit(y ~ x + age | aux(proxy), strata = ~event))
  second <- twophase_fit(y ~ x + age | aux(proxy), mice::complete(imputed, 2), ~event)
  expect_same_fit(fits$analyses[[2]], second)
  theirs <- mice::pool(fits)$pooled
  pooled <- twophase_pool(fits)
  expect_equal(unname(coef(pooled)), theirs$estimate)
  expect_equal(unname(diag(vcov(pooled))), theirs$t)
  expect_equal(theirs$dfcom[1], min(fits$analyses[[1]]$df))
  expect_output(print(summary(pooled)), "3 imputations")
  expect_equal(twophase_contrast(pooled, data.frame(x = 1), list(x = 0))$std_error, sqrt(theirs$t[2]))
  expect_identical(rownames(anova(pooled)), c("x", "age"))
  for (call in c(residuals, fitted, weights, plot, twophase_concordance)) {
    expect_refusal(call(pooled), "pooled fit")
  }
  scaled <- with(imputed, twophase_fit(y ~ x + scale(age), strata = ~event))
  expect_warning(twophase_pool(scaled), "scale(age) has other knots", fixed = TRUE)
})

test_that("a fit saved in format 1 answers what it can", {
  needs_core()
  stored <- readRDS(test_path("saved", "format-1.rds"))
  fit <- stored$fit
  expect_equal(anova(fit)["site", "Pr(>Chisq)"], stored$wald)
  expect_equal(twophase_contrast(fit, stored$new, stored$new[1, ])$estimate[1], 0)
  expect_s3_class(terms(fit), "terms")
  for (generic in c(model.frame, model.matrix, residuals)) expect_refusal(generic(fit), "Fit it again")
})

test_that("Table 1 has the model's own quantile groups", {
  set.seed(1)
  d <- data.frame(x = rnorm(1500))
  d$y <- rbinom(1500, 1, plogis(d$x - 2.5))
  d$x[d$y == 0 & runif(1500) > 0.2] <- NA
  fit <- twophase_fit(y ~ quantiles(x, 3), d, strata = ~y)
  found <- subset(twophase_describe(fit$original, ~ quantiles(x, 3)), statistic == "proportion")
  expect_equal(found$phase2, c(prop.table(table(model.frame(fit)[[2]]))), ignore_attr = TRUE)
  expect_lt(max(abs(found$estimate - 1 / 3)), 0.01)
  expect_error(twophase_describe(fit, ~ per_sd(x)), "only where it is a term of the model")
})
