# From the rows that models are fitted to, to their subjects, and to the units that phase II was drawn from.
# `study$units` has the counts `n` and `m`, and each row's unit in `codes` and phase-I weight in `d`.

# Totals of the rows of x, for groups numbered up to `size`. A group without rows has zeros.
group_totals <- function(x, groups, size = max(groups)) {
  totals <- matrix(0, size, NCOL(x))
  totals[sort(unique(groups)), ] <- rowsum(x, groups)
  totals
}

phase2_units <- function(study) {
  study$units$codes[seq_len(study$m)]
}

# The weights of phase II's rows, from those of its units.
row_weights <- function(study, w) {
  study$units$d[seq_len(study$m)] * w[phase2_units(study)]
}

# The weights of all rows in a fit to the cohort. `counts` says how often a bootstrap draw holds each unit.
cohort_weights <- function(study, counts = rep(1, study$units$n)) {
  counts[which(study$selection$prob == 0)] <- 0
  study$units$d * counts[study$units$codes]
}

phase2_totals <- function(study, x) {
  group_totals(x * study$units$d[seq_len(study$m)], phase2_units(study), study$units$m)
}

cohort_totals <- function(study, x) {
  group_totals(x * cohort_weights(study), study$units$codes, study$units$n)
}

has_repeats <- function(study) {
  anyDuplicated(study$subject) > 0
}

# Whether an integral over the continuous variables can be taken along eta alone.
follows_eta <- function(study) {
  study$affine && (study$outcome$family == "cox" || !has_repeats(study))
}

# The study with one row for each subject, as far as a model of the expensive variables needs it.
by_subject <- function(study) {
  if (!has_repeats(study)) {
    return(study)
  }
  data <- study$outcome$data
  time <- if (is.null(data$entry)) rep(1, study$n) else data$y - data$entry
  sampled <- study$subject[seq_len(study$m)]
  variables <- study$variables[!duplicated(sampled), , drop = FALSE]
  if (any(variables[sampled, ] != study$variables)) {
    cannot_check("an expensive variable changes within a subject")
  }
  # Averaging the changes from the first row leaves a constant column exactly as it is.
  first <- study$predictors[!duplicated(study$subject), , drop = FALSE]
  changes <- group_totals((study$predictors - first[study$subject, , drop = FALSE]) * time, study$subject)
  study$predictors <- first + changes / c(rowsum(time, study$subject))
  study$affine <- follows_eta(study)
  study$outcome <- outcome_rows(study$outcome, !duplicated(study$subject))
  study$observed <- study$observed[!duplicated(sampled), , drop = FALSE]
  replace(study, c("n", "m", "variables"), list(max(study$subject), max(sampled), variables))
}

# Each row's part of its subject's follow-up, or 1 without start-stop rows.
row_shares <- function(study, rows = seq_len(study$m)) {
  data <- study$outcome$data
  if (!has_repeats(study) || is.null(data$entry)) {
    return(rep(1, length(rows)))
  }
  time <- data$y - data$entry
  (time / c(rowsum(time, study$subject))[study$subject])[rows]
}

# Each subject has the weight of its first row.
subject_weights <- function(study, w) {
  w[!duplicated(study$subject[seq_along(w)])]
}
