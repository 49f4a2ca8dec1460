"""Read lavaan's model syntax."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mvmodels.base.errors import FormulaError, counted
from mvmodels.factor.confirmatory.specification.expressions import (
    ParameterExpression,
    read_expression,
)

LOADING, REGRESSION, COVARIANCE, INTERCEPT, THRESHOLD, SCALE = "=~", "~", "~~", "~1", "|", "~*~"
_OPERATORS = (LOADING, REGRESSION, COVARIANCE, THRESHOLD, SCALE, ":=", "==")
_TOKEN = re.compile(
    r"""(?P<skip>[^\S\n]+|[#!][^\n]*)|(?P<end>[;\n])|(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<number>-?\s*(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?![\w.]))|(?P<name>[\w.]+)
    |(?P<text>"[^"]*"|'[^']*')|(?P<sign>=~|~~|:=|==|<~|~\*~|\S)""",
    re.VERBOSE,
)
_OUT_OF_SCOPE = {
    "<~": "Formative factors ('<~')",
    ":": "Multilevel models ('level:'), mixtures ('class:') and blocks for groups ('group:')",
    **dict.fromkeys("<>", "Inequality constraints"),
}
# R reads these as constants, and lavaan reads .p1. as the number of a row in its own table.
_NOT_A_LABEL = re.compile(r"\.?\d.*|\.p\d+\.|TRUE|FALSE|NULL|Inf|NaN|NA_\w+_")

Key = tuple[str, ...]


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
    """One parameter of one group.

    `value` fixes it, and `is_freed` (from ``NA*``) keeps a default from doing so. `target` is the
    name or label in its ``equal()``. `has_one_label` says that its label is not in a ``c()``.
    """

    left: str
    operator: str
    right: str
    value: float | None = None
    group: int = 0
    label: str | None = None
    is_freed: bool = False
    start: float | None = None
    target: str | None = None
    has_one_label: bool = False

    @property
    def name(self) -> str:
        """The parameter in lavaan's syntax."""
        if self.operator == INTERCEPT:
            return f"{self.left} ~ 1"
        return f"{self.left} {self.operator} {self.right}"

    @property
    def key(self) -> Key:
        """A key for the parameter, shared by all groups and by both spellings of a covariance."""
        ends = [self.left, self.right]
        return self.operator, *(sorted(ends) if self.operator == COVARIANCE else ends)


@dataclass(frozen=True)
class Syntax:
    """What a model's text says.

    Each of `constraints` is an expression that must be zero. `products` has the variables that are
    multiplied in each name such as ``x:w``.
    """

    parameters: list[Parameter]
    definitions: dict[str, ParameterExpression]
    constraints: list[ParameterExpression]
    text: str
    products: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def parts_of(self, name: str) -> tuple[str, ...]:
        """The variables of a product, or else the variable itself."""
        return self.products.get(name, (name,))

    def labels_in(self, expression: ParameterExpression) -> set[str]:
        """The labels that an expression uses, directly or through definitions."""
        found = list(expression.labels)
        for name in found:
            if name in self.definitions:
                found += [x for x in self.definitions[name].labels if x not in found]
        return set(found) - set(self.definitions)

    def coded(self, columns: Mapping[str, Sequence[str]]) -> "Syntax":
        """The model with each categorical variable replaced by its `columns`."""
        found: dict[Any, Parameter] = {}
        for each in self.parameters:
            ends = [columns.get(x, [x]) for x in (each.left, each.right)]
            pairs = [
                x for x in itertools.product(*ends) if x[0] == x[1] or each.operator != INTERCEPT
            ]
            if len(pairs) > 1 and (each.label or each.target):
                raise FormulaError(
                    f"'{each.name}' stands for {len(pairs)} parameters, which one label would make "
                    "equal. To label them, make a 0/1 column for each level but the first."
                )
            for left, right in pairs:
                own = replace(each, left=left, right=right) if columns else each
                found.setdefault((own.group, own.key), own)
        # Dummy variables exclude each other, so if they are random they must covary.
        for each in (x for x in self.parameters if x.operator in (COVARIANCE, INTERCEPT)):
            for name in (each.left, each.right):
                for left, right in itertools.combinations(columns.get(name, []), 2):
                    own = Parameter(left, COVARIANCE, right, group=each.group)
                    found.setdefault((own.group, own.key), own)
        return replace(self, parameters=list(found.values()))


def parse(text: object, n_groups: int | None = None) -> Syntax:
    """Read a model. Statements about the same parameter are merged.

    Without `n_groups`, only the first entry of each ``c()`` is read.
    """
    if not isinstance(text, str):
        raise FormulaError(
            f"The model must be text, such as 'f =~ a + b + c'; got {type(text).__name__}."
        )
    found: dict[Any, Parameter] = {}
    products: dict[str, tuple[str, ...]] = {}
    definitions, constraints = {}, []
    statements = [_with_products(tokens, products) for tokens in _statements(text)]
    for tokens in statements:
        operator = _operator_of(tokens)
        left, right = _split(tokens, operator)
        if operator == ":=":
            if (name := _name_in(left, tokens)) in definitions:
                raise FormulaError(f"The model defines '{name}' twice.")
            definitions[name] = read_expression(right, _spell(tokens))
        elif operator == "==":
            difference = [*left, *(Token("sign", x) for x in "-("), *right, Token("sign", ")")]
            constraints.append(read_expression(difference, _spell(tokens)))
        else:
            for each in _read_parameters(tokens, operator, n_groups):
                key = each.group, each.key
                found[key] = _merged(found[key], each) if key in found else each
    if not found:
        raise FormulaError("The model is empty. Write a factor as 'f =~ a + b + c'.")
    for name, parts in products.items():
        if any(x.operator == LOADING and x.left in parts for x in found.values()):
            raise FormulaError(
                f"Interactions of factors are beyond mv.cfa, which cannot fit '{name}'. Only "
                "observed variables can be multiplied."
            )
        if any(x.operator == REGRESSION and x.left in parts for x in found.values()):
            # As in lavaan, a product with an outcome is a random variable, not a fixed covariate.
            for group in range(n_groups or 1):
                variance = Parameter(name, COVARIANCE, name, group=group)
                found.setdefault((group, variance.key), variance)
    spelt = "; ".join(map(_spell, statements))
    return Syntax(list(found.values()), definitions, constraints, spelt, products)


def _with_products(tokens: list[Token], products: dict[str, tuple[str, ...]]) -> list[Token]:
    """Make each ``x:w`` one name, and add it to `products`. A later ``w:x`` gets the same name."""
    if not any(x.is_sign(LOADING, REGRESSION, COVARIANCE) for x in tokens):
        return tokens
    kinds = "".join(
        "n" if x.kind in ("name", "quoted") else ":" if x.is_sign(":") else " " for x in tokens
    )
    for match in reversed(list(re.finditer(r"(?<![n:])n(:n)+(?![n:])", kinds))):
        parts = tuple(x.text for x in tokens[match.start() : match.end() : 2])
        parts = next((x for x in products.values() if sorted(x) == sorted(parts)), parts)
        products[name := ":".join(parts)] = parts
        tokens = [*tokens[: match.start()], Token("quoted", name), *tokens[match.end() :]]
    return tokens


def _statements(text: str) -> list[list[Token]]:
    lines: list[list[Token]] = [[]]
    for match in _TOKEN.finditer(text):
        kind, piece = str(match.lastgroup), match.group()
        if kind == "end":
            lines.append([])
        elif kind == "quoted":
            lines[-1].append(Token(kind, re.sub(r"\\(.)", r"\1", piece[1:-1])))
        elif kind != "skip":
            lines[-1].append(Token(kind, "".join(piece.split()) if kind == "number" else piece))
    statements: list[list[Token]] = []
    for line in filter(None, lines):
        is_open = statements and statements[-1][-1].is_sign(*"+-*/,(", *_OPERATORS)
        if is_open or (statements and line[0].is_sign(*"+-*/)", *_OPERATORS)):
            statements[-1] += line
        else:
            statements.append(line)
    return statements


def _spell(tokens: Sequence[Token]) -> str:
    """A statement with regular spacing."""
    pieces = []
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.is_sign("+", *_OPERATORS):
            pieces.append(f" {token.text} ")
        else:
            is_apart = before is not None and "sign" not in (before.kind, token.kind)
            pieces.append(f" {token.text}" if is_apart else token.text)
    return "".join(pieces).strip()


def _split(tokens: list[Token], *signs: str) -> list[list[Token]]:
    """Split at these signs, except within parentheses."""
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += token.is_sign("(") - token.is_sign(")")
        if token.is_sign(*signs) and (not depth or token.is_sign(*_OPERATORS)):
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _operator_of(tokens: list[Token]) -> str:
    for token, following in zip(tokens, [*tokens[1:], tokens[0]], strict=True):
        if token == Token("name", "efa") and following.is_sign("("):
            raise FormulaError(
                f"Exploratory blocks ('efa()') are beyond mv.cfa, which cannot fit "
                f"'{_spell(tokens)}'. For exploratory factors, use mv.factanal."
            )
        if token.is_sign(*_OUT_OF_SCOPE):
            advice = " For several groups pass group=, and write c(a, b)*x."
            raise FormulaError(
                f"{_OUT_OF_SCOPE[token.text]} are beyond mv.cfa, which cannot fit "
                f"'{_spell(tokens)}'.{advice if token.is_sign(':') else ''}"
            )
    operators = [token.text for token in tokens if token.is_sign(*_OPERATORS)]
    if len(operators) != 1:
        raise FormulaError(
            f"'{_spell(tokens)}' must have one operator, such as '=~', '~' or '~~'. Put a ';' or a "
            "new line between statements."
        )
    return operators[0]


def _name_in(part: list[Token], statement: list[Token]) -> str:
    if len(part) != 1 or part[0].kind not in ("name", "quoted"):
        got = f"'{_spell(part)}'" if part else "nothing"
        raise FormulaError(
            f"'{_spell(statement)}' has {got} where one name belongs. Join names with '+', and put "
            "an unusual one in backticks."
        )
    return part[0].text


def _read_parameters(tokens: list[Token], operator: str, n_groups: int | None) -> list[Parameter]:
    left, right = _split(tokens, operator)
    found = []
    for part, term in itertools.product(_split(left, "+"), _split(right, "+")):
        name, (*modifiers, last) = _name_in(part, tokens), _split(term, "*")
        if operator == REGRESSION and last == [Token("number", "1")]:
            plain = Parameter(name, INTERCEPT, name)
        elif operator == REGRESSION and term == [Token("number", "0")]:
            plain = Parameter(name, INTERCEPT, name, 0.0)
        else:
            plain = Parameter(name, operator, _name_in(last, tokens))
        if (operator == SCALE) != (name == plain.right) and plain.operator in (SCALE, REGRESSION):
            rule = "the same variable" if operator == SCALE else "different variables"
            raise FormulaError(f"'{plain.name}' must have {rule} on its two sides.")
        changes = [_read_modifier(each, _spell(tokens), n_groups) for each in modifiers]
        for group in range(n_groups or 1):
            parameter = own = replace(plain, group=group) if group else plain
            for change in changes:
                parameter = _merged(parameter, replace(own, **change[group % len(change)]))
            found.append(parameter)
    return found


def _arguments(tokens: list[Token], *functions: str) -> list[list[Token]] | None:
    """The arguments, if `tokens` is a call of one of these functions; otherwise None."""
    is_call = len(tokens) > 3 and tokens[1].is_sign("(") and tokens[-1].is_sign(")")
    return _split(tokens[2:-1], ",") if is_call and tokens[0].text in functions else None


def _read_modifier(tokens: list[Token], statement: str, n_groups: int | None) -> list[Any]:
    """What stands before a '*', as changes to a `Parameter`: one for all groups, or one each."""
    function, inner = "", tokens
    if (arguments := _arguments(tokens, "start", "label", "equal")) and len(arguments) == 1:
        function, inner = tokens[0].text, arguments[0]
    entries = _arguments(inner, "c") or [inner]
    if arguments and len(arguments) > 1 and tokens[0].text == "start":
        # As in lavaan, start(1, 2) means start(c(1, 2)).
        function, entries = "start", arguments
    changes = [_read_entry(entry, function) for entry in entries]
    fields = {name for change in changes for name in change or ()}
    if None in changes or {"value", "label"} <= fields:
        raise FormulaError(
            f"'{statement}' has '{_spell(tokens)}' before a '*'. Write a constant, a label, NA, "
            'start(1), equal("f=~x"), or c() of numbers or of labels.'
        )
    if n_groups and len(changes) not in (1, n_groups):
        raise FormulaError(
            f"'{_spell(tokens)}' is for several groups, {len(changes)} of them, but the data have "
            f"{counted(n_groups, 'group')}. Give one entry for each level of group=."
        )
    if "label" in fields and len(changes) == 1:
        return [{**(changes[0] or {}), "has_one_label": True}]
    return changes


def _read_entry(tokens: list[Token], function: str) -> dict[str, Any] | None:
    if len(tokens) == 3 and tokens[0].is_sign("(") and tokens[2].is_sign(")"):
        tokens = tokens[1:2]
    text = tokens[0].text if tokens else ""
    match [token.kind for token in tokens], function:
        case ["name"], _ if text == "NA":
            return {} if function else {"is_freed": True}
        case ["name"], "" if not _NOT_A_LABEL.fullmatch(text):
            return {"label": text}
        case ["text"], "" | "label" | "equal" if not _NOT_A_LABEL.fullmatch(text[1:-1]):
            return {"target" if function == "equal" else "label": text[1:-1] or None}
        case _, "" | "start" if math.isfinite(value := _constant(tokens)):
            return {function or "value": value}
    return None


def _constant(tokens: list[Token]) -> float:
    """The value of a number or of arithmetic on numbers; NaN for anything else."""
    if [token.kind for token in tokens] == ["number"]:
        return float(tokens[0].text.rstrip("L"))
    try:
        return read_expression(tokens, "")({})
    except FormulaError:
        return math.nan


def _merged(first: Parameter, second: Parameter) -> Parameter:
    fields = ("value", "label", "start", "target")
    said = {x: {getattr(first, x), getattr(second, x)} - {None} for x in fields}
    is_freed = first.is_freed or second.is_freed
    if any(len(values) > 1 for values in said.values()) or (is_freed and said["value"]):
        raise FormulaError(f"The model says two different things of '{first.name}'.")
    has_one_label = first.has_one_label or second.has_one_label
    return replace(
        first,
        is_freed=is_freed,
        has_one_label=has_one_label,
        **{x: said[x].pop() for x in fields if said[x]},
    )
