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

# `series` names the curve of each row of the table, and `...` has the defaults of the axes.
step_curves <- function(table, series, parameters, corner, ...) {
  curves <- split(table, factor(series, unique(series)))
  style <- series_style(parameters, length(curves), col = plot_colours(length(curves)), lty = 1, lwd = 2)
  empty_plot(parameters, xlim = range(table$time), xlab = "Time", ...)
  for (k in seq_along(curves)) {
    rows <- rep(order(curves[[k]]$time), each = 2)
    draw_band(curves[[k]]$time[rows[-1]], curves[[k]][utils::head(rows, -1), ], style, k)
  }
  if (length(curves) > 1) do.call(graphics::legend, c(list(corner, names(curves), bty = "n"), style))
  invisible(table)
}

draw_band <- function(x, curve, style, k) {
  graphics::polygon(
    c(x, rev(x)), c(curve$conf_low, rev(curve$conf_high)),
    col = grDevices::adjustcolor(style$col[k], 0.18), border = NA
  )
  graphics::lines(x, curve$estimate, col = style$col[k], lty = style$lty[k], lwd = style$lwd[k])
}

# The user's graphical parameters override the defaults in `...`.
empty_plot <- function(parameters, ...) {
  settings <- utils::modifyList(list(..., bty = "l"), parameters[names(parameters) %in% frame_parameters])
  do.call(graphics::plot.default, c(list(settings$xlim, settings$ylim, type = "n"), settings), quote = TRUE)
}
