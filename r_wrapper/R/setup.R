#' Set up the Python core
#'
#' The estimates come from the Python package twophase-formula, which lives in the same repository as
#' this one. `twophase_setup()` installs it, once, and later sessions find it by themselves.
#'
#' It goes into a virtual environment of its own, under `tools::R_user_dir("twophaseformula")`. If you have
#' chosen a Python, with `RETICULATE_PYTHON`, `RETICULATE_PYTHON_ENV` or [reticulate::use_python()] and its
#' like, that one is used instead, both here and for fitting. With `RETICULATE_PYTHON=managed`, the source is
#' remembered, and reticulate builds the environment.
#'
#' @param source The path to a clone of the repository, or its git URL. By default, the source from which
#'   the remotes package installed this one.
#' @param python The Python, 3.11 or later, from which to make the environment. By default, the first
#'   suitable one on the `PATH`, or the one that the launcher `py` starts.
#' @return `twophase_setup()` returns the path of the Python that has the core, invisibly.
#'   `twophase_available()` returns whether the core can be reached.
#' @examples
#' \dontrun{
#' twophase_setup("path/to/clone")
#' }
#' twophase_available()
#' @export
twophase_setup <- function(source = NULL, python = NULL) {
  invisible(set_up(if (is.null(source)) recorded_source() else source, python))
}

set_up <- function(source, python, reticulate = asNamespace("reticulate")) {
  wanted <- requirement(source)
  choice <- chosen_python(reticulate)
  if (!is.null(choice) && !is.null(python)) {
    abort("A Python has been chosen by ", choice$by, ", so python= would not be used. Drop one of them.")
  }
  if (is_managed(choice)) {
    return(set_up_managed(source, choice, reticulate))
  }
  if (is.null(choice)) {
    target <- own_python()
    if (!is.null(python) || !is_recent_python(target)) {
      run_python(find_python(python), c("-m", "venv", "--clear", dirname(dirname(target))))
    }
  } else {
    # reticulate also takes an environment's name or folder.
    is_program <- choice$by != "RETICULATE_PYTHON_ENV" && !dir.exists(choice$python)
    target <- find_python(if (is_program) choice$python else reticulate$py_discover_config()$python)
  }
  message("Installing twophase-formula and its dependencies for ", target)
  install <- c("-m", "pip", "install", "--quiet", "--disable-pip-version-check")
  run_python(target, c(install, wanted))
  # pip keeps an installed copy that has the same version number, even if the source has changed.
  run_python(target, c(install, "--force-reinstall", "--no-deps", wanted))
  say_done(reticulate$py_available())
  target
}

# A managed environment lasts for one session, so what is kept is where to get the core.
set_up_managed <- function(source, choice, reticulate) {
  check_can_manage(choice, reticulate)
  dir.create(dirname(source_file()), recursive = TRUE, showWarnings = FALSE)
  saveRDS(if (dir.exists(source)) normalizePath(source) else source, source_file())
  started <- reticulate$py_available()
  reticulate_transport(reticulate)
  say_done(started)
  reticulate$py_config()$python
}

say_done <- function(started) {
  message(if (started) "Done. Restart R, because it is running Python already." else "Done.")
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

source_file <- function() {
  file.path(tools::R_user_dir("twophaseformula"), "source.rds")
}

known_source <- function() {
  saved <- if (file.exists(source_file())) readRDS(source_file())
  # A clone may have been moved since.
  if (is.null(saved) || !(dir.exists(saved) || grepl("://|@", saved))) recorded_source() else saved
}

recorded_source <- function(description = utils::packageDescription("twophaseformula")) {
  type <- c(description$RemoteType, "")[1]
  if (type %in% c("git2r", "xgit", "git")) {
    url <- description$RemoteUrl
  } else if (type %in% c("github", "gitlab", "bitbucket")) {
    # What is recorded is the address of the host's API.
    host <- sub("^(https?://)?(api\\.)?([^/]+).*", "\\3", description$RemoteHost)
    url <- paste0("https://", host, "/", description$RemoteUsername, "/", description$RemoteRepo)
  } else {
    return(NULL)
  }
  paste(c(url, description$RemoteSha), collapse = "@")
}

# Always with its location: the bare name would be looked up in a registry, where it is not ours.
requirement <- function(source) {
  usage <- "source= must be the path to a clone of twophase-formula, or its git URL"
  if (!is.character(source) || length(source) != 1 || is.na(source)) abort(usage, ".")
  if (dir.exists(source)) {
    if (!dir.exists(file.path(source, "twophase_formula"))) {
      abort(usage, ", but ", source, " has no folder twophase_formula.")
    }
    return(paste("twophase-formula @", file_url(normalizePath(source, winslash = "/"))))
  }
  url <- sub("^([^/@:]+@[^/:]+):", "ssh://\\1/", source)
  if (!grepl("^[a-z+]+://", url)) abort(usage, ", but there is no folder ", source, ".")
  # Older versions of pip refuse a URL without a host.
  paste0("twophase-formula @ git+", sub("^file:///", "file://localhost/", sub("^git\\+", "", url)))
}

# On Windows, the server of //server/share is the URL's host.
file_url <- function(path, windows = .Platform$OS.type == "windows") {
  if (windows) path <- chartr("\\", "/", path)
  escaped <- gsub("%2F", "/", utils::URLencode(enc2utf8(path), reserved = TRUE, repeated = TRUE))
  if (windows && startsWith(path, "//")) {
    return(paste0("file:", escaped))
  }
  paste0("file://", sub("^/*", "/", sub("^(.)%3A", "\\1:", escaped)))
}

is_recent_python <- function(python) {
  test <- shQuote("import sys; sys.exit(sys.version_info < (3, 11))")
  file.exists(python) && system2(python, c("-c", test), stdout = FALSE, stderr = FALSE) == 0
}

find_python <- function(python) {
  names <- if (is.null(python)) c("python3", "python", paste0("python3.", 14:11)) else path.expand(python)
  found <- Find(is_recent_python, Sys.which(names))
  if (is.null(found) && is.null(python)) found <- Find(is_recent_python, launcher_python())
  if (is.null(found)) {
    abort("Python 3.11 or later was not found as ", listing(names), ". Install it, and give its path.")
  }
  unname(found)
}

# Python's installer for Windows leaves only the launcher on the PATH.
launcher_python <- function() {
  launcher <- Sys.which("py")
  if (nzchar(launcher)) {
    ask <- c("-3", "-c", shQuote("import sys; sys.stdout.buffer.write(sys.executable.encode())"))
    `Encoding<-`(suppressWarnings(system2(launcher, ask, stdout = TRUE, stderr = FALSE)), "UTF-8")
  }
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
