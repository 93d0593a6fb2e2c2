# The graphical parameters that a user gives to a plot.

frame_parameters <- c(
  "xlim", "ylim", "log", "main", "sub", "xlab", "ylab", "ann", "axes", "frame.plot", "asp", "xgap.axis",
  "ygap.axis", "adj", "bty", "family", "fg", "lab", "las", "mgp", "tck", "tcl", "xaxp", "xaxs", "xaxt",
  "yaxp", "yaxs", "yaxt",
  outer(c("cex", "col", "font"), c("axis", "lab", "main", "sub"), paste, sep = ".")
)

# `...` has the defaults of the parameters that style each of `count` series. The user's replace them.
series_style <- function(parameters, count, ...) {
  if (sum(nzchar(names(parameters))) < length(parameters)) abort("Give each graphical parameter by name.")
  style <- list(...)
  known <- c(names(style), frame_parameters)
  for (name in setdiff(names(parameters), known)) {
    caution(name, "= has no effect on this plot.", suggestion(name, known))
  }
  given <- Filter(length, parameters[intersect(names(parameters), names(style))])
  lapply(utils::modifyList(style, given), rep_len, count)
}

plot_colours <- function(count) {
  grDevices::hcl.colors(count, "Dark 3")
}

# The user's graphical parameters override the defaults in `...`.
empty_plot <- function(parameters, ...) {
  settings <- utils::modifyList(list(..., bty = "l"), parameters[names(parameters) %in% frame_parameters])
  do.call(graphics::plot.default, c(list(settings$xlim, settings$ylim, type = "n"), settings), quote = TRUE)
}
