"""Whatever a label holds, it shows in LaTeX and in a plot's legend."""

import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib.figure import Figure

import twophase_formula as tp
from twophase_formula._results.latex import escape
from twophase_formula._results.plots import forest

NWTCO = tp.datasets.load_nwtco()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("≥65", r"$\geq$65"),
        ("TGF-β", r"TGF-$\beta$"),
        ("ΔΩω", r"$\Delta$$\Omega$$\omega$"),
        ("\xb5g/m²", r"$\mu$g/m\textsuperscript{2}"),
        ("CO₂", r"CO\textsubscript{2}"),
        ("1½", "1 1/2"),
        ("Malmo\u0308", r"Malm\"{o}"),
        ("Łódź", r"\L{}\'{o}d\'{z}"),
        ("a\n\nb\u200b\xa0c", "a  b c"),
        ("男", r"{\ifdefined\Umathcode 男\else[U+7537]\fi}"),
    ],
)
def test_latex_spellings(text, expected):
    assert escape(text) == expected


def test_a_summary_with_symbols_is_ascii():
    data = NWTCO.assign(β=NWTCO["age"].ge(60).map({True: "≥5", False: "<5"}))
    latex = tp.fit("rel ~ unfav + β", data, strata="rel").summary().as_latex()
    assert latex.isascii()
    assert r"$\beta${[}T.$\geq$5{]}" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfTeX")
def test_pdftex_takes_every_character(tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300), 0x2A7D, 0x2A7E, 0x7537, 0x1F600]
    body = "\n\n".join(escape(chr(code)) for code in codes)
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_label_that_starts_with_an_underscore_is_in_the_legend():
    fit = tp.fit("Surv(edrel, rel) ~ unfav", NWTCO, strata="rel")
    new = pd.DataFrame({"unfav": [0, 1]}, index=["_low", "high"])
    assert legend(fit.plot_survival(new, ax=Figure().subplots())) == ["_low", "high"]
    table = fit.compare().replace({"estimator": {"original": "_first"}})
    assert legend(forest(table, None, "95%", Figure().subplots(), "Model", {}))[0] == "_first"
    assert legend(fit.plot(ax=Figure().subplots()))[::3] == ["weighted complete cases", "updated"]
