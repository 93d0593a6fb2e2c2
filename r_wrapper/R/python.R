# Which Python runs the core. R can start only one, so none is started on a guess.
# The argument `reticulate` is that package's namespace, whose contents depend on its version.

reticulate_transport <- function(reticulate = asNamespace("reticulate")) {
  variables <- if (reticulate$py_available()) extend_running_python(reticulate) else pick_python(reticulate)
  core <- tryCatch(
    with_variables(variables, reticulate$import("twophase_formula.r._service", convert = FALSE)),
    error = function(error) {
      reason <- strsplit(conditionMessage(error), "\n", fixed = TRUE)[[1]][1]
      abort_unloaded(reason, reticulate)
    }
  )
  function(message) reticulate::py_to_r(core$handle(message))
}

# What the user has asked reticulate for, in its order of precedence: list(by, python), or NULL.
chosen_python <- function(reticulate) {
  managed <- tolower(Sys.getenv("RETICULATE_USE_MANAGED_VENV")) %in% c("true", "1", "yes")
  choices <- c(
    RETICULATE_PYTHON = Sys.getenv("RETICULATE_PYTHON"),
    RETICULATE_PYTHON_ENV = Sys.getenv("RETICULATE_PYTHON_ENV"),
    # reticulate has no public way to ask this that is sure to install nothing.
    "use_python() or its like" = reticulate$.globals$required_python_version[[1]],
    RETICULATE_USE_MANAGED_VENV = if (managed) "managed"
  )
  choices <- choices[nzchar(choices)]
  if (length(choices)) list(by = names(choices)[1], python = choices[[1]])
}

is_managed <- function(choice) {
  identical(choice$python, "managed")
}

# The environment variables under which reticulate starts the right Python.
pick_python <- function(reticulate) {
  choice <- chosen_python(reticulate)
  if (is_managed(choice)) {
    check_can_manage(choice, reticulate)
    if (!declare_requirement(known_source(), reticulate$py_require)) {
      abort_setup(
        choice$by, " asks for an environment that reticulate manages, which needs the source of the core. ",
        run_setup, "."
      )
    }
  }
  if (!is.null(choice)) {
    return(NULL)
  }
  if (file.exists(own_python())) {
    return(c(RETICULATE_PYTHON = own_python()))
  }
  # Otherwise an older reticulate offers to download a Python, which would not have the core either.
  offline <- c(RETICULATE_MINICONDA_ENABLED = "FALSE")
  found <- with_variables(
    offline,
    tryCatch(reticulate$py_discover_config("twophase_formula"), error = function(error) NULL)
  )
  if (!is.null(found$required_module_path)) {
    return(c(RETICULATE_PYTHON = found$python))
  }
  # Having found none, reticulate would build an environment, in which the core can be asked for.
  if (!is.null(found) || !declare_requirement(known_source(), reticulate$py_require)) {
    abort_setup("The Python package twophase-formula has not been set up. ", run_setup, ".")
  }
  NULL
}

# An environment that reticulate manages can take more packages while it runs.
extend_running_python <- function(reticulate) {
  if (isTRUE(reticulate$py_config()$ephemeral) && !reticulate$py_module_available("twophase_formula")) {
    declare_requirement(known_source(), reticulate$py_require)
  }
  NULL
}

check_can_manage <- function(choice, reticulate) {
  if (is.null(reticulate$py_require)) {
    abort_setup(
      choice$by, " asks for a managed environment, which this version of reticulate cannot make. ",
      "Upgrade reticulate, or unset it."
    )
  }
}

declare_requirement <- function(source, py_require) {
  if (is.null(source) || is.null(py_require)) {
    return(FALSE)
  }
  py_require(requirement(source), python_version = ">=3.11")
  TRUE
}

run_setup <- 'Run twophase_setup("<path to a clone, or git URL>")'

abort_setup <- function(...) {
  abort(..., class = c("twophase_setup_error", "twophase_error"))
}

abort_unloaded <- function(reason, reticulate) {
  running <- if (reticulate$py_available()) reticulate$py_config()$python
  choice <- chosen_python(reticulate)
  # By folder, since the programs of all virtual environments link to the same one.
  is_own <- function(python) normalizePath(dirname(python)) == normalizePath(dirname(own_python()))
  ready <- file.exists(own_python()) && !is.null(running) && !is_own(running)
  cure <- if (!is.null(choice)) {
    paste0(
      "That Python was chosen by ", choice$by, ". ", run_setup, " to install the package there,",
      " and restart R",
      if (ready) "; or drop that choice and restart R, to use the environment that is set up already", "."
    )
  } else if (ready) {
    paste0(
      "R was running that Python already, and cannot change to the one that is set up. Restart R, and call ",
      "twophase_available() before anything else uses Python."
    )
  } else {
    paste0(run_setup, " and restart R, or set RETICULATE_PYTHON to a Python that has the package.")
  }
  abort_setup(
    "The Python package twophase-formula could not be loaded", if (!is.null(running)) paste(" in", running),
    " (", reason, "). ", cure
  )
}

with_variables <- function(variables, code) {
  if (length(variables)) {
    previous <- Sys.getenv(names(variables), NA, names = TRUE)
    on.exit({
      Sys.unsetenv(names(previous))
      if (!all(is.na(previous))) do.call(Sys.setenv, as.list(previous[!is.na(previous)]))
    })
    do.call(Sys.setenv, as.list(variables))
  }
  code
}
