#' Predictions with confidence intervals
#'
#' `predict()` gives the mean outcome of new subjects or, for a Cox model, their probability of being free
#' of the event. `twophase_baseline_hazard()` gives a Cox model's cumulative hazard when every column of the
#' design, and any offset, is zero. `twophase_plot_survival()` draws the curves that `predict()` gives.
#'
#' @param object,fit A result of [twophase_fit()], or its `original`.
#' @param newdata A data frame with every covariate, the expensive ones included. It is coded with the levels,
#'   contrasts, knots and centres of the fit; an unseen level is an error.
#' @param times For a Cox model, times on the scale of follow-up. By default, up to 200 of the event times.
#' @param ... For the plot, `col`, `lty` and `lwd` for each curve, and graphical parameters of the axes and
#'   titles. Otherwise it must be empty.
#' @param type `"response"`, or `"link"` for the linear predictor of a model other than Cox's. Unlike in
#'   [stats::predict.glm()], the default is the response.
#' @param start Predict for subjects still free of the event at this time, such as an age at entry.
#' @param level The confidence level.
#' @return A data frame with `estimate`, `std_error`, `conf_low` and `conf_high`, after whichever apply of
#'   `row` (the row name in `newdata`), `stratum` and `time`. The plot returns it invisibly.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(Surv(edrel, rel) ~ unfav + factor(stage) | aux(instit), wilms, strata = ~rel)
#' children <- data.frame(unfav = 0:1, stage = 3, row.names = c("favourable", "unfavourable"))
#' predict(fit, children, times = c(365, 1825))
#' twophase_baseline_hazard(fit, times = 1825)
#' twophase_plot_survival(fit, children)
#' @export
predict.twophase_fit <- function(object, newdata, times = NULL, ..., type = "response", start = NULL,
                                 level = 0.95) {
  reject_dots(...)
  if (missing(newdata)) abort("predict() needs newdata=, with every covariate.")
  newdata <- plain_frame(newdata, "newdata")
  check_choice(type, if (identical(object$family, "cox")) "response" else c("response", "link"))
  options <- list(alpha = tail_area(level))
  survival <- identical(object$family, "cox") || !is.null(c(times, start))
  if (survival) {
    options <- c(options, list(times = follow_up(times, object), start = follow_up(start, object)))
  } else {
    options$scale <- type
  }
  table <- call_core(
    if (survival) "survival" else "predict",
    fit = sent_fit(object), new = sent_newdata(object, newdata), options = options
  )
  table$row <- row.names(newdata)[table$row + 1]
  table
}

#' @rdname predict.twophase_fit
#' @export
twophase_baseline_hazard <- function(fit, times = NULL, level = 0.95) {
  check_fit(fit)
  options <- list(times = follow_up(times, fit), alpha = tail_area(level))
  call_core("baseline_hazard", fit = sent_fit(fit), options = options)
}

#' @rdname predict.twophase_fit
#' @export
twophase_plot_survival <- function(fit, newdata, times = NULL, ..., start = NULL, level = 0.95) {
  check_fit(fit)
  if (!identical(fit$family, "cox")) abort("Survival curves need a Cox model.")
  table <- predict.twophase_fit(fit, newdata, times, start = start, level = level)
  curves <- split(table, factor(table$row, unique(table$row)))
  style <- series_style(list(...), length(curves), col = plot_colours(length(curves)), lty = 1, lwd = 2)
  empty_plot(
    list(...),
    xlim = range(table$time), ylim = c(min(table$conf_low), 1),
    xlab = "Time", ylab = paste0("Survival probability (", 100 * level, "% interval)")
  )
  for (k in seq_along(curves)) {
    curve <- curves[[k]][order(curves[[k]]$time), ]
    time <- rep(curve$time, each = 2)[-1]
    steps <- function(values) utils::head(rep(values, each = 2), -1)
    graphics::polygon(
      c(time, rev(time)), c(steps(curve$conf_low), rev(steps(curve$conf_high))),
      col = grDevices::adjustcolor(style$col[k], 0.18), border = NA
    )
    graphics::lines(time, steps(curve$estimate), col = style$col[k], lty = style$lty[k], lwd = style$lwd[k])
  }
  if (length(curves) > 1) do.call(graphics::legend, c(list("bottomleft", names(curves), bty = "n"), style))
  invisible(table)
}

follow_up <- function(times, fit) {
  if (!inherits(times, "difftime")) {
    return(times)
  }
  if (is.null(fit$encoding$time_units)) abort("Give times as numbers: the units of follow-up are not known.")
  as.double(times, units = fit$encoding$time_units)
}
