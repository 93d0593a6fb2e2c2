# The values of variables. A cohort is a list of the data and its phases, which the core has decided.
# A scan's has every row in phase II and its features for expensive variables, and `scan` is TRUE.

evaluate <- function(variable, data, rows, expr = variable$expr) {
  columns <- lapply(data[intersect(symbols_in(expr), names(data))], take, rows)
  value <- tryCatch(eval(expr, columns, variable$env), error = function(error) {
    unknown <- Filter(function(name) !exists(name, variable$env), setdiff(symbols_in(expr), names(data)))
    if (length(unknown)) refuse_absent(expr, unknown, data)
    cannot_compute(variable$label, conditionMessage(error), expr, data)
  })
  count <- if (is.logical(rows)) sum(rows) else length(rows)
  if (!is_simple(value) || NROW(value) != count) {
    abort(variable$label, " does not give one number, level or row of numbers for each subject.")
  }
  if (inherits(value, "coxph.penalty")) abort(variable$label, " is a penalised term, which is not supported.")
  value
}

# A few values such as "<0.3" make read.csv() take a whole column as text, which is the usual cause.
cannot_compute <- function(label, reason, expr, data) {
  for (name in intersect(symbols_in(expr), names(Filter(Negate(is.numeric), data)))) {
    texts <- unique(stats::na.omit(as.character(data[[name]])))
    odd <- texts[is.na(suppressWarnings(as.numeric(texts)))]
    if (length(odd) && length(odd) < length(texts) / 2) {
      reason <- paste0(
        "'", name, "' holds numbers stored as text, because of ", listing(odd), ". Recode those, and ",
        "convert it with as.numeric(). Give a value beyond an assay's limit a number: as NA, it would ",
        "count as unmeasured."
      )
    }
  }
  abort("Cannot compute ", label, ": ", reason)
}

is_simple <- function(value) {
  typeof(value) %in% c("logical", "integer", "double", "character") && length(dim(value)) <= 2
}

is_expensive <- function(expr, cohort) {
  any(symbols_in(expr) %in% cohort$expensive)
}

# Knots, centres and levels are learnt on phase II for an expensive variable, else on the whole cohort.
rows_for <- function(expr, cohort) {
  rows <- sort(if (is_expensive(expr, cohort)) cohort$rows[seq_len(cohort$n_phase2)] else cohort$rows)
  rows[complete_rows(cohort$data, intersect(symbols_in(expr), names(cohort$data)))[rows]]
}

# A part of an expression: NULL if it has no value by itself, else that value and whether it is a constant.
try_part <- function(expr, cohort, env) {
  columns <- intersect(symbols_in(expr), names(cohort$data))
  rows <- rows_for(expr, cohort)
  value <- tryCatch(
    suppressWarnings(eval(expr, lapply(cohort$data[columns], take, rows), env)),
    error = function(error) NULL
  )
  if (is_simple(value)) list(value = value, constant = !length(columns) || NROW(value) != length(rows))
}

# The expression with whatever it learnt from the cohort, such as a mean or knots, written into it.
freeze <- function(expr, cohort, env) {
  if (!is.language(expr) || (is.symbol(expr) && as.character(expr) %in% names(cohort$data))) {
    return(expr)
  }
  frozen <- map_arguments(expr, function(argument) freeze(argument, cohort, env))
  part <- try_part(frozen, cohort, env)
  if (is.null(part)) frozen else if (part$constant) part$value else stats::makepredictcall(part$value, frozen)
}

# The variable with its `value`, in the core's order of subjects. An expensive one has phase II's only.
with_value <- function(variable, cohort) {
  variable <- if (cohort$scan) for_any_gene(variable, cohort) else with_weights_applied(variable, cohort)
  expr <- variable$expr
  subjects <- cohort$rows
  rows <- rows_for(expr, cohort)
  if (is_expensive(expr, cohort)) {
    subjects <- subjects[seq_len(cohort$n_phase2)]
    isolated <- isolate_expensive(variable, cohort)
    expr <- isolated$expr
    cohort <- isolated$cohort
    variable$operands <- isolated$operands
    variable$text <- exact_text(without_contrasts(expr))
  }
  value <- evaluate(variable, cohort$data, rows, expr)
  variable$units <- time_units(value)
  variable$dated <- inherits(value, c("Date", "POSIXt"))
  variable$value <- take(without_unused_levels(bare(value), variable$label), match(subjects, rows))
  variable
}

# A gene may have other subjects than these, so the core tries to compute every variable for itself.
for_any_gene <- function(variable, cohort) {
  expr <- with_constants(variable$expr, variable$env, names(cohort$data), nrow(cohort$data))
  variable$with_constants <- if (is.symbol(expr)) variable$label else exact_text(expr)
  variable$text <- exact_text(without_contrasts(expr))
  rows <- rows_for(expr, cohort)
  half <- seq_len(length(rows) %/% 2)
  values <- function(rows) as.vector(take(bare(evaluate(variable, cohort$data, rows)), half))
  same <- tryCatch(all.equal(values(rows), values(rows[half])), error = function(error) FALSE)
  variable$row_wise <- isTRUE(same)
  variable
}

# Constants are written out, and each cheap part is evaluated for the whole cohort and given a name.
isolate_expensive <- function(variable, cohort) {
  operands <- list()
  visit <- function(expr) {
    if (!is.language(expr) || (is.symbol(expr) && as.character(expr) %in% names(cohort$data))) {
      return(expr)
    }
    if (is_expensive(expr, cohort)) expr <- map_arguments(expr, visit)
    part <- try_part(expr, cohort, variable$env)
    if (isTRUE(part$constant)) {
      learnt_anew <- cohort$scan && any(symbols_in(expr) %in% names(cohort$data))
      return(if (learnt_anew) map_arguments(expr, visit) else part$value)
    }
    if (is.null(part) || is_expensive(expr, cohort)) {
      return(expr)
    }
    name <- paste0("(operand ", length(operands) + 1, ")")
    while (function_name(expr) == "(") expr <- expr[[2]]
    operands[[name]] <<- with_value(read_variable(expr, cohort$data, variable$env), cohort)
    cohort$data[[name]] <<- take(part$value, match(seq_len(nrow(cohort$data)), rows_for(expr, cohort)))
    as.name(name)
  }
  expr <- map_arguments(variable$expr, visit)
  list(expr = expr, operands = operands, cohort = cohort)
}

# The core needs only a factor's grouping, because R sends the contrasts as numbers.
without_contrasts <- function(expr) {
  if (function_name(expr) %in% c("C", "relevel")) call("factor", without_contrasts(expr[[2]])) else expr
}

without_unused_levels <- function(value, label) {
  if (!is.factor(value) || all(tabulate(value, nlevels(value)) > 0)) {
    return(value)
  }
  coding <- attr(value, "contrasts")
  if (is.matrix(coding)) caution("The contrasts of ", label, " were dropped, because it has unused levels.")
  structure(value[, drop = TRUE], contrasts = if (is.character(coding)) coding)
}

time_units <- function(value) {
  if (inherits(value, "difftime")) units(value)
}

check_time_units <- function(units, label) {
  if (length(unique(unlist(units))) > 1) {
    abort("The times in ", label, " are in different units. Convert them with units().")
  }
}

terms_with_values <- function(terms, cohort) {
  terms$variables <- lapply(terms$variables, with_value, cohort)
  check_size(terms, cohort)
  terms
}

# Entry and exit in every row that has them, by which the core finds those who are never at risk.
follow_up_times <- function(outcome, data) {
  rows <- which(complete_rows(data, columns_of(outcome$roles)))
  lapply(outcome$roles[c("entry", "value")], function(role) {
    as.double(bare(evaluate(role, data, rows)))[match(seq_len(nrow(data)), rows)]
  })
}

model_with_values <- function(model, cohort) {
  model$outcome$roles <- lapply(model$outcome$roles, with_value, cohort)
  if (!cohort$scan && any(columns_of(model$outcome$roles) %in% cohort$expensive)) {
    # The outcome is known in phase II only, even if some of its parts are cheap.
    model$outcome$roles <- lapply(model$outcome$roles, function(role) {
      role$value <- take(role$value, seq_len(cohort$n_phase2))
      role
    })
  }
  for (role in Filter(function(role) role$dated, model$outcome$roles)) {
    abort(role$label, " holds dates. Subtract a starting date to get a duration.")
  }
  check_time_units(lapply(model$outcome$roles, `[[`, "units"), model$outcome$label)
  model$covariates <- terms_with_values(model$covariates, c(cohort, of_covariates = TRUE))
  model$auxiliary <- terms_with_values(model$auxiliary, cohort)
  for (role in c("offsets", "baseline")) model[[role]] <- lapply(model[[role]], with_value, cohort)
  model
}
