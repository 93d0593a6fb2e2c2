# What the two analytic routes share. An estimate is a list of `params`, `covariance` and `df`.
# A route gives `params`, `psi` and `residuals`, which are on the scale of the coefficients, and `weights`.

phase2_outcome <- function(study) {
  outcome_rows(study$outcome, seq_len(study$m))
}

evaluate_phase2 <- function(study, w, theta) {
  evaluate_model(phase2_outcome(study), study$observed, w, theta)
}

fit_original <- function(study, w) {
  theta <- fit_model(phase2_outcome(study), study$observed, w, "the weighted fit")
  if (anyNA(theta)) {
    no_solution("the weighted fit has an aliased column")
  }
  theta
}

sandwich <- function(parts, design, small_sample) {
  w <- if (small_sample) parts$weights else design$w
  shares <- w * parts$psi^2 + design$v * parts$residuals^2
  df <- 2 * colSums(shares)^2 / colSums(subtract_row(shares, colMeans(shares))^2)
  list(
    params = parts$params,
    covariance = weighted_square(parts$psi, w) + weighted_square(parts$residuals, design$v),
    df = if (small_sample) pmin(df, length(w) - 1) else rep(Inf, length(df)),
    weights = parts$weights
  )
}

original_estimate <- function(study, design, theta, small_sample) {
  at <- evaluate_phase2(study, design$w, theta)
  psi <- at$psi
  if (small_sample) {
    psi <- psi * leverage_factor(local_shape(study, design$w, theta, at$inverse)$leverage)
  }
  parts <- list(params = theta, psi = psi, residuals = design$centre(psi), weights = design$w)
  sandwich(parts, design, small_sample)
}

# The first p coefficients of the widened model, given that the others are zero.
assume_surrogate <- function(parts, p, design, small_sample) {
  given <- given_zero(parts$params, sandwich(parts, design, small_sample)$covariance, p)
  parts$params <- drop(given$map %*% parts$params)
  parts$psi <- parts$psi %*% t(given$map)
  parts$residuals <- parts$residuals %*% t(given$map)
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
    check <- list(check = imbalance_statistic(scores, lapply(scores, route$hold), design))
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
