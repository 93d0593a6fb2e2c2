needs_core()

test_that("the score test of a fit gives a scan's p-value", {
  clinical <- `row.names<-`(cohort, paste0("p", seq_len(nrow(cohort))))
  genes <- cbind(a = cohort$x, b = replace(cohort$x * cohort$visits, 1:40, NA))
  rownames(genes) <- row.names(clinical)
  expect_like_scan <- function(formula, term, values = genes) {
    table <- twophase_scan(formula, clinical, list(gene = values), strata = ~event, working = "linear")
    expect_identical(table$test, c("score", "score"))
    for (k in 1:2) {
      test <- twophase_score_test(quick_fit(formula, cbind(clinical, gene = values[, k])), term)
      # On the log scale, so that two tiny p-values do not pass for equal.
      expect_equal(log(test$p.value), log(table$p_value[k]), tolerance = 1e-6)
      expect_identical(test$data.name, table$term[k])
      expect_identical(sign(test$statistic), c(z = sign(table$estimate[k])))
    }
  }
  expect_like_scan(Surv(time, event) ~ site + log(gene) + age | aux(proxy), "log(gene)")
  expect_like_scan(y ~ gene + age | aux(proxy), "geneTRUE", genes > 1.5)
  expect_like_scan(event ~ age + gene | aux(proxy), "gene", genes > 1.5)
})

test_that("the score test says why it does not apply", {
  expect_refusal(twophase_score_test(quick_fit(y ~ age + age:x), "x:age"), "does not apply to an interaction")
  fit <- quick_fit(y ~ x * smoker + site)
  expect_refusal(twophase_score_test(fit, "x:smokerTRUE"), "another coefficient involves an expensive")
  expect_refusal(twophase_score_test(fit, "site"), "one coefficient, and site has 2")
  expect_refusal(twophase_score_test(fit, "z"), "no term 'z'. The terms are: (Intercept), x, smokerTRUE")
  expect_refusal(twophase_score_test(fit, c("x", "site")), "one coefficient's name")
  expect_refusal(twophase_score_test(fit$original, "x"), "not to its original")
  expect_refusal(twophase_score_test(twophase_pool(list(fit, fit)), "x"), "A pooled fit")
})
