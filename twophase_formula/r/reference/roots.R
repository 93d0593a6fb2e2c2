# Roots by nleqslv. Each equation should be scaled so that its values and arguments are of order one.

# NULL unless the solver says that it converged and the residual confirms it.
try_root <- function(f, start, jacobian = NULL) {
  found <- tryCatch(
    nleqslv::nleqslv(
      start, f, jacobian,
      method = if (is.null(jacobian)) "Broyden" else "Newton",
      control = list(xtol = 1e-14, ftol = 1e-12, maxit = 200)
    ),
    error = function(error) list(termcd = Inf)
  )
  # Codes 2 and 3 say that the steps stalled. With a small residual, rounding is the cause.
  if (found$termcd <= 3 && isTRUE(max(abs(f(found$x))) < 1e-10)) found$x
}

slope_eigenvalues <- function(f, at) {
  value <- f(at)
  slopes <- vapply(seq_along(at), function(j) (f(at + 1e-6 * (seq_along(at) == j)) - value) / 1e-6, value)
  if (all(is.finite(slopes))) Re(eigen(slopes, only.values = TRUE)$values) else Inf
}

# A working equation is the score of a mixture likelihood, which can have saddle points as well as a maximum.
# When nleqslv finds one of those, or nothing, it is restarted from further uphill.
find_maximum <- function(f, start) {
  for (restart in 1:10) {
    root <- try_root(f, start)
    if (!is.null(root) && all(slope_eigenvalues(f, root) < 0)) {
      return(root)
    }
    rate <- 1 / max(abs(slope_eigenvalues(f, start)))
    for (step in seq_len(20 * restart)) start <- start + rate * f(start)
  }
  no_solution("nleqslv found no root")
}
