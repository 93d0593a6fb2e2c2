# proxies=: the formula evaluated once more, with each expensive variable replaced by its cheap version.

# A list of the cheap versions' names, named by their expensive columns.
read_proxies <- function(proxies, data) {
  if (!length(proxies)) {
    return(NULL)
  }
  keys <- names(proxies)
  texts <- is.vector(proxies) && all(vapply(proxies, function(x) is.character(x) && length(x) == 1, NA))
  if (!texts || anyNA(proxies) || sum(nzchar(unique(keys))) < length(proxies)) {
    abort('proxies= must name the cheap version of each expensive column once, as in c(y = "y_record").')
  }
  for (name in c(keys, unlist(proxies))) {
    read_variable(as.name(name), data, emptyenv())
    if (NCOL(data[[name]]) > 1) abort("In proxies=, '", name, "' has several columns. Give each on its own.")
  }
  as.list(proxies)
}

on_cheap_versions <- function(variable, proxies) {
  replaced <- variable$columns %in% names(proxies)
  if (any(replaced)) {
    variable$expr <- do.call(substitute, list(variable$expr, lapply(proxies, as.name)))
    variable$label <- one_line(variable$expr)
    variable$columns[replaced] <- unlist(proxies[variable$columns[replaced]])
  }
  variable
}

# The design matrix and the outcome for the whole cohort, with the knots, levels and centres of the fit.
sent_stand_ins <- function(model, cohort, encoding, proxies) {
  cheap <- rows_of(cohort$data[columns_of(model_variables(model))], cohort$rows)
  for (name in intersect(cohort$expensive, names(cheap))) {
    # Without a cheap version, any value that occurs will do: those columns are not used.
    cheap[[name]] <- take(cheap[[name]], rep(1, nrow(cheap)))
    if (name %in% names(proxies)) cheap[[name]] <- cheap_version(name, proxies[[name]], cohort)
  }
  costly <- intersect(columns_of(model$outcome$roles), cohort$expensive)
  cheap_role <- function(role) {
    role$value <- bare(evaluate(role, cheap, seq_len(nrow(cheap)), freeze(role$expr, cohort, role$env)))
    sent_variable(role[c("label", "columns", "value")])
  }
  tryCatch(
    list(
      design = encoded(encoding, cheap)$design,
      outcome = if (length(costly) && all(costly %in% names(proxies))) lapply(model$outcome$roles, cheap_role)
    ),
    twophase_error = function(error) {
      abort("The formula cannot be read on the cheap versions in proxies=. ", conditionMessage(error))
    }
  )
}

cheap_version <- function(name, proxy, cohort) {
  true <- cohort$data[[name]]
  cheap <- cohort$data[[proxy]][cohort$rows]
  if (is.logical(true) && is.numeric(cheap) && !all(cheap %in% 0:1)) {
    # A classifier's probability of a truth value.
    return(cheap)
  }
  cheap <- tryCatch(like_fitted(cheap, true, name), twophase_error = function(error) {
    abort(
      "'", proxy, "' must be coded as '", name, "' is, to be its cheap version. Recode it, or put it in ",
      "aux() instead. ", conditionMessage(error)
    )
  })
  if (is.factor(true)) true[match(cheap, true)] else cheap
}
