# Raking and multiple imputation on the cohorts that rivals.py drew.
# Rscript rivals.R COHORTS.csv RESULTS.csv FAMILY FORMULA EXPENSIVE AUXILIARY
suppressPackageStartupMessages({
  library(survey)
  library(survival)
})
given <- commandArgs(TRUE)
family <- given[3]
model <- as.formula(given[4])
expensive <- given[5]
auxiliary <- given[6]
link <- if (family == "logistic") quasibinomial() else gaussian()
imputations <- 10

plain_fit <- function(data) {
  if (family == "cox") coxph(model, data, model = TRUE) else glm(model, link, data)
}

# What the expensive variable is predicted from. A survival time enters as its cumulative hazard.
predictors_in <- function(cohort) {
  used <- cohort[c(all.vars(model), auxiliary)]
  if (family == "cox") {
    curve <- survfit(Surv(time, event) ~ 1, cohort)
    used$time <- curve$cumhaz[match(cohort$time, curve$time)]
  }
  used
}

# Predict it for everyone, fit the model to the predictions, and calibrate on that fit's influence values.
raking <- function(cohort) {
  cohort$measured <- !is.na(cohort[[expensive]])
  weights <- 1 / ave(cohort$measured, cohort$s)
  known <- predictors_in(cohort)
  kind <- if (all(known[[expensive]] %in% c(0, 1, NA))) quasibinomial() else gaussian()
  guess <- do.call(glm, list(reformulate(".", expensive), kind, known, weights = weights))
  working <- plain_fit(replace(cohort, expensive, predict(guess, known, type = "response")))
  influence <- if (family == "cox") residuals(working, "dfbeta") else dfbeta(working)
  columns <- paste0("h", seq_len(ncol(influence)))
  cohort[columns] <- scale(influence)
  design <- twophase(
    list(~1, ~1),
    strata = list(NULL, ~s), subset = ~measured, data = cohort, method = "approx"
  )
  totals <- reformulate(c(columns, if (length(unique(cohort$s)) > 1) "factor(s)"))
  raked <- calibrate(design, totals, phase = 2, calfun = "raking")
  fit <- if (family == "cox") svycoxph(model, raked) else svyglm(model, raked, family = link)
  cbind(coef(fit), confint(fit))
}

# mice's default methods. With one incomplete variable, one iteration is enough.
imputation <- function(cohort) {
  known <- predictors_in(cohort)
  binary <- all(known[[expensive]] %in% c(0, 1, NA))
  if (binary) known[[expensive]] <- factor(known[[expensive]], 0:1)
  imputed <- mice::mice(known, m = imputations, maxit = 1, printFlag = FALSE)
  fits <- lapply(seq_len(imputations), function(k) {
    values <- mice::complete(imputed, k)[[expensive]]
    plain_fit(replace(cohort, expensive, as.numeric(values) - binary))
  })
  t(vapply(names(coef(fits[[1]])), function(term) {
    estimates <- vapply(fits, function(fit) c(coef(fit)[[term]], vcov(fit)[term, term]), c(0, 0))
    pooled <- mice::pool.scalar(estimates[1, ], estimates[2, ], n = nrow(cohort))
    pooled$qbar + c(0, -1, 1) * qt(0.975, pooled$df) * sqrt(pooled$t)
  }, c(0, 0, 0)))
}

results <- lapply(split(read.csv(given[1]), ~replicate), function(cohort) {
  set.seed(cohort$replicate[1])
  do.call(rbind, Map(function(method, name) {
    start <- proc.time()[["user.self"]]
    found <- tryCatch(suppressWarnings(method(cohort)), error = function(error) NULL)
    if (!is.null(found)) {
      seconds <- proc.time()[["user.self"]] - start
      data.frame(method = name, term = rownames(found), estimate = found[, 1], conf_low = found[, 2],
                 conf_high = found[, 3], seconds = seconds)
    }
  }, list(raking, imputation), c("Raking", "mice")))
})
write.csv(do.call(rbind, results), given[2], row.names = FALSE)
