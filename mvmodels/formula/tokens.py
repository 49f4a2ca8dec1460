"""Split a formula into tokens. Python's tokenizer knows neither backticks nor dotted names."""

import re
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


def outside_brackets(tokens: Sequence[FormulaToken]) -> Iterator[int]:
    """Positions of the tokens that no bracket encloses, and of the outermost closing brackets."""
    depth = 0
    for position, token in enumerate(tokens):
        depth += (token.text in CLOSERS) - (token.text in CLOSERS.values())
        if depth == 0:
            yield position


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
