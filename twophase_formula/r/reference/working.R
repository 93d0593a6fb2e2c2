# Working models. One of the outcome has `outcome` and `columns`. One of X has `rule`, a function of the study
# and the weights `w` of phase II's rows that returns a rule for the support. `theta` and `w` place a kernel's
# grids. Scores are by row.

working_model <- function(study, spec, theta, w) {
  regression <- function(expand) {
    list(columns = expand(study), rule = function(study, w) {
      subjects <- by_subject(study)
      prior_rule(study, regression_prior(subjects, expand(subjects), subject_weights(study, w)))
    })
  }
  switch(spec$kind,
    default = default_model(study),
    outcome = outcome_model(spec$outcome, spec$columns, spec$intercept),
    linear = regression(function(study) study$predictors),
    spline = regression(function(study) spline_columns(study, spec$df)),
    kernel = list(rule = kernel_rule(study, spec$bandwidth, theta, w)),
    known = list(rule = function(study, w) {
      own <- function(x) x[match(study$subject, study$subject), , drop = FALSE]
      fixed_rule(study, lapply(spec$points, own), log(own(spec$weights)))
    }),
    absent = list(rule = function(...) cannot_check(spec$reason))
  )
}

working_models <- function(study, specs, theta, design) {
  lapply(specs, working_model, study = study, theta = theta, w = row_weights(study, design$w))
}

# An expensive outcome without a cheap version leaves it nothing to fit.
default_model <- function(study) {
  known <- !anyNA(study$outcome$data)
  columns <- study$predictors[, study$default & known, drop = FALSE]
  outcome_model(study$outcome, columns, known && study$outcome$family != "cox")
}

outcome_model <- function(outcome, columns, intercept) {
  list(outcome = outcome, columns = if (intercept) cbind(1, columns) else columns)
}

fit_outcome_model <- function(model, w) {
  if (ncol(model$columns) == 0) {
    return(numeric(0))
  }
  outcome <- outcome_rows(model$outcome, seq_along(w))
  fit_model(outcome, first_rows(model$columns, length(w)), w, "a model of the outcome")
}

outcome_model_scores <- function(model, everyone) {
  theta <- fit_outcome_model(model, everyone)
  x <- model$columns[, !is.na(theta), drop = FALSE]
  if (ncol(x) == 0) x else evaluate_model(model$outcome, x, everyone, theta[!is.na(theta)])$scores
}

# phi* as a function of the coefficients, with the nuisance parameters held at their values under `theta`.
optimal_scores <- function(model, study, theta, w, everyone) {
  rule <- model$rule(study, w)
  if (!is.null(study$validated)) {
    return(unobserved_score(study, rule, model$columns, w))
  }
  nuisance <- estimate_nuisance(study, rule, theta, w, everyone)
  function(theta, rows = seq_len(study$n)) optimal_score(study, rule, theta, nuisance, rows)
}

# Each model's scores at theta, or the condition that says why it has none.
all_scores <- function(models, study, theta, design) {
  theta <- pad(theta, study)
  everyone <- cohort_weights(study)
  each_model(models, function(model) {
    if (is.null(model$rule)) {
      return(outcome_model_scores(model, everyone))
    }
    optimal_scores(model, study, theta, row_weights(study, design$w), everyone)(theta)
  })
}

each_model <- function(values, f) {
  lapply(values, function(value) attempt(f(succeeded(value))))
}

# A widened model's further coefficients are zero.
pad <- function(theta, study) {
  c(theta, numeric(ncol(study$observed) - length(theta)))
}

# The study whose outcome model also has the centred auxiliary columns.
widen <- function(study) {
  extra <- study$predictors[, study$auxiliary, drop = FALSE]
  extra <- subtract_row(extra, colMeans(extra))
  study$cheap <- cbind(study$cheap, extra)
  study$observed <- cbind(study$observed, first_rows(extra, study$m))
  study$basis_index <- c(study$basis_index, numeric(ncol(extra)))
  study
}

# The first p coefficients given that the others are zero, and the Wald statistic of that assumption.
given_zero <- function(params, covariance, p) {
  own <- seq_len(p)
  precision <- invert(covariance[-own, -own, drop = FALSE])
  list(
    map = cbind(diag(p), -covariance[own, -own, drop = FALSE] %*% precision),
    statistic = drop(params[-own] %*% precision %*% params[-own])
  )
}
