# The design's arguments that have a value for each row. Each becomes a column, named as the user wrote it,
# and the core is told the names.

row_keywords <- c("subcohort", "subset", "id", "cluster", "cohort_weights", "cohort_strata")
grouping_keywords <- c("id", "cluster", "cohort_strata")

# The caller's arguments, unevaluated. One that came through a wrapper's `...` was not written in `env`, so
# its constants are sought where the formula was written, as coxph() does.
captured <- function(names, call, env, formula_env = env, frame = parent.frame()) {
  force(frame)
  lapply(stats::setNames(nm = names), function(name) {
    passed_on <- is.symbol(call[[name]]) && grepl("^[.][.][0-9]+$", as.character(call[[name]]))
    list(
      expr = do.call(substitute, list(as.name(name), frame)),
      env = if (passed_on && !is.null(formula_env)) formula_env else env,
      value = function() get(name, frame)
    )
  })
}

as_captured <- function(value, env) {
  list(expr = NULL, env = env, value = function() value)
}

# The `data` with those columns, and the `keywords` of the core that were given.
read_keywords <- function(given, cohort_size, nested, data, env) {
  column_names <- function(argument, keyword) {
    variables <- keyword_variables(argument, keyword, data)
    if (length(variables) > 1 && !keyword %in% c("cluster", "cohort_strata")) {
      abort(keyword, "= takes one variable. To combine several, write interaction(a, b).")
    }
    data <<- with_columns(data, variables)
    if (keyword %in% grouping_keywords) for (name in labels_of(variables)) check_exact(data[[name]], name)
    if (length(variables)) labels_of(variables)
  }
  keywords <- Map(column_names, given, names(given))
  keywords$cohort_size <- cohort_sizes(cohort_size)
  if (!is.null(nested)) {
    match <- as.list(nested$match)
    names(match) <- vapply(names(match), function(name) column_names(as_captured(name, env), "match"), "")
    cases <- column_names(nested$cases, "cases")
    keywords$design <- list(controls = nested$controls, match = if (length(match)) match, cases = cases)
  }
  list(data = data, keywords = Filter(Negate(is.null), keywords))
}

check_exact <- function(labels, name) {
  if (is.double(labels) && any(abs(bare(labels)) >= 2^53, na.rm = TRUE)) {
    abort(name, " has more digits than a number can keep, so its labels may run together. Read it as text.")
  }
}

keyword_columns <- function(keywords) {
  named <- list(keywords[row_keywords], names(keywords[["design"]]$match), keywords[["design"]]$cases)
  unlist(c(named, names(keywords[["proxies"]]), keywords[["proxies"]]), use.names = FALSE)
}

# A column of the data comes before anything of that name in the session.
keyword_variables <- function(argument, keyword, data) {
  expr <- argument$expr
  if (function_name(expr) != "~" && any(symbols_in(expr) %in% names(data))) {
    if (is.symbol(expr)) check_unambiguous(as.character(expr), argument$env, keyword, data)
    return(formula_variables(stats::as.formula(call("~", expr), argument$env), keyword, data))
  }
  value <- tryCatch(argument$value(), error = function(error) {
    unknown <- Filter(function(name) !exists(name, argument$env), symbols_in(expr))
    if (length(unknown)) refuse_absent(expr, unknown, data)
    abort("Cannot compute ", keyword, "=: ", conditionMessage(error))
  })
  if (is.null(value)) {
    return(list())
  }
  if (inherits(value, "formula")) {
    return(formula_variables(as_formula(value, paste0(keyword, "="), argument$env, sides = 1), keyword, data))
  }
  if (is.character(value) && length(value) %in% seq_len(min(ncol(data), nrow(data) - 1))) {
    return(do.call(c, lapply(unname(value), text_variables, keyword, data, argument$env)))
  }
  list(vector_variable(value, expr, keyword, data))
}

# As in function(id) twophase_fit(..., id = id), called with "patient" on data that have a column `id` too.
check_unambiguous <- function(name, env, keyword, data) {
  value <- tryCatch(get0(name, env), error = function(error) NULL)
  meant <- if (inherits(value, "formula")) all.vars(value) else if (is.character(value)) value
  if (length(meant) && all(meant %in% names(data)) && !identical(meant, name)) {
    abort(
      keyword, " = ", name, " could mean the column '", name, "', or your variable that names ",
      listing(meant), ". Write ~", name, " for the first, or rename the variable."
    )
  }
}

text_variables <- function(text, keyword, data, env) {
  if (text %in% names(data) || inherits(try(str2lang(text), silent = TRUE), "try-error")) {
    return(list(read_variable(as.name(text), data, env)))
  }
  formula_variables(as_formula(text, paste0(keyword, "="), env, sides = 1), keyword, data)
}

# `+` lists the variables that define groups. Elsewhere it is arithmetic.
formula_variables <- function(formula, keyword, data) {
  right <- formula[[2]]
  if (keyword %in% grouping_keywords && function_name(right) %in% c("+", ":", "*")) {
    return(read_terms(right, data, formula_scope(formula))$variables)
  }
  list(read_variable(right, data, formula_scope(formula)))
}

vector_variable <- function(value, expr, keyword, data) {
  rows <- seq_len(nrow(data))
  if (keyword == "subset" && is.numeric(value) && !all(value %in% c(0, 1, NA))) {
    if (anyDuplicated(value) || !(all(value %in% rows) || all(-value %in% rows))) {
      abort("subset= must be true or false for each row, or give distinct row numbers of the data.")
    }
    value <- rows %in% rows[value]
  }
  if (!is_simple(value) || length(value) != nrow(data)) {
    abort(
      keyword, "= takes a column of the data, an expression in its columns, or one value for each of its ",
      nrow(data), " rows. It was given a ", class(value)[1], " of length ", length(value), "."
    )
  }
  label <- if (is.language(expr)) one_line(expr) else paste0("(", keyword, ")")
  list(label = label, columns = character(), value = value)
}

labels_of <- function(variables) {
  vapply(variables, `[[`, "", "label")
}

# A row has a gap where any of the variable's own columns has one, and an empty row stays empty.
with_columns <- function(data, variables) {
  for (variable in Filter(function(variable) !is.symbol(variable[["expr"]]), variables)) {
    rows <- which(complete_rows(data, variable$columns) & !empty_rows(data))
    value <- variable[["value"]]
    value <- if (is.null(value)) evaluate(variable, data, rows) else value[rows]
    if (NCOL(value) > 1) abort(variable$label, " gives several columns where one is needed.")
    data[[variable$label]] <- blank_as_missing(bare(value))[match(seq_len(nrow(data)), rows)]
  }
  data
}

cohort_sizes <- function(sizes) {
  if (length(dim(sizes)) > 1 || (length(sizes) > 1 && is.null(names(sizes))) || anyDuplicated(names(sizes))) {
    abort(
      "cohort_size= takes a number, or a vector or one-way table with each stratum's name once. For strata ",
      "of several variables, use interaction() in both strata= and the table."
    )
  }
  if (is.null(names(sizes))) {
    return(sizes)
  }
  # table() counts a factor's unused levels too.
  Filter(function(size) !isTRUE(size == 0), as.list(sizes))
}
