# A transport is a function that takes a message to the Python core and returns its reply.
session <- new.env(parent = emptyenv())

use_transport <- function(transport) {
  session$transport <- transport
  invisible()
}

call_core <- function(action, ...) {
  reply <- exchange(list(action = action, ...))
  for (message in reply$warnings) caution(message)
  if (isTRUE(reply$error$deliberate)) abort(reply$error$message)
  if (!is.null(reply$error)) {
    abort("The Python core failed unexpectedly. ", reply$error$message, class = "twophase_internal_error")
  }
  reply$value
}

exchange <- function(request) {
  message <- encode_message(request)
  if (is.null(session$transport)) use_transport(reticulate_transport())
  reply <- session$transport(message)
  if (!is.raw(reply)) abort("The Python core was interrupted.", class = "twophase_internal_error")
  if (!identical(reply[seq_along(wire_header)], wire_header)) {
    abort_setup(
      "The R package and the Python package twophase-formula are from different releases (message formats ",
      as.integer(wire_header[4]), " and ", as.integer(reply[4]), "). Install both from the same source."
    )
  }
  decode_message(reply)
}

abort_setup <- function(...) {
  abort(
    ..., ' Run twophase_setup("<path to a clone, or git URL>") and restart R, or set RETICULATE_PYTHON to a ',
    "Python that has the package.",
    class = c("twophase_setup_error", "twophase_error")
  )
}

reticulate_transport <- function() {
  if (!reticulate::py_available()) choose_python()
  core <- tryCatch(
    reticulate::import("twophase_formula.r._service", convert = FALSE),
    error = function(error) {
      where <- if (reticulate::py_available()) paste(" in", reticulate::py_config()$python)
      reason <- strsplit(conditionMessage(error), "\n", fixed = TRUE)[[1]][1]
      abort_setup("The Python package twophase-formula could not be loaded", where, " (", reason, ").")
    }
  )
  function(message) reticulate::py_to_r(core$handle(message))
}

choose_python <- function() {
  if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    return(invisible())
  }
  if (file.exists(own_python())) {
    return(reticulate::use_python(own_python(), required = TRUE))
  }
  if (!declare_requirement(recorded_source())) {
    # Otherwise reticulate offers to download a Python, which would not have the core either.
    Sys.setenv(RETICULATE_MINICONDA_ENABLED = Sys.getenv("RETICULATE_MINICONDA_ENABLED", "FALSE"))
  }
}

declare_requirement <- function(source, py_require = asNamespace("reticulate")$py_require) {
  if (is.null(py_require)) {
    return(FALSE)
  }
  py_require(if (!is.null(source)) requirement(source), python_version = ">=3.11")
  TRUE
}
