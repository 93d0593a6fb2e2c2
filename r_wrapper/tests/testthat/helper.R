# With RETICULATE_PYTHON set, a core that cannot be reached is a failure and not a reason to skip.
needs_core <- function() {
  if (!nzchar(Sys.getenv("RETICULATE_PYTHON"))) testthat::skip_if_not(twophase_available())
}

# `x`, `grade` and `marker` are expensive. Phase II is stratified by `event`, and `weight` undoes that.
simulated <- function(n = 600) {
  withr::local_seed(1)
  d <- data.frame(
    age = stats::runif(n, 30, 70), x = exp(stats::rnorm(n, sd = 0.5)), smoker = stats::runif(n) < 0.4,
    site = sample(c("north", "east", "west"), n, replace = TRUE), visits = sample(4L, n, replace = TRUE)
  )
  d$proxy <- log(d$x) + stats::rnorm(n, sd = 0.3)
  d$grade <- cut(d$proxy + stats::rnorm(n, sd = 0.3), c(-Inf, -0.3, 0.3, Inf), c("low", "mid", "high"))
  d$marker <- d$proxy + stats::rnorm(n, sd = 0.4) > 0
  risk <- 0.5 * log(d$x) + 0.02 * (d$age - 50)
  d$y <- risk + stats::rnorm(n)
  d$count <- stats::rpois(n, d$visits * exp(risk) / 2)
  time <- stats::rexp(n, exp(risk) / 5)
  d$event <- as.integer(time < 2)
  d$time <- ceiling(100 * pmin(time, 2))
  d$sampled <- stats::runif(n) < ifelse(d$event == 1, 0.8, 0.35)
  d$weight <- 1 / stats::ave(as.double(d$sampled), d$event)
  d[!d$sampled, c("x", "grade", "marker")] <- NA
  d
}

cohort <- simulated()

quick_fit <- function(formula, data = cohort, ...) {
  twophase_fit(formula, data, strata = ~event, working = "linear", ...)
}

# R's own weighted fit to phase II.
reference_fit <- function(formula, data = cohort, family = stats::gaussian) {
  environment(formula) <- list2env(
    list(Surv = survival::Surv, strata = survival::strata, ns = splines::ns, bs = splines::bs),
    parent = environment(formula)
  )
  arguments <- list(formula, data = data[data$sampled, ], weights = quote(weight))
  if (identical(family, "cox")) {
    do.call(survival::coxph, c(arguments, eps = 1e-11, robust = FALSE))
  } else {
    do.call(stats::glm, c(arguments, list(family = family, epsilon = 1e-13)))
  }
}

expect_like_r <- function(formula, data = cohort, family = stats::gaussian) {
  fit <- quick_fit(formula, data, family = family)
  expected <- stats::coef(reference_fit(formula, data, family))
  testthat::expect_equal(stats::coef(fit$original), expected, tolerance = 1e-8, label = deparse1(formula))
  invisible(fit)
}

expect_same_fit <- function(fit, other) {
  for (part in c("coefficients", "vcov", "df")) {
    testthat::expect_equal(unname(fit[[part]]), unname(other[[part]]), tolerance = 1e-10)
  }
}

expect_refusal <- function(code, text) {
  error <- testthat::expect_error(code, class = "twophase_error")
  testthat::expect_match(conditionMessage(error), text, fixed = TRUE)
}
