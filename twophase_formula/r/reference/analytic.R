# What the two analytic routes share. An estimate is a list of `params`, `covariance` and `df`.
# A route gives `params`; phase II's `weights`, `psi` and `residuals`; and the cohort's `fitted` part of psi.
# All are by unit, as is every `w` here.

phase2_outcome <- function(study) {
  outcome_rows(if (is.null(study$validated)) study$outcome else study$validated, seq_len(study$m))
}

evaluate_phase2 <- function(study, w, theta) {
  at <- evaluate_model(phase2_outcome(study), study$observed, row_weights(study, w), theta)
  list(inverse = at$inverse, psi = phase2_totals(study, at$psi))
}

fit_original <- function(study, w) {
  theta <- fit_model(phase2_outcome(study), study$observed, row_weights(study, w), "the weighted fit")
  if (anyNA(theta)) {
    no_solution("the weighted fit has an aliased column")
  }
  theta
}

original_estimate <- function(study, design, theta, small_sample) {
  at <- evaluate_phase2(study, design$w, theta)
  psi <- at$psi
  if (small_sample) {
    psi <- psi * leverage_factor(local_shape(study, design$w, theta, at)$leverage)
  }
  parts <- list(
    params = theta, psi = psi, residuals = design$centre(psi), fitted = design$fitted(psi), weights = design$w
  )
  sandwich(parts, design, small_sample)
}

# The first p coefficients of the widened model, given that the others are zero.
assume_surrogate <- function(parts, p, design, small_sample) {
  given <- given_zero(parts$params, sandwich(parts, design, small_sample)$covariance, p)
  parts$params <- drop(given$map %*% parts$params)
  for (name in c("psi", "residuals", "fitted")) {
    parts[[name]] <- parts[[name]] %*% t(given$map)
  }
  c(sandwich(parts, design, small_sample), list(surrogate_test = given$statistic))
}

# Returns a function from names of working models to their update, which is the original fit for no names.
analytic_route <- function(study, design, theta, specs, options) {
  original <- original_estimate(study, design, theta, options$small_sample)
  make <- if (options$small_sample) calibrated_route else textbook_route
  route <- if (length(specs) > 0) attempt(make(study, design, theta, specs, options$surrogate))

  function(names) {
    if (length(names) == 0) {
      return(original)
    }
    scores <- lapply(succeeded(route)$scores[names], succeeded)
    check <- list(check = imbalance_statistic(scores, route$held[names], design))
    stages <- if (options$combine == "joint") list(scores) else lapply(names, function(name) scores[name])
    if (any(vapply(stages, too_many_scores, TRUE, design)) || ncol(stack_scores(scores, design)$phi) == 0) {
      return(c(original, check))
    }
    parts <- route$update(stages)
    if (options$surrogate) {
      return(c(assume_surrogate(parts, length(theta), design, options$small_sample), check))
    }
    c(sandwich(parts, design, options$small_sample), check)
  }
}
