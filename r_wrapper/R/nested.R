#' Describe a nested case-control study
#'
#' For the `design` argument of [twophase_fit()] and [twophase_scan()]. Phase II is the cases, and controls
#' drawn at random from those at risk at each case's time. Each subject's chance of being drawn is worked out
#' from the cohort, so the matched sets are not needed. `Surv()` must have the time scale and the entry times
#' by which the controls were drawn, such as `Surv(age_in, age_out, event)`.
#'
#' @param controls How many were drawn for each case.
#' @param match Each matching variable with the largest difference allowed, such as `c(sex = 0, bmi = 2)`.
#'   0 is an exact match.
#' @param cases The 0/1 event that drove the sampling, if it is not the model's outcome: a column, an
#'   expression in the columns, a one-sided formula or a vector.
#' @return An object of class `twophase_nested_case_control`.
#' @examplesIf twophase_available()
#' set.seed(1)
#' cohort <- data.frame(x = rnorm(1000), sex = rbinom(1000, 1, 0.5), end = runif(1000))
#' onset <- rexp(1000, exp(cohort$x / 2) / 4)
#' cohort <- transform(cohort, time = pmin(onset, end), event = onset < end, proxy = x + rnorm(1000))
#' controls <- with(cohort, lapply(which(event), function(case) {
#'   open <- which(time > time[case] & sex == sex[case])
#'   open[sample.int(length(open), min(2, length(open)))]
#' }))
#' cohort$x[-c(which(cohort$event), unlist(controls))] <- NA
#' design <- twophase_nested_case_control(controls = 2, match = c(sex = 0))
#' twophase_fit(Surv(time, event) ~ x + sex | aux(proxy), cohort, design = design)
#' @export
twophase_nested_case_control <- function(controls = 1, match = NULL, cases = NULL) {
  named <- !is.null(names(match)) && all(nzchar(names(match))) && !anyDuplicated(names(match))
  if (length(match) && !(named && is.numeric(unlist(match)))) {
    abort("match= must give each variable's caliper, with 0 for an exact match, as in c(sex = 0, bmi = 2).")
  }
  cases <- deferred(substitute(cases), parent.frame())
  structure(list(controls = controls, match = match, cases = cases), class = "twophase_nested_case_control")
}

deferred <- function(expr, env) {
  force(env)
  list(expr = expr, env = env, value = function() eval(expr, env))
}

is_nested <- function(design) {
  inherits(design, "twophase_nested_case_control")
}
