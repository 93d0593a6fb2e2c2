needs_core()

labels <- list(paste0("p", seq_len(nrow(cohort))), paste0("g", 1:3))
truth <- withr::with_seed(3, matrix(rnorm(1800), 600, dimnames = labels))
arrays <- withr::with_seed(4, lapply(c(a = 0.4, b = 0.5, c = 0.6), function(sd) truth + rnorm(1800, sd = sd)))
features <- list(gene = truth[rev(which(cohort$sampled)), ], array = arrays$a[, 3:1])
clinical <- `row.names<-`(cohort, labels[[1]])

test_that("each row of a scan is the fit to that gene", {
  bands <- function(age) cbind(pmin(age, 50), pmax(age, 50))
  power <- 3
  clinical$outcome <- survival::Surv(clinical$time, clinical$event)
  clinical$days <- as.difftime(clinical$time, units = "days")
  one <- transform(clinical, gene = ifelse(sampled, truth[, "g2"], NA), array = arrays$a[, "g2"])
  formulas <- c(
    outcome ~ gene + bands(age) + site | aux(array), y ~ I(gene^power) + ns(age, 2) | aux(array),
    Surv(days, event) ~ gene + strata(site) | aux(array)
  )
  for (formula in formulas) {
    table <- twophase_scan(formula, clinical, features, strata = ~event, level = 0.9)
    fit <- twophase_fit(formula, one, strata = ~event)
    term <- grep("gene", names(coef(fit)))
    expect_identical(table$gene, labels[[2]])
    expect_equal(table$estimate[2], coef(fit)[[term]], tolerance = 1e-6)
    expect_equal(table$conf_low[2], confint(fit, term, 0.9)[1], tolerance = 1e-6)
  }
})

test_that("a screen fits only the genes that pass, and keeps every p-value", {
  scan <- function(...) twophase_scan(y ~ gene + age | aux(array), clinical, features, strata = ~event, ...)
  full <- scan()
  table <- scan(screen = mean(sort(full$p_value)[1:2]))
  best <- full$p_value == min(full$p_value)
  expect_identical(table$test, rep("score", 3))
  expect_equal(table$p_value, full$p_value)
  expect_identical(table$status, ifelse(best, "ok", "screened out"))
  expect_equal(table$estimate, ifelse(best, full$estimate, NA))
  expect_refusal(scan(screen = 2), "must be a p-value")
})

test_that("subjects are matched by a column, whether it holds integers or doubles", {
  ids <- stats::setNames(seq_len(600) * 100000L, labels[[1]])
  frames <- lapply(features, function(m) data.frame(id = as.double(ids[rownames(m)]), m, row.names = NULL))
  formula <- y ~ gene | aux(array)
  expect_identical(
    twophase_scan(formula, cbind(cohort, id = unname(ids)), frames, subject = "id", strata = "event"),
    twophase_scan(formula, clinical, features, strata = "event")
  )
  expect_refusal(twophase_scan(formula, cohort, frames), "has no labels for its subjects")
})

test_that("a scan refuses what it would read otherwise than R does", {
  scan <- function(formula, ...) twophase_scan(formula, clinical, features, strata = ~event, ...)
  log <- function(x) x
  expect_refusal(scan(y ~ log(gene) | aux(array)), "The term log(gene) is not supported")
  expect_identical(scan(y ~ gene * site | aux(array), term = "gene")$status, rep("ok", 3))
  expect_refusal(scan(y ~ gene + agee | aux(array)), "Did you mean 'age'?")
  expect_refusal(twophase_scan(y ~ gene, clinical, list(gene = t(truth))), "transposed")
})

test_that("the summary of platforms is factanal's score", {
  scores <- twophase_summarize_platforms(arrays)$scores
  expected <- factanal(sapply(arrays, function(m) m[, "g2"]), 1, scores = "regression")$scores[, 1]
  expect_equal(scores[, "g2"], expected, tolerance = 1e-4)
})

test_that("a scan takes cheap versions of a feature and of the outcome", {
  set.seed(1)
  gene <- matrix(rnorm(800), 400, dimnames = list(1:400, c("a", "b")))
  array <- gene + rnorm(800, sd = 0.5)
  data <- data.frame(y = gene[, 1] + rnorm(400), age = rnorm(400))
  data$record <- data$y + rnorm(400, sd = 0.5)
  data$y[151:400] <- gene[151:400, ] <- NA
  proxies <- c(gene = "array", y = "record")
  expect_warning(
    table <- twophase_scan(y ~ gene + age, data, list(gene = gene, array = array), proxies = proxies),
    "Python's rules"
  )
  fit <- twophase_fit(y ~ gene + age, cbind(data, gene = gene[, 2], array = array[, 2]), proxies = proxies)
  expect_equal(table$estimate[2], coef(fit)[["gene"]], tolerance = 1e-7)
})
