"""Formula text to a syntax tree, with R's operators and precedence and their Python spellings."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, NoReturn

from .._columns import limits
from .._errors import TwoPhaseError

Kind = Literal["constant", "column", "call", "operator", "sum", "group"]

COMPARISONS = frozenset({"==", "!=", "<", "<=", ">", ">="})

_TOKEN = re.compile(
    r"""(?P<space>\s+)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
      | (?P<name>(?:[^\W\d]|\.)[\w.\u0300-\u036f]*(?:::[\w.]+)?)
      | (?P<quoted>`[^`]+`)
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<symbol>%in%|%/%|%%|\*\*|//|&&|\|\||[=!<>]=|[-+*/^:%<>!&|~=,()\[\]{}])""",
    re.VERBOSE,
)
_CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("TRUE", "True"), True),
    **dict.fromkeys(("FALSE", "False"), False),
    **dict.fromkeys(("NULL", "None"), None),
    **dict.fromkeys(("Inf", "np.inf", "numpy.inf"), math.inf),
    **dict.fromkeys(("NA", "NaN", "np.nan"), math.nan),
    "np.pi": math.pi,
}
_SPELLINGS = {"**": "^", "&&": "&", "||": "|", "and": "&", "or": "|", "in": "%in%"}
_INFIX = {
    "|": 2,
    "&": 3,
    **dict.fromkeys(COMPARISONS, 5),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/", "%", "//"), 7),
    **dict.fromkeys(("%in%", "%%", "%/%"), 8),
    ":": 9,
    "^": 11,
}
_PREFIX = {"!": 4, "~": 10, "-": 10, "+": 10}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_PACKAGES = re.compile(r"^(?:(?:base|stats|splines|survival)::|(?:np|numpy)\.)")
# R's `T` and `F` are columns everywhere but here, where no column could be meant.
_FLAGS = frozenset({"raw", "right", "center", "scale", "include_lowest", "intercept", "na_rm", "ordered"})


@dataclass(eq=False)
class Node:
    """One expression. Two spellings of the same expression have the same `key`."""

    kind: Kind
    value: Any
    """The constant, the name of the column or function, the operator, or the signs of a sum."""
    source: str
    start: int
    end: int
    args: tuple["Node", ...] = ()
    keywords: dict[str, "Node"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.children: tuple[Node, ...] = (*self.args, *self.keywords.values())
        self.depth: int = 1 + max((child.depth for child in self.children), default=0)
        if self.depth > limits.NESTING:
            self.refuse(f"The formula is nested more than {limits.NESTING} deep, which is the limit.")
        inner = [arg.key for arg in self.args] + [f"{k}={v.key}" for k, v in self.keywords.items()]
        self.key: str = inner[0] if self.kind == "group" else f"{self.kind}{self.value!r}({','.join(inner)})"
        names = (name for child in self.children for name in child.columns)
        self.columns: tuple[str, ...] = (self.value,) if self.kind == "column" else (*dict.fromkeys(names),)

    @property
    def text(self) -> str:
        """The expression as the user wrote it, on one line. A lone column loses its backticks."""
        written = self.source[self.start : self.end]
        if self.kind == "column" and written.startswith("`"):
            return self.value
        return re.sub(r"\s*\n\s*", " ", written) if "\n" in written else written

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def calls(self, *names: str) -> bool:
        return self.kind == "call" and function_name(self.value) in names

    def refuse(self, message: str) -> NoReturn:
        _point_at(self.source, self.start, self.end, message)


def column_node(name: str) -> Node:
    return Node("column", name, name, 0, len(name))


def function_name(written: str) -> str:
    """`ns` for `splines::ns`, `log` for `np.log`."""
    return _PACKAGES.sub("", written)


def parse(source: str) -> tuple[Node | None, Node]:
    """The two sides of a formula. The left is None if there is no `~` or nothing before it."""
    if len(source) > limits.CHARACTERS:
        raise TwoPhaseError(
            f"The formula has {len(source):,} characters; the limit is {limits.CHARACTERS:,}."
        )
    parser = _Parser(source)
    left, right = None, None if parser.peek().text == "~" else parser.expression(0)
    if right is None or parser.peek().text == "~":
        parser.take()
        left, right = right, parser.expression(0)
    if parser.peek().kind != "end":
        parser.unexpected(parser.peek())
    return left, right


def _point_at(source: str, start: int, end: int, message: str) -> NoReturn:
    first, last = max(start - 40, 0), min(end, start + 60)
    line = re.sub(r"\s", " ", source[first : last + 30])
    raise TwoPhaseError(f"{message}\n    {line}\n    {' ' * (start - first)}{'^' * max(last - start, 1)}")


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def _tokens(source: str) -> Iterator[_Token]:
    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            character = source[position]
            message = f"{character!r} has no meaning in a formula. Put an unusual column name in `backticks`."
            if character in "\"'`":
                message = "This quote is empty or never closed."
            elif character == "$":
                message = "Write the column's name alone, without the data frame and `$`."
            _point_at(source, position, position + 1, message)
        if match.lastgroup != "space":
            yield _Token(str(match.lastgroup), match.group(), position, match.end())
        position = match.end()
    yield _Token("end", "", position, position)


class _Parser:
    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = list(_tokens(source))
        self.position = 0
        self.depth = 0

    def peek(self, ahead: int = 0) -> _Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self) -> _Token:
        token = self.peek()
        self.position += 1
        return token

    def fail(self, token: _Token, message: str) -> NoReturn:
        _point_at(self.source, token.start, token.end, message)

    def unexpected(self, token: _Token) -> NoReturn:
        if token.kind == "end":
            self.fail(token, "The formula ends too early: a term or a closing bracket is missing.")
        hint = {"=": " To compare, write `==`.", "[": " Indexing is not supported."}.get(token.text, "")
        if token.kind != "symbol":
            hint = " Join terms with `+`, and put a column name that has spaces in `backticks`."
        self.fail(token, f"Unexpected {token.text!r} in the formula.{hint}")

    def node(self, kind: Kind, value: Any, start: int, *args: Node) -> Node:
        return Node(kind, value, self.source, start, self.peek(-1).end, args)

    def expression(self, floor: int) -> Node:
        """Parse operands and every operator that binds more tightly than `floor`."""
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(
                self.peek(), f"The formula is nested more than {limits.NESTING} deep, which is the limit."
            )
        left = self.operand()
        while _INFIX.get(operator := _SPELLINGS.get(self.peek().text, self.peek().text), 0) > floor:
            if operator in ("+", "-"):
                left = self.sum(left)
                continue
            token = self.take()
            if operator in COMPARISONS and left.kind == "operator" and left.value in COMPARISONS:
                self.fail(token, "Comparisons cannot be chained. Write `a > 1 & a < 4`.")
            right = self.expression(_INFIX[operator] - (operator == "^"))
            left = self.node("operator", operator, left.start, left, right)
        self.depth -= 1
        return left

    def sum(self, first: Node) -> Node:
        """One flat node, so that a long list of terms does not count as nesting."""
        signs, operands = "+", [first]
        while self.peek().text in ("+", "-"):
            signs += self.take().text
            operands.append(self.expression(_INFIX["+"]))
        return self.node("sum", signs, first.start, *operands)

    def operand(self) -> Node:
        token = self.take()
        kind, text, start, _ = token
        if kind == "number":
            return self.node("constant", float(text.rstrip("L")), start)
        if kind == "text":
            return self.node("constant", re.sub(r"\\(.)", r"\1", text[1:-1]), start)
        if kind == "quoted":
            return self.node("column", text[1:-1], start)
        if kind == "name":
            if self.peek().text == "(":
                return self.call(text, self.take().text, start)
            if text in _CONSTANTS:
                return self.node("constant", _CONSTANTS[text], start)
            if text == ".":
                self.fail(token, "`.` would take in identifiers and design columns too. List the covariates.")
            return self.node("column", text, start)
        if text in _PREFIX:
            return self.node("operator", "!" if text == "~" else text, start, self.expression(_PREFIX[text]))
        if text == "[":
            return self.call("c", text, start)
        if text not in _CLOSERS:
            self.unexpected(token)
        first = self.expression(0)
        if text == "(" and self.peek().text == ",":
            self.take()
            return self.call("c", text, start, first)
        if (closer := self.take()).text != _CLOSERS[text]:
            self.unexpected(closer)
        return self.node("group", text, start, first) if text == "(" else self.node("call", "I", start, first)

    def call(self, name: str, opener: str, start: int, *first: Node) -> Node:
        args = list(first)
        keywords: dict[str, Node] = {}
        while self.peek().text != _CLOSERS[opener]:
            if self.peek().kind == "name" and self.peek(1).text == "=":
                token, _ = self.take(), self.take()
                keyword, value = token.text.replace(".", "_"), self.expression(0)
                if keyword in keywords:
                    self.fail(token, f"The argument `{token.text}` is given twice.")
                if keyword in _FLAGS and value.kind == "column" and value.value in ("T", "F"):
                    value = self.node("constant", value.value == "T", value.start)
                keywords[keyword] = self.contrast(value) if (name, keyword) == ("C", "contrasts") else value
            else:
                value = self.expression(0)
                args.append(self.contrast(value) if (name, len(args)) == ("C", 1) else value)
            if self.peek().text == ",":
                self.take()
            elif self.peek().text != _CLOSERS[opener]:
                self.unexpected(self.peek())
        end = self.take().end
        if name == "Q" and len(args) == 1 and args[0].kind == "constant" and isinstance(args[0].value, str):
            return self.node("column", args[0].value, start)
        return Node("call", name, self.source, start, end, tuple(args), keywords)

    def contrast(self, node: Node) -> Node:
        """In `C(g, contr.sum)` and R's `C(g, sum)`, the bare name is a contrast and not a column."""
        if node.kind not in ("column", "constant") or not isinstance(node.value, str):
            return node
        short = node.value in ("treatment", "sum", "helmert", "poly", "SAS")
        return self.node("call", f"contr.{node.value}" if short else node.value, node.start)
