# per_sd() and quantiles() in formulas. The core learns their constants, by the design's weights if need be.

weighted_functions <- list(
  per_sd = function(x) eval(with_constants_learnt(quote(x), x)$expr),
  quantiles = function(x, groups = 4) eval(with_constants_learnt(quote(x), x, groups)$expr)
)

# A call of scale() or cut() on `argument`, whose values are `x`. With a `cohort`, they are in the order of
# its rows, and are its phase II's if `costly`.
with_constants_learnt <- function(argument, x, groups = NULL, cohort = NULL, costly = FALSE) {
  if (!is.numeric(bare(x)) && !is.logical(x) || NCOL(x) > 1) stop("one numeric column is needed here")
  learnt <- call_core(
    "learn",
    call = if (is.null(groups)) "per_sd(x)" else paste0("quantiles(x, ", toString(groups), ")"),
    x = as.double(bare(x)), phases = sent_phases(cohort), costly = costly,
    data = cohort$columns, sampling = cohort$sampling
  )
  values <- learnt$constants
  labels <- paste0("Q", seq_len(length(values) + 1))
  expr <- if (is.null(groups)) {
    bquote(base::scale(as.numeric(.(argument)), .(values[1]), .(values[2])))
  } else {
    bquote(base::cut(as.numeric(.(argument)), .(c(-Inf, values, Inf)), .(labels)))
  }
  list(expr = expr, note = learnt$note)
}

# The variable with each such call replaced by one that has the cohort's constants, and with `notes` of them.
with_weights_applied <- function(variable, cohort) {
  visit <- function(expr) {
    label <- one_line(expr)
    expr <- map_arguments(expr, visit)
    definition <- weighted_functions[[function_name(expr)]]
    if (is.null(definition) || !identical(eval_function(expr[[1]], variable$env), definition)) {
      return(expr)
    }
    costly <- is_expensive(expr, cohort)
    weighted <- costly || isTRUE(cohort$of_covariates)
    rows <- if (weighted) cohort$rows else rows_for(expr, cohort)
    if (costly) rows <- rows[seq_len(cohort$n_phase2)]
    learnt <- tryCatch(
      {
        given <- utils::modifyList(as.list(formals(definition)), as.list(match.call(definition, expr))[-1])
        x <- evaluate(variable, cohort$data, rows, given$x)
        with_constants_learnt(given$x, x, eval(given$groups, variable$env), if (weighted) cohort, costly)
      },
      error = function(error) {
        reason <- conditionMessage(error)
        if (!inherits(error, "twophase_error")) cannot_compute(label, reason, expr, cohort$data)
        # The core reads the design to find the weights, and a fault in that is not this term's.
        if (!startsWith(reason, "Cannot compute ")) stop(error)
        abort("Cannot compute ", label, ": ", sub("^[^:]*: ", "", reason))
      }
    )
    variable$notes <<- c(variable$notes, paste0(label, " ", learnt$note, "."))
    learnt$expr
  }
  if (any(names(weighted_functions) %in% all.names(variable$expr))) {
    expr <- visit(variable$expr)
    variable$expr <- expr
  }
  variable
}
