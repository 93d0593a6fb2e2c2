needs_core()

dying <- Surv(day, stop, death) ~ log(bili) + albumin
paired <- twophase_nested_case_control(2, c(sex = 0))

test_that("an argument may be written in any of R's ways, and the summary repeats it", {
  limit <- 45
  fit <- twophase_fit(y ~ x, households, ~high, subset = age > limit, working = "linear")
  expect_output(print(summary(fit)), "age > limit: ")
  older <- households$age > 45
  for (way in list(~ age > limit, "age > 45", older, which(older), -which(!older))) {
    expect_same_fit(update(fit, subset = way), fit)
  }
  expect_same_fit(update(fit, subset = NULL), twophase_fit(y ~ x, households, ~high, working = "linear"))
  # A cluster's label need be distinct only among those of its region.
  by_psu <- plain_fit(y ~ x, households, ~high, cluster = psu)
  expect_same_fit(plain_fit(y ~ x, households, ~high, cluster = ~ region + I(psu %% 6)), by_psu)
  expect_same_fit(plain_fit(y ~ x, households, ~high, cluster = c("region", "psu")), by_psu)
})

test_that("mistakes in a design are refused by name", {
  fit <- function(...) plain_fit(y ~ x, households, ...)
  expect_refusal(fit(id = persn), "Did you mean 'person'?")
  expect_refusal(fit(id = "persn"), "Did you mean 'person'?")
  expect_refusal(fit(id = ~ psu + person), "takes one variable")
  psu <- "region"
  expect_refusal(fit(cluster = psu), "could mean the column 'psu'")
  rm(psu)
  expect_refusal(fit(id = I(person + 2^53)), "Read it as text")
  expect_refusal(fit(cluster = 1:3), "each of its 1800 rows")
  expect_refusal(fit(subset = c(2, 2)), "distinct row numbers")
  expect_refusal(fit(subset = !is.na(x)), "known only in phase II")
  expect_refusal(fit(cohort_size = c(3000, 4000)), "each stratum's name")
  expect_refusal(fit(cohort_size = 5000, cluster = psu), "cohort_size= cannot be used with cluster=")
  expect_refusal(fit(design = twophase_nested_case_control(), strata = ~high), "one way only")
  expect_refusal(fit(weights = wt), "cohort_weights=")
  expect_refusal(twophase_scan(y ~ x, households, list(), na.action = na.omit), 'missing="drop"')
  expect_refusal(twophase_scan(y ~ g, households, list(g = 0), subset = g > 0), "the same for every gene")
  expect_refusal(plain_fit(y ~ x + cluster(psu), households, cluster = psu), "Give the clusters once")
  expect_refusal(twophase_nested_case_control(match = "sex"), "c(sex = 0, bmi = 2)")
})

test_that("subjects are counted, and named as in the data", {
  fit <- twophase_fit(dying, visits, ~died, id = id)
  measured <- length(unique(visits$id[visits$sampled]))
  expect_identical(c(nobs(fit), nobs(fit$original)), c(312L, measured))
  expect_output(print(fit), paste("312 subjects,", measured, "in phase II"))
  expect_identical(names(weights(fit)), row.names(visits)[visits$sampled])
  expect_same_fit(update(fit, id = paste("patient", id)), fit)
  changed <- transform(visits, who = paste0("p", id), died = died != (id == 2 & day == 0))
  expect_refusal(plain_fit(dying, changed, ~died, id = who), "who = 'p2'")
})

test_that("a message names a row by its row name", {
  d <- cohort[rev(which(cohort$age > 35)), ]
  extreme <- which(d$sampled)[1]
  d$age[extreme] <- 5000
  expect_match(capture_warnings(quick_fit(y ~ x + age, d)), sQuote(row.names(d)[extreme], FALSE), all = FALSE)
})

test_that("text may name any number of subjects", {
  long <- transform(households[rep(1:1800, 2), ], who = paste0("p", person))
  fit <- plain_fit(y ~ x, long, ~high, id = who)
  expect_same_fit(fit$original, plain_fit(y ~ x, households, ~high)$original)
  scaled <- function(...) plain_fit(y ~ per_sd(x), long, ~high, ...)
  expect_same_fit(scaled(id = who), scaled(id = person))
})

test_that("the weights give the fit", {
  fit <- twophase_fit(update(relapse, ~ . + aux(instit)), wilms, subcohort = "in.subcohort")
  for (each in list(fit, fit$original)) {
    w <- weights(each)
    expected <- do.call(survival::coxph, list(relapse, wilms[names(w), ], weights = w, eps = 1e-11))
    expect_equal(coef(each), coef(expected), tolerance = 1e-7)
  }
})

test_that("per_sd() of a cheap variable uses phase I's weights, in the subset", {
  fit <- function(formula) plain_fit(formula, households, ~high, cohort_weights = wt, subset = female == 1)
  women <- households[households$female == 1, ]
  spread <- sqrt(stats::cov.wt(women["age"], women$wt, method = "ML")$cov[1])
  expect_equal(coef(fit(y ~ x + per_sd(age)))[[3]] / coef(fit(y ~ x + age))[[3]], spread, tolerance = 2e-3)
})

test_that("a nested case-control fit has Samuelsen's weights", {
  fit <- plain_fit(Surv(time, event) ~ x + sex, matched, design = paired)
  never <- with(matched, Reduce(`*`, lapply(which(event), function(case) {
    open <- time > time[case] & sex == sex[case]
    ifelse(open, 1 - min(2 / sum(open), 1), 1)
  })))
  expect_equal(unname(weights(fit$original)), ifelse(matched$event, 1, 1 / (1 - never))[!is.na(matched$x)])
  stated <- twophase_nested_case_control(2, c(sex = 0, bmi = 100), cases = time < end)
  expect_same_fit(plain_fit(Surv(time, event) ~ x + sex, matched, design = stated), fit)
})

studies <- list(
  list(Surv(edrel, rel == 1) ~ unfav + years, wilms, subcohort = ~in.subcohort, subset = ~ stage > 1),
  list(
    Surv(edrel, rel) ~ unfav + per_sd(years), wilms[!is.na(wilms$unfav), ],
    strata = ~instit, subcohort = ~in.subcohort, cohort_size = table(wilms$instit)
  ),
  list(Surv(day, stop, death) ~ bili + age, transform(visits, bili = log(bili)), strata = ~died, id = ~id),
  list(
    y ~ x + quantiles(age, 3) + cluster(psu), households,
    selection = ~high, cohort_strata = ~region, cohort_weights = ~ wt / 2, subset = ~ female == 1
  ),
  list(Surv(time, event) ~ x + sex, matched, design = paired)
)

test_that("each design predicts after saving, and has a bootstrap", {
  for (study in studies) {
    fit <- do.call(twophase_fit, c(study, working = "default"))
    new <- study[[2]][names(weights(fit))[1:2], ]
    times <- if (fit$family == "cox") stats::median(new[[all.vars(study[[1]][[2]])[1]]]) + 0.1
    saveRDS(fit, file <- withr::local_tempfile())
    predicted <- predict(readRDS(file), new, times)
    if (fit$family == "cox") {
      expect_true(all(predicted$conf_low <= predicted$estimate & predicted$estimate <= 1))
      expect_equal(predicted, predict(fit, new, times))
    } else {
      expect_equal(diff(predict(fit, transform(new[c(1, 1), ], x = 0:1))$estimate), coef(fit)[["x"]])
    }
    drawn <- update(fit, method = "bootstrap", n_boot = 40, seed = 1, n_jobs = 1)
    expect_lt(max(abs(log(diag(vcov(drawn)) / diag(vcov(fit))))), 2 * log(2))
  }
})

# The study's expensive variable as two genes, with a row for each subject.
scan_of <- function(study, ...) {
  name <- all.vars(study[[1]][[3]])[1]
  d <- study[[2]]
  labels <- if (is.null(study[["id"]])) row.names(d) else d$id
  values <- d[[name]][match(labels, labels)]
  genes <- matrix(c(-values, values), ncol = 2, dimnames = list(labels, c("a", "b")))
  features <- stats::setNames(list(genes[!duplicated(labels) & !is.na(values), ]), name)
  study <- utils::modifyList(c(study, working = "default"), list(...))
  study[[2]] <- replace(d, name, list(values))
  fit <- function() do.call(twophase_fit, study[names(study) != "checkpoint"])
  d <- data.frame(d[names(d) != name], row.names = row.names(d))
  list(table = do.call(twophase_scan, c(study[1], list(d, features), study[-(1:2)])), fit = fit, term = name)
}

test_that("under each design, a row of a scan is the fit to that gene", {
  for (study in studies) {
    scan <- scan_of(study)
    fit <- scan$fit()
    expect_equal(scan$table$estimate, c(-1, 1) * coef(fit)[[scan$term]], tolerance = 1e-6)
    expect_equal(scan$table$conf_low[2], confint(fit, scan$term)[1], tolerance = 1e-6)
    expect_equal(scan$table$n_phase2[2], fit$n_phase2)
  }
})

test_that("a checkpoint knows the design", {
  folder <- withr::local_tempdir()
  limit <- 1
  scan <- function(...) scan_of(studies[[1]], checkpoint = folder, ...)$table
  expect_identical(scan(subset = ~ stage > limit), scan(subset = ~ stage > limit))
  expect_refusal(scan(subset = NULL), "checkpoint")
  limit <- 2
  expect_refusal(scan(subset = ~ stage > limit), "checkpoint")
})

test_that("the original fit's caution is shown once", {
  original <- plain_fit(relapse, wilms, subcohort = in.subcohort)$original
  expect_null(original$caution)
  # 14 non-cases stand for 3,457.
  thin <- draw_phase2(transform(wilms, unfav = histol - 1), "unfav", wilms$seqno, c(0.004, 1), wilms$rel)
  original <- suppressWarnings(twophase_fit(relapse, thin, ~rel))$original
  for (method in list(identity, summary, confint, tidy.twophase_fit)) {
    warned <- capture_warnings(shown <- utils::capture.output(print(method(original))))
    expect_length(grep("The risk sets hold few", c(warned, shown)), 1)
  }
})
