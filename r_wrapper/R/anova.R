#' Wald tests of whole terms
#'
#' `anova()` tests each term given all the others, and the curved part of each spline. Given two or more
#' nested fits, it tests the coefficients that each adds to the one before. `drop1()` tests the terms that no
#' interaction contains. `car::Anova()` gives tests of type II or III. There is no likelihood, so none is
#' sequential, and none refits the model.
#'
#' @param object,mod A result of [twophase_fit()], or its `original`.
#' @param ... For `anova()`, larger fits to the same subjects. Otherwise it must be empty.
#' @param scope The terms to test, as a formula or as labels.
#' @param test,test.statistic `"Wald"`, `"Chisq"` or `"F"`, which all name the same test: the statistic is
#'   Wald's chi-squared, and with small-sample corrections its p-value comes from the matching F distribution.
#' @param type `"II"` or `"III"`, or 2 or 3.
#' @return A data frame of class `anova`, with `Df`, `Den Df`, `Chisq` and `Pr(>Chisq)`.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(Surv(edrel, rel) ~ unfav + ns(age, 3) | aux(instit), wilms, strata = ~rel)
#' anova(fit)
#' @importFrom stats anova drop1
#' @export
anova.twophase_fit <- function(object, ..., test = "Wald") {
  check_choice(test, wald_names)
  if (...length() == 0) {
    return(anova_table(term_tests(object), "Wald tests of each term, given all the others"))
  }
  fits <- list(object, ...)
  for (fit in fits) check_fit(fit)
  fits <- fits[order(lengths(lapply(fits, coef)))]
  tests <- do.call(rbind, Map(added_test, fits[-length(fits)], fits[-1]))
  anova_table(tests, "Wald tests of the terms that each model adds")
}

wald_names <- c("Wald", "Chisq", "F")

term_tests <- function(fit) {
  call_core("anova", fit = sent_fit(fit), options = list())
}

added_test <- function(small, large) {
  added <- setdiff(names(coef(large)), names(coef(small)))
  parts <- function(fit) list(fit$family, fit$n_cohort, fit[["rows"]], one_line(formula(fit)[[2]]))
  nested <- length(added) && all(names(coef(small)) %in% names(coef(large)))
  if (!nested || !identical(parts(small), parts(large))) {
    abort("anova() compares fits to the same subjects and outcome, each with the terms of the one before.")
  }
  chosen <- names(coef(large)) %in% added
  labels <- if (is.null(large$encoding)) added else term_labels(large)[unique(large$encoding$assign[chosen])]
  matrix_test(large, diag(length(chosen))[chosen, , drop = FALSE], paste("+", labels, collapse = " "))
}

matrix_test <- function(fit, matrix, label) {
  data.frame(term = label, ask_hypothesis("wald", fit, matrix))
}

term_labels <- function(fit) {
  labels(encoding_in(fit)$covariates$terms)
}

# The tests of these terms, each by the constraints that `rows` makes from its position.
tests_by_term <- function(fit, labels, rows) {
  positions <- intersect(match(labels, term_labels(fit)), fit$encoding$assign)
  do.call(rbind, lapply(positions, function(term) matrix_test(fit, rows(term), term_labels(fit)[term])))
}

term_rows <- function(fit, terms) {
  diag(length(fit$coefficients))[fit$encoding$assign %in% terms, , drop = FALSE]
}

anova_table <- function(tests, heading) {
  if (is.null(tests)) abort("There is no term to test.")
  table <- tests[c("df", "df_denom", "statistic", "p_value")]
  dimnames(table) <- list(tests$term, c("Df", "Den Df", "Chisq", "Pr(>Chisq)"))
  structure(table, heading = paste0(heading, "\n"), class = c("anova", "data.frame"))
}

#' @rdname anova.twophase_fit
#' @export
drop1.twophase_fit <- function(object, scope, ..., test = "Wald") {
  reject_dots(...)
  check_choice(test, wald_names)
  terms <- encoding_in(object)$covariates$terms
  if (missing(scope)) scope <- stats::drop.scope(terms)
  if (!is.character(scope)) scope <- labels(stats::terms(stats::update(stats::formula(terms), scope)))
  tests <- tests_by_term(object, chosen_terms(scope, labels(terms)), function(term) term_rows(object, term))
  anova_table(tests, "Wald tests of dropping each term")
}

# nolint start: object_name_linter. These names are car's.

#' @rdname anova.twophase_fit
#' @exportS3Method car::Anova
Anova.twophase_fit <- function(mod, type = "II", test.statistic = "Wald", ...) {
  reject_dots(...)
  check_choice(test.statistic, wald_names)
  type <- as.character(type)
  marginal <- check_choice(type, c("II", "III", "2", "3")) %in% c("II", "2")
  inside <- encoding_in(mod)$covariates$coding > 0
  rows <- function(term) {
    own <- term_rows(mod, term)
    higher <- term_rows(mod, setdiff(which(colSums(inside[, term] & !inside) == 0), term))
    if (!marginal || !nrow(higher)) {
      return(own)
    }
    # The part of the term's estimate that is uncorrelated with the interactions that contain it.
    own - own %*% mod$vcov %*% t(higher) %*% solve(higher %*% mod$vcov %*% t(higher), higher)
  }
  heading <- paste("Wald tests of type", if (marginal) "II" else "III")
  anova_table(tests_by_term(mod, term_labels(mod), rows), heading)
}

# nolint end
