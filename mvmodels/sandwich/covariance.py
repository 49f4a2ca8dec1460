"""Sandwich covariances of the effects Q'Y, across responses, and their Wald tests.

statsmodels has these for one response only, and has no CR2.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import listing
from mvmodels.base.limits import check_limit
from mvmodels.base.linalg import column_norms, solve_upper
from mvmodels.base.progress import track
from mvmodels.base.triangle import upper_factor
from mvmodels.distributions.multivariate import FApproximation
from mvmodels.sandwich import degrees

# If 1 - leverage is below this, the residual is zero whatever the data.
_FULL_LEVERAGE = 1e-9
_BATCH_CELLS = 1_000_000
# CR2's tests are reliable from this many degrees of freedom (Tipton, 2015).
_FEWEST_DF = 4
# For each type, the multiplier of a squared residual, as a function of 1 - leverage and n / df.
_INFLATIONS: dict[str, Callable[[FloatArray, float], Any]] = {
    "HC0": lambda one_minus_h, ratio: 1.0,
    "HC1": lambda one_minus_h, ratio: ratio,
    "HC2": lambda one_minus_h, ratio: 1 / one_minus_h,
    "HC3": lambda one_minus_h, ratio: 1 / one_minus_h**2,
}


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each row's cluster, and the working model of CR2.

    Under it the residuals, divided by `scale`, have the covariance I + `span` `core` `span`'.
    With weights, the intercept of a unit that lies within one cluster adds -uv' - vu' to that
    cluster's block. `local` holds the columns u, and then v, for the first, second and later units
    of every cluster.
    """

    codes: IntArray
    name: str
    span: FloatArray
    core: FloatArray
    scale: FloatArray
    local: FloatArray

    @cached_property
    def _membership(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(self.codes)), (self.codes, np.arange(len(self.codes)))))

    def add_up(self, rows: FloatArray) -> FloatArray:
        """The total of each cluster, along the first axis."""
        totals = self._membership @ rows.reshape(len(rows), -1)
        return totals.reshape(len(totals), *rows.shape[1:])


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The covariance of Q'Y, as the sum of the outer products of the rows' or clusters' scores.

    X = QR, and `q` is Q. A score is the sum of `adjusted` ⊗ `residuals` over a cluster's rows,
    where `adjusted` is Q with the small-sample correction. `fitted_exactly` spans the effects that
    depend on a row or cluster of leverage 1, whose error does not show in the residuals.

    In the methods, each column of `q_weights` holds weights on the effects Q'Y: R⁻ᵀl for the
    combination l'β of the coefficients.
    """

    cov_type: str
    q: FloatArray
    adjusted: FloatArray
    residuals: FloatArray
    df_resid: int
    fitted_exactly: FloatArray
    clusters: Clusters | None = None

    @property
    def n_independent(self) -> int:
        """The number of clusters, or of rows if there are no clusters."""
        return len(self.q) if self.clusters is None else int(self.clusters.codes.max()) + 1

    @property
    def title(self) -> str:
        """The covariance in words."""
        if self.clusters is None or self.cov_type != "cluster":
            return f"{self.cov_type}, robust to unequal variances"
        return f"CR2, clustered by {self.clusters.name} ({self.n_independent:,} clusters)"

    def scores(self, q_weights: FloatArray, residuals: FloatArray) -> FloatArray:
        """S such that S'S is the covariance of vec(`q_weights`'Q'Y).

        `residuals` is rows by responses, or rows by draws by responses.
        """
        z = self.adjusted @ q_weights
        products = residuals[..., None] * z.reshape(len(z), *[1] * (residuals.ndim - 1), -1)
        products = products.reshape(*residuals.shape[:-1], -1)
        return products if self.clusters is None else self.clusters.add_up(products)

    def root(self, response: int) -> FloatArray:
        """The triangular root of the covariance of one response's effects."""
        products = self.adjusted * self.residuals[:, [response]]
        return upper_factor(products if self.clusters is None else self.clusters.add_up(products))

    def std_err(self, q_weights: FloatArray, responses: Any) -> FloatArray:
        """The standard errors of `q_weights`'Q'Y, by responses."""
        return np.column_stack([column_norms(self.root(j) @ q_weights) for j in responses])

    def is_understated(self, q_weights: FloatArray) -> BoolArray:
        """Which combinations depend on a row or cluster of leverage 1, and so look too precise."""
        return column_norms(self.fitted_exactly @ q_weights) > 1e-4 * column_norms(q_weights)

    def understated_notes(self, q_weights: FloatArray, names: pd.Index) -> list[str]:
        """A note that names the combinations that are `is_understated`, if there are any."""
        if not (found := self.is_understated(q_weights)).any():
            return []
        return [
            f"The robust standard errors of {listing(names[found], most=4)} are too small: they "
            f"rest on a single {'row' if self.clusters is None else 'cluster'} that the model fits "
            "freely, so no residual shows its error."
        ]

    def level_notes(self, df: Any) -> list[str]:
        """A note if some clustered tests have too few degrees of freedom to hold their level."""
        if self.clusters is None or not np.any(np.asarray(df) < _FEWEST_DF):
            return []
        return [
            f"A test or interval on fewer than {_FEWEST_DF} df depends on very few clusters. It is "
            "unreliable, and usually conservative."
        ]

    @property
    def undefined_note(self) -> str:
        """Why a robust test can be missing."""
        return (
            f"A test is blank where too few {'rows' if self.clusters is None else 'clusters'} vary "
            "to estimate the covariance of all that it covers. Test fewer responses or contrasts "
            "at once."
        )

    def t_df(self, q_weights: FloatArray) -> FloatArray:
        """The df of each combination's t: Satterthwaite's with clusters, else the residual df."""
        if self.clusters is None:
            return np.full(q_weights.shape[1], float(self.df_resid))
        units = q_weights / np.maximum(column_norms(q_weights), np.finfo(float).tiny)
        return np.array([self.df_den(unit[:, None], 1) for unit in units.T])

    def df_den(self, basis: FloatArray, n_responses: int) -> float:
        """The denominator df of a joint test; NaN if there are too few rows or clusters."""
        count, clusters = basis.shape[1], self.clusters
        if clusters is None and n_responses == 1:
            return float(self.df_resid)
        z = self.adjusted @ basis
        if clusters is None:
            sums = degrees.sums_over_rows(z, self.q)
        else:
            z = z * clusters.scale[:, None]
            z /= max(np.abs(z).max(), 1e-6)
            parts = clusters.span, clusters.core, clusters.local
            sums = degrees.sums_over_clusters(z, *parts, clusters.add_up)
        df = degrees.wishart_df(sums, count, n_responses) - count * n_responses + 1
        return df if df > 1e-9 else np.nan

    def f_ratio(self, df_num: int, df_den: float, n_responses: int) -> float:
        """The factor that turns Wald's statistic into F.

        It is that of Hotelling's T², or 1 / `df_num`, as in R, for one response without clusters.
        """
        is_plain = self.clusters is None and n_responses == 1
        return 1 / df_num if is_plain else df_den / (df_num * (df_den + df_num - 1))

    def reference(self, statistic: float, q_weights: FloatArray) -> FApproximation:
        """The F of Wald's statistic for these combinations of one response's effects."""
        count, df_den = q_weights.shape[1], self.df_den(np.linalg.qr(q_weights)[0], 1)
        return FApproximation(statistic, statistic * self.f_ratio(count, df_den, 1), count, df_den)

    def statistic(self, basis: FloatArray, effects: FloatArray, residuals: FloatArray) -> float:
        """Wald's statistic for `effects` on an orthonormal `basis`; NaN if it is not defined."""
        r_e = upper_factor(residuals)
        if effects.size >= self.n_independent or not np.diag(r_e).all():
            return np.nan
        effects, residuals = (solve_upper(r_e, x.T, True).T for x in (effects, residuals))
        root = upper_factor(self.scores(basis, residuals))
        # The residuals have been whitened, so the classical covariance is I / df.
        if np.linalg.svd(root, compute_uv=False)[-1] * np.sqrt(self.df_resid) < 1e-7:
            return np.nan
        return float(np.sum(solve_upper(root, effects.ravel("F"), transposed=True) ** 2))

    def wald_test(
        self, basis: FloatArray, effects: FloatArray, residuals: FloatArray
    ) -> FApproximation:
        """`statistic`, with its F."""
        statistic, p = self.statistic(basis, effects, residuals), effects.shape[1]
        df_den = np.nan if np.isnan(statistic) else self.df_den(basis, p)
        f = statistic * self.f_ratio(effects.size, df_den, p)
        return FApproximation(statistic, f, effects.size, df_den)

    def deletion_changes(self, basis: FloatArray, effects: FloatArray) -> FloatArray:
        """To first order, what deleting each row adds to `statistic`; NaN at leverage 1."""
        r_e = upper_factor(self.residuals)
        effects, residuals = (solve_upper(r_e, x.T, True).T for x in (effects, self.residuals))
        scores = self.scores(basis, residuals)
        solved = np.linalg.solve(scores.T @ scores, effects.ravel("F"))
        weighted = residuals @ solved.reshape(-1, len(effects)) @ basis.T
        on_estimate, own = (np.sum(x * weighted, axis=1) for x in (self.q, self.adjusted))
        whole = own if self.clusters is None else (scores @ solved)[self.clusters.codes]
        one_minus_h = 1 - np.sum(self.q**2, axis=1)
        one_minus_h[one_minus_h < _FULL_LEVERAGE] = np.nan
        return whole**2 - (whole - own) ** 2 - 2 * on_estimate / one_minus_h

    def statistics_of(self, basis: FloatArray, errors: FloatArray) -> FloatArray:
        """Wald's statistic in each draw of `errors`: rows by draws by responses, on one scale."""
        n, draws = errors.shape[:2]
        flat = errors.reshape(n, -1)
        effects = self.q.T @ flat
        residuals = (flat - self.q @ effects).reshape(errors.shape)
        scores = np.ascontiguousarray(self.scores(basis, residuals).swapaxes(0, 1))
        tested = (effects.T @ basis).reshape(draws, -1, 1)
        # A tiny ridge makes a draw whose covariance is singular count as extreme.
        ridge = 1e-14 * np.vdot(flat, flat) / flat.size * np.eye(tested.shape[1])
        solved = np.linalg.solve(scores.swapaxes(1, 2) @ scores + ridge, tested)
        return np.sum(tested * solved, axis=(1, 2))


def by_rows(
    cov_type: str, q: FloatArray, residuals: FloatArray, df_resid: int, absorbed: Any = 0.0
) -> Sandwich:
    """HC0 to HC3. `absorbed` is the leverage of columns that were partialled out of `q`."""
    one_minus_h = 1 - absorbed - np.einsum("ij,ij->i", q, q)
    is_exact = one_minus_h < _FULL_LEVERAGE
    inflation = _INFLATIONS[cov_type](np.where(is_exact, 1, one_minus_h), len(q) / df_resid)
    adjusted = q * np.sqrt(np.where(is_exact, 0, inflation))[:, None]
    return Sandwich(cov_type, q, adjusted, residuals, df_resid, q[is_exact])


def by_clusters(
    q: FloatArray,
    residuals: FloatArray,
    df_resid: int,
    codes: IntArray,
    name: str,
    *,
    weights: FloatArray | None = None,
    absorbed: FloatArray | None = None,
    units: IntArray | None = None,
    working: Callable[[IntArray], FloatArray] | None = None,
) -> Sandwich:
    """Bell and McCaffrey's CR2. `absorbed` holds orthonormal columns partialled out of `q`.

    `units` numbers, within each cluster, the units whose intercepts are partialled out too; it is
    -1 for other rows. They matter only with `weights` (Pustejovsky and Tipton, 2018).

    `q` and `residuals` are weighted. As in clubSandwich, the working model of a linear fit has
    equal variances, even with `weights`. A fit that estimates the covariance of its rows passes
    `working`, which maps row numbers (clusters by rows) to those clusters' covariance matrices.
    """
    full = q if absorbed is None else np.hstack([q, absorbed])
    identity = np.eye(full.shape[1])
    local: FloatArray = np.zeros((len(q), 0))
    if weights is None:
        scale, span, core = np.ones(len(q)), full, -identity
    else:
        scale = np.sqrt(weights / weights.mean())
        scaled = full * scale[:, None]
        core = np.block([[scaled.T @ scaled, -identity], [-identity, 0 * identity]])
        if units is not None and units.max() >= 0:
            local, scaled = _within_units(codes, units, weights, scaled)
        span = np.hstack([full / scale[:, None], scaled])
    whole_core = block_diag(core, np.kron([[0, -1], [-1, 0]], np.eye(local.shape[1] // 2)))
    target = q * scale[:, None]
    adjusted, fitted_exactly = np.zeros(q.shape), [q[:0]]
    for rows in _batches(codes, working is not None) if q.size else ():
        # A cluster's block of the working model differs from I only within the span of its rows.
        axes, inside = np.linalg.qr(np.dstack([span[rows], local[rows]]))
        one_minus_h, rotation = np.linalg.eigh(inside @ whole_core @ inside.swapaxes(1, 2))
        one_minus_h, axes = one_minus_h + 1, axes @ rotation
        parts, is_exact = axes.swapaxes(1, 2) @ target[rows], one_minus_h < _FULL_LEVERAGE
        if working is None:
            adjusted[rows] = axes @ (
                parts / np.sqrt(np.where(is_exact, np.inf, one_minus_h))[..., None]
            )
        else:
            shrinkage = np.sqrt(np.where(is_exact, 0, one_minus_h))[:, None] - 1
            root = np.eye(rows.shape[1]) + (axes * shrinkage) @ axes.swapaxes(1, 2)
            adjusted[rows] = _adjusted_for_working(q[rows], root, working(rows))
        fitted_exactly.append((axes.swapaxes(1, 2) @ (q[rows] / scale[rows, None]))[is_exact])
    clusters = Clusters(codes, name, span, core, scale, local)
    adjusted /= scale[:, None]
    return Sandwich(
        "cluster", q, adjusted, residuals, df_resid, np.vstack(fitted_exactly), clusters
    )


def _within_units(
    codes: IntArray, units: IntArray, weights: FloatArray, columns: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """`Clusters.local`, and the deviations of `columns` from the units' weighted means.

    With the shares a of a unit's weight, deviations of errors of variance one have the covariance
    (I - 1a')(I - a1'), which is I - uv' - vu' for u = 1 and v = a - (a'a / 2) 1.
    """
    unit = np.unique(codes * (units.max() + 2) + units + 1, return_inverse=True)[1]
    shares = weights / np.bincount(unit, weights)[unit] * (units >= 0)
    means = np.zeros((unit.max() + 1, columns.shape[1]))
    np.add.at(means, unit, shares[:, None] * columns)
    u = units[:, None] == np.arange(units.max() + 1)
    v = shares - np.bincount(unit, shares**2)[unit] / 2
    return np.hstack([u, u * v[:, None]]), columns - means[unit]


def _batches(codes: IntArray, is_dense: bool) -> Iterable[IntArray]:
    """Row numbers, clusters by rows, in batches of clusters of equal size.

    If `is_dense`, each cluster needs a square matrix, so the batches are kept small.
    """
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts, batches = np.cumsum(sizes) - sizes, []
    if is_dense:
        need = 64 * int(sizes.max()) ** 2
        check_limit("pairwise_bytes", need, f"The largest cluster's CR2 needs {need:,} bytes")
    for size in np.unique(sizes).tolist():
        rows = order[starts[sizes == size, None] + np.arange(size)]
        step = max(_BATCH_CELLS // size**2, 1) if is_dense else len(rows)
        batches += [rows[start : start + step] for start in range(0, len(rows), step)]
    return track(batches, "Clusters", progress=is_dense)


def _adjusted_for_working(q: FloatArray, root: FloatArray, theta: FloatArray) -> FloatArray:
    """Θ B^(-1/2) Q for each cluster, where B = Θ (I - QQ') Θ (Pustejovsky and Tipton, 2018).

    `root` is the square root of I - QQ', and Θ the working covariance, by whose symmetric root Q
    has been whitened.
    """
    axes, values, _ = np.linalg.svd(theta @ root)
    values = np.where(values > 1e-13 * values[:, :1], values, np.inf)
    return theta @ (axes @ (axes.swapaxes(1, 2) @ q / values[..., None]))
