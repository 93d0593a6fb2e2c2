#' Contrasts and dose-response curves
#'
#' `twophase_t_test()` estimates linear combinations of the coefficients. `twophase_contrast()` gives each new
#' row's linear predictor less a reference's. `twophase_plot_effect()` draws that contrast along one numeric
#' variable, above the variable's distribution in the cohort.
#'
#' @inheritParams twophase_wald
#' @inheritParams twophase_compare
#' @param hypothesis Text in the coefficients' names, such as `"a + b"` or `"a - b = 1"`; or a matrix with one
#'   column per coefficient, or with named columns for some of them.
#' @param newdata A data frame. A covariate that would cancel may be left out.
#' @param reference A data frame of one row, or of one for each new row; or a list such as `list(x = 0)`, for
#'   each new row with those values changed, which gives the effect within subgroups. For the plot, the value
#'   with which the others are compared: by default, the median.
#' @param variable The name of a numeric column among the covariates.
#' @param at A list of the values of any variables with which it interacts.
#' @param ... `col`, `lty` and `lwd` of the curve, and graphical parameters of the axes and titles.
#' @return A data frame with `estimate`, `std_error`, `p_value`, `conf_low` and `conf_high`, after the `term`
#'   or `row`. The plot returns its curve invisibly.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(Surv(edrel, rel) ~ unfav * stage + ns(age, 3) | aux(instit), wilms, strata = ~rel)
#' twophase_t_test(fit, "unfav + unfav:stage", exponentiate = TRUE)
#' twophase_contrast(fit, data.frame(unfav = 1, stage = 1:4), list(unfav = 0), exponentiate = TRUE)
#' twophase_plot_effect(fit, "age", reference = 24)
#' @export
twophase_contrast <- function(fit, newdata, reference, exponentiate = FALSE, level = 0.95) {
  encoding <- encoding_in(fit)
  newdata <- plain_frame(newdata, "newdata")
  if (!is.data.frame(reference)) reference <- with_values(newdata, reference, "reference", encoding)
  reference <- plain_frame(reference, "reference")
  if (!nrow(reference) %in% c(1, nrow(newdata))) {
    abort("The reference must have one row, or one for each of the ", nrow(newdata), " new ones.")
  }
  used <- columns_of(c(encoding$covariates$variables, encoding$offsets))
  unmatched <- used[used %in% names(newdata) != used %in% names(reference)]
  if (length(unmatched)) {
    abort("Give ", listing(unmatched), " in both the new data and the reference, or in neither.")
  }
  new <- encoded(encoding, completed(newdata, encoding))
  reference <- rows_of(reference, rep_len(seq_len(nrow(reference)), nrow(newdata)))
  base <- encoded(encoding, completed(reference, encoding))
  shift <- if (is.null(new$offset)) 0 else new$offset - base$offset
  table <- combinations(fit, new$design - base$design, shift, exponentiate, level)
  cbind(row = row.names(newdata), table[names(table) != "df"])
}

combinations <- function(fit, matrix, shift = 0, exponentiate = FALSE, level = 0.95) {
  options <- list(exponentiate = exponentiate, alpha = tail_area(level))
  call_core("combinations", fit = sent_fit(fit), matrix = matrix, shift = shift, options = options)
}

with_values <- function(data, values, keyword, encoding) {
  if (sum(nzchar(unique(names(values)))) < length(values) || any(lengths(values) != 1)) {
    abort(keyword, "= takes one value for each variable by name, as in list(x = 0).")
  }
  for (name in names(values)) {
    if (!name %in% names(encoding$data)) check_covariate(name, encoding)
    data[[name]] <- rep(values[[name]], nrow(data))
  }
  data
}

check_covariate <- function(name, encoding) {
  known <- columns_of(encoding$covariates$variables)
  if (!is.character(name) || length(name) != 1 || !name %in% known) {
    abort(listing(format(name)), " is not a variable of the model. Its covariates are ", listing(known), ".")
  }
}

# With a value from the data for each column that is absent and would cancel in a contrast.
completed <- function(data, encoding) {
  absent <- setdiff(names(encoding$data), names(data))
  terms <- encoding$covariates
  groups <- lapply(seq_len(ncol(terms$coding)), function(term) terms$variables[terms$coding[, term] > 0])
  for (used in lapply(c(groups, lapply(encoding$offsets, list)), columns_of)) {
    if (any(used %in% absent) && !all(used %in% absent)) {
      abort("The contrast depends on ", listing(intersect(used, absent)), ", so give its value too.")
    }
  }
  for (name in absent) data[[name]] <- take(encoding$data[[name]], rep(encoding$rows[1], nrow(data)))
  data
}

#' @rdname twophase_contrast
#' @export
twophase_t_test <- function(fit, hypothesis, values = 0, exponentiate = FALSE, level = 0.95) {
  options <- list(exponentiate = exponentiate, alpha = tail_area(level))
  table <- ask_hypothesis("t_test", fit, hypothesis, if (!missing(values)) values, options)
  if (is.matrix(hypothesis) && !is.null(rownames(hypothesis))) table$term <- rownames(hypothesis)
  table
}

#' @rdname twophase_contrast
#' @export
twophase_plot_effect <- function(fit, variable, reference = NULL, ..., at = NULL, level = 0.95) {
  encoding <- encoding_in(fit)
  check_covariate(variable, encoding)
  values <- take(encoding$data[[variable]], phase2_rows(fit))
  if (!is.numeric(values) || NCOL(values) > 1 || length(unique(values)) < 3) {
    abort("'", variable, "' is not continuous, so it has no curve. Use twophase_contrast() for its levels.")
  }
  values <- bare(values)
  spread <- call_core("distribution", fit = sent_fit(fit), values = values, probs = c(0.01, 0.5, 0.99))
  if (is.null(reference)) reference <- spread$quantiles[2]
  if (!is.numeric(reference) || !isTRUE(is.finite(reference))) abort("reference= must be one number.")
  if (variable %in% names(at)) abort("at= is for the other variables, not for '", variable, "'.")
  ends <- range(spread$quantiles, reference)
  x <- sort(union(seq(ends[1], ends[2], length.out = 200), reference))
  grid <- with_values(stats::setNames(data.frame(x), variable), at, "at", encoding)
  ratio <- !is.null(fit$ratio)
  curve <- twophase_contrast(fit, grid, stats::setNames(list(reference), variable), ratio, level)

  style <- series_style(list(...), 1, col = "#0072B2", lty = 1, lwd = 2)
  limits <- range(curve$conf_low, curve$conf_high, finite = TRUE)
  # Room below the band for the histogram.
  limits[1] <- if (ratio) limits[1] / (limits[2] / limits[1])^0.2 else limits[1] - 0.2 * diff(limits)
  label <- paste(if (ratio) fit$ratio else "Difference", "against", format(reference, digits = 3))
  empty_plot(
    list(...),
    xlim = ends, ylim = limits, log = if (ratio) "y" else "", xlab = variable,
    ylab = paste0(label, " (", 100 * level, "% interval)")
  )
  edges <- seq(ends[1], ends[2], length.out = 31)
  heights <- tapply(spread$weights, cut(values, edges, include.lowest = TRUE), sum, default = 0)
  y <- function(share) graphics::grconvertY(share, "npc")
  graphics::rect(edges[-31], y(0), edges[-1], y(0.15 * heights / max(heights)), col = "grey80", border = NA)
  graphics::abline(h = as.double(ratio), col = "grey50", lty = 2)
  draw_band(x, curve, style, 1)
  invisible(cbind(grid, curve[-1]))
}
