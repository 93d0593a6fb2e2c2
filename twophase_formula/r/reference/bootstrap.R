# The bootstrap update: the paper's Steps 1 to 6, on given resamples.

# Steps 1 and 2 on one draw, or on the data when every count is 1.
fit_draw <- function(study, counts, options) {
  w <- sampling_design(study, counts)$w
  theta <- fit_original(study, w)
  target <- theta
  if (options$surrogate) {
    study <- widen(study)
    start <- pad(theta, study)
    target <- start + colSums(w * evaluate_phase2(study, w, start)$psi)
  }
  list(w = row_weights(study, w), everyone = cohort_weights(study, counts), theta = theta, target = target)
}

# Step 3. Returns a function from the penalty to the two working estimators.
working_estimators <- function(model, study, draw) {
  if (is.null(model$rule)) {
    fits <- tryCatch(
      list(phase2 = fit_outcome_model(model, draw$w), cohort = fit_outcome_model(model, draw$everyone)),
      no_solution = needs_ridge
    )
    return(function(penalty) lapply(fits, function(theta) replace(theta, is.na(theta), 0)))
  }
  score <- tryCatch(
    optimal_scores(model, study, draw$theta, draw$w, draw$everyone),
    no_solution = needs_ridge
  )
  x <- study$observed
  if (study$intercept || study$outcome$family == "cox") {
    x <- subtract_row(x, weighted_means(x, draw$w * row_shares(study)))
  }
  m <- sum(subject_weights(study, draw$everyone[seq_len(study$m)]))
  penalised <- 2 * m^(-1 / 3) * weighted_means(x^2, draw$w * row_shares(study))
  penalised[seq_len(study$intercept)] <- 0

  # The equations are solved for orthonormal columns, and for an outcome with unit residual variance.
  columns <- if (study$outcome$family == "cox") x else study$observed
  axes <- t(chol(invert(weighted_square(columns, draw$w) / sum(draw$w))))
  unit <- if (study$outcome$family == "linear") sqrt(residual_variance(study, draw$theta, draw$w)) else 1
  root <- function(weights, start, penalty) {
    rows <- which(weights > 0)
    coefficients <- function(z) start + unit * drop(axes %*% z)
    equation <- function(z) {
      theta <- coefficients(z)
      mean <- colSums(score(theta, rows) * weights[rows]) / sum(weights[rows] * row_shares(study, rows))
      drop((mean - penalty * penalised * theta) %*% axes) / unit
    }
    coefficients(find_maximum(equation, 0 * start))
  }
  function(penalty) {
    phase2 <- root(draw$w, draw$theta, penalty)
    list(phase2 = phase2, cohort = root(draw$everyone, phase2, penalty))
  }
}

# Where a working model separates, the package does not fail the draw.
needs_ridge <- function(condition) {
  cannot_check(conditionMessage(condition), " in the data or in a bootstrap draw")
}

unless_unsolved <- function(expression) {
  tryCatch(expression, no_solution = function(condition) NULL)
}

# One row for each result, of NA where it is NULL.
as_rows <- function(results, size) {
  do.call(rbind, lapply(results, function(result) if (is.null(result)) rep(NA_real_, size) else result))
}

has_outlier <- function(estimates) {
  anyNA(estimates) || any(apply(estimates, 2, function(x) abs(x - stats::median(x)) > 3.5 * stats::mad(x)))
}

penalty_rule <- function(study, model, options) {
  grid <- c(0.005, 0.01, 0.02, 0.04)
  if (is.null(model$rule)) {
    list(grid = 0, rejects = has_outlier)
  } else if (!is.null(options$penalties)) {
    list(grid = sort(options$penalties), rejects = has_outlier)
  } else if (study$outcome$family == "logistic") {
    list(grid = grid, rejects = has_outlier)
  } else {
    list(grid = c(0, grid), rejects = function(estimates) mean(is.na(estimates[, 1])) > 0.05)
  }
}

# The chosen penalty, and the working estimators under it. `draws[[1]]` is the data.
solve_working_model <- function(model, study, draws, options) {
  rule <- penalty_rule(study, model, options)
  size <- ncol(if (is.null(model$rule)) model$columns else study$observed)
  solve_draw <- function(draw, penalty) {
    unless_unsolved(unlist(working_estimators(model, study, draw)(penalty), use.names = FALSE))
  }
  for (penalty in rule$grid) {
    estimates <- as_rows(lapply(draws, solve_draw, penalty), 2 * size)
    if (!anyNA(estimates[1, ]) && !rule$rejects(estimates[-1, , drop = FALSE])) break
  }
  if (anyNA(estimates[1, ])) {
    cannot_check("nleqslv found no root of the working equations")
  }
  phase2 <- estimates[, seq_len(size), drop = FALSE]
  cohort <- estimates[, size + seq_len(size), drop = FALSE]
  list(
    penalty = penalty, phase2 = phase2[1, ], cohort = cohort[1, ], difference = phase2 - cohort,
    std_error = apply(phase2, 2, stats::sd, na.rm = TRUE)
  )
}

# Steps 4 to 6. The first row of `target` and of each difference is the data's; the others are draws.
regress_draws <- function(target, differences, options) {
  params <- target[1, ]
  residuals <- scale(target[-1, , drop = FALSE], scale = FALSE)
  df <- nrow(residuals) - 1
  distance <- 0
  if (options$combine == "joint" && length(differences) > 0) {
    differences <- list(do.call(cbind, differences))
  }
  for (difference in differences) {
    model <- stats::lm(residuals ~ difference[-1, , drop = FALSE])
    kept <- !is.na(as.matrix(stats::coef(model))[-1, 1])
    params <- params - drop(difference[1, kept] %*% as.matrix(stats::coef(model))[-1, , drop = FALSE][kept, ])
    residuals <- as.matrix(stats::residuals(model))
    df <- df - sum(kept)
    distance <- distance + distance_from_zero(difference)
  }
  list(
    params = unname(params),
    covariance = unname(crossprod(residuals)) / df * (1 + options$small_sample * distance),
    df = if (options$small_sample) df else Inf
  )
}

# d' S^-1 d
distance_from_zero <- function(difference) {
  centred <- scale(difference[-1, , drop = FALSE], scale = FALSE)
  kept <- independent_columns(centred, 1)
  quadratic_forms(difference[1, kept, drop = FALSE], invert(crossprod(centred[, kept, drop = FALSE])))
}

# Hotelling's test of d = 0, as the chi-squared statistic that has the same p-value.
difference_statistic <- function(difference) {
  q <- qr(scale(difference[-1, , drop = FALSE], scale = FALSE), tol = 1e-9)$rank
  df <- nrow(difference) - 1 - q
  log_p <- stats::pf(distance_from_zero(difference) * df / q, q, df, lower.tail = FALSE, log.p = TRUE)
  stats::qchisq(log_p, q, lower.tail = FALSE, log.p = TRUE)
}

# Returns the working estimators, the number of failed draws, and `update`: a function from names of working
# models to their update, which gives the original estimator for no names.
bootstrap_route <- function(study, counts, models, options) {
  if (!is.null(study$selection$competition)) {
    cannot_check("R does not reproduce the resamples of a nested case-control study")
  }
  draws <- lapply(seq_len(options$n_boot), function(k) unless_unsolved(fit_draw(study, counts[, k], options)))
  draws <- c(list(fit_draw(study, rep(1, study$units$n), options)), Filter(Negate(is.null), draws))
  solved <- lapply(models, function(model) attempt(solve_working_model(model, study, draws, options)))
  differences <- lapply(Filter(function(x) !inherits(x, "cannot_check"), solved), `[[`, "difference")
  usable <- do.call(stats::complete.cases, c(list(seq_along(draws)), differences))
  p <- ncol(study$observed)

  update <- function(names) {
    target <- do.call(rbind, lapply(draws[usable], `[[`, if (length(names) > 0) "target" else "theta"))
    used <- lapply(solved[names], function(model) succeeded(model)$difference[usable, , drop = FALSE])
    estimate <- regress_draws(target, used, options)
    if (length(estimate$params) > p) {
      given <- given_zero(estimate$params, estimate$covariance, p)
      estimate$params <- drop(given$map %*% estimate$params)
      estimate$covariance <- given$map %*% estimate$covariance %*% t(given$map)
      estimate$surrogate_test <- given$statistic
    }
    estimate$df <- rep(estimate$df, p)
    if (length(used) > 0) {
      estimate$check <- difference_statistic(do.call(cbind, used))
    }
    estimate
  }
  list(solved = solved, failed = options$n_boot + 1 - sum(usable), update = update)
}
