# Integrals against a Cox model's baseline hazard, over each subject's time at risk.
# coxph cannot give these, because `risk` and `moment` may be posterior means of exp(eta) and W exp(eta).

# Returns, by subject: the hazard Lambda; the risk-set mean at its event; and the integral M of that mean.
risk_set_integrals <- function(outcome, w, risk, moment) {
  p <- ncol(moment)
  result <- matrix(0, length(w), 2 * p + 1)
  for (rows in split(seq_along(w), outcome$data$baseline)) {
    values <- w[rows] * cbind(risk[rows], moment[rows, , drop = FALSE])
    result[rows, ] <- stratum_integrals(outcome_rows(outcome, rows), w[rows], values)
  }
  list(
    hazard = result[, 1],
    mean_integral = result[, 1 + seq_len(p), drop = FALSE],
    event_mean = result[, p + 1 + seq_len(p), drop = FALSE]
  )
}

stratum_integrals <- function(outcome, w, values) {
  data <- outcome$data
  dead <- data$event == 1 & w > 0
  if (!any(dead)) {
    return(0)
  }
  times <- sort(unique(data$y[dead]))
  # A subject is at risk at the event times numbered from first + 1 to last.
  last <- findInterval(data$y, times)
  first <- if (is.null(data$entry)) 0 * last else findInterval(data$entry, times)
  at_risk <- sums_from(values, last, length(times)) - sums_from(values, first, length(times))

  # Efron's method takes d tied events in d steps, with a further 1/d of each gone from the risk set.
  n_dead <- tabulate(last[dead])
  step <- rep(seq_along(times), n_dead)
  gone <- if (outcome$ties == "efron") (sequence(n_dead) - 1) / n_dead[step] else 0
  dying <- rowsum(values[dead, , drop = FALSE], last[dead])
  sums <- at_risk[step, , drop = FALSE] - gone * dying[step, , drop = FALSE]
  means <- sums[, -1, drop = FALSE] / sums[, 1]
  jumps <- (rowsum(w[dead], last[dead]) / n_dead)[step] / sums[, 1]
  terms <- jumps * cbind(1, means)

  cumulative <- apply(rbind(0, rowsum(terms, step)), 2, cumsum)
  integrals <- cumulative[last + 1, , drop = FALSE] - cumulative[first + 1, , drop = FALSE]
  tied <- data$event == 1 & data$y %in% times
  integrals[tied, ] <- integrals[tied, ] - rowsum(terms * gone, step)[last[tied], ]
  event_mean <- matrix(0, nrow(data), ncol(means))
  event_mean[tied, ] <- (rowsum(means, step) / n_dead)[last[tied], ]
  cbind(integrals, event_mean)
}

# Row k is the total of the values whose position is k or more.
sums_from <- function(values, position, size) {
  totals <- matrix(0, size + 1, ncol(values))
  totals[size + 1 - sort(unique(position)), ] <- rowsum(values, position)
  apply(totals, 2, cumsum)[size:1, , drop = FALSE]
}
