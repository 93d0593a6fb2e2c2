#' Tables for a paper
#'
#' `twophase_describe()` gives Table 1 as numbers: the cohort, phase II, and the cohort as phase II estimates
#' it. `twophase_table()` lays that out, or sets models side by side.
#'
#' @param fit A result of [twophase_fit()], or its `original`.
#' @param columns The variables to describe, as a one-sided formula or as column names.
#' @param by The column whose groups are described apart, written in the same way.
#' @param data The fit's data, for columns that are not among its covariates. By default they are found again
#'   from its call.
#' @param level The confidence level.
#' @param medians Those of `columns` that get a median and quartiles in place of a mean and an SD, written in
#'   the same way.
#' @param fits A list of fits, which may be named; or a result of `twophase_describe()`.
#' @param terms The coefficients to show, in order. By default, all but the intercept.
#' @param exponentiate Whether to show ratios. By default, where every model has them.
#' @param x A result of `twophase_table()`.
#' @param as `"text"`, `"html"` or `"latex"`.
#' @param ... For the plot, `col`, `pch`, `cex`, `lty` and `lwd` for each model, and parameters of the axes
#'   and titles. For `format()` it must be empty.
#' @return `twophase_describe()` gives a data frame: `group` if there is a `by`; `variable`, `level` and
#'   `statistic`; its value in the `cohort` and in `phase2`; and the `estimate` of the cohort's, with an
#'   interval for a mean or a proportion.
#'
#'   `twophase_table()` gives an object that prints as text, and that `format()` turns into HTML or LaTeX. One
#'   of models also has its numbers in `table`, and `plot()` draws them as a forest.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' crude <- twophase_fit(Surv(edrel, rel) ~ unfav | aux(instit), wilms, strata = ~rel)
#' twophase_table(twophase_describe(crude, ~ unfav + age + factor(stage)))
#' models <- twophase_table(list(Crude = crude, Adjusted = update(crude, . ~ . + factor(stage))))
#' models
#' plot(models)
#' @export
twophase_describe <- function(fit, columns, by = NULL, data = NULL, level = 0.95, medians = NULL) {
  env <- parent.frame()
  wanted <- unlist(lapply(list(columns, by), function(x) if (is.character(x)) x else all.vars(x)))
  kept <- encoding_in(fit)$data
  data <- if (is.null(data) && all(wanted %in% names(kept))) kept else data_of(fit, data, env)
  variables <- named_variables(columns, "columns", data, env)
  if (!length(variables)) abort("columns= names no variable.")
  group <- if (!is.null(by)) named_variables(by, "by", data, env)
  if (!is.null(by) && (length(group) != 1 || !is.symbol(group[[1]]$expr))) {
    abort("by= takes one column of the data. Make the groups a column first.")
  }
  names <- unique(labels_of(c(variables, group)))
  data <- with_columns(data, lapply(variables, as_in_model, encoding_in(fit)))
  for (name in names[vapply(data[names], NCOL, 0) > 1]) abort(name, " has several columns, not one.")
  options <- list(columns = labels_of(variables), by = group[[1]]$label, alpha = tail_area(level))
  if (!is.null(medians)) options$medians <- labels_of(named_variables(medians, "medians", data, env))
  table <- call_core("describe", fit = sent_fit(fit), data = sent_columns(data[names]), options = options)
  truths <- table$variable %in% names(Filter(is.logical, data))
  table$level[truths] <- toupper(table$level[truths])
  if (!is.null(by) && is.logical(data[[options$by]])) {
    table$group <- sub("(True|False)$", "\\U\\1", table$group, perl = TRUE)
  }
  table
}

# per_sd() and quantiles() take their constants from the design, so they must be those that the fit learnt.
as_in_model <- function(variable, encoding) {
  if (any(names(weighted_functions) %in% setdiff(all.names(variable$expr), variable$columns))) {
    fitted <- Find(function(term) term$label == variable$label, encoding$covariates$variables)
    if (is.null(fitted)) abort(variable$label, " can be described only where it is a term of the model.")
    variable$expr <- fitted$expr
  }
  variable
}

# The data that a fit was made from, which it keeps only a part of.
data_of <- function(fit, data, env) {
  if (is.null(data)) {
    home <- environment(fit$formula)
    find <- function(env) tryCatch(eval(fit$call[["data"]], env), error = function(error) NULL)
    data <- Find(is.data.frame, list(find(home), find(env), data_around(home)))
    if (is.null(data)) abort("The fit keeps only its covariates. For other columns, give data=.")
  }
  encoding <- fit$encoding
  data <- suppressWarnings(with_merged_levels(plain_frame(data), encoding$merged))
  same <- function(name) {
    identical(take(data[[name]], phase2_rows(fit)), take(encoding$data[[name]], phase2_rows(fit)))
  }
  if (nrow(data) != nrow(encoding$data) || !all(vapply(names(encoding$data), same, NA))) {
    abort("These are not the fit's data, or they have changed since. Give the fit's in data=.")
  }
  data
}

#' @rdname twophase_describe
#' @export
twophase_table <- function(fits, terms = NULL, exponentiate = NULL, level = 0.95) {
  options <- list(terms = terms, exponentiate = exponentiate, alpha = tail_area(level))
  if (is.data.frame(fits)) {
    if (!missing(level)) abort("Table 1 shows no intervals, so level= does not apply.")
    made <- call_core("table", fits = NULL, described = fits, options = options)
    return(structure(made, class = "twophase_table"))
  }
  if (inherits(fits, "twophase_fit")) fits <- list(fits)
  if (!is_list_of_fits(fits)) abort("fits= takes a list of fits, or the result of twophase_describe().")
  given <- if (is.null(names(fits))) character(length(fits)) else names(fits)
  names(fits) <- ifelse(nzchar(given), given, paste("Model", seq_along(fits)))
  if (anyDuplicated(names(fits))) abort("Give each model a name of its own.")
  slopes <- setdiff(unlist(lapply(fits, variable.names)), c("(Intercept)", "Intercept"))
  if (is.null(terms) && length(slopes)) options$terms <- slopes
  made <- call_core("table", fits = lapply(fits, sent_fit), options = options)
  structure(c(made, list(terms = options$terms, level = level)), class = "twophase_table")
}

#' @rdname twophase_describe
#' @export
format.twophase_table <- function(x, as = "text", ...) {
  reject_dots(...)
  x[[check_choice(as, c("text", "html", "latex"))]]
}

#' @export
print.twophase_table <- function(x, ...) {
  writeLines(format(x, ...))
  invisible(x)
}

#' @rdname twophase_describe
#' @export
plot.twophase_table <- function(x, ...) {
  table <- x[["table"]]
  if (is.null(table)) abort("Only a table of models has a plot.")
  colours <- plot_colours(length(unique(table$model)))
  terms <- union(x$terms, table$term)
  forest_plot(table, table$model, terms, x$ratio, x$level, list(...), col = colours, pch = 16)
}
