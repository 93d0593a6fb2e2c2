# Leverage, and the bias of order p/m.

leverage_factor <- function(leverage) {
  1 / sqrt(1 - pmin(pmax(leverage, 0), 0.9))
}

# By unit, the leverage L and the share C. By row, the mean's `slope` and `curvature`, and W as `x`.
local_shape <- function(study, w, theta, at, thin = NULL) {
  w <- row_weights(study, w)
  shape <- (if (study$outcome$family == "cox") cox_shape else glm_shape)(study, w, theta, at$inverse, thin)
  units <- phase2_units(study)
  if (study$units$whole_clusters) {
    size <- quadratic_forms(at$psi, invert(at$inverse))[units]
    along <- rowSums(shape$x * at$psi[units, , drop = FALSE])
    shape$leverage <- ifelse(size > 0, w * shape$slope * along^2 / size, 0)
  }
  shape$leverage <- c(group_totals(shape$leverage, units, study$units$m))
  shape
}

glm_shape <- function(study, w, theta, inverse, ...) {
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
    averaged[j] <- averaged[j] + events * w[j] / total
    i <- step$cases
    own[i] <- own[i] + w[i] * risk[i] / total / length(i)
  }
  if (!is.null(thin)) {
    own <- own * thin$c / thin$w
  }
  ratio <- function(a, b) a / ifelse(b > 0, b, 1)
  by_unit <- function(x) c(group_totals(x, phase2_units(study), study$units$m))
  events <- by_unit(phase2_outcome(study)$data$event)
  share <- ifelse(events > 0, ratio(by_unit(own), events), ratio(by_unit(averaged), by_unit(expected / risk)))
  share <- pmin(share, 2 * mean(share[events > 0]))
  subject <- study$subject[seq_len(study$m)]
  centres <- ratio(group_totals(expected * x - deviations, subject), c(group_totals(expected, subject)))
  list(
    leverage = leverage, share = if (study$units$clustered) 0 else share,
    slope = expected, curvature = expected, x = x - centres[subject, , drop = FALSE]
  )
}

second_order_bias <- function(study, parts, shape, inverse, h, design) {
  r <- parts$residuals
  own <- shape$slope * rowSums(shape$x * ((design$w - 1) * r)[phase2_units(study), , drop = FALSE])
  spread <- shape$curvature * quadratic_forms(shape$x, weighted_square(r, design$v)) / 2
  total <- colSums(row_weights(study, parts$weights) * (own + spread) * shape$x)
  -drop(inverse %*% total) - colSums((design$w / 2 - 1) * h * r)
}
