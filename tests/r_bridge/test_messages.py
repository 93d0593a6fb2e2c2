"""Every message that can reach R gives its cure in R, once r_wrapper/R/messages.R has translated it.

If a new message fails here, add a translation there. If R can never show it, list it below.
"""

import ast
import json
import re
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.r

ROOT = Path(__file__).parents[2]
PYTHON_ONLY_FILES = (
    "_entry/update.py",
    "_results/latex.py",
    "_results/render.py",
    "_scan/plots.py",
    "r/_embedded.py",
    "r/_objects.py",
    "r/_session.py",
    "r/_validate",
    "simulation/",
)
PYTHON_ONLY_MESSAGES = (
    # About Python objects and options that R has no way to send
    "Learner",
    "client=",
    "functions= must map",
    "takes no sample_weight",
    "frozen scipy.stats distribution",
    "Known takes a function",
    "as in Q(",
    "such as Treatment(",
    "alpha=",
    # The code of a worker process
    "import sys;",
)
PYTHON_IDIOMS = re.compile(
    r"\b(?:True|False|NaN|lambda|dict|tuple|Series|DataFrame|[Pp]andas|polars|[Nn]um[Pp]y|scipy)\b"
    r"|(?<!^)(?<!\. )\bNone\b|\b(?:Known|Spline|Kernel|OutcomeModel)\b|\bC\("
    r"|(?<![\w\]\[])\[[\"']|=\s?[\[{]|\{[\"']|\w\[[\"']"
)
OTHER_PACKAGES_KEYWORDS = {
    "na.strings",
    "skip",
    "fileEncoding",
    "dec",
    "sep",
    "include.lowest",
    "base",
    "ref",
}
FORMULA_WORDS = {"aux", "per_sd", "quantiles"}
TRANSLATE = """
arguments <- commandArgs(TRUE)
for (file in dir(arguments[1], full.names = TRUE)) source(file, encoding = "UTF-8")
ours <- Filter(is.function, mget(grep("^twophase_|^working_|[.]twophase_fit$", ls(), value = TRUE)))
packages <- c("base", "stats", "utils", "splines", "survival", "survey")
jsonlite::write_json(path = arguments[2], list(
  messages = in_r_terms(jsonlite::read_json(arguments[2], simplifyVector = TRUE)),
  keywords = unique(unlist(lapply(ours, function(f) names(formals(f))))),
  functions = c(names(ours), unlist(lapply(packages, getNamespaceExports)))
))
"""


def sentences(node):
    """Strings of several words, other than docstrings, types and patterns. A field becomes VALUE."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("re."):
        return
    text, children = "", list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        text = node.value
    elif isinstance(node, ast.JoinedStr):
        for part in node.values:
            is_text = isinstance(part, ast.Constant)
            text += part.value if is_text else "'VALUE'" if part.conversion == ord("r") else "VALUE"
        children = [part.value for part in node.values if not isinstance(part, ast.Constant)]
    if " " in text.strip():
        yield text
    types = (getattr(node, "annotation", None), getattr(node, "returns", None))
    for child in children:
        if child not in types:
            yield from sentences(child)


def untranslated(messages, folder):
    """For each message that is still Python's, what R would show and the parts that R would not know."""
    (folder / "translate.R").write_text(TRANSLATE)
    (file := folder / "messages.json").write_text(json.dumps(messages))
    subprocess.run(["Rscript", folder / "translate.R", ROOT / "r_wrapper" / "R", file], check=True)
    r = json.loads(file.read_text(encoding="utf-8"))
    keywords = {*r["keywords"], *OTHER_PACKAGES_KEYWORDS}
    functions = {*r["functions"], *FORMULA_WORDS}
    found = {}
    for message in r["messages"]:
        names = set(re.findall(r"([\w.]+)=(?!=)", message)) - keywords
        names |= set(re.findall(r"(?<![\w.:])([\w.]+)\(", message)) - functions
        names |= set(re.findall(r"\b[a-z]\w+(?:\.[A-Za-z]\w+)+", message)) - functions - keywords
        if parts := PYTHON_IDIOMS.findall(message) + [name for name in names if "VALUE" not in name]:
            found[message] = parts
    return found


def test_every_message_gives_its_cure_in_r(tmp_path):
    package = ROOT / "twophase_formula"
    messages = [
        text
        for path in sorted(package.rglob("*.py"))
        if not path.relative_to(package).as_posix().startswith(PYTHON_ONLY_FILES)
        for text in sentences(ast.parse(path.read_text(encoding="utf-8")))
        if not any(part in text for part in PYTHON_ONLY_MESSAGES)
    ]
    assert sum("pandas." in text for text in messages) > 0
    assert untranslated(messages, tmp_path) == {}


def test_new_idioms_would_be_noticed(tmp_path):
    messages = [
        "Call data.astype(float) first.",
        "Use pandas.melt here.",
        "See tp.nonesuch for more.",
        "Read it with dtype=str.",
        "Call reset_index() first.",
        "Give a dict of sizes.",
        "Set it to None.",
    ]
    assert list(untranslated(messages, tmp_path)) == messages
