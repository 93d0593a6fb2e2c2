# The files in saved/ were written by released versions, and must never be regenerated.

expect_opens_whole <- function(stored) {
  fit <- stored$fit
  expect_equal(confint(fit), stored$confint)
  expect_equal(twophase_compare(fit), stored$compare)
  expect_output(print(summary(fit)), "two-phase update")
  needs_core()
  expect_equal(predict(fit, stored$new, times = 100), stored$survival)
  expect_equal(twophase_wald(fit, ~site)$p.value, stored$wald)
  expect_equal(twophase_plan(fit, 400)$std_error, stored$plan)
}

test_that("a fit saved in format 1 opens whole", {
  expect_opens_whole(readRDS(test_path("saved", "format-1.rds")))
})

test_that("a fit saved in format 2 opens whole", {
  stored <- readRDS(test_path("saved", "format-2.rds"))
  expect_opens_whole(stored)
  expect_equal(weights(stored$fit), stored$weights)
  expect_equal(residuals(stored$fit), stored$residuals)
})
