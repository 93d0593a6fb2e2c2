#' Fit one two-phase regression for each of many genes
#'
#' The formula is passed to the core as text, and read as a formula from Python is. So `term` has the
#' core's spelling of a factor's level, as in `gene:sex[T.M]`, and a factor that interacts with a feature
#' must have treatment contrasts. Constants from your session work anywhere, and its functions in terms
#' that involve no feature.
#'
#' @inheritParams twophase_fit
#' @param formula Such as `Surv(time, event) ~ gene + age | aux(array)`.
#' @param features For each name in the formula that changes from gene to gene, a numeric matrix or data
#'   frame of subjects by genes. Both are matched by label, and a subject that one lacks has a gap in it.
#' @param term The coefficient to report. It is needed only if the features have several.
#' @param subject The column that holds the subjects' labels. Where there is none, they are the row names.
#' @param prob The column of known sampling probabilities.
#' @param expensive The phase-II variables. By default, the covariates that have gaps.
#' @param working As in [twophase_fit()], except for [working_known()].
#' @param seed Fixes the bootstrap draws. By default it is drawn from R's generator, or taken from the
#'   checkpoint.
#' @param level The confidence level.
#' @param details Whether to add the update by each working model alone.
#' @param checkpoint A folder for finished batches, from which the same call resumes.
#' @param batch_size Genes in a batch, which bounds the memory.
#' @return A data frame with one row per `gene`: `estimate`, `std_error`, `p_value`, `p_bonferroni`, `p_fdr`,
#'   `conf_low` and `conf_high`; the complete-case fit in `original_*`; `relative_efficiency`,
#'   `surrogate_correlation`, `check_p_value`, `n`, `n_phase2` and `term`; `status`, which is `"ok"` or why
#'   the gene could not be fitted; and `warning`.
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
                          prob = NULL, selection = NULL, family = NULL, expensive = NULL, missing = "raise",
                          working = c("default", "linear"), combine = "joint", method = "analytic",
                          small_sample = TRUE, surrogate = FALSE, ties = "efron", n_boot = 200, seed = NULL,
                          penalty = "auto", n_jobs = NULL, progress = NULL, level = 0.95, details = FALSE,
                          checkpoint = NULL, batch_size = NULL) {
  reject_dots(...)
  formula <- as_formula(formula, "formula=", parent.frame(), sides = 2)
  data <- plain_frame(data)
  frames <- gene_frames(features, "features", subject, list(data = data))
  writer <- formula_writer(data, names(features))
  text <- function(value) if (inherits(value, "formula")) writer$text(value) else value
  working <- lapply(working_list(working), function(model) {
    if (kind_of(model) == "known") abort("working_known() cannot be used in a scan from R.")
    if (kind_of(model) == "outcome") model$settings$formula <- writer$text(model$formula)
    sent_working(model, NULL)
  })
  if (is.null(seed) && is.null(checkpoint) && identical(method, "bootstrap")) {
    seed <- sample.int(.Machine$integer.max, 1)
  }
  options <- sent_options(
    family,
    formula = writer$text(formula), term = term, strata = text(strata), prob = text(prob),
    selection = text(selection), expensive = text(expensive), missing = missing, combine = combine,
    method = method, small_sample = small_sample, surrogate = surrogate, ties = ties, n_boot = n_boot,
    seed = seed, penalty = penalty, n_jobs = n_jobs, progress = progress, alpha = tail_area(level),
    details = details, checkpoint = if (!is.null(checkpoint)) path.expand(checkpoint), batch_size = batch_size
  )
  named <- c(writer$columns(), unlist(Filter(is.character, list(strata, prob, expensive))))
  if (is.character(selection)) named <- c(named, all.vars(as_formula(selection, "selection=", NULL, 1)))
  refuse_other_contrasts(formula, writer$data(), names(features))
  reply <- call_core(
    "scan",
    data = sent_columns(writer$data(), intersect(names(writer$data()), c(named, names(data)[1]))),
    subjects = subject_labels(data, subject), features = frames, working = working, options = options
  )
  structure(reply$table, seed = reply$seed)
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
    subjects <- subject_labels(frame, subject)
    if (is.data.frame(frame)) {
      frame <- as.matrix(list2DF(lapply(as.list(frame)[!names(frame) %in% subject], bare)))
    }
    if (!is.numeric(frame) && !is.logical(frame)) {
      abort("'", name, "' must hold only numbers. Name a column of labels in subject=.")
    }
    if (is.null(colnames(frame))) abort("'", name, "' needs the genes' names as its column names.")
    list(subjects = subjects, genes = colnames(frame), values = frame + 0)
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
