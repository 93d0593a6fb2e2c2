# The `linear` and `spline` models of the expensive variables given the predictors.
# A prior is a list of cells, one for each combination of the discrete variables seen in phase II. A cell has
# each subject's log probability, and `means`: the value or conditional mean of every variable.

regression_prior <- function(study, columns, w) {
  sampled <- seq_len(study$m)
  discrete <- which(study$discrete)
  continuous <- which(!study$discrete)
  seen <- matrix(0, 1, 0)
  if (length(discrete) > 0) {
    seen <- unique(study$variables[w > 0, discrete, drop = FALSE])
  }
  cells <- lapply(seq_len(nrow(seen)), function(k) {
    means <- matrix(0, study$n, length(study$discrete))
    means[, discrete] <- rep(seen[k, ], each = study$n)
    list(log_prob = numeric(study$n), means = means, columns = cbind(1, scale_columns(columns)))
  })
  fitted_on <- first_rows(cells[[1]]$columns, study$m)

  for (j in discrete) {
    values <- study$variables[, j]
    levels <- sort(unique(values[w > 0]))
    indicators <- function(codes) outer(codes, levels[-1], "==") + 0
    slopes <- fit_multinomial(fitted_on, indicators(values), w)
    cells <- lapply(cells, function(cell) {
      prob <- normalise_logs(cbind(0, cell$columns %*% slopes))[, match(cell$means[1, j], levels)]
      cell$log_prob <- cell$log_prob + log(prob)
      cell$columns <- cbind(cell$columns, indicators(cell$means[, j]))
      cell
    })
    fitted_on <- cbind(fitted_on, indicators(values))
  }

  covariance <- NULL
  if (length(continuous) > 0) {
    x <- study$variables[sampled, continuous, drop = FALSE]
    slopes <- as.matrix(stats::coef(stats::lm(x ~ 0 + fitted_on, weights = w, tol = 1e-9)))
    slopes[is.na(slopes)] <- 0
    covariance <- weighted_square(x - fitted_on %*% slopes, w) / sum(w)
    for (k in seq_along(cells)) {
      cells[[k]]$means[, continuous] <- cells[[k]]$columns %*% slopes
    }
  }
  list(cells = cells, covariance = covariance)
}

scale_columns <- function(x) {
  x <- x[, apply(x, 2, function(column) any(column != column[1])), drop = FALSE]
  unname(scale(x))
}

# Slopes for each level but the first, which are zero for aliased columns.
fit_multinomial <- function(x, indicators, w) {
  slopes <- matrix(0, ncol(x), ncol(indicators))
  kept <- independent_columns(x, w)
  x <- x[, kept, drop = FALSE]
  if (ncol(indicators) == 1) {
    outcome <- list(family = "logistic", data = data.frame(y = indicators[, 1], offset = 0))
    slopes[kept, ] <- fit_model(outcome, x, w, "the model of X")
  } else if (ncol(indicators) > 1) {
    slopes[kept, ] <- solve_multinomial(x, indicators, w / sum(w))
  }
  slopes
}

solve_multinomial <- function(x, indicators, w) {
  levels <- seq_len(ncol(indicators))
  probabilities <- function(b) normalise_logs(cbind(0, x %*% matrix(b, ncol(x))))[, -1]
  score <- function(b) c(crossprod(x * w, indicators - probabilities(b)))
  jacobian <- function(b) {
    prob <- probabilities(b)
    block <- function(j, k) weighted_square(x, w * prob[, j] * (prob[, k] - (j == k)))
    do.call(rbind, lapply(levels, function(j) do.call(cbind, lapply(levels, block, j))))
  }
  root <- try_root(score, numeric(ncol(x) * length(levels)), jacobian)
  step <- if (is.null(root)) Inf else tryCatch(solve(jacobian(root), score(root)), error = function(e) Inf)
  if (max(abs(step)) > 1e-5) {
    no_solution("the model of X separates")
  }
  root
}

# The predictors, with a natural spline in place of each auxiliary column (each cheap one, if none is).
spline_columns <- function(study, df) {
  smooth <- if (any(study$auxiliary)) study$auxiliary else !study$auxiliary
  columns <- lapply(seq_along(smooth), function(j) {
    values <- study$predictors[, j]
    knots <- unique(stats::quantile(values[seq_len(study$m)], seq(0, 1, length.out = df + 1), names = FALSE))
    if (!smooth[j] || length(knots) < 3) {
      return(values)
    }
    # The line, and curves that are zero up to the first knot. The choice matters only if columns are aliased.
    basis <- splines::ns(values, knots = knots[-c(1, length(knots))], Boundary.knots = range(knots))
    width <- diff(range(knots))
    tangent <- outer((knots[1] - values) / width, drop(stats::predict(basis, knots[1] - width)))
    cbind(values, (basis - tangent)[, -1, drop = FALSE])
  })
  do.call(cbind, c(list(matrix(0, study$n, 0)), columns))
}
