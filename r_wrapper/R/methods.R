#' Methods for a two-phase fit
#'
#' They work on a fit and on its `original`. All but `update()` work without Python, so a fit saved with
#' [saveRDS()] can be read anywhere. Tests and intervals use each coefficient's t distribution, or the
#' normal one with `small_sample = FALSE`.
#'
#' @param x,object A result of [twophase_fit()], or its `original`.
#' @param digits Significant digits to print.
#' @param parm Names or positions of coefficients.
#' @param level,conf.level The confidence level.
#' @param conf.int Whether to add the limits of the interval.
#' @param exponentiate Whether to give the estimates and limits as ratios. As elsewhere in broom, standard
#'   errors stay on the scale of the coefficients.
#' @param formula Changes to the formula, as in [stats::update.formula()]. The `aux()` part is kept unless
#'   a new one is given, in which `.` stands for the old terms: `. ~ . | aux(. + w)`.
#' @param evaluate If false, return the call.
#' @param ... For `update()`, the arguments to change. `print()`, `vcov()`, `nobs()`, `tidy()` and `glance()`
#'   ignore what other packages pass here; `summary()` and `confint()` refuse it.
#' @return `summary()` gives an object that prints the full report, and whose `coefficients` are a matrix.
#'   `nobs()` counts the subjects of the cohort, or of phase II for the `original`. `weights()` gives phase
#'   II's weights, named by the data's rows: the update's, or the design's for the `original`. `tidy()`
#'   and `glance()`, from broom, give data frames.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fit <- twophase_fit(rel ~ unfav + age | aux(instit), wilms, strata = ~rel, family = binomial)
#' fit
#' exp(confint(fit, "unfav"))
#' coef(summary(fit$original))
#' coef(update(fit, . ~ . + factor(stage)))
#' if (requireNamespace("broom")) broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE)
#' @name twophase_methods
NULL

# The reference distributions of the core, applied to the stored estimates.
inference_table <- function(estimate, std_error, df, level = 0.95, exponentiate = FALSE) {
  margin <- stats::qt(1 - tail_area(level) / 2, df) * std_error
  scale <- if (check_flag(exponentiate)) exp else identity
  data.frame(
    estimate = scale(estimate), std_error = std_error, statistic = estimate / std_error,
    p_value = 2 * stats::pt(-abs(estimate / std_error), df),
    conf_low = scale(estimate - margin), conf_high = scale(estimate + margin),
    row.names = NULL
  )
}

coefficient_table <- function(fit, ...) {
  if (!is.null(fit[["caution"]])) caution(fit[["caution"]])
  table <- inference_table(fit$coefficients, sqrt(diag(fit$vcov)), fit$df, ...)
  cbind(term = names(fit$coefficients), table)
}

coefficient_matrix <- function(fit) {
  table <- coefficient_table(fit)
  letter <- if (all(is.infinite(fit$df))) "z" else "t"
  columns <- c("Estimate", "Std. Error", paste(letter, "value"), paste0("Pr(>|", letter, "|)"))
  matrix(unlist(table[2:5]), nrow(table), dimnames = list(table$term, columns))
}

#' @rdname twophase_methods
#' @export
print.twophase_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  estimator <- if (is_complete_case(x)) "weighted complete-case fit" else "two-phase update"
  if (inherits(x, "twophase_pooled")) estimator <- "pooled over imputations"
  formula <- if (is.language(x$formula)) one_line(x$formula) else x$formula
  writeLines(c(paste0(x$title, ", ", estimator), formula))
  counts <- formatC(c(x$n_cohort, x$n_phase2, x$n_dropped), format = "d", big.mark = ",")
  more <- if (length(x[["rows"]]) > x$n_phase2) " more rows" else " more"
  dropped <- if (x$n_dropped) paste0("; ", counts[3], more, " dropped for missing values")
  cat(counts[1], " subjects, ", counts[2], " in phase II", dropped, "\n\n", sep = "")
  stats::printCoefmat(coefficient_matrix(x), digits = digits, signif.stars = FALSE)
  invisible(x)
}

#' @rdname twophase_methods
#' @export
summary.twophase_fit <- function(object, ...) {
  reject_dots(...)
  # The report has it among its notes.
  object$caution <- NULL
  structure(
    list(coefficients = coefficient_matrix(object), df = object$df, report = object$report),
    class = "summary.twophase_fit"
  )
}

print_report <- function(x, ...) {
  cat(x$report, "\n", sep = "")
  invisible(x)
}

#' @export
print.summary.twophase_fit <- print_report

#' @rdname twophase_methods
#' @importFrom stats coef confint nobs predict update vcov weights
#' @export
coef.twophase_fit <- function(object, ...) {
  object$coefficients
}

#' @rdname twophase_methods
#' @export
vcov.twophase_fit <- function(object, ...) {
  object$vcov
}

#' @rdname twophase_methods
#' @export
nobs.twophase_fit <- function(object, ...) {
  as.integer(object$nobs)
}

#' @rdname twophase_methods
#' @export
weights.twophase_fit <- function(object, ...) {
  reject_dots(...)
  refuse_pooled(object)
  if (is.null(object[["weights"]])) {
    abort("This fit has no weights: it came from tp.update, or from a release that had none. Fit it again.")
  }
  object[["weights"]]
}

#' @rdname twophase_methods
#' @export
confint.twophase_fit <- function(object, parm, level = 0.95, ...) {
  reject_dots(...)
  table <- coefficient_table(object, level)
  percent <- format(50 * c(1 - level, 1 + level), trim = TRUE, scientific = FALSE, digits = 3)
  limits <- cbind(table$conf_low, table$conf_high)
  dimnames(limits) <- list(table$term, paste(percent, "%"))
  if (missing(parm)) limits else limits[chosen_terms(parm, table$term), , drop = FALSE]
}

chosen_terms <- function(chosen, terms) {
  named <- if (is.character(chosen)) chosen else terms[chosen]
  for (term in setdiff(named, terms)) {
    abort("There is no term '", term, "'. The terms are: ", paste(terms, collapse = ", "), ".")
  }
  named
}

#' @rdname twophase_methods
#' @export
update.twophase_fit <- function(object, formula, ..., evaluate = TRUE) {
  refuse_pooled(object)
  call <- object$call
  if (is.null(call)) abort("This fit was made in Python, so it has no call to update.")
  call$formula <- object$formula
  if (!missing(formula)) call$formula <- updated_formula(object$formula, stats::as.formula(formula))
  changes <- match.call(expand.dots = FALSE)$...
  if (sum(nzchar(names(changes))) < length(changes)) abort("Give each argument of update() by name.")
  for (name in names(changes)) call[name] <- changes[name]
  if (is_complete_case(object)) call <- call("$", call, quote(original))
  if (evaluate) eval(call, parent.frame()) else call
}

# update.formula() would take the whole right-hand side, with its bar, for one term.
updated_formula <- function(old, new) {
  sides <- lapply(list(old = old, new = new), function(formula) {
    last <- length(formula)
    auxiliary <- list()
    while (function_name(formula[[last]]) == "|") {
      after <- formula[[last]][[3]]
      auxiliary <- c(split_right_side(call("|", 1, after))$aux, auxiliary)
      # offset(), strata() and cluster() mean the same on either side of the bar.
      moved <- Filter(function(term) function_name(term) != "aux", summands(after))
      formula[[last]] <- with_terms_before_bar(formula[[last]][[2]], moved)
    }
    list(main = formula, auxiliary = sum_of(auxiliary))
  })
  result <- stats::update(sides$old$main, sides$new$main)
  auxiliary <- sides$old$auxiliary
  if (!is.null(sides$new$auxiliary)) {
    one_sided <- function(right) stats::as.formula(call("~", if (is.null(right)) 1 else right))
    auxiliary <- stats::update(one_sided(auxiliary), one_sided(sides$new$auxiliary))[[2]]
  }
  if (length(symbols_in(auxiliary))) result[[3]] <- call("|", result[[3]], call("aux", auxiliary))
  result
}

with_terms_before_bar <- function(right, terms) {
  if (function_name(right) != "|") {
    return(sum_of(c(list(right), terms)))
  }
  call("|", with_terms_before_bar(right[[2]], terms), right[[3]])
}

# nolint start: object_name_linter. These names are broom's.

#' @rdname twophase_methods
#' @exportS3Method generics::tidy
tidy.twophase_fit <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  table <- coefficient_table(x, conf.level, exponentiate)
  names(table) <- chartr("_", ".", names(table))
  as_tidy(if (check_flag(conf.int)) table else table[1:5])
}

#' @rdname twophase_methods
#' @exportS3Method generics::glance
glance.twophase_fit <- function(x, ...) {
  check <- x$diagnostics$check
  as_tidy(data.frame(
    family = c(x$family, NA_character_)[1],
    method = x$method,
    n.cohort = as.integer(x$n_cohort),
    n.phase2 = as.integer(x$n_phase2),
    n.dropped = as.integer(x$n_dropped),
    check.p.value = c(check$p_value, NA_real_)[1],
    nobs = nobs(x),
    df.residual = df.residual(x)
  ))
}

# nolint end

as_tidy <- function(table) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}
