import importlib.util
import os
import shutil
import sys

import pytest
from hypothesis import settings

from twophase_formula.r._session import robjects

pytest.register_assert_rewrite("pages")
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "r: needs R and rpy2; skipped without them, except in CI")


def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and not (shutil.which("Rscript") and importlib.util.find_spec("rpy2")):
        if os.environ.get("CI"):
            pytest.fail("R and rpy2 must be installed in CI")
        pytest.skip("needs R and rpy2")
    if item.get_closest_marker("r"):
        robjects()  # before a test imports rpy2 itself, which would change the environment of later tests


@pytest.fixture(autouse=True)
def _close_figures():
    """pyplot is global: a figure left open would be seen by whichever test the same worker runs next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
