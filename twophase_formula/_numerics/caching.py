"""A cached property that threads can compute side by side."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import Any, TypeVar

_Value = TypeVar("_Value")


def cached(compute: Callable[[Any], _Value]) -> "cached_property[_Value]":
    """Before Python 3.12, `cached_property` computes under one lock for all the objects of a class."""
    descriptor = cached_property(compute)
    vars(descriptor)["lock"] = nullcontext()
    return descriptor
