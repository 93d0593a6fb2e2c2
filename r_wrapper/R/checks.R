#' Residuals, and the test of proportional hazards
#'
#' The test is that of [survival::cox.zph()], with the variance that the design adds. The plot shows one
#' coefficient's scaled Schoenfeld residuals over time, with a weighted smooth.
#'
#' @param object,fit A result of [twophase_fit()], or its `original`.
#' @param type `"response"` (the default), `"pearson"` or `"deviance"`; for a Cox model, `"martingale"` (the
#'   default) or `"deviance"`. `"score"`, `"dfbeta"` and `"dfbetas"` have a column for each term. Only the
#'   last two are multiplied by the weights.
#' @param transform The scale of time on which a trend is sought: `"km"`, `"identity"`, `"log"` or `"rank"`.
#' @param term The coefficient to draw. By default, the first.
#' @param ... For the plot, `col`, `lty` and `lwd` of the smooth, and graphical parameters of the axes and
#'   titles. Otherwise it must be empty.
#' @return `residuals()` gives phase II's, named by the data's rows. The test gives a data frame with a row
#'   for each term and one for all, `"GLOBAL"`. The plot returns its points invisibly.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(Surv(edrel, rel) ~ unfav + factor(stage) | aux(instit), wilms, strata = ~rel)
#' head(residuals(fit, "dfbeta"))
#' twophase_test_proportional_hazards(fit)
#' twophase_plot_proportional_hazards(fit, "unfav")
#' @importFrom stats residuals
#' @export
residuals.twophase_fit <- function(object, type = NULL, ...) {
  reject_dots(...)
  plain <- if (is_cox(object)) "martingale" else c("response", "pearson")
  if (!is.null(type)) check_choice(type, c(plain, "deviance", "score", "dfbeta", "dfbetas"))
  values <- call_core("residuals", fit = sent_fit(object), options = list(kind = type))
  if (!is.matrix(values)) {
    return(stats::setNames(values, phase2_names(object)))
  }
  structure(values, dimnames = list(phase2_names(object), names(object$coefficients)))
}

# nolint start: object_length_linter. These names follow Python's.

#' @rdname residuals.twophase_fit
#' @export
twophase_test_proportional_hazards <- function(fit, transform = "km") {
  call_core("proportional_hazards", fit = sent_fit(fit), options = list(transform = transform))
}

#' @rdname residuals.twophase_fit
#' @export
twophase_plot_proportional_hazards <- function(fit, term = 1, transform = "km", ...) {
  found <- call_core("schoenfeld", fit = sent_fit(fit), options = list(transform = transform))
  term <- chosen_terms(term, names(fit$coefficients))
  if (length(term) != 1) abort("term= takes one coefficient.")
  points <- data.frame(found[1:3], value = found$values[match(term, names(fit$coefficients)), ])
  x <- points$scaled_time
  style <- series_style(list(...), 1, col = "#0072B2", lty = 1, lwd = 2)
  empty_plot(
    list(...),
    xlim = range(x), ylim = range(points$value), xaxt = "n",
    xlab = "Time", ylab = paste("Coefficient of", term)
  )
  ticks <- signif(stats::approx(x, points$time, seq(min(x), max(x), length.out = 7)[2:6], ties = mean)$y, 2)
  graphics::axis(1, stats::approx(points$time, x, ticks, ties = mean)$y, ticks)
  sizes <- 0.6 * sqrt(points$weight / mean(points$weight))
  graphics::points(x, points$value, pch = 16, col = "#88888899", cex = sizes)
  graphics::abline(h = fit$coefficients[[term]], lty = 2)
  grid <- seq(min(x), max(x), length.out = 60)
  smooth <- vapply(grid, function(at) {
    nearness <- points$weight * stats::dnorm(x, at, 0.15 * diff(range(x)))
    stats::lm.wfit(cbind(1, x - at), points$value, nearness)$coefficients[[1]]
  }, 0)
  graphics::lines(grid, smooth, col = style$col, lty = style$lty, lwd = style$lwd)
  graphics::legend(
    "bottom", c("Smooth", "Constant"),
    col = c(style$col, "black"), lty = c(style$lty, if (is.character(style$lty)) "dashed" else 2),
    lwd = c(style$lwd, 1), horiz = TRUE, bty = "n", inset = c(0, 1), xpd = TRUE
  )
  invisible(points)
}

# nolint end
