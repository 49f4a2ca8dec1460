"""Learn a formula's levels and constants from all the partitions of a Dask frame."""

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import IntArray
from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.values import Labels, Rows, Value
from mvmodels.design import checks
from mvmodels.design.dask.indicators import IndicatorFold
from mvmodels.design.dask.partitions import (
    PartitionedDesign,
    only_columns,
    reduce_partitions,
    without_rows,
)
from mvmodels.design.design import WEIGHTS, complete_rows
from mvmodels.design.encoders import Encoder, Kind, read_as, read_weights, with_used_levels
from mvmodels.design.mistakes import names_identifier, warn_if_identifier
from mvmodels.design.recipe import Recipe, Request
from mvmodels.design.subsets import Subset, where_true
from mvmodels.formula import screening
from mvmodels.formula.columns import sorted_levels
from mvmodels.formula.expressions.expression import Expression
from mvmodels.formula.frames import Source
from mvmodels.formula.functions.memory import Unfinished
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import Formula, Variable

_NO_ROWS = np.arange(0)
_SUBSET = Variable("subset=", "subset")


@dataclass(frozen=True)
class _PartitionSummary:
    """What some partitions contain. `forms` has each variable with no rows; `used`, its levels."""

    forms: dict[Variable, list[Value]]
    used: dict[Variable, set[Hashable]]
    expressions: dict[Variable, Expression]
    # The numbers of rows that are used, dropped for a missing value, and outside the subset.
    counts: IntArray
    digest: str
    folds: list[IndicatorFold | None]


# Statistics, such as a mean, that need every partition before an expression can be evaluated.
_Pending = dict[Variable, Unfinished]


def learn_design(formula: Formula, frame: Any, request: Request, scope: Scope) -> PartitionedDesign:
    """The design of a Dask frame, after one pass that finds its levels and its QR factor.

    Summaries such as ``mean(x)`` take a pass before that one.
    """
    formula = checks.checked_shape(formula, request)
    if not (request.weights is None or isinstance(request.weights, str)):
        raise OptionError("With a Dask frame, weights must be the name of one of its columns.")
    source = Source(without_rows(frame))
    kinds = checks.variable_kinds(formula, request)[0]
    expressions = {variable: Expression(variable, source, scope) for variable in kinds}
    if request.subset is not None and request.subset.condition is not None:
        expressions[_SUBSET] = request.subset.condition.on_partition()
    names = {name for each in expressions.values() for name in each.inputs}
    if request.weights is not None:
        names.add(str(source[request.weights].name))
    needed = _with_known_categories(only_columns(frame, names))
    found = _read_until_learned(formula, needed, expressions, kinds, request)
    expressions = found.expressions
    if _SUBSET in expressions:
        request = replace(request, subset=Subset(condition=expressions[_SUBSET]))
    nobs, n_dropped, n_excluded = found.counts.tolist()
    if not nobs + n_dropped:
        raise DataError("subset is true in no row.")
    if not nobs:
        raise DataError("No row is complete: each has a missing value in a variable of the model.")

    templates = {v: _template(v, found.forms[v], found.used[v]) for v in kinds}
    # The checks need only the number of rows, so a broadcast zero stands in for the codes.
    codes = np.broadcast_to(0, nobs)
    sized = {
        v: replace(x, codes=codes) if isinstance(x, Labels) else x for v, x in templates.items()
    }
    checks.check_kinds(formula, kinds, sized, expressions)
    for variable, value in sized.items():
        if isinstance(value, Labels):
            screening.check_levels(value, variable, variable in formula.swept)
        elif formula.is_unnamed(variable) and names_identifier(variable.label):
            first = Source(needed.partitions[0].compute())
            warn_if_identifier(expressions[variable].apply(first), variable)
    encoders = {variable: Encoder(expressions[variable], templates[variable]) for variable in kinds}
    recipe = Recipe(formula, request, encoders, {}, scope.used)
    recipe.settle_names()
    counts = {"nobs": nobs, "n_dropped": n_dropped, "n_excluded": n_excluded}
    return PartitionedDesign(
        recipe, source, frame=frame, rows_digest=found.digest, fold=found.folds[0], **counts
    )


def _with_known_categories(frame: Any) -> Any:
    """The frame with each Categorical's levels in the order that ``compute()`` gives them."""
    categorical = without_rows(frame).select_dtypes("category")
    unknown = [name for name in categorical if not frame[name].cat.known]
    if not unknown:
        return frame
    levels = reduce_partitions(frame[unknown], _categories, _united)
    for name, categories in zip(unknown, levels, strict=True):
        frame[name] = frame[name].cat.set_categories(categories)
    return frame


def _categories(part: pd.DataFrame) -> list[pd.Index]:
    return [column.cat.categories for _, column in part.items()]


def _united(parts: list[list[pd.Index]]) -> list[pd.Index]:
    return [first.append(others).unique() for first, *others in zip(*parts, strict=True)]


def _read_until_learned(
    formula: Formula,
    frame: Any,
    expressions: dict[Variable, Expression],
    kinds: Mapping[Variable, Kind],
    request: Request,
) -> _PartitionSummary:
    while True:
        found = reduce_partitions(
            frame, partial(_inspect, formula, expressions, kinds, request), _combine
        )
        if not isinstance(found, _PartitionSummary):
            for variable, statistic in found.items():
                expressions[variable].learned[statistic.key] = statistic.share
        elif any(x.is_checked != expressions[v].is_checked for v, x in found.expressions.items()):
            # The user's own functions are checked in each partition against rows of the first.
            expressions = found.expressions
        else:
            return found


def _inspect(
    formula: Formula,
    shared: Mapping[Variable, Expression],
    kinds: Mapping[Variable, Kind],
    request: Request,
    part: pd.DataFrame,
) -> _PartitionSummary | _Pending:
    source, chosen = Source(part), np.ones(len(part), dtype=bool)
    expressions = {variable: each.on_partition() for variable, each in shared.items()}
    values: dict[Variable, Value] = {}
    pending: _Pending = {}
    try:
        if _SUBSET in expressions:
            chosen = where_true(expressions[_SUBSET].learn(source, stage="partition"))
    except Unfinished as statistic:
        return {_SUBSET: statistic}
    learn = methodcaller("learn", source, chosen, "partition")
    for variable, kind in kinds.items():
        try:
            values[variable] = read_as(expressions[variable], source, kind, learn)
        except Unfinished as statistic:
            pending[variable] = statistic.with_traceback(None)
    if pending:
        return pending
    everything = list(values.items())
    if request.weights is not None:
        everything.append((WEIGHTS, weights := read_weights(request.weights, source)))
    kept = complete_rows(everything, source, chosen=chosen)
    if kept is not None and request.missing == "raise" and chosen.any():
        checks.check_dropped(everything, source, kept, request.missing, chosen)
    rows: Rows = slice(None) if kept is None else kept
    kept = chosen if kept is None else kept
    values_used = {variable: value.take(rows) for variable, value in values.items()}
    row_weights = None if request.weights is None else weights.matrix[rows, 0]
    n_rows = int(kept.sum())
    folds = [IndicatorFold.of(formula, values_used, row_weights, n_rows)] if n_rows else []
    return _PartitionSummary(
        {v: [] if x.missing().all() else [x.take(_NO_ROWS)] for v, x in values.items()},
        {v: set(x.used_levels() if isinstance(x, Labels) else ()) for v, x in values_used.items()},
        expressions,
        np.array([n_rows, chosen.sum() - n_rows, np.sum(~chosen)]),
        hashlib.sha256(np.packbits(kept).tobytes()).hexdigest(),
        folds,
    )


def _combine(parts: list[Any]) -> _PartitionSummary | _Pending:
    if unfinished := [part for part in parts if not isinstance(part, _PartitionSummary)]:
        pending = {
            variable: statistic for part in unfinished for variable, statistic in part.items()
        }
        return {
            v: replace(x, share=x.merge([part[v].share for part in unfinished if v in part]))
            for v, x in pending.items()
        }
    return _combine_summaries(parts)


def _combine_summaries(parts: list[_PartitionSummary]) -> _PartitionSummary:
    folds = [fold for part in parts for fold in part.folds]

    def best_informed(variable: Variable) -> Expression:
        """The expression from the partition that knows most types; an all-NaN column has none."""
        candidates = (part.expressions[variable] for part in parts)
        return max(candidates, key=lambda each: sum(map(bool, each.types.values())))

    def distinct(variable: Variable) -> list[Value]:
        forms = (form for part in parts for form in part.forms[variable])
        return list({getattr(form, "levels", None): form for form in forms}.values())

    return _PartitionSummary(
        {variable: distinct(variable) for variable in parts[0].forms},
        {
            variable: set().union(*(part.used[variable] for part in parts))
            for variable in parts[0].used
        },
        {variable: best_informed(variable) for variable in parts[0].expressions},
        np.sum([part.counts for part in parts], axis=0),
        hashlib.sha256("".join(part.digest for part in parts).encode()).hexdigest(),
        [IndicatorFold.merged(folds)] if folds else [],
    )


def _template(variable: Variable, forms: list[Value], used: set[Hashable]) -> Value:
    factors = [form for form in forms if isinstance(form, Labels)]
    if not factors:
        return forms[0]
    if len(factors) < len(forms):
        raise DataError(f"'{variable.label}' holds numbers in some partitions and text in others.")
    # Keep a Categorical's order if one partition has all its levels; otherwise sort them.
    widest = max(factors, key=lambda factor: len(factor.levels))
    order = widest.levels if used <= set(widest.levels) else sorted_levels(used)
    levels = tuple(level for level in order if level in used)
    every = replace(widest, levels=levels, codes=np.arange(len(levels)))
    return with_used_levels(every, variable.label).take(_NO_ROWS)
