# Small tools for R's syntax trees.

one_line <- function(expr, ...) {
  paste(trimws(deparse(expr, width.cutoff = 500, ...)), collapse = " ")
}

# With every digit of its constants, but no more of them than it takes.
exact_text <- function(expr) {
  short <- one_line(expr, backtick = TRUE, control = NULL)
  same <- tryCatch(identical(str2lang(short), expr), error = function(error) FALSE)
  if (same) short else one_line(expr, backtick = TRUE, control = "digits17")
}

# Without its package: "ns" for splines::ns(x, 3).
function_name <- function(expr) {
  if (!is.call(expr)) {
    return("")
  }
  head <- expr[[1]]
  if (is.call(head) && function_name(head) %in% c("::", ":::")) head <- head[[3]]
  if (is.symbol(head)) as.character(head) else ""
}

# The positions of the arguments that are evaluated where the call is: in `d$age`, only `d`.
argument_positions <- function(expr) {
  name <- function_name(expr)
  if (!is.call(expr) || name %in% c("::", ":::", "function")) {
    return(integer())
  }
  positions <- if (name %in% c("$", "@")) 2L else seq_along(expr)[-1]
  Filter(function(i) !is.null(expr[[i]]) && !identical(expr[[i]], substitute()), positions)
}

arguments_of <- function(expr) {
  lapply(argument_positions(expr), function(i) expr[[i]])
}

map_arguments <- function(expr, change) {
  for (i in argument_positions(expr)) expr[[i]] <- change(expr[[i]])
  expr
}

symbols_in <- function(expr) {
  if (is.symbol(expr)) {
    return(as.character(expr))
  }
  if (function_name(expr) == "function") {
    return(setdiff(symbols_in(expr[[3]]), names(expr[[2]])))
  }
  unique(as.character(unlist(lapply(arguments_of(expr), symbols_in))))
}

calls_in <- function(expr) {
  if (is.call(expr)) c(list(expr), unlist(lapply(arguments_of(expr), calls_in), recursive = FALSE))
}

sum_of <- function(exprs) {
  Reduce(function(left, right) call("+", left, right), exprs)
}

summands <- function(expr) {
  is_sum <- function_name(expr) == "+" && length(expr) == 3
  if (is_sum) c(summands(expr[[2]]), summands(expr[[3]])) else list(expr)
}

as_formula <- function(formula, keyword, env, sides) {
  if (is.character(formula) && length(formula) == 1) {
    text <- if (sides == 1 && !grepl("~", formula, fixed = TRUE)) paste("~", formula) else formula
    formula <- tryCatch(stats::as.formula(text, env), error = function(error) NULL)
  }
  if (!inherits(formula, "formula") || length(formula) != sides + 1) {
    abort(keyword, " must be a formula such as ", if (sides == 1) "~ a + b." else "y ~ x + z.")
  }
  formula
}

# Where a formula is evaluated. Surv(), ns(), bs(), per_sd() and quantiles() need no package attached.
formula_scope <- function(formula) {
  home <- if (is.null(environment(formula))) globalenv() else environment(formula)
  scope <- new.env(parent = home)
  for (name in intersect(c("Surv", "ns", "bs", names(weighted_functions)), all.names(formula))) {
    if (!exists(name, home, mode = "function")) {
      scope[[name]] <- switch(name,
        Surv = survival::Surv, ns = splines::ns, bs = splines::bs, weighted_functions[[name]]
      )
    }
  }
  scope
}

# With the constants of the session written out. `columns` names what varies over the `count` subjects.
with_constants <- function(expr, env, columns, count) {
  if (is.language(expr) && !any(symbols_in(expr) %in% columns)) {
    value <- tryCatch(eval(expr, env), error = function(error) NULL)
    if (is_simple(value) && NROW(value) < count) {
      return(value)
    }
  }
  map_arguments(expr, function(argument) with_constants(argument, env, columns, count))
}
