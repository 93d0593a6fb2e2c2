# Support points for the expensive variables. A support has `log_weight`, subjects by points, and `basis`:
# one such matrix for each function of those variables that the design matrix uses.
# Where the points depend on the model, they are known only later, so a prior gives a rule: a function from
# the subjects, the parts of eta and the outcome density to their support.

# `points` holds a subjects-by-points matrix for each expensive variable.
fixed_rule <- function(study, points, log_weight) {
  basis <- study$basis(points)
  outside <- Reduce(`|`, lapply(basis, Negate(is.finite)))
  log_weight[outside] <- -Inf
  basis <- lapply(basis, replace, outside, 0)
  function(rows, ...) {
    list(log_weight = log_weight[rows, , drop = FALSE], basis = lapply(basis, `[`, rows, , drop = FALSE))
  }
}

prior_rule <- function(study, prior) {
  if (length(study$discrete) == 0) {
    return(function(rows, ...) list(log_weight = matrix(0, length(rows)), basis = list()))
  }
  make <- if (!is.null(prior$covariance) && follows_eta(study)) hermite_rule else grid_rule
  rules <- lapply(prior$cells, function(cell) {
    by_row <- list(log_prob = cell$log_prob[study$subject], means = cell$means[study$subject, , drop = FALSE])
    make(by_row, study, prior$covariance)
  })
  function(...) {
    parts <- lapply(rules, function(rule) rule(...))
    list(
      log_weight = do.call(cbind, lapply(parts, `[[`, "log_weight")),
      basis = do.call(Map, c(cbind, lapply(parts, `[[`, "basis")))
    )
  }
}

grid_rule <- function(cell, study, covariance) {
  continuous <- which(!study$discrete)
  grid <- normal_grid(length(continuous), study$sobol)
  shifts <- matrix(0, nrow(grid$points), length(study$discrete))
  if (length(continuous) > 0) {
    shifts[, continuous] <- grid$points %*% chol(covariance)
  }
  points <- lapply(seq_along(study$discrete), function(j) {
    limits <- range(study$variables[, j])
    pmin(pmax(outer(cell$means[, j], shifts[, j], "+"), limits[1]), limits[2])
  })
  fixed_rule(study, points, outer(cell$log_prob, grid$log_weight, "+"))
}

normal_grid <- function(dimension, sobol) {
  if (dimension == 0) {
    return(list(points = matrix(0, 1, 0), log_weight = 0))
  }
  if (dimension > 1) {
    return(list(points = stats::qnorm(sobol), log_weight = numeric(nrow(sobol))))
  }
  points <- seq(-5, 5, length.out = 61)
  list(points = matrix(points), log_weight = stats::dnorm(points, log = TRUE))
}

# Golub and Welsch's nodes and weights for the standard normal distribution.
gauss_hermite <- function(size) {
  jacobi <- matrix(0, size, size)
  jacobi[cbind(2:size, 2:size - 1)] <- sqrt(2:size - 1)
  parts <- eigen(jacobi + t(jacobi), symmetric = TRUE)
  list(nodes = parts$values, log_weight = log(parts$vectors[1, ]^2))
}

# A subject's rows need the same nodes. One set serves them all if their slopes are in proportion.
shared_direction <- function(direction, subject) {
  if (ncol(direction) == 1) {
    return(if (anyDuplicated(subject)) 1 + 0 * direction else direction)
  }
  if (max(abs(direction - direction[match(subject, subject), ])) > 1e-12) {
    cannot_check("the slopes of several continuous expensive variables change within a subject")
  }
  direction
}

# With X = mean + L z for standard normal z, an affine eta depends on z along one direction only.
hermite_rule <- function(cell, study, covariance) {
  quadrature <- gauss_hermite(12)
  steps <- matrix(0, nrow(covariance) + 1, length(study$discrete))
  steps[-1, !study$discrete] <- chol(covariance)
  points <- lapply(seq_along(study$discrete), function(j) outer(cell$means[, j], steps[, j], "+"))
  probes <- study$basis(points)
  function(rows, eta_parts, density) {
    at_mean <- lapply(probes, function(probe) probe[rows, 1])
    slopes <- lapply(probes, function(probe) probe[rows, -1, drop = FALSE] - probe[rows, 1])
    gradient <- Reduce(`+`, Map(`*`, eta_parts$slopes, slopes))
    spread <- sqrt(rowSums(gradient^2))
    direction <- gradient / ifelse(spread > 0, spread, 1)
    direction <- shared_direction(direction, study$subject[rows])
    place <- density$place_nodes(linear_predictor(eta_parts, at_mean), spread)
    z <- place$centre + outer(place$scale, quadrature$nodes)
    shared <- quadrature$log_weight + quadrature$nodes^2 / 2
    list(
      log_weight = outer(cell$log_prob[rows] + log(place$scale), shared, "+") - z^2 / 2,
      basis = Map(function(mean, slope) mean + rowSums(slope * direction) * z, at_mean, slopes)
    )
  }
}
