needs_core()

subjects <- paste0("p", seq_len(nrow(cohort)))
clinical <- `row.names<-`(cohort, subjects)
complete <- withr::with_seed(5, matrix(rnorm(1800), 600, dimnames = list(subjects, c("a", "b", "c"))))
genes <- replace(complete, !cohort$sampled, NA)
genes[1:40, "c"] <- NA

expect_like_fit <- function(formula, term, values = genes, data = clinical, given = term, ...) {
  table <- twophase_scan(formula, data, list(gene = values), term = given, strata = ~event, ...)
  testthat::expect_identical(table$term, rep(term, ncol(values)))
  for (k in seq_len(ncol(values))) {
    fit <- twophase_fit(formula, cbind(data, gene = values[, k]), strata = ~event, ...)
    expected <- c(coef(fit)[[term]], sqrt(vcov(fit)[term, term]))
    testthat::expect_equal(c(table$estimate[k], table$std_error[k]), expected, tolerance = 1e-6, label = term)
  }
}

test_that("a scan has the fit's terms, contrasts and names", {
  half <- function(x) x / 2
  clinical$`my site` <- clinical$site
  expect_like_fit(y ~ gene + smoker - 1, "gene", given = NULL)
  expect_like_fit(y ~ smoker / gene, "smokerFALSE:gene")
  expect_like_fit(y ~ gene * ordered(visits), "gene:ordered(visits).L")
  expect_like_fit(y ~ gene * `my site`, "gene:`my site`west", data = clinical)
  expect_like_fit(y ~ I(gene * half(age)) + rank(age), "I(gene * half(age))", given = NULL)
  expect_like_fit(y ~ gene, "geneTRUE", values = genes > 0, given = NULL)
})

test_that("what a term learns, it learns from each gene's own subjects", {
  expect_like_fit(y ~ per_sd(gene) + age, "per_sd(gene)")
  expect_like_fit(y ~ quantiles(gene, 3), "quantiles(gene, 3)Q3")
  expect_like_fit(y ~ I(gene - mean(gene)) * age, "age")
  copies <- cbind(a = pmin(abs(round(genes[, 1])), 2), b = genes[, 2] > 0)
  expect_like_fit(y ~ factor(gene), "factor(gene)1", values = copies)
  cheap <- complete
  cheap[1:20, "b"] <- NA
  expect_like_fit(y ~ log(x) + gene * scale(age), "gene", values = cheap, missing = "drop")
  expect_warning(
    twophase_scan(y ~ x + gene + rank(age), clinical, list(gene = cheap), strata = ~event, missing = "drop"),
    "1 of 3 genes gave a warning: 'b'. The first: rank(age) depends on the other rows", fixed = TRUE
  )
})

test_that("Python's spellings still work", {
  expect_like_fit(y ~ site * gene, "sitewest:gene", given = "site[T.west]:gene")
  expect_like_fit(y ~ gene + smoker + smoker:gene, "gene:smokerTRUE", given = "smoker:gene")
  expect_like_fit(y ~ ns(gene, 2), "ns(gene, 2)2", given = "ns(gene, 2)[2]")
  scan <- function(formula, ...) twophase_scan(formula, clinical, list(gene = genes), strata = ~event, ...)
  expect_warning(table <- scan(y ~ center(gene) + C(visits)), "by Python's rules")
  expect_equal(table$original_estimate, scan(y ~ gene + factor(visits))$original_estimate)
  expect_refusal(scan(y ~ gene * site, term = "sight"), "The terms are: (Intercept), gene, sitenorth")
})

test_that("a stored checkpoint resumes, unless its model was not R's", {
  folder <- withr::local_tempdir()
  file.copy(test_path("saved", c("checkpoint-same", "checkpoint-other")), folder, recursive = TRUE)
  table <- lasting_scan("same", checkpoint = file.path(folder, "checkpoint-same"))
  expect_identical(table$term, rep("sitey:I(gene^power)", 2))
  expect_equal(table$original_estimate, lasting_scan("same")$original_estimate)
  expect_identical(dir(file.path(folder, "checkpoint-same"), "npz"), sprintf("%08d-%08d.npz", 0:1, 1:2))
  expect_refusal(lasting_scan("other", checkpoint = file.path(folder, "checkpoint-other")), "other options")
})
