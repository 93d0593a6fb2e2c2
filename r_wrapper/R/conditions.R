abort <- function(..., class = "twophase_error") {
  stop(errorCondition(paste0(...), class = class))
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "twophase_warning"))
}

listing <- function(items, limit = 6) {
  shown <- paste0("'", utils::head(items, limit), "'", collapse = ", ")
  if (length(items) > limit) paste(shown, "and", length(items) - limit, "more") else shown
}

suggestion <- function(word, choices) {
  distance <- utils::adist(word, choices, ignore.case = TRUE)
  if (!any(distance <= max(1, 0.4 * nchar(word)))) {
    return("")
  }
  paste0(" Did you mean '", choices[which.min(distance)], "'?")
}

# An argument that is silently ignored, such as a misspelt confidence level, gives a wrong number.
reject_dots <- function(...) {
  if (...length() == 0) {
    return(invisible())
  }
  name <- c(names(substitute(list(...)))[-1], "")[1]
  if (!nzchar(name)) abort("There are too many unnamed arguments. Give each option by name.")
  known <- setdiff(names(formals(sys.function(sys.parent()))), "...")
  abort('There is no option "', name, '".', suggestion(name, known))
}

# What users of other packages try.
reject_foreign <- function(...) {
  weights <- "Give phase II's probabilities with prob=, or phase I's survey weights with cohort_weights=."
  gaps <- 'Gaps in the expensive variables mark phase I. For any others, use missing="drop".'
  cures <- c(weights = weights, weight = weights, na.action = gaps, na.rm = gaps)
  for (name in intersect(...names(), names(cures))) abort('There is no option "', name, '". ', cures[[name]])
}

tail_area <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    abort("The confidence level must lie between 0 and 1, such as 0.95.")
  }
  1 - level
}

check_flag <- function(value) {
  if (!isTRUE(value) && !isFALSE(value)) abort(deparse(substitute(value)), "= must be TRUE or FALSE.")
  value
}

check_choice <- function(value, choices) {
  if (!is.character(value) || length(value) != 1 || !value %in% choices) {
    abort(deparse(substitute(value)), "= must be one of ", listing(choices), ".")
  }
  value
}

check_fit <- function(fit) {
  if (!inherits(fit, "twophase_fit")) {
    abort("This needs the result of twophase_fit(), not an object of class ", class(fit)[1], ".")
  }
}
