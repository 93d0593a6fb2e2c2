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

# The probabilities, and a function that gives what competition for the draws takes off a variance.
nested_selection <- function(nested, units) {
  draws <- control_draws(nested)
  never <- rep(1, units$n)
  for (draw in draws) {
    never[draw$open] <- never[draw$open] * (1 - draw$taken / length(draw$open))
  }
  case <- seq_len(units$n) %in% nested$units[nested$case]
  never[case] <- 0
  measured <- seq_len(units$n) <= units$m
  assayed <- ifelse(case, mean(measured[case]), 1)
  prob <- (1 - never) * assayed

  competition <- function(residuals) {
    a <- (never * assayed / prob^2)[measured] * residuals
    total <- 0
    for (draw in Filter(function(draw) draw$taken < length(draw$open), draws)) {
      r <- length(draw$open)
      rivals <- a[draw$open[draw$open <= units$m], , drop = FALSE]
      pairs <- tcrossprod(colSums(rivals)) - crossprod(rivals)
      total <- total + pairs * draw$taken / ((r - 1) * (r - draw$taken))
    }
    total
  }
  list(prob = prob, competition = competition)
}
