# The original fit's standard errors by the survey package.

# The "approx" method needs no matrix of pairs of subjects, and is exact for a cohort that is not itself
# stratified or clustered.
survey_design <- function(study, frame, w) {
  n <- study$n
  frame$in_phase2 <- seq_len(n) <= study$m
  if (is.null(study$selection$strata)) {
    frame$prob <- c(1 / w, rep(1, n - study$m))
    return(survey::svydesign(~1, probs = ~prob, data = frame[frame$in_phase2, ]))
  }
  frame$stratum <- study$selection$strata
  survey::twophase(
    list(~1, ~1),
    strata = list(NULL, ~stratum), subset = ~in_phase2, data = frame, method = "approx"
  )
}

survey_errors <- function(study, w) {
  # Orthonormal columns, because survey inverts the information without scaling it.
  x <- study$observed
  if (study$outcome$family == "cox") {
    x <- subtract_row(x, weighted_means(x, w))
  }
  axes <- t(chol(invert(weighted_square(x, w) / sum(w))))
  columns <- rbind(x %*% axes, matrix(0, study$n - study$m, ncol(x)))
  colnames(columns) <- paste0("x", seq_len(ncol(x)))
  design <- survey_design(study, cbind(study$outcome$data, columns), w)
  formula <- model_formula(study$outcome, colnames(columns))
  model <- if (study$outcome$family == "cox") {
    do.call(survey::svycoxph, list(formula, design, method = study$outcome$ties, control = cox_control()))
  } else {
    do.call(survey::svyglm, list(formula, design, family = glm_family(study$outcome$family)))
  }
  variance <- quadratic_forms(axes, stats::vcov(model))
  # With known probabilities the sample size is random, so survey's factor m / (m - 1) does not apply.
  sqrt(if (is.null(study$selection$strata)) variance * (study$m - 1) / study$m else variance)
}
