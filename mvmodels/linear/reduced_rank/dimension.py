"""How many axes to keep: tests of the axes in turn, and cross-validation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, counted, warn
from mvmodels.base.progress import track
from mvmodels.base.results import TableOfTests, TableResult
from mvmodels.base.triangle import Triangle
from mvmodels.distributions.multivariate import hypothesis_roots
from mvmodels.inference.dimensions import dimension_tests
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.permutation import (
    Shuffling,
    permutation_pvalue,
    permuted_roots,
    rearranged,
)
from mvmodels.linear.reduced_rank.axes import weighted
from mvmodels.linear.reduced_rank.problem import Problem
from mvmodels.report.summary import Table


def sequential_tests(problem: Problem, shuffling: Shuffling | None) -> TableOfTests:
    """Test that each axis and those after it are noise; without `shuffling`, by Wilks' lambda."""
    axes, solution, notes = problem.axes, problem.fitted.solution, []
    problem.fitted.require_residual_df()
    if shuffling is None or problem.method == "ml":
        frame, headers = _likelihood_ratios(problem), {"statistic": "Wilks", "F": "approx F"}
        title = "Likelihood-ratio tests of the axes"
    else:
        squares, headers = axes.singular_values**2, {}
        f = squares * solution.df_resid / problem.sum_sq(solution.r_e)
        columns = {"eigenvalue": squares / (solution.triangle.nobs - 1), "F": f}
        frame = pd.DataFrame(columns, problem.names)
    if shuffling is not None:
        q, residuals = problem.fitted.orthonormal_rows("A permutation test")
        found = [_permute(problem, q, residuals, rank, shuffling) for rank in range(len(axes))]
        frame["pvalue"], title = np.maximum.accumulate(found), "Permutation tests of the axes"
        notes.append(
            f"p-values from {shuffling.count:,} Freedman-Lane permutations, given the earlier "
            "axes. None is smaller than the one above it."
        )
    elif problem.method == "rda":
        notes.append(
            "These test the rank of the coefficients by the axes of maximum likelihood, which are "
            "not those of this fit."
        )
    heading = [*problem.heading, "Null hypothesis: this axis and those after it explain nothing"]
    return TableOfTests(Table(frame, title, heading, headers=headers, stars="pvalue"), notes=notes)


def _likelihood_ratios(problem: Problem) -> pd.DataFrame:
    problem.fitted.require_full_covariance("The likelihood-ratio test")
    solution, basis = problem.fitted.solution, problem.axes.basis
    roots = hypothesis_roots(basis.T @ solution.effects, solution.r_e)
    sizes = solution.n_responses, basis.shape[1], solution.df_resid
    return dimension_tests(roots[: len(problem.axes)], *sizes, problem.names).data


def _permute(
    problem: Problem, q: FloatArray, residuals: FloatArray, rank: int, shuffling: Shuffling
) -> float:
    """The p-value of the hypothesis that there are only `rank` axes.

    The earlier axes are taken out of the predictors, and their directions out of the responses.
    Without the second step the permuted statistics would have more noise in them than the observed.
    """
    axes = problem.axes
    earlier = axes.basis.T @ axes.directions[:, :rank]
    basis = axes.basis @ np.linalg.qr(earlier, mode="complete")[0][:, rank:]
    errors = residuals + q @ basis @ (basis.T @ axes.solution.effects)
    left, sizes, _ = np.linalg.svd(
        weighted(axes.beyond(errors, rank), problem.metric), full_matrices=False
    )
    if problem.method == "ml":
        roots = permuted_roots(q, left[:, : len(sizes) - rank], basis, False, shuffling)
        observed = np.log1p(axes.singular_values[rank:] ** 2).sum()
        return permutation_pvalue(observed, np.log1p(roots).sum(axis=1))
    errors = left * sizes

    def ratio(transposed_q: FloatArray) -> FloatArray:
        effects = transposed_q @ errors
        largest = np.linalg.svd(basis.T @ effects, compute_uv=False)[:, 0] ** 2
        return largest / np.maximum(sizes @ sizes - np.sum(effects**2, axis=(1, 2)), 1e-300)

    ratios = [ratio(batch) for batch in rearranged(q, shuffling, len(sizes))]
    return permutation_pvalue(ratio(q.T[None])[0], np.concatenate(ratios))


class RankChoice(TableResult):
    """The error of prediction at each rank.

    Attributes
    ----------
    table : DataFrame
        For each rank: the mean squared ``error`` of a row, summed over the responses; its
        ``excess`` over the smallest error; and the ``std_err`` of that excess.
    rank : int
        The smallest rank whose excess is within one standard error.
    """

    def __init__(self, losses: FloatArray, heading: list[str], notes: list[str]) -> None:
        excess = losses - losses[:, [losses.mean(axis=0).argmin()]]
        columns = {
            "error": losses.mean(axis=0),
            "excess": excess.mean(axis=0),
            "std_err": excess.std(axis=0, ddof=1) / np.sqrt(len(losses)),
        }
        self.rank = int(np.argmax(columns["excess"] <= columns["std_err"]))
        note = f"Rank {self.rank} is the smallest within one standard error of the best."
        frame = pd.DataFrame(columns).rename_axis("rank")
        super().__init__(
            Table(frame, "Cross-validation of the rank", heading), notes=[note, *notes]
        )


def cross_validate(
    problem: Problem, n_folds: int, rng: np.random.Generator, progress: bool
) -> RankChoice:
    """Refit without each fold, and predict it at every rank. The loss is the full fit's."""
    design, n_axes = problem.fitted.design, len(problem.axes)
    x, y = design.matrix(), design.response_matrix()
    n, z = len(x), np.hstack([x, y])
    folds, losses = rng.permutation(n) % n_folds, np.full((n, n_axes + 1), np.nan)
    metric = problem.metric * np.sqrt(
        problem.fitted.solution.df_resid if problem.method == "ml" else 1
    )
    for fold in track(range(n_folds), "Cross-validating", progress=progress):
        training = z[folds != fold]
        triangle = Triangle(np.asarray(np.linalg.qr(training, mode="r")), len(training))
        fitted = Fitted.of(design, triangle)
        if problem.method == "ml" and (reason := fitted.singularity()):
            raise DataError(f"Use more folds, or fit('rda'). Without one fold, {reason}")
        axes = replace(problem, fitted=fitted).axes
        rows = np.flatnonzero(folds == fold)
        rows = rows[fitted.solution.is_estimable(x[rows])]
        for rank in range(n_axes + 1):
            errors = y[rows] - x[rows][:, fitted.solution.kept] @ axes.coefficients(rank)
            losses[rows, rank] = np.sum(weighted(errors, metric) ** 2, axis=1)
    is_predicted, notes = ~np.isnan(losses[:, 0]), []
    if is_predicted.sum() < max(n / 2, 2):
        raise DataError(
            "Most rows cannot be predicted from the other folds. Use more folds or fewer terms."
        )
    if not is_predicted.all():
        notes.append(
            f"The errors leave out {counted(int(np.sum(~is_predicted)), 'row')} that the other "
            "folds could not predict, as when a level is rare."
        )
        warn(notes[0])
    loss = "Mahalanobis distance" if problem.method == "ml" else "distance"
    heading = [*problem.heading, f"Error: mean squared {loss} from the prediction, {n_folds} folds"]
    return RankChoice(losses[is_predicted], heading, notes)
