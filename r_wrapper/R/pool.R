#' Pool fits to imputed data sets
#'
#' Rubin's rules, with each term's own degrees of freedom. `mice::pool()` takes the same fits and gives the
#' same estimates and standard errors, but starts every term from the fewest degrees of freedom.
#'
#' Impute the cheap covariates for the whole cohort, with the outcome and the design's variables among their
#' predictors. Leave the expensive variables missing outside phase II: in mice, give them the method `""` and
#' do not use them as predictors.
#'
#' @param fits A list of fits of one model, or the result of `with(imputed, twophase_fit(...))`.
#' @return A fit of class `twophase_pooled`, which has what follows from coefficients: `summary()`,
#'   `confint()`, `anova()`, [twophase_wald()], [twophase_contrast()], [twophase_table()] and the like.
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA))
#' fits <- lapply(1:2, function(k) {
#'   wilms$age[1:200] <- sample(wilms$age, 200) # in place of a proper imputation
#'   twophase_fit(rel ~ unfav + age | aux(instit), wilms, strata = ~rel)
#' })
#' twophase_pool(fits)
#' @export
twophase_pool <- function(fits) {
  if (inherits(fits, "mira")) fits <- fits$analyses
  if (!is_list_of_fits(fits)) abort("twophase_pool() takes a list of fits, one for each imputed data set.")
  reply <- call_core("pool", fits = lapply(unname(fits), sent_fit))
  learnt <- lapply(fits, function(fit) lapply(fit$encoding$covariates$variables, `[[`, "expr"))
  for (k in seq_along(learnt[[1]])) {
    if (!all(vapply(learnt, function(other) isTRUE(all.equal(other[[k]], learnt[[1]][[k]])), NA))) {
      caution(
        fits[[1]]$encoding$covariates$variables[[k]]$label, " has other knots, centres or cuts in each ",
        "imputation, so its coefficients do not mean quite the same. Write those as numbers in the formula."
      )
    }
  }
  pooled <- fits[[1]]
  pooled[c("original", "estimators", "naive", "diagnostics", "working_estimates", "weights", "call")] <- NULL
  pooled[names(reply)] <- reply
  class(pooled) <- c("twophase_pooled", "twophase_fit")
  with_term_names(pooled, names(fits[[1]]$coefficients))
}

refuse_pooled <- function(fit) {
  if (inherits(fit, "twophase_pooled")) {
    abort("A pooled fit has only coefficients. Ask this of the fit to each imputation.")
  }
}

# The columns among which with() evaluates a call, as a data frame; or NULL if `env` is not such a place.
data_around <- function(env) {
  columns <- if (is.environment(env) && !nzchar(environmentName(env))) {
    tryCatch(as.list(env, all.names = TRUE, sorted = TRUE), error = function(error) NULL)
  }
  sizes <- unique(vapply(columns, NROW, 0))
  if (length(sizes) == 1 && sizes > 1 && !any(vapply(columns, is.data.frame, NA))) {
    structure(columns, class = "data.frame", row.names = seq_len(sizes))
  }
}
