"""Python, Rscript and embedded R give the same numbers."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from r_bridge import analyses

from twophase_formula import r
from twophase_formula.r._session import robjects

pytestmark = pytest.mark.r


@cache
def in_python(name):
    return analyses.python_numbers(analyses.ANALYSES[name], analyses.cohort())


@pytest.fixture(scope="module", params=["embedded", "Rscript"])
def in_r(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("agreement")
    analyses.cohort().to_csv(folder / "data.csv", index=False)
    script = analyses.r_script(folder / "data.csv", folder / "numbers.txt")
    if request.param == "embedded":
        r.attach()
        robjects().r(script)
    else:
        package = Path(__file__).parents[2] / "r_wrapper"
        subprocess.run(["R", "CMD", "INSTALL", "--no-byte-compile", "-l", folder, package], check=True)
        (folder / "script.R").write_text(f".libPaths(c({str(folder)!r}, .libPaths()))\n{script}")
        environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
        subprocess.run(["Rscript", folder / "script.R"], check=True, env=environment)
    return analyses.r_numbers(folder / "numbers.txt")


def test_every_number_agrees(in_r):
    assert in_r.keys() == analyses.ANALYSES.keys()
    for name, found in in_r.items():
        assert found.keys() == in_python(name).keys()
        for quantity, expected in in_python(name).items():
            np.testing.assert_allclose(
                found[quantity],
                expected,
                rtol=1e-10,
                atol=1e-12,
                equal_nan=False,
                err_msg=f"{name}: {quantity}",
            )
