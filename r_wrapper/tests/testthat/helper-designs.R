# `data` with `columns` blanked outside phase II, which takes a `share` of the `units` in each stratum.
draw_phase2 <- function(data, columns, units, share, strata = rep(1, nrow(data))) {
  withr::local_seed(1)
  by_stratum <- lapply(split(units, strata), unique)
  drawn <- Map(function(x, p) x[sample.int(length(x), round(p * length(x)))], by_stratum, share)
  data$sampled <- units %in% unlist(drawn)
  data[!data$sampled, columns] <- NA
  data
}

wilms <- transform(survival::nwtco, unfav = ifelse(in.subcohort | rel == 1, histol - 1, NA), years = age / 12)
row.names(wilms) <- paste0("child", wilms$seqno)
relapse <- survival::Surv(edrel, rel) ~ unfav + factor(stage) + years

# A row for each visit, in no order.
visits <- local({
  d <- survival::pbcseq
  last <- !duplicated(d$id, fromLast = TRUE)
  d <- transform(d, stop = ifelse(last, futime, c(day[-1], NA)), died = status == 2)
  d$death <- last & d$died
  d <- draw_phase2(d, "bili", d$id, c(0.4, 0.8), d$died)
  d[withr::with_seed(1, sample.int(nrow(d))), ]
})

# 10 strata of 6 clusters of 30, with unequal weights. Phase II takes subjects, by `high`.
households <- local({
  withr::local_seed(1)
  d <- data.frame(person = 1:1800, psu = rep(1:60, each = 30), region = rep(1:10, each = 180))
  d <- transform(d, x = rnorm(1800) + rnorm(60, sd = 0.5)[psu], age = runif(1800, 20, 80))
  d <- transform(d, y = x / 2 + age / 50 + rnorm(1800) + rnorm(60, sd = 0.5)[psu], proxy = x + rnorm(1800))
  d <- transform(d, wt = runif(1800, 1, 3) * (region + age / 10), high = y > 1.5, female = person %% 2)
  draw_phase2(d, "x", d$person, c(0.3, 0.6), d$high)
})

# Two controls of the same sex for each case.
matched <- local({
  withr::local_seed(1)
  d <- data.frame(x = rnorm(800), sex = sample(c("f", "m"), 800, TRUE), end = runif(800))
  d$bmi <- rnorm(800, 25)
  onset <- rexp(800, exp(d$x / 2) / 4)
  d <- transform(d, time = pmin(onset, end), event = onset < end, proxy = x + rnorm(800))
  controls <- lapply(which(d$event), function(case) {
    open <- which(d$time > d$time[case] & d$sex == d$sex[case])
    open[sample.int(length(open), min(2, length(open)))]
  })
  d$x[-c(which(d$event), unlist(controls))] <- NA
  d
})

plain_fit <- function(...) twophase_fit(..., working = "default", small_sample = FALSE)

expect_agreement <- function(fit, expected, variance = stats::vcov(expected), errors = 0.02) {
  ratio <- sqrt(diag(stats::vcov(fit$original)) / diag(variance))
  testthat::expect_lt(max(abs(stats::coef(fit$original) - stats::coef(expected))), 1e-5)
  testthat::expect_lt(max(abs(ratio - 1)), errors)
}
