"""The dimensions of a reference grid: which values each of the data's columns takes in it.

As in R's emmeans, the grid has every value of a column that is used as a factor, and both values of
a binary covariate. Any other numeric column is held at its mean.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import (
    DataError,
    FormulaError,
    OptionError,
    listing,
    muted,
    suggestion,
    warn,
)
from mvmodels.base.values import Labels
from mvmodels.design.design import Design
from mvmodels.formula.columns import match_levels, number_in, plain_level, read_labels
from mvmodels.formula.frames import Source
from mvmodels.formula.functions.vectors import level_list
from mvmodels.formula.terms import Variable
from mvmodels.means.cells import Cells, Key, NumericSummary, column_kinds, find_cells, profiles


@dataclass(frozen=True, eq=False)
class Dimension:
    """One axis of the grid: a column of the data, or a variable such as ``cut(x, 3)``.

    `observed` is the level of each cell of the data, or -1 for one that is not in the grid. It is
    None for a covariate that is held at chosen values. A within-subject factor has no `key`.
    `values` are the data's own values behind the `levels`, and `column` names their column, if
    there is one.
    """

    key: Key | None
    name: str
    levels: tuple[Hashable, ...]
    values: tuple[Hashable, ...]
    observed: IntArray | None = None
    is_covariate: bool = False
    column: str | None = None

    def only(self, wanted: Any, name: str) -> "Dimension":
        """The dimension with only the levels that ``at={name: wanted}`` gives, in that order."""
        found = (self.position(level, "at", name == self.column) for level in level_list(wanted))
        positions = list(dict.fromkeys(found))
        recode = np.full(len(self.levels), -1)
        recode[positions] = np.arange(len(positions))
        return replace(
            self,
            levels=tuple(self.levels[at] for at in positions),
            values=tuple(self.values[at] for at in positions),
            observed=None if self.observed is None else recode[self.observed],
        )

    def position(self, level: Any, option: str, is_value: bool = False) -> int:
        """Where a level stands. It may be given by its label or by the column's own value.

        If `is_value`, the user named the column, so its values are tried first, and a number must
        be one of them.
        """
        choices = [self.values, self.levels] if is_value else [self.levels, self.values]
        if is_value and all(number_in(each) is not None for each in (level, *self.values)):
            choices = [self.values]
        for known in choices:
            (code,) = match_levels(Labels(np.zeros(1, int), (plain_level(level),)), known).codes
            if code < len(known):
                return int(code)
        name, hint = self.column if is_value else self.name, suggestion(level, choices[0])
        raise OptionError(f"{option} has {level!r}, which is no level of '{name}'. {hint}")


@dataclass(frozen=True, eq=False)
class GridDimensions:
    """The dimensions of one grid.

    Attributes
    ----------
    tied : list of list
        The keys that can take only the combinations that occur, because one variable reads them.
    summed : list of str
        The columns that are held at their mean within each level of such a variable.
    held : dict
        The variables that cannot be computed on a grid, each at its mean.
    """

    dimensions: list[Dimension]
    cells: Cells
    tied: list[list[Key]]
    summed: list[str]
    held: dict[Variable, FloatArray]
    profiles: dict[Key, NumericSummary]
    names: dict[str, Key] = field(default_factory=dict)


class _VariableRoles:
    """Classifies the variables and columns of a design by their role in the grid."""

    def __init__(self, design: Design) -> None:
        self.design, formula = design, design.formula
        self.encoders = {
            v: design.recipe.encoders[v] for v in (*formula.predictors, *formula.offsets)
        }
        self.factors = design.factors(self.encoders)
        self.kinds = column_kinds(design, design.recipe.predictor_columns)
        self.detached = [v for v in self.encoders if self._is_detached(v)]
        self.reads = {
            v: e.expression.columns for v, e in self.encoders.items() if v not in self.detached
        }
        self.columns = list(dict.fromkeys(name for names in self.reads.values() for name in names))
        most: dict[Key, int] = {name: 2 for name in self.columns if self.kinds[name] == "number"}
        self.coerced = set()
        for variable, labels in self.factors.items():
            for name in [] if labels.is_boolean else self.reads.get(variable, []):
                if name in most:
                    most[name] = max(most[name], len(labels.levels))
                    self.coerced.add(name)
        most |= {v: 0 for v in self.detached if v not in self.factors}
        self.profiles = profiles(design, most)
        self.continuous = {
            name for name in self.columns
            if name in most and not 1 < len(self.profiles[name].distinct) <= most[name]
        }  # fmt: skip

    def _is_detached(self, variable: Variable) -> bool:
        """Whether a variable cannot be evaluated on a grid, as when it depends on other rows."""
        expression = self.encoders[variable].expression
        is_dated = any(self.kinds[name] == "time" for name in expression.columns)
        if expression.borrowed or expression.calls("rank") or not expression.columns:
            return True
        if is_dated:
            return not (
                variable in self.factors
                and variable.code.endswith(f"({Variable.column(expression.columns[0]).code})")
            )
        if not expression.is_checked or not len(self.design.source):
            return False
        try:
            with muted():
                expression.apply(Source(self.design.source.frame.iloc[[-1, 0, 0]]), strict=True)
        except (DataError, FormulaError):
            return True
        return False

    def mean_of(self, name: str) -> float:
        """A column's mean. If a variable has learned that mean, its own rounding of it is used.

        Otherwise rounding, and so the order of the rows, would decide ``z > z.mean()`` on the grid.
        """
        profile, learned = (
            self.profiles[name],
            (x.expression.learned for x in self.encoders.values()),
        )
        slack = 1e-14 * max(abs(profile.low), abs(profile.high))
        constants = (x for each in learned for x in each.values() if isinstance(x, float))
        return next((x for x in constants if abs(x - profile.mean) <= slack), profile.mean)

    def own_factor(self, name: str, n_values: int) -> Variable | None:
        """The factor, such as ``factor(cyl)``, that has a level for each value of a column."""
        alike = (
            v
            for v, x in self.factors.items()
            if self.reads.get(v) == [name] and len(x.levels) == n_values
        )
        return next(alike, None)

    def known_names(self) -> dict[str, Key]:
        """What each name stands for: `cyl` finds ``factor(cyl)``, and `x` finds ``cut(x, 3)``."""
        names: dict[str, Key] = {}
        for variable in self.factors:
            columns = self.encoders[variable].expression.columns
            names |= {name: variable for name in columns if name not in names}
        names |= {n: n for n in self.columns if n not in self.continuous or n not in names}
        return names | {name: v for v in self.factors for name in (v.code, v.label)}


def split_names(term: object, known: Mapping[str, Any]) -> list[str]:
    """The names in ``"a"``, ``"a:b"`` or a list, in any spacing. Each is first tried whole."""
    if term is None:
        return []
    if isinstance(term, list | tuple):
        return [name for each in term for name in split_names(each, known)]

    def bare(text: str) -> str:
        return "".join(text.replace("`", "").split())

    def found(text: str) -> str:
        text = text.strip().strip("`")
        return text if text in known else next((n for n in known if bare(n) == bare(text)), text)

    if str(term) in known:
        return [str(term)]
    whole = found(str(term))
    return [whole] if whole in known else list(map(found, str(term).replace("*", ":").split(":")))


def lay_out(
    design: Design, wanted: Sequence[object], at: Mapping[str, Any], others: Sequence[str]
) -> GridDimensions:
    """The dimensions for means by the `wanted` terms. `others` are names that the caller knows."""
    roles = _VariableRoles(design)
    names = roles.known_names()
    # A covariate that is named in `at` takes those values, even if a factor is made from it.
    pinned = [
        n for n in at if n in roles.continuous or (n in roles.profiles and n not in roles.coerced)
    ]
    names |= {name: name for name in pinned}
    asked = [*split_names(list(wanted), names), *at]
    for name in asked:
        is_known = name in names and (names[name] not in roles.continuous or name in at)
        if not is_known and name not in others:
            raise _unknown(name, name in at, roles, others)
    for detached in roles.detached:
        if shared := [n for n in roles.encoders[detached].expression.columns if n in pinned]:
            warn(
                f"'{detached.label}' depends on other rows or objects, so it does not follow "
                f"at= for {listing(shared)}. It is averaged over as it was in the data."
            )
    requested = {names[name] for name in asked if name in names}
    free = roles.continuous - set(pinned)
    classed = [
        v for v, x in roles.factors.items() if not x.is_boolean and free & {*roles.reads.get(v, ())}
    ]
    own_levels = [v for v in roles.factors if v in (*roles.detached, *requested, *classed)]
    discrete = [n for n in roles.columns if n not in roles.continuous and n not in pinned]
    summed = [
        n
        for n in roles.columns
        if n in free and any(n in roles.reads.get(v, ()) for v in own_levels)
    ]
    cells = find_cells(design, [*discrete, *roles.factors], summed)

    dimensions = []
    for name in roles.columns:
        if name in discrete:
            dimension, variable = _of_column(roles, cells, name)
            dimensions.append(dimension)
            if variable is not None:
                own_levels = [v for v in own_levels if v != variable]
                names = {text: name if key == variable else key for text, key in names.items()}
        elif name not in summed:
            values = _numbers(name, at[name]) if name in pinned else (roles.mean_of(name),)
            dimensions.append(Dimension(name, name, values, values, is_covariate=True))
    for variable in own_levels:
        if set(pinned).intersection(roles.reads.get(variable, ())) and variable in requested:
            raise OptionError(
                f"The levels of '{variable.label}' follow from at=. Ask for its column."
            )
        levels = roles.factors[variable].levels
        dimensions.append(
            Dimension(variable, variable.label, levels, levels, cells.labels[variable].codes)
        )
    tied: list[list[Key]] = [
        [v, *(n for n in roles.reads.get(v, ()) if n not in pinned)] for v in own_levels
    ]
    held = {v: roles.profiles[v].mean for v in roles.detached if v not in roles.factors}
    return GridDimensions(dimensions, cells, tied, summed, held, roles.profiles, names)


def _of_column(roles: _VariableRoles, cells: Cells, name: str) -> tuple[Dimension, Variable | None]:
    """A column's values, under the names and in the order of its own factor if it has one."""
    labels = cells.labels[name]
    labels = labels.with_levels(labels.used_levels())
    variable = roles.own_factor(name, len(labels.levels))
    if variable is None:
        is_covariate = roles.kinds[name] == "number" and name not in roles.coerced
        return Dimension(
            name, name, labels.levels, labels.levels, labels.codes, is_covariate, name
        ), None
    codes = cells.labels[variable].codes
    values = np.empty(len(labels.levels), dtype=int)
    values[codes] = labels.codes
    levels = roles.factors[variable].levels
    return Dimension(
        name, variable.label, levels, tuple(labels.levels[at] for at in values), codes, column=name
    ), variable


def _numbers(name: str, given: Any) -> tuple[Hashable, ...]:
    values = [number_in(value) for value in level_list(given)]
    if not values or not all(value is not None and np.isfinite(float(value)) for value in values):
        raise OptionError(f"at['{name}'] must be a number, or a list of numbers.")
    return tuple(dict.fromkeys(map(plain_level, values)))


def _unknown(
    name: str, is_in_at: bool, roles: _VariableRoles, others: Sequence[str]
) -> OptionError:
    factors = [*(v.label for v in roles.factors), *others]
    if is_in_at:
        known = listing([*roles.columns, *others])
        return OptionError(f"at names '{name}', which is not a column that the grid sets: {known}.")
    if name in roles.continuous:
        profile, advice = roles.profiles[name], "Give"
        if profile.low % 1 == 0 == profile.high % 1:
            code = Variable.column(name).code
            advice = f"If its numbers stand for groups, refit with factor({code}). Otherwise give"
        return OptionError(
            f"{name!r} is not a factor of the model. {advice} its values, as in "
            f"at={{'{name}': [1, 2]}}, or ask for slopes('{name}')."
        )
    hint = suggestion(name, factors) if factors else "It has none."
    return OptionError(f"{name!r} is not a factor of the model. {hint}")


def of_occasions(occasions: pd.DataFrame, columns: Mapping[str, pd.Series]) -> list[Dimension]:
    """A dimension for each within factor, with the level of each occasion as `observed`."""
    dimensions = []
    for name, column in occasions.items():
        labels = read_labels(column, str(name))
        levels = (
            labels.used_levels()
            if labels.declared
            else [labels.levels[c] for c in pd.unique(labels.codes)]
        )
        codes = labels.with_levels(levels).codes
        found = Dimension(None, str(name), tuple(levels), tuple(levels), codes)
        if (own := columns.get(str(name))) is not None:
            values = own.iloc[np.unique(codes, return_index=True)[1]]
            found = replace(found, values=tuple(map(plain_level, values)), column=str(own.name))
        dimensions.append(found)
    return dimensions
