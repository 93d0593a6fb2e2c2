# Designs made by survey::twophase(), as this package's own arguments.

refuse_design <- function(...) {
  abort(
    "This design is not supported: ", ..., ". Phase I must be a simple random sample of subjects, and phase ",
    "II a simple, stratified or known-probability sample of those subjects."
  )
}

read_design <- function(design, env) {
  if (!inherits(design, c("twophase", "twophase2"))) {
    abort("design= takes the result of survey::twophase(), not an object of class ", class(design)[1], ".")
  }
  check_design(design)
  data <- plain_frame(design$phase1$full$variables)
  sampled <- as.logical(design$subset)
  stated <- as.vector(design$phase2$prob)
  result <- list(data = data, sampled = sampled, strata = NULL, prob = NULL)

  cells <- rep(1, nrow(data))
  if (design$phase2$has.strata) {
    result$strata <- design_formula(design, "strata", env)
    variables <- named_variables(result$strata, "strata", data, env)
    cells <- interaction(lapply(variables, evaluate, data, seq_len(nrow(data))), drop = TRUE)
  }
  if (isTRUE(all.equal(stated, stats::ave(as.double(sampled), cells)[sampled], tolerance = 1e-10))) {
    return(result)
  }
  if (design$phase2$has.strata) {
    refuse_design(
      "its phase-II probabilities are not the sampling fractions in the cells of ", one_line(result$strata),
      " (survey needs interaction() to cross several variables)"
    )
  }
  given <- c("probs", "weights")[!vapply(as.list(design$phase2$call)[c("probs", "weights")], is.null, NA)]
  if (!length(given)) refuse_design("its phase-II fpc is not the size of phase I")
  result$prob <- design_formula(design, given[1], env)
  if (given[1] == "weights") result$prob[[2]] <- call("/", 1, result$prob[[2]])
  found <- evaluate(probability_variable(result$prob, data, env), data, seq_len(nrow(data)))
  if (!isTRUE(all.equal(stated, as.vector(found)[sampled], tolerance = 1e-10))) {
    refuse_design("its phase-II probabilities are not those of ", one_line(result$prob))
  }
  result
}

design_formula <- function(design, argument, env) {
  formula <- design$phase2$call[[argument]]
  if (function_name(formula) != "~") refuse_design("its phase-II `", argument, "` is not a formula")
  stats::as.formula(formula, env)
}

check_design <- function(design) {
  first <- design$phase1$full
  second <- design$phase2
  clustered <- function(phase) ncol(phase$cluster) > 1 || anyDuplicated(phase$cluster[[1]]) > 0
  calibrated <- list(design$postStrata, first$postStrata, design$phase1$sample$postStrata, second$postStrata)
  remaining <- stats::ave(seq_along(second$prob), second$strata[[1]], FUN = length)
  problems <- c(
    "it has clusters" = clustered(first) || clustered(second),
    "phase I has strata" = first$has.strata,
    "phase I has a finite population correction" = !is.null(first$fpc$popsize),
    "phase I has unequal weights" = length(unique(as.vector(first$prob))) > 1,
    "it is calibrated or post-stratified" = any(lengths(calibrated) > 0),
    "it is a subset of a design" = any(remaining != second$fpc$sampsize[, 1]) ||
      !all(is.finite(c(design$prob, second$prob)))
  )
  if (any(problems)) refuse_design(names(which(problems))[1])
}

check_design_phases <- function(design, cohort) {
  measured <- seq_along(cohort$rows) <= cohort$n_phase2
  sampled <- design$sampled[cohort$rows]
  if (any(measured & !sampled)) {
    abort(
      "The covariates are known for ", sum(measured & !sampled), " subjects outside the design's phase II. ",
      "Name those that belong to phase II in expensive=."
    )
  }
  if (any(sampled & !measured)) {
    abort(
      "The expensive covariates are missing for ", sum(sampled & !measured), " subjects of the design's ",
      "phase II. Take those subjects out of its subset=."
    )
  }
}
