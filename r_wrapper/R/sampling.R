# The arguments that say how phase II was drawn.

# Column names, or the variables of a one-sided formula.
named_variables <- function(value, keyword, data, env) {
  if (is.character(value) && !any(grepl("~", value, fixed = TRUE))) {
    return(lapply(value, function(name) read_variable(as.name(name), data, env)))
  }
  formula <- as_formula(value, paste0(keyword, "=, if not the names of columns,"), env, sides = 1)
  read_terms(formula[[2]], data, formula_scope(formula))$variables
}

# `probabilities` is to be added to the data, as the column `prob`. The core refuses what clashes.
read_sampling <- function(strata, prob, selection, keywords, data, env) {
  sampling <- list(strata = list(), prob = NULL, selection = NULL, label = "", keywords = keywords)
  if (!is.null(strata)) {
    sampling$strata <- named_variables(strata, "strata", data, env)
    sampling$label <- paste(labels_of(sampling$strata), collapse = ", ")
  }
  if (!is.null(prob)) {
    variable <- probability_variable(prob, data, env)
    sampling$probabilities <- evaluate(variable, data, seq_len(nrow(data)))
    sampling$prob <- sampling$label <- variable$label
  }
  if (!is.null(selection)) {
    selection <- as_formula(selection, "selection=", env, sides = 1)
    sampling$selection <- read_terms(selection[[2]], data, formula_scope(selection))
    sampling$label <- one_line(selection[[2]])
  }
  sampling
}

# The right-hand side is arithmetic here, so that ~ 1 / weight means what it seems to.
probability_variable <- function(prob, data, env) {
  if (is.character(prob) && length(prob) == 1 && !grepl("~", prob, fixed = TRUE)) {
    return(read_variable(as.name(prob), data, env))
  }
  prob <- as_formula(prob, "prob=, if not the name of a column,", env, sides = 1)
  read_variable(prob[[2]], data, formula_scope(prob))
}

# The variables `from_formula` are to be columns too: its clusters, and its outcome if cases were sampled.
sampling_with_model <- function(sampling, model) {
  by_outcome <- any(c("design", "subcohort", "cohort_size") %in% names(sampling$keywords))
  roles <- lapply(model$outcome$roles, on_cheap_versions, sampling$keywords[["proxies"]])
  sampling$from_formula <- c(model$cluster, if (by_outcome) unname(roles))
  sampling$cluster <- labels_of(model$cluster)
  sampling$outcome <- c(model$outcome[c("label", "survival")], as.list(labels_of(roles)))
  sampling
}

sampling_columns <- function(sampling) {
  c(
    columns_of(c(sampling$strata, sampling$selection$variables)), sampling[["prob"]],
    keyword_columns(sampling$keywords), labels_of(sampling$from_formula)
  )
}

# The design's rows include those outside the subset.
sampling_with_values <- function(sampling, cohort) {
  if (!cohort$scan) cohort$rows <- cohort$design_rows
  sampling$strata <- lapply(sampling$strata, with_value, cohort)
  if (!is.null(sampling$selection)) sampling$selection <- terms_with_values(sampling$selection, cohort)
  sampling
}
