"""The formula and data that a fit came from, kept so that it can predict, plan and be validated."""

import pickle
import warnings
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._columns.values import Column
from .._errors import TwoPhaseError, TwoPhaseWarning
from .._reading import EDITION, Reading, Table, frame_from_columns, read
from .._study import Array
from .saved import State

Functions = Mapping[str, Callable[..., Any]]


def plain_keyword(value: Any) -> Any:
    """A keyword of `read`, in builtins."""
    if is_dataclass(value):
        value = vars(value)
    if hasattr(value, "items"):
        return {plain_keyword(key): plain_keyword(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return tuple(map(plain_keyword, sorted(value) if isinstance(value, set | frozenset) else value))
    return value.item() if isinstance(value, np.generic) else value


def _store_index(index: pd.Index) -> State:
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    return {
        "names": [None if name is None else str(name) for name in index.names],
        "levels": [
            np.array(v if isinstance(v.dtype, np.dtype) else v.tolist(), dtype=_dtype(v)) for v in levels
        ],
    }


def _dtype(values: pd.Index) -> Any:
    return values.dtype if isinstance(values.dtype, np.dtype) else object


class Source:
    """`state` holds builtins and NumPy arrays only. The rest is rebuilt from it on demand."""

    def __init__(
        self, state: State, functions: Functions | None = None, index: pd.Index | None = None
    ) -> None:
        self._state, self._functions, self._index = state, functions, index
        self._reading: Reading | None = None
        self.data: Any = None
        """The user's whole table, for columns that the model did not use. It is not saved."""
        self.supports: Mapping[str, Callable[[], tuple[list[Array], Array]]] = {}
        """What gives each `Known` model's points and weights. It is not saved."""

    @classmethod
    def of(
        cls,
        formula: str,
        data: Any,
        arguments: Mapping[str, Any],
        reading: Reading,
    ) -> "Source":
        state = {
            "formula": formula,
            "arguments": {
                name: plain_keyword(value) for name, value in arguments.items() if name != "functions"
            },
            "columns": reading.columns(),
            "edition": EDITION,
            "functions": {},
            "index": None,
        }
        return cls(state, arguments["functions"], data.index if isinstance(data, pd.DataFrame) else None)

    @property
    def formula(self) -> str:
        return self._state["formula"]

    @property
    def arguments(self) -> State:
        return self._state["arguments"]

    def frame(self) -> pd.DataFrame:
        """The columns that the fit used, as it read them."""
        return frame_from_columns(self._state["columns"])

    def column(self, name: str) -> Column:
        """Any column of the data, for the model's rows."""
        reading = self.reading()
        if not reading._table.matches(name) and self.data is None:
            raise TwoPhaseError(f"A saved fit keeps only the columns that it used, and {name!r} is not one.")
        return (reading._table if reading._table.matches(name) else Table(self.data))[name].take(
            reading.study.rows
        )

    def reading(self) -> Reading:
        if self._reading is None:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", TwoPhaseWarning)
                table = Table(self.frame(), self._state.get("edition", 1))
                self._reading = read(self.formula, table, functions=self.functions(), **self.arguments)
        return self._reading

    def functions(self) -> Functions | None:
        """Functions are stored by name and loaded only when needed, so that a fit opens without them."""
        if self._functions is None and self._state["functions"]:
            loaded = {}
            for name, stored in self._state["functions"].items():
                try:
                    loaded[name] = pickle.loads(stored)
                except Exception as error:
                    raise TwoPhaseError(
                        f"This needs the function {name!r}, which could not be restored with the saved fit. "
                        "Only functions that can be imported from a module are saved."
                    ) from error
            self._functions = loaded
        return self._functions

    def labels(self, rows: Array) -> pd.Index:
        """The index labels of these input rows."""
        if self._index is None and (stored := self._state["index"]):
            index = pd.MultiIndex.from_arrays(stored["levels"], names=stored["names"])
            self._index = index if index.nlevels > 1 else index.get_level_values(0)
        return pd.Index(rows) if self._index is None else self._index[rows]

    def state(self) -> State:
        state = dict(self._state)
        if self._functions:
            state["functions"] = {name: _by_reference(function) for name, function in self._functions.items()}
        if self._index is not None:
            state["index"] = _store_index(self._index)
        return state


def _by_reference(function: Callable[..., Any]) -> bytes:
    try:
        return pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return b""
