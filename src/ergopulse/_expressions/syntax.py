"""The grammar of all arithmetic in a problem: numbers, formulas in time and operators.

A recursive-descent parser turns text into a tree of plain nodes. Nothing is ever handed to Python's
own parser.

    whole   = both {"or" both}
    both    = compare {"and" compare}
    compare = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
    sum     = product {("+" | "-") (product | "h.c.")}
    product = signed {("*" | "/" | "%") signed | unit}
    signed  = ("+" | "-") signed | atom ["^" signed]
    atom    = number | name | name "(" sum {"," sum} ")" | name "[" index "]" | "(" whole ")"
    index   = sum | [sum] ":" [sum] [":" [sum]]

The * may be left out between a number and a name, as in 2pi, and before a unit, as in f GHz. The
words "and" and "or" are names like any other in a text that compares nothing.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from ergopulse._expressions.unit_names import UNITS
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<adjoint>h\.c\.?(?!\w))
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?(?:j(?!\w))?)
      | (?P<name>[^\W\d]\w*)
      | (?P<sign>\*\*|[<>=!]=|[-+*/%^()\[\],:<>])
    )""",
    re.VERBOSE | re.IGNORECASE,
)
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TYPOGRAPHY = str.maketrans("−×·", "-**")


class _TokenText(str):
    """A token in canonical form, in lower case. A message quotes it as it was written."""

    written: str

    def __new__(cls, written: str) -> "_TokenText":
        folded = written.lower()
        token = super().__new__(cls, {"**": "^", "π": "pi"}.get(folded, folded))
        token.written = written
        return token

    def __repr__(self) -> str:
        return repr(self.written)


class Node(NamedTuple):
    """A node of the syntax tree.

    `kind` is "number", "name", "unit", "call", "index", "sum", "product", "power", "adjoint",
    "condition" or "slice". A slice has three children, of the kind "omitted" where there is none.
    `text` is the number, the name or the function, in lower case. For a sum or a product it holds
    the sign in front of each child. `place` counts the characters before the node. A "unit" is the
    name of one where a unit can stand; a part or a parameter may have that name too.
    """

    kind: str
    text: str
    place: int
    children: tuple["Node", ...] = ()

    @property
    def written(self) -> str:
        """The text in its own letter case, which tells parameters and units apart."""
        return getattr(self.text, "written", self.text)

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def names(self) -> list["Node"]:
        """The nodes that name a value, as opposed to a function."""
        return [node for node in self.walk() if node.kind in ("name", "unit", "index")]


class TextFault(InputError):
    """A fault at one place of an expression."""

    def __init__(self, message: str, place: int) -> None:
        super().__init__(message, place)
        self.message, self.place = message, place

    def within(self, text: str) -> InputError:
        """The fault with the text around it, and a mark under the place."""
        first = max(self.place - 40, 0)
        line = re.sub(r"[^\S ]|[\x00-\x1f\x7f]", " ", text[first : self.place + 40])
        mark = " " * (self.place - first) + "^"
        return InputError(f"{self.message}, at character {self.place + 1}\n  {line}\n  {mark}")


def parse(text: str, most_characters: int = limits.EXPRESSION_CHARACTERS) -> Node:
    if len(text) > most_characters:
        raise InputError(f"expected at most {most_characters} characters")
    return _parsed(text)


@lru_cache(maxsize=512)  # making a problem reads each text several times
def _parsed(text: str) -> Node:
    return _Parser(text).whole()


def names_in(text: str) -> set[str] | None:
    """The names that a text uses, or None if it holds characters that no arithmetic has."""
    try:
        tokens = _tokens(text)
    except TextFault:
        return None
    if any(token.text in (":", *COMPARISONS) for token in tokens):
        return None
    return {token.text for token in tokens if token.kind == "name"}


def _tokens(text: str) -> list[Node]:
    text = text.translate(_TYPOGRAPHY).replace("cm⁻¹", "cm^-1")
    tokens, place, end = [], 0, len(text.rstrip())
    while place < end:
        if (match := _TOKEN.match(text, place)) is None:
            place += len(text[place:]) - len(text[place:].lstrip())
            raise TextFault(f"unexpected {shown(text[place])}", place)
        kind = str(match.lastgroup)
        tokens.append(Node(kind, _TokenText(match[kind]), match.start(kind)))
        place = match.end()
    if any(token.text in COMPARISONS for token in tokens):
        tokens = [t._replace(kind="sign") if t.text in ("and", "or") else t for t in tokens]
    return [*tokens, Node("end", "", end)]


class _Parser:
    def __init__(self, text: str) -> None:
        self._ahead = _tokens(text)[::-1]
        self._depth = 0

    def whole(self) -> Node:
        tree = self._either()
        if (left := self._ahead[-1]).kind != "end":
            hint = "; products need a *" if left.kind != "sign" or left.text == "(" else ""
            raise TextFault(f"unexpected {shown(left.text)}{hint}", left.place)
        return tree

    def _takes(self, *signs: str) -> str:
        token = self._ahead[-1]
        return self._ahead.pop().text if token.kind == "sign" and token.text in signs else ""

    def _require(self, sign: str) -> None:
        if not self._takes(sign):
            raise TextFault(f"expected {sign!r}", self._ahead[-1].place)

    def _either(self) -> Node:
        children = [self._both()]
        while self._takes("or"):
            children.append(self._both())
        return _joined("condition", "or", children)

    def _both(self) -> Node:
        children = self._comparisons()
        while self._takes("and"):
            children += self._comparisons()
        return _joined("condition", "and", children)

    def _comparisons(self) -> list[Node]:
        left, comparisons = self._sum(), []
        while sign := self._takes(*COMPARISONS):
            comparisons.append(Node("condition", sign, left.place, (left, left := self._sum())))
        return comparisons or [left]

    def _index(self) -> Node:
        def bound() -> Node:
            ahead = self._ahead[-1]
            return Node("omitted", "", ahead.place) if ahead.text in (":", "]") else self._sum()

        bounds = [bound() if self._ahead[-1].text == ":" else self._sum()]
        while len(bounds) < 3 and self._takes(":"):
            bounds.append(bound())
        if len(bounds) == 2:
            bounds.append(Node("omitted", "", self._ahead[-1].place))
        return _joined("slice", ":", bounds)

    def _sum(self) -> Node:
        signs, children = "+", [self._product()]
        while sign := self._takes("+", "-"):
            signs += sign
            is_adjoint = self._ahead[-1].kind == "adjoint"
            children.append(self._ahead.pop() if is_adjoint else self._product())
        return _joined("sum", signs, children)

    def _product(self) -> Node:
        signs, children = "*", [self._signed()]
        while (sign := self._takes("*", "/", "%")) or self._needs_no_sign(children[-1]):
            if not sign and signs[-1] != "*":
                message = "this could multiply or divide; add brackets or a *"
                raise TextFault(message, self._ahead[-1].place)
            signs += sign or "*"
            last, child = children[-1], self._signed()
            if child.kind == "name" and _is_unit(child, sign, last):
                child = child._replace(kind="unit")
            elif not sign and _is_wavenumber(child):
                child = child.children[0]._replace(kind="unit")
            children.append(child)
        return _joined("product", signs, children)

    def _needs_no_sign(self, last: Node) -> bool:
        """Whether a * is left out here, as in 2pi, -2g or f GHz."""
        ahead = self._ahead[-1]
        while last.kind == "sum" and len(last.children) == 1:
            last = last.children[0]
        return ahead.kind == "name" and (last.kind == "number" or ahead.written in UNITS)

    def _signed(self) -> Node:
        place = self._ahead[-1].place
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            raise TextFault(f"is nested more than {limits.EXPRESSION_DEPTH} deep", place)
        if sign := self._takes("+", "-"):
            node = Node("sum", sign, place, (self._signed(),))
        else:
            node = self._atom()
            if self._takes("^"):
                node = Node("power", "^", place, (node, self._signed()))
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self._takes("("):
            inner = self._either()
            self._require(")")
            return inner
        token = self._ahead[-1]
        if token.kind not in ("number", "name"):
            got = shown(token.text) if token.text else "the end"
            raise TextFault(f"expected a number, a name or '(', got {got}", token.place)
        self._ahead.pop()
        if token.kind == "name" and (bracket := self._takes("(", "[")):
            arguments = [self._sum() if bracket == "(" else self._index()]
            while bracket == "(" and self._takes(","):
                arguments.append(self._sum())
            self._require(")" if bracket == "(" else "]")
            kind = "call" if bracket == "(" else "index"
            return Node(kind, token.text, token.place, tuple(arguments))
        return token


def _is_unit(name: Node, sign: str, last: Node) -> bool:
    """A unit follows its value, as in 5 GHz, or is a time below the line, as in 0.1/us."""
    if sign == "/":  # a lone s is more often a parameter, unless it is in rad/s
        is_time = name.written in UNITS and name.written.endswith("s")
        return is_time and (name.written != "s" or last.kind == "unit")
    return not sign and name.written in UNITS and name.written != "cm"


def _is_wavenumber(node: Node) -> bool:
    """Whether the node is cm^-1."""
    return node.kind == "power" and [part.written for part in node.walk()] == ["^", "cm", "-", "1"]


def _joined(kind: str, signs: str, children: list[Node]) -> Node:
    if len(children) == 1:
        return children[0]
    return Node(kind, signs, children[0].place, tuple(children))
