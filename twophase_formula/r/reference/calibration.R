# Calibrated weights, and the residuals from what they were calibrated on.
# A stage has centred, rescaled scores (`f` in phase II, `cohort` in all), their `delta`, and a `penalty`.

# `optimal` says, by name, which models give a phi*.
calibration_stage <- function(scores, optimal, design) {
  beside_optimal <- !optimal[names(scores)] & any(optimal[names(scores)])
  k <- sum(left_to_chance(design$w))
  scores <- lapply(scores, rescale, design)
  q <- vapply(scores, ncol, 0)
  f <- do.call(cbind, scores)
  centred <- centre_cohort(f, design)
  list(
    f = first_rows(centred, length(design$w)),
    cohort = centred,
    delta = imbalance(f, design),
    penalty = rep((2 + 50 * q * beside_optimal) / k, q)
  )
}

# Z, without the columns that only subjects sampled for certain would tell apart.
design_columns <- function(design) {
  sampled <- first_rows(design$z, length(design$w))
  design$z[, independent_columns(sampled, design$u * left_to_chance(design$w)), drop = FALSE]
}

# The weights so far are 1 + (w - 1) * tilt. Returns the tilt after this stage.
calibrate <- function(stage, design, tilt) {
  if (ncol(stage$f) == 0) {
    return(tilt)
  }
  w <- design$w
  z <- first_rows(design_columns(design), length(w))
  x <- cbind(stage$f, z)
  penalty <- diag(c(stage$penalty, numeric(ncol(z))), ncol(x))
  # In these coordinates the Jacobian starts as the identity.
  axes <- t(chol(invert(weighted_square(x, design$u * tilt) + penalty)))
  x <- x %*% axes
  penalty <- crossprod(axes, penalty %*% axes)
  delta <- drop(c(stage$delta, numeric(ncol(z))) %*% axes)
  tilted <- function(a) tilt * exp(w * left_to_chance(w) * drop(x %*% a))
  root <- try_root(
    function(a) colSums((w - 1) * (tilted(a) - 1) * x) + delta + drop(penalty %*% a),
    numeric(ncol(x)),
    function(a) weighted_square(x, design$u * tilted(a)) + penalty
  )
  if (is.null(root)) no_solution("nleqslv found no calibrated weights") else tilted(root)
}

# Gives each stage its `tilt`. The last is calibrated first, so the first ends with the fit's weights.
calibrate_stages <- function(stages, design) {
  tilt <- rep(1, length(design$w))
  for (j in rev(seq_along(stages))) {
    stages[[j]]$tilt <- tilt <- calibrate(stages[[j]], design, tilt)
  }
  stages
}

# The cohort's fitted values of `target` from Z and, with a ridge, F; and the leverage of F beyond Z.
stage_regression <- function(target, stage, design) {
  weights <- design$u * stage$tilt
  m <- length(weights)
  cohort_z <- design_columns(design)
  z <- first_rows(cohort_z, m)
  from_z <- function(x) {
    # The design's own centring also reaches the strata that were sampled in full.
    slopes <- invert(weighted_square(z, weights)) %*% crossprod(z * weights, design$centre(x))
    design$fitted(x) + cohort_z %*% slopes
  }
  if (ncol(stage$f) == 0) {
    return(list(fitted = from_z(target), leverage = 0))
  }
  cohort_f <- stage$cohort - from_z(stage$f)
  f <- first_rows(cohort_f, m)
  inverse <- invert(weighted_square(f, weights) + diag(stage$penalty, ncol(f)))
  list(
    fitted = from_z(target) + cohort_f %*% inverse %*% crossprod(f * weights, target),
    leverage = weights * quadratic_forms(f, inverse)
  )
}
