# The user's data, and single columns in the form in which they are sent.

# Tibbles and data.tables subset by other rules, so everything works on a plain data frame.
plain_frame <- function(data, keyword = "data") {
  if (!is.data.frame(data)) {
    abort(keyword, "= must be a data frame, not an object of class ", class(data)[1], ".")
  }
  if (nrow(data) == 0) abort(keyword, "= has no rows.")
  columns <- lapply(data, blank_as_missing)
  structure(columns, class = "data.frame", row.names = .row_names_info(data, 0L))
}

# read.csv() leaves an empty field of a text column as "", and the core reads that as a gap.
blank_as_missing <- function(x) {
  is_blank <- function(text) grepl("^[[:space:]]*$", text, useBytes = TRUE)
  if (is.factor(x)) {
    x[which(is_blank(levels(x))[x])] <- NA
  } else if (is.character(x)) {
    x[is_blank(x)] <- NA
  }
  x
}

take <- function(x, rows) {
  if (length(dim(x)) == 2) x[rows, , drop = FALSE] else x[rows]
}

rows_of <- function(data, rows) {
  structure(lapply(data, take, rows), class = "data.frame", row.names = seq_along(rows))
}

gaps_in <- function(x) {
  gaps <- is.na(x)
  if (length(dim(gaps)) == 2) rowSums(gaps) > 0 else as.vector(gaps)
}

complete_rows <- function(data, columns) {
  !Reduce(`|`, lapply(data[columns], gaps_in), logical(nrow(data)))
}

empty_rows <- function(data) {
  blank <- function(gaps) if (length(dim(gaps)) == 2) rowSums(!gaps) == 0 else as.vector(gaps)
  Reduce(function(empty, x) if (any(empty)) empty & blank(is.na(x)) else empty, data, rep(TRUE, nrow(data)))
}

# What model.matrix() sees: durations in their own units, and labelled values without their labels.
bare <- function(x) {
  if (is.factor(x)) {
    return(x)
  }
  if (inherits(x, "integer64")) x <- as.double(x)
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  values <- replace(as.vector(unclass(x)), is.na(x), NA)
  if (NCOL(x) == 1) values else matrix(as.double(values), nrow(x), dimnames = list(NULL, colnames(x)))
}

is_categorical <- function(x) {
  is.factor(x) || is.character(x) || is.logical(x)
}

sent_column <- function(x) {
  x <- bare(x)
  if (!is.factor(x) && !is.character(x)) {
    return(list(kind = if (is.logical(x)) "logical" else "number", values = x + 0, levels = NULL))
  }
  kind <- if (is.ordered(x)) "ordered" else if (is.factor(x)) "category" else "text"
  x <- as.factor(x)
  list(kind = kind, values = as.double(x), levels = replace(levels(x), is.na(levels(x)), "(missing)"))
}

# What the core needs of the columns that the model does not use, to find empty and repeated rows.
sent_outline <- function(data) {
  simple <- vapply(data, function(x) is.atomic(x) && NCOL(x) == 1, NA) & !duplicated(names(data))
  identifying <- grepl("id$|^seqn|^subj|^pat|^participant|^person", names(data), TRUE, useBytes = TRUE)
  shown <- simple & (seq_along(data) <= 40 | identifying)
  codes <- lapply(data[shown], function(x) replace(match(bare(x), bare(x)), is.na(x), NA))
  sent_columns(c(codes, list("(any column)" = ifelse(empty_rows(data), NA, 0))))
}

# For each column that has levels which differ only in padding or Unicode form, how the core merges them.
merged_levels <- function(data, columns) {
  text <- Filter(function(x) (is.factor(x) || is.character(x)) && NCOL(x) == 1, data[columns])
  levels <- lapply(text, function(x) setdiff(if (is.factor(x)) levels(x) else bare(x), NA))
  levels <- Filter(function(x) any(grepl("^ | $|[^ -~]", x, useBytes = TRUE)), levels)
  declared <- as.character(names(Filter(is.factor, text)))
  merged <- if (length(levels)) call_core("levels", levels = levels, declared = declared)
  Map(c, merged, lapply(levels[names(merged)], function(old) list(old = old)))
}

with_merged_levels <- function(data, merged) {
  for (name in intersect(names(merged), names(data))) {
    x <- data[[name]]
    change <- merged[[name]]
    new <- change$levels[change$codes[match(as.character(x), change$old)]]
    new <- ifelse(is.na(new), as.character(x), new)
    if (is.factor(x)) {
      coding <- attr(x, "contrasts")
      if (is.matrix(coding)) caution("The contrasts of ", name, " were dropped, because levels were merged.")
      new <- factor(new, union(change$levels, new), ordered = is.ordered(x))
      if (is.character(coding)) attr(new, "contrasts") <- coding
    }
    data[[name]] <- new
  }
  data
}

# Of a column that holds several values for each subject, such as a Surv, the core needs only the gaps.
sent_columns <- function(data, columns = names(data)) {
  lapply(data[columns], function(x) {
    simple <- (is.atomic(x) && NCOL(x) == 1) || inherits(x, "POSIXlt")
    sent_column(if (simple) x else ifelse(gaps_in(x), NA, 0))
  })
}
