# Nested case-control sampling, one draw at a time.

# For each case: the units that are `open` to its draw, and how many of them are `taken`.
control_draws <- function(nested) {
  lapply(which(nested$case), function(i) {
    open <- nested$entry < nested$exit[i] & nested$exit >= nested$exit[i] & nested$groups == nested$groups[i]
    for (caliper in nested$calipers) {
      open <- open & abs(caliper$values - caliper$values[i]) <= caliper$width * (1 + 1e-9)
    }
    open <- setdiff(nested$units[open], nested$units[i])
    list(open = open, taken = min(nested$controls, length(open)))
  })
}

# The probabilities, and the `competition`: by measured unit and draw, sqrt(c) a for a residual of 1.
nested_selection <- function(nested, units) {
  draws <- control_draws(nested)
  never <- rep(1, units$n)
  for (draw in draws) {
    never[draw$open] <- never[draw$open] * (1 - draw$taken / length(draw$open))
  }
  case <- seq_len(units$n) %in% nested$units[nested$case]
  never[case] <- 0
  measured <- seq_len(units$n) <= units$m

  draws <- Filter(function(draw) draw$taken < length(draw$open), draws)
  pairing <- vapply(draws, function(draw) {
    r <- length(draw$open)
    draw$taken / ((r - 1) * (r - draw$taken))
  }, 0)
  assayed <- assayed_shares(never, case, measured, draws, pairing)
  prob <- (1 - never) * assayed
  open <- vapply(draws, function(draw) which(measured) %in% draw$open, logical(units$m))
  list(prob = prob, competition = open * outer((never * assayed / prob^2)[measured], sqrt(pairing)))
}

# For each unit, the share of those like it, cases or controls, whose assay did not fail.
assayed_shares <- function(never, case, measured, draws, pairing) {
  pairs <- vapply(draws, function(draw) sum(never[draw$open])^2 - sum(never[draw$open]^2), 0)
  spread <- sqrt(max(sum(never * (1 - never)) - sum(pairing * pairs), 1))
  expected <- sum(1 - never[!case])
  found <- sum(measured[!case])
  least <- if (all(measured[case])) 0.99 * expected - 4 * spread else expected
  ifelse(case, mean(measured[case]), if (found < least) found / expected else 1)
}
