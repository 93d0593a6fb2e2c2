#' What the update gained, and whether to trust it
#'
#' `twophase_compare()` sets the weighted complete-case fit beside the update by each working model and by
#' their combination, and `plot()` draws that table. `twophase_diagnostics()` gives what a careful analyst
#' checks after a fit. None needs Python.
#'
#' @param fit,x A result of [twophase_fit()]. The table and the plot also take its `original`.
#' @param exponentiate Whether to give the estimates and limits as ratios.
#' @param level The confidence level.
#' @param naive Whether to add the fit that takes the cheap versions in `proxies` as true, which is biased.
#' @param terms The coefficients to draw. By default, all but the intercept.
#' @param ... `col`, `pch`, `cex`, `lty` and `lwd` for each estimator, and parameters of the axes and titles.
#' @return `twophase_compare()` returns a data frame in which `relative_efficiency` is the complete-case
#'   variance divided by the estimator's. `plot()` returns the rows that it drew, invisibly.
#'
#'   `twophase_diagnostics()` returns a list: the sampling `strata`; the `prediction` of each expensive
#'   variable (R-squared without and with `aux()`); the `agreement` of each cheap version with it; each
#'   coefficient's `variance` by phase; the `check` that weighted phase II resembles the cohort; the
#'   `surrogate_test`; `failed_models`; `failed_draws`; and `subjects`, with each one's `row` in the data,
#'   phase, stratum, weight and leverage.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(Surv(edrel, rel) ~ unfav + factor(stage) | aux(instit), wilms, strata = ~rel)
#' subset(twophase_compare(fit), term == "unfav")
#' plot(fit)
#' twophase_diagnostics(fit)
#' @export
twophase_compare <- function(fit, exponentiate = FALSE, level = 0.95, naive = FALSE) {
  check_fit(fit)
  refuse_pooled(fit)
  if (check_flag(naive) && is.null(fit[["naive"]])) {
    abort(
      "There is no naive fit. It belongs to an updated fit that has a cheap version of every expensive ",
      "variable in proxies=, and a finite estimate on those."
    )
  }
  if (is_complete_case(fit)) {
    table <- coefficient_table(fit, level, exponentiate)
    return(cbind(table, estimator = "original", relative_efficiency = 1))
  }
  stored <- rbind(if (naive) fit$naive, fit$estimators)
  table <- inference_table(stored$estimate, stored$std_error, stored$df, level, exponentiate)
  cbind(stored["term"], table, stored[c("estimator", "relative_efficiency")])
}

#' @rdname twophase_compare
#' @export
twophase_diagnostics <- function(fit) {
  check_fit(fit)
  refuse_pooled(fit)
  if (is_complete_case(fit)) abort("The diagnostics belong to the updated fit, not to its original.")
  fit$diagnostics
}

#' @export
print.twophase_diagnostics <- function(x, ...) print_report(x)

#' @rdname twophase_compare
#' @export
plot.twophase_fit <- function(x, terms = NULL, ..., level = 0.95, naive = FALSE) {
  names <- names(x$coefficients)
  if (is.null(terms)) terms <- if (x$intercept && length(names) > 1) names[-1] else names
  terms <- chosen_terms(terms, names)
  ratio <- !is.null(x$ratio)
  table <- twophase_compare(x, ratio, level, naive)
  table <- table[table$term %in% terms, ]
  count <- length(unique(table$estimator)) - naive
  # The palette starts with a red, which the naive fit takes.
  palette <- plot_colours(count + naive)
  others <- utils::head(c("grey60", palette[naive + seq_len(count)]), count - 1)
  colours <- c(if (naive) palette[1], others, "black")
  shapes <- c(if (naive) 4, rep(16, count - 1), 15)
  series <- paste(table$estimator, "model only")
  series[table$estimator == utils::tail(table$estimator, 1)] <- "updated"
  series[table$estimator == "original"] <- "weighted complete cases"
  series[table$estimator == "naive (biased)"] <- "naive (biased)"
  forest_plot(table, series, terms, x$ratio, level, list(...), col = colours, pch = shapes)
}

# `series` names the estimator or model in each row of the table, and `...` has their default styles.
forest_plot <- function(table, series, terms, ratio_name, level, parameters, ...) {
  ratio <- !is.null(ratio_name)
  estimators <- unique(series)
  count <- length(estimators)
  k <- match(series, estimators)
  height <- match(table$term, terms) + 0.7 * (k - (count + 1) / 2) / count
  style <- series_style(parameters, count, ..., cex = 1, lty = 1, lwd = 1)

  margins <- graphics::par("mai")
  margins[2] <- min(max(graphics::strwidth(terms, "inches")) + 0.4, graphics::par("fin")[1] / 2)
  previous <- graphics::par(mai = margins)
  on.exit(graphics::par(previous))
  empty_plot(
    parameters,
    xlim = range(table$conf_low, table$conf_high, ratio, finite = TRUE), ylim = c(length(terms) + 0.5, 0.5),
    xlab = paste0(if (ratio) ratio_name else "Coefficient", " (", 100 * level, "% confidence interval)"),
    ylab = "", yaxt = "n", log = if (ratio) "x" else ""
  )
  graphics::axis(2, seq_along(terms), terms, las = 1, tick = FALSE)
  graphics::abline(v = as.double(ratio), col = "grey50", lty = 2)
  graphics::segments(
    table$conf_low, height, table$conf_high,
    col = style$col[k], lty = style$lty[k], lwd = style$lwd[k]
  )
  graphics::points(table$estimate, height, col = style$col[k], pch = style$pch[k], cex = style$cex[k])
  across <- graphics::par("pin")[1] %/% (max(graphics::strwidth(estimators, "inches")) + 0.3)
  graphics::legend(
    "bottom", estimators,
    col = style$col, pch = style$pch, ncol = max(1, min(count, across)), bty = "n",
    inset = c(0, 1), xpd = TRUE
  )
  invisible(table)
}
