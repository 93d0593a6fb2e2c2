# Lint the R code outside the R package, which r_wrapper/check.sh lints itself.
files <- list.files(
  c("twophase_formula", "benchmarks", "evidence", "tests", "tools", "vignettes"), "[.]R(md)?$",
  recursive = TRUE, full.names = TRUE
)
# lintr reads one file at a time, and would not otherwise know the functions that these take from each other.
for (file in list.files("twophase_formula/r/reference", "[.]R$", full.names = TRUE)) source(file)
lints <- unlist(lapply(files, lintr::lint), recursive = FALSE)
for (found in lints) print(found)
quit(status = length(lints) > 0)
