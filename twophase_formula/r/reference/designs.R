# Sampling designs. Each has phase II's weights w and variance weights v, a function that centres
# phase-II values, and one that gives Var(delta) of a working score known for the whole cohort.
# `z` holds the columns that it centres on, and `everyone` the whole cohort's weights, with NA if unknown.
# `counts` says how often a bootstrap draw holds each subject. Only `w` takes account of it.

sampling_design <- function(study, counts = rep(1, study$n)) {
  selection <- study$selection
  design <- if (!is.null(selection$prob)) {
    known_design(selection$prob, study$m)
  } else if (!is.null(selection$model)) {
    estimated_design(selection$model, study$m, counts)
  } else {
    stratified_design(selection$strata, study$m, counts)
  }
  design$u <- design$w * (design$w - 1)
  design$w <- ifelse(counts[seq_len(study$m)] > 0, design$w * counts[seq_len(study$m)], 0)
  design
}

# The k subjects who might not have been sampled. A fitted probability can fall short of 1 by rounding alone.
left_to_chance <- function(w) {
  w > 1 + 1e-6
}

stratified_design <- function(strata, m, counts) {
  sampled <- seq_len(m)
  size <- stats::ave(counts, strata, FUN = sum)
  taken <- stats::ave(counts * (seq_along(strata) <= m), strata, FUN = sum)
  if (any(size > 0 & taken == 0)) {
    no_solution("a stratum has nobody in phase II")
  }
  w <- size / taken
  within <- function(x, groups) x - apply(x, 2, stats::ave, groups)
  list(
    w = w[sampled],
    v = (w * (w - 1) * taken / pmax(taken - 1, 1))[sampled],
    z = outer(strata[sampled], unique(strata), "==") + 0,
    everyone = w,
    n_strata = length(unique(strata[left_to_chance(w)])),
    centre = function(x) within(x, strata[sampled]),
    imbalance_variance = function(phi) {
      weighted_square(within(phi, strata), size * (w - 1) / pmax(size - 1, 1))
    }
  )
}

known_design <- function(prob, m) {
  w <- 1 / prob[seq_len(m)]
  list(
    w = w,
    v = w * (w - 1),
    z = matrix(0, m, 0),
    everyone = 1 / prob,
    n_strata = 1,
    centre = identity,
    imbalance_variance = function(phi) {
      if (anyNA(prob)) {
        return(weighted_square(first_rows(phi, m), w * (w - 1)))
      }
      weighted_square(phi, 1 / prob - 1)
    }
  )
}

estimated_design <- function(columns, m, counts) {
  z <- cbind(1, columns)
  z <- z[, independent_columns(z, counts), drop = FALSE]
  # Cells that are sampled in full separate this model. Their probabilities rightly tend to 1.
  model <- suppressWarnings(stats::glm(
    seq_len(nrow(z)) <= m ~ 0 + z,
    family = stats::quasibinomial(), weights = counts, control = list(epsilon = 1e-14, maxit = 100)
  ))
  prob <- unname(stats::fitted(model))
  w <- 1 / prob[seq_len(m)]
  residual <- function(x, weights) {
    weights[weights < 1e-9] <- 0
    as.matrix(stats::lm.wfit(first_rows(prob * z, nrow(x)), x, weights)$residuals)
  }
  list(
    w = w,
    v = w * (w - 1),
    z = first_rows(prob * z, m),
    everyone = 1 / prob,
    n_strata = 1,
    centre = function(x) residual(x, w * (w - 1)),
    imbalance_variance = function(phi) weighted_square(residual(phi, 1 / prob - 1), 1 / prob - 1)
  )
}

# delta: the weighted total of phase II, less the cohort's total.
imbalance <- function(phi, design) {
  colSums(first_rows(phi, length(design$w)) * design$w) - colSums(phi)
}
