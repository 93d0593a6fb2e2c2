# The `kernel` prior: each subject of phase II gives its binned X to every other subject, with a weight that
# falls with the distance between their binned predictors. The sum is taken pair by pair.

# The grids and bandwidths are set once, and bootstrap draws change only the donors' weights.
kernel_rule <- function(study, bandwidth, theta, w) {
  subjects <- by_subject(study)
  sampled <- seq_len(subjects$m)
  axes <- kernel_axes(subjects, bandwidth, subject_weights(study, w))
  support <- kernel_support(subjects, theta, subject_weights(study, w))
  function(study, w) {
    counts <- lapply(split(study$subject, seq_len(study$n) %/% 1000), function(rows) {
      flat <- matrix(1, length(rows), subjects$m)
      kernel <- 1e-6 + Reduce(`*`, lapply(axes, function(axis) axis(rows)), flat)
      kernel[outer(rows, sampled, "==")] <- 0
      kernel %*% (subject_weights(study, w) * support$shares)
    })
    points <- lapply(support$points, function(x) matrix(x, study$n, length(x), byrow = TRUE))
    fixed_rule(study, points, log(pmax(do.call(rbind, counts), 1e-12)))
  }
}

# Linear binning on `size` evenly spaced knots, or on the distinct values if they are no more numerous.
bin <- function(x, size) {
  knots <- sort(unique(x))
  if (length(knots) <= size) {
    return(list(knots = knots, step = 0, shares = function(rows) outer(x[rows], knots, "==") + 0))
  }
  knots <- seq(min(x), max(x), length.out = size)
  step <- knots[2] - knots[1]
  shares <- function(rows) pmax(1 - abs(outer(x[rows], knots, "-")) / step, 0)
  list(knots = knots, step = step, shares = shares)
}

# For each conditioning variable, a function from some subjects to their kernel weights on phase II.
kernel_axes <- function(study, bandwidth, w) {
  sampled <- seq_len(study$m)
  varies <- function(x) diff(range(x[sampled])) > 0
  columns <- Filter(varies, asplit(study$predictors, 2))
  given <- rep(NA, length(columns))
  if (length(columns) > 2) {
    columns <- Filter(function(x) diff(range(x[sampled])) > 1e-8, asplit(linear_indices(study, w), 2))
    given <- rep(NA, length(columns))
  } else if (!is.null(bandwidth$own_units)) {
    given <- bandwidth$own_units[apply(study$predictors, 2, varies)]
  }
  columns <- lapply(columns, c)
  matched <- is.na(given) & vapply(columns, function(x) length(unique(x)) == 2, TRUE)
  groups <- max(nrow(unique(do.call(cbind, columns[matched]))), 1)
  most <- min(floor((2^17 / groups)^(1 / sum(!matched))), 1024)
  lapply(seq_along(columns), function(j) {
    x <- columns[[j]]
    if (matched[j]) {
      return(function(rows) outer(x[rows], x[sampled], "=="))
    }
    h <- if (is.na(given[j])) kernel_bandwidth(x[sampled], bandwidth$deviations, sum(!matched)) else given[j]
    smoothed_axis(x, sampled, h, most)
  })
}

kernel_bandwidth <- function(x, deviations, dimension) {
  if (!is.null(deviations)) {
    return(deviations * stats::sd(x))
  }
  spreads <- c(stats::sd(x), stats::IQR(x) / 1.34)
  0.9 * min(spreads[spreads > 0]) * length(x)^(-1 / (dimension + 4))
}

# Binning both subjects adds step^2 / 3 to the kernel's variance, which is taken off first.
smoothed_axis <- function(x, sampled, h, most) {
  x <- pmin(pmax(x, min(x[sampled]) - 7 * h), max(x[sampled]) + 7 * h)
  grid <- bin(x, min(ceiling(5 * diff(range(x)) / h) + 2, most))
  spread <- sqrt(max(h^2 - grid$step^2 / 3, h^2 / 4))
  between_knots <- h / spread * exp(-(outer(grid$knots, grid$knots, "-") / spread)^2 / 2)
  to_donors <- tcrossprod(between_knots, grid$shares(sampled))
  function(rows) grid$shares(rows) %*% to_donors
}

# The cheap and the auxiliary part of X's standardised prediction, or the first two canonical variates.
linear_indices <- function(study, w) {
  standardise <- function(x) {
    x <- subtract_row(x, weighted_means(first_rows(x, study$m), w))
    kept <- independent_columns(cbind(1, first_rows(x, study$m)), w)[-1] - 1
    list(kept = kept, x = x[, kept, drop = FALSE])
  }
  targets <- lapply(seq_along(study$discrete), function(j) {
    x <- study$variables[, j]
    if (study$discrete[j]) outer(x, sort(unique(x))[-1], "==") + 0 else x
  })
  targets <- standardise(do.call(cbind, targets))$x * sqrt(w)
  z <- standardise(study$predictors)
  pairs <- stats::cancor(first_rows(z$x, study$m) * sqrt(w), targets, xcenter = FALSE, ycenter = FALSE)
  slopes <- pairs$xcoef * sqrt(sum(w))
  if (ncol(targets) > 1) {
    return(z$x %*% slopes[, seq_len(min(2, ncol(slopes))), drop = FALSE])
  }
  z$x %*% (slopes[, 1] * cbind(!study$auxiliary, study$auxiliary)[z$kept, , drop = FALSE])
}

# The cells of X's grid that phase II touches: their `points` by variable, and each donor's `shares`.
kernel_support <- function(study, theta, w) {
  y <- study$outcome$data$y
  eta <- drop(study$observed %*% theta) + phase2_outcome(study)$data$offset
  width <- switch(study$outcome$family,
    linear = sqrt(stats::weighted.mean((y[seq_len(study$m)] - eta)^2, w)),
    logistic = 1,
    poisson = 1 / sqrt(1 + mean(y)),
    cox = 0.6
  )
  steps <- diff(range(study$observed %*% (theta * (study$basis_index > 0)))) / (0.12 * width)
  most <- max(floor(256^(1 / max(sum(!study$discrete), 1))), 2)
  size <- min(max(ceiling(steps) + 1, if (study$affine) 12 else 48), most, 128)

  points <- list()
  shares <- matrix(1, study$m, 1)
  for (j in seq_along(study$discrete)) {
    grid <- bin(study$variables[, j], if (study$discrete[j]) Inf else size)
    own <- grid$shares(seq_len(study$m))
    cells <- which(crossprod(shares, own) > 0, arr.ind = TRUE)
    points <- c(lapply(points, `[`, cells[, 1]), list(grid$knots[cells[, 2]]))
    shares <- shares[, cells[, 1], drop = FALSE] * own[, cells[, 2], drop = FALSE]
  }
  list(points = points, shares = shares)
}
