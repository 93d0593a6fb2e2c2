# Updates under finer priors than the package's. Evaluated inside the reference implementation.
local({
  # Every subject of phase II is a donor to every other subject, with no binning.
  unbinned_kernel <- function(study, w) {
    study <- hold_auxiliaries(study)
    sampled <- seq_len(study$m)
    two_valued <- apply(study$predictors, 2, function(z) length(unique(z)) <= 2)
    kernel <- matrix(1, study$n, study$m)
    for (j in seq_along(two_valued)) {
      z <- study$predictors[, j]
      spread <- min(stats::sd(z[sampled]), stats::IQR(z[sampled]) / 1.34)
      bandwidth <- 0.9 * spread * study$m^(-1 / (sum(!two_valued) + 4))
      distance <- outer(z, z[sampled], "-")
      kernel <- kernel * if (two_valued[j]) distance == 0 else exp(-(distance / bandwidth)^2 / 2)
    }
    weights <- (kernel + 1e-6) * rep(w, each = study$n)
    weights[cbind(sampled, sampled)] <- 0
    list(points = list(matrix(study$variables[, 1], study$n, study$m, byrow = TRUE)), weights = weights)
  }

  # The kernel's update, or else the update for these support points and weights.
  function(study, points = NULL, weights = NULL) {
    design <- sampling_design(study)
    prior <- list(points = list(points), weights = weights)
    specs <- list(own = c(kind = "known", if (is.null(points)) unbinned_kernel(study, design$w) else prior))
    options <- list(combine = "joint", small_sample = TRUE, surrogate = FALSE)
    update <- analytic_route(study, design, fit_original(study, design$w), specs, options)
    describe(update("own"))
  }
})
