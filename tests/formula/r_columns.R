# Writes r_columns.txt, R's model matrices for test_like_r.py. Run from this folder: Rscript r_columns.R
library(splines)
data <- read.csv("r_data.csv")
formulas <- c(
  "I(k^2)", "I(-k^2 + 2^-k)", "I(k %% 2 + k %/% 2 * 3)", "I(2 * k %% 3)", "I(1 / k)", "log(x, 2) + sqrt(x)",
  "log(x, base = 10)", "factor(k)", "as.factor(g)", "g", "factor(k, levels = c(3, 1, 2, 4))",
  "factor(k, levels = 4:1, labels = c('d', 'c', 'b', 'a'))", "factor(k, labels = c('lo', 'lo', 'hi', 'hi'))",
  "relevel(factor(g), ref = 'c')", "relevel(factor(k), '3')", "relevel(factor(g), 2)", "ordered(k)",
  "C(factor(k), contr.sum)", "C(factor(k), helmert)", "C(factor(k), contr.SAS)", "C(factor(k), poly)",
  "cut(x, 3)", "cut(x, c(0, 2, 5, Inf))", "cut(k, c(1, 3, 4), include.lowest = TRUE)",
  "cut(k, breaks = c(1, 2, 4), right = F, include.lowest = T)",
  "cut(x, c(-Inf, 3, Inf), labels = c('u', 'b'))",
  "cut(x, quantile(x, 0:3 / 3), include.lowest = TRUE)", "cut(x, seq(0, 12, by = 4), labels = FALSE)",
  "ns(x, 1)", "ns(x, 2)", "ns(x, 3)", "splines::ns(x, df = 5)", "ns(x, knots = c(2, 4))",
  "ns(x, df = 3, Boundary.knots = c(1, 7))", "0 + ns(x, df = 4, intercept = TRUE)", "bs(x)", "bs(x, df = 5)",
  "bs(x, knots = 3, degree = 1)", "bs(x, 4, degree = 2, Boundary.knots = c(1, 7))", "poly(x, 3)",
  "poly(x, degree = 2, raw = TRUE)", "scale(x)", "scale(x, scale = FALSE)", "scale(x, center = FALSE)",
  "scale(x, 2, 3)", "I((x - mean(x)) / sd(x))", "I(x > median(x))", "I(k %in% c(1, 3))",
  "I(g %in% c('a', 'c'))",
  "I(!k %in% 2:3)", "I(k > 1 & k < 4)", "I(k == 1 | x > 5 & g != 'a')", "(x > 3)", "I((k > 2) == TRUE)",
  "ifelse(x > 3, log(x), 0)", "ifelse(x > 3, 'low', 'High')", "pmin(x, 4) + pmax(x, k, 2L)",
  "as.numeric(g == 'b')", "as.numeric(factor(g))", "round(x, 1) + floor(x) + ceiling(x)",
  "interaction(g, k > 2)", "g * x", "g / x", "x + k %in% x", "(x + k + g)^2", "x * k - k",
  "g * factor(k > 2) - 1"
)
lines <- vapply(formulas, function(text) {
  matrix <- suppressWarnings(model.matrix(as.formula(paste("~", text)), data))
  paste(text, paste(signif(matrix, 12), collapse = " "), sep = "\t")
}, "")
writeLines(lines, "r_columns.txt")
