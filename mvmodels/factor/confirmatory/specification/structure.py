"""A structural equation model as matrices, in McArdle and McDonald's RAM notation.

With the variables and then the factors in one list, A holds the loadings and regressions, S the
residual variances and covariances, and m the intercepts. With T = (I - A)⁻¹, the covariances of
all are T S Tᵀ and their means are T m.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import FormulaError, listing
from mvmodels.factor.confirmatory.specification.blocks import Basis, BlockMatrix
from mvmodels.factor.confirmatory.specification.expressions import ParameterExpression
from mvmodels.factor.confirmatory.specification.syntax import (
    COVARIANCE,
    INTERCEPT,
    LOADING,
    REGRESSION,
    SCALE,
    THRESHOLD,
    Parameter,
)
from mvmodels.factor.information import Directions


@dataclass(frozen=True, eq=False)
class Roles:
    """The observed `variables`, of which the last are the fixed `covariates`, and the `factors`.

    `indicators` measure a factor. `outcomes` and `predictors` are the two sides of regressions.
    """

    variables: list[str]
    factors: list[str]
    covariates: list[str]
    indicators: list[str]
    outcomes: list[str]
    predictors: list[str]
    n_thresholds: dict[str, int] = field(default_factory=dict)

    @property
    def modelled(self) -> list[str]:
        """The variables whose distribution the model describes."""
        return self.variables[: len(self.variables) - len(self.covariates)]

    @cached_property
    def position(self) -> dict[str, int]:
        """Where each variable and factor stands in the matrices."""
        return {name: j for j, name in enumerate([*self.variables, *self.factors])}

    @cached_property
    def is_ordered(self) -> BoolArray:
        """Whether each of `modelled` is an ordered item."""
        return np.array([name in self.n_thresholds for name in self.modelled])


@dataclass(frozen=True)
class Implied:
    """One group's parameter `values`, its A, S and T, and the moments of variables and factors."""

    values: FloatArray
    paths: FloatArray
    residual: FloatArray
    total: FloatArray
    cov: FloatArray
    mean: FloatArray


class ParameterPositions:
    """Where a group's parameters stand in the matrices. It is the same for all groups."""

    def __init__(self, roles: Roles, parameters: Sequence[Parameter]) -> None:
        self.roles, self.parameters = roles, parameters
        ends = [
            {LOADING: (x.right, x.left), THRESHOLD: (x.left, x.left)}.get(
                x.operator, (x.left, x.right)
            )
            for x in parameters
        ]
        cells = np.array([[roles.position[name] for name in pair] for pair in ends], dtype=int)
        self.rows, self.columns = cells.reshape(-1, 2).T
        operators = np.array([each.operator for each in parameters], dtype=str)
        self.is_loading = operators == LOADING
        self.is_path = self.is_loading | (operators == REGRESSION)
        self.is_cov, self.is_intercept = operators == COVARIANCE, operators == INTERCEPT
        self.is_threshold, self.is_scale = operators == THRESHOLD, operators == SCALE
        self.is_variance = self.is_cov & (self.rows == self.columns)
        self.of_covariate = np.array([x.left in roles.covariates for x in parameters], dtype=bool)
        self.is_derived = np.isnan([x.value or 0 for x in parameters]) & ~self.of_covariate

    def by_item(self, chosen: BoolArray) -> IntArray:
        """The positions of the `chosen` parameters, in the order of their variables."""
        found = np.flatnonzero(chosen)
        return found[np.argsort(self.rows[found], kind="stable")]

    def _total(self, paths: FloatArray) -> FloatArray:
        """The total effects (I - A)⁻¹. Without feedback, I + A + A² + ... is finite and exact."""
        total, step = np.eye(len(paths)), paths
        for _ in range(8):
            total, step = total + step, step @ paths
            if not step.any():
                return total
        try:
            return np.linalg.inv(np.eye(len(paths)) - paths)
        except np.linalg.LinAlgError:
            return np.full(paths.shape, np.nan)

    def implied(self, values: FloatArray, given_covariates: bool = False) -> Implied:
        """The matrices at these values, or those for covariates that are held at zero.

        An ordered item's scale factor is one over its standard deviation given the covariates, so
        either that or its residual variance is derived here from the other.
        """
        rows, columns, size = self.rows, self.columns, len(self.roles.position)
        values = np.where(self.is_derived | (self.of_covariate & given_covariates), 0, values)
        (paths, residual), intercepts = np.zeros((2, size, size)), np.zeros(size)
        paths[rows[self.is_path], columns[self.is_path]] = values[self.is_path]
        for a, b in (rows, columns), (columns, rows):
            residual[a[self.is_cov], b[self.is_cov]] = values[self.is_cov]
        intercepts[rows[self.is_intercept]] = values[self.is_intercept]
        total = self._total(paths)
        if self.is_derived.any():
            derived, scales = self.by_item(self.is_derived), self.by_item(self.is_scale)
            items, effects = rows[derived], total[rows[derived]]
            effects[:, rows[self.of_covariate]] = 0
            known = np.sum((effects @ residual) * effects, axis=1)
            with np.errstate(divide="ignore", invalid="ignore"):
                if self.is_scale[derived[0]]:
                    values[derived] = known**-0.5
                else:
                    values[derived] = np.linalg.solve(
                        effects[:, items] ** 2, values[scales] ** -2 - known
                    )
                    residual[items, items] = values[derived]
        return Implied(
            values, paths, residual, total, total @ residual @ total.T, total @ intercepts
        )

    def directions(self, implied: Implied) -> tuple[Directions, FloatArray]:
        """The derivatives of the covariances and of the means, of the variables and factors."""
        effects = implied.total[:, self.rows]
        others = implied.total[:, self.columns] * (self.is_cov - self.is_variance / 2)
        others += implied.cov[:, self.columns] * self.is_path
        sizes = self.is_intercept + self.is_path * implied.mean[self.columns]
        return Directions(effects, others), effects * sizes

    def units(self, implied: Implied) -> FloatArray:
        """The divisor of each parameter that gives the standardised solution."""
        rows, columns, variances = self.rows, self.columns, np.diag(implied.cov)
        sd = np.sqrt(np.where(variances > 0, variances, np.nan))
        own = np.sqrt(np.abs(np.diag(implied.residual)))
        own[own == 0] = np.nan
        return np.select(
            [self.is_path, self.is_variance, self.is_cov, self.is_scale],
            [sd[rows] / sd[columns], sd[rows] ** 2, own[rows] * own[columns], implied.values],
            sd[rows],
        )


@dataclass(frozen=True, eq=False)
class Structure:
    """Every parameter that is not a plain zero, group after group.

    Their values are ``offset + basis @ free``, which holds all linear constraints.
    """

    layout: ParameterPositions
    parameters: list[Parameter]
    offset: FloatArray
    basis: Basis
    definitions: Mapping[str, ParameterExpression]

    @property
    def roles(self) -> Roles:
        """The variables and factors."""
        return self.layout.roles

    @property
    def is_free(self) -> BoolArray:
        """Which parameters are estimated."""
        return np.concatenate([block.any(axis=1) for block in self.basis.blocks])

    @property
    def is_ever_nonzero(self) -> BoolArray:
        """Which of a group's parameters are not fixed to zero in all groups."""
        return np.any(self.by_group(self.is_free | (self.offset != 0)), axis=0)

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """A row for each group, from a value for each parameter."""
        return values.reshape(-1, len(self.layout.rows))

    def implied(self, free: FloatArray) -> list[Implied]:
        """Each group's matrices at these values of the free parameters."""
        values = self.by_group(self.offset + self.basis @ free)
        return [self.layout.implied(each) for each in values]

    def nearest(self, values: FloatArray) -> FloatArray:
        """The free parameters that best reproduce these values of all, by least squares."""
        differences = self.by_group(np.where(self.is_free, values - self.offset, 0))
        return least_squares(self.basis, self.basis.blocks, list(differences))

    @cached_property
    def _definition_order(self) -> list[str]:
        """The defined parameters, ordered so that each follows those that it uses."""
        uses = {name: each.labels for name, each in self.definitions.items()}
        return _in_order(uses, "A parameter is defined by itself")

    def labelled(self, values: FloatArray) -> dict[str, float]:
        """The value of each label, and then of each defined parameter."""
        pairs = zip(self.parameters[::-1], values[::-1], strict=True)
        found = {each.label: value for each, value in pairs if each.label}
        for name in self._definition_order:
            found[name] = self.definitions[name](found)
        return found

    def values(self, free: FloatArray, standardised: bool = False) -> FloatArray:
        """Every parameter, and then the defined ones. `standardised` is lavaan's std.all."""
        values = np.concatenate(
            [x.values / (self.layout.units(x) if standardised else 1) for x in self.implied(free)]
        )
        labelled = self.labelled(values) if self.definitions else {}
        return np.append(values, [labelled[name] for name in self.definitions])

    def is_same(self, other: "Structure") -> bool:
        """Whether another model of the same parameters has the same constraints."""
        if len(self.basis.is_shared) != len(other.basis.is_shared):
            return False
        free = np.random.default_rng(0).normal(size=len(self.basis.is_shared))
        ours, theirs = (x.offset + x.basis @ free for x in (self, other))
        return np.allclose(ours, theirs, equal_nan=True)

    def loadings_of(self, factor: str) -> IntArray:
        """The positions of a factor's loadings in a group, in the order written."""
        layout = self.layout
        return np.flatnonzero(layout.is_loading & (layout.columns == self.roles.position[factor]))

    def names_of(self, chosen: BoolArray) -> list[str]:
        """The parameters that depend on the `chosen` free ones."""
        at = np.flatnonzero(self.basis.dense[:, chosen].any(axis=1))
        return list(dict.fromkeys(self.parameters[j].name for j in at))


def least_squares(
    basis: Basis, matrices: Sequence[FloatArray], targets: Sequence[FloatArray], ridge: float = 0.0
) -> FloatArray:
    """The free parameters for which each group's matrix best reproduces its target."""
    inverse = BlockMatrix(basis, [x.T @ x for x in matrices]).regularised_inverse(ridge)
    return inverse @ basis.summed(y @ x for x, y in zip(matrices, targets, strict=True))


def lowest_first(parameters: Sequence[Parameter]) -> list[str]:
    """The factors, ordered so that each follows the factors that are its indicators."""
    below: dict[str, list[str]] = {}
    for each in parameters:
        if each.operator == LOADING:
            below.setdefault(each.left, []).append(each.right)
    advice = " Give each factor a name that no variable has."
    return _in_order(below, "A factor is measured by itself", advice)


def _in_order(uses: dict[str, list[str]], fault: str, advice: str = "") -> list[str]:
    """The keys, each after those that it `uses`. `fault` begins the error for a cycle."""
    try:
        return [name for name in TopologicalSorter(uses).static_order() if name in uses]
    except CycleError as error:
        raise FormulaError(f"{fault}, through {listing(error.args[1][1:])}.{advice}") from None
