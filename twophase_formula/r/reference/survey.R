# The original fit's standard errors by the survey package.

# Between phase I's clusters or within its strata, survey only approximates a stratified phase II.
has_survey_counterpart <- function(study) {
  selection <- study$selection
  crossed <- !is.null(study$units$clusters) && length(unique(selection$strata)) > 1
  is.null(selection$model) && is.null(selection$competition) && !crossed
}

# The model's rows, and one more for each unit that has none.
survey_frame <- function(study, columns) {
  units <- study$units
  empty <- setdiff(seq_len(units$n), units$codes)
  frame <- cbind(phase2_outcome(study)$data, columns)
  frame <- frame[pmin(seq_len(study$n + length(empty)), study$m), ]
  frame$unit <- c(units$codes, empty)
  frame$in_model <- seq_len(nrow(frame)) <= study$n
  frame$in_phase2 <- frame$unit <= units$m
  frame$d <- c(units$d, rep(1, length(empty)))
  frame$cluster <- if (is.null(units$clusters)) frame$unit else units$clusters[frame$unit]
  frame$layer <- if (is.null(units$clusters)) 1 else units$cluster_strata[frame$cluster]
  frame
}

# The "approx" method needs no matrix of pairs of subjects, and is exact for a cohort that is not itself
# stratified or clustered. Otherwise, or with known probabilities, the two phases amount to one sample.
survey_design <- function(study, frame, w) {
  if (is.null(study$selection$strata) || !is.null(study$units$clusters)) {
    frame$weight <- frame$d * ifelse(frame$in_phase2, w[frame$unit], 1)
    design <- survey::svydesign(~cluster, strata = ~layer, weights = ~weight, data = frame)
    return(design[frame$in_phase2 & frame$in_model, ])
  }
  frame$stratum <- study$selection$strata[frame$unit]
  frame$size <- tabulate(study$selection$strata)[frame$stratum]
  design <- survey::twophase(
    list(~unit, ~unit),
    strata = list(NULL, ~stratum), weights = list(~d, NULL), fpc = list(NULL, ~size),
    subset = ~in_phase2, data = frame, method = "approx"
  )
  design[frame$in_model[frame$in_phase2], ]
}

survey_errors <- function(study, w) {
  before <- options(survey.lonely.psu = "adjust", survey.adjust.domain.lonely = FALSE)
  on.exit(options(before))
  # Orthonormal columns, because survey inverts the information without scaling it.
  x <- study$observed
  by_row <- row_weights(study, w)
  if (study$outcome$family == "cox") {
    x <- subtract_row(x, weighted_means(x, by_row))
  }
  axes <- t(chol(invert(weighted_square(x, by_row) / sum(by_row))))
  columns <- x %*% axes
  colnames(columns) <- paste0("x", seq_len(ncol(x)))
  design <- survey_design(study, survey_frame(study, columns), w)
  formula <- model_formula(phase2_outcome(study), colnames(columns))
  model <- if (study$outcome$family == "cox") {
    do.call(survey::svycoxph, list(formula, design, method = study$outcome$ties, control = cox_control()))
  } else {
    do.call(survey::svyglm, list(formula, design, family = glm_family(study$outcome$family)))
  }
  variance <- quadratic_forms(axes, stats::vcov(model))
  # With known probabilities the sample size is random, so survey's factor n / (n - 1) does not apply.
  independent <- is.null(study$selection$strata) && is.null(study$units$clusters)
  sqrt(if (independent) variance * (1 - 1 / study$units$n) else variance)
}
