# The textbook route: one linear step from the original fit.

textbook_route <- function(study, design, theta, specs, surrogate) {
  models <- working_models(study, specs, theta, design)
  beyond <- beyond_phase2(study)
  if (surrogate) {
    study <- widen(study)
  }
  psi <- evaluate_phase2(study, design$w, pad(theta, study))$psi
  scores <- all_scores(models, study, theta, design)
  list(
    scores = each_model(scores, function(phi) cohort_totals(study, phi)),
    held = each_model(scores, function(phi) shorten(cohort_totals(study, phi) * !beyond, design)),
    update = function(stages) {
      linear_update(pad(theta, study) + colSums(design$w * psi), psi, stages, design)
    }
  )
}

linear_update <- function(params, psi, stages, design) {
  stages <- lapply(stages, stack_scores, design)
  residuals <- design$centre(psi)
  fitted <- design$fitted(psi)
  for (stage in stages) {
    slopes <- crossprod(stage$phi * design$u, residuals) / colSums(design$u * stage$phi^2)
    params <- params - drop(stage$delta %*% slopes)
    residuals <- residuals - stage$phi %*% slopes
    fitted <- fitted + stage$cohort %*% slopes
  }
  # The update is linear in psi. Its coefficients are weights that balance the last model's scores first.
  change <- 0
  for (stage in rev(stages)) {
    left <- stage$delta + colSums(change * stage$phi)
    change <- change - design$u * drop(stage$phi %*% (left / colSums(design$u * stage$phi^2)))
  }
  list(params = params, psi = psi, residuals = residuals, fitted = fitted, weights = design$w + change)
}
