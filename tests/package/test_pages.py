"""The README and the vignettes run, and show what they print today."""

import re
from pathlib import Path

import pytest
from weave import weave

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")


def prose_and_numbers(text):
    return NUMBER.sub("#", text).split(), [float(number) for number in NUMBER.findall(text)]


@pytest.mark.parametrize(
    ("page", "needs"),
    [
        ("README.md", None),
        ("vignettes/case-cohort.md", None),
        ("vignettes/validation-subsample.md", None),
        ("vignettes/gene-scan.md", "distributed"),
        pytest.param("vignettes/validating-in-r.md", None, marks=pytest.mark.r),
    ],
)
def test_a_page_shows_its_current_output(page, needs, tmp_path):
    if needs:
        pytest.importorskip(needs)
    words, numbers = prose_and_numbers(weave(ROOT / page, tmp_path))
    shown_words, shown_numbers = prose_and_numbers((ROOT / page).read_text(encoding="utf-8"))
    assert words == shown_words, "run `make vignettes`"
    assert numbers == pytest.approx(shown_numbers, rel=2e-3, abs=1.1e-3), "run `make vignettes`"


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
