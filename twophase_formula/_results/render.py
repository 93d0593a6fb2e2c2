"""A summary as text, HTML and LaTeX. Whatever the data supplied is escaped."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from .latex import escape

_WIDTH = 96


class Table(NamedTuple):
    """The first column is set flush left, the others flush right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

        def line(cells: Sequence[str]) -> str:
            rest = (cell.rjust(width) for cell, width in zip(cells[1:], widths[1:], strict=True))
            return "  ".join([cells[0].ljust(widths[0]), *rest]).rstrip()

        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        return "\n".join([line(self.header), rule, *map(line, self.rows)])

    def html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            sides = ["left"] + ["right"] * (len(cells) - 1)
            pairs = zip(cells, sides, strict=True)
            return "<tr>" + "".join(_cell(tag, side, cell) for cell, side in pairs) + "</tr>"

        body = "\n".join(line(row, "td") for row in self.rows)
        return f"<table>\n<thead>{line(self.header, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"

    def latex(self) -> str:
        lines = [r"\hline", _latex_row(self.header), r"\hline", *map(_latex_row, self.rows), r"\hline"]
        return _tabular("l" + "r" * (len(self.header) - 1), lines)


def _cell(tag: str, side: str, text: str) -> str:
    return f'<{tag} style="text-align: {side}">{html.escape(text)}</{tag}>'


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(escape, cells)) + r" \\"


def _tabular(columns: str, lines: Sequence[str]) -> str:
    return "\n".join([rf"\noindent\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}"])


class Summary:
    """Prints as text, and shows as a table in notebooks."""

    def __init__(
        self, title: str, facts: Sequence[tuple[str, str]], tables: Sequence[Table], notes: Sequence[str]
    ) -> None:
        self._title, self._facts, self._tables, self._notes = title, facts, tables, notes

    def as_text(self) -> str:
        indent = max((len(name) for name, _ in self._facts), default=0) + 2
        lines = (f"{name + ':':<{indent}}{value}" for name, value in self._facts)
        wrap = textwrap.TextWrapper(_WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)
        facts = [line if line.startswith("Formula") else wrap.fill(line) for line in lines]
        notes = [textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in self._notes]
        blocks = ["\n".join([self._title, "=" * len(self._title), *facts])]
        return "\n\n".join([*blocks, *(table.text() for table in self._tables), "\n".join(notes)]).rstrip()

    def as_html(self) -> str:
        facts = [f"<tr>{_cell('th', 'left', k)}{_cell('td', 'left', v)}</tr>" for k, v in self._facts]
        parts = [f"<p><strong>{html.escape(self._title)}</strong></p>", "<table>", *facts, "</table>"]
        parts += [table.html() for table in self._tables]
        return "\n".join(["<div>", *parts, f"<p>{'<br>'.join(map(html.escape, self._notes))}</p>", "</div>"])

    def as_latex(self) -> str:
        """Needs no LaTeX package."""
        parts = [rf"\noindent\textbf{{{escape(self._title)}}}"]
        if self._facts:
            parts.append(_tabular(r"lp{0.7\linewidth}", list(map(_latex_row, self._facts))))
        parts += [table.latex() for table in self._tables]
        parts.append(r"\noindent " + " ".join(map(escape, self._notes)))
        return "{\\footnotesize\n" + "\n\n\\medskip\n".join(parts) + "\\par}\n"

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
    _repr_latex_ = as_latex
