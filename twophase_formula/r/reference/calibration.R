# Calibrated weights, and the residuals from what they were calibrated on.
# A stage has phase II's rescaled scores `f`, their imbalance `delta`, and the diagonal `penalty`.

# `optimal` says, by name, which models give a phi*.
calibration_stage <- function(scores, optimal, design) {
  beside_optimal <- !optimal[names(scores)] & any(optimal[names(scores)])
  k <- sum(left_to_chance(design$w))
  scores <- lapply(scores, rescale, design)
  q <- vapply(scores, ncol, 0)
  f <- do.call(cbind, scores)
  list(
    f = first_rows(f, length(design$w)),
    delta = imbalance(f, design),
    penalty = rep((2 + 50 * q * beside_optimal) / k, q)
  )
}

# Z, without the columns that only subjects sampled for certain would tell apart.
design_columns <- function(design) {
  design$z[, independent_columns(design$z, design$u * left_to_chance(design$w)), drop = FALSE]
}

# The weights so far are 1 + (w - 1) * tilt. Returns the tilt after this stage.
calibrate <- function(stage, design, tilt) {
  if (ncol(stage$f) == 0) {
    return(tilt)
  }
  w <- design$w
  z <- design_columns(design)
  x <- cbind(stage$f, z)
  penalty <- diag(c(stage$penalty, numeric(ncol(z))), ncol(x))
  # In these coordinates the Jacobian starts as the identity.
  axes <- t(chol(invert(weighted_square(x, design$u * tilt) + penalty)))
  x <- x %*% axes
  penalty <- crossprod(axes, penalty %*% axes)
  delta <- drop(c(stage$delta, numeric(ncol(z))) %*% axes)
  tilted <- function(a) tilt * exp(w * drop(x %*% a))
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

# The residuals of `target` from Z and, with a ridge, F; and the leverage of F beyond Z.
stage_residuals <- function(target, stage, design) {
  weights <- design$u * stage$tilt
  z <- design_columns(design)
  beyond_z <- function(x) {
    if (ncol(z) == 0) x else x - z %*% invert(weighted_square(z, weights)) %*% crossprod(z * weights, x)
  }
  target <- beyond_z(target)
  if (ncol(stage$f) == 0) {
    return(list(residuals = target, leverage = 0))
  }
  f <- beyond_z(stage$f)
  inverse <- invert(weighted_square(f, weights) + diag(stage$penalty, ncol(f)))
  list(
    residuals = target - f %*% inverse %*% crossprod(f * weights, target),
    leverage = weights * quadratic_forms(f, inverse)
  )
}
