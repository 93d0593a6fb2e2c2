# A scan's call as text and columns, by which a checkpoint recognises it. What only this session can compute
# is known by its values. Stored checkpoints hold digests of both, so neither may ever change.

term_operators <- c("~", "+", "-", "*", ":", "/", "^", "%in%", "(", "|", "aux", "offset", "strata", "cluster")

is_standard_call <- function(call, env) {
  name <- function_name(call)
  if (!nzchar(name)) {
    return(FALSE)
  }
  definition <- eval_function(call[[1]], env)
  home <- Find(function(package) name %in% getNamespaceExports(package), c("base", "stats", "splines"))
  if (name == "Surv") home <- "survival"
  standard <- if (is.null(home)) weighted_functions[[name]] else getExportedValue(home, name)
  is.null(definition) || identical(definition, standard)
}

# Text has neither the units of times nor the fields of a matrix column.
is_told_by_text <- function(expr, env, data) {
  columns <- data[intersect(symbols_in(expr), names(data))]
  timed <- !is.symbol(expr) && any(vapply(columns, inherits, NA, c("POSIXt", "difftime")))
  !timed && all(vapply(columns, NCOL, 0) == 1) && all(vapply(calls_in(expr), is_standard_call, NA, env))
}

# `faithful()` is FALSE once the text would mean something else to the core, or hides a mistake from it.
describe_call <- function(data, features) {
  used <- character()
  faithful <- TRUE
  as_columns <- function(expr, env) {
    variable <- read_variable(expr, data, env)
    rows <- which(complete_rows(data, variable$columns))
    value <- take(bare(evaluate(variable, data, rows)), match(seq_len(nrow(data)), rows))
    names <- paste0(variable$label, if (is.matrix(value)) seq_len(ncol(value)))
    data[names] <<- if (is.matrix(value)) as.data.frame(value) else list(value)
    if (is.matrix(value)) call("(", sum_of(lapply(names, as.name))) else as.name(names)
  }
  as_survival <- function(expr, env) {
    as.call(c(quote(Surv), lapply(unname(survival_arguments(expr, data, env)), as_columns, env)))
  }
  rewrite <- function(expr, env) {
    if (function_name(expr) %in% term_operators) {
      return(map_arguments(expr, function(argument) rewrite(argument, env)))
    }
    if (is.symbol(expr) && inherits(data[[as.character(expr)]], "Surv")) {
      return(as_survival(expr, env))
    }
    expr <- map_arguments(expr, function(x) with_constants(x, env, c(names(data), features), nrow(data)))
    if (is_told_by_text(expr, env, data)) {
      return(expr)
    }
    refuse_special_calls(expr)
    if (any(symbols_in(expr) %in% features)) {
      faithful <<- FALSE
      return(map_arguments(expr, function(argument) rewrite(argument, env)))
    }
    if (function_name(expr) == "Surv") {
      faithful <<- FALSE
      return(as_survival(expr, env))
    }
    as_columns(expr, env)
  }
  list(
    text = function(formula) {
      expr <- rewrite(as.call(as.list(formula)), formula_scope(formula))
      used <<- union(used, symbols_in(expr))
      exact_text(expr)
    },
    # `named` has the arguments that were given as text: names of columns, or formulas.
    columns = function(named) {
      inside <- lapply(named, function(text) tryCatch(all.vars(str2lang(text)), error = function(error) NULL))
      columns <- intersect(names(data), c(used, named, unlist(inside)))
      sent_columns(data, if (length(columns)) columns else names(data)[1])
    },
    faithful = function() faithful
  )
}
