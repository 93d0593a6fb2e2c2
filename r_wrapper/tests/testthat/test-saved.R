# The files in saved/ were written by released versions, and must never be regenerated.

for (version in 1:2) {
  test_that(paste("a fit saved in format", version, "opens whole"), {
    stored <- readRDS(test_path("saved", paste0("format-", version, ".rds")))
    fit <- stored$fit
    expect_equal(confint(fit), stored$confint)
    expect_equal(twophase_compare(fit), stored$compare)
    expect_output(print(summary(fit)), "two-phase update")
    needs_core()
    expect_equal(predict(fit, stored$new, times = 100), stored$survival)
    expect_equal(twophase_wald(fit, ~site)$p.value, stored$wald)
    expect_equal(twophase_plan(fit, 400)$std_error, stored$plan)
    if (version > 1) {
      expect_equal(weights(fit), stored$weights)
      expect_equal(residuals(fit), stored$residuals)
    }
  })
}
