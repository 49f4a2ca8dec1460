"""Read lavaan's syntax for a measurement model."""

import itertools
import re
from dataclasses import dataclass, replace

from mvmodels.base.errors import FormulaError

LOADING, COVARIANCE = "=~", "~~"
_TOKEN = re.compile(
    r"""(?P<skip>[^\S\n]+|[#!][^\n]*)|(?P<end>[;\n])|(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<number>-?\s*(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))|(?P<name>[\w.]+)
    |(?P<text>"[^"]*"|'[^']*')|(?P<sign>=~|~~|:=|==|<~|~\*~|\S)""",
    re.VERBOSE,
)
_OUT_OF_SCOPE = {
    "~": "Regressions and intercepts ('~')",
    "<~": "Formative factors ('<~')",
    ":=": "Defined parameters (':=')",
    "|": "Thresholds ('|')",
    ":": "Several groups and levels",
    **dict.fromkeys(["==", "<", ">"], "Constraints other than a shared label"),
}


@dataclass(frozen=True)
class Token:
    """A piece of the text; a name in backticks has lost them."""

    kind: str
    text: str

    def is_sign(self, *signs: str) -> bool:
        """Whether this is one of these operators."""
        return self.kind == "sign" and self.text in signs


@dataclass(frozen=True)
class Parameter:
    """A loading of `right` on `left`, or their covariance.

    `value` fixes it, and `is_freed` (from ``NA*``) keeps a default from doing so.
    """

    left: str
    operator: str
    right: str
    value: float | None = None
    label: str | None = None
    is_freed: bool = False

    @property
    def name(self) -> str:
        """As it is written."""
        return f"{self.left} {self.operator} {self.right}"

    @property
    def key(self) -> tuple[str, ...]:
        """The same for both spellings of a covariance."""
        ends = [self.left, self.right]
        return self.operator, *(ends if self.operator == LOADING else sorted(ends))


def parse(text: object) -> list[Parameter]:
    """The parameters that the text names. What it says twice of one is merged."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The model must be text, such as 'f =~ a + b + c'; got {type(text).__name__}."
        )
    found: dict[tuple[str, ...], Parameter] = {}
    for statement in _statements(text):
        for each in _read_statement(statement):
            found[each.key] = _merged(found.get(each.key, each), each)
    if not any(each.operator == LOADING for each in found.values()):
        raise FormulaError("The model defines no factor. Write one as 'f =~ a + b + c'.")
    return list(found.values())


def _statements(text: str) -> list[list[Token]]:
    lines: list[list[Token]] = [[]]
    for match in _TOKEN.finditer(text):
        kind, piece = str(match.lastgroup), match.group()
        if kind == "end":
            lines.append([])
        elif kind == "quoted":
            lines[-1].append(Token(kind, re.sub(r"\\(.)", r"\1", piece[1:-1])))
        elif kind != "skip":
            lines[-1].append(Token(kind, piece))
    statements: list[list[Token]] = []
    for line in filter(None, lines):
        is_open = statements and statements[-1][-1].is_sign("+", "*", LOADING, COVARIANCE)
        if is_open or (statements and line[0].is_sign("+")):
            statements[-1] += line
        else:
            statements.append(line)
    return statements


def _split(tokens: list[Token], *signs: str) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.is_sign(*signs):
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _read_statement(tokens: list[Token]) -> list[Parameter]:
    shown = " ".join(token.text for token in tokens)
    for token in tokens:
        if token.is_sign(*_OUT_OF_SCOPE):
            raise FormulaError(
                f"{_OUT_OF_SCOPE[token.text]} are beyond mv.cfa, which cannot fit '{shown}'. "
                "Write 'f =~ a + b' for a factor, and 'a ~~ b' for a covariance."
            )
    operators = [token.text for token in tokens if token.is_sign(LOADING, COVARIANCE)]
    if len(operators) != 1:
        raise FormulaError(
            f"'{shown}' must have one '=~' or '~~'. Put a ';' or a new line between statements."
        )

    def name_in(part: list[Token]) -> str:
        if len(part) != 1 or part[0].kind not in ("name", "quoted"):
            got = f"'{' '.join(token.text for token in part)}'" if part else "nothing"
            raise FormulaError(
                f"'{shown}' has {got} where one name is due. Join names with '+', and put an "
                "unusual one in backticks."
            )
        return part[0].text

    left, right = _split(tokens, *operators)
    found = []
    for name in map(name_in, _split(left, "+")):
        for term in _split(right, "+"):
            *modifiers, last = _split(term, "*")
            plain = parameter = Parameter(name, operators[0], name_in(last))
            for modifier in modifiers:
                parameter = _merged(parameter, _modified(plain, modifier, shown))
            found.append(parameter)
    return found


def _modified(parameter: Parameter, tokens: list[Token], shown: str) -> Parameter:
    match [token.text if token.kind == "sign" else token.kind for token in tokens]:
        case ["number"] | ["(", "number", ")"]:
            return replace(parameter, value=float("".join(tokens[len(tokens) // 2].text.split())))
        case ["name"] if tokens[0].text == "NA":
            return replace(parameter, is_freed=True)
        case ["name"] | ["text"]:
            return replace(parameter, label=tokens[0].text.strip("\"'"))
        case ["name", "(", "text", ")"] if tokens[0].text == "label":
            return replace(parameter, label=tokens[2].text[1:-1])
    raise FormulaError(
        f"'{shown}' has '{''.join(token.text for token in tokens)}' before a '*', where a number, "
        "a label or NA is due. Starting values and several groups are beyond mv.cfa."
    )


def _merged(first: Parameter, second: Parameter) -> Parameter:
    values, labels = {first.value, second.value} - {None}, {first.label, second.label} - {None}
    is_freed = first.is_freed or second.is_freed
    if len(values) + is_freed > 1 or len(labels) > 1:
        raise FormulaError(f"The model says two different things of '{first.name}'.")
    value, label = next(iter(values), None), next(iter(labels), None)
    return replace(first, value=value, label=label, is_freed=is_freed)


def spell(parameters: list[Parameter]) -> str:
    """The model on one line, without its comments."""

    def term(each: Parameter) -> str:
        value = None if each.value is None else f"{each.value:g}"
        return "*".join(filter(None, ["NA" * each.is_freed, value, each.label, each.right]))

    statements = itertools.groupby(parameters, lambda each: f"{each.left} {each.operator} ")
    return "; ".join(head + " + ".join(map(term, terms)) for head, terms in statements)
