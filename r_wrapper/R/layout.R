# The columns of R's model matrix, each as a product of parts: one column of each of its variables.
# The core multiplies the parts at any value of the expensive variables, and checks the result against
# model.matrix() itself on phase II.

as_categories <- function(value) {
  if (is.logical(value)) factor(value, c(FALSE, TRUE)) else as.factor(value)
}

width_of <- function(value) {
  if (is_categorical(value)) nlevels(as_categories(value)) else NCOL(value)
}

values_of <- function(terms) {
  lapply(terms$variables, `[[`, "value")
}

check_size <- function(terms, cohort) {
  limits <- cohort$limits
  widths <- vapply(values_of(terms), width_of, 0)
  categorical <- vapply(values_of(terms), is_categorical, NA)
  for (i in which(categorical & widths > limits$levels)) {
    abort(
      terms$variables[[i]]$label, " has ", widths[i], " levels; the limit is ", limits$levels,
      ". Is it an identifier, or numbers stored as text?"
    )
  }
  coding <- terms$coding
  columns <- sum(apply((widths - (coding == 1) * categorical)^(coding > 0), 2, prod))
  if (columns > limits$columns || columns * length(cohort$rows) > limits$cells) {
    abort("The formula expands to ", columns, " columns, past the limit. Use fewer levels or interactions.")
  }
}

parts_of <- function(variable, position, contrasts) {
  value <- variable$value
  label <- variable$label
  written <- if (label %in% variable$columns) one_line(as.name(label), backtick = TRUE) else label
  weights <- NULL
  if (is_categorical(value)) {
    value <- as_categories(value)
    weights <- diag(nlevels(value))
    colnames(weights) <- levels(value)
    if (contrasts && nlevels(value) > 1) weights <- as.matrix(stats::contrasts(value))
    value <- weights
  }
  suffixes <- if (is.null(colnames(value))) seq_len(NCOL(value)) else colnames(value)
  names <- if (is.matrix(value)) paste0(label, suffixes) else label
  lapply(seq_along(names), function(k) {
    list(
      name = names[k], written = written, variable = position, field = k,
      weights = if (!is.null(weights)) weights[, k] + 0
    )
  })
}

# For each term, the parts of each of its variables.
blocks_of <- function(terms) {
  values <- values_of(terms)
  coding <- terms$coding
  if (!attr(terms$terms, "intercept")) {
    # Without an intercept, R gives the first factor all of its levels.
    coding[utils::head(which(coding > 0 & vapply(values, is_categorical, NA)), 1)] <- 2L
  }
  lapply(seq_len(ncol(coding)), function(term) {
    lapply(unname(which(coding[, term] > 0)), function(i) {
      parts_of(terms$variables[[i]], i, contrasts = coding[i, term] == 1)
    })
  })
}

# `values` has one item for each variable in use. A Cox model is coded with an intercept, and then loses it.
model_matrix <- function(terms, values, count, survival) {
  frame <- rep(list(numeric(count)), length(terms$used))
  frame[terms$used] <- values
  names(frame) <- vapply(as.list(attr(terms$terms, "variables"))[-1], function(expr) {
    paste(deparse(expr, width.cutoff = 500), collapse = " ")
  }, "")
  frame <- structure(frame, class = "data.frame", row.names = seq_len(count), terms = terms$terms)
  matrix <- stats::model.matrix(terms$terms, frame)
  kept <- attr(matrix, "assign") > 0 | !survival
  structure(matrix[, kept, drop = FALSE], assign = attr(matrix, "assign")[kept])
}

# Contrasts are fixed now, so that a later change to options("contrasts") cannot alter a prediction.
fixed_coding <- function(variable) {
  if (!is_categorical(variable$value)) {
    return(variable$value)
  }
  value <- as_categories(variable$value)
  if (nlevels(value) < 2) {
    abort(variable$label, " is constant: it has only one level. Take it out of the formula.")
  }
  structure(value, contrasts = as.matrix(stats::contrasts(value)))
}

phase2_matrix <- function(model, cohort) {
  values <- lapply(model$covariates$variables, function(v) take(v$coded, seq_len(cohort$n_phase2)))
  matrix <- model_matrix(model$covariates, values, cohort$n_phase2, model$outcome$survival)
  for (name in colnames(matrix)[duplicated(colnames(matrix))]) {
    abort("Two terms would both be called '", name, "'. Rename a column or level.")
  }
  matrix
}
