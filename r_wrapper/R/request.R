# Models and designs in the form in which they are sent. Before the phases are known they have no values.

sent_variable <- function(variable) {
  value <- variable[["value"]]
  list(
    label = variable$label,
    columns = variable$columns,
    value = if (!is.null(value)) sent_column(value),
    text = variable$text,
    with_constants = variable$with_constants,
    row_wise = variable$row_wise,
    operands = lapply(variable$operands, sent_variable)
  )
}

sent_terms <- function(terms) {
  evaluated <- !any(vapply(values_of(terms), is.null, NA))
  list(
    variables = lapply(terms$variables, sent_variable),
    terms = lapply(seq_len(ncol(terms$coding)), function(term) which(terms$coding[, term] > 0)),
    intercept = attr(terms$terms, "intercept") == 1,
    blocks = if (evaluated) blocks_of(terms) else list()
  )
}

sent_model <- function(model) {
  list(
    outcome = c(model$outcome[c("label", "survival")], lapply(model$outcome$roles, sent_variable)),
    covariates = sent_terms(model$covariates),
    auxiliary = sent_terms(model$auxiliary),
    offsets = lapply(model$offsets, sent_variable),
    baseline = lapply(model$baseline, sent_variable)
  )
}

sent_sampling <- function(sampling) {
  list(
    strata = lapply(sampling$strata, sent_variable),
    prob = sampling$prob,
    selection = if (!is.null(sampling$selection)) sent_terms(sampling$selection),
    label = sampling$label,
    keywords = sampling$keywords,
    cluster = sampling$cluster,
    outcome = sampling$outcome
  )
}

sent_phases <- function(cohort) {
  parts <- c("rows", "n_phase2", "expensive", "n_empty", "notes", "others", "n_others_measured")
  cohort[intersect(parts, names(cohort))]
}

sent_options <- function(family, ...) {
  list(family = family_name(family), ...)
}

family_name <- function(family) {
  if (is.function(family)) family <- tryCatch(family(), error = function(error) family)
  if (!inherits(family, "family")) {
    return(family)
  }
  links <- c(gaussian = "identity", binomial = "logit", poisson = "log")
  # The standard errors are robust, so a quasi family is the same model.
  name <- sub("^quasi(.)", "\\1", family$family)
  if (!isTRUE(links[name] == family$link)) {
    abort(
      "The ", family$family, " family with the ", family$link, " link is not supported. ",
      "Use gaussian, binomial or poisson with its default link."
    )
  }
  name
}
