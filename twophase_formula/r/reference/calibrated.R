# The default route: calibrate the weights, fit again, and correct for a small sample.

calibrated_route <- function(study, design, theta, specs, surrogate) {
  study <- hold_auxiliaries(study)
  optimal <- vapply(specs, function(spec) !spec$kind %in% c("default", "outcome"), TRUE)
  thin <- thin_risk_sets(study, design)
  wide <- if (surrogate) widen(study) else study
  if (any(optimal)) {
    theta <- pilot_estimate(study, design, thin)
  }
  scores <- all_scores(working_models(study, specs, theta, design), wide, theta, design)
  scores <- each_model(scores, function(phi) shorten(cohort_totals(study, phi), design))
  list(
    scores = scores,
    held = scores,
    update = function(stages) {
      stages <- calibrate_stages(lapply(stages, calibration_stage, optimal, design), design)
      theta <- refit(study, stage_weights(stages[[1]], design), thin)
      corrected_parts(wide, design, pad(theta, wide), stages, thin)
    }
  )
}

stage_weights <- function(stage, design) {
  1 + (design$w - 1) * stage$tilt
}

refit <- function(study, w, thin) {
  theta <- fit_original(study, w)
  if (is.null(thin)) theta else solve_thin(study, w, theta, thin)
}

# Where phi* is evaluated: the default model's refit, or the refit under w if it has too many scores.
pilot_estimate <- function(study, design, thin) {
  phi <- outcome_model_scores(default_model(study), cohort_weights(study))
  scores <- list(default = shorten(cohort_totals(study, phi), design))
  if (too_many_scores(scores, design)) {
    return(refit(study, design$w, thin))
  }
  stages <- calibrate_stages(list(calibration_stage(scores, c(default = FALSE), design)), design)
  refit(study, stage_weights(stages[[1]], design), thin)
}

corrected_parts <- function(study, design, theta, stages, thin) {
  w <- stage_weights(stages[[1]], design)
  at <- if (is.null(thin)) evaluate_phase2(study, w, theta) else evaluate_thin(study, w, theta, thin)
  shape <- local_shape(study, w, theta, at, thin)
  factor <- leverage_factor(shape$leverage) * leverage_factor(shape$share)
  residuals <- at$psi
  inflation <- stages[[1]]$tilt * factor
  h <- fitted <- 0
  for (stage in stages) {
    step <- stage_regression(residuals, stage, design)
    residuals <- residuals - first_rows(step$fitted, length(w))
    fitted <- fitted + step$fitted
    inflation <- inflation / sqrt(1 - step$leverage)
    h <- h + step$leverage
  }
  # The Newton step is zero unless the model is widened.
  params <- theta + colSums(w * at$psi)
  parts <- list(
    params = params, psi = at$psi * factor, residuals = residuals * inflation, fitted = fitted, weights = w
  )
  bias <- second_order_bias(study, parts, shape, at$inverse, h, design)
  if (drop(bias %*% invert(sandwich(parts, design, TRUE)$covariance) %*% bias) > 0.15^2) {
    parts$params <- params - bias
  }
  parts
}
