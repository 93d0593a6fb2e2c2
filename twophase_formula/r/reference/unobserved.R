# phi* for an expensive outcome: E{(m - mu) W}, where m is the outcome's mean given W and phase I.

# `columns` are the predictors of m, and `rule` gives the support of any expensive covariates.
unobserved_score <- function(study, rule, columns, w) {
  wide <- study
  extra <- cbind(1, scale_columns(columns))
  wide$cheap <- cbind(study$cheap, extra)
  wide$basis_index <- c(study$basis_index, numeric(ncol(extra)))
  observed <- cbind(study$observed, first_rows(extra, study$m))
  gamma <- fit_model(phase2_outcome(study), observed, w, "the model of the expensive outcome")
  mean_moment <- function(study, theta) {
    given <- posterior(study, rule, theta, NULL)
    given$moment(glm_family(study$outcome$family)$linkinv(given$eta))
  }
  imputed <- mean_moment(wide, replace(gamma, is.na(gamma), 0))[, seq_len(ncol(study$cheap)), drop = FALSE]
  function(theta, rows = seq_len(study$n)) (imputed - mean_moment(study, theta))[rows, , drop = FALSE]
}
