# What an R user would compute from the raw data and an R formula, with nothing shared from Python.
function(path, text, family, design, ties, times) {
  data <- utils::read.csv(path, na.strings = "", stringsAsFactors = TRUE)
  data$measured <- data$measured == "True"
  data$w <- 1 / switch(design,
    simple = mean(data$measured),
    strata = stats::ave(as.numeric(data$measured), data$cell),
    prob = data$p,
    selection = stats::fitted(stats::glm(measured ~ event + z, stats::binomial(), data, epsilon = 1e-14))
  )
  data$id <- seq_len(nrow(data))
  phase2 <- data[data$measured, ]
  scope <- list2env(list(Surv = survival::Surv, strata = survival::strata, ns = splines::ns))
  formula <- stats::as.formula(text, scope)
  link <- switch(family, logistic = stats::quasibinomial, poisson = stats::quasipoisson, stats::gaussian)()
  control <- survival::coxph.control(eps = 1e-12, toler.chol = 1e-13)

  result <- list()
  if (family == "cox") {
    model <- survival::coxph(
      formula, phase2,
      weights = w, id = id, ties = ties, robust = TRUE, model = TRUE, control = control
    )
    result$scores <- stats::residuals(model, "score", weighted = FALSE)
    result$influence <- result$scores %*% model$naive.var
    # basehaz leaves out the offset's weighted mean, where we take the offset to be zero.
    offset <- stats::model.offset(model$model)
    shift <- if (is.null(offset)) 0 else stats::weighted.mean(offset, phase2$w)
    curves <- suppressWarnings(survival::basehaz(model, centered = FALSE))
    curves <- split(curves, if (is.null(curves$strata)) 1 else curves$strata)
    at_times <- function(curve) c(0, curve$hazard)[findInterval(times, curve$time) + 1]
    result$hazard <- unlist(lapply(curves, at_times)) / exp(shift)
    survival <- function(row) {
      summary(survival::survfit(model, phase2[row, ], se.fit = FALSE), times, extend = TRUE)$surv
    }
    result$survival <- unlist(lapply(1:3, survival))
  } else {
    model <- stats::glm(formula, link, phase2, weights = w, epsilon = 1e-13)
  }
  result$estimates <- stats::coef(model)

  sample <- switch(design,
    simple = survey::twophase(list(~1, ~1), subset = ~measured, data = data),
    strata = survey::twophase(list(~1, ~1), strata = list(NULL, ~cell), subset = ~measured, data = data),
    prob = survey::svydesign(~1, probs = ~p, data = phase2)
  )
  if (!is.null(sample)) {
    model <- if (family == "cox") {
      do.call(survey::svycoxph, list(formula, sample, method = ties, control = control))
    } else {
      do.call(survey::svyglm, list(formula, sample, family = link, epsilon = 1e-13))
    }
    result$survey_estimates <- stats::coef(model)
    result$survey_errors <- sqrt(diag(stats::vcov(model)))
  }
  result
}
