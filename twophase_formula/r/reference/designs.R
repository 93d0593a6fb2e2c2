# Sampling designs. Each has phase II's weights w and variance weights v, a function that centres
# phase-II values, and one that gives Var(delta) of a working score known for the whole cohort.
# For the whole cohort, `z` holds the columns that it centres on, `fitted` gives what centring subtracts, and
# `everyone` holds the weights, with NA if unknown. Everything here is by unit.
# `counts` says how often a bootstrap draw holds each unit. Only `w` takes account of it.

sampling_design <- function(study, counts = rep(1, study$units$n)) {
  selection <- study$selection
  m <- study$units$m
  design <- if (!is.null(selection$prob)) {
    known_design(selection$prob, m)
  } else if (!is.null(selection$model)) {
    estimated_design(selection$model, m, counts)
  } else {
    stratified_design(selection$strata, m, counts)
  }
  design$units <- study$units
  design$competition <- if (is.null(selection$competition)) matrix(0, m, 0) else selection$competition
  design$centre <- function(x) x - first_rows(design$fitted(x), m)
  design$u <- design$w * (design$w - 1)
  design$w <- ifelse(counts[seq_len(m)] > 0, design$w * counts[seq_len(m)], 0)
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
  list(
    w = w[sampled],
    v = (w * (w - 1) * taken / pmax(taken - 1, 1))[sampled],
    z = outer(strata, unique(strata), "==") + 0,
    everyone = w,
    n_strata = length(unique(strata[left_to_chance(w)])),
    fitted = function(x) group_totals(x, strata[sampled])[strata, , drop = FALSE] / taken,
    imbalance_variance = function(phi) {
      weighted_square(phi - apply(phi, 2, stats::ave, strata), size * (w - 1) / pmax(size - 1, 1))
    }
  )
}

known_design <- function(prob, m) {
  w <- 1 / prob[seq_len(m)]
  list(
    w = w,
    v = w * (w - 1),
    z = matrix(0, length(prob), 0),
    everyone = 1 / prob,
    n_strata = 1,
    fitted = function(x) matrix(0, length(prob), ncol(x)),
    imbalance_variance = function(phi) {
      if (anyNA(prob)) {
        return(weighted_square(first_rows(phi, m), w * (w - 1)))
      }
      weighted_square(phi, ifelse(prob > 0, 1 / prob - 1, 0))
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
  fitted <- function(x, weights) {
    weights[weights < 1e-9] <- 0
    slopes <- as.matrix(stats::lm.wfit(first_rows(prob * z, nrow(x)), x, weights)$coefficients)
    (prob * z) %*% replace(slopes, is.na(slopes), 0)
  }
  list(
    w = w,
    v = w * (w - 1),
    z = prob * z,
    everyone = 1 / prob,
    n_strata = 1,
    fitted = function(x) fitted(x, w * (w - 1)),
    imbalance_variance = function(phi) weighted_square(phi - fitted(phi, 1 / prob - 1), 1 / prob - 1)
  )
}

# The cohort's values, centred as phase II's are.
centre_cohort <- function(phi, design) {
  if (ncol(phi) == 0) phi else phi - design$fitted(first_rows(phi, length(design$w)))
}

# delta: the weighted total of phase II, less the cohort's total.
imbalance <- function(phi, design) {
  colSums(first_rows(phi, length(design$w)) * design$w) - colSums(phi)
}
