# New subjects, coded as the cohort was.

encoding_of <- function(model, cohort) {
  frozen <- function(variable) {
    variable$expr <- freeze(variable$expr, cohort, variable$env)
    variable$value <- if (is.null(variable$coded)) variable$value else variable$coded
    variable[c("label", "expr", "columns", "env", "value")]
  }
  covariates <- model$covariates
  covariates$variables <- lapply(covariates$variables, frozen)
  encoding <- list(
    covariates = covariates,
    offsets = lapply(model$offsets, frozen),
    baseline = lapply(model$baseline, frozen),
    survival = model$outcome$survival,
    time_units = model$outcome$roles$value$units,
    rows = cohort$rows,
    merged = cohort$merged
  )
  encoding$data <- cohort$data[columns_of(c(covariates$variables, model$offsets, model$baseline))]
  encoding
}

sent_newdata <- function(fit, newdata) {
  encoding <- fit$encoding
  if (is.null(encoding)) {
    in_days <- function(x) if (inherits(x, "difftime")) as.double(x, units = "days") else x
    return(list(newdata = sent_columns(list2DF(lapply(newdata, in_days))), encoded = NULL))
  }
  list(encoded = encoded(encoding, newdata))
}

encoded <- function(encoding, newdata) {
  data <- stacked(encoding$data, with_merged_levels(newdata, encoding$merged))
  added <- nrow(encoding$data) + seq_len(nrow(newdata))
  values <- function(variables) lapply(variables, new_value, data, encoding$rows, added)
  terms <- encoding$covariates
  list(
    design = model_matrix(terms, values(terms$variables), length(added), encoding$survival),
    offset = Reduce(`+`, lapply(values(encoding$offsets), as.double)),
    same_stratum_as = same_stratum_as(encoding$baseline, values(encoding$baseline))
  )
}

# The cohort's rows and then the new ones, with the cohort's types, levels and units.
stacked <- function(data, newdata) {
  added <- nrow(data) + seq_len(nrow(newdata))
  columns <- lapply(stats::setNames(nm = names(data)), function(name) {
    if (sum(names(newdata) == name) != 1) abort("The new data need one column called '", name, "'.")
    new <- like_fitted(newdata[[name]], data[[name]], name)
    column <- take(data[[name]], c(seq_len(nrow(data)), rep(1, length(added))))
    if (length(dim(column)) == 2) column[added, ] <- new else column[added] <- new
    column
  })
  structure(columns, class = "data.frame", row.names = seq_len(max(added)))
}

like_fitted <- function(new, fitted, name) {
  if (any(gaps_in(new))) abort("New data cannot have gaps, but '", name, "' has. Fill them in.")
  if (is.factor(fitted) || is.character(fitted)) {
    new <- as.character(new)
    refuse_unseen(setdiff(new, as.character(fitted)), name)
  } else if (inherits(fitted, "difftime") && inherits(new, "difftime")) {
    units(new) <- units(fitted)
  } else if (is.logical(fitted) && is.numeric(new) && all(new %in% 0:1)) {
    new <- as.logical(new)
  } else if (!same_type(new, fitted)) {
    abort("'", name, "' is ", class(new)[1], " in the new data, but was ", class(fitted)[1], " in the fit.")
  }
  new
}

same_type <- function(new, fitted) {
  numbers <- is.numeric(fitted) && (is.numeric(new) || is.logical(new))
  NCOL(new) == NCOL(fitted) && (numbers || identical(class(new), class(fitted)))
}

refuse_unseen <- function(levels, label) {
  if (length(levels)) abort(label, " has the level ", listing(levels), ", which the fit did not see.")
}

# The new rows are evaluated together with the cohort's. If the cohort's values change, the term depends
# on the other rows or its function has been redefined, and the new values would be on another scale.
new_value <- function(variable, data, rows, added) {
  fitted <- variable$value
  rows <- rows[seq_len(NROW(fitted))]
  value <- bare(evaluate(variable, data, c(sort(rows), added)))
  again <- take(value, match(rows, sort(rows)))
  value <- take(value, length(rows) + seq_along(added))
  same <- if (is_categorical(fitted)) {
    identical(as.character(again), as.character(fitted))
  } else {
    is.numeric(again) && isTRUE(max(abs(again - fitted)) <= 1e-9 * max(abs(fitted)))
  }
  if (!same) {
    abort(
      variable$label, " cannot be computed for new data: it depends on the other rows, or its function has ",
      "changed since the fit. Make it a column, and fit again."
    )
  }
  if (anyNA(value) || any(is.infinite(value))) {
    abort(variable$label, " is infinite or undefined in the new data.")
  }
  if (!is.factor(fitted)) {
    return(value)
  }
  refuse_unseen(setdiff(as.character(value), levels(fitted)), variable$label)
  fitted[match(as.character(value), as.character(fitted))]
}

# For each new row, a subject of the cohort who has the same baseline hazard.
same_stratum_as <- function(variables, values) {
  if (!length(variables)) {
    return(NULL)
  }
  fitted <- lapply(variables, `[[`, "value")
  cells <- function(values) do.call(paste, Map(match, values, fitted))
  subjects <- match(cells(values), cells(fitted))
  if (anyNA(subjects)) {
    abort("Row ", which(is.na(subjects))[1], " of the new data is in a stratum that the fit did not see.")
  }
  subjects
}
