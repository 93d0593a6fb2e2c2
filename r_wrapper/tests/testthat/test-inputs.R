needs_core()

wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA), years = age / 12)
cox <- Surv(edrel, rel) ~ unfav + years
wilms_fit <- function(formula = cox, data = wilms, ...) {
  twophase_fit(formula, data, strata = ~rel, working = "linear", ...)
}
clean <- wilms_fit()

expect_caution <- function(code, text) {
  testthat::expect_warning(code, text, fixed = TRUE, class = "twophase_warning")
}

test_that("a column that R reports as NA for any data is left out", {
  formula <- y ~ x + site:smoker + factor(visits)
  fit <- quick_fit(formula)
  expected <- lm(formula, cohort[cohort$sampled, ], weights = weight)
  expect_equal(coef(fit$original), coef(expected)[!is.na(coef(expected))], tolerance = 1e-8)
  expect_equal(predict(fit$original, cohort[cohort$sampled, ])$estimate, unname(fitted(expected)))
  expect_identical(twophase_wald(fit, ~ site:smoker)$parameter[[1]], 5)
})

test_that("empty rows and negative times give the clean fit", {
  expect_equal(coef(clean$original)[["unfav"]], 1.4773, tolerance = 1e-4)
  padded <- wilms_fit(data = wilms[c(NA, 1:4028, NA), ])
  expect_same_fit(padded, clean)
  expect_identical(padded$n_dropped, 0)
  expect_same_fit(wilms_fit(Surv(edrel - 500, rel) ~ unfav + years), clean)
  expect_refusal(wilms_fit(data = cbind(wilms[c(NA, 1:4028), ], row = 0:4028)), "'edrel' is missing in 1 row")
})

test_that("padding and Unicode form do not make a level", {
  d <- transform(cohort, site = sub("west", "\u00e9tang", site))
  expected <- quick_fit(y ~ x + site, d)
  d$site[which(d$site == "\u00e9tang")[1:4]] <- c("e\u0301tang", " \u00e9tang")
  d$site[which(d$site == "east")[1]] <- "east "
  for (convert in c(identity, factor)) {
    expect_silent(fit <- quick_fit(y ~ x + site, transform(d, site = convert(site))))
    expect_equal(coef(fit), coef(expected))
    new <- data.frame(x = 1, site = c("east ", "east"))
    expect_equal(predict(fit, new), predict(expected, transform(new, site = "east")))
  }
})

test_that("entry equal to exit is dropped on request", {
  d <- transform(wilms, entry = ifelse(seq_along(edrel) <= 10, edrel, 0))
  formula <- Surv(entry, edrel, rel) ~ unfav + scale(years)
  expect_refusal(wilms_fit(formula, d), "in 10 rows")
  fit <- wilms_fit(formula, d, missing = "drop")
  expect_same_fit(fit, wilms_fit(formula, d[-(1:10), ]))
  expect_identical(fit$n_dropped, 10)
})

test_that("messages propose the right cure", {
  d <- transform(wilms, batch = seqno %% 3 + 0 * unfav, CNSR = 1 - rel, state = c("Living", "Dead")[rel + 1])
  expect_refusal(wilms_fit(Surv(edrel, rel) ~ unfav + strata(batch), d), "as a covariate, factor(batch),")
  expect_refusal(wilms_fit(Surv(edrel, state) ~ unfav, d), "state == 'Dead'")
  suppressWarnings(expect_caution(wilms_fit(Surv(edrel, CNSR) ~ unfav, d), "CNSR == 0"))
})

test_that("cases are modelled, unless a factor says otherwise", {
  d <- transform(wilms, group = c("control", "case")[rel + 1])
  expect_same_fit(wilms_fit(group ~ unfav, d), wilms_fit(rel ~ unfav))
  expect_caution(wilms_fit(factor(group) ~ unfav, d), "the model is for 'control'")
})

test_that("slips in the rows are reported", {
  pieces <- survival::survSplit(data = wilms[-1], cut = 365, end = "edrel", event = "rel", start = "entry")
  warned <- capture_warnings(wilms_fit(Surv(entry, edrel, rel) ~ unfav + years, pieces))
  expect_match(warned[1], "must have one row")
  expect_caution(wilms_fit(data = wilms[c(1:4028, 1:20), ]), "'seqno' repeats an earlier value in 20 rows")
  d <- transform(cohort, hi = !is.na(x) & x > 1.2, age = replace(age, 1:200, NA))
  warned <- capture_warnings(quick_fit(y ~ hi + age, d))
  expect_match(warned[1], "'hi' has one and the same value wherever 'x' is missing")
})

test_that("an auxiliary level outside phase II is named, and its coding is immaterial", {
  d <- cohort
  d$site[which(!d$sampled)[1:10]] <- "away"
  formulas <- c(y ~ x | aux(site), y ~ x | aux(ordered(site)), y ~ x | aux(relevel(factor(site), "west")))
  fits <- lapply(formulas, function(f) {
    expect_caution(fit <- twophase_fit(f, d, strata = ~event), "'away' in 10 rows")
    fit
  })
  for (fit in fits[-1]) expect_equal(coef(fit), coef(fits[[1]]), tolerance = 1e-7)
})

test_that("per_sd() and quantiles() use the weights, and scale() points to them", {
  expect_caution(wilms_fit(Surv(edrel, rel) ~ scale(unfav)), "per_sd(unfav)")
  d <- cohort[cohort$sampled, ]
  mean <- weighted.mean(log(d$x), d$weight)
  sd <- sqrt(weighted.mean((log(d$x) - mean)^2, d$weight) * nrow(d) / (nrow(d) - 1))
  fit <- quick_fit(y ~ per_sd(log(x)) + quantiles(age, 3))
  expected <- quick_fit(y ~ I((log(x) - mean) / sd) + cut(age, c(0, quantile(age, 1:2 / 3), 100)))
  expect_equal(unname(coef(fit)), unname(coef(expected)), tolerance = 1e-8)
  expect_identical(names(coef(fit))[2:3], c("per_sd(log(x))", "quantiles(age, 3)Q2"))
  new <- data.frame(x = c(0.5, 9), age = c(31, 99))
  expect_equal(predict(fit, new), predict(expected, new), tolerance = 1e-8)

  groups <- predict(quick_fit(y ~ quantiles(x) * age), transform(d, age = 50))$estimate
  # A matrix product may round equal rows differently in the last digit.
  groups <- round(groups, 10)
  expect_lt(max(abs(tapply(d$weight, groups, sum) / nrow(cohort) - 0.25)), max(d$weight) / nrow(cohort))
  expect_refusal(quick_fit(y ~ quantiles(marker, 4)), "Cannot compute quantiles(marker, 4): too many values")
})

test_that("a term that cannot be computed names the real cause", {
  needs_core()
  limited <- transform(cohort, x = ifelse(x < 0.5, "<0.5", x))
  for (model in list(y ~ log(x), y ~ per_sd(log(x)), y ~ per_sd(x))) {
    expect_refusal(quick_fit(model, limited), "'x' holds numbers stored as text, because of '<0.5'")
  }
  error <- expect_error(twophase_fit(y ~ per_sd(x), cohort, strata = ~age), class = "twophase_error")
  expect_false(grepl("Cannot compute", conditionMessage(error)))
})
