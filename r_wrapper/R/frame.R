#' The parts of a model
#'
#' What R's other models give, for the rows of phase II in the order of the data. The terms, the frame and the
#' matrix leave out `aux()` and `cluster()`; `formula()` has them.
#'
#' The estimator has no likelihood, so `logLik()`, `AIC()`, `BIC()`, `extractAIC()` and `deviance()` stop with
#' an error that says so. Compare models with [anova()][anova.twophase_fit].
#'
#' @param x,object,formula,model A result of [twophase_fit()], or its `original`.
#' @param ... `model.frame()`, `model.matrix()` and `fitted()` refuse it. The others ignore it.
#' @return `fitted()` gives the mean outcome, or a Cox model's linear predictor, which is not centred.
#'   `df.residual()` gives the fewest degrees of freedom of any coefficient, for packages that take only one
#'   number. `dfbeta()` and `dfbetas()` give those [residuals][residuals.twophase_fit].
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(rel ~ unfav + factor(stage) | aux(instit), wilms, strata = ~rel)
#' head(cbind(model.frame(fit), fitted = fitted(fit)))
#' @importFrom stats case.names deviance df.residual dfbeta dfbetas extractAIC fitted formula logLik
#' @importFrom stats cooks.distance hatvalues model.frame model.matrix rstandard rstudent simulate terms
#' @importFrom stats variable.names
#' @name twophase_parts
NULL

encoding_in <- function(fit) {
  check_fit(fit)
  if (is.null(fit$encoding)) abort("This needs R's reading of the formula, and the fit was made in Python.")
  fit$encoding
}

# In the core's order. A fit in format 1 has one row for each subject.
phase2_rows <- function(fit) {
  encoding_in(fit)$rows[seq_len(max(length(fit[["rows"]]), fit$n_phase2))]
}

phase2_data <- function(fit) {
  structure(rows_of(encoding_in(fit)$data, sort(phase2_rows(fit))), row.names = phase2_names(fit))
}

phase2_names <- function(fit) {
  refuse_pooled(fit)
  if (is.null(fit[["weights"]])) {
    abort("This fit is from a release that did not keep the names of phase II's rows. Fit it again.")
  }
  names(fit[["weights"]])
}

# The variables outside the model matrix, each written as in a formula.
special_variables <- function(encoding, roles = c(offset = "offsets", strata = "baseline")) {
  unlist(recursive = FALSE, lapply(names(roles), function(name) {
    lapply(encoding[[roles[[name]]]], function(variable) {
      variable$label <- paste0(name, "(", variable$label, ")")
      variable$expr <- call(name, variable$expr)
      variable
    })
  }))
}

terms_of <- function(fit, special) {
  covariates <- fit$encoding$covariates
  right <- sum_of(c(covariates$terms[[2]], lapply(labels_of(special), str2lang)))
  env <- list2env(list(strata = survival::strata), parent = environment(covariates$terms))
  terms <- stats::terms(stats::as.formula(call("~", fit$formula[[2]], right), env), specials = "strata")
  variables <- c(covariates$variables, special)
  attr(terms, "predvars") <- map_arguments(attr(terms, "variables"), function(expr) {
    k <- match(one_line(expr), labels_of(variables))
    if (is.na(k)) expr else variables[[k]]$expr
  })
  terms
}

#' @rdname twophase_parts
#' @export
terms.twophase_fit <- function(x, ...) {
  special <- special_variables(encoding_in(x))
  terms_of(x, special)
}

#' @rdname twophase_parts
#' @export
formula.twophase_fit <- function(x, ...) {
  if (is.null(x$formula)) abort("This fit was made from arrays, so it has no formula.")
  stats::as.formula(x$formula)
}

#' @rdname twophase_parts
#' @export
model.frame.twophase_fit <- function(formula, ...) {
  reject_dots(...)
  encoding <- encoding_in(formula)
  row_names <- phase2_names(formula)
  if (is.null(encoding$response)) {
    abort("This fit does not hold its outcome: R could not compute it, or it is from an earlier release.")
  }
  variables <- c(list(encoding$response), encoding$covariates$variables, special_variables(encoding))
  columns <- lapply(variables, function(variable) take(variable$value, order(phase2_rows(formula))))
  structure(
    stats::setNames(columns, labels_of(variables)),
    class = "data.frame", row.names = row_names, terms = stats::terms(formula)
  )
}

#' @rdname twophase_parts
#' @export
model.matrix.twophase_fit <- function(object, ...) {
  reject_dots(...)
  data <- phase2_data(object)
  matrix <- encoded(object$encoding, data)$design[, names(object$coefficients), drop = FALSE]
  structure(`rownames<-`(matrix, row.names(data)), assign = object$encoding$assign)
}

#' @rdname twophase_parts
#' @export
fitted.twophase_fit <- function(object, ...) {
  reject_dots(...)
  table <- predict(object, type = if (is_cox(object)) "lp" else "response")
  stats::setNames(table$estimate, table$row)
}

#' @rdname twophase_parts
#' @export
df.residual.twophase_fit <- function(object, ...) min(object$df)

#' @rdname twophase_parts
#' @export
dfbeta.twophase_fit <- function(model, ...) residuals(model, "dfbeta")

#' @rdname twophase_parts
#' @export
dfbetas.twophase_fit <- function(model, ...) residuals(model, "dfbetas")

#' @export
case.names.twophase_fit <- function(object, ...) phase2_names(object)

#' @export
variable.names.twophase_fit <- function(object, ...) names(object$coefficients)

#' @export
labels.twophase_fit <- function(object, ...) term_labels(object)

no_likelihood <- function() {
  abort(
    "A two-phase fit solves weighted estimating equations, so it has no likelihood, deviance, AIC or BIC. ",
    "Compare models with anova(), which gives Wald tests."
  )
}

no_unweighted_measure <- function() {
  abort(
    "This measure assumes a fit without sampling weights. For each row's influence, use dfbetas(); ",
    "twophase_diagnostics() has the leverages."
  )
}

#' @export
hatvalues.twophase_fit <- function(model, ...) no_unweighted_measure()

#' @export
cooks.distance.twophase_fit <- function(model, ...) no_unweighted_measure()

#' @export
rstandard.twophase_fit <- function(model, ...) no_unweighted_measure()

#' @export
rstudent.twophase_fit <- function(model, ...) no_unweighted_measure()

#' @export
simulate.twophase_fit <- function(object, nsim = 1, seed = NULL, ...) {
  abort("A two-phase fit has no model of the expensive variables or of the sampling to simulate from.")
}

#' @export
logLik.twophase_fit <- function(object, ...) no_likelihood()

#' @export
deviance.twophase_fit <- function(object, ...) no_likelihood()

#' @export
extractAIC.twophase_fit <- function(fit, scale, k = 2, ...) no_likelihood()
