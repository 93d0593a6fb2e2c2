#' Predictions with confidence intervals
#'
#' `predict()` gives the mean outcome of new subjects or, for a Cox model, their probability of being free
#' of the event. `twophase_baseline_hazard()` gives a Cox model's cumulative hazard when every column of the
#' design, and any offset, is zero. `twophase_plot_survival()` draws the curves that `predict()` gives.
#'
#' @param object,fit A result of [twophase_fit()], or its `original`.
#' @param newdata A data frame with every covariate, the expensive ones included. It is coded with the levels,
#'   contrasts, knots and centres of the fit; an unseen level is an error. By default, phase II.
#' @param times For a Cox model, times on the scale of follow-up. By default, up to 200 of the event times.
#' @param ... For the plot, `col`, `lty` and `lwd` for each curve, and graphical parameters of the axes and
#'   titles. Otherwise it must be empty.
#' @param type `"response"`, or `"link"` or `"lp"` for the linear predictor. Unlike in [stats::predict.glm()],
#'   the default is the response. For a Cox model that is `"survival"`, and `"risk"` is the exponential of the
#'   linear predictor. That is not centred, as with `reference = "zero"` in survival.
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
predict.twophase_fit <- function(object, newdata = NULL, times = NULL, ..., type = "response",
                                 start = NULL, level = 0.95) {
  reject_dots(...)
  check_choice(type, c("response", "link", "lp", if (is_cox(object)) c("risk", "survival")))
  curves <- type %in% c("response", "survival")
  if (!curves && !is.null(c(times, start))) {
    abort('times= and start= do not go with type = "', type, '". Without type=, they give survival.')
  }
  survival <- curves && (is_cox(object) || !is.null(c(times, start)))
  if (is.null(newdata) && survival && is.null(times)) {
    abort('predict() needs newdata=, with every covariate. For phase II itself, give times= or type = "lp".')
  }
  newdata <- plain_frame(if (is.null(newdata)) phase2_data(object) else newdata, "newdata")
  options <- list(alpha = tail_area(level), scale = if (curves) "response" else "link")
  if (survival) options <- timing(object, times, start, level)
  table <- call_core(
    if (survival) "survival" else "predict",
    fit = sent_fit(object), new = sent_newdata(object, newdata), options = options
  )
  table$row <- row.names(newdata)[table$row + 1]
  if (type == "risk") {
    ratios <- c("estimate", "conf_low", "conf_high")
    table[ratios] <- exp(table[ratios])
    table$std_error <- table$std_error * table$estimate
  }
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
  if (!is_cox(fit)) abort("Survival curves need a Cox model.")
  table <- predict.twophase_fit(fit, newdata, times, start = start, level = level)
  label <- paste0("Survival probability (", 100 * level, "% interval)")
  step_curves(table, table$row, list(...), "bottomleft", ylim = c(min(table$conf_low), 1), ylab = label)
}

timing <- function(fit, times, start, level) {
  list(times = follow_up(times, fit), start = follow_up(start, fit), alpha = tail_area(level))
}

follow_up <- function(times, fit) {
  if (!inherits(times, "difftime")) {
    return(times)
  }
  if (is.null(fit$encoding$time_units)) abort("Give times as numbers: the units of follow-up are not known.")
  as.double(times, units = fit$encoding$time_units)
}
