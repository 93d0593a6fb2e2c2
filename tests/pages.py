"""Comparison of a committed page with a fresh run of its code."""

import re

import pytest

NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")


def prose_and_numbers(text):
    return NUMBER.sub("#", text).split(), [float(number) for number in NUMBER.findall(text)]


def assert_page_shows(page, fresh):
    """The words are the same, and the numbers differ by no more than rounding."""
    words, numbers = prose_and_numbers(fresh)
    shown_words, shown_numbers = prose_and_numbers(page.read_text(encoding="utf-8"))
    assert words == shown_words, "run `make vignettes`"
    assert numbers == pytest.approx(shown_numbers, rel=2e-3, abs=1.1e-3), "run `make vignettes`"
