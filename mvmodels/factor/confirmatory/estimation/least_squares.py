"""Diagonally weighted least squares, on the thresholds and latent covariances of ordered items."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.factor.confirmatory.estimation.objective import Objective, Point
from mvmodels.factor.confirmatory.specification.blocks import BlockMatrix
from mvmodels.factor.confirmatory.specification.structure import Implied, ParameterPositions, Roles
from mvmodels.factor.information import jacobian


class Statistics:
    """The sample statistics in the order of `OrdinalMoments`, and their meaning in the model.

    Each is a location (a threshold or an intercept), a slope or a covariance of the variables
    `first` and `second`, times the scale factors of the ordered items among them.
    """

    def __init__(self, roles: Roles) -> None:
        names, position = roles.modelled, roles.position
        self.keys: list[tuple[str, ...]] = []
        for name in names:
            count = roles.n_thresholds.get(name, 0)
            self.keys += [("|", name, f"t{k + 1}") for k in range(count)] or [("~1", name, name)]
            self.keys += [("~", name, x) for x in roles.covariates]
            self.keys += [] if count else [("~~", name, name)]
        self.keys += [("~~", a, b) for j, a in enumerate(names) for b in names[j + 1 :]]
        kinds = np.array([key[0] for key in self.keys])
        self.is_threshold, self.is_slope, self.is_cov = (kinds == x for x in ("|", "~", "~~"))
        self.sign = (kinds == "~1") - 1.0 * self.is_threshold
        self.first = np.array([position[key[1]] for key in self.keys])
        self.second = np.array([position[a if kind == "|" else b] for kind, a, b in self.keys])
        self.items = np.flatnonzero(roles.is_ordered)
        # The power to which each item's scale factor enters each statistic.
        self.powers = 1.0 * (self.first[:, None] == self.items)
        self.powers += self.is_cov[:, None] & (self.second[:, None] == self.items)
        self._named = [(x[0], *sorted(x[1:])) if x[0] == "~~" else x for x in self.keys]
        self.by_name = np.array(sorted(range(len(kinds)), key=self._named.__getitem__))

    def thresholds(self, layout: ParameterPositions) -> tuple[IntArray, IntArray]:
        """The positions of the thresholds among the statistics, and among the parameters."""
        at = np.flatnonzero(layout.is_threshold)
        keys = [layout.parameters[j].key for j in at.tolist()]
        return np.array([self.keys.index(key) for key in keys], np.intp), at


@dataclass(frozen=True)
class GroupStatistics:
    """One group's implied statistics, their derivatives in its free parameters, and its fit."""

    implied: Implied
    fitted: FloatArray
    slopes: FloatArray
    value: float
    score: FloatArray


@dataclass(frozen=True, eq=False)
class WeightedLeastSquares(Objective):
    """Each statistic is weighted by the inverse of its variance. As in lavaan, n - 1 replaces n."""

    given: list[FloatArray] | None = None

    @property
    def scoring_steps(self) -> int:
        """Many, because Newton's method would need numerical second derivatives."""
        return 60

    @cached_property
    def statistics(self) -> Statistics:
        """The description of the statistics that are fitted."""
        return Statistics(self.structure.roles)

    @cached_property
    def _thresholds(self) -> tuple[IntArray, IntArray]:
        return self.statistics.thresholds(self.structure.layout)

    @cached_property
    def observed(self) -> list[FloatArray]:
        """Each group's statistics."""
        upper = np.triu_indices(len(self.structure.roles.modelled), 1)
        found = [sample.ordinal for sample in self.samples if sample.ordinal]
        return self.given or [np.concatenate([*x.margins, x.cov[upper]]) for x in found]

    @cached_property
    def weights(self) -> list[FloatArray]:
        """Each group's diagonal of the weight matrix W."""
        influences = [sample.ordinal.influence for sample in self.samples if sample.ordinal]
        return [(1 - 1 / len(x)) / np.einsum("ij,ij->j", x, x) for x in influences]

    def _fitted(self, implied: Implied) -> tuple[FloatArray, FloatArray]:
        """The implied statistics, and the product of the scale factors in each."""
        each, layout = self.statistics, self.structure.layout
        i, j = each.first, each.second
        raw = each.sign * implied.mean[i] + each.is_slope * implied.total[i, j]
        raw += each.is_cov * implied.cov[i, j]
        raw[self._thresholds[0]] += implied.values[self._thresholds[1]]
        scale = np.ones(len(implied.mean))
        scale[layout.rows[layout.is_scale]] = implied.values[layout.is_scale]
        scale = scale[i] * np.where(each.is_cov, scale[j], 1)
        return raw * scale, scale

    def _slopes(self, implied: Implied, layout: ParameterPositions) -> FloatArray:
        """The statistics' derivatives in the parameters of `layout`, allowing for derived ones."""
        each, own = self.statistics, self.structure.layout
        (fitted, scale), i, j, items = self._fitted(implied), each.first, each.second, each.items
        scales = implied.values[own.by_item(own.is_scale)]
        directions, means = layout.directions(implied)
        slopes = each.sign[:, None] * means[i]
        slopes[each.is_cov] = directions.of_cells(i[each.is_cov], j[each.is_cov])
        through = implied.total[np.ix_(layout.columns, j[each.is_slope])].T * layout.is_path
        slopes[each.is_slope] = directions.a[i[each.is_slope]] * through
        slopes[self._thresholds if layout is own else each.thresholds(layout)] = 1
        slopes *= scale[:, None]
        in_scales = fitted[:, None] * each.powers / scales
        # An item's variance must stay equal to its scale factor to the power -2.
        surplus = directions.of_cells(items, items)
        if (own.is_derived & own.is_scale).any():
            return slopes - in_scales @ (scales[:, None] ** 3 / 2 * surplus)
        is_own_scale = layout.is_scale & (layout.rows == items[:, None])
        surplus += is_own_scale * 2 / scales[:, None] ** 3
        effects = implied.total[:, items]
        in_variances = (scale * each.is_cov)[:, None] * effects[i] * effects[j]
        slopes -= in_variances @ np.linalg.solve(effects[items] ** 2, surplus)
        return slopes + in_scales @ is_own_scale

    def _group_at(self, group: int, free: FloatArray) -> GroupStatistics | None:
        """One group at these values of its own free parameters; None if they are not valid."""
        structure, layout = self.structure, self.structure.layout
        basis, offset = structure.basis.blocks[group], structure.by_group(structure.offset)[group]
        implied = layout.implied(offset + basis @ free, given_covariates=True)
        if not np.all(implied.values[layout.is_scale] > 0):
            return None
        if not np.isfinite(implied.values).all() or not np.isfinite(implied.cov).all():
            return None
        fitted, slopes = self._fitted(implied)[0], self._slopes(implied, layout) @ basis
        residuals, weights = self.observed[group] - fitted, self.weights[group]
        value = -float(weights @ residuals**2) / 2
        return GroupStatistics(implied, fitted, slopes, value, (weights * residuals) @ slopes)

    def at(self, free: FloatArray) -> Point | None:
        """Minus half the weighted sum of squares."""
        basis = self.structure.basis
        parts = [x for g, at in enumerate(basis.columns) if (x := self._group_at(g, free[at]))]
        if len(parts) < len(self.samples):
            return None
        return Point(free, sum(x.value for x in parts), basis.summed(x.score for x in parts), parts)

    def information(self, point: Point) -> BlockMatrix:
        """Δ'WΔ."""
        pairs = zip(point.parts, self.weights, strict=True)
        scaled = (part.slopes * np.sqrt(weights)[:, None] for part, weights in pairs)
        return BlockMatrix(self.structure.basis, [x.T @ x for x in scaled])

    def observed_information(self, point: Point) -> BlockMatrix:
        """By finite differences of each group's gradient."""

        def score(group: int, free: FloatArray) -> FloatArray:
            return (self._group_at(group, free) or point.parts[group]).score

        basis, sizes = self.structure.basis, np.sqrt(self.nobs) / self.information(point).scale
        slopes = (
            jacobian(partial(score, g), point.free[at], sizes[at])
            for g, at in enumerate(basis.columns)
        )
        return BlockMatrix(basis, [-(x + x.T) / 2 for x in slopes])

    def statistic(self, point: Point) -> float:
        """The weighted sum of squares."""
        return -2 * point.value

    def moment_jacobian(self, point: Point) -> Sequence[FloatArray]:
        """Δ: the derivatives of the implied statistics in the free parameters."""
        return [part.slopes[self.statistics.by_name] for part in point.parts]

    def candidates(
        self, point: Point, group: int, layout: ParameterPositions
    ) -> tuple[FloatArray, ...]:
        """The information is Δ'WΔ. As in lavaan, it is scaled by n and the score by n - 1."""
        part = point.parts[group]
        slopes = self._slopes(part.implied, layout)
        weighted = self.weights[group][:, None] * slopes
        score = (self.observed[group] - part.fitted) @ weighted
        weighted /= 1 - 1 / self.samples[group].nobs
        return score, np.sum(slopes * weighted, axis=0), part.slopes.T @ weighted

    def exact(self, implied: list[Implied], other: Objective) -> Objective:
        """The objective for data that equal the `other` model's statistics, with these weights."""
        assert isinstance(other, WeightedLeastSquares)
        order = other.statistics.by_name[np.argsort(self.statistics.by_name)]
        given = [other.structure.layout.implied(each.values, True) for each in implied]
        return replace(self, given=[other._fitted(each)[0][order] for each in given])

    def sandwich(self, point: Point) -> tuple[BlockMatrix, BlockMatrix, float, float]:
        """Δ'WΓWΔ and Δ'WΓWΓWΔ, and the traces of WΓ and of its square."""
        basis, meat, second = self.structure.basis, [], []
        trace = trace_of_square = 0.0
        for part, weights, sample in zip(point.parts, self.weights, self.samples, strict=True):
            root = np.sqrt(weights)
            gamma = sample.statistics_cov * np.outer(root, root) / (1 - 1 / sample.nobs)
            slopes = part.slopes * root[:, None]
            product = gamma @ slopes
            meat.append(slopes.T @ product)
            second.append(product.T @ product)
            trace, trace_of_square = trace + np.trace(gamma), trace_of_square + np.sum(gamma**2)
        return BlockMatrix(basis, meat), BlockMatrix(basis, second), trace, trace_of_square
