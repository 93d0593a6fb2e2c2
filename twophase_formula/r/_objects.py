"""rpy2's data frames and formulas as arguments of `fit`. rpy2's own converter loses integer NA."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError
from ._session import robjects

_TEXT = """function(formula) {
  call <- as.call(as.list(formula))
  text <- function(...) paste(trimws(deparse(call, width.cutoff = 500, ...)), collapse = " ")
  if (identical(str2lang(text()), call)) text() else text(control = "digits17")
}"""
_COLUMNS = """function(data) {
  one <- function(x) {
    if (is.factor(x)) return(list(if (is.ordered(x)) "ordered" else "category", as.double(x), levels(x)))
    gaps <- is.na(x)
    if (inherits(x, "difftime")) x <- as.double(x, units = "days")
    if (inherits(x, "integer64")) x <- as.double(x)
    if (inherits(x, c("Date", "POSIXt"))) return(list("date", as.double(as.POSIXct(x)), character()))
    x <- replace(as.vector(unclass(x)), gaps, NA)
    if (!is.character(x)) return(list(if (is.logical(x)) "logical" else "number", as.double(x), character()))
    levels <- unique(x[!gaps])
    list("text", as.double(match(x, levels)), enc2utf8(levels))
  }
  columns <- list()
  for (i in seq_along(data)) {
    x <- data[[i]]
    name <- enc2utf8(names(data)[i])
    if (inherits(x, "Surv") && attr(x, "type") %in% c("right", "counting")) {
      parts <- lapply(colnames(x), function(part) one(unclass(x)[, part]))
      columns <- c(columns, stats::setNames(parts, paste0(name, "$", colnames(x))))
    } else if (is.atomic(x) && NCOL(x) == 1 || inherits(x, "POSIXlt")) {
      columns <- c(columns, stats::setNames(list(one(x)), name))
    }
  }
  columns
}"""


def from_r(formula: Any, data: Any) -> tuple[Any, Any]:
    """The formula as text and the data as a pandas frame. Whatever is not from R is left as it is."""
    with robjects().default_converter.context():
        if _has_class(formula, "formula", "The formula"):
            formula = robjects().r(_TEXT)(formula)[0]
        if _has_class(data, "data.frame", "`data`"):
            data = _frame(robjects().r(_COLUMNS)(data))
            if isinstance(formula, str):
                formula = _spell_out_survival(formula, list(data.columns))
    return formula, data


def _has_class(value: Any, expected: str, role: str) -> bool:
    if not isinstance(value, robjects().rinterface.Sexp):
        return False
    if expected not in value.rclass:
        raise TwoPhaseError(f"{role} is an R {value.rclass[0]}, where an R {expected} is needed.")
    return True


def _frame(columns: Any) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(_series(*column) for column in columns)))
    return frame.set_axis(list(columns.names or ()), axis="columns")


def _series(kind: Any, numbers: Any, levels: Any) -> Any:
    values = np.array(numbers.memoryview(), dtype=float)
    values[np.isnan(values)] = np.nan
    if kind[0] == "number":
        return values
    if kind[0] == "logical":
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))
    if kind[0] == "date":
        return pd.to_datetime(values, unit="s")
    labels = [level if isinstance(level, str) else None for level in levels]
    texts = np.array([*labels, None], dtype=object)[np.nan_to_num(values - 1, nan=-1).astype(np.intp)]
    if kind[0] == "text":
        return texts
    return pd.Categorical(texts, [label for label in labels if label is not None], kind[0] == "ordered")


def _spell_out_survival(formula: str, names: list[str]) -> str:
    """An outcome that was a `Surv` column, in terms of the columns that it has become."""
    left, tilde, right = formula.partition("~")
    parts = [f"{left.strip().strip('`')}${part}" for part in ("time", "start", "stop", "status")]
    found = [f"`{part}`" for part in parts if part in names]
    return f"Surv({', '.join(found)}) {tilde}{right}" if found else formula
