"""The normal likelihood of a structural equation model, on complete or incomplete rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.covariance.incomplete import patterns
from mvmodels.covariance.moments import inverted
from mvmodels.factor.confirmatory.estimation.objective import Objective, Point
from mvmodels.factor.confirmatory.estimation.samples import GroupSample, with_covariates
from mvmodels.factor.confirmatory.specification.blocks import BlockMatrix
from mvmodels.factor.confirmatory.specification.structure import Implied, ParameterPositions
from mvmodels.factor.information import Directions


@dataclass(frozen=True)
class GroupLikelihood:
    """One group at some parameters. Its score is ½ tr(`cov_weight` dΣ) + `mean_weight`' dμ."""

    implied: Implied
    mean: FloatArray
    cov: FloatArray
    precision: FloatArray
    cov_weight: FloatArray
    mean_weight: FloatArray

    def slopes(self, layout: ParameterPositions) -> tuple[Directions, FloatArray]:
        """The derivatives of the variables' covariances and means."""
        directions, means = layout.directions(self.implied)
        p = len(self.cov)
        return Directions(directions.a[:p], directions.b[:p]), means[:p]


@dataclass(frozen=True)
class Pattern:
    """The rows with one pattern of missing values. `precision` is zero for missing variables.

    `first` and `second` are the sums of w and ww', where w is the precision times a row's residual.
    """

    count: int
    precision: FloatArray
    first: FloatArray
    second: FloatArray
    weighted: FloatArray | None = None


def by_pattern(
    sample: GroupSample, mean: FloatArray, cov: FloatArray, with_rows: bool = False
) -> Iterator[Pattern]:
    """Residuals from these moments, by pattern. `with_rows` keeps each row's w (see `Pattern`)."""
    if sample.rows is None or not (sample.has_missing or with_rows):
        precision, n = np.linalg.inv(cov), sample.nobs
        shift = precision @ (sample.mean - mean)
        second = precision @ sample.cov @ precision + np.outer(shift, shift)
        yield Pattern(n, precision, n * shift, n * second)
        return
    for observed, rows in patterns(sample.rows):
        precision, cells = np.zeros(cov.shape), np.ix_(observed, observed)
        precision[cells] = np.linalg.inv(cov[cells])
        weighted = np.where(observed, sample.rows[rows] - mean, 0) @ precision
        yield Pattern(len(rows), precision, weighted.sum(axis=0), weighted.T @ weighted, weighted)


def _curvature(layout: ParameterPositions, part: GroupLikelihood) -> FloatArray:
    """The terms of the Hessian that hold second derivatives of Σ and μ. Each involves a path."""
    implied, p = part.implied, len(part.cov)
    (directions, means), rows, columns = layout.directions(implied), layout.rows, layout.columns
    a, b = directions.a, directions.b
    weighted, shifts = a[:p].T @ part.cov_weight, part.mean_weight @ a[:p]
    found = (weighted @ a[:p]) * b[columns] + (weighted @ b[:p]) * a[columns]
    found += shifts[:, None] * means[columns]
    through_total = (weighted @ b[:p] + np.outer(shifts, implied.mean[columns])).T
    found += layout.is_path * implied.total[np.ix_(columns, rows)].T * through_total
    return np.where(layout.is_path[:, None], found, np.where(layout.is_path, found.T, 0))


class MaximumLikelihood(Objective):
    """Without intercepts in the model, the means are those of the sample."""

    @property
    def scoring_steps(self) -> int:
        """More with missing values, where the observed information loops over their patterns."""
        return 30 if any(sample.has_missing for sample in self.samples) else 2

    @property
    def newton_steps(self) -> float:
        """No limit for complete rows, whose observed information is cheap."""
        return super().newton_steps if any(x.has_missing for x in self.samples) else np.inf

    def _groups(self, point: Point) -> Iterator[tuple[GroupSample, GroupLikelihood, FloatArray]]:
        return zip(self.samples, point.parts, self.structure.basis.blocks, strict=True)

    def at(self, free: FloatArray) -> Point | None:
        """By Fisher's identity, incomplete rows' score is the expected complete-data score."""
        structure, p = self.structure, len(self.structure.roles.variables)
        llf, scores, parts = 0.0, [], []
        for sample, implied in zip(self.samples, structure.implied(free), strict=True):
            mean = implied.mean[:p] if structure.layout.is_intercept.any() else sample.mean
            if (inverse := inverted(cov := implied.cov[:p, :p])) is None:
                return None
            expected, precision, n = sample.normal.expect(mean, *inverse), inverse[0], sample.nobs
            weight = n * precision @ (expected.scatter - cov) @ precision
            mean_weight = n * precision @ expected.shift
            parts.append(GroupLikelihood(implied, mean, cov, precision, weight, mean_weight))
            directions, means = parts[-1].slopes(structure.layout)
            scores.append(directions.score(weight) + mean_weight @ means)
            llf += expected.llf
        score = structure.basis.summed(map(np.matmul, scores, structure.basis.blocks))
        return Point(free, llf, score, parts)

    def information(self, point: Point) -> BlockMatrix:
        """The expected information, as if every row were complete."""
        blocks = []
        for sample, part, basis in self._groups(point):
            directions, means = part.slopes(self.structure.layout)
            own = directions.information(part.precision) + means.T @ part.precision @ means
            blocks.append(sample.nobs * basis.T @ own @ basis)
        return BlockMatrix(self.structure.basis, blocks)

    def observed_information(self, point: Point) -> BlockMatrix:
        """In closed form, summed over the patterns of missing values."""
        layout, blocks = self.structure.layout, []
        for sample, part, basis in self._groups(point):
            directions, means = part.slopes(layout)
            a, b = directions.a, directions.b
            half, precisions, shifted = -_curvature(layout, part) / 2, 0.0 * part.cov, 0.0 * means
            for each in by_pattern(sample, part.mean, part.cov):
                excess = each.second - each.count * each.precision / 2
                pa, pb, ea, eb = each.precision @ a, each.precision @ b, excess @ a, excess @ b
                half += ((a.T @ pa) * (b.T @ eb) + (b.T @ pb) * (a.T @ ea)) / 2
                half += (a.T @ pb) * (b.T @ ea)
                precisions += each.count * each.precision
                shifted += pa * (each.first @ b) + pb * (each.first @ a)
            half += means.T @ (precisions @ means / 2 + shifted)
            blocks.append(basis.T @ (half + half.T) @ basis)
        return BlockMatrix(self.structure.basis, blocks)

    def statistic(self, point: Point) -> float:
        """Twice the log of the likelihood ratio."""
        saturated = sum(sample.saturated_llf for sample in self.samples)
        return float(np.maximum(2 * (saturated - point.value), 0))

    def moment_jacobian(self, point: Point) -> Sequence[FloatArray]:
        """The derivatives of the implied means, and then of the covariances."""
        order, found = np.argsort(self.structure.roles.variables), []
        i, j = (order[each] for each in np.triu_indices(len(order)))
        for _, part, basis in self._groups(point):
            directions, means = part.slopes(self.structure.layout)
            found.append(np.vstack([means[order], directions.of_cells(i, j)]) @ basis)
        return found

    def candidates(
        self, point: Point, group: int, layout: ParameterPositions
    ) -> tuple[FloatArray, ...]:
        """Uses the expected information, given the observed patterns of missing values."""
        part = point.parts[group]
        (old, old_means), (new, means) = part.slopes(self.structure.layout), part.slopes(layout)
        own, cross = np.zeros(means.shape[1]), np.zeros((old_means.shape[1], means.shape[1]))
        for each in by_pattern(self.samples[group], part.mean, part.cov):
            weighted = each.precision @ means
            own += each.count * (new.own_information(each.precision) + (means * weighted).sum(0))
            cross += each.count * (old.information(each.precision, new) + old_means.T @ weighted)
        score = new.score(part.cov_weight) + part.mean_weight @ means
        return score, own, self.structure.basis.blocks[group].T @ cross

    def exact(self, implied: list[Implied], other: Objective) -> Objective:
        """The objective for complete rows whose means and covariances are `implied`."""
        theirs, samples = other.structure, []
        order = [theirs.roles.position[name] for name in self.structure.roles.variables]
        for each, own, sample in zip(implied, self.samples, other.samples, strict=True):
            mean = each.mean[order] if theirs.layout.is_intercept.any() else sample.mean[order]
            # Either model may have been fitted to centred rows.
            mean = mean - sample.mean[order] + own.mean
            samples.append(GroupSample(sample.nobs, mean, each.cov[np.ix_(order, order)]))
        return replace(self, structure=with_covariates(self.structure, samples), samples=samples)

    def satorra_bentler(self, point: Point) -> tuple[BlockMatrix, float]:
        """Δ'VΓVΔ and tr(VΓ), for the normal-theory weight V and the moments' covariance Γ.

        Both are computed from the rows, without forming Γ. With fixed covariates, the
        cross-products of the values that they predict are subtracted from those of the variables.
        """
        layout, n_modelled = self.structure.layout, len(self.structure.roles.modelled)
        meat, trace = [], 0.0
        for sample, part, basis in self._groups(point):
            assert sample.rows is not None
            y, x, precision = sample.rows - sample.mean, slice(n_modelled, None), part.precision
            predicted = y[:, x] @ np.linalg.solve(sample.cov[x, x], sample.cov[x])
            directions, means = part.slopes(layout)
            u, v, n = y @ precision, predicted @ precision, sample.nobs
            scores = directions.row_scores(u) + (u - v) @ means
            if n_modelled < len(precision):
                scores -= directions.row_scores(v)
            scores -= scores.mean(axis=0)
            meat.append(basis.T @ (scores.T @ scores) @ basis)
            yy, yp, pp = (np.sum(a * b, axis=1) for a, b in [(u, y), (v, y), (v, predicted)])
            average = (u.T @ y - v.T @ predicted) / n
            trace += (np.mean(yy**2 - 2 * yp**2 + pp**2) - np.sum(average * average.T)) / 2
            if layout.is_intercept.any():
                trace += np.mean(yy - 2 * yp + pp)
        return BlockMatrix(self.structure.basis, meat), trace

    def score_products(self, point: Point) -> BlockMatrix:
        """The cross-products of the rows' scores."""
        blocks = []
        for sample, part, basis in self._groups(point):
            directions, means = part.slopes(self.structure.layout)
            own = np.zeros((len(basis), len(basis)))
            for each in by_pattern(sample, part.mean, part.cov, with_rows=True):
                assert each.weighted is not None
                scores = directions.row_scores(each.weighted) + each.weighted @ means
                scores -= directions.score(each.precision)
                own += scores.T @ scores
            blocks.append(basis.T @ own @ basis)
        return BlockMatrix(self.structure.basis, blocks)


def saturated_trace(sample: GroupSample, n_covariates: int, has_means: bool) -> float:
    """tr(A⁻¹B) of the unrestricted model: A is its observed information, B its scores' products.

    For complete rows this is a function of Mardia's kurtosis. The covariates' own part is left out.
    """
    assert sample.rows is not None
    p = len(sample.cov)
    if n_covariates:
        x = slice(p - n_covariates, None)
        own = GroupSample(sample.nobs, sample.mean[x], sample.cov[x, x], sample.rows[:, x])
        return saturated_trace(sample, 0, has_means) - saturated_trace(own, 0, has_means)
    if not sample.has_maximum:
        return np.nan
    sd = np.sqrt(np.diag(sample.cov))
    z, corr = (sample.rows - sample.mean) / sd, sample.cov / np.outer(sd, sd)
    if not sample.has_missing:
        distances = np.sum((z @ np.linalg.inv(corr)) * z, axis=1)
        return float(np.mean(distances**2) - p) / 2 + (p if has_means else 0)
    # The parameters are the means, and the covariances of pairs observed together. The trace does
    # not depend on their scale.
    i, j = np.nonzero(np.triu(sample.together))
    found = list(by_pattern(replace(sample, rows=z), np.zeros(p), corr, with_rows=True))
    precisions = np.array([each.precision for each in found])
    counts = np.array([each.count for each in found])
    excess = np.array([each.second - each.count * each.precision / 2 for each in found])
    products = np.tensordot(precisions, excess, (0, 0))
    products = products + products.transpose(2, 3, 0, 1)
    covs = products[i[:, None], i, j[:, None], j] + products[i[:, None], j, j[:, None], i]
    mixed = np.tensordot(precisions, [each.first for each in found], (0, 0))
    mixed = mixed[:, i, j] + mixed[:, j, i]
    information = np.block([[np.tensordot(counts, precisions, 1), mixed], [mixed.T, covs]])
    w = np.vstack([each.weighted for each in found if each.weighted is not None])
    scores = np.hstack([w, w[:, i] * w[:, j] - np.repeat(precisions[:, i, j], counts, axis=0)])
    return float(np.trace(np.linalg.lstsq(information, scores.T @ scores, 1e-12)[0]))
