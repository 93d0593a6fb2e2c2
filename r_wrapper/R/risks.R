#' Standardised risks, competing risks and the C-index
#'
#' `twophase_standardize()` gives the cohort's mean outcome, or its risk by each time, were everyone given
#' each of the values; other causes count as censoring. `twophase_cumulative_incidence()` gives the
#' probability of each competing event by each time, for each row of `newdata`, which it needs.
#' `twophase_plot_curves()` draws either. `twophase_concordance()`, or survival's
#' `concordance()`, gives Harrell's C in the cohort, which is the AUC for a binary outcome.
#'
#' @inheritParams predict.twophase_fit
#' @param variable The name of a column among the covariates.
#' @param values Those to give everyone. Each later one is compared with the first. Names, if any, label
#'   the results.
#' @param fits A list, named by every cause that can end follow-up, of Cox fits in which the other causes are
#'   censored.
#' @param table A result of `twophase_cumulative_incidence()`, or of `twophase_standardize()` at several
#'   times. Its risks are drawn. To draw a difference or a ratio, pass only its rows.
#' @return A data frame with `estimate`, `std_error`, `conf_low` and `conf_high`. The standardised ones have
#'   a `quantity` (`"mean"` or `"risk"`, `"difference"` and `"ratio"`), a `value`, a `p_value` and for a Cox
#'   model a `time`. The incidences have a `cause`, a `row` and a `time`. The plot returns its rows
#'   invisibly.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(Surv(edrel, rel) ~ unfav + factor(stage) | aux(instit), wilms, strata = ~rel)
#' twophase_standardize(fit, "unfav", 0:1, times = 1825)
#' twophase_concordance(fit)
#' @export
twophase_standardize <- function(fit, variable, values, times = NULL, start = NULL, level = 0.95) {
  encoding <- encoding_in(fit)
  check_covariate(variable, encoding)
  if (!length(values)) abort("values= needs at least one value.")
  # Other expensive covariates are known in phase II only, which then stands for the cohort.
  others <- setdiff(intersect(fit$expensive, names(encoding$data)), variable)
  data <- rows_of(encoding$data, if (length(others)) phase2_rows(fit) else encoding$rows)
  given <- lapply(seq_along(values), function(k) {
    encoded(encoding, with_values(data, stats::setNames(list(values[[k]]), variable), "values", encoding))
  })
  options <- timing(fit, times, start, level)
  table <- call_core("standardize", fit = sent_fit(fit), given = given, options = options)
  table$value <- (if (is.null(names(values))) values else names(values))[table$value]
  table
}

#' @rdname twophase_standardize
#' @export
twophase_cumulative_incidence <- function(fits, newdata, times = NULL, start = NULL, level = 0.95) {
  if (!is_list_of_fits(fits) || sum(nzchar(unique(names(fits)))) < length(fits)) {
    abort("fits= must be a list of Cox fits from twophase_fit(), named by their causes.")
  }
  if (missing(newdata)) abort("Give newdata=, with a row for each subject whose risks you want.")
  newdata <- plain_frame(newdata, "newdata")
  new <- lapply(unname(fits), function(fit) encoded(encoding_in(fit), newdata))
  options <- timing(fits[[1]], times, start, level)
  table <- call_core("incidence", fits = lapply(fits, sent_fit), new = new, options = options)
  table$row <- row.names(newdata)[table$row + 1]
  table
}

#' @rdname twophase_standardize
#' @export
twophase_plot_curves <- function(table, ...) {
  needed <- c("time", "estimate", "conf_low", "conf_high")
  if (!is.data.frame(table) || !nrow(table) || !all(needed %in% names(table))) {
    abort("twophase_plot_curves() takes a table with a time, an estimate and its limits in each row.")
  }
  label <- if ("cause" %in% names(table)) "Cumulative incidence" else "Estimate"
  if ("quantity" %in% names(table)) {
    table <- table[table$quantity == table$quantity[1], ]
    label <- paste("Standardised", table$quantity[1])
  }
  keys <- Filter(function(x) length(unique(x)) > 1, table[names(table) %in% c("cause", "row", "value")])
  series <- if (length(keys)) do.call(paste, c(keys, sep = ", ")) else rep("", nrow(table))
  limits <- range(table$conf_low, table$conf_high, finite = TRUE)
  step_curves(table, series, list(...), "topleft", ylim = limits, ylab = label)
}

#' @rdname twophase_standardize
#' @export
twophase_concordance <- function(fit, level = 0.95) {
  call_core("concordance", fit = sent_fit(fit), options = list(alpha = tail_area(level)))
}

#' @rdname twophase_standardize
#' @rawNamespace S3method(survival::concordance,twophase_fit)
concordance.twophase_fit <- function(object, ..., level = 0.95) { # nolint: object_name_linter.
  reject_dots(...)
  twophase_concordance(object, level)
}
