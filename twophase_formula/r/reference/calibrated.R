# The default route: calibrate the weights, fit again, and correct for a small sample.

calibrated_route <- function(study, design, theta, specs, surrogate) {
  study <- hold_auxiliaries(study)
  optimal <- vapply(specs, function(spec) !spec$kind %in% c("default", "outcome"), TRUE)
  thin <- thin_risk_sets(study, design)
  wide <- if (surrogate) widen(study) else study
  if (any(optimal)) {
    theta <- pilot_estimate(study, design, theta, thin)
  }
  scores <- all_scores(working_models(study, specs, theta, design$w), wide, theta, design$w)
  list(
    scores = lapply(scores, function(phi) attempt(shorten(succeeded(phi), design))),
    hold = identity,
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

# Where phi* is evaluated: the default model's refit, even if it has no scores, unless it has too many.
pilot_estimate <- function(study, design, theta, thin) {
  phi <- outcome_model_scores(working_model(study, list(kind = "default")))
  scores <- list(default = shorten(phi, design))
  if (too_many_scores(scores, design)) {
    return(theta)
  }
  stages <- calibrate_stages(list(calibration_stage(scores, c(default = FALSE), design)), design)
  refit(study, stage_weights(stages[[1]], design), thin)
}

corrected_parts <- function(study, design, theta, stages, thin) {
  w <- stage_weights(stages[[1]], design)
  at <- if (is.null(thin)) evaluate_phase2(study, w, theta) else evaluate_thin(study, w, theta, thin)
  shape <- local_shape(study, w, theta, at$inverse, thin)
  factor <- leverage_factor(shape$leverage) * leverage_factor(shape$share)
  residuals <- at$psi
  inflation <- stages[[1]]$tilt * factor
  h <- 0
  for (stage in stages) {
    step <- stage_residuals(residuals, stage, design)
    residuals <- step$residuals
    inflation <- inflation / sqrt(1 - step$leverage)
    h <- h + step$leverage
  }
  # The Newton step is zero unless the model is widened.
  params <- theta + colSums(w * at$psi)
  parts <- list(params = params, psi = at$psi * factor, residuals = residuals * inflation, weights = w)
  bias <- second_order_bias(parts, shape, at$inverse, h, design)
  if (drop(bias %*% invert(sandwich(parts, design, TRUE)$covariance) %*% bias) > 0.15^2) {
    parts$params <- params - bias
  }
  parts
}
