# An estimate's covariance and degrees of freedom, from the parts that a route gives.

sandwich <- function(parts, design, small_sample) {
  variance <- if (is.null(design$units$clusters)) {
    between_units(parts, design, if (small_sample) parts$weights else design$w)
  } else {
    between_clusters(parts, design)
  }
  shares <- variance$shares
  df <- 2 * colSums(shares)^2 / colSums(subtract_row(shares, colMeans(shares))^2)
  list(
    params = parts$params,
    covariance = variance$covariance,
    df = if (small_sample) pmin(df, variance$most_df) else rep(Inf, length(df)),
    weights = parts$weights
  )
}

between_units <- function(parts, design, w) {
  v <- design$v + rowSums(design$competition^2)
  rivalry <- crossprod(crossprod(design$competition, parts$residuals))
  list(
    covariance = weighted_square(parts$psi, w) + weighted_square(parts$residuals, v) - rivalry,
    shares = w * parts$psi^2 + v * parts$residuals^2,
    most_df = length(w) - 1
  )
}

between_clusters <- function(parts, design) {
  values <- parts$fitted
  sampled <- seq_along(design$w)
  values[sampled, ] <- values[sampled, ] + design$w * parts$residuals
  totals <- group_totals(values, design$units$clusters)
  strata <- design$units$cluster_strata
  size <- tabulate(strata)[strata]
  centres <- group_totals(totals, strata)[strata, , drop = FALSE] / size
  centres[size == 1, ] <- rep(colMeans(totals), each = sum(size == 1))
  deviations <- (totals - centres) * sqrt(size / pmax(size - 1, 1))
  list(covariance = crossprod(deviations), shares = deviations^2, most_df = cluster_df(design$units))
}

cluster_df <- function(units) {
  max(length(units$cluster_strata) - length(unique(units$cluster_strata)), 1)
}
