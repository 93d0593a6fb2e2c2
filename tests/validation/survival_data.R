# Draws whole subjects from one of the survival package's data sets, within strata of having an event.
# Writes the cohort to `path`, and returns svycoxph's fit.
function(name, text, path) {
  data <- getExportedValue("survival", name)
  if (name == "pbcseq") {
    last <- !duplicated(data$id, fromLast = TRUE)
    data$stop <- ifelse(last, data$futime, c(data$day[-1], NA))
    data$status <- as.numeric(last & data$status == 2)
  }
  data$ever <- stats::ave(data$status, data$id, FUN = max)
  subjects <- data[!duplicated(data$id), ]
  data$size <- as.vector(table(subjects$ever))[data$ever + 1]
  set.seed(1)
  draw <- function(ids, share) sample(ids, round(share * length(ids)))
  data$measured <- data$id %in% unlist(Map(draw, split(subjects$id, subjects$ever), c(0.4, 0.7)))
  utils::write.csv(data, path, row.names = FALSE)

  design <- survey::twophase(
    list(~id, ~id),
    strata = list(NULL, ~ever), fpc = list(NULL, ~size), subset = ~measured, data = data, method = "approx"
  )
  formula <- stats::as.formula(text, list2env(list(Surv = survival::Surv)))
  model <- do.call(survey::svycoxph, list(formula, design, control = survival::coxph.control(eps = 1e-11)))
  list(estimates = stats::coef(model), errors = sqrt(diag(stats::vcov(model))))
}
