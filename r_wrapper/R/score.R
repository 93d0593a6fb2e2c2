#' The score test of one coefficient
#'
#' The test behind the `p_value` of [twophase_scan()], for a single fit. Its p-value comes from a saddlepoint
#' approximation, and is meant for the far tail, where Wald's can be much too small if the variable is skewed
#' or events are few. It uses the design and the auxiliary variables, but not `working`, `combine`, `method`
#' or `small_sample`. [confint()] gives Wald's interval, so the two can disagree.
#'
#' Where the test does not apply, a scan reports Wald's p-value, and this function stops with the reason:
#'
#' * an interaction with an expensive variable, or a model in which another coefficient involves one;
#' * clusters, a survey, several rows for a subject, `subset`, `cohort_size`, a zero in `prob`, or a nested
#'   case-control design;
#' * an expensive outcome, `surrogate = TRUE`, the intercept, or a model other than Cox that has none;
#' * a phase II that is too small for the covariates and auxiliary variables.
#'
#' @param fit A result of [twophase_fit()].
#' @param term The name of a coefficient, such as `"markerTRUE"`, or of a term that has only one.
#' @return An object of class `htest`. Its `statistic` is the score over its standard deviation, and its
#'   `p.value` is two-sided.
#' @seealso [twophase_wald()]
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(Surv(edrel, rel) ~ unfav + factor(stage) | aux(instit), wilms, strata = ~rel)
#' twophase_score_test(fit, "unfav")$p.value
#' @export
twophase_score_test <- function(fit, term) {
  check_fit(fit)
  if (is_complete_case(fit)) abort("The score test belongs to the updated fit, not to its original.")
  if (!is.character(term) || length(term) != 1 || is.na(term)) abort("term= takes one coefficient's name.")
  name <- if (term %in% names(fit$coefficients)) term else coefficients_of_term(term, fit)
  if (length(name) != 1) {
    abort("The score test is of one coefficient, and ", term, " has ", length(name), ". Use twophase_wald().")
  }
  test <- call_core("score_test", fit = sent_fit(fit), options = list(term = name))
  structure(class = "htest", list(
    statistic = c(z = test$statistic),
    p.value = test$p_value,
    method = "Score test with a saddlepoint tail",
    data.name = name
  ))
}
