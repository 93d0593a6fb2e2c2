# Weighted fits by lm, glm and coxph, and their scores and information at any coefficients.
# An outcome is a list of `family`, `ties` and `data`, a frame of y, event, entry, offset and baseline.

outcome_rows <- function(outcome, rows) {
  outcome$data <- outcome$data[rows, , drop = FALSE]
  outcome
}

model_frame <- function(outcome, x, w) {
  frame <- outcome$data
  frame$x <- x
  frame$w <- w
  frame
}

model_formula <- function(outcome, columns = "x") {
  scope <- list2env(list(Surv = survival::Surv, strata = survival::strata))
  if (outcome$family != "cox") {
    return(stats::reformulate(c(columns, "offset(offset)"), "y", intercept = FALSE, env = scope))
  }
  response <- if (is.null(outcome$data$entry)) quote(Surv(y, event)) else quote(Surv(entry, y, event))
  stats::reformulate(c(columns, "offset(offset)", "strata(baseline)"), response, env = scope)
}

# The quasi families have the same estimates, and accept weights that are not whole numbers.
glm_family <- function(name) {
  switch(name, linear = stats::gaussian(), logistic = stats::quasibinomial(), poisson = stats::quasipoisson())
}

# Times that differ only by rounding arrive already tied, so `timefix` is off.
cox_control <- function(iterations = 100) {
  survival::coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = iterations, timefix = FALSE)
}

cox_model <- function(outcome, x, w, init = numeric(ncol(x)), iterations = 100) {
  frame <- model_frame(outcome, x, w)[w > 0, ]
  survival::coxph(
    model_formula(outcome),
    data = frame, weights = w, ties = outcome$ties, robust = TRUE, id = seq_along(w), init = init,
    control = cox_control(iterations), model = TRUE, x = TRUE
  )
}

# The coefficients, with NA for a column that is aliased.
fit_model <- function(outcome, x, w, what) {
  theta <- rep(NA_real_, ncol(x))
  # glm ties its test for aliasing to its convergence tolerance, which is too tight for that here.
  kept <- independent_columns(x, w)
  x <- x[, kept, drop = FALSE]
  frame <- model_frame(outcome, x, w)[w > 0, ]
  model <- suppressWarnings(switch(outcome$family,
    cox = cox_model(outcome, x, w),
    linear = stats::lm(model_formula(outcome), frame, weights = w, tol = 1e-9),
    stats::glm(
      model_formula(outcome), glm_family(outcome$family), frame,
      weights = w / mean(w), control = list(epsilon = 1e-13, maxit = 100)
    )
  ))
  theta[kept] <- stats::coef(model)
  if (outcome$family != "linear" && !is_finite_maximum(outcome, frame, model)) {
    no_solution(what, " separates")
  }
  theta
}

# A separated fit also stops, when its likelihood levels off. Its next Newton step is then far from zero.
is_finite_maximum <- function(outcome, frame, model) {
  theta <- stats::coef(model)
  x <- frame$x[, !is.na(theta), drop = FALSE]
  if (outcome$family == "cox") {
    # coxph also gives NA for a coefficient whose information vanished on its way to infinity.
    diverged <- diff(range(model$linear.predictors - frame$offset - x %*% theta[!is.na(theta)])) > 1e-6
    step <- colSums(as.matrix(stats::residuals(model, "dfbeta", weighted = TRUE)))[!is.na(theta)]
    return(!diverged && diff(range(x %*% step)) < 1e-5)
  }
  step <- stats::lm.wfit(x, model$residuals, model$weights, tol = 1e-13)$fitted.values
  max(abs(step)) < 1e-5
}

# s, H^-1 and psi at theta. Subjects without weight get zeros in a Cox model.
evaluate_model <- function(outcome, x, w, theta) {
  if (outcome$family == "cox") {
    model <- cox_model(outcome, x, w, init = theta, iterations = 0)
    scores <- 0 * x
    scores[w > 0, ] <- stats::residuals(model, "score", weighted = FALSE)
    inverse <- model$naive.var
  } else {
    family <- glm_family(outcome$family)
    eta <- drop(x %*% theta) + outcome$data$offset
    scores <- (outcome$data$y - family$linkinv(eta)) * x
    inverse <- invert(weighted_square(x, w * family$mu.eta(eta)))
  }
  list(scores = scores, inverse = inverse, psi = scores %*% inverse)
}
