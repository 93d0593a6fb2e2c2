# A Cox model's score, one risk set at a time, and its correction where risk sets are thin.

at_risk <- function(data, i) {
  entered <- if (is.null(data$entry)) TRUE else data$entry < data$y[i]
  which(data$baseline == data$baseline[i] & data$y >= data$y[i] & entered)
}

relative_risks <- function(study, theta) {
  eta <- drop(study$observed %*% theta) + phase2_outcome(study)$data$offset
  exp(eta - mean(eta))
}

# NULL unless the correction applies. Otherwise phase II's design weights `w` by row, and each case's `c`.
thin_risk_sets <- function(study, design) {
  if (study$outcome$family != "cox") {
    return(NULL)
  }
  w <- row_weights(study, design$w)
  everyone <- replace(design$everyone, is.na(design$everyone), sum(design$u) / sum(design$w - 1))
  cohort <- list(data = study$outcome$data, count = cohort_weights(study))
  cohort$w <- study$units$d * everyone[study$units$codes]
  if (!is.null(study$validated) || !study$units$complete) {
    cohort <- list(data = phase2_outcome(study)$data, count = w, w = w)
  }
  cases <- which(phase2_outcome(study)$data$event == 1)
  typical <- w
  thinness <- 0
  for (i in cases) {
    others <- setdiff(at_risk(cohort$data, i), c(i, which(cohort$count == 0)))
    if (length(others) > 0) {
      count <- cohort$count[others]
      typical[i] <- stats::weighted.mean(cohort$w[others], count)
      gap <- sqrt(stats::weighted.mean((cohort$w[others] - w[i])^2, count))
      thinness <- thinness + w[i] * gap / (sum(count) + 1 + typical[i])
    }
  }
  if (thinness >= 0.15 * sqrt(sum(w[cases]^2))) list(w = w, c = typical)
}

# One step for each event of phase II: the `cases` that share it, the `members` of its risk set, and each
# member's `presence`, which multiplies its weight there.
event_steps <- function(study, thin, ties = study$outcome$ties) {
  data <- phase2_outcome(study)$data
  addition <- if (is.null(thin)) numeric(study$m) else thin$c / thin$w - 1
  lapply(which(data$event == 1), function(i) {
    members <- at_risk(data, i)
    cases <- if (ties == "efron") members[data$event[members] == 1 & data$y[members] == data$y[i]] else i
    gone <- match(i, cases) - 1
    presence <- 1 + (members %in% cases) * (addition[members] - gone) / length(cases)
    list(cases = cases, members = members, presence = presence)
  })
}

# The corrected score's derivatives: `scores` in the weights, and `information`, negated, in theta.
# A step's term is its cases' mean weight times W_i - sum_j W_j p_j, for shares p. The pairs' term has
# sum_j (W_i - W_j) f(p_j) instead. Both depend on theta and on the others' weights only through the shares.
thin_derivatives <- function(study, w, theta, steps, thin) {
  x <- subtract_row(study$observed, weighted_means(study$observed, w))
  risk <- relative_risks(study, theta)
  direct <- through_shares <- 0 * x
  for (step in steps) {
    i <- step$cases
    j <- step$members
    p <- proportions(step$presence * w[j] * risk[j])
    if (isTRUE(step$pairs)) {
      gaps <- -subtract_row(x[j, , drop = FALSE], x[i, ])
      divisor <- 1 + (thin$c[i] / thin$w[j] - 1) * p
      direct[i, ] <- direct[i, ] + colSums(gaps * p * (1 / divisor - 1))
      slopes <- gaps * p * (1 / divisor^2 - 1)
    } else {
      slopes <- -p * x[j, , drop = FALSE]
      direct[i, ] <- direct[i, ] + subtract_row(x[i, , drop = FALSE], -colSums(slopes)) / length(i)
    }
    # The term's derivative in the log of each member's weighted risk.
    through_shares[j, ] <- through_shares[j, ] + mean(w[i]) * (slopes - outer(p, colSums(slopes)))
  }
  list(scores = direct + through_shares / w, information = -crossprod(through_shares, x))
}

thin_steps <- function(study, thin) {
  small <- Filter(function(step) length(step$members) <= 200, event_steps(study, thin, "breslow"))
  c(event_steps(study, thin), lapply(small, c, pairs = TRUE))
}

evaluate_thin <- function(study, w, theta, thin) {
  at <- thin_derivatives(study, row_weights(study, w), theta, thin_steps(study, thin), thin)
  inverse <- invert((at$information + t(at$information)) / 2)
  list(inverse = inverse, psi = phase2_totals(study, at$scores %*% inverse))
}

# The score is homogeneous of degree one in the weights, so it is the weighted total of `scores`.
solve_thin <- function(study, w, start, thin) {
  steps <- thin_steps(study, thin)
  axes <- t(chol(evaluate_phase2(study, w, start)$inverse))
  w <- row_weights(study, w)
  coefficients <- function(z) start + drop(axes %*% z)
  at <- function(z) thin_derivatives(study, w, coefficients(z), steps, thin)
  root <- try_root(
    function(z) drop(colSums(w * at(z)$scores) %*% axes),
    0 * start,
    function(z) -crossprod(axes, at(z)$information %*% axes)
  )
  if (is.null(root)) no_solution("nleqslv found no root of the thin risk sets' score") else coefficients(root)
}
