"""Read a formula with an ``Error()`` term into a design whose groups are the strata."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import FormulaError
from mvmodels.base.options import choose
from mvmodels.base.values import Labels
from mvmodels.design.build import evaluate_formula
from mvmodels.design.design import Design
from mvmodels.design.recipe import Request
from mvmodels.design.subsets import read_subset
from mvmodels.formula.frames import Source
from mvmodels.formula.parser import parse
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import INTERCEPT, Formula, RandomBlock, Term
from mvmodels.formula.tokens import FormulaToken, outside_brackets, spell, tokenize


def _calls(tokens: Sequence[FormulaToken]) -> list[int]:
    texts = [token.text for token in tokens]
    return [at for at in range(len(texts)) if texts[at : at + 2] == ["Error", "("]]


def has_error_term(text: str) -> bool:
    """Whether the formula calls ``Error``."""
    return bool(_calls(tokenize(text)))


def _split(text: str) -> tuple[str, str]:
    """The formula without its ``Error()``, and what stands in the brackets."""
    tokens = tokenize(text)
    start, *more = _calls(tokens)
    outer = list(outside_brackets(tokens))
    stop = next((at + 1 for at in outer if at > start), len(tokens))
    before, after = tokens[:start], tokens[stop:]
    is_added = (
        start in outer
        and "~" in [token.text for token in before]
        and before[-1].text in ("+", "~")
        and (not after or after[0].text in ("+", "-"))
    )
    if more or not is_added or stop - start < 4:
        raise FormulaError(
            "A formula takes one Error(), added to its other terms, with the units inside: "
            "'y ~ group*time + Error(id/time)'."
        )
    rest = [*before[:-1], *after] if before[-1].text == "+" else [*before, *after]
    if rest[-1].text == "~":
        rest.append(FormulaToken("number", "1"))
    return spell(rest), spell(tokens[start + 2 : stop - 1])


def _parse(text: str, source: Source, scope: Scope) -> Formula:
    rest, inside = _split(text)
    error = parse(f"~ {inside}", source, scope=scope)
    strata = [term for term in error.terms if term != INTERCEPT]
    if not error.random and (not strata or error.swept or error.offsets):
        raise FormulaError("Error() must name the units, as in Error(id) or Error(id/time).")
    # A '.' never stands for the units, and on the left not for the occasions either.
    has_dot_on_left = tokenize(rest)[0].text == "."
    hidden = inside if has_dot_on_left or not strata else strata[0].variables[-1].code
    fixed = parse(rest, source, [token.name for token in tokenize(hidden)], scope=scope)
    if fixed.random or error.random:
        raise FormulaError("Error() and (1 | g) do not go together. Use Error(g), or mv.lmer.")
    return replace(
        fixed,
        text=" ".join(text.split()) if "`" not in text else text.strip(),
        random=tuple(RandomBlock((INTERCEPT,), term, True) for term in strata),
    )


def design_with_strata(text: str, data: Any, subset: Any, missing: str) -> Design:
    """The design, with a random intercept standing for each term of ``Error()``."""
    scope, source = Scope(), Source(data)
    missing, chosen = choose("missing", missing, ["drop", "raise"]), read_subset(subset, source)
    request = Request(missing=missing, random_effects=True, subset=chosen)
    return evaluate_formula(_parse(text, source, scope), source, request, scope)


def error_terms(design: Design) -> list[Term]:
    """The terms of ``Error()``, in R's order."""
    return [block.group for block in design.formula.random]


def on_rows(design: Design, rows: BoolArray) -> Design:
    """The design on some of its rows, without the levels that they lack."""
    fewer = design.take(rows)
    values, groups = (
        {v: x.with_levels(x.used_levels()) if isinstance(x, Labels) else x for v, x in each.items()}
        for each in (fewer.values, fewer.groups)
    )
    return replace(fewer, groups=groups).with_values(values)  # type: ignore[arg-type]
