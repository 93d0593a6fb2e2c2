# phi*: the score's expectation given phase I, under a rule for the support of the expensive variables.

# eta is `base` plus each basis function times its `slopes`.
split_eta <- function(study, rows, theta, shift) {
  part <- function(k) drop(study$cheap[rows, , drop = FALSE] %*% (theta * (study$basis_index == k)))
  base <- part(0) + study$outcome$data$offset[rows] - shift
  list(base = base, slopes = lapply(seq_len(study$n_basis), part))
}

linear_predictor <- function(eta_parts, basis) {
  Reduce(`+`, Map(`*`, eta_parts$slopes, basis), eta_parts$base)
}

# The log density of the outcome in eta, and where to put Gauss-Hermite nodes for eta = mean + spread * z.
# Without nuisance parameters the outcome is not known, and says nothing about the expensive covariates.
outcome_density <- function(outcome, rows, nuisance) {
  y <- outcome$data$y[rows]
  at_prior <- function(mean, spread) list(centre = 0, scale = rep(1, length(mean)))
  switch(if (is.null(nuisance)) "unobserved" else outcome$family,
    unobserved = list(log = function(eta) 0 * eta, place_nodes = at_prior),
    linear = list(
      log = function(eta) stats::dnorm(y - eta, sd = sqrt(nuisance$variance), log = TRUE),
      # On the normal posterior itself, the rule is exact.
      place_nodes = function(mean, spread) {
        total <- nuisance$variance + spread^2
        list(centre = spread * (y - mean) / total, scale = sqrt(nuisance$variance / total))
      }
    ),
    logistic = list(
      log = function(eta) stats::plogis((2 * y - 1) * eta, log.p = TRUE),
      place_nodes = at_prior
    ),
    poisson = list(
      log = function(eta) y * eta - exp(eta),
      place_nodes = function(mean, spread) poisson_mode(y, mean, spread)
    ),
    cox = list(
      log = function(eta) outcome$data$event[rows] * eta - nuisance$hazard[rows] * exp(eta),
      place_nodes = at_prior
    )
  )
}

# The slope of the log posterior is concave and falling, so Newton's method converges from above the mode.
poisson_mode <- function(y, mean, spread) {
  z <- pmin(spread * y, pmax(0, (log(y + 1) - mean) / pmax(spread, 1e-300)))
  for (iteration in 1:200) {
    rate <- exp(mean + spread * z)
    step <- (spread * (y - rate) - z) / (1 + spread^2 * rate)
    z <- z + step
    if (!isTRUE(max(abs(step)) > 1e-12)) break
  }
  list(centre = z, scale = 1 / sqrt(1 + spread^2 * exp(mean + spread * z)))
}

# eta at the support points, and functions that give E(f) and E(f W) for f at those points.
posterior <- function(study, rule, theta, nuisance, rows = seq_len(study$n)) {
  eta_parts <- split_eta(study, rows, theta, sum(nuisance$centre * theta))
  density <- outcome_density(study$outcome, rows, nuisance)
  support <- rule(rows, eta_parts, density)
  eta <- as.matrix(linear_predictor(eta_parts, support$basis))
  subject <- study$subject[rows]
  pooled <- group_totals(density$log(eta), subject)[subject, , drop = FALSE]
  prob <- normalise_logs(support$log_weight + pooled)
  list(
    eta = eta,
    mean = function(f) rowSums(prob * f),
    moment = function(f) {
      weighted <- prob * f
      means <- vapply(c(1, support$basis), function(g) rowSums(weighted * g), numeric(length(rows)))
      study$cheap[rows, , drop = FALSE] * means[, study$basis_index + 1, drop = FALSE]
    }
  )
}

optimal_score <- function(study, rule, theta, nuisance, rows = seq_len(study$n)) {
  given <- posterior(study, rule, theta, nuisance, rows)
  data <- study$outcome$data
  if (study$outcome$family != "cox") {
    return(given$moment(data$y[rows] - glm_family(study$outcome$family)$linkinv(given$eta)))
  }
  risk <- exp(given$eta)
  data$event[rows] * (given$moment(1) - nuisance$event_mean[rows, , drop = FALSE]) -
    nuisance$hazard[rows] * given$moment(risk) +
    given$mean(risk) * nuisance$mean_integral[rows, , drop = FALSE]
}

residual_variance <- function(study, theta, w) {
  data <- phase2_outcome(study)$data
  stats::weighted.mean((data$y - drop(study$observed %*% theta) - data$offset)^2, w)
}

estimate_nuisance <- function(study, rule, theta, w, everyone) {
  if (study$outcome$family != "cox") {
    return(list(centre = 0, variance = residual_variance(study, theta, w)))
  }
  eta <- drop(study$observed %*% theta) + phase2_outcome(study)$data$offset
  centre <- weighted_means(study$observed, w * row_shares(study))
  unsampled <- numeric(study$n - study$m)
  risk <- c(exp(eta - sum(centre * theta)), unsampled)
  sums <- risk_set_integrals(study$outcome, c(w, unsampled), risk, matrix(risk))
  for (pass in 1:2) {
    given <- posterior(study, rule, theta, c(sums, list(centre = centre)))
    risk <- exp(given$eta)
    sums <- risk_set_integrals(study$outcome, everyone, given$mean(risk), given$moment(risk))
  }
  c(sums, list(centre = centre))
}
