# One whole analysis. A part that cannot be reproduced comes back as text that says why.

describe <- function(estimate) {
  std_error <- sqrt(diag(estimate$covariance))
  margin <- stats::qt(0.975, estimate$df) * std_error
  c(estimate, list(
    std_error = std_error,
    correlation = stats::cov2cor(estimate$covariance),
    p_value = 2 * stats::pt(-abs(estimate$params) / std_error, estimate$df),
    conf_low = estimate$params - margin,
    conf_high = estimate$params + margin
  ))
}

or_reason <- function(expression) {
  tryCatch(
    expression,
    cannot_check = conditionMessage,
    error = function(error) paste("R stopped with:", conditionMessage(error))
  )
}

# `specs` describes each working model by name, and column k of `counts` is bootstrap draw k.
run_analysis <- function(study, specs, options, counts) {
  nested <- study$selection$nested
  if (!is.null(nested)) {
    study$selection <- nested_selection(nested, study$units)
  }
  design <- sampling_design(study)
  theta <- fit_original(study, design$w)
  result <- list()
  if (has_survey_counterpart(study)) {
    result$survey <- or_reason(survey_errors(study, design$w))
  }

  if (options$method == "bootstrap") {
    route <- bootstrap_route(study, counts, working_models(study, specs, theta, design), options)
    result$working <- lapply(route$solved, function(model) or_reason(succeeded(model)))
    result$failed_draws <- route$failed
    update <- route$update
  } else {
    update <- analytic_route(study, design, theta, specs, options)
  }
  estimate <- function(names) or_reason(describe(update(names)))
  c(result, list(
    original = estimate(character(0)),
    alone = sapply(names(specs), estimate, simplify = FALSE),
    updated = estimate(names(specs))
  ))
}

try_analysis <- function(...) {
  or_reason(run_analysis(...))
}
