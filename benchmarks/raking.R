# Time survey's raking estimator on one cohort: Rscript raking.R DATA.csv REPEATS
suppressPackageStartupMessages(library(survey))
arguments <- commandArgs(TRUE)
cohort <- read.csv(arguments[1])
cohort$time <- cohort[["T"]]
cohort$measured <- !is.na(cohort$X)

rake <- function() {
  working <- survival::coxph(survival::Surv(time, D) ~ Xstar + Z, cohort)
  cohort[c("h1", "h2")] <- residuals(working, "dfbeta")
  design <- survey::twophase(list(~1, ~1), subset = ~measured, data = cohort, method = "approx")
  raked <- survey::calibrate(design, ~ h1 + h2, phase = 2, calfun = "raking")
  survey::SE(survey::svycoxph(survival::Surv(time, D) ~ X + Z, raked))
}

invisible(rake())
cat(median(replicate(as.integer(arguments[2]), system.time(rake(), gcFirst = FALSE)[["elapsed"]])))
