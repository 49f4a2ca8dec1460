"""Build a `Design` from a formula and a frame."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any, Literal

import numpy as np

from mvmodels.base.errors import DataError, OptionError, muted
from mvmodels.base.options import choose
from mvmodels.base.threads import map_in_threads
from mvmodels.base.values import Labels, Rows, Value
from mvmodels.design.checks import (
    advise_on_gaps,
    check_dropped,
    check_kinds,
    checked_shape,
    variable_kinds,
)
from mvmodels.design.dask.learning import learn_design
from mvmodels.design.dask.partitions import PartitionedDesign, without_rows
from mvmodels.design.design import WEIGHTS, Design, complete_rows
from mvmodels.design.encoders import Encoder, read_as, read_weights, with_used_levels
from mvmodels.design.mistakes import warn_if_covariances, warn_if_identifier
from mvmodels.design.new_rows import apply_recipe
from mvmodels.design.recipe import Recipe, Request
from mvmodels.design.response_block import Block, BlockExpression, parse_with_block
from mvmodels.design.subsets import Subset, read_condition, read_subset
from mvmodels.formula import screening
from mvmodels.formula.columns import read_labels
from mvmodels.formula.expressions.expression import Expression
from mvmodels.formula.frames import Source, frame_of, is_dask
from mvmodels.formula.parser import parse, require_text
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import Formula, Variable
from mvmodels.formula.tokens import tokenize

_GROUP = Variable("group=", "group")
_KEEP_GAPS = ("em", "by-response")
_NO_ROWS = np.arange(0)
_ROWS_WORTH_THREADS = 200_000


def build_design(
    formula: str,
    data: Any,
    *,
    response: Literal["numeric", "categorical", "auto", "none"] = "numeric",
    predictors: Literal["coded", "numeric", "raw"] = "coded",
    missing: str = "drop",
    weights: Any = None,
    group: Any = None,
    group_option: str = "group",
    subset: Any = None,
    random_effects: bool = False,
    offsets: bool = False,
    structures: bool = False,
    keep_missing: bool = False,
    incomplete_responses: bool = False,
    many_responses: bool = False,
    partitioned: bool = False,
) -> Design:
    """Evaluate a formula on a frame.

    Parameters
    ----------
    formula : str
    data : frame or dict
    response : {"numeric", "categorical", "auto", "none"}
        What the left side must be. ``"auto"`` takes numbers or one factor; ``"none"`` asks for a
        one-sided formula.
    predictors : {"coded", "numeric", "raw"}
        ``"coded"`` codes factors by contrasts. ``"numeric"`` refuses factors, and always puts an
        intercept first, so that `Design.triangle` holds the means and the centred factor.
        ``"raw"`` leaves the variables uncoded, for `Design.predictor_frame`.
    missing : {"drop", "raise"}
    weights, group : column name or array, optional
        Rows where they are missing are dropped too, and a `.` in the formula leaves them out.
    group_option : str
        What the public call names `group`, for messages.
    subset : str or array_like of bool, optional
        The rows to use. As in R, the variables are computed first, on all rows.
    random_effects, offsets, structures : bool
        Whether ``(x | g)``, ``offset(z)`` and ``us(visit | id)`` are allowed.
    incomplete_responses : bool
        Whether `missing` may be ``"em"``, which keeps a row if it has any of the responses.
    many_responses : bool
        Whether `missing` may be ``"by-response"``, which keeps the same rows, and a `.` on the left
        may be read as one matrix.
    keep_missing : bool
        Keep the incomplete rows, for a method that can use them.
    partitioned : bool
        Whether a Dask frame is allowed: the model needs only `Design.triangle` and
        `Design.map_rows`.
    """
    require_text(formula)
    missing = (
        "keep" if keep_missing else choose_missing(missing, incomplete_responses, many_responses)
    )
    request = Request(response, predictors, missing, weights, group, random_effects, offsets)
    request, scope = replace(request, structures=structures), Scope()
    request = replace(request, many_responses=many_responses and not is_dask(data))
    if missing in _KEEP_GAPS and is_dask(data):
        raise OptionError(
            f"missing={missing!r} needs the rows in memory. Call .compute() on the frame."
        )
    if partitioned and is_dask(data):
        source = Source(without_rows(data))
        if not (subset is None or isinstance(subset, str)):
            raise OptionError("With a Dask frame, subset must be a condition as text.")
        chosen = None if subset is None else Subset(condition=read_condition(subset, source))
        request = replace(request, subset=chosen)
        # Assigning to a column edits a Dask frame in place. A copy shares only its graph.
        return learn_design(_parse(formula, source, request, scope), data.copy(), request, scope)
    source = Source(data)
    weights, group = source.matched("weights", weights), source.matched(group_option, group)
    request = replace(request, weights=weights, group=group, subset=read_subset(subset, source))
    return evaluate_formula(_parse(formula, source, request, scope), source, request, scope)


def choose_missing(
    missing: object, incomplete_responses: bool, many_responses: bool = False
) -> str:
    """The checked option `missing`."""
    more = ["em"] * incomplete_responses + ["by-response"] * many_responses
    return choose("missing", missing, ["drop", "raise", *more])


def count_incomplete_responses(design: Design) -> int:
    """Count the dropped rows that have all the predictors and some of the responses."""
    if not design.n_dropped or not len(design.source) or len(design.response_names) < 2:
        return 0
    with muted(), suppress(DataError):
        return _rebuilt(design, missing="em").nobs - design.nobs
    return 0


def update_design(design: Design, formula: str) -> Design:
    """The design of another formula on the same frame. A `.` stands for the old formula's side."""
    design = design.knowing(str(formula).split("`")[1::2])
    recipe = design.recipe
    scope = Scope(recipe.callers_names)
    scope.renew([token.name for token in tokenize(str(formula))])
    parsed = _parse(formula, design.source, recipe.request, scope, recipe.formula)
    if isinstance(design, PartitionedDesign):
        return learn_design(parsed, design.frame, recipe.request, scope)
    updated = evaluate_formula(parsed, design.source, recipe.request, scope)
    if recipe.patsy_rows is None:
        return updated
    return replace(updated, recipe=recipe.patsy_rows.passed_on(recipe, updated.recipe))


def for_new_data(
    design: Design, data: Any, *, response: bool = False, groups: bool = False
) -> Design:
    """The design of new rows under the training coding; `design` itself if `data` is None.

    The responses are read only if `response`. Grouping variables and the variables of random
    effects are read only if `groups`; an unseen group gets the code ``len(levels)``.
    """
    if data is None:
        return design
    if is_dask(data):
        source = Source(without_rows(data))
        return PartitionedDesign(design.recipe, source, is_new=True, frame=data.copy())
    return apply_recipe(*design.recipe.for_rows(data), response=response, groups=groups)


def on_common_rows(designs: Sequence[Design]) -> list[Design]:
    """The designs again, on the rows that are complete for all of them."""
    index = designs[0].source.frame.index
    if not all(design.source.frame.index.equals(index) for design in designs):
        raise DataError("The equations must be given on the same rows.")
    masks = [design.kept for design in designs if design.kept is not None]
    if not masks:
        return list(designs)
    if not (common := np.logical_and.reduce(masks)).any():
        raise DataError("No row is complete for every equation.")
    return [_rebuilt(design, common_rows=common) for design in designs]


def without_zero_weights(design: Design) -> Design:
    """The design without its rows of weight zero, or the levels that only those rows have."""
    if design.weights is None or design.weights.all():
        return design
    return _rebuilt(design, drops_zero_weights=True)


def _rebuilt(design: Design, **changes: Any) -> Design:
    recipe = design.recipe
    request, scope = replace(recipe.request, **changes), Scope(recipe.callers_names)
    again = evaluate_formula(recipe.formula, design.source, request, scope)
    return replace(again, recipe=again.recipe.named_as(recipe))


def _parse(
    text: str, source: Source, request: Request, scope: Scope, base: Formula | None = None
) -> Formula:
    reserved = [each for each in (request.weights, request.group) if isinstance(each, str)]
    read = partial(
        parse, scope=scope, random_effects=request.random_effects, structures=request.structures
    )
    if request.many_responses and request.missing != "em" and isinstance(text, str):
        return parse_with_block(text, source, reserved, base, read)
    return read(text, source, reserved, base)


def evaluate_formula(formula: Formula, source: Source, request: Request, scope: Scope) -> Design:
    """Evaluate a parsed formula, drop the incomplete rows, and learn the levels from the rest."""
    formula = checked_shape(formula, request)
    if not len(source):
        raise DataError("The data have no rows.")
    warn_if_covariances(source)
    kinds, group_variables = variable_kinds(formula, request)
    expressions = {
        v: BlockExpression(v) if isinstance(v, Block) else Expression(v, source, scope)
        for v in [*kinds, *group_variables]
    }
    chosen = None if request.subset is None else request.subset.mask
    learn = methodcaller("learn", source, in_use=chosen)
    # Long columns of text take most of the time, and Arrow factorises them without holding the GIL.
    in_threads = len(source) > _ROWS_WORTH_THREADS and all(
        e.bare_column for e in expressions.values()
    )
    read = map_in_threads(
        lambda v: read_as(expressions[v], source, kinds[v], learn), list(kinds), in_threads
    )
    values = dict(zip(kinds, read, strict=True))
    groups = {v: read_as(expressions[v], source, "categorical", learn) for v in group_variables}
    if request.group is not None and not isinstance(request.group, str):
        groups[_GROUP] = read_labels(request.group, "group")
    weights = {} if request.weights is None else {WEIGHTS: read_weights(request.weights, source)}
    check_kinds(formula, kinds, values, expressions)

    everything = [*values.items(), *groups.items(), *weights.items()]
    any_of = formula.responses if request.missing in _KEEP_GAPS else ()
    kept = complete_rows(everything, source, request.missing == "keep", chosen, any_of)
    if kept is not None:
        advice = ""
        if request.many_responses and request.missing == "drop":
            usable = complete_rows(everything, source, False, chosen, formula.responses, False)
            advice = advise_on_gaps([values[v] for v in formula.responses], kept, usable)
        check_dropped(everything, source, kept, request.missing, chosen, advice)
    masks = [mask for mask in (kept, request.common_rows) if mask is not None]
    if request.drops_zero_weights:
        masks.append(weights[WEIGHTS].matrix[:, 0] != 0)
    kept = np.logical_and.reduce(masks) if masks else None
    if kept is not None and not kept.any():
        raise DataError("No row of the earlier model is complete for this formula.")
    rows: Rows = slice(None) if kept is None else kept

    def used(variable: Variable, value: Value) -> Any:
        value = value.take(rows)
        if isinstance(value, Labels):
            if value.declared or kept is not None or request.missing == "keep":
                # Declared levels, or dropped rows, can leave a level without rows.
                value = with_used_levels(value, variable.label)
            screening.check_levels(value, variable, variable in formula.swept)
        elif formula.is_unnamed(variable):
            warn_if_identifier(value, variable)
        return value

    values = {variable: used(variable, value) for variable, value in values.items()}
    labels = {variable: used(variable, value) for variable, value in groups.items()}
    encoders = {v: Encoder(expressions[v], value.take(_NO_ROWS)) for v, value in values.items()}
    of_groups = {v: Encoder(expressions[v], labels[v].take(_NO_ROWS)) for v in group_variables}
    recipe = Recipe(formula, request, encoders, of_groups, scope.used)
    recipe.settle_names()
    row_weights = weights[WEIGHTS].matrix[rows, 0] if weights else None
    if row_weights is not None and not row_weights.any():
        raise DataError("Every weight is zero.")
    return Design(recipe, source, kept, values, labels, row_weights)


def with_formula(formula: Any, data: Any) -> tuple[Any, Any]:
    """Turn a frame or matrix, given in place of a one-sided formula, into ``"~ .", frame``."""
    if (formula is None) == (data is None) or isinstance(formula, str):
        return formula, data
    given = data if formula is None else formula
    return "~ .", given if is_dask(given) else frame_of(given)
