#' Plan a larger phase II
#'
#' From a pilot fit, the allocation across the sampling strata that minimises the variance of one updated
#' coefficient. The additional subjects are to be drawn at random within each stratum.
#'
#' @param fit A result of [twophase_fit()], made with the `strata` to allocate across.
#' @param n_phase2 The size of phase II in all, counting those already measured.
#' @param term The coefficient to estimate best. By default, the first with an expensive variable.
#' @return A list: the `term`; the `allocation`, a data frame with one row per stratum; the `std_error` to
#'   expect, and the `proportional_std_error` under proportional allocation; and `std_errors` for every term.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort, histol - 1, NA))
#' pilot <- twophase_fit(rel ~ unfav + age | aux(instit), wilms, strata = ~ rel + instit)
#' twophase_plan(pilot, n_phase2 = 1200)
#' @export
twophase_plan <- function(fit, n_phase2, term = NULL) {
  check_fit(fit)
  if (is_complete_case(fit)) abort("A plan is made from the updated fit, not from its original.")
  plan <- call_core("plan", fit = sent_fit(fit), options = list(n_phase2 = n_phase2, term = term))
  names(plan$std_errors) <- names(fit$coefficients)
  structure(plan, class = "twophase_plan")
}

#' @export
print.twophase_plan <- function(x, ...) print_report(x)
