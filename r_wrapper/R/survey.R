# Designs made by survey::twophase(), as this package's own arguments.

refuse_design <- function(...) {
  abort(
    "This design is not supported: ", ..., ". Phase I may have one stage of clusters, strata and weights. ",
    "Phase II must be a simple, stratified or known-probability sample of its subjects or whole clusters."
  )
}

# `given` has the captured arguments. Of the `others` that describe the data and sampling, none may be set.
read_design <- function(design, given, others, env) {
  if (!inherits(design, c("twophase", "twophase2"))) {
    abort(
      "design= takes the result of twophase_nested_case_control() or survey::twophase(), not an object of ",
      "class ", class(design)[1], "."
    )
  }
  data <- plain_frame(design$phase1$full$variables)
  variables <- Map(keyword_variables, given, names(given), list(data))
  stated <- c(Filter(Negate(is.null), others), Filter(length, variables))
  for (name in setdiff(names(stated), c("subset", "id"))) {
    abort("A design from survey holds the data and the sampling, so give no ", name, "=.")
  }
  check_design(design)
  first <- phase1_arguments(design$phase1$full, data, env)
  given[names(first)] <- lapply(first, as_captured, env)
  subjects <- seq_len(nrow(data))
  if (length(variables$id)) subjects <- with_columns(data, variables$id)[[variables$id[[1]]$label]]
  c(list(data = data, given = given), phase2_arguments(design, data, subjects, env))
}

check_design <- function(design) {
  first <- design$phase1$full
  second <- design$phase2
  calibrated <- list(design$postStrata, first$postStrata, design$phase1$sample$postStrata, second$postStrata)
  remaining <- stats::ave(as.double(!duplicated(second$cluster[[1]])), second$strata[[1]], FUN = sum)
  problems <- c(
    "it has several stages of clusters" = ncol(first$cluster) > 1 || ncol(second$cluster) > 1,
    "phase I has a finite population correction" = !is.null(first$fpc$popsize),
    "it is calibrated or post-stratified" = any(lengths(calibrated) > 0),
    "it is a subset of a design (give the whole design, and subset=)" =
      function_name(design$call) == "subset" || any(remaining != second$fpc$sampsize[, 1]) ||
        !all(is.finite(c(design$prob, second$prob)))
  )
  if (any(problems)) refuse_design(names(which(problems))[1])
}

phase1_arguments <- function(first, data, env) {
  groups <- function(argument, stated) {
    formula <- design_formula(first, argument, "I", env)
    if (!same_groups(cells_of(formula, data, env), stated)) {
      refuse_design("its phase-I `", argument, "` are not the cells of ", one_line(formula), crossing)
    }
    formula
  }
  list(
    cluster = if (anyDuplicated(first$cluster[[1]])) groups("ids", first$cluster[[1]]),
    cohort_strata = if (first$has.strata) groups("strata", first$strata[[1]]),
    cohort_weights = if (length(unique(as.vector(first$prob))) > 1) {
      design_weighting(first, "weights", "I", data, TRUE, env)
    }
  )
}

phase2_arguments <- function(design, data, subjects, env) {
  second <- design$phase2
  sampled <- as.logical(design$subset)
  strata <- if (second$has.strata) design_formula(second, "strata", "II", env)
  cells <- if (second$has.strata) cells_of(strata, data, env) else rep(1, nrow(data))

  # The core takes phase II to be of whole clusters whenever it can have been.
  clusters <- design$phase1$full$cluster[[1]]
  whole <- anyDuplicated(clusters) && same_groups(clusters, paste(clusters, cells, sampled))
  units <- if (whole) clusters else subjects
  if (!same_groups(units[sampled], second$cluster[[1]])) {
    refuse_design(if (whole) {
      "phase II holds whole clusters of phase I, but its `id` does not name them"
    } else {
      "its phase-II `id` names neither subjects nor whole clusters of phase I that each lie in one stratum"
    })
  }
  count <- function(chosen) stats::ave(as.double(chosen & !duplicated(units)), cells, FUN = sum)
  if (same_numbers(second$prob, (count(sampled) / count(TRUE))[sampled])) {
    return(list(sampled = sampled, strata = strata, prob = NULL))
  }
  if (second$has.strata) {
    refuse_design(
      "its phase-II probabilities are not the sampling fractions in the cells of ", one_line(strata), crossing
    )
  }
  list(sampled = sampled, strata = NULL, prob = design_weighting(second, "probs", "II", data, sampled, env))
}

crossing <- " (survey needs interaction() to cross several variables)"

design_formula <- function(phase, argument, number, env) {
  formula <- phase$call[[argument]]
  if (function_name(formula) != "~") refuse_design("its phase-", number, " `", argument, "` is not a formula")
  stats::as.formula(formula, env)
}

# A formula for the phase's "probs" or "weights", whichever of them it was made with.
design_weighting <- function(phase, wanted, number, data, rows, env) {
  given <- Find(function(argument) !is.null(phase$call[[argument]]), c("probs", "weights"))
  if (is.null(given)) refuse_design("its phase-", number, " fpc is not the size of phase I")
  formula <- design_formula(phase, given, number, env)
  if (given != wanted) formula[[2]] <- call("/", 1, formula[[2]])
  found <- evaluate(probability_variable(formula, data, env), data, seq_len(nrow(data)))[rows]
  if (!same_numbers(phase$prob, if (wanted == "probs") found else 1 / found)) {
    refuse_design("its phase-", number, " ", wanted, " are not those of ", one_line(formula))
  }
  formula
}

cells_of <- function(formula, data, env) {
  values <- lapply(named_variables(formula, "strata", data, env), evaluate, data, seq_len(nrow(data)))
  do.call(paste, lapply(values, function(x) match(x, x)))
}

same_groups <- function(one, other) {
  identical(match(one, one), match(other, other))
}

same_numbers <- function(one, other) {
  isTRUE(all.equal(as.vector(one), as.vector(other), tolerance = 1e-10))
}

check_design_phases <- function(design, phases) {
  measured <- seq_along(phases$design_rows) <= phases$n_phase2 + phases$n_others_measured
  sampled <- design$sampled[phases$design_rows]
  if (any(measured & !sampled)) {
    abort(
      "The covariates are known for ", sum(measured & !sampled), " subjects outside the design's phase II. ",
      "Name those that belong to phase II in expensive=."
    )
  }
  if (any(sampled & !measured)) {
    abort(
      "The expensive covariates are missing for ", sum(sampled & !measured), " subjects of the design's ",
      "phase II. Take those subjects out of the `subset` of survey::twophase()."
    )
  }
}
