"""A measurement model as matrices, with lavaan's defaults filled in.

With the variables and then the factors in one list, A holds the loadings and S the variances and
covariances of what is left. All have covariances (I - A)⁻¹ S (I - A)⁻ᵀ (McArdle and McDonald).
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import FormulaError, listing
from mvmodels.factor.confirmatory.syntax import COVARIANCE, LOADING, Parameter
from mvmodels.factor.information import Directions


@dataclass(frozen=True)
class Implied:
    """A, S, (I - A)⁻¹ and the covariances of the variables and factors."""

    paths: FloatArray
    residual: FloatArray
    total: FloatArray
    cov: FloatArray


@dataclass(frozen=True, eq=False)
class Structure:
    """The observed `variables`, the `factors`, and every parameter that is not a plain zero."""

    variables: list[str]
    factors: list[str]
    parameters: list[Parameter]

    @cached_property
    def position(self) -> dict[str, int]:
        """Where each variable and factor stands in the matrices."""
        return {name: j for j, name in enumerate([*self.variables, *self.factors])}

    @cached_property
    def cells(self) -> tuple[IntArray, IntArray, np.ndarray]:
        """Each parameter's row and column, and whether it is in A."""
        rows = np.array([self.position[each.right] for each in self.parameters], dtype=int)
        columns = np.array([self.position[each.left] for each in self.parameters], dtype=int)
        return rows, columns, np.array([each.operator == LOADING for each in self.parameters], bool)

    @cached_property
    def sharing(self) -> FloatArray:
        """Ones where a parameter (a row) takes the value of a free one (a column)."""
        keys = [None if x.value is not None else x.label or x.key for x in self.parameters]
        free = list(dict.fromkeys(filter(None, keys)))
        return np.array([[key == each for each in free] for key in keys], dtype=float)

    @cached_property
    def _fixed(self) -> FloatArray:
        return np.array([each.value or 0.0 for each in self.parameters])

    @cached_property
    def lowest_first(self) -> list[str]:
        """The factors, each after those that it is measured by."""
        below = {name: [each.right for each in self.loadings_of(name)] for name in self.factors}
        try:
            return [name for name in TopologicalSorter(below).static_order() if name in below]
        except CycleError as error:
            raise FormulaError(
                f"A factor is measured by itself, through {listing(error.args[1][1:])}. Give each "
                "factor a name that no variable has."
            ) from None

    def loadings_of(self, factor: str) -> list[Parameter]:
        """In the order written."""
        return [x for x in self.parameters if x.operator == LOADING and x.left == factor]

    def values(self, free: FloatArray) -> FloatArray:
        """Every parameter's value."""
        return self._fixed + self.sharing @ free

    def implied(self, free: FloatArray) -> Implied:
        """The matrices at these values of the free parameters."""
        (rows, columns, is_path), values = self.cells, self.values(free)
        paths, residual = np.zeros((2, len(self.position), len(self.position)))
        paths[rows[is_path], columns[is_path]] = values[is_path]
        residual[rows[~is_path], columns[~is_path]] = values[~is_path]
        residual[columns[~is_path], rows[~is_path]] = values[~is_path]
        total, step = np.eye(len(paths)), paths
        for _ in self.factors:
            if step.any():
                total, step = total + step, step @ paths
        return Implied(paths, residual, total, total @ residual @ total.T)

    def directions(self, implied: Implied) -> Directions:
        """How each parameter moves the covariances of the variables."""
        (rows, columns, is_path), p = self.cells, len(self.variables)
        halved = implied.total[:p, columns] / np.where(rows == columns, 2, 1)
        return Directions(
            implied.total[:p, rows], np.where(is_path, implied.cov[:p, columns], halved)
        )

    def standardised(self, free: FloatArray) -> FloatArray:
        """Every parameter's value if variables and factors had variance one: lavaan's std.all."""
        (rows, columns, is_path), implied = self.cells, self.implied(free)
        variances = np.diag(implied.cov)
        sd = np.sqrt(np.where(variances > 0, variances, np.nan))
        own = np.sqrt(np.abs(np.diag(implied.residual)))
        own[own == 0] = np.nan
        divisor = np.where(rows == columns, sd[rows] ** 2, own[rows] * own[columns])
        return self.values(free) / np.where(is_path, sd[rows] / sd[columns], divisor)


def with_defaults(written: list[Parameter], std_lv: bool, orthogonal: bool) -> Structure:
    """Set the factors' scales, and add the variances and the covariances of the factors."""
    loadings = [each for each in written if each.operator == LOADING]
    factors = list(dict.fromkeys(each.left for each in loadings))
    indicators = [each.right for each in loadings]
    named = [*indicators, *(name for each in written for name in (each.left, each.right))]
    variables = [name for name in dict.fromkeys(named) if name not in factors]
    sole = []
    for factor in factors:
        own = [j for j, each in enumerate(loadings) if each.left == factor]
        first = loadings[own[0]]
        if not std_lv and first.value is None and not first.is_freed:
            loadings[own[0]] = replace(first, value=1.0)
        if len(own) == 1 and indicators.count(first.right) == 1 and first.right in variables:
            sole.append(first.right)
    defaults = [Parameter(x, COVARIANCE, x, 0.0 if x in sole else None) for x in variables]
    defaults += [Parameter(x, COVARIANCE, x, 1.0 if std_lv else None) for x in factors]
    pairs = itertools.combinations([name for name in factors if name not in indicators], 2)
    defaults += [Parameter(a, COVARIANCE, b, 0.0 if orthogonal else None) for a, b in pairs]
    covariances = {each.key: each for each in written if each.operator == COVARIANCE}
    unwritten = [each for each in defaults if each.key not in covariances]
    structure = Structure(variables, factors, _tied([*loadings, *covariances.values(), *unwritten]))
    _ = structure.lowest_first
    return structure


def _tied(parameters: list[Parameter]) -> list[Parameter]:
    """A parameter that shares its label with a fixed one is fixed too."""
    fixed: dict[str | None, float] = {}
    for each in parameters:
        if each.label is None or each.value is None:
            continue
        if fixed.setdefault(each.label, each.value) != each.value:
            raise FormulaError(f"The label '{each.label}' is fixed to two different values.")
    return [replace(each, value=fixed.get(each.label, each.value)) for each in parameters]
