# The calls behind saved/checkpoint-*, which the first edition wrote. Whole-number arithmetic makes the data.
lasting_scan <- function(name, ...) {
  i <- 0:89
  expression <- outer(i, 1:2, function(i, j) (i * i * (j + 3) + 7 * i + j) %% 31 / 8)
  dimnames(expression) <- list(paste0("p", i), c("a", "b"))
  d <- data.frame(
    y = (i * 37) %% 41, event = i %% 7 > 1, site = c("x", "y", "z")[i %% 3 + 1], age = (i * 11) %% 23,
    old = i %% 5 > 1, row.names = rownames(expression)
  )
  scope <- list2env(list(power = 2, bands = function(age) cbind(pmin(age, 9), pmax(age, 9))))
  formula <- switch(name,
    same = "Surv(y, event) ~ site * I(gene^power) + bands(age) + old",
    other = "y ~ gene + old - 1"
  )
  twophase_scan(
    stats::as.formula(formula, scope), d, list(gene = expression[i %% 4 > 0, ]),
    term = if (name == "same") "site[T.y]:I(gene^2)", strata = ~event, working = "linear", ...
  )
}
