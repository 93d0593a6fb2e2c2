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

test_that("needs are declared where reticulate has py_require", {
  declared <- NULL
  record <- function(packages, python_version) declared <<- list(packages, python_version)
  expect_true(declare_requirement("https://git.example/a.git", record))
  expect_identical(declared, list("twophase-formula @ git+https://git.example/a.git", ">=3.11"))
  declare_requirement(NULL, record)
  expect_identical(declared, list(NULL, ">=3.11"))
  expect_false(declare_requirement(NULL, NULL))
})

test_that("a core from another release gives the cure", {
  previous <- session$transport
  withr::defer(use_transport(previous))
  use_transport(function(message) c(charToRaw("TPF"), as.raw(99)))
  expect_refusal(twophase_fit(y ~ x, cohort), "different releases")
  expect_false(twophase_available())
})

test_that("a missing core gives the cure", {
  skip_if_not_installed("reticulate")
  code <- sprintf(
    "library(twophaseformula, lib.loc = %s); twophase_fit(y ~ x, data.frame(y = 1:2, x = 1:2))",
    deparse(dirname(find.package("twophaseformula")))
  )
  withr::local_envvar(RETICULATE_PYTHON = file.path(withr::local_tempdir(), "absent"), R_TESTS = "")
  output <- suppressWarnings(
    system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(code)), stdout = TRUE, stderr = TRUE)
  )
  expect_match(paste(output, collapse = " "), "could not be loaded.*Run twophase_setup\\(")
})

test_that("a Python started from R keeps the ssl module that pip needs", {
  python <- Sys.getenv("RETICULATE_PYTHON")
  skip_if_not(nzchar(python))
  expect_silent(run_python(python, c("-c", "import ssl")))
  expect_refusal(run_python(python, c("-c", "raise SystemExit('the reason')")), "\nthe reason")
})
