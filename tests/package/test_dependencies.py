"""What is used of other libraries beyond their stable interface stays within tested versions."""

import re
from importlib.metadata import requires, version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

import twophase_formula as tp


def test_formulaic_is_held_to_the_minor_release_that_is_tested():
    (wanted,) = (Requirement(x).specifier for x in requires("twophase-formula") if x.startswith("formulaic"))
    major, minor, *_ = (installed := Version(version("formulaic"))).release
    assert installed in wanted
    assert f"{major}.{minor + 1}.0" not in wanted
    assert f"{major}.{minor - 1}.99" not in wanted


def test_only_the_count_of_cores_comes_from_joblib():
    source = "".join(path.read_text(encoding="utf-8") for path in Path(tp.__file__).parent.rglob("*.py"))
    assert re.findall(r"(?m)^\s*((?:from|import) joblib.*)", source) == [
        "from joblib import effective_n_jobs"
    ]
