# A formula taken apart into variables, each a list of its label, expression and columns. No values yet.

correlated <- "is not supported. For dependent subjects, write cluster(family)."
refused_calls <- c(
  frailty = correlated, frailty.gamma = correlated, frailty.gaussian = correlated, frailty.t = correlated,
  tt = "is not supported. Split the follow-up with survival::survSplit(), and name the subjects in id=.",
  pspline = "is not supported. For a spline, write ns(x, 3).",
  ridge = "is not supported: the model has no penalty.",
  aux = "goes after the bar, as in y ~ x + z | aux(a + b).",
  cluster = "must be a term of its own, added to the covariates with `+`.",
  offset = "must be a term of its own, added to the covariates with `+`.",
  strata = "must be a term of its own, added to the covariates with `+`."
)

# The right-hand side as its ordinary terms, and the arguments of aux(), offset(), strata() and cluster().
split_right_side <- function(right) {
  special <- list(aux = list(), offset = list(), strata = list(), cluster = list())
  strip <- function(expr) {
    name <- function_name(expr)
    if (name %in% names(special)) {
      if (length(expr) < 2 || !is.null(names(expr)) || (name == "offset" && length(expr) > 2)) {
        abort("In ", one_line(expr), ", ", name, "() takes only its variables, without names.")
      }
      special[[name]] <<- unique(c(special[[name]], as.list(expr)[-1]))
      return(NULL)
    }
    if (name == "+" && length(expr) == 3) {
      return(sum_of(c(strip(expr[[2]]), strip(expr[[3]]))))
    }
    if (name == "-" && length(expr) == 3) as.call(c(quote(`-`), strip(expr[[2]]), expr[[3]])) else expr
  }
  while (function_name(right) == "|") {
    if (!is.null(strip(right[[3]]))) {
      abort("Only aux(...) may follow the bar. For a logical `or`, write I(a | b).")
    }
    right <- right[[2]]
  }
  covariates <- strip(right)
  c(list(covariates = if (is.null(covariates)) 1 else covariates), special)
}

read_model <- function(formula, data) {
  env <- formula_scope(formula)
  parts <- split_right_side(formula[[3]])
  outcome <- read_outcome(formula[[2]], data, env)
  if (length(parts$strata) && !outcome$survival) {
    abort(
      "strata() gives separate baseline hazards, so it needs a Surv() outcome. ",
      "For the strata of the sampling design, use the strata= argument."
    )
  }
  list(
    outcome = outcome,
    covariates = read_terms(parts$covariates, data, env, keep_intercept = outcome$survival),
    auxiliary = read_terms(sum_of(c(1, parts$aux)), data, env),
    offsets = lapply(parts$offset, read_variable, data, env),
    baseline = lapply(parts$strata, read_variable, data, env),
    cluster = do.call(c, lapply(parts$cluster, function(expr) {
      formula_variables(stats::as.formula(call("~", expr), env), "cluster", data)
    }))
  )
}

read_terms <- function(right, data, env, keep_intercept = TRUE) {
  if ("." %in% symbols_in(right)) {
    abort("`.` would take in identifiers and design columns too. List the covariates.")
  }
  terms <- tryCatch(
    stats::terms(stats::as.formula(call("~", right), env)),
    error = function(error) abort("Cannot read the terms ", one_line(right), ": ", conditionMessage(error))
  )
  if (keep_intercept) attr(terms, "intercept") <- 1L
  exprs <- as.list(attr(terms, "variables"))[-1]
  for (expr in exprs) refuse_special_calls(expr)
  coding <- attr(terms, "factors")
  if (!length(coding)) coding <- matrix(0L, length(exprs), 0)
  used <- rowSums(coding) > 0
  list(
    terms = terms,
    used = used,
    coding = coding[used, , drop = FALSE],
    variables = lapply(exprs[used], read_variable, data, env)
  )
}

refuse_special_calls <- function(expr) {
  if (function_name(expr) == "|") {
    abort("Random effects, as in ", one_line(expr), ", are not supported. For `or`, write I(a | b).")
  }
  for (name in intersect(vapply(calls_in(expr), function_name, ""), names(refused_calls))) {
    abort(name, "() ", refused_calls[[name]])
  }
}

read_variable <- function(expr, data, env) {
  columns <- intersect(symbols_in(expr), names(data))
  if (!length(columns)) refuse_absent(expr, symbols_in(expr), data)
  for (name in intersect(columns, names(data)[duplicated(names(data))])) {
    abort("The data have several columns called '", name, "'. Drop or rename the extras.")
  }
  refuse_outside_vectors(expr, data, env)
  list(label = one_line(expr), expr = expr, columns = columns, env = env)
}

refuse_absent <- function(expr, names, data) {
  if (!length(names) || "$" %in% all.names(expr)) {
    abort(one_line(expr), " uses no column of the data. Write a column's name alone, without `$`.")
  }
  abort("There is no column '", names[1], "' in the data.", suggestion(names[1], names(data)))
}

# A vector from the session may be a misspelt column, and has no gaps by which to tell the phases.
refuse_outside_vectors <- function(expr, data, env) {
  if (any(symbols_in(expr) %in% names(data))) {
    for (argument in arguments_of(expr)) refuse_outside_vectors(argument, data, env)
  } else if (nrow(data) > 1 && length(symbols_in(expr))) {
    value <- tryCatch(eval(expr, env), error = function(error) NULL)
    if (NROW(value) == nrow(data)) refuse_absent(expr, symbols_in(expr), data)
  }
}

read_outcome <- function(left, data, env) {
  roles <- survival_arguments(left, data, env)
  survival <- !is.null(roles)
  if (!survival) roles <- list(value = left)
  list(label = one_line(left), survival = survival, roles = lapply(roles, read_variable, data, env))
}

# The arguments of a plain Surv() are read one by one, because Surv() turns a stray event code into NA.
survival_arguments <- function(left, data, env) {
  if (function_name(left) == "Surv" && identical(eval_function(left[[1]], env), survival::Surv)) {
    given <- tryCatch(as.list(match.call(survival::Surv, left))[-1], error = function(error) NULL)
    if ("time" %in% names(given) && all(names(given) %in% c("time", "time2", "event"))) {
      roles <- list("value", c("value", "event"), c("entry", "value", "event"))[[length(given)]]
      return(stats::setNames(given, roles))
    }
  }
  variable <- read_variable(left, data, env)
  value <- suppressWarnings(evaluate(variable, data, complete_rows(data, variable$columns)))
  if (!inherits(value, "Surv")) {
    return(NULL)
  }
  roles <- switch(attr(value, "type"),
    right = c(value = "time", event = "status"),
    counting = c(entry = "start", value = "stop", event = "status"),
    abort(
      variable$label, ' is of type "', attr(value, "type"), '". Only right-censored times are supported: ',
      "Surv(time, event), or Surv(entry, exit, event) for delayed entry."
    )
  )
  lapply(roles, function(part) bquote(unclass(.(left))[, .(part)]))
}

eval_function <- function(head, env) {
  if (is.symbol(head)) get0(as.character(head), env, mode = "function") else eval(head, env)
}

model_variables <- function(model) {
  c(
    unname(model$outcome$roles), model$covariates$variables, model$auxiliary$variables,
    model$offsets, model$baseline
  )
}

columns_of <- function(variables) {
  unique(as.character(unlist(lapply(variables, `[[`, "columns"))))
}
