"""Read the text of a formula into a `Formula`."""

import ast
import itertools
import numbers
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import patsy

from mvmodels.base.calls import take_in
from mvmodels.base.errors import FormulaError, listing, suggestion, warn
from mvmodels.base.limits import check_limit, limits
from mvmodels.formula import algebra
from mvmodels.formula.algebra import TermSet
from mvmodels.formula.responses import read_responses, substitute, substitute_left
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import (
    INTERCEPT,
    STRUCTURES,
    Formula,
    RandomBlock,
    Term,
    Variable,
    spell_terms,
    variable_of,
    variables_of,
)
from mvmodels.formula.tokens import (
    CONDITIONS,
    END,
    FormulaToken,
    TokenReader,
    bracketed,
    is_attribute,
    outer_texts,
    outside_brackets,
    quote,
    spell,
    split,
    tokenize,
)

_LONGEST_CACHED, _WIDEST_CACHED = 1000, 200
_COMPUTED = {*CONDITIONS, "%%", "%/%"}
# The operators in order of precedence. Sums come before them, and powers after.
_PRODUCTS: Sequence[dict[str, Callable[[TermSet, TermSet], TermSet]]] = (
    {"*": algebra.cross, "/": algebra.nest},
    {"%in%": algebra.within},
    {":": algebra.interact},
)


class _Bars(NamedTuple):
    """What a bar can mean: whether a random effect, and inside which calls a structure."""

    random_effects: bool
    structures: tuple[str, ...]


@take_in.register
def _text_of(description: patsy.ModelDesc) -> str:
    """Patsy's parsed formula as text."""

    def spelt(factor: Any) -> str:
        if (code := getattr(factor, "code", None)) is None:
            name = quote(factor.name())
            return f"C({name})" if getattr(factor, "_force_categorical", False) else name
        is_atom = isinstance(ast.parse(code, mode="eval").body, ast.Name | ast.Call | ast.Attribute)
        return code if is_atom else f"I({code})"

    sides = (description.lhs_termlist, description.rhs_termlist)
    left, right = ([":".join(map(spelt, t.factors)) for t in side if t.factors] for side in sides)
    constant = [] if patsy.INTERCEPT in description.rhs_termlist else ["0"]
    return f"{' + '.join(left)} ~ {' + '.join([*constant, *right]) or 1}".strip()


def require_text(formula: object) -> None:
    """Refuse what is not a formula, as when the data come first."""
    if not isinstance(formula, str):
        raise FormulaError(
            "The formula comes first, as text such as 'y ~ x' or '~ a + b'; "
            f"got {type(formula).__name__}."
        )


def parse(
    text: str,
    columns: Collection[str],
    reserved: Collection[str] = (),
    base: Formula | None = None,
    *,
    scope: Scope | None = None,
    random_effects: bool = True,
    structures: bool = False,
) -> Formula:
    """Parse `text` for a frame with these `columns`.

    `.` stands for the columns that are neither `reserved` nor on the other side, or, when a `base`
    formula is being updated, for the same side of that formula. Without `random_effects`, a bar
    between conditions is a logical or. Without `structures`, the caller's own function comes before
    a covariance structure of the same name.
    """
    require_text(text)
    check_limit("formula_length", len(text), f"The formula has {len(text):,} characters")
    bars = _Bars(random_effects, STRUCTURES)
    if "|" in text and not structures:
        scope = scope or Scope()
        bars = _Bars(random_effects, tuple(x for x in STRUCTURES if not callable(scope.peek(x))))
    if base is None and len(text) <= _LONGEST_CACHED:
        names = tuple(itertools.islice(columns, _WIDEST_CACHED + 1))
        if len(names) <= _WIDEST_CACHED:
            bounds = limits.formula_depth, limits.terms
            with suppress(_NotCacheableError):
                return _cached_parse(text, names, tuple(reserved), bars, bounds)

    def is_constant(name: str) -> bool:
        return name not in columns and isinstance((scope or Scope()).peek(name), numbers.Real)

    return _parse(text, columns, reserved, base, is_constant, bars, warn)


class _NotCacheableError(Exception):
    """A formula depends on one of the caller's variables, or draws a warning each time."""


@lru_cache(maxsize=128)
def _cached_parse(
    text: str, columns: Sequence[str], reserved: Sequence[str], bars: _Bars, bounds: object
) -> Formula:
    """Parse with a cache, for simulations. `bounds` puts the current limits in the cache key."""

    def is_constant(name: str) -> bool:
        if name not in columns:
            raise _NotCacheableError
        return False

    def caution(message: str) -> None:
        raise _NotCacheableError

    return _parse(text, dict.fromkeys(columns), reserved, None, is_constant, bars, caution)


def _parse(
    text: str,
    columns: Collection[str],
    reserved: Collection[str],
    base: Formula | None,
    is_constant: Callable[[str], bool],
    bars: _Bars,
    caution: Callable[[str], None],
) -> Formula:
    sides = split(_without_q(tokenize(text)), "~")
    if len(sides) != 2:
        raise FormulaError(
            f"A formula has exactly one '~', as in 'y ~ x' or '~ a + b'; got {text[:200]!r}."
        )
    left, right = sides
    keeps_left = not left or [token.text for token in left] == ["."]
    dot_on_left = bool(left) and keeps_left and base is None

    def remaining(used: Sequence[FormulaToken]) -> list[Variable]:
        taken = _mentioned(used, columns) | set(reserved)
        return [Variable.column(name) for name in columns if name not in taken]

    def dot() -> TermSet:
        if base is not None:
            terms = dict.fromkeys(term for term in base.terms if term != INTERCEPT)
            intercept = None if base.has_intercept else False
            return TermSet(
                terms, intercept, dict.fromkeys(base.random), dict.fromkeys(base.offsets)
            )
        if dot_on_left:
            raise FormulaError("A '.' can stand on only one side of a formula.")
        return TermSet.of(Term((variable,)) for variable in remaining(left))

    if base is not None:
        old = tokenize(base.left)
        left = old if keeps_left else substitute_left(left, old, is_constant)
        old = tokenize(spell_terms(base.terms).removeprefix("0 + "))
        right = substitute(right, old, only_in_calls=True)
    if base is not None and keeps_left:
        responses, left_text = base.responses, base.left
    elif dot_on_left:
        responses = tuple(remaining(right))
        left_text = f"cbind({', '.join(response.code for response in responses)})"
    else:
        responses, left_text = read_responses(left, is_constant), spell(left)

    try:
        found = (reader := _RightSide(right, dot, columns, bars)).read()
        if base is None and found.random and any(token.text == "." for token in right):
            # The dot leaves out the grouping columns, which are known only after the first parse.
            groups = tokenize(" + ".join(block.group.code for block in found.random))
            reserved = {*reserved, *_mentioned(groups, columns)}
            found = _RightSide(right, dot, columns, bars).read()
    except RecursionError:
        raise FormulaError("The formula nests too deeply for Python to read.") from None
    algebra.check_expansion(found.terms)
    for message in reader.cautions:
        caution(message)
    # Interactions that were in the model before an update are not the dot's doing.
    earlier = variables_of(term for term in base.terms if term.variables[1:]) if base else ()
    for x in variables_of(found.terms) if reader.removed else ():
        if x in reader.removed and reader.variables.count(x) == 1 and x not in earlier:
            caution(
                f"'- {x.code}' removes only the main effect, and the interactions that '.' gave "
                f"it remain. To remove those too, write (. - {x.code}) for the dot."
            )
    written = {token.name for token in right}
    swept = {v for v in variables_of(found.terms) if v.label not in written}
    swept &= set(map(Variable.column, columns)) if base is None else base.swept
    formula = Formula(
        " ".join(text.split()) if "`" not in text else text.strip(),
        left_text,
        responses,
        found.ordered(),
        tuple(found.random),
        frozenset(swept),
        tuple(found.offsets),
    )
    _check_sides(formula)
    return formula if base is None else replace(formula, text=formula.spell(formula.terms))


def _without_q(tokens: list[FormulaToken]) -> list[FormulaToken]:
    """Turn Patsy's ``Q("name")`` into a backticked name."""
    result: list[FormulaToken] = []
    for token in tokens:
        result.append(token)
        texts = [each.text for each in result[-4:]]
        if texts[:2] == ["Q", "("] and texts[3:] == [")"] and result[-2].kind == "string":
            try:
                name = ast.literal_eval(texts[2])
            except (SyntaxError, ValueError):
                raise FormulaError(f"The name in {''.join(texts)} cannot be read.") from None
            result[-4:] = tokenize(quote(name))
    return result


def _mentioned(tokens: Sequence[FormulaToken], columns: Collection[str]) -> set[str]:
    """The columns that an expression reads."""
    names = set()
    for token, following in zip(tokens, [*tokens[1:], END], strict=False):
        if token.kind in ("name", "quoted") and following.text != "=":
            if following.text != "(" and token.name in columns:
                names.add(token.name)
            elif "." in token.name:
                names.add(token.name.partition(".")[0])
    return names


def columns_read(side: str, columns: Collection[str]) -> set[str] | None:
    """The columns that one side of a formula names; None if it has a dot for the others."""
    tokens = _without_q(tokenize(side))
    if any(token.text == "." for token in tokens):
        return None
    return {name for name in _mentioned(tokens, columns) if name in columns}


def _check_sides(formula: Formula) -> None:
    seen: set[Variable] = set()
    for response in formula.responses:
        if response in seen:
            raise FormulaError(f"The response '{response.label}' is given twice.")
        seen.add(response)
    if both := [variable.label for variable in formula.predictors if variable in seen]:
        raise FormulaError(f"{listing(both)} cannot stand on both sides of the formula.")


class _RightSide(TokenReader):
    """A recursive-descent reader of the right side."""

    def __init__(
        self,
        tokens: Sequence[FormulaToken],
        dot: Callable[[], TermSet],
        columns: Collection[str],
        bars: _Bars,
    ) -> None:
        outer = outer_texts(tokens)
        # In 'y ~ 1 | g' and 'y ~ x > 10', as in R, the brackets are understood.
        is_condition = bool(outer & CONDITIONS) and outer.isdisjoint("+-*/:")
        is_one_piece = is_condition or (bars.random_effects and bool(outer & {"|", "||"}))
        super().__init__(bracketed(tokens) if is_one_piece else tokens)
        self._dot, self._columns, self._bars = dot, columns, bars
        self._n_made = 0
        self.cautions: list[str] = []
        self.variables: list[Variable] = []
        self.removed: set[Variable] = set()

    def read(self) -> TermSet:
        if self._peek() is END:
            raise FormulaError("Nothing follows the '~'. For an intercept alone, write '~ 1'.")
        result = self._sum()
        self.expect(END.text)
        return result

    def _unexpected(self) -> FormulaError:
        token, where = self._peek(), self._where()
        if token is END:
            return FormulaError(f"The formula ends {where}.")
        if token.text in ("|", "||"):
            advice = "A random effect goes in brackets, as in (1 | g), and needs mv.lmer."
        elif token.kind == "symbol":
            advice = "Arithmetic and comparisons go inside I(...), unusual names in backticks."
        else:
            advice = "Join terms with '+', and put a name with spaces in backticks."
        return FormulaError(f"The formula cannot have '{token.text}' {where}. {advice}")

    def _sum(self) -> TermSet:
        total = TermSet()
        while True:
            is_added = True
            while sign := self._accept("+", "-"):
                is_added ^= sign == "-"
            operand = self._product(0)
            if is_added:
                total.add(operand)
            else:
                self._check_removal(operand, total)
                total.remove(operand)
                self.removed |= {x.variables[0] for x in operand.terms if len(x.variables) == 1}
            if self._peek().text not in ("+", "-"):
                return total

    def _check_removal(self, removed: TermSet, total: TermSet) -> None:
        """Refuse a misspelt name after '-', which would otherwise silently remove nothing."""
        absent = [term for term in removed.terms if term not in total.terms]
        present = variables_of(total.terms) if absent else ()
        for variable in variables_of(absent):
            if variable not in present and variable.label not in self._columns:
                hint = suggestion(variable.label, [v.label for v in present] or self._columns)
                raise FormulaError(f"There is no '{variable.label}' to remove. {hint}")

    def _product(self, level: int) -> TermSet:
        if level == len(_PRODUCTS):
            return self._power()
        result = self._product(level + 1)
        factors = [list(result.terms)]
        while operation := _PRODUCTS[level].get(self._peek().text):
            sign, other = self._take().text, self._product(level + 1)
            if sign in ("*", ":") and len(other.terms) == 1 and list(other.terms) in factors:
                x = next(iter(other.terms)).code
                self.cautions.append(
                    f"In a formula, {x} times itself is just {x}. For a square write I({x}^2)."
                )
            factors.append(list(other.terms))
            result = self._checked(operation(result, other))
        return result

    def _checked(self, result: TermSet) -> TermSet:
        self._n_made += len(result.terms)
        algebra.check_expansion(result.terms)
        algebra.check_effort(self._n_made)
        return result

    def _power(self) -> TermSet:
        result = self._operand()
        while self._accept("^", "**"):
            order = self._peek().text
            if not (order.isascii() and order.isdigit() and len(order) < 10 and int(order) > 0):
                raise FormulaError(
                    "Outside a call, '^' gives the order of interactions and needs a positive "
                    "whole number. For a power write I(x^0.5)."
                )
            if len(result.terms) == 1 and int(order) > 1:
                x = next(iter(result.terms)).code
                self.cautions.append(
                    f"In a formula, {x}^{order} means the interactions of {x} with itself, which "
                    f"is just {x}. For the power write I({x}^{order}) or poly({x}, {order})."
                )
            result = self._checked(algebra.power(result, int(self._take().text)))
        return result

    def _operand(self) -> TermSet:
        token = self._peek()
        if token.text == "(":
            return self._bracket()
        if self._accept("."):
            return self._dot()
        if token.kind == "number" and re.fullmatch(r"[01](\.0*|L)?", token.text):
            return TermSet(intercept=self._take().text.startswith("1"))
        if token.kind in ("number", "string"):
            raise FormulaError(
                f"{token.text} is not a term. Arithmetic goes inside I(...), and a column with "
                "such a name in backticks."
            )
        if token.kind == "symbol":
            raise self._unexpected()
        start = self._position
        self._take()
        variable = self._rest_of_variable(start)
        if token.text in self._bars.structures and self._tokens[start + 1].text == "(":
            inside = self._tokens[start + 2 : self._position - 1]
            if "|" in outer_texts(inside):
                return self._structure(token.text, inside)
        if token.text in ("offset", "stats::offset") and self._tokens[start + 1].text == "(":
            return TermSet(offsets={variable: None})
        self.variables.append(variable)
        return TermSet.of([Term((variable,))])

    def _structure(self, name: str, inside: Sequence[FormulaToken]) -> TermSet:
        """A covariance structure, such as ``us(visit | id)`` or ``us(visit | arm/id)``."""
        sides = [
            list(_RightSide(side, self._dot, self._columns, _Bars(False, ())).read().terms)
            for side in split(inside, "|")
            if side and "," not in outer_texts(side)
        ]
        time, groups = sides if len(sides) == 2 else ([], [])
        is_nested = len(groups) == 2 and groups[1].contains(groups[0])
        if len(time) != 1 or len(time[0].variables) != 1 or not (len(groups) == 1 or is_nested):
            raise FormulaError(
                f"A covariance structure has one variable of occasions, as in {name}(visit | id); "
                f"or, for a covariance in each group, {name}(visit | group/id)."
            )
        block = RandomBlock(tuple(time), groups[-1], True, name, groups[0] if is_nested else None)
        return TermSet(random={block: None})

    def _rest_of_variable(self, start: int) -> Variable:
        """Read on through calls, subscripts and attributes."""
        while self._peek().text in ("(", "[", "$") or is_attribute(self._peek()):
            if self._peek().text == "$" and self._tokens[self._position + 1].kind != "symbol":
                self._take()
            self._skip_group()
        return variable_of(self._tokens[start : self._position])

    def _skip_group(self) -> None:
        self._position = next(outside_brackets(self._tokens, self._position)) + 1

    def _bracket(self) -> TermSet:
        start = self._position
        self._skip_group()
        inside = self._tokens[start + 1 : self._position - 1]
        outer = outer_texts(inside)
        if is_attribute(self._peek()):
            return TermSet.of([Term((self._rest_of_variable(start),))])
        if outer & _COMPUTED and not (self._bars.random_effects and outer & {"|", "||"}):
            # As in R, the variable's name does not include the brackets around it.
            return TermSet.of([Term((Variable(spell(bracketed(inside)), spell(inside)),))])
        self._position = start + 1
        result = self._sum()
        if bar := self._accept("|", "||"):
            groups = self._sum()
            is_plain = not any(side.random or side.offsets for side in (result, groups))
            if not (is_plain and groups.terms and result.ordered()):
                raise FormulaError("A random effect has the form (1 | g) or (x | g).")
            blocks = [RandomBlock(result.ordered(), group, bar == "|") for group in groups.terms]
            result = TermSet(random=dict.fromkeys(blocks))
        self.expect(")")
        return result


def has_left_side(formula: object) -> bool:
    """Whether anything stands before the ``~``."""
    return isinstance(formula, str) and [t.text for t in tokenize(formula)[:1]] != ["~"]
