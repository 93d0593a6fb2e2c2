#' Fit one two-phase regression for each of many genes
#'
#' Each row is what [twophase_fit()] gives for that gene, with the same terms, contrasts and names. A term in
#' a feature is limited to arithmetic and R's common transforms, such as `log()`, `scale()`, `ns()` and
#' `factor()`. Any function from your session works on the other variables.
#'
#' @inheritParams twophase_fit
#' @param formula Such as `Surv(time, event) ~ gene + age | aux(array)`.
#' @param features For each name in the formula that changes from gene to gene, a numeric matrix or data
#'   frame of subjects by genes. Both are matched by label, and a subject that one lacks has a gap in it.
#' @param term The coefficient to report, such as `"gene:sexM"`. It is needed only if the features
#'   have several.
#' @param subject The column that holds the subjects' labels, by default `id`. Where there is none, they are
#'   the row names. With `id`, the data have several rows for each subject and the features one.
#' @param expensive The phase-II variables. By default, the covariates that have gaps.
#' @param proxies As in [twophase_fit()], and may name features. The core then reads the formula, with
#'   Python's names for the terms, and says so.
#' @param working As in [twophase_fit()], except for [working_known()].
#' @param seed Fixes the bootstrap draws. By default it is drawn from R's generator, or taken from the
#'   checkpoint.
#' @param screen Fit only the genes whose score test has a p-value of at most this. The others keep their
#'   p-value, and have the `status` `"screened out"`.
#' @param level The confidence level.
#' @param details Whether to add the update by each working model alone.
#' @param checkpoint A folder for finished batches, from which the same call resumes.
#' @param batch_size Genes in a batch, which bounds the memory.
#' @return A data frame with one row per `gene`: `estimate`, `std_error`, `p_value`, `p_bonferroni`, `p_fdr`,
#'   `conf_low` and `conf_high`; the complete-case fit in `original_*`; `relative_efficiency`,
#'   `surrogate_correlation`, `check_p_value`, `n`, `n_phase2` and `term`; `status`, which is `"ok"` or why
#'   the gene was not fitted; and `warning`. `p_value` is that of a score test with a saddlepoint tail where
#'   that applies, and otherwise `wald_p_value`; `test` says which. [twophase_score_test()] makes that test
#'   for one fit.
#' @examplesIf twophase_available()
#' set.seed(1)
#' labels <- list(paste0("patient", 1:300), paste0("gene", 1:20))
#' rnaseq <- matrix(rnorm(6000), 300, dimnames = labels)
#' arrays <- lapply(c(a = 0.4, b = 0.5, c = 0.6), function(sd) rnaseq + rnorm(6000, sd = sd))
#' clinical <- data.frame(y = rnaseq[, 1] + rnorm(300), age = rnorm(300), row.names = labels[[1]])
#'
#' summary <- twophase_summarize_platforms(arrays)
#' features <- list(gene = rnaseq[1:120, ], array = summary$scores)
#' head(twophase_scan(y ~ gene + age | aux(array), clinical, features)[1:6])
#' @export
twophase_scan <- function(formula, data, features, ..., term = NULL, subject = NULL, strata = NULL,
                          prob = NULL, selection = NULL, design = NULL, subcohort = NULL, cohort_size = NULL,
                          subset = NULL, id = NULL, cluster = NULL, cohort_weights = NULL,
                          cohort_strata = NULL, family = NULL, expensive = NULL, proxies = NULL,
                          missing = "raise", working = c("default", "linear"), combine = "joint",
                          method = "analytic", small_sample = TRUE, surrogate = FALSE, ties = "efron",
                          n_boot = 200, seed = NULL, penalty = "auto", n_jobs = NULL, progress = NULL,
                          screen = NULL, level = 0.95, details = FALSE, checkpoint = NULL,
                          batch_size = NULL) {
  reject_foreign(...)
  reject_dots(...)
  env <- parent.frame()
  formula <- as_formula(formula, "formula=", env, sides = 2)
  if (!is.null(design) && !is_nested(design)) {
    abort(
      "In a scan, design= takes the result of twophase_nested_case_control(). Describe a survey with ",
      "cluster=, cohort_strata=, cohort_weights= and strata=."
    )
  }
  given <- captured(row_keywords, match.call(), env, environment(formula))
  refuse_features(unlist(lapply(given, function(argument) symbols_in(argument$expr))), features)
  given <- read_keywords(given, cohort_size, design, plain_frame(data), env)
  data <- given$data
  keywords <- given$keywords
  if (is.null(subject)) subject <- keywords[["id"]]
  if (isTRUE(subject %in% names(data))) data <- without_empty_rows(data)
  frames <- gene_frames(features, "features", subject, list(data = data))
  for (name in intersect(names(features), names(data))) {
    abort("'", name, "' is both a feature and a column of the data. Rename one of them.")
  }
  described <- describe_call(data, names(features))
  text <- function(value) if (inherits(value, "formula")) described$text(value) else value
  working <- lapply(working_list(working), function(model) {
    if (kind_of(model) == "known") abort("working_known() cannot be used in a scan from R.")
    if (kind_of(model) == "outcome") model$settings$formula <- text(model$formula)
    model
  })
  if (is.null(seed) && is.null(checkpoint) && identical(method, "bootstrap")) {
    seed <- sample.int(.Machine$integer.max, 1)
  }
  study <- for_some_gene(data, frames, function(data) {
    if (length(proxies)) abort("Only the core can read a scan's formula on the cheap versions in proxies=.")
    sampling <- read_sampling(strata, prob, selection, keywords, data, env)
    everyone <- list(rows = seq_len(nrow(data)), n_phase2 = nrow(data), n_empty = 0, scan = TRUE)
    costly <- if (!is.null(expensive)) columns_of(named_variables(expensive, "expensive", data, env))
    study <- read_study(formula, data, sampling, working, function(...) {
      c(everyone, list(expensive = names(features)))
    }, also = costly)
    refuse_features(columns_of(study$sampling$from_formula), features)
    outline <- sent_outline(data[!names(data) %in% names(features)])
    c(study$request, list(expensive = costly, outline = outline))
  })
  if (inherits(study, "twophase_setup_error")) stop(study)
  formula <- text(formula)
  options <- sent_options(
    family,
    term = term, strata = text(strata), prob = text(prob), selection = text(selection),
    expensive = text(expensive), proxies = if (length(proxies)) as.list(proxies), missing = missing,
    combine = combine, method = method, small_sample = small_sample, surrogate = surrogate, ties = ties,
    n_boot = n_boot, seed = seed, penalty = penalty, n_jobs = n_jobs, progress = progress, screen = screen,
    alpha = tail_area(level),
    details = details, checkpoint = if (!is.null(checkpoint)) path.expand(checkpoint), batch_size = batch_size
  )
  named <- Filter(is.character, list(strata, prob, selection, expensive))
  named <- c(named, intersect(c(names(proxies), unlist(proxies)), names(data)))
  run <- function(study) {
    call_core(
      "scan",
      text = formula, study = study, data = described$columns(c(unlist(named), keyword_columns(keywords))),
      subjects = subject_labels(data, subject), features = frames,
      working = lapply(working, sent_working, NULL), options = c(options, keywords)
    )
  }
  reply <- if (inherits(study, "error")) by_python_rules(run, study, described, proxies) else run(study)
  structure(reply$table, seed = reply$seed)
}

refuse_features <- function(columns, features) {
  for (name in intersect(columns, names(features))) {
    abort("The design depends on the feature '", name, "', but must be the same for every gene.")
  }
}

without_empty_rows <- function(data) {
  if (any(empty <- empty_rows(data))) data[!empty, , drop = FALSE] else data
}

# What `read` makes of the data with one gene's values as the features, or else the first error. The gene's
# gaps are filled with its other values: R only has to show the core what each term means.
for_some_gene <- function(data, frames, read) {
  values_of_gene <- function(frame, gene) {
    values <- frame$values[, min(gene, ncol(frame$values))]
    values <- rep_len(if (any(is.finite(values))) values[is.finite(values)] else 0, nrow(data))
    if (frame$logical) as.logical(values) else unname(values)
  }
  count <- ncol(frames[[1]]$values)
  genes <- unique(round(seq(1, count, length.out = min(count, 20))))
  variety <- vapply(genes, function(gene) min(length(unique(values_of_gene(frames[[1]], gene))), 20), 0)
  failure <- NULL
  for (gene in genes[order(-variety)]) {
    data[names(frames)] <- lapply(frames, values_of_gene, gene)
    study <- tryCatch(suppressWarnings(read(data)), error = identity)
    if (!inherits(study, "error")) {
      return(study)
    }
    if (is.null(failure)) failure <- study
  }
  failure
}

# Programs may use spellings that only the core knows, such as C(stage) on numbers, or center(gene).
by_python_rules <- function(run, failure, described, proxies) {
  if (!described$faithful()) stop(failure)
  reply <- tryCatch(run(NULL), twophase_error = function(error) stop(if (length(proxies)) error else failure))
  caution(
    "R cannot read this call as twophase_fit() would, so the scan read it by Python's rules: ",
    "Python's names, and treatment contrasts for every factor. ", conditionMessage(failure)
  )
  reply
}

#' Summarise several cheap platforms as one surrogate for each gene
#'
#' The summary is the mean of a single factor given the platforms that a subject has. On complete data it is
#' the regression score of [stats::factanal()].
#'
#' @param platforms A named list of numeric matrices or data frames of subjects by genes, matched by label.
#'   A platform may lack subjects, genes or single values.
#' @param min_correlation,min_platforms A gene is kept if at least `min_platforms` platforms correlate with
#'   its summary by more than `min_correlation`. `NULL` keeps every gene that has a summary.
#' @inheritParams twophase_scan
#' @return A list. `scores` is a matrix of subjects by the genes that were kept, ready to be a feature of
#'   [twophase_scan()]. `genes` has a row for every gene, with its loadings and why it was kept or not.
#' @examplesIf twophase_available()
#' set.seed(1)
#' truth <- matrix(rnorm(500), 100, dimnames = list(paste0("patient", 1:100), paste0("gene", 1:5)))
#' arrays <- lapply(c(a = 0.4, b = 0.5, c = 0.6), function(sd) truth + rnorm(500, sd = sd))
#' twophase_summarize_platforms(arrays)$genes
#' @export
twophase_summarize_platforms <- function(platforms, ..., min_correlation = 0.7, min_platforms = 2,
                                         subject = NULL) {
  reject_dots(...)
  reply <- call_core(
    "platforms",
    platforms = gene_frames(platforms, "platforms", subject),
    options = list(min_correlation = min_correlation, min_platforms = min_platforms)
  )
  dimnames(reply$scores) <- list(reply$subjects, reply$genes$gene[reply$genes$kept])
  reply[c("scores", "genes")]
}

has_labels <- function(frame, subject) {
  named <- if (is.data.frame(frame)) .row_names_info(frame) > 0 else !is.null(rownames(frame))
  named || (is.data.frame(frame) && isTRUE(subject %in% names(frame)))
}

subject_labels <- function(frame, subject) {
  if (!is.data.frame(frame) || !isTRUE(subject %in% names(frame))) {
    return(as.character(rownames(frame, do.NULL = FALSE, prefix = "")))
  }
  labels <- bare(frame[[subject]])
  # as.character() writes the double 100000 as "1e+05", and the integer as "100000".
  if (is.numeric(labels)) ifelse(is.na(labels), NA, sprintf("%.16g", labels)) else as.character(labels)
}

# `others` holds the frames, apart from these, whose subjects must match.
gene_frames <- function(frames, keyword, subject, others = list()) {
  named <- !is.null(names(frames)) && all(nzchar(names(frames))) && !anyDuplicated(names(frames))
  if (!named || is.data.frame(frames) || !all(lengths(lapply(frames, dim)) == 2)) {
    abort(keyword, "= must be a list of matrices or data frames of subjects by genes, with distinct names.")
  }
  check_labels(c(others, frames), subject)
  Map(function(frame, name) {
    if (is.data.frame(frame) && isTRUE(subject %in% names(frame))) {
      frame <- without_empty_rows(plain_frame(frame, name))
    }
    subjects <- subject_labels(frame, subject)
    if (is.data.frame(frame)) {
      frame <- as.matrix(list2DF(lapply(as.list(frame)[!names(frame) %in% subject], bare)))
    }
    if (!is.numeric(frame) && !is.logical(frame)) {
      abort("'", name, "' must hold only numbers. Name a column of labels in subject=.")
    }
    if (is.null(colnames(frame))) abort("'", name, "' needs the genes' names as its column names.")
    list(subjects = subjects, genes = colnames(frame), values = frame + 0, logical = is.logical(frame))
  }, frames, names(frames))
}

# Row numbers are not labels: R renumbers the rows of a tibble or a matrix that is sorted or filtered.
check_labels <- function(frames, subject) {
  labelled <- vapply(frames, has_labels, NA, subject)
  by_position <- !any(labelled) && is.null(subject) && length(unique(vapply(frames, nrow, 0))) == 1
  if (!all(labelled) && !by_position) {
    abort(
      listing(names(frames)[!labelled]), " has no labels for its subjects, so its rows cannot be matched. ",
      "Give it row names, or name its column of labels in subject=."
    )
  }
}
