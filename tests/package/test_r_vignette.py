"""The R vignette knits, and shows what it prints today."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from pages import assert_page_shows

pytestmark = pytest.mark.r

ROOT = Path(__file__).parents[2]


def figures(folder):
    return {path.name for path in folder.glob("figures/from-r-*.png")}


def test_the_r_vignette_shows_its_current_output(tmp_path):
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    subprocess.run(["Rscript", "tools/knit.R", tmp_path], cwd=ROOT, env=environment, check=True)
    assert_page_shows(ROOT / "vignettes/from-r.md", (tmp_path / "from-r.md").read_text(encoding="utf-8"))
    assert figures(tmp_path) == figures(ROOT / "vignettes")
