# Working scores on their way into an update: rescaled, held to phase II's reach, and checked for balance.

# The map from a model's scores to coordinates in which Var(delta) is the identity.
rescaling <- function(phi, design) {
  size <- sqrt(colSums(phi^2))
  map <- diag(1 / size, length(size))[, size > 0, drop = FALSE]
  if (ncol(map) == 0) map else map %*% inverse_root(design$imbalance_variance(phi %*% map), 1e-12)
}

rescale <- function(phi, design) {
  phi %*% rescaling(phi, design)
}

# The units with a row whose predictors are further from the cohort's mean, in Mahalanobis distance, than any
# in phase II. Constant and collinear columns add nothing to a distance.
beyond_phase2 <- function(study) {
  w <- cohort_weights(study)
  x <- cbind(1, scale_columns(study$predictors))
  x <- x[, independent_columns(x, w), drop = FALSE]
  # Orthonormal columns give the distance without inverting a covariance. The first is the constant.
  squared <- colSums(backsolve(qr.R(qr(x * sqrt(w), tol = 0)), t(x), transpose = TRUE)[-1, , drop = FALSE]^2)
  c(cohort_totals(study, squared > (1 + 1e-6) * max(squared[seq_len(study$m)]))) > 0
}

hold_auxiliaries <- function(study) {
  for (j in which(study$auxiliary)) {
    limits <- range(study$predictors[seq_len(study$m), j])
    limits <- limits + c(-0.25, 0.25) * diff(limits)
    study$predictors[, j] <- pmin(pmax(study$predictors[, j], limits[1]), limits[2])
  }
  study
}

# Outside phase II, a model's scores become at most three times as long as the longest of the k subjects'.
# Columns that depend on earlier ones in phase II do not count towards a length.
shorten <- function(phi, design) {
  m <- length(design$w)
  spanning <- phi[, independent_columns(first_rows(phi, m), design$u), drop = FALSE]
  if (ncol(spanning) == 0 || !any(left_to_chance(design$w))) {
    return(phi)
  }
  lengths <- sqrt(quadratic_forms(spanning, invert(weighted_square(first_rows(spanning, m), design$u))))
  reach <- 3 * max(lengths[which(left_to_chance(design$w))])
  phi * ifelse(seq_along(lengths) > m & lengths > reach, reach / lengths, 1)
}

# Centred scores, of phase II and of the cohort, and their imbalance, where phase II can estimate them.
stack_scores <- function(scores, design) {
  phi <- do.call(cbind, lapply(scores, rescale, design))
  cohort <- centre_cohort(phi, design)
  centred <- first_rows(cohort, length(design$w))
  axes <- inverse_root(weighted_square(centred, design$u), 1e-9)
  axes <- axes / rep(sqrt(colSums(axes^2)), each = nrow(axes))
  list(phi = centred %*% axes, cohort = cohort %*% axes, delta = drop(imbalance(phi, design) %*% axes))
}

too_many_scores <- function(scores, design) {
  ncol(stack_scores(scores, design)$phi) > (sum(left_to_chance(design$w)) - design$n_strata) / 2
}

# The imbalance is that of `scores`, which the update uses. Its variance is that of the `held` scores.
imbalance_statistic <- function(scores, held, design) {
  maps <- lapply(held, rescaling, design)
  phi <- do.call(cbind, Map(`%*%`, held, maps))
  if (ncol(phi) == 0) {
    return(0)
  }
  delta <- imbalance(do.call(cbind, Map(`%*%`, scores, maps)), design)
  in_phase2 <- weighted_square(design$centre(first_rows(phi, length(design$w))), design$v)
  variance <- (design$imbalance_variance(phi) + in_phase2) / 2
  sum((delta %*% inverse_root(variance, 1e-9))^2)
}
