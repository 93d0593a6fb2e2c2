# Formulas as text for a scan. What only this session can compute becomes a column of the data.

term_operators <- c("~", "+", "-", "*", ":", "/", "^", "%in%", "(", "|", "aux", "offset", "strata")

is_standard_call <- function(call, env) {
  name <- function_name(call)
  if (!nzchar(name)) {
    return(FALSE)
  }
  definition <- eval_function(call[[1]], env)
  home <- Find(function(package) name %in% getNamespaceExports(package), c("base", "stats", "splines"))
  if (name == "Surv") home <- "survival"
  # A function that R does not know may be one of the core's.
  is.null(definition) || (!is.null(home) && identical(definition, getExportedValue(home, name)))
}

with_constants <- function(expr, env, data, features) {
  if (is.language(expr) && !any(symbols_in(expr) %in% c(names(data), features))) {
    value <- tryCatch(eval(expr, env), error = function(error) NULL)
    if (is_simple(value) && NROW(value) < nrow(data)) {
      return(value)
    }
  }
  map_arguments(expr, function(argument) with_constants(argument, env, data, features))
}

# The core gets neither the units of times nor the fields of a matrix column.
core_can_compute <- function(expr, env, data) {
  columns <- data[intersect(symbols_in(expr), names(data))]
  timed <- !is.symbol(expr) && any(vapply(columns, inherits, NA, c("POSIXt", "difftime")))
  !timed && all(vapply(columns, NCOL, 0) == 1) && all(vapply(calls_in(expr), is_standard_call, NA, env))
}

formula_writer <- function(data, features) {
  used <- character()
  as_columns <- function(expr, env) {
    variable <- read_variable(expr, data, env)
    rows <- which(complete_rows(data, variable$columns))
    value <- take(bare(evaluate(variable, data, rows)), match(seq_len(nrow(data)), rows))
    names <- paste0(variable$label, if (is.matrix(value)) seq_len(ncol(value)))
    data[names] <<- if (is.matrix(value)) as.data.frame(value) else list(value)
    if (is.matrix(value)) call("(", sum_of(lapply(names, as.name))) else as.name(names)
  }
  as_survival <- function(expr, env) {
    roles <- unname(survival_arguments(expr, data, env))
    times <- lapply(roles, function(role) evaluate(read_variable(role, data, env), data, seq_len(nrow(data))))
    check_time_units(lapply(times, time_units), one_line(expr))
    as.call(c(quote(Surv), lapply(roles, as_columns, env)))
  }
  rewrite <- function(expr, env) {
    if (function_name(expr) %in% term_operators) {
      return(map_arguments(expr, function(argument) rewrite(argument, env)))
    }
    if (is.symbol(expr) && inherits(data[[as.character(expr)]], "Surv")) {
      return(as_survival(expr, env))
    }
    expr <- map_arguments(expr, function(argument) with_constants(argument, env, data, features))
    if (core_can_compute(expr, env, data)) {
      return(expr)
    }
    refuse_special_calls(expr)
    if (function_name(expr) == "Surv") {
      return(as_survival(expr, env))
    }
    if (any(symbols_in(expr) %in% features)) {
      abort(
        "The term ", one_line(expr), " is not supported in a scan: only this session can compute it, and it ",
        "involves a feature. Transform the feature or the column beforehand."
      )
    }
    as_columns(expr, env)
  }
  list(
    text = function(formula) {
      expr <- rewrite(as.call(as.list(formula)), formula_scope(formula))
      used <<- union(used, symbols_in(expr))
      exact_text(expr)
    },
    data = function() data,
    columns = function() used
  )
}

# The core codes factors by treatment contrasts, and in an interaction the coding changes a gene's estimate.
refuse_other_contrasts <- function(formula, data, features) {
  right <- split_right_side(formula[[3]])$covariates
  if ("." %in% symbols_in(right)) {
    return(invisible())
  }
  terms <- stats::terms(stats::as.formula(call("~", right)))
  exprs <- as.list(attr(terms, "variables"))[-1]
  varying <- vapply(exprs, function(expr) any(symbols_in(expr) %in% features), NA)
  if (!any(varying) || !length(labels(terms))) {
    return(invisible())
  }
  coding <- attr(terms, "factors")
  partners <- rowSums(coding[, colSums(coding[varying, , drop = FALSE]) > 0, drop = FALSE]) > 0 & !varying
  for (expr in exprs[partners]) {
    variable <- read_variable(expr, data, formula_scope(formula))
    value <- bare(evaluate(variable, data, complete_rows(data, variable$columns)))
    if (is_categorical(value) && !has_core_coding(value)) {
      abort(
        variable$label, " interacts with a feature, so it must be a factor with treatment contrasts. ",
        "Convert it with factor(ordered = FALSE), and leave options(\"contrasts\") at its default."
      )
    }
  }
}

has_core_coding <- function(value) {
  # The core sorts text without regard to case, which R does only in some locales.
  sorted <- !is.character(value) || !is.unsorted(tolower(levels(factor(value))))
  value <- as_categories(value)
  count <- nlevels(value)
  sorted && (count < 2 || identical(unname(stats::contrasts(value)), unname(stats::contr.treatment(count))))
}
