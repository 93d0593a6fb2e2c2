# Leverage, and the bias of order p/m.

leverage_factor <- function(leverage) {
  1 / sqrt(1 - pmin(pmax(leverage, 0), 0.9))
}

# By subject of phase II: the leverage L, the share C, the mean's `slope` and `curvature`, and W as `x`.
local_shape <- function(study, w, theta, inverse, thin = NULL) {
  if (study$outcome$family == "cox") {
    return(cox_shape(study, w, theta, inverse, thin))
  }
  x <- study$observed
  eta <- drop(x %*% theta) + phase2_outcome(study)$data$offset
  slope <- glm_family(study$outcome$family)$mu.eta(eta)
  bend <- switch(study$outcome$family, linear = 0, logistic = 1 - 2 * stats::plogis(eta), poisson = 1)
  leverage <- w * slope * quadratic_forms(x, inverse)
  list(leverage = leverage, share = 0, slope = slope, curvature = slope * bend, x = x)
}

cox_shape <- function(study, w, theta, inverse, thin) {
  x <- subtract_row(study$observed, weighted_means(study$observed, w))
  risk <- relative_risks(study, theta)
  expected <- leverage <- averaged <- own <- numeric(study$m)
  deviations <- 0 * x
  for (step in event_steps(study, thin)) {
    j <- step$members
    mass <- step$presence * w[j] * risk[j]
    total <- sum(mass)
    centred <- subtract_row(x[j, , drop = FALSE], weighted_means(x[j, , drop = FALSE], mass))
    events <- mean(w[step$cases]) * step$presence * risk[j] / total
    expected[j] <- expected[j] + events
    deviations[j, ] <- deviations[j, ] + events * centred
    leverage[j] <- leverage[j] + w[j] * events * quadratic_forms(centred, inverse)
    averaged[j] <- averaged[j] + events * w[j] * risk[j] / total
    i <- step$cases
    own[i] <- own[i] + w[i] * risk[i] / total / length(i)
  }
  if (!is.null(thin)) {
    own <- own * thin$c / thin$w
  }
  exposure <- ifelse(expected > 0, expected, 1)
  share <- ifelse(phase2_outcome(study)$data$event == 1, own, averaged / exposure)
  list(leverage = leverage, share = share, slope = expected, curvature = expected, x = deviations / exposure)
}

second_order_bias <- function(parts, shape, inverse, h, design) {
  r <- parts$residuals
  own <- (design$w - 1) * shape$slope * rowSums(shape$x * r)
  spread <- shape$curvature * quadratic_forms(shape$x, weighted_square(r, design$v)) / 2
  -drop(inverse %*% colSums(parts$weights * (own + spread) * shape$x)) - colSums((design$w / 2 - 1) * h * r)
}
