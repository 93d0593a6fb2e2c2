#' Test linear constraints on the coefficients
#'
#' @param fit A result of [twophase_fit()], or its `original`.
#' @param hypothesis Terms whose coefficients are all zero, as in `~ factor(stage)`; equations in the
#'   coefficients' names, as in `"a = b, c = 1"`; or a matrix with one column per coefficient, or
#'   with named columns for some of them.
#' @param values For a matrix, what its product with the coefficients is under the hypothesis.
#' @return An object of class `htest`. The statistic is Wald's chi-squared. With small-sample corrections
#'   its p-value comes from the matching F distribution, whose denominator has `df_denom` degrees of freedom.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(Surv(edrel, rel) ~ unfav + factor(stage) | aux(instit), wilms, strata = ~rel)
#' twophase_wald(fit, ~ factor(stage))
#' twophase_wald(fit, "factor(stage)2 = factor(stage)3")
#' @export
twophase_wald <- function(fit, hypothesis, values = 0) {
  check_fit(fit)
  label <- if (is.numeric(hypothesis)) one_line(substitute(hypothesis)) else toString(format(hypothesis))
  if (inherits(hypothesis, "formula")) hypothesis <- labels(stats::terms(hypothesis))
  if (is.character(hypothesis)) hypothesis <- unlist(lapply(hypothesis, coefficients_of_term, fit))
  test <- ask_hypothesis("wald", fit, hypothesis, if (!missing(values)) values)
  structure(class = "htest", list(
    statistic = c("chi-squared" = test$statistic),
    parameter = c(df = test$df, df_denom = if (is.finite(test$df_denom)) test$df_denom),
    p.value = test$p_value,
    method = "Wald test",
    data.name = label
  ))
}

ask_hypothesis <- function(action, fit, hypothesis, values = NULL, options = list()) {
  if (!is.numeric(hypothesis) && !is.null(values)) abort("values= goes with a matrix of constraints.")
  if (is.character(hypothesis) && length(hypothesis)) {
    return(call_core(action, fit = sent_fit(fit), texts = hypothesis, options = options))
  }
  if (!is.numeric(hypothesis)) {
    terms <- if (action == "wald") "terms such as ~ factor(stage), "
    abort("hypothesis= takes ", terms, 'equations such as "a = b", or a matrix.')
  }
  sent <- sent_fit(fit)
  matrix <- in_coefficient_order(rbind(hypothesis), names(fit$coefficients))
  if (is.null(values)) values <- 0
  call_core(action, fit = sent, texts = NULL, matrix = matrix, values = values, options = options)
}

# Text that is not one of the formula's terms is left for the core to read.
coefficients_of_term <- function(text, fit) {
  parts <- function(label) sort(strsplit(label, ":", fixed = TRUE)[[1]])
  labels <- attr(fit$encoding$covariates$terms, "term.labels")
  term <- Position(function(label) identical(parts(label), parts(text)), labels)
  if (is.na(term)) text else names(fit$coefficients)[fit$encoding$assign == term]
}

in_coefficient_order <- function(matrix, terms) {
  if (is.null(colnames(matrix))) {
    return(matrix)
  }
  named <- chosen_terms(colnames(matrix), terms)
  for (name in named[duplicated(named)]) abort("hypothesis= names '", name, "' more than once.")
  full <- matrix(0, nrow(matrix), length(terms), dimnames = list(NULL, terms))
  full[, named] <- matrix
  full
}
