#' Set up the Python core
#'
#' The estimates come from the Python package twophase-formula, which lives in the same repository as
#' this one. `twophase_setup()` installs it, once, and later sessions find it by themselves.
#'
#' It goes into a virtual environment of its own, under `tools::R_user_dir("twophaseformula")`. If the
#' environment variable `RETICULATE_PYTHON` is set, that Python is used instead, both here and for fitting.
#'
#' @param source The path to a clone of the repository, or its git URL. By default, the source from which
#'   the remotes package installed this one.
#' @param python The Python, 3.11 or later, from which to make the environment. By default, the first
#'   suitable one on the `PATH`.
#' @return `twophase_setup()` returns the path of the Python that has the core, invisibly.
#'   `twophase_available()` returns whether the core can be reached.
#' @examples
#' \dontrun{
#' twophase_setup("path/to/clone")
#' }
#' twophase_available()
#' @export
twophase_setup <- function(source = NULL, python = NULL) {
  if (is.null(source)) source <- recorded_source()
  wanted <- requirement(source)
  target <- Sys.getenv("RETICULATE_PYTHON")
  if (nzchar(target) && !is.null(python)) {
    abort("RETICULATE_PYTHON is set, so python= would not be used. Unset one of them.")
  }
  if (nzchar(target)) {
    target <- find_python(target)
  } else {
    target <- own_python()
    if (!is.null(python) || !is_recent_python(target)) {
      run_python(find_python(python), c("-m", "venv", "--clear", dirname(dirname(target))))
    }
  }
  message("Installing twophase-formula and its dependencies for ", target)
  install <- c("-m", "pip", "install", "--quiet", "--disable-pip-version-check")
  run_python(target, c(install, wanted))
  # pip keeps an installed copy that has the same version number, even if the source has changed.
  run_python(target, c(install, "--force-reinstall", "--no-deps", wanted))
  started <- isNamespaceLoaded("reticulate") && reticulate::py_available()
  message(if (started) "Done. Restart R, because it is running Python already." else "Done.")
  invisible(target)
}

#' @rdname twophase_setup
#' @export
twophase_available <- function() {
  tryCatch(call_core("echo", value = TRUE), twophase_setup_error = function(error) FALSE)
}

own_python <- function() {
  program <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(tools::R_user_dir("twophaseformula"), "python", program)
}

recorded_source <- function(description = utils::packageDescription("twophaseformula")) {
  if (!isTRUE(description$RemoteType %in% c("git2r", "xgit", "git"))) {
    return(NULL)
  }
  paste(c(description$RemoteUrl, description$RemoteSha), collapse = "@")
}

# Always with its location: the bare name would be looked up in a registry, where it is not ours.
requirement <- function(source) {
  usage <- "source= must be the path to a clone of twophase-formula, or its git URL"
  if (!is.character(source) || length(source) != 1 || is.na(source)) abort(usage, ".")
  if (dir.exists(source)) {
    if (!dir.exists(file.path(source, "twophase_formula"))) {
      abort(usage, ", but ", source, " has no folder twophase_formula.")
    }
    path <- sub("^/*", "/", normalizePath(source, winslash = "/"))
    escaped <- gsub("%2F", "/", utils::URLencode(path, reserved = TRUE, repeated = TRUE), fixed = TRUE)
    return(paste0("twophase-formula @ file://", sub("^/(.)%3A", "/\\1:", escaped)))
  }
  url <- sub("^([^/@:]+@[^/:]+):", "ssh://\\1/", source)
  if (!grepl("^[a-z+]+://", url)) abort(usage, ", but there is no folder ", source, ".")
  # Older versions of pip refuse a URL without a host.
  paste0("twophase-formula @ git+", sub("^file:///", "file://localhost/", sub("^git\\+", "", url)))
}

is_recent_python <- function(python) {
  test <- shQuote("import sys; sys.exit(sys.version_info < (3, 11))")
  file.exists(python) && system2(python, c("-c", test), stdout = FALSE, stderr = FALSE) == 0
}

find_python <- function(python) {
  names <- if (is.null(python)) c("python3", "python", paste0("python3.", 14:11)) else path.expand(python)
  found <- Find(is_recent_python, Sys.which(names))
  if (is.null(found)) {
    abort("Python 3.11 or later was not found as ", listing(names), ". Install it, and give its path.")
  }
  unname(found)
}

# R puts the system's libraries first on LD_LIBRARY_PATH. A Python from pyenv would then load the system's
# libpython in place of its own, and lose its ssl module, which pip needs.
own_libraries_first <- function(python) {
  path <- Sys.getenv("LD_LIBRARY_PATH")
  if (!nzchar(path) || .Platform$OS.type == "windows") {
    return(character())
  }
  prefix <- system2(python, c("-c", shQuote("import sys; print(sys.base_prefix)")), stdout = TRUE)
  paste0("LD_LIBRARY_PATH=", shQuote(paste0(prefix[1], "/lib:", path)))
}

run_python <- function(python, arguments) {
  output <- suppressWarnings(
    system2(python, shQuote(arguments), stdout = TRUE, stderr = TRUE, env = own_libraries_first(python))
  )
  if (!is.null(attr(output, "status"))) {
    abort(
      "This command failed: ", paste(c(python, arguments), collapse = " "), "\n",
      paste(utils::tail(output, 15), collapse = "\n")
    )
  }
}
