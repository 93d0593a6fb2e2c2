# The analytic update. An estimate is a list of `params`, `covariance` and `df`.

evaluate_phase2 <- function(study, w, theta) {
  evaluate_model(outcome_rows(study$outcome, seq_len(study$m)), study$observed, w, theta)
}

fit_original <- function(study, w) {
  theta <- fit_model(outcome_rows(study$outcome, seq_len(study$m)), study$observed, w, "the original fit")
  if (anyNA(theta)) {
    no_solution("the original fit has an aliased column")
  }
  theta
}

leverage_factor <- function(at, small_sample) {
  if (small_sample) 1 / sqrt(1 - pmin(pmax(at$leverage, 0), 0.9)) else 1
}

sandwich <- function(params, psi, residuals, design, small_sample) {
  shares <- design$w * psi^2 + design$v * residuals^2
  df <- 2 * colSums(shares)^2 / colSums(subtract_row(shares, colMeans(shares))^2)
  list(
    params = params,
    covariance = weighted_square(psi, design$w) + weighted_square(residuals, design$v),
    df = if (small_sample) pmin(df, nrow(psi) - 1) else rep(Inf, length(params))
  )
}

original_estimate <- function(study, design, theta, small_sample) {
  at <- evaluate_phase2(study, design$w, theta)
  psi <- at$psi * leverage_factor(at, small_sample)
  sandwich(theta, psi, design$centre(psi), design, small_sample)
}

# The map from a model's scores to coordinates in which Var(delta) is the identity.
rescaling <- function(phi, design) {
  size <- sqrt(colSums(phi^2))
  map <- diag(1 / size, length(size))[, size > 0, drop = FALSE]
  if (ncol(map) == 0) map else map %*% inverse_root(design$imbalance_variance(phi %*% map), 1e-12)
}

rescale <- function(phi, design) {
  phi %*% rescaling(phi, design)
}

# Whose predictors are further from the cohort's mean, in Mahalanobis distance, than any in phase II.
# Constant and collinear columns add nothing to a distance, and without predictors nobody is beyond.
beyond_phase2 <- function(study) {
  x <- scale_columns(study$predictors)
  if (ncol(x) == 0) {
    return(logical(study$n))
  }
  decomposition <- qr(x, tol = 1e-9)
  # Proportional to the squared distance, and found without inverting a covariance.
  squared <- rowSums(qr.Q(decomposition)[, seq_len(decomposition$rank), drop = FALSE]^2)
  squared > (1 + 1e-6) * max(squared[seq_len(study$m)])
}

# A model's scores: zero for the subjects `beyond` phase II, and for the others outside it, at most three
# times as long as the longest of the k subjects'.
# Columns that depend on earlier ones in phase II do not count towards a length.
hold_to_reach <- function(phi, design, beyond) {
  m <- length(design$w)
  phi[beyond, ] <- 0
  spanning <- phi[, independent_columns(first_rows(phi, m), design$u), drop = FALSE]
  if (ncol(spanning) == 0 || !any(left_to_chance(design$w))) {
    return(phi)
  }
  lengths <- sqrt(quadratic_forms(spanning, invert(weighted_square(first_rows(spanning, m), design$u))))
  reach <- 3 * max(lengths[which(left_to_chance(design$w))])
  phi * ifelse(seq_along(lengths) > m & lengths > reach, reach / lengths, 1)
}

# Centred phase-II scores and their imbalance, on the directions that phase II can estimate.
stack_scores <- function(scores, design) {
  phi <- do.call(cbind, lapply(scores, rescale, design))
  centred <- first_rows(phi, length(design$w))
  if (ncol(phi) > 0) {
    centred <- design$centre(centred)
  }
  axes <- inverse_root(weighted_square(centred, design$u), 1e-9)
  axes <- axes / rep(sqrt(colSums(axes^2)), each = nrow(axes))
  list(phi = centred %*% axes, delta = drop(imbalance(phi, design) %*% axes))
}

# The ridge regression of `target` on stacked scores, whose cross-product is diagonal.
project <- function(target, stacked, design, ridge) {
  phi <- stacked$phi
  g <- 1 / (colSums(design$u * phi^2) + ridge)
  slopes <- g * crossprod(phi * design$u, target)
  list(
    shift = drop(stacked$delta %*% slopes),
    residuals = target - phi %*% slopes,
    inflation = drop(1 - (design$w - 1) * phi %*% (g * stacked$delta)) / drop(1 - design$u * phi^2 %*% g)
  )
}

least_ridge <- function(design) {
  1 / sum(left_to_chance(design$w))
}

too_many_scores <- function(stacked, design) {
  ncol(stacked$phi) > (sum(left_to_chance(design$w)) - design$n_strata) / 2
}

pilot_estimate <- function(study, design, theta) {
  phi <- outcome_model_scores(working_model(study, list(kind = "default")))
  stacked <- stack_scores(list(hold_to_reach(phi, design, beyond_phase2(study))), design)
  if (too_many_scores(stacked, design)) {
    return(theta)
  }
  psi <- evaluate_phase2(study, design$w, theta)$psi
  theta - project(design$centre(psi), stacked, design, least_ridge(design))$shift
}

# Each phi* times H^-1 and one fitted factor, and then a ridge regression of what is left.
# The norm of a row a is that of a %*% root.
project_with_shrinkage <- function(target, stacked, guesses, design, root) {
  if (length(guesses) == 0) {
    return(project(target, stacked, design, least_ridge(design)))
  }
  flatten <- function(x) c(sqrt(design$u) * x %*% root)
  centred <- lapply(guesses, function(guess) design$centre(first_rows(guess, nrow(target))))
  factors <- stats::lm.fit(sapply(centred, flatten), flatten(target))$coefficients
  factors[is.na(factors)] <- 0
  left <- target - Reduce(`+`, Map(`*`, factors, centred))
  noise <- sum(design$u^2 * rowSums((left %*% root)^2) * rowSums(stacked$phi^2))
  signal <- sum((crossprod(stacked$phi * design$u, left) %*% root)^2)
  result <- project(left, stacked, design, max(noise / signal, least_ridge(design)))
  result$shift <- result$shift + imbalance(Reduce(`+`, Map(`*`, factors, guesses)), design)
  result
}

# `at` is the outcome model at the point of linearisation. `optimal` says which of `scores` are a phi*.
# Returns NULL if phase II is too small for an update.
update_estimate <- function(at, scores, optimal, design, options) {
  params <- at$theta + colSums(design$w * at$psi)
  residuals <- design$centre(at$psi)
  variance <- weighted_square(at$psi, design$w) + weighted_square(residuals, design$v)
  root <- inverse_root(stats::cov2cor(variance), 1e-12) / sqrt(diag(variance))
  inflation <- 1
  stages <- if (options$combine == "joint") list(seq_along(scores)) else as.list(seq_along(scores))
  for (stage in stages) {
    stacked <- stack_scores(scores[stage], design)
    if (too_many_scores(stacked, design)) {
      return(NULL)
    }
    if (options$small_sample) {
      guesses <- lapply(scores[stage][optimal[stage]], `%*%`, at$inverse)
      step <- project_with_shrinkage(residuals, stacked, guesses, design, root)
      inflation <- inflation * step$inflation
    } else {
      step <- project(residuals, stacked, design, 0)
    }
    params <- params - step$shift
    residuals <- step$residuals
  }
  factor <- leverage_factor(at, options$small_sample)
  list(params = params, psi = at$psi * factor, residuals = residuals * factor * inflation)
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

# The outcome model and every working score, at the point of linearisation.
linearise <- function(study, design, theta, models, options) {
  if (options$small_sample) {
    theta <- pilot_estimate(study, design, theta)
  }
  if (options$surrogate) {
    study <- widen(study)
    theta <- c(theta, numeric(ncol(study$observed) - length(theta)))
  }
  list(
    at = evaluate_phase2(study, design$w, theta),
    scores = lapply(models, function(model) attempt(working_scores(model, study, theta, design$w)))
  )
}

# Returns a function from names of working models to their update, which is the original fit for no names.
analytic_route <- function(study, design, theta, models, options) {
  original <- original_estimate(study, design, theta, options$small_sample)
  linear <- if (length(models) > 0) attempt(linearise(study, design, theta, models, options))
  optimal <- vapply(models, function(model) !is.null(model$rule), logical(1))
  beyond <- beyond_phase2(study)

  function(names) {
    if (length(names) == 0) {
      return(original)
    }
    scores <- lapply(succeeded(linear)$scores[names], succeeded)
    held <- lapply(scores, hold_to_reach, design, beyond)
    if (options$small_sample) {
      scores <- held
    }
    check <- list(check = imbalance_statistic(scores, held, design))
    parts <- update_estimate(linear$at, scores, optimal[names], design, options)
    if (is.null(parts) || ncol(stack_scores(scores, design)$phi) == 0) {
      return(c(original, check))
    }
    estimate <- sandwich(parts$params, parts$psi, parts$residuals, design, options$small_sample)
    if (options$surrogate) {
      given <- given_zero(estimate$params, estimate$covariance, length(theta))
      map <- t(given$map)
      estimate <- sandwich(
        drop(parts$params %*% map), parts$psi %*% map, parts$residuals %*% map, design, options$small_sample
      )
      estimate$surrogate_test <- given$statistic
    }
    c(estimate, check)
  }
}
