"""The README and the vignettes run, and show what they print today."""

import re
from pathlib import Path

import pytest
from pages import assert_page_shows
from weave import weave

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("page", "needs"),
    [
        ("README.md", None),
        ("vignettes/case-cohort.md", None),
        ("vignettes/validation-subsample.md", None),
        ("vignettes/chart-review.md", None),
        ("vignettes/gene-scan.md", "distributed"),
        pytest.param("vignettes/validating-in-r.md", None, marks=pytest.mark.r),
    ],
)
def test_a_page_shows_its_current_output(page, needs, tmp_path):
    if needs:
        pytest.importorskip(needs)
    assert_page_shows(ROOT / page, weave(ROOT / page, tmp_path))


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
