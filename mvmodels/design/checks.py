"""Check a formula and its variables against what the model family asks for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import DataError, FormulaError, counted, listing, warn
from mvmodels.base.limits import limits
from mvmodels.base.values import Labels, Numbers, Value
from mvmodels.design.design import Design
from mvmodels.design.encoders import Kind, refuse_labels
from mvmodels.design.recipe import Request
from mvmodels.design.response_block import Block
from mvmodels.formula import screening
from mvmodels.formula.expressions.expression import Expression
from mvmodels.formula.frames import Source
from mvmodels.formula.terms import INTERCEPT, STRUCTURES, Formula, Variable, variables_of


def checked_shape(formula: Formula, request: Request) -> Formula:
    """Refuse a formula whose sides do not suit the model."""
    if formula.random and request.response == "categorical":
        raise FormulaError(
            f"{formula.random[0].code} asks for a generalised linear mixed model, which mvmodels "
            "does not fit. For log odds that allow for the groups, leave it out and use "
            f"mv.logit(...).fit('cluster', groups='{formula.random[0].subject.name}')."
        )
    if (found := [x for x in formula.random if x.structure]) and not request.structures:
        raise FormulaError(
            f"{found[0].code} is a covariance structure for repeated measures. Fit this formula "
            "with mv.mmrm, which takes random effects too."
        )
    if request.structures and len(found) != 1:
        raise FormulaError(
            "The formula needs exactly one covariance term, such as us(visit | id). The others "
            f"are {', '.join(STRUCTURES[1:])}. For random effects alone, use mv.lmer."
        )
    if formula.random and not request.random_effects:
        raise FormulaError(
            f"{formula.random[0].code} is a random effect. Fit this formula with mv.lmer, "
            "or write I(a | b) for a logical or."
        )
    if formula.offsets and not request.offsets:
        raise FormulaError(
            f"This model takes no {formula.offsets[0].code}; mv.mlm, mv.logit, mv.lmer and "
            "mv.mmrm do."
        )
    if request.response == "none" and formula.responses:
        raise FormulaError("This model has no response. Write a one-sided formula: '~ a + b'.")
    if request.response != "none" and not formula.responses:
        raise FormulaError("The formula needs a response to the left of the '~'.")
    if request.response == "categorical" and len(formula.responses) > 1:
        raise FormulaError(
            "This model takes one categorical response. For counts of successes, give mv.logit "
            "their proportion, as in 'I(k/n) ~ x', with the numbers of trials as weights=."
        )
    if request.predictors != "coded" and not formula.predictors:
        raise FormulaError("The formula names no variable to the right of the '~'.")
    if request.predictors == "numeric" and not formula.has_intercept:
        return replace(formula, terms=(INTERCEPT, *formula.terms))
    return formula


def require_one_response(design: Design) -> None:
    """Refuse several responses."""
    if len(design.response_names) > 1:
        raise FormulaError(
            f"This model takes one response; got {listing(design.response_names)}. Fit each in "
            "turn, or stack repeated measures into one column with DataFrame.melt."
        )


def variable_kinds(
    formula: Formula, request: Request
) -> tuple[dict[Variable, Kind], tuple[Variable, ...]]:
    """What each response and predictor must be, and the grouping variables."""
    response: Kind = "numeric" if request.response == "none" else request.response
    if len(formula.responses) > 1:
        response = "numeric"
    predictor: Kind = "numeric" if request.predictors == "numeric" else "auto"
    slopes = variables_of(term for block in formula.random for term in block.terms)
    kinds = dict.fromkeys(formula.responses, response)
    kinds |= dict.fromkeys([*formula.predictors, *slopes], predictor)
    kinds |= dict.fromkeys(formula.offsets, "numeric")
    groups = variables_of(block.group for block in formula.random)
    if isinstance(request.group, str):
        groups = (Variable.column(request.group), *groups)
    return kinds, groups


def check_kinds(
    formula: Formula,
    kinds: dict[Variable, Kind],
    values: dict[Variable, Value],
    expressions: dict[Variable, Expression],
) -> None:
    """Refuse labels where numbers are needed, and numbers that came as text."""
    for variable, kind in kinds.items():
        value = values[variable]
        if isinstance(value, Labels) and kind == "numeric":
            advice = (
                f"Leave it out with '. - {variable.code}'." if variable in formula.swept else ""
            )
            if variable in formula.responses:
                advice = "A categorical response needs a classifier, such as mv.lda or mv.logit."
                if len(formula.responses) > 1 and formula.text.startswith("."):
                    advice = f"To keep it out of the responses, end with '- {variable.code}'."
            raise refuse_labels(value, expressions[variable], advice)
        if variable in formula.offsets and isinstance(value, Numbers) and len(value.suffixes) > 1:
            raise FormulaError(f"{variable.code} must be a single column.")
        if isinstance(value, Labels) and kind == "auto":
            screening.refuse_numbers_as_text(value, variable)


def advise_on_gaps(responses: Sequence[Value], kept: BoolArray, usable: BoolArray | None) -> str:
    """Name the option that keeps the `usable` rows, and warn if over a quarter are not `kept`."""
    total = len(kept) if usable is None else int(usable.sum())
    if 4 * (lost := total - int(kept.sum())) <= total:
        return ""
    p = sum(each.matrix.shape[1] for each in responses if isinstance(each, Numbers))
    if p * (p + 1) // 2 <= limits.covariance_parameters and 2 * p < total:
        advice = "missing='em' keeps such rows, and uses the correlations between the responses."
    else:
        advice = "missing='by-response' fits each response on its own rows."
    if kept.any():
        warn(f"{lost:,} of {total:,} rows are dropped for gaps in the responses. {advice}")
    return advice


def check_dropped(
    values: Sequence[tuple[Variable, Value]],
    source: Source,
    kept: BoolArray,
    missing: str,
    chosen: BoolArray | None = None,
    advice: str = "",
) -> None:
    """Raise an error if no `chosen` row is complete, or if any is not and `missing` says so."""
    chosen = np.ones(len(kept), dtype=bool) if chosen is None else chosen
    if kept.any() and (missing != "raise" or kept[chosen].all()):
        return
    is_missing: dict[str, Any] = {}
    for variable, value in values:
        if isinstance(variable, Block) and isinstance(value, Numbers):
            is_missing |= zip(variable.names, np.isnan(value.matrix[chosen]).T, strict=True)
        else:
            is_missing[variable.label] = value.missing()[chosen]
    if empty := [label for label, mask in is_missing.items() if mask.all()]:
        raise DataError(
            f"Every value of {listing(empty)} is missing, so no row is complete. {advice}".strip()
        )
    incomplete = listing(label for label, mask in is_missing.items() if mask.any())
    if missing != "raise":
        raise DataError(f"No row is complete: values are missing in {incomplete}. {advice}".strip())
    dropped = chosen & ~kept
    raise DataError(
        f"Values are missing in {incomplete}, in {counted(int(dropped.sum()), 'row')}: "
        f"{source.row_names(dropped)}. Pass missing='drop' to leave such rows out."
    )
