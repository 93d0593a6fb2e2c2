# nolint start: object_name_linter, object_length_linter. These names are other packages'.

#' Two-phase fits in other packages
#'
#' `broom::augment()`, `lmtest::coeftest()` and `coefci()`, `parameters::model_parameters()` and emmeans
#' take a fit, and use the degrees of freedom of each coefficient or contrast. So does `car::Anova()`: see
#' [anova()][anova.twophase_fit].
#'
#' emmeans builds its grid from phase II. As for a model from survey, it holds a numeric covariate at its
#' unweighted mean there unless `at` says otherwise, and `weights = "proportional"` uses the fit's weights.
#' For a mean over the cohort, use [twophase_standardize()].
#'
#' @param x,model A result of [twophase_fit()], or its `original`.
#' @param newdata Rows to predict. By default, phase II's model frame, with its residuals and weights.
#' @param type.predict `"link"`, `"response"`, or for a Cox model `"lp"` or `"risk"`.
#' @param type.residuals A `type` of [residuals][residuals.twophase_fit] that has one column.
#' @param vcov.,df Another covariance matrix or other degrees of freedom, in place of the fit's.
#' @param parm Names or positions of coefficients.
#' @param level,ci The confidence level.
#' @param exponentiate Whether to give ratios.
#' @param verbose Has no effect: there are no messages.
#' @param ... `coeftest()` passes it to `vcov.`. Otherwise it must be empty.
#' @return What each generic gives for other models.
#' @name twophase_packages
NULL

#' @rdname twophase_packages
#' @exportS3Method generics::augment
augment.twophase_fit <- function(x, newdata = NULL, type.predict = "link", type.residuals = NULL, ...) {
  reject_dots(...)
  check_choice(type.predict, if (is_cox(x)) c("link", "lp", "risk") else c("link", "response"))
  table <- if (is.null(newdata)) model.frame(x) else newdata
  found <- predict(x, newdata, type = type.predict)
  table[c(".fitted", ".se.fit")] <- found[c("estimate", "std_error")]
  if (is.null(newdata)) {
    residuals <- residuals(x, type.residuals)
    if (is.matrix(residuals)) abort("type.residuals= takes a type with one column. See residuals().")
    table[c(".resid", ".weight", ".rownames")] <- list(unname(residuals), unname(weights(x)), found$row)
  }
  as_tidy(structure(table, terms = NULL))
}

#' @rdname twophase_packages
#' @exportS3Method lmtest::coeftest
coeftest.twophase_fit <- function(x, vcov. = NULL, df = NULL, ...) {
  if (is.function(vcov.)) vcov. <- vcov.(x, ...) else reject_dots(...)
  if (!is.null(vcov.)) x$vcov <- vcov.
  # To lmtest, no degrees of freedom mean the normal distribution.
  if (!is.null(df)) x$df[] <- ifelse(df > 0, df, Inf)
  matrix <- coefficient_matrix(x)
  method <- paste(substr(colnames(matrix)[3], 1, 1), "test of coefficients")
  structure(matrix, method = method, df = x$df, nobs = nobs(x), class = c("twophase_coeftest", "coeftest"))
}

# lmtest's own method takes one number of degrees of freedom for all the terms.
#' @export
confint.twophase_coeftest <- function(object, parm = NULL, level = 0.95, ...) {
  estimate <- stats::setNames(object[, 1], rownames(object))
  fit <- list(coefficients = estimate, vcov = diag(object[, 2]^2, nrow(object)), df = attr(object, "df"))
  confint.twophase_fit(fit, if (is.null(parm)) names(estimate) else parm, level, ...)
}

#' @rdname twophase_packages
#' @exportS3Method lmtest::coefci
coefci.twophase_fit <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  confint(coeftest.twophase_fit(x, vcov., df, ...), parm, level)
}

#' @rdname twophase_packages
#' @exportS3Method parameters::model_parameters
model_parameters.twophase_fit <- function(model, ci = 0.95, exponentiate = FALSE, verbose = TRUE, ...) {
  reject_dots(...)
  found <- coefficient_table(model, ci, exponentiate)
  table <- data.frame(
    Parameter = found$term, Coefficient = found$estimate,
    # Unlike broom, parameters gives the standard error of the ratio.
    SE = found$std_error * if (exponentiate) found$estimate else 1,
    CI = ci, CI_low = found$conf_low, CI_high = found$conf_high,
    t = found$statistic, df_error = unname(model$df), p = found$p_value
  )
  structure(
    table,
    class = c("parameters_model", "see_parameters_model", "data.frame"), ci = ci, exponentiate = exponentiate,
    pretty_names = stats::setNames(found$term, found$term), model_class = class(model), digits = 2,
    coefficient_name = c(if (exponentiate) model$ratio, "Coefficient")[1], ci_digits = 2, p_digits = 3
  )
}

#' @exportS3Method emmeans::recover_data
recover_data.twophase_fit <- function(object, data = NULL, ...) {
  encoding <- encoding_in(object)
  terms <- stats::delete.response(terms_of(object, special_variables(encoding, c(offset = "offsets"))))
  columns <- columns_of(c(encoding$covariates$variables, encoding$offsets))
  if (is.null(data)) {
    data <- rows_of(encoding$data[columns], sort(phase2_rows(object)))
    data[["(weights)"]] <- unname(object[["weights"]])
  } else {
    data <- rows_of(data[columns], which(complete_rows(data, columns)))
  }
  call <- call("twophase_fit", stats::formula(terms_of(object, list())))
  structure(data, call = call, terms = terms, predictors = columns, responses = character())
}

#' @exportS3Method emmeans::emm_basis
emm_basis.twophase_fit <- function(object, trms, xlev, grid, ...) {
  if ("vcov." %in% ...names()) abort("vcov.= does not apply: the degrees of freedom are the fit's own.")
  encoding <- object$encoding
  encoding$baseline <- list()
  encoding$data <- encoding$data[columns_of(c(encoding$covariates$variables, encoding$offsets))]
  for (name in names(encoding$data)) {
    # emmeans makes a factor of whatever the formula does.
    if (is.factor(grid[[name]])) grid[[name]] <- as.character(grid[[name]])
    if (is.character(grid[[name]]) && !inherits(encoding$data[[name]], c("character", "factor"))) {
      grid[[name]] <- utils::type.convert(grid[[name]], as.is = TRUE)
    }
  }
  design <- encoded(encoding, grid)$design
  kept <- match(names(object$coefficients), colnames(design))
  df <- function(k) {
    matrix <- matrix(replace(numeric(ncol(design)), kept, k), 1)
    if (all(is.infinite(object$df)) || all(k == 0)) Inf else combinations(object, matrix)$df
  }
  links <- list(logistic = c("logit", "prob"), poisson = c("log", "rate"), cox = c("log", "hazard"))
  link <- links[[object$family]]
  list(
    X = design[, kept, drop = FALSE], bhat = unname(object$coefficients), nbasis = matrix(NA),
    V = object$vcov, dffun = function(k, dfargs) dfargs$df(k), dfargs = list(df = df),
    misc = if (is.null(link)) list() else list(tran = link[1], inv.lbl = link[2])
  )
}

# nolint end
