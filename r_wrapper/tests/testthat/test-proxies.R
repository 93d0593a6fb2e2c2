reviewed <- transform(cohort,
  record = ifelse(proxy > 0, "ill", "well"), chart = factor(ifelse(marker, "ill", "well"), c("well", "ill"))
)

test_that("the naive fit is R's own on the cheap versions, and survives saving", {
  needs_core()
  fit <- quick_fit(chart ~ age + site, reviewed, proxies = c(chart = "record"))
  file <- withr::local_tempfile()
  saveRDS(fit, file)
  fit <- readRDS(file)
  naive <- subset(twophase_compare(fit, naive = TRUE), estimator == "naive (biased)")
  expected <- glm(record == "ill" ~ age + site, binomial, reviewed, epsilon = 1e-13)
  expect_equal(naive$estimate, unname(coef(expected)), tolerance = 1e-8)
  expect_false("naive (biased)" %in% twophase_compare(fit)$estimator)
  drawn <- withr::with_pdf(NULL, plot(fit, naive = TRUE))
  expect_identical(drawn$estimator[1], "naive (biased)")
  expect_equal(nrow(predict(fit, reviewed[1:2, ])), 2)
  positive <- subset(reviewed, chart == "ill")
  expect_equal(
    twophase_diagnostics(fit)$agreement$sensitivity, weighted.mean(positive$record == "ill", positive$weight)
  )
  expect_output(print(twophase_diagnostics(fit)), "Agreement of the cheap versions")
})

test_that("a function that only R knows is applied to the cheap version", {
  needs_core()
  squash <- function(value) value / (1 + value)
  data <- transform(cohort, rough = exp(proxy))
  fit <- quick_fit(y ~ squash(x), data, proxies = list(x = "rough"))
  expect_equal(fit$naive$estimate, unname(coef(lm(y ~ squash(rough), data))))
})

test_that("mistakes with cheap versions are named", {
  needs_core()
  refused <- function(text, ...) expect_refusal(quick_fit(chart ~ age, reviewed, ...), text)
  refused("expensive=")
  refused("proxies= must name", proxies = "record")
  refused("Did you mean 'record'", proxies = c(chart = "recrod"))
  refused("'site' must be coded as 'chart' is", proxies = c(chart = "site"))
  expect_refusal(twophase_compare(quick_fit(y ~ x), naive = TRUE), "no naive fit")
  expect_refusal(quick_fit(Surv(time, marker) ~ age, expensive = ~marker), "proxies=")
})

test_that("a cheap version that equals the truth warns, unless it is the time of an event that differs", {
  needs_core()
  data <- transform(cohort, time_record = time, event_record = abs(event - (seq_along(event) %% 7 == 0)))
  data[!data$sampled, c("time", "event")] <- NA
  fit <- function(data) {
    cheap <- c(time = "time_record", event = "event_record")
    twophase_fit(Surv(time, event) ~ age, data, prob = ~ I(1 / weight), proxies = cheap)
  }
  expect_false(any(grepl("every row", capture_warnings(fit(data)))))
  data$event_record[data$sampled] <- data$event[data$sampled]
  expect_match(capture_warnings(fit(data)), "'event_record' equals 'event' in every row", all = FALSE)
})
