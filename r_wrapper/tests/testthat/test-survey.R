needs_core()
skip_if_not_installed("survey")

d <- transform(cohort, id = seq_along(age), family = rep(1:300, 2), p = ifelse(event == 1, 0.8, 0.35))
d$everyone <- ifelse(is.na(d$x), 1, d$x)
d$size <- 5000
formula <- y ~ x + age | aux(proxy)

design_of <- function(..., id = list(~id, ~id)) {
  survey::twophase(id = id, subset = ~sampled, data = d, ...)
}

test_that("a design gives the fit that the matching arguments give", {
  for (method in c("full", "approx")) {
    design <- design_of(strata = list(NULL, ~event), method = method)
    expect_same_fit(twophase_fit(formula, design = design), twophase_fit(formula, d, strata = ~event))
  }
  crossed <- design_of(strata = list(NULL, ~ interaction(event, site)), id = list(~1, ~1))
  expect_same_fit(twophase_fit(formula, design = crossed), twophase_fit(formula, d, c("event", "site")))
  known <- twophase_fit(formula, d, prob = "p")
  expect_same_fit(twophase_fit(formula, design = design_of(probs = list(NULL, ~p))), known)
  weighted <- design_of(weights = list(NULL, ~ I(1 / p)), method = "approx")
  expect_same_fit(twophase_fit(formula, design = weighted), known)
  expect_same_fit(twophase_fit(age ~ x, design = design_of()), twophase_fit(age ~ x, d))
})

test_that("the original fit is svyglm's", {
  design <- design_of(strata = list(NULL, ~event))
  original <- twophase_fit(formula, design = design, small_sample = FALSE)$original
  expected <- survey::svyglm(y ~ x + age, design)
  expect_equal(coef(original), coef(expected), tolerance = 1e-8)
  expect_equal(sqrt(diag(vcov(original))), survey::SE(expected), tolerance = 0.01)
})

test_that("the design decides who is in phase II", {
  design <- design_of(strata = list(NULL, ~event))
  expect_refusal(twophase_fit(y ~ everyone, design = design), "outside the design's phase II")
  expect_same_fit(
    twophase_fit(y ~ everyone, design = design, expensive = ~everyone),
    twophase_fit(y ~ x, d, strata = ~event)
  )
  design$phase1$full$variables$x[which(d$sampled)[1:2]] <- NA
  expect_refusal(twophase_fit(y ~ x, design = design), "missing for 2 subjects of the design's phase II")
})

test_that("other designs are refused by name", {
  stratified <- design_of(strata = list(NULL, ~event))
  refusals <- list(
    "several stages" = design_of(id = list(~ family + id, ~id), method = "approx"),
    "neither subjects nor whole clusters" = design_of(id = list(~id, ~family), method = "approx"),
    "finite population" = design_of(fpc = list(~size, NULL)),
    "calibrated" = survey::calibrate(stratified, ~proxy, phase = 2),
    "subset of a design" = subset(stratified, age > 40),
    "it is a subset" = subset(design_of(probs = list(NULL, ~p), method = "approx"), age > 40),
    "not the sampling fractions" = design_of(strata = list(NULL, ~event), probs = list(NULL, ~p)),
    "survey::twophase()" = survey::svydesign(~1, probs = ~p, data = d)
  )
  for (text in names(refusals)) expect_refusal(twophase_fit(formula, design = refusals[[text]]), text)
  expect_refusal(twophase_fit(formula, d, design = stratified), "give no data=")
  expect_refusal(twophase_fit(formula, design = stratified, cluster = family), "give no cluster=")
  expect_refusal(twophase_fit(y ~ x + cluster(family), design = stratified), "give no cluster=")
})
