"""The functions that a formula may call, and the check of a syntax tree against them."""

import difflib
import inspect
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from formulaic.transforms import contrasts as coding
from scipy import special

from .._columns import limits
from .._columns.values import Dates, as_count, as_list
from .._study import Array
from . import factors, operators, transforms, weighted
from .operators import elementwise
from .syntax import Node, function_name


def _unary(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: elementwise(function, x)


def _pairwise(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(x: Any, y: Any, *more: Any) -> Any:
        if all(isinstance(arg, Dates) for arg in (x, y, *more)):
            return replace(x, values=reduce(function, (arg.values for arg in (x, y, *more))))
        return elementwise(lambda *arrays: reduce(function, arrays), x, y, *more)

    return apply


def _log(x: Any, base: Any = None) -> Any:
    return (
        elementwise(np.log, x) if base is None else elementwise(lambda a, b: np.log(a) / np.log(b), x, base)
    )


def _rounding(function: Callable[[Array, int], Array]) -> Callable[..., Any]:
    return lambda x, digits=0.0: elementwise(lambda a: function(a, as_count(digits, "digits", -15, 15)), x)


def _round_as_r(x: Array, digits: int) -> Array:
    """The nearer of the two candidates as they are stored, and the even one if they are equally near."""
    size, unit = np.abs(x), 10.0**digits
    steps = np.floor(size * unit)
    down, up = steps / unit, np.ceil(size * unit) / unit
    lower = (size - down < up - size) | ((size - down == up - size) & (steps % 2 == 0))
    exact = digits + (np.frexp(size)[1] - 0.5) * np.log10(2) > 15
    return np.rint(x) if digits == 0 else np.where(exact, x, np.copysign(np.where(lower, down, up), x))


def _combine(*items: Any) -> tuple[Any, ...]:
    combined = tuple(item for group in items for item in as_list(group))
    as_count(len(combined), "the length of a list", 0, limits.LIST_LENGTH)
    return combined


_UNARY: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in "log2 log10 log1p exp exp2 expm1 sqrt cbrt square abs sign floor ceil trunc".split()  # noqa: SIM905
    },
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh", "arcsin", "arctan", "arcsinh")},
    "ceiling": np.ceil,
    "asin": np.arcsin,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    **dict.fromkeys(("logit", "qlogis"), special.logit),
    **dict.fromkeys(("expit", "plogis"), special.expit),
    "qnorm": special.ndtri,
    "pnorm": special.ndtr,
}

PLAIN: dict[str, Callable[..., Any]] = {
    **{name: _unary(function) for name, function in _UNARY.items()},
    "I": lambda x: x,
    "log": _log,
    "round": _rounding(_round_as_r),
    "power": lambda x, y: elementwise(np.power, x, y),
    "clip": lambda x, low, high: elementwise(np.clip, x, low, high),
    **dict.fromkeys(("pmin", "minimum"), _pairwise(np.minimum)),
    **dict.fromkeys(("pmax", "maximum"), _pairwise(np.maximum)),
    **dict.fromkeys(("ifelse", "where"), factors.if_else),
    **dict.fromkeys(("as.numeric", "as.double"), factors.as_numeric),
    "as.integer": lambda x: elementwise(np.trunc, factors.as_numeric(x)),
    "c": _combine,
    "seq": operators.sequence,
    "Treatment": factors.treatment,
    "contr.treatment": factors.r_treatment,
    "contr.SAS": lambda: coding.SASContrasts(),
    **dict.fromkeys(("Sum", "contr.sum"), lambda: coding.SumContrasts()),
    **dict.fromkeys(("Helmert", "contr.helmert"), lambda: coding.HelmertContrasts()),
    **dict.fromkeys(("Poly", "contr.poly"), lambda: coding.PolyContrasts()),
    **dict.fromkeys(("Diff", "contr.diff"), lambda: coding.DiffContrasts()),
}

LEARNING: dict[str, Callable[..., Any]] = {
    "C": factors.categorical,
    "factor": factors.factor_of_used,
    "as.factor": factors.factor,
    **dict.fromkeys(("ordered", "as.ordered"), factors.ordered_factor),
    "relevel": factors.relevel,
    "cut": factors.cut,
    "interaction": factors.interaction,
    "isin": operators.is_in,
    "scale": transforms.scale,
    "center": transforms.center,
    "standardize": transforms.standardize,
    "poly": transforms.poly,
    "bs": transforms.bs,
    "ns": transforms.ns,
    **dict.fromkeys(("cr", "cs"), partial(transforms.cubic, False)),
    "cc": partial(transforms.cubic, True),
    "quantile": transforms.quantile,
    **{
        name: partial(transforms.summary, getattr(np, name))
        for name in ("mean", "median", "min", "max", "std")
    },
    "sd": partial(transforms.summary, partial(np.std, ddof=1)),
}
"""These take a memo as their first argument."""

WEIGHTED: dict[str, Callable[..., Any]] = {"per_sd": weighted.per_sd, "quantiles": weighted.quantiles}
"""These take a memo, and the weights of the rows or None."""

FIRST_EDITION: dict[str, Callable[..., Any]] = {"round": _rounding(np.round), "factor": factors.factor}

_ALL = PLAIN | LEARNING | WEIGHTED
_FRAILTY = "is not supported. For dependent subjects, use cluster(), which gives robust standard errors"
_REFUSED = {
    "Surv": "can only be the whole left-hand side",
    "aux": "goes after the bar, as in `y ~ x + z | aux(a + b)`",
    **dict.fromkeys(
        ("offset", "strata", "cluster"), "must be a term of its own, added to the covariates with `+`"
    ),
    **dict.fromkeys(("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t"), _FRAILTY),
    "tt": "is not supported. Split the follow-up into rows, Surv(start, stop, event), and give id=",
    **dict.fromkeys(("pspline", "ridge", "s", "te", "rcs"), "is not supported. For a spline, write ns(x, 3)"),
    "cbind": "is not supported. Give one row per subject and one outcome",
    "weights": "is not supported. Describe the sampling with strata=, prob= or selection=",
    **dict.fromkeys(
        ("is.na", "isnan"), "is not supported, because gaps define phase II. Add the indicator as a column"
    ),
    "Q": 'takes one column name in quotes, as in Q("my column")',
}


def check(tree: Node, extra: Collection[str]) -> None:
    """Refuse any call that is not to a known function with arguments that it takes."""
    for node in tree.walk():
        if node.kind != "call" or node.value in extra:
            continue
        name = function_name(node.value)
        if name in _REFUSED:
            node.refuse(f"{name}() {_REFUSED[name]}.")
        if name not in _ALL:
            nearest = difflib.get_close_matches(name, [*_ALL, *extra, "Surv", "aux"], 1, 0.7)
            node.refuse(
                f"The function {node.value}() is not allowed in a formula. "
                + (f"Did you mean {nearest[0]}()? " if nearest else "")
                + "Compute the column beforehand, or pass the function in functions=."
            )
        hidden = [None] * (2 if name in WEIGHTED else name in LEARNING)
        try:
            inspect.signature(_ALL[name]).bind(*hidden, *node.args, **node.keywords)
        except TypeError as error:
            hint = f" To compare columns row by row, write p{name}()." if name in ("min", "max") else ""
            node.refuse(f"Wrong arguments for {node.value}(): {error}.{hint}")
