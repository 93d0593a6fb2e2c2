drawn <- function(code) {
  file <- withr::local_tempfile()
  withr::with_pdf(file, code, compress = FALSE)
  grep("Date", readLines(file, warn = FALSE), value = TRUE, invert = TRUE, useBytes = TRUE)
}

test_that("a graphical parameter is used, or named as unused", {
  needs_core()
  fit <- quick_fit(Surv(time, event) ~ x)
  curves <- function(...) twophase_plot_survival(fit, data.frame(x = 1:2), times = c(50, 100), ...)
  forest <- function(...) plot(fit, ...)
  dashed <- function(lines) sum(grepl("^\\[ [0-9. ]+\\] 0 d", lines, useBytes = TRUE))
  expect_identical(dashed(drawn(curves())), 0L)
  expect_identical(dashed(drawn(curves(lty = 1:2))), 2L) # the second curve, and its key
  for (draw in list(curves, forest)) {
    plain <- drawn(draw())
    for (option in list(list(lty = "dotted"), list(lwd = 4), list(col = "red"), list(main = "Title"))) {
      expect_false(identical(drawn(do.call(draw, option)), plain), label = names(option))
    }
    expect_warning(drawn(draw(mar = 1:4)), "mar= has no effect", class = "twophase_warning")
  }
  expect_false(identical(drawn(forest(pch = 2)), drawn(forest())))
  expect_warning(drawn(curves(pch = 2)), "pch= has no effect")
  expect_warning(drawn(curves(ltyy = 2)), "Did you mean 'lty'")
  expect_refusal(drawn(curves("red")), "by name")
})
