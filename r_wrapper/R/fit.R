#' Fit a regression to a two-phase study
#'
#' For cohorts in which some covariates were measured on a subsample only. The weighted complete-case fit
#' is updated with working models fitted to the whole cohort (Zhou and Wong's two-step estimator). A wrong
#' working model costs precision, not validity.
#'
#' Terms mean what they mean in [stats::glm()] and [survival::coxph()], with the same coefficient names,
#' contrasts and level order. `offset()` and `strata()` are honoured; `strata()` gives separate baseline
#' hazards, and has nothing to do with the sampling `strata`. Every variable must be a column of `data`,
#' but constants and functions may come from your session.
#'
#' A term in an expensive variable may use any function if it gives one column, involves no cheap variable,
#' and is that variable's only use. Otherwise it is limited to arithmetic and R's common transforms, such as
#' `log()`, `poly()`, `ns()`, `bs()`, `cut()` and `factor()`, and anything else is refused by name.
#'
#' Gaps are read from the columns, before any transform. Knots, centres and levels are learnt on phase II
#' for an expensive variable, and on the whole cohort for a cheap one. `scale()` and `quantile()` ignore the
#' sampling weights. `per_sd(x)` centres `x` and divides it by the cohort's standard deviation, and
#' `quantiles(x, 4)` cuts it into equal groups of the cohort; for an expensive `x`, both use the weights.
#' A column that `glm()` would report as `NA` for any data, such as the last cell of `g:h`, is left out.
#'
#' `subcohort`, `subset`, `id`, `cluster`, `cohort_weights` and `cohort_strata` each take a column or an
#' expression in the columns, written bare as in `coxph()`, as a one-sided formula or as text; or a vector
#' with a value for each row.
#'
#' @param formula Such as `Surv(time, event) ~ x + z | aux(proxy)`. Terms in `aux()` help the working
#'   models and get no coefficient.
#' @param data The whole cohort, one row per subject unless `id` is given. Phase II is the rows in which the
#'   expensive variables are observed. Inside `with()`, leave it out.
#' @param strata The variables within whose cells phase II is a simple random sample, as a one-sided
#'   formula or as column names.
#' @param ... Must be empty.
#' @param prob The known sampling probabilities, such as `~p` or `~ 1 / weight`.
#' @param selection A one-sided formula for a logistic model that estimates them. With none of `strata`,
#'   `prob` and `selection`, phase II is one simple random sample.
#' @param design A [twophase_nested_case_control()], in place of those three. Or, in `twophase_fit()`, a
#'   [survey::twophase()] design, in place of `data` and all that describes the sampling. Its phase I may
#'   have clusters, strata and weights, and its phase II may take subjects or whole clusters. Several stages
#'   of clusters, an `fpc` in phase I, calibration and subsets of a design are refused.
#' @param subcohort For a case-cohort study, who is in the random subcohort. With `strata`, it was drawn
#'   within those.
#' @param cohort_size The cohort's size, or a named vector or table of its size in each stratum, if the data
#'   hold only phase II, as for [survival::cch()]. There is then nothing to update, and the weighted fit is
#'   given.
#' @param subset The rows to fit, such as `female == 1`. They keep the weights of the whole design.
#' @param id Names the subjects, if they have several rows.
#' @param cluster Groups dependent subjects, or names a survey's primary sampling units. `cluster()` in the
#'   formula does the same.
#' @param cohort_weights,cohort_strata Phase I's own sampling weights and strata, if it is a survey.
#' @param family `"linear"`, `"logistic"`, `"cox"` or `"poisson"`, or one of `gaussian`, `binomial` and
#'   `poisson` with its default link. By default `Surv()` gives Cox, a two-valued outcome logistic (unlike
#'   in `glm()`), and anything else linear.
#' @param expensive The phase-II variables, as a one-sided formula or as column names. By default, the
#'   covariates that have gaps. The outcome, or a column of `Surv()`, is expensive only if it is named here or
#'   in `proxies`. With `design`, their values outside its phase II are ignored.
#' @param proxies The cheap version of each expensive column, coded alike, as in `c(y = "y_record")`. Its
#'   names are expensive without being listed again. The default working model is then the same formula on
#'   the cheap versions. A Cox model needs one for each expensive column of `Surv()`.
#' @param missing `"raise"` or `"drop"`, for gaps in the outcome, cheap covariates or design columns.
#' @param working One or several of `"default"`, `"linear"`, `"spline"`, `"kernel"` and the
#'   [working_models].
#' @param combine `"joint"` or `"sequential"`.
#' @param method `"analytic"` or `"bootstrap"`.
#' @param small_sample Whether to make the leverage, shrinkage and t corrections.
#' @param surrogate Whether to assume that the auxiliary variables say nothing about the outcome given the
#'   covariates. This gains precision, and causes bias if it is false.
#' @param ties `"efron"` or `"breslow"`.
#' @param n_boot The number of bootstrap draws.
#' @param seed Fixes the bootstrap draws. By default it is drawn from R's generator, so [set.seed()] works.
#' @param penalty The bootstrap's L2 penalty: `"auto"`, a number, or several to choose from.
#' @param n_jobs How many cores to use. By default, all.
#' @param progress Whether to show a progress bar. By default it appears after two seconds.
#' @return A list of class `twophase_fit`, with these [methods][twophase_methods] and
#'   [predict()][predict.twophase_fit]. Among its elements are `coefficients`, `vcov`, `df` (each
#'   coefficient's degrees of freedom), `family`, `n_cohort`, `n_phase2`, `seed`, and `original`, which is the
#'   weighted complete-case fit and has the same methods. Like a `glm`, it holds the data that it used.
#' @seealso [twophase_setup()], [twophase_compare()], [twophase_wald()], [twophase_plan()]
#' @examplesIf twophase_available()
#' wilms <- transform(survival::nwtco,
#'   unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA),
#'   unfav_local = instit - 1,
#'   age_years = age / 12
#' )
#' fit <- twophase_fit(
#'   Surv(edrel, rel) ~ unfav + factor(stage) + age_years | aux(unfav_local), wilms,
#'   strata = ~rel
#' )
#' summary(fit)
#' @export
twophase_fit <- function(formula, data = NULL, strata = NULL, ..., prob = NULL, selection = NULL,
                         design = NULL, subcohort = NULL, cohort_size = NULL, subset = NULL, id = NULL,
                         cluster = NULL, cohort_weights = NULL, cohort_strata = NULL, family = NULL,
                         expensive = NULL, proxies = NULL, missing = "raise",
                         working = c("default", "linear"), combine = "joint", method = "analytic",
                         small_sample = TRUE, surrogate = FALSE, ties = "efron", n_boot = 200, seed = NULL,
                         penalty = "auto", n_jobs = NULL, progress = NULL) {
  reject_foreign(...)
  reject_dots(...)
  env <- parent.frame()
  formula <- as_formula(formula, "formula=", env, sides = 2)
  if (is.null(data) && (is.null(design) || is_nested(design))) data <- data_around(env)
  given <- captured(row_keywords, match.call(), env, environment(formula))
  survey <- NULL
  if (!is.null(design) && !is_nested(design)) {
    others <- mget(c("data", "strata", "prob", "selection", "cohort_size"))
    others$cluster <- unlist(split_right_side(formula[[3]])$cluster)
    survey <- read_design(design, given, others, env)
    data <- survey$data
    strata <- survey$strata
    prob <- survey$prob
    given <- survey$given
  }
  if (is.null(seed) && identical(method, "bootstrap")) seed <- sample.int(.Machine$integer.max, 1)
  options <- sent_options(
    family,
    combine = combine, method = method, small_sample = small_sample, surrogate = surrogate, ties = ties,
    n_boot = n_boot, seed = seed, penalty = penalty, n_jobs = n_jobs, progress = progress
  )
  named <- read_keywords(given, cohort_size, if (is.null(survey)) design, plain_frame(data), env)
  data <- named$data
  proxies <- named$keywords$proxies <- read_proxies(proxies, data)
  working <- working_list(working)
  sampling <- read_sampling(strata, prob, selection, named$keywords, data, env)
  if (!is.null(expensive)) expensive <- columns_of(named_variables(expensive, "expensive", data, env))
  if (!is.null(survey)) {
    sampled <- ifelse(survey$sampled, seq_len(nrow(data)), NA)
    for (name in union(expensive, names(proxies))) data[[name]] <- take(data[[name]], sampled)
  }
  reply <- each_warning_once({
    study <- read_study(formula, data, sampling, working, function(cohort, model, sampling) {
      phases <- call_core(
        "phases",
        data = cohort$columns, outline = cohort$outline, model = sent_model(model),
        sampling = sent_sampling(sampling), expensive = expensive, missing = missing,
        times = if (!is.null(model$outcome$roles$entry)) follow_up_times(model$outcome, cohort$data)
      )
      if (!is.null(survey)) check_design_phases(survey, phases)
      c(phases, scan = FALSE)
    }, also = expensive)
    encoding <- encoding_of(study$model, study$cohort)
    if (length(proxies)) {
      study$request$stand_ins <- sent_stand_ins(study$model, study$cohort, encoding, proxies)
    }
    working <- lapply(working, sent_working, study$cohort)
    outline <- study$cohort$outline
    call_core("fit", study = study$request, outline = outline, working = working, options = options)
  })
  encoding$response <- phase2_response(formula, study$cohort)
  encoding$assign <- attr(study$request$matrix, "assign")[match(reply$terms, study$request$terms)]
  new_fit(reply, row.names(data), call = match.call(), formula = formula, encoding = encoding)
}

# The one way from a formula to the core, for fits and scans. `find_phases` says who is in which phase.
read_study <- function(formula, data, sampling, working, find_phases, also = NULL) {
  model <- read_model(formula, data)
  others <- Filter(function(item) kind_of(item) == "outcome", working)
  names(others) <- vapply(others, function(item) item$settings$formula, "")
  others <- lapply(others, function(item) read_model(item$formula, data))
  for (text in names(Filter(function(other) length(other$cluster), others))) {
    abort("The working model ", text, " needs no cluster(): the fit's clusters apply.")
  }
  outline <- sent_outline(data)
  sampling <- sampling_with_model(sampling, model)
  data <- with_columns(data, sampling$from_formula)
  if (!is.null(sampling[["prob"]])) data[[sampling$prob]] <- sampling$probabilities
  variables <- unlist(lapply(c(list(model), others), model_variables), recursive = FALSE)
  used <- unique(c(columns_of(variables), sampling_columns(sampling), also))
  merged <- merged_levels(data, used)
  data <- with_merged_levels(data, merged)

  cohort <- list(data = data, columns = sent_columns(data, used), outline = outline, merged = merged)
  cohort <- c(cohort, find_phases(cohort, model, sampling), list(limits = call_core("limits")))
  cohort$sampling <- sent_sampling(sampling_with_values(sampling, cohort))
  model <- model_with_values(model, cohort)
  model$covariates$variables <- lapply(model$covariates$variables, function(variable) {
    c(variable, list(coded = fixed_coding(variable)))
  })
  matrix <- phase2_matrix(model, cohort)
  notes <- c(lapply(merged, `[[`, "note"), cohort$notes, lapply(model_variables(model), `[[`, "notes"))
  cohort$notes <- as.character(unlist(notes))
  request <- list(
    formula = one_line(formula),
    data = cohort$columns,
    row_names = if (.row_names_info(data) > 0) attr(data, "row.names"),
    phases = sent_phases(cohort),
    model = sent_model(model),
    sampling = cohort$sampling,
    outcome_models = lapply(others, function(other) sent_model(model_with_values(other, cohort))),
    terms = as.character(colnames(matrix)),
    matrix = matrix
  )
  list(request = request, cohort = cohort, model = model, sampling = sampling)
}

# The left-hand side as R's own models hold it, in the core's order. The core has checked its values.
phase2_response <- function(formula, cohort) {
  variable <- read_variable(formula[[2]], cohort$data, formula_scope(formula))
  rows <- rows_for(variable$expr, cohort)
  # Surv() refuses some codings of the event that the core accepts, such as text.
  value <- tryCatch(suppressWarnings(evaluate(variable, cohort$data, rows)), error = function(error) NULL)
  phase2 <- match(cohort$rows[seq_len(cohort$n_phase2)], rows)
  if (!is.null(value)) list(label = variable$label, value = take(value, phase2))
}

# Both requests read the same columns, and would warn of the same things.
each_warning_once <- function(code) {
  seen <- character()
  withCallingHandlers(code, twophase_warning = function(warning) {
    if (conditionMessage(warning) %in% seen) invokeRestart("muffleWarning")
    seen <<- c(seen, conditionMessage(warning))
  })
}

new_fit <- function(reply, row_names = NULL, ...) {
  terms <- reply$terms
  shared <- utils::modifyList(reply$shared, list(...))
  result <- function(estimate, class, ...) {
    estimate <- with_term_names(estimate, terms)
    rows <- as.integer(estimate$rows)
    if (!is.null(row_names)) rows <- row_names[rows]
    if (!is.null(estimate$weights)) names(estimate$weights) <- rows
    structure(c(estimate, list(...), shared), class = c(class, "twophase_fit"))
  }
  result(
    reply$updated, NULL,
    original = result(reply$original, "twophase_complete_case"),
    working = reply$working,
    working_estimates = reply$working_estimates,
    estimators = reply$estimators,
    naive = reply$naive,
    diagnostics = structure(reply$diagnostics, class = "twophase_diagnostics")
  )
}

with_term_names <- function(estimate, terms) {
  names(estimate$coefficients) <- names(estimate$df) <- terms
  dimnames(estimate$vcov) <- list(terms, terms)
  estimate
}

# For a fit that was made in Python.
fit_from_message <- function(message) {
  new_fit(reply_in_r_terms(decode_message(message)))
}

sent_fit <- function(fit) {
  check_fit(fit)
  list(state = fit$state, original = is_complete_case(fit))
}

is_cox <- function(fit) {
  identical(fit$family, "cox")
}

is_list_of_fits <- function(fits) {
  is.list(fits) && length(fits) && all(vapply(fits, inherits, NA, "twophase_fit"))
}

is_complete_case <- function(fit) {
  inherits(fit, "twophase_complete_case")
}
