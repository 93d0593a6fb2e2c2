#' Working models with settings
#'
#' Objects for the `working` argument of [twophase_fit()], where they can be mixed with the names
#' `"default"`, `"linear"`, `"spline"` and `"kernel"` in a list. A wrong working model costs precision, not
#' validity.
#'
#' @param df Degrees of freedom of the natural spline in each auxiliary variable.
#' @param bandwidth `NULL` for Silverman's rule; a number of standard deviations, for every variable; or a
#'   named vector of bandwidths in those variables' own units.
#' @param formula A regression that uses phase-I variables only. Its outcome need not be the main model's.
#' @param family As in [twophase_fit()].
#' @param distribution The distribution of the expensive variable given phase I, which must not depend on
#'   the outcome. It is a function of the cohort's data frame, without the expensive columns. It returns
#'   either a quantile function, which gives one value for each row, or `list(points, weights)`, each a
#'   vector or a matrix with one row per subject. With several expensive variables, `points` is a named list.
#' @return An object of class `twophase_working`.
#' @examplesIf twophase_available()
#' set.seed(1)
#' cohort <- data.frame(x = rnorm(500))
#' cohort <- transform(cohort, proxy = x + rnorm(500), y = x + rnorm(500))
#' cohort$x[151:500] <- NA
#' models <- list(
#'   working_spline(df = 3),
#'   working_kernel(bandwidth = 0.4),
#'   working_outcome(y ~ proxy),
#'   working_known(function(d) function(p) qnorm(p, d$proxy / 2, sqrt(0.5)))
#' )
#' twophase_compare(twophase_fit(y ~ x | aux(proxy), cohort, working = models))
#' @name working_models
NULL

#' @rdname working_models
#' @export
working_spline <- function(df = 4) {
  new_working("spline", settings = list(df = df))
}

#' @rdname working_models
#' @export
working_kernel <- function(bandwidth = NULL) {
  if (!is.null(names(bandwidth))) bandwidth <- as.list(bandwidth)
  new_working("kernel", settings = list(bandwidth = bandwidth))
}

#' @rdname working_models
#' @export
working_outcome <- function(formula, family = NULL) {
  formula <- as_formula(formula, "formula=", parent.frame(), sides = 2)
  new_working(
    "outcome",
    settings = list(formula = one_line(formula), family = family_name(family)), formula = formula
  )
}

#' @rdname working_models
#' @export
working_known <- function(distribution) {
  if (!is.function(distribution)) abort("working_known() takes a function of the data frame.")
  new_working("known", distribution = distribution)
}

new_working <- function(kind, ...) {
  structure(list(kind = kind, ...), class = "twophase_working")
}

working_list <- function(working) {
  models <- if (inherits(working, "twophase_working")) list(working) else unname(as.list(working))
  for (model in models) {
    if (!inherits(model, "twophase_working") && !(is.character(model) && length(model) == 1)) {
      abort('working= takes names and objects in a list(), as in list("default", working_spline(df = 3)).')
    }
  }
  models
}

kind_of <- function(model) {
  if (is.character(model)) "" else model$kind
}

sent_working <- function(model, cohort) {
  if (kind_of(model) == "known") {
    return(c(list(kind = "known"), known_support(model$distribution, cohort)))
  }
  if (is.character(model)) model else model[c("kind", "settings")]
}

known_support <- function(distribution, cohort) {
  data <- cohort$data[sort(cohort$rows), setdiff(names(cohort$data), cohort$expensive), drop = FALSE]
  given <- distribution(data)
  if (is.function(given)) {
    points <- lapply(cohort$quadrature$probabilities, given)
    given <- list(points = do.call(cbind, points), weights = cohort$quadrature$weights)
  }
  if (!is.list(given) || !setequal(names(given), c("points", "weights")) || !is.numeric(given$weights)) {
    abort("The function in working_known() must return a quantile function, or list(points =, weights =).")
  }
  points <- lapply(if (is.list(given$points)) given$points else list(given$points), function(values) {
    if (anyNA(values)) abort("The distribution in working_known() has missing values.")
    column <- sent_column(if (is.matrix(values)) as.vector(values) else values)
    dim(column$values) <- dim(values)
    column
  })
  list(points = points, weights = given$weights)
}
