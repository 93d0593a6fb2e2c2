"""Run the Python in a Markdown page, and write what it prints and plots back into the page.

Each `python` block is followed by a `text` block with its output, if it has any. A block that leaves a
matplotlib figure open must be followed by an image link, which names the file to save it in.
"""

import argparse
import contextlib
import io
import re
import sys
from pathlib import Path

_BLOCK = re.compile(
    r"(?P<block>^```python\n(?P<code>(?s:.*?))^```\n)"
    r"(?:\n```text\n(?s:.*?)^```\n)?"
    r"(?P<link>\n!\[[^\]]*\]\((?P<image>[^)]+)\)\n)?",
    re.MULTILINE,
)


def _save_figure(path: Path | None) -> None:
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is None or not pyplot.get_fignums():
        if path is not None:
            raise ValueError(f"The block before {path.name} draws nothing.")
        return
    if path is None:
        raise ValueError("A block that draws a figure must be followed by an image link.")
    path.parent.mkdir(parents=True, exist_ok=True)
    pyplot.savefig(path, dpi=110, metadata={"Software": None})
    pyplot.close("all")


def weave(page: Path, figures: Path) -> str:
    """The page with fresh output. Image links are taken relative to `figures`."""
    namespace: dict[str, object] = {"__name__": "__page__"}

    def run(match: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(match["code"], str(page), "exec"), namespace)
        _save_figure(figures / match["image"] if match["image"] else None)
        output = "\n".join(line.rstrip() for line in printed.getvalue().rstrip().splitlines())
        return match["block"] + (f"\n```text\n{output}\n```\n" if output else "") + (match["link"] or "")

    return _BLOCK.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="+", type=Path)
    parser.add_argument("--run", action="store_true", help="print the output, and leave the page alone")
    arguments = parser.parse_args()
    for page in arguments.pages:
        if arguments.run:
            exec("\n".join(match["code"] for match in _BLOCK.finditer(page.read_text(encoding="utf-8"))), {})
        else:
            page.write_text(weave(page, page.parent), encoding="utf-8")
