"""Every entry point, in both languages, follows the one table of keywords."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import twophase_formula as tp
from twophase_formula._options.keywords import ESTIMATION, READING, WORKING, Options

ROOT = Path(__file__).parents[2]
DEFAULTS = {name: keyword.default for name, keyword in ESTIMATION.items()} | READING | {"working": WORKING}


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def test_the_python_signatures():
    assert keywords(tp.fit) == DEFAULTS
    assert keywords(tp.scan).items() >= DEFAULTS.items()
    assert keywords(tp.update).items() - DEFAULTS.items() == {("n_jobs", 1)}
    assert [field.name for field in dataclasses.fields(Options)] == list(ESTIMATION)


def as_r(value):
    if isinstance(value, tuple):
        return f"c({', '.join(map(as_r, value))})"
    return f'"{value}"' if isinstance(value, str) else str(value).upper().replace("NONE", "NULL")


@pytest.mark.parametrize("name", ["fit", "scan"])
def test_the_r_signatures(name):
    code = (ROOT / f"r_wrapper/R/{name}.R").read_text(encoding="utf-8")
    (signature,) = re.findall(rf"(?s)twophase_{name} <- function\((.*?)\) \{{", code)
    found = dict(re.findall(r"(\w+) = (c\(.*?\)|[^,\s]+)", signature))
    # R finds a formula's functions in its environment.
    assert found.items() >= {(k, as_r(v)) for k, v in DEFAULTS.items() if k != "functions"}


def test_the_manual_has_every_keyword():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in DEFAULTS if f"`{name}`" not in page] == []
