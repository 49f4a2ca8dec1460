"""Learn a formula's levels and constants from all the partitions of a Dask frame."""

import copy
import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, FormulaError, OptionError
from mvmodels.base.values import Labels, Value
from mvmodels.design import checks
from mvmodels.design.dask.partitions import PartitionedDesign, only_columns, reduce_partitions
from mvmodels.design.design import WEIGHTS, Recipe, Request, complete_rows
from mvmodels.design.encoders import Encoder, Kind, read_as, read_weights, with_used_levels
from mvmodels.formula import screening
from mvmodels.formula.columns import sorted_levels
from mvmodels.formula.expressions import Expression
from mvmodels.formula.frames import Source
from mvmodels.formula.scope import Namespace, Scope
from mvmodels.formula.terms import Formula, Variable
from mvmodels.formula.transforms import Moments, Scale

_NO_ROWS = np.arange(0)


@dataclass(frozen=True)
class _Findings:
    """What some partitions hold. `forms` has each variable with no rows, and `used` its levels."""

    forms: dict[Variable, list[Value]]
    used: dict[Variable, set[Hashable]]
    n_rows: int
    n_complete: int
    digest: str


def learn_design(formula: Formula, frame: Any, request: Request, scope: Scope) -> PartitionedDesign:
    """The design of a Dask frame, after one pass for its levels and its complete rows."""
    formula = checks.checked_shape(formula, request)
    if not (request.weights is None or isinstance(request.weights, str)):
        raise OptionError("With a Dask frame, weights must be the name of one of its columns.")
    source = Source(frame._meta)
    kinds = checks.variable_kinds(formula, request)[0]
    expressions = {variable: Expression(variable, source, scope) for variable in kinds}
    names = {name for each in expressions.values() for name in each.columns.values()}
    if request.weights is not None:
        names.add(str(source[request.weights].name))
    read = only_columns(frame, names)
    _learn_moments(list(expressions.values()), read)
    found = reduce_partitions(read, partial(_inspect, expressions, kinds, request), _combine)
    if not found.n_complete:
        raise DataError("No row is complete: each has a missing value in a variable of the model.")

    templates = {v: _template(v, found.forms[v], found.used[v]) for v in kinds}
    # The checks ask only how many rows there are, so these codes take no memory.
    codes = np.broadcast_to(0, found.n_complete)
    sized = {
        v: replace(x, codes=codes) if isinstance(x, Labels) else x for v, x in templates.items()
    }
    checks.check_kinds(formula, kinds, sized, expressions)
    for variable, value in sized.items():
        if isinstance(value, Labels):
            screening.check_levels(value, variable, variable in formula.swept)
    encoders = {variable: Encoder(expressions[variable], templates[variable]) for variable in kinds}
    recipe = Recipe(formula, request, encoders, {}, Namespace(scope.snapshot()))
    recipe.settle_names()
    sizes = {"n_rows": found.n_rows, "n_complete": found.n_complete}
    return PartitionedDesign(
        recipe, source, None, {}, {}, frame=frame, rows_digest=found.digest, **sizes
    )


def _not_by_partition(expression: Expression) -> FormulaError:
    return FormulaError(
        f"'{expression.variable.label}' needs its whole column at once, which a Dask frame does "
        "not give. Use center(), scale() or poly(..., raw=True), or compute the column first."
    )


def _learn_moments(expressions: Sequence[Expression], frame: Any) -> None:
    """Give each `scale` and `center` the moments of its whole column, in a pass of their own."""
    pending = [each for each in expressions if any(isinstance(t, Scale) for t in each.transforms)]
    for expression in pending:
        if len(expression.transforms) > 1:
            raise _not_by_partition(expression)
    if pending:
        found = reduce_partitions(frame, partial(_moments, pending), _combine_moments)
        for expression, moments in zip(pending, found, strict=True):
            expression.transforms[0].moments = moments  # type: ignore[attr-defined]


def _moments(expressions: Sequence[Expression], part: pd.DataFrame) -> list[Moments]:
    found = []
    for expression in copy.deepcopy(expressions):
        (scale,) = expression.transforms
        assert isinstance(scale, Scale)
        scale.is_surveying = True
        expression.evaluate(Source(part))
        found.append(scale.moments or Moments(0, 0.0, 0.0))
    return found


def _combine_moments(parts: list[list[Moments]]) -> list[Moments]:
    return [Moments.merged(column) for column in zip(*parts, strict=True)]


def _inspect(
    expressions: Mapping[Variable, Expression],
    kinds: Mapping[Variable, Kind],
    request: Request,
    part: pd.DataFrame,
) -> _Findings:
    source, values = Source(part), {}
    for variable, shared in expressions.items():
        # A copy, because a transform that learns must not teach the other partitions.
        expression = copy.deepcopy(shared) if shared.transforms else shared
        try:
            values[variable] = read_as(expression, source, kinds[variable])
        except FormulaError:
            if any(not isinstance(each, Scale) for each in expression.transforms):
                raise _not_by_partition(expression) from None
            raise
        learns = any(each.needs_whole_column() for each in expression.transforms)
        if learns or expression.depends_on_other_rows(source):
            raise _not_by_partition(expression)
    everything = list(values.items())
    if request.weights is not None:
        everything.append((WEIGHTS, read_weights(request.weights, source)))
    kept = complete_rows(everything, source)
    if kept is not None and request.missing == "raise":
        checks.check_dropped(everything, source, kept, request.missing)
    kept = np.ones(len(source), dtype=bool) if kept is None else kept
    return _Findings(
        {v: [] if x.missing().all() else [x.take(_NO_ROWS)] for v, x in values.items()},
        {
            v: set(x.take(kept).used_levels() if isinstance(x, Labels) else ())
            for v, x in values.items()
        },
        len(source),
        int(kept.sum()),
        hashlib.sha256(np.packbits(kept).tobytes()).hexdigest(),
    )


def _combine(parts: list[_Findings]) -> _Findings:
    def distinct(variable: Variable) -> list[Value]:
        forms = (form for part in parts for form in part.forms[variable])
        return list({getattr(form, "levels", None): form for form in forms}.values())

    return _Findings(
        {variable: distinct(variable) for variable in parts[0].forms},
        {
            variable: set().union(*(part.used[variable] for part in parts))
            for variable in parts[0].used
        },
        sum(part.n_rows for part in parts),
        sum(part.n_complete for part in parts),
        hashlib.sha256("".join(part.digest for part in parts).encode()).hexdigest(),
    )


def _template(variable: Variable, forms: list[Value], used: set[Hashable]) -> Value:
    factors = [form for form in forms if isinstance(form, Labels)]
    if not factors:
        return forms[0]
    if len(factors) < len(forms):
        raise DataError(f"'{variable.label}' holds numbers in some partitions and text in others.")
    # A Categorical's order counts if one partition knows it all; otherwise the levels are sorted.
    widest = max(factors, key=lambda factor: len(factor.levels))
    order = widest.levels if used <= set(widest.levels) else sorted_levels(used)
    levels = tuple(level for level in order if level in used)
    every = replace(widest, levels=levels, codes=np.arange(len(levels)))
    return with_used_levels(every, variable.label).take(_NO_ROWS)
