test_that("the core is always asked for by its location", {
  clone <- file.path(withr::local_tempdir(), "my clone")
  dir.create(file.path(clone, "twophase_formula"), recursive = TRUE)
  expect_match(requirement(clone), "^twophase-formula @ file:///.*/my%20clone$")
  expect_identical(requirement("https://git.example/a"), "twophase-formula @ git+https://git.example/a")
  expect_identical(requirement("git@git.example:a/b"), "twophase-formula @ git+ssh://git@git.example/a/b")
  expect_refusal(requirement("twophase-formula"), "there is no folder")
  expect_refusal(requirement(dirname(clone)), "has no folder twophase_formula")
  expect_refusal(requirement(NULL), "source= must be")
  installed <- list(RemoteType = "xgit", RemoteUrl = "https://git.example/a.git", RemoteSha = "abc")
  expect_identical(recorded_source(installed), "https://git.example/a.git@abc")
  expect_null(recorded_source(list()))
})

test_that("a source on a git host is read from what remotes recorded", {
  installed <- list(RemoteType = "github", RemoteUsername = "lab", RemoteRepo = "tp", RemoteSha = "abc")
  for (host in c("api.git.example", "git.example/api/v3", "https://git.example")) {
    expect_identical(recorded_source(c(installed, RemoteHost = host)), "https://git.example/lab/tp@abc")
  }
})

test_that("Windows paths become file URLs", {
  expect_identical(file_url("//server/share/my clone", TRUE), "file://server/share/my%20clone")
  expect_identical(file_url("\\\\server\\share/clone", TRUE), "file://server/share/clone")
  expect_identical(file_url("C:/Users/Zo\u00eb/clone", TRUE), "file:///C:/Users/Zo%C3%AB/clone")
  expect_identical(file_url("//home/clone", FALSE), "file:///home/clone")
})

local_program <- function(path, lines) {
  testthat::skip_on_os("windows")
  dir.create(dirname(path), recursive = TRUE, showWarnings = FALSE)
  writeLines(c("#!/bin/sh", lines), path)
  Sys.chmod(path, "755")
  path
}

test_that("a Python that only the launcher knows is found", {
  folder <- withr::local_tempdir()
  python <- local_program(file.path(folder, "Program Files", "python"), "exit 0")
  local_program(file.path(folder, "bin", "python"), "exit 49") # as the Store's stand-in does
  withr::local_path(file.path(folder, "bin"), action = "replace")
  expect_refusal(find_python(NULL), "was not found")
  local_program(file.path(folder, "bin", "py"), paste('[ "$1" = -3 ] && printf', shQuote(python)))
  expect_identical(find_python(NULL), python)
})

# A user who has chosen no Python and set nothing up.
local_new_user <- function(frame = parent.frame()) {
  withr::local_envvar(
    R_USER_DATA_DIR = withr::local_tempdir(.local_envir = frame), RETICULATE_PYTHON = NA,
    RETICULATE_PYTHON_ENV = NA, RETICULATE_USE_MANAGED_VENV = NA, RETICULATE_MINICONDA_ENABLED = NA,
    .local_envir = frame
  )
}

# Stands in for a recent reticulate. Only a managed environment in which it was declared has the core.
mock_reticulate <- function(running = NULL, found = NULL) {
  mock <- new.env()
  mock$config <- running
  mock$py_available <- function() !is.null(mock$config)
  mock$py_config <- function() mock$config
  mock$py_discover_config <- function(...) found
  mock$py_require <- function(packages, python_version) mock$declared <- c(packages, python_version)
  mock$py_module_available <- function(module) !is.null(mock$declared)
  mock$import <- function(...) {
    if (is.null(mock$config)) mock$config <- list(python = Sys.getenv("RETICULATE_PYTHON", "managed"))
    if (is.null(mock$declared)) stop("No module named 'twophase_formula'")
  }
  mock
}

test_that("before set-up no Python is started, and no variable is left behind", {
  local_new_user()
  before <- Sys.getenv()
  for (mock in list(mock_reticulate(), mock_reticulate(found = list(python = "/usr/bin/python3")))) {
    expect_refusal(reticulate_transport(mock), "has not been set up. Run twophase_setup(")
    expect_false(mock$py_available())
  }
  mock <- mock_reticulate(found = list(python = "/project/python", required_module_path = "/project/core"))
  try(reticulate_transport(mock), silent = TRUE)
  expect_identical(mock$config$python, "/project/python")
  expect_identical(Sys.getenv(), before)
})

test_that("a set-up that is done is not advised again", {
  local_new_user()
  other <- list(python = local_program(file.path(withr::local_tempdir(), "python"), ""))
  expect_refusal(reticulate_transport(mock_reticulate(other)), "Run twophase_setup(")
  local_program(own_python(), "")
  error <- expect_error(reticulate_transport(mock_reticulate(other)), "Restart R, and call")
  expect_false(grepl("twophase_setup", conditionMessage(error)))
})

test_that("the user's choice of Python stands, for fitting and for set-up", {
  local_new_user()
  local_program(own_python(), "exit 1")
  mock <- mock_reticulate()
  expect_identical(pick_python(mock), c(RETICULATE_PYTHON = own_python()))
  log <- withr::local_tempfile()
  chosen <- local_program(file.path(withr::local_tempdir(), "python"), paste('echo "$@" >>', shQuote(log)))
  mock$.globals <- list(required_python_version = chosen)
  expect_null(pick_python(mock))
  expect_identical(suppressMessages(set_up("https://git.example/a", NULL, mock)), chosen)
  expect_match(readLines(log), "pip install .* git\\+https://git.example/a", all = FALSE)
  expect_refusal(set_up("https://git.example/a", "python3", mock), "python= would not be used")
  withr::local_envvar(RETICULATE_PYTHON_ENV = "project")
  mock <- mock_reticulate(found = list(python = chosen))
  expect_null(pick_python(mock))
  expect_identical(suppressMessages(set_up("https://git.example/a", NULL, mock)), chosen)
})

test_that("a managed environment is given the core", {
  local_new_user()
  withr::local_envvar(RETICULATE_PYTHON = "managed")
  first <- mock_reticulate()
  expect_refusal(reticulate_transport(first), "needs the source of the core. Run twophase_setup(")
  expect_false(first$py_available())
  expect_message(set_up("https://git.example/a", NULL, first), "Done.", fixed = TRUE)
  running <- mock_reticulate(list(python = "managed", ephemeral = TRUE))
  for (mock in list(first, mock_reticulate(), running)) {
    reticulate_transport(mock)
    expect_identical(mock$declared, c("twophase-formula @ git+https://git.example/a", ">=3.11"))
  }
  old <- mock_reticulate()
  old$py_require <- NULL
  expect_refusal(reticulate_transport(old), "Upgrade reticulate")
})

# The output of `code` in a new R session.
in_new_session <- function(code) {
  testthat::skip_if_not_installed("reticulate")
  load <- sprintf("library(twophaseformula, lib.loc = %s)", deparse(dirname(find.package("twophaseformula"))))
  withr::local_envvar(R_TESTS = "")
  arguments <- c("-e", shQuote(load), "-e", shQuote(code))
  output <- suppressWarnings(
    system2(file.path(R.home("bin"), "Rscript"), arguments, stdout = TRUE, stderr = TRUE)
  )
  paste(output, collapse = " ")
}

test_that("the installed reticulate's use_python() is not overridden", {
  python <- Sys.getenv("RETICULATE_PYTHON")
  skip_if_not(file.exists(python))
  local_new_user()
  local_program(own_python(), "exit 1")
  withr::local_envvar(RETICULATE_USE_MANAGED_VENV = "no")
  code <- sprintf("reticulate::use_python(%s, required = TRUE); cat(twophase_available())", deparse(python))
  expect_identical(in_new_session(code), "TRUE")
})

test_that("a core from another release gives the cure", {
  previous <- session$transport
  withr::defer(use_transport(previous))
  use_transport(function(message) c(charToRaw("TPF"), as.raw(99)))
  expect_refusal(twophase_fit(y ~ x, cohort), "different releases")
  expect_false(twophase_available())
})

test_that("a missing core gives the cure", {
  withr::local_envvar(RETICULATE_PYTHON = file.path(withr::local_tempdir(), "absent"))
  output <- in_new_session("twophase_fit(y ~ x, data.frame(y = 1:2, x = 1:2))")
  expect_match(output, "could not be loaded.*Run twophase_setup\\(")
})

test_that("a Python started from R keeps the ssl module that pip needs", {
  python <- Sys.getenv("RETICULATE_PYTHON")
  skip_if_not(nzchar(python))
  expect_silent(run_python(python, c("-c", "import ssl")))
  expect_refusal(run_python(python, c("-c", "raise SystemExit('the reason')")), "\nthe reason")
})
