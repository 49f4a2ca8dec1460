"""Parse a variable into a tree, with R's precedence. Python's own forms are read too."""

import ast
import itertools
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mvmodels.base.errors import DataError
from mvmodels.formula.tokens import (
    CLOSERS,
    END,
    FormulaToken,
    TokenReader,
    is_attribute,
    outside_brackets,
)

# From the loosest binding to the tightest.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(1, 11)
COMPARISONS = ("==", "!=", "<", ">", "<=", ">=")
_INFIX = {
    "|": _OR,
    "&": _AND,
    **dict.fromkeys([*COMPARISONS, "in", "not in", "is", "is not"], _COMPARISON),
    **dict.fromkeys(["+", "-"], _SUM),
    **dict.fromkeys(["*", "/", "//", "%", "@"], _PRODUCT),
    **dict.fromkeys(["%%", "%/%", "%in%", "%*%"], _SPECIAL),
    ":": _RANGE,
    "^": _POWER,
}
_PREFIX = {"!": _NOT, "-": _SIGN, "+": _SIGN, "~": _SIGN}
_SPELLINGS = {"**": "^", "and": "&", "or": "|"}
_ESCAPE = re.compile(r"""(\\[\\'"abfnrtvxuUN0-7\n])|\\""")
_KEYS = itertools.count()


@dataclass(frozen=True, eq=False)
class Node:
    """A piece of an expression. What is learned about it is kept under its `key`.

    ============  ==================================  =================================
    kind          value                               children
    ============  ==================================  =================================
    constant      the value
    name          its token
    column        its name, once names are bound
    unary         the operator                        the operand
    chain         operators of one precedence         their operands
    call          each argument's name, or None       the function, then the arguments
    attribute     its name                            its owner
    dollar        the name after ``$``                its owner
    index                                             the vector, then each subscript
    slice                                             start, stop and step
    empty         (a subscript that was left out)
    collection    list, tuple, set or dict            the items; keys and values by turns
    conditional   (``a if test else b``)              test, a and b
    python        a lambda or a comprehension         the outer names that it reads
    ============  ==================================  =================================

    `span` holds the positions of its tokens, if it is an operand or an argument.
    """

    kind: str
    value: Any = None
    children: tuple["Node", ...] = ()
    key: int = field(default_factory=lambda: next(_KEYS))
    span: slice | None = None

    def walk(self, skip: Container[Any] = ()) -> Iterator["Node"]:
        """The node and all below it, but for the subtrees whose keys are in `skip`."""
        if self.key not in skip:
            yield self
            for child in self.children:
                yield from child.walk(skip)


def parse_expression(tokens: Sequence[FormulaToken], columns: Container[str]) -> Node:
    """The tree of `tokens`. A column may be called by one of Python's keywords."""
    parser = _ExpressionParser(tokens, columns)
    tree = parser.item()
    parser.expect(END.text)
    return tree


class _ExpressionParser(TokenReader):
    """A precedence-climbing reader. Operators of one precedence make one node, however many."""

    def __init__(self, tokens: Sequence[FormulaToken], columns: Container[str]) -> None:
        super().__init__(tokens)
        self._columns = columns

    def _unexpected(self) -> DataError:
        text, where = self._peek().text, self._where()
        advice = {
            "&&": " Conditions on rows are joined by a single &.",
            "||": " Conditions on rows are joined by a single |.",
            "=": " Equality is tested by ==.",
        }.get(text, "")
        return DataError(f"'{text}' cannot come {where}.{advice}" if text else "it ends too soon.")

    def item(self, colon: bool = True) -> Node:
        """A whole expression. In a subscript or a dict, a `colon` is Python's and ends it."""
        starts_lambda = self._peek().text == "lambda" and (
            "lambda" not in self._columns or self._peek(1).kind == "name"
        )
        if starts_lambda:
            return self._lambda()
        node = self._expression(0, colon)
        if not self._accept("if"):
            return node
        test = self._expression(0, colon)
        self.expect("else")
        return Node("conditional", None, (test, node, self.item(colon)))

    def _operator(self, colon: bool) -> str | None:
        one, two = self._peek().text, f"{self._peek().text} {self._peek(1).text}"
        operator = two if two in _INFIX else _SPELLINGS.get(one, one)
        return operator if operator in _INFIX and (colon or operator != ":") else None

    def _expression(self, floor: int, colon: bool) -> Node:
        start, node = self._position, self._prefixed(colon)
        while (operator := self._operator(colon)) and (level := _INFIX[operator]) > floor:
            operators, operands, end = [], [node], self._position
            while (operator := self._operator(colon)) and _INFIX[operator] == level:
                self._position += len(operator.split())
                operators.append(operator)
                # Powers are the only operators that associate to the right.
                operands.append(self._expression(level - (level == _POWER), colon))
            operands[0] = replace(operands[0], span=slice(start, end))
            node = Node("chain", tuple(operators), tuple(operands))
        return replace(node, span=slice(start, self._position))

    def _prefixed(self, colon: bool) -> Node:
        text = self._peek().text
        text = "!" if text == "not" and text not in self._columns else text
        if text not in _PREFIX:
            return self._suffixed(self._atom())
        self._take()
        return Node("unary", text, (self._expression(_PREFIX[text], colon),))

    def _atom(self) -> Node:
        token = self._peek()
        if token.text in CLOSERS:
            return self._comprehension() or self._collection()
        if token.kind == "symbol":
            raise self._unexpected()
        self._take()
        return (
            Node("name", token)
            if token.kind in ("name", "quoted")
            else Node("constant", literal(token))
        )

    def _suffixed(self, node: Node) -> Node:
        while True:
            if is_attribute(self._peek()):
                for name in self._take().text[1:].split("."):
                    node = Node("attribute", name, (node,))
            elif self._accept("$"):
                if self._peek().kind not in ("name", "quoted", "string"):
                    raise self._unexpected()
                token = self._take()
                node = Node(
                    "dollar", literal(token) if token.kind == "string" else token.name, (node,)
                )
            elif self._peek().text == "(":
                node = self._call(node)
            elif self._accept("["):
                subscripts = [self._subscript()]
                while self._accept(","):
                    subscripts.append(self._subscript())
                self.expect("]")
                node = Node("index", None, (node, *subscripts))
            else:
                return node

    def _call(self, function: Node) -> Node:
        if generator := self._comprehension():
            return Node("call", (None,), (function, generator))
        self._take()
        names: list[str | None] = []
        arguments = []
        while not self._accept(")"):
            if self._peek(1).text == "=" and self._peek().kind != "symbol":
                names.append(self._take().name.strip("'\""))
                self._take()
            else:
                names.append(self._accept("*", "**") or None)
            if self._peek().text == ",":
                # R leaves an argument at its default by leaving it out: C(f, , 1).
                arguments.append(Node("constant"))
            else:
                arguments.append(self.item())
            if self._peek().text != ")":
                self.expect(",")
        return Node("call", tuple(names), (function, *arguments))

    def _subscript(self) -> Node:
        def part() -> Node:
            return Node("empty") if self._peek().text in (",", ":", "]") else self.item(colon=False)

        parts = [part()]
        while len(parts) < 3 and self._accept(":"):
            parts.append(part())
        return parts[0] if len(parts) == 1 else Node("slice", None, tuple(parts))

    def _collection(self) -> Node:
        opener = self._take().text
        kind: type = {"(": tuple, "[": list, "{": set}[opener]
        items: list[Node] = []
        while not self._accept(CLOSERS[opener]):
            items.append(self.item(colon=opener != "{"))
            if opener == "{" and self._accept(":"):
                kind = dict
                items.append(self.item())
            if opener == "(" and len(items) == 1 and self._accept(")"):
                return items[0]
            if self._peek().text != CLOSERS[opener]:
                self.expect(",")
        return Node("collection", dict if kind is set and not items else kind, tuple(items))

    def _python(self, stop: int) -> Node:
        tokens, self._position = self._tokens[self._position : stop], stop
        return Node("python", tuple(tokens))

    def _comprehension(self) -> Node | None:
        inside = list(outside_brackets(self._tokens, self._position + 1))
        tokens = self._tokens
        if any(tokens[at].text == "for" and tokens[at - 1].ends_operand for at in inside):
            return self._python(inside[-1] + 1)
        return None

    def _lambda(self) -> Node:
        inside = list(outside_brackets(self._tokens, self._position))
        body = itertools.dropwhile(lambda at: self._tokens[at].text != ":", inside)
        return self._python(next((at for at in body if self._tokens[at].text == ","), inside[-1]))


def literal(token: FormulaToken) -> Any:
    """The number or the text that a token spells."""
    try:
        if token.kind == "string":
            return _text(token.text)
        digits = token.text.removesuffix("L")
        return int(digits) if digits.replace("_", "").isdigit() else float(digits)
    except (SyntaxError, ValueError):
        raise DataError(f"{token.text[:40]} cannot be read.") from None


def _text(quoted: str) -> str:
    if quoted.startswith("r"):
        return quoted[2:-1]
    # Python keeps an unknown escape such as \d, but warns of it.
    return ast.literal_eval(_ESCAPE.sub(lambda found: found[1] or "\\\\", quoted))
