"""Parses the formulas of fields and equations into trees, without running any of their text."""

import dataclasses
import functools
import math
import re
from typing import Any, NoReturn

MAX_LENGTH, MAX_DEPTH, MAX_NUMBER = 2000, 40, 1e200  # In characters, levels of nesting, and size.

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<mark>\*\*|[-+*/^(),=])|(?P<other>\S)"
)
_SUFFIX = re.compile(r"_[txyz]+")
_SPELLINGS = str.maketrans({"\u2212": "-", "\u00b7": "*", "\u00d7": "*"})
_HINTS = {
    "|": "write abs(u) for a modulus",
    "[": "use round brackets",
    "{": "write derivatives without braces, as u_xx",
    "'": "write derivatives as u_x or u_t",
    "\u2202": "write derivatives as u_x or u_t",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A part of a formula.

    Attributes:
      kind: "number", "name", "call", or one of "+", "*", "/", "^" and "=".
      value: The number, or the name.
      parts: The operands, or the arguments of a call.
      text: The whole formula.
      place: The index in `text` at which this part stands.
    """

    kind: str
    value: Any = None
    parts: tuple["Node", ...] = ()
    text: str = ""
    place: int = 0

    @functools.cached_property
    def depth(self) -> int:
        """The number of nodes on the longest path from this node down to a leaf."""
        return 1 + max((part.depth for part in self.parts), default=0)

    def fail(self, cause: str) -> NoReturn:
        """Raises a ValueError that gives `cause` and marks this node's place in the formula."""
        before, after = self.text[: self.place], self.text[self.place :]
        before = f"...{before[-30:]}" if len(before) > 30 else before
        after = f"{after[:30]}..." if len(after) > 30 else after
        shown = f"{before}>>>{after}"
        raise ValueError(f"{cause}, at character {self.place + 1} of the formula: {shown!r}")


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.nesting = text, 0
        found = _TOKEN.finditer(text.translate(_SPELLINGS))
        self.tokens = [Node(str(m.lastgroup), m[0], (), text, m.start()) for m in found]
        self.tokens = [Node("end", "", (), text, len(text)), *reversed(self.tokens)]

    def take(self, *marks: str) -> Node | None:
        return self.tokens.pop() if self.tokens[-1].value in marks else None

    def join(self, kind: str, token: Node, *parts: Node, value: Any = None) -> Node:
        node = Node(kind, value, parts, self.text, token.place)
        if node.depth > MAX_DEPTH:
            token.fail(f"it is nested more than {MAX_DEPTH} deep")
        return node

    def negated(self, sign: Node, node: Node) -> Node:
        minus = self.join("number", sign, value=-1.0)
        return self.join("*", sign, minus, node) if sign.value == "-" else node

    def sum(self) -> Node:
        start, terms = self.tokens[-1], [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.negated(sign, self.product()))
        return self.join("+", start, *terms) if terms[1:] else terms[0]

    def product(self) -> Node:
        node = self.power()
        while mark := self.take("*", "/"):
            node = self.join(mark.value, mark, node, self.power())
        return node

    def power(self) -> Node:
        self.nesting += 1
        if self.nesting > MAX_DEPTH:
            self.tokens[-1].fail(f"it is nested more than {MAX_DEPTH} deep")
        if sign := self.take("+", "-"):
            node = self.negated(sign, self.power())
        else:
            node = self.atom()
            if mark := self.take("**", "^"):
                node = self.join("^", mark, node, self.power())
        self.nesting -= 1
        return node

    def atom(self) -> Node:
        token = self.tokens[-1]
        if self.take("("):
            node = self.sum()
            return self.differentiated(node, self.expect(")"))
        if token.kind not in ("number", "name"):
            self.refuse("a number, a name or a bracket")
        self.tokens.pop()
        if token.kind == "number":
            value = float(token.value)
            lost = value == 0 and re.search("[1-9]", token.value.lower().partition("e")[0])
            if lost or (value and abs(math.log10(value)) > math.log10(MAX_NUMBER)):
                token.fail(f"a number must be 0, or from {1 / MAX_NUMBER:g} to {MAX_NUMBER:g}")
            return self.join("number", token, value=value)
        if not self.take("("):
            return token
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        bracket = self.expect(")")
        return self.differentiated(self.join("call", token, *arguments, value=token.value), bracket)

    def differentiated(self, node: Node, bracket: Node) -> Node:
        """Applies any suffix after the closing `bracket` to `node`: (expr)_xx is dx(expr, 2)."""
        suffix = self.tokens[-1]
        if suffix.place != bracket.place + 1 or not _SUFFIX.fullmatch(suffix.value):
            return node
        if "t" in self.tokens.pop().value:
            suffix.fail("only a field can be differentiated in t: work this term out by hand")
        for axis in sorted(set(suffix.value[1:])):
            order = self.join("number", suffix, value=float(suffix.value.count(axis)))
            node = self.join("call", suffix, node, order, value=f"d{axis}")
        return node

    def expect(self, mark: str) -> Node:
        return self.take(mark) or self.refuse(repr(mark) if mark else "the end", after_value=True)

    def refuse(self, wanted: str, after_value: bool = False) -> NoReturn:
        token = self.tokens[-1]
        if after_value and token.value == "j":
            token.fail("the imaginary unit is i, as in 2*i")
        if after_value and (token.kind in ("number", "name") or token.value == "("):
            token.fail("a * is missing: write products out, as in 6*u*u_x")
        found = repr(token.value[:20]) if token.value else "the end"
        hint = f" ({_HINTS[token.value]})" if token.value in _HINTS else ""
        token.fail(f"expected {wanted} but found {found}{hint}")


@functools.lru_cache(maxsize=256)
def parse(text: str, equation: bool = False) -> Node:
    """The tree of an expression, or of an equation with one `=`."""
    if len(text) > MAX_LENGTH:
        Node("end", None, (), text, MAX_LENGTH).fail(f"it is over {MAX_LENGTH} characters long")
    parser = _Parser(text)
    node = parser.sum()
    if equation:
        node = parser.join("=", parser.expect("="), node, parser.sum())
    parser.expect("")
    return node
