"""The messages that R and Python exchange. r_wrapper/R/wire.R is the other end.

A message is plain bytes, so that no converter of reticulate or rpy2 can touch a value. It is the header
and then one value: a tag, and what the tag says. Numbers are little-endian, and counts are doubles.

    0  nothing
    D  doubles: the number of dimensions, the dimensions, then the values with the first index fastest
    L  truth values: their count, then each as a double, with NaN for NA
    T  texts: their count, the length of each in bytes (-1 for NA), then their UTF-8
    R  raw bytes: their count, then the bytes
    V  a list: its length, its names (0 or T), then its items
    F  a data frame, laid out like a list

R has no scalars, so D arrives as an array and L and T as lists, whatever their length.
"""

import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._study import Array

VERSION = 4
"""Raise it, here and in wire.R, with any change to the layout or to what a request or reply holds."""
HEADER = b"TPF" + bytes([VERSION])


def encode(value: Any) -> bytes:
    return HEADER + _encode(value)


def decode(message: bytes) -> Any:
    return _decode(io.BytesIO(message[len(HEADER) :]))


def _doubles(values: Any) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes(order="F")


def _texts(values: list[Any]) -> bytes:
    texts = [value.encode(errors="replace") if isinstance(value, str) else None for value in values]
    lengths = [-1 if text is None else len(text) for text in texts]
    return b"T" + _doubles([len(texts), *lengths]) + b"".join(filter(None, texts))


def _list(tag: bytes, names: list[str] | None, items: list[Any]) -> bytes:
    parts = [b"0" if names is None else _texts(names), *map(_encode, items)]
    return tag + _doubles(len(items)) + b"".join(parts)


def _flags(values: list[bool | None]) -> bytes:
    return b"L" + _doubles([len(values), *(math.nan if value is None else value for value in values)])


def _sequence(items: list[Any]) -> bytes:
    for kind, encoder in ((str, _texts), (bool, _flags)):
        if all(item is None or isinstance(item, kind) for item in items):
            return encoder(items)
    return _list(b"V", None, items)


def _encode(value: Any) -> bytes:
    if value is None:
        return b"0"
    if isinstance(value, bytes):
        return b"R" + _doubles(len(value)) + value
    if isinstance(value, str):
        return _texts([value])
    if isinstance(value, pd.DataFrame | Mapping):
        tag = b"V" if isinstance(value, Mapping) else b"F"
        return _list(tag, [str(name) for name in value], [value[name] for name in value])
    if isinstance(value, list | tuple):
        return _sequence(list(value))
    array = np.atleast_1d(np.asarray(value))
    if array.dtype.kind in "OU":
        return _texts(array.tolist())
    if array.dtype.kind == "b":
        return _flags(array.tolist())
    return b"D" + _doubles([array.ndim, *array.shape]) + _doubles(array)


def _read(stream: io.BytesIO, count: int) -> Array:
    values = np.frombuffer(stream.read(8 * count), dtype="<f8")
    # R's NA is a signalling NaN, on which arithmetic would raise a floating-point warning.
    return np.where(np.isnan(values), np.nan, values)


def _decode(stream: io.BytesIO) -> Any:
    tag = stream.read(1)
    if tag == b"0":
        return None
    count = int(_read(stream, 1)[0])
    if tag == b"R":
        return stream.read(count)
    if tag in (b"V", b"F"):
        names, items = _decode(stream), [_decode(stream) for _ in range(count)]
        return items if names is None else dict(zip(names, items, strict=True))
    values = _read(stream, count).tolist()
    if tag == b"L":
        return [None if math.isnan(value) else bool(value) for value in values]
    sizes = [int(value) for value in values]
    if tag == b"T":
        return [None if size < 0 else stream.read(size).decode(errors="backslashreplace") for size in sizes]
    return _read(stream, math.prod(sizes)).reshape(sizes, order="F")


def plain(value: Any) -> Any:
    """A decoded value as Python would spell it: a vector of one is a scalar, and any other is a list."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list):
        items = [plain(item) for item in value]
        return items[0] if len(items) == 1 else items
    return value
