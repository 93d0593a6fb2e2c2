# Knit each vignettes/*.Rmd to Markdown, with the R package as it stands in this clone.
# From the repository root: RETICULATE_PYTHON=<a Python with the core> Rscript tools/knit.R [output folder]
arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) > 1 || !dir.exists("r_wrapper")) {
  stop("Run this from the repository root, with at most one argument: the output folder.")
}
if (!file.exists(Sys.getenv("RETICULATE_PYTHON"))) {
  stop("Set RETICULATE_PYTHON to the path of a Python that has twophase-formula installed.")
}
output <- if (length(arguments)) arguments else "vignettes"
dir.create(output, showWarnings = FALSE, recursive = TRUE)

# A failed installation is only a warning, and so is a fit that a page should not show.
options(warn = 2, width = 110)
library_path <- tempfile("library")
dir.create(library_path)
install.packages("r_wrapper", lib = library_path, repos = NULL, type = "source", quiet = TRUE)
.libPaths(c(library_path, .libPaths()))

knitr::opts_knit$set(base.dir = normalizePath(output), root.dir = getwd())
knitr::opts_chunk$set(error = FALSE, message = FALSE, comment = "", dpi = 110)
# The fences of the Python pages, whatever the version of knitr.
fenced <- function(language) {
  function(x, options) {
    if (identical(options$results, "asis") && language == "text") return(x)
    lines <- trimws(unlist(strsplit(paste(x, collapse = "\n"), "\n")), "right")
    paste0("\n\n```", language, "\n", trimws(paste(lines, collapse = "\n"), whitespace = "\n"), "\n```\n\n")
  }
}
knitr::render_markdown()
knitr::knit_hooks$set(
  source = fenced("r"),
  output = fenced("text"),
  warning = function(x, options) stop(x),
  document = function(x) gsub("\n{3,}", "\n\n", paste(x, collapse = "\n"))
)

for (page in list.files("vignettes", "[.]Rmd$", full.names = TRUE)) {
  name <- tools::file_path_sans_ext(basename(page))
  knitr::opts_chunk$set(fig.path = paste0("figures/", name, "-"))
  knitr::knit(page, file.path(output, paste0(name, ".md")), quiet = TRUE, envir = new.env())
}
