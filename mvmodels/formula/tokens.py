"""Split a formula into tokens. Python's tokenizer knows neither backticks nor dotted names."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mvmodels.base.errors import FormulaError
from mvmodels.base.limits import check_limit

_NAME = r"\.?[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""
      (?P<space>\s+)
    | (?P<quoted>`(?:[^`\\]|\\.)*`)
    | (?P<string>r?"(?:[^"\\]|\\.)*"|r?'(?:[^'\\]|\\.)*')
    | (?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:L\b)?)
    | (?P<name>(?:[A-Za-z][\w.]*:::?(?=[A-Za-z]))?{_NAME})
    | (?P<symbol>%in%|%[/*]?%|\*\*|\|\||&&|//|[<>=!]=|[-+*/:^~|&%<>=,.@!$()\[\]{{}}])
    """,
    re.VERBOSE | re.DOTALL,
)
_PLAIN_NAME = re.compile(_NAME)
CLOSERS = {"(": ")", "[": "]", "{": "}"}
CONDITIONS = {"<", ">", "<=", ">=", "==", "!=", "&", "!"}
_SPACED = {*"+-*/%&|@", "**", "//", "%in%", "%%", "%/%", "%*%", *(CONDITIONS - {"!"})}


class FormulaToken(NamedTuple):
    """A piece of a formula. `kind` is quoted, string, number, name or symbol."""

    kind: str
    text: str

    @property
    def name(self) -> str:
        """The column that a name or a backticked name stands for."""
        if self.kind == "quoted":
            return re.sub(r"\\([`\\])", r"\1", self.text[1:-1])
        return self.text

    @property
    def ends_operand(self) -> bool:
        """Whether an operator after this token is a binary one."""
        return self.kind != "symbol" or self.text in CLOSERS.values()


END = FormulaToken("symbol", "")


class TokenReader(ABC):
    """A parser's position in its tokens, after which comes `END`."""

    def __init__(self, tokens: Sequence[FormulaToken]) -> None:
        self._tokens, self._position = [*tokens, END, END], 0

    def _peek(self, ahead: int = 0) -> FormulaToken:
        return self._tokens[self._position + ahead]

    def _take(self) -> FormulaToken:
        self._position += 1
        return self._tokens[self._position - 1]

    def _accept(self, *texts: str) -> str:
        """Take the next token if it is one of `texts`. Returns its text, or else nothing."""
        return self._take().text if self._peek().text in texts else ""

    def expect(self, text: str) -> None:
        """Take the next token, which must be `text`."""
        if self._peek().text != text:
            raise self._unexpected()
        self._take()

    @abstractmethod
    def _unexpected(self) -> Exception:
        """The error for the next token."""

    def _where(self) -> str:
        """The position, for a message."""
        return f"after '{self._tokens[self._position - 1].text}'" if self._position else "first"


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    if _PLAIN_NAME.fullmatch(name):
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def tokenize(text: str) -> list[FormulaToken]:
    """The tokens of `text`, whose brackets are checked to match."""
    tokens: list[FormulaToken] = []
    expected: list[str] = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise FormulaError(_unreadable(text, position))
        position = match.end()
        token = FormulaToken(str(match.lastgroup), match.group())
        if token.text in CLOSERS:
            expected.append(CLOSERS[token.text])
            check_limit(
                "formula_depth", len(expected), f"The formula nests {len(expected)} brackets"
            )
        elif token.text in CLOSERS.values() and (not expected or expected.pop() != token.text):
            raise FormulaError(f"The '{token.text}' at character {position} closes nothing.")
        if token.kind != "space":
            tokens.append(token)
    if expected:
        raise FormulaError(f"The formula lacks a closing '{expected[-1]}'.")
    return tokens


def _unreadable(text: str, position: int) -> str:
    char = text[position]
    if char in "`'\"":
        return f"The {char} at character {position + 1} of the formula is never closed."
    return (
        f"The formula has {char!r} at character {position + 1}. "
        "If that is part of a column's name, put the name in backticks."
    )


def outside_brackets(tokens: Sequence[FormulaToken], start: int = 0) -> Iterator[int]:
    """Positions of the tokens that no bracket encloses, and of the outermost closing brackets.

    If `start` is inside a bracket, the positions stop at its closer; otherwise at any `END`.
    """
    depth = 0
    for position in range(start, len(tokens)):
        text = tokens[position].text
        depth += (text in CLOSERS) - (text in CLOSERS.values())
        if depth <= 0:
            yield position
        if depth < 0 or not text:
            return


def split(tokens: Sequence[FormulaToken], separator: str) -> list[Sequence[FormulaToken]]:
    """Cut `tokens` at each `separator` outside brackets."""
    cuts = [at for at in outside_brackets(tokens) if tokens[at].text == separator]
    return [tokens[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]


def spell(tokens: Sequence[FormulaToken]) -> str:
    """An expression with Patsy's spacing, so that it has one name however it was typed."""
    pieces: list[str] = []
    previous: FormulaToken | None = None
    for token in tokens:
        after_operand = previous is not None and previous.ends_operand
        if token.text in _SPACED and after_operand:
            pieces.append(f" {token.text} ")
        elif token.text == ",":
            pieces.append(", ")
        elif after_operand and token.kind != "symbol" and not is_attribute(token):
            pieces.append(" " + token.text)
        else:
            pieces.append(token.text)
        previous = token
    return "".join(pieces)


def outer_texts(tokens: Sequence[FormulaToken]) -> set[str]:
    """The tokens that no bracket encloses, as text."""
    return {tokens[at].text for at in outside_brackets(tokens)}


def bracketed(tokens: Sequence[FormulaToken]) -> list[FormulaToken]:
    """The tokens in round brackets."""
    return [FormulaToken("symbol", "("), *tokens, FormulaToken("symbol", ")")]


def is_attribute(token: FormulaToken) -> bool:
    """Whether a token that follows an operand continues it, as ``.mean`` does."""
    return token.kind == "name" and token.text.startswith(".")
