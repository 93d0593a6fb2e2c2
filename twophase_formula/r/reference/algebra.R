# Small matrix helpers, and the two conditions that the other files signal.
# Throughout, the m rows of phase II are the first of the cohort's n, and the same holds for units.

# The package does something here that this implementation does not reproduce.
cannot_check <- function(...) {
  stop(errorCondition(paste0(...), class = "cannot_check"))
}

# A fit has no finite solution, or an equation no root.
no_solution <- function(...) {
  stop(errorCondition(paste0(...), class = c("no_solution", "cannot_check")))
}

# The value, or the condition that says why there is none. `succeeded` signals that condition again.
attempt <- function(expression) {
  tryCatch(expression, cannot_check = identity)
}

succeeded <- function(value) {
  if (inherits(value, "cannot_check")) stop(value) else value
}

weighted_square <- function(x, w) {
  crossprod(x, x * w)
}

weighted_means <- function(x, w) {
  colSums(x * w) / sum(w)
}

subtract_row <- function(x, row) {
  x - rep(row, each = nrow(x))
}

first_rows <- function(x, m) {
  x[seq_len(m), , drop = FALSE]
}

# Scaling first keeps columns in very different units from looking singular.
invert <- function(a) {
  if (nrow(a) == 0) {
    return(a)
  }
  scale <- tcrossprod(1 / sqrt(diag(a)))
  solve(a * scale) * scale
}

quadratic_forms <- function(x, a) {
  rowSums((x %*% a) * x)
}

# The inverse of a symmetric matrix on the directions whose eigenvalue exceeds `floor`, as A with A A'.
inverse_root <- function(a, floor) {
  if (nrow(a) == 0) {
    return(a)
  }
  parts <- eigen(a, symmetric = TRUE)
  kept <- parts$values > floor
  parts$vectors[, kept, drop = FALSE] %*% diag(1 / sqrt(parts$values[kept]), sum(kept))
}

# Positions of columns that are linearly independent among the rows with positive weight.
independent_columns <- function(x, w) {
  decomposition <- qr(x * sqrt(w), tol = 1e-9)
  sort(decomposition$pivot[seq_len(decomposition$rank)])
}

row_maxima <- function(x) {
  x[cbind(seq_len(nrow(x)), max.col(x, ties.method = "first"))]
}

# Rows of log weights, as probabilities.
normalise_logs <- function(logs) {
  weights <- exp(logs - row_maxima(logs))
  weights / rowSums(weights)
}
