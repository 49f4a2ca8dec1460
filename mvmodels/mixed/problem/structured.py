"""Check a model with structured errors, and standardise it for accuracy in any units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import DataError, counted, listing
from mvmodels.base.limits import check_limit
from mvmodels.base.linalg import solve_upper
from mvmodels.base.threads import one_blas_thread
from mvmodels.base.triangle import invert_upper, upper_factor
from mvmodels.base.values import Numbers
from mvmodels.design.design import Design
from mvmodels.design.groupings import Grouping, elimination_order, find_groupings
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.mixed.kernels.optimiser import CovarianceBlock
from mvmodels.mixed.kernels.random_part import RandomPart
from mvmodels.mixed.kernels.structured import Subjects
from mvmodels.mixed.kernels.structured_fit import StructuredKernel
from mvmodels.mixed.kernels.structures import independence, toeplitz
from mvmodels.mixed.problem.arrangement import Arrangement, SubjectGrid
from mvmodels.mixed.problem.identifiability import exact_occasions, unidentified_variances
from mvmodels.mixed.problem.problem import Problem, covariance_blocks, standard_covariates

# Bytes for each cell of [X | y]: itself, and the working copies of an evaluation.
_BYTES_PER_CELL = 40
_MOST_PASSES = 6


def columns_of(design: Design) -> Fitted:
    """A fit that describes only the design's columns, since missing responses are set to zero."""
    values = dict(design.values)
    for variable in design.formula.responses:
        value = values[variable]
        assert isinstance(value, Numbers)
        values[variable] = replace(value, matrix=np.nan_to_num(value.matrix))
    return Fitted.of(design, replace(design, values=values).triangle())


def _patterns(grid: SubjectGrid, observed: BoolArray) -> tuple[IntArray, IntArray]:
    """Each subject's pattern, numbered in the order of the groups; and a subject of each."""
    keys = [grid.group[:, None], np.packbits(observed, axis=1)]
    keys += [] if grid.times is None else [np.where(observed, grid.times, 0)]
    frame = pd.DataFrame(np.hstack(keys))
    pattern = frame.groupby(list(frame.columns)).ngroup().to_numpy()
    examples = np.empty(pattern.max() + 1, dtype=int)
    examples[pattern] = np.arange(len(pattern))
    return pattern, examples


def _condensed(columns: FloatArray, pattern: IntArray) -> tuple[FloatArray, IntArray]:
    """Fewer rows with the same cross-products within each pattern, and their patterns."""
    parts = np.split(columns, np.flatnonzero(np.diff(pattern)) + 1)
    parts = [upper_factor(x) if len(x) > x.shape[1] else x for x in parts]
    return np.vstack(parts), np.repeat(np.arange(len(parts)), [len(x) for x in parts])


def _count_parameters(arrangement: Arrangement, lags: FloatArray, size: int) -> int:
    form = arrangement.form
    if form.correlation is None:
        each = size * (size + 1) // 2
    else:
        n_correlations = int(form.correlation is not independence)
        if form.correlation is toeplitz:
            n_correlations = len(np.unique(lags)) - 1
        each = n_correlations + (size if form.is_heterogeneous else 1)
    return each * (1 if arrangement.groups is None else len(arrangement.groups))


def _check_overlap(
    arrangement: Arrangement, observed: BoolArray, group: IntArray, lags: FloatArray
) -> None:
    """Refuse a covariance that has a parameter on which no subject has any information."""
    form, names, subject = arrangement.form, arrangement.occasions, arrangement.subject
    groups = arrangement.groups
    for at in range(group.max() + 1):
        seen = observed[group == at].astype(float)
        together = seen.T @ seen > 0
        where = "" if groups is None else f" in the group {listing([groups[at]])}"
        if form.is_heterogeneous and not together.diagonal().all():
            absent = listing(names[~together.diagonal()])
            raise DataError(
                f"No {subject}{where} has {absent}, so its variance cannot be estimated."
            )
        if np.all(seen.sum(axis=1) < 2) and form.correlation is not independence:
            raise DataError(
                f"No {subject}{where} has more than one {arrangement.occasion}, so no correlation "
                "can be estimated. Fit the values one at a time with mv.mlm."
            )
        if form.correlation is toeplitz:
            together = np.isin(lags[0], lags[0][together])
        if form.correlation in (None, toeplitz) and not together.all():
            pair = listing(names[np.argwhere(~together)[0]])
            advice = (
                "Leave one out" if subject == "row" else "Use a simpler structure, such as ar1h"
            )
            raise DataError(
                f"No {subject}{where} has both {pair}, so their covariance cannot be estimated. "
                f"{advice}."
            )


def _check_estimable(x: FloatArray, count: float, linear: Fitted, response: str) -> None:
    """Refuse a response whose own rows cannot estimate all that the design's rows can."""
    solution = linear.solution
    if count <= solution.rank:
        raise DataError(
            f"'{response}' has {counted(round(count), 'value')} for "
            f"{counted(solution.rank, 'coefficient')}, which leaves nothing to estimate its "
            "variance from. Use fewer terms, or leave it out."
        )
    if len(linear.responses) == 1:
        return
    # The columns are orthonormal on all the rows, so a small pivot means a lost direction.
    if (lacking := np.abs(np.diag(upper_factor(x @ solution.r_inverse))) <= 1e-7).any():
        raise DataError(
            f"The rows that have '{response}' cannot estimate "
            f"{listing(linear.columns[solution.kept][lacking])}, as when it is missing throughout "
            "a group. Leave out that response, that group or that term."
        )


def _least_squares(x: FloatArray, y: FloatArray, count: float) -> tuple[FloatArray, FloatArray]:
    """The coefficients, and the map to columns that have a mean square of one."""
    r = upper_factor(np.column_stack([x, y]))
    return solve_upper(r[:-1, :-1], r[:-1, -1]), np.sqrt(count) * invert_upper(r[:-1, :-1])


def _standard_values(
    x: FloatArray,
    y: FloatArray,
    grid: SubjectGrid,
    observed: BoolArray,
    counts: FloatArray,
    linear: Fitted,
    arrangement: Arrangement,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The standardised [X | y] by cells, the occasions' scales, and the shift and map of β.

    `counts` holds the number of values on each occasion.
    """
    rank = x.shape[1]
    u, scales = np.zeros((*observed.shape, rank * y.shape[1] + 1)), np.ones(len(counts))
    starts, maps = [], []
    for j, response in enumerate(linear.responses):
        is_own = grid.response == j
        subjects, occasions = np.nonzero(observed & is_own)
        own_x, own_y = (each[grid.rows[subjects, occasions]] for each in (x, y[:, j]))
        _check_estimable(own_x, counts[is_own].sum(), linear, response)
        has_own_scales = arrangement.form.is_heterogeneous and is_own.sum() > 1
        pooled = occasions if has_own_scales else np.zeros_like(occasions)
        sizes, count = _lengths_by(pooled, own_y), counts[is_own].sum()
        # Occasions of very different size need weighted least squares to find their scales.
        for passes_left in reversed(range(_MOST_PASSES)):
            scale = scales[occasions]
            start, to_own = _least_squares(own_x / scale[:, None], own_y / scale, count)
            residuals = own_y - own_x @ start
            if (exact := (lengths := _lengths_by(pooled, residuals)) <= 1e-11 * sizes).any():
                at = f" at {listing(arrangement.occasions[exact])}" if has_own_scales else ""
                raise DataError(
                    f"The fixed effects fit '{response}' exactly{at}, so no variance is left to "
                    "estimate. Is it constant there, or seen in too few subjects?"
                )
            change = lengths / np.sqrt(counts if has_own_scales else count) / scales[is_own]
            if change.max() < 4 * change.min() or not passes_left:
                break
            scales[is_own] *= change
        scales[is_own] *= change.mean()
        to_own = to_own * change.mean()
        u[subjects, occasions, j * rank : (j + 1) * rank] = own_x @ to_own / scales[occasions, None]
        u[subjects, occasions, -1] = residuals / scales[occasions]
        starts.append(start)
        maps.append(to_own)
    to_coefficients = block_diag(*maps).reshape(u.shape[2] - 1, -1 if rank else 0)
    return u, scales, np.concatenate(starts), to_coefficients


def _lengths_by(codes: IntArray, values: FloatArray) -> FloatArray:
    unit = np.abs(values).max() or 1.0
    return unit * np.sqrt(np.bincount(codes, (values / unit) ** 2))


def _random_part(
    groupings: Sequence[Grouping],
    standard: Sequence[tuple[FloatArray, FloatArray]],
    grid: SubjectGrid,
    observed: BoolArray,
    scales: FloatArray,
) -> tuple[RandomPart, list[CovarianceBlock], list[int], list[FloatArray]]:
    """Z with its sets of correlated effects, the order of its factors, and their `to_effects`."""
    order, p = elimination_order(groupings), grid.response.max() + 1
    units = np.diag([scales[grid.response == j].min() for j in range(p)])
    covariates, to_effects = [], []
    for z, to_own in standard:
        # The standardised effects run through the responses fastest, so that each set is
        # contiguous.
        plain, own = (
            np.einsum("rs,ef->refs", units, each).reshape(p * len(each), -1)
            for each in (np.eye(len(to_own)), to_own)
        )
        covariates.append(grid.expand(z) @ plain * (observed / scales)[..., None])
        to_effects.append(own)
    codes = [groupings[k].codes[grid.rows] for k in order]
    random = RandomPart(codes, [covariates[k] for k in order], observed)
    spans = random.shape.effects[random.n_hidden :]
    return random, covariance_blocks([groupings[k] for k in order], spans, p), order, to_effects


@one_blas_thread()
def structured_problem(design: Design, arrangement: Arrangement) -> Problem:
    """Check the data against the structure, and form the arrays that the likelihood needs."""
    linear, groupings, grid = columns_of(design), find_groupings(design), arrangement.grid(design)
    solution, y = linear.solution, design.response_matrix()
    observed = ~np.isnan(grid.gather(y))
    if (empty := np.isnan(y).all(axis=0)).any():
        raise DataError(f"Every value of {listing(linear.responses[empty])} is missing.")
    pattern, examples = _patterns(grid, observed)
    seen, counts, group = observed[examples], np.bincount(pattern), grid.group[examples]
    lags, size = arrangement.lags(grid.take(examples)), observed.shape[1]
    n_parameters = _count_parameters(arrangement, lags, size)
    n_random = sum(
        (w := y.shape[1] * (b.stop - b.start)) * (w + 1) // 2 for g in groupings for b in g.blocks
    )
    problem = f"The covariance has {n_parameters + n_random:,} parameters"
    advice = "Use fewer responses, or a simpler structure in mv.mmrm."
    check_limit("covariance_parameters", n_parameters + n_random, problem, advice)
    _check_overlap(arrangement, seen, group, lags)

    weights = np.ones(design.nobs) if design.weights is None else design.weights
    log_weights = np.log(weights) @ np.sum(~np.isnan(y), axis=1)
    x = design.matrix()[:, solution.kept]
    columns = np.sqrt(weights)[:, None] * np.hstack([x, np.nan_to_num(y)])
    q = columns[:, : solution.rank] @ solution.r_inverse
    exact = exact_occasions(design, groupings, q, np.sqrt(weights)[:, None] * y)
    by_pattern = np.argsort(pattern, kind="stable")
    cells, pattern = grid.take(by_pattern), pattern[by_pattern]
    if y.shape[1] > 1 and not groupings:
        columns, pattern = _condensed(columns[by_pattern], pattern)
        rows = np.broadcast_to(np.arange(len(columns))[:, None], (len(columns), size))
        cells = SubjectGrid(rows, grid.response, group[pattern])
    need = _BYTES_PER_CELL * cells.rows.size * (solution.rank * y.shape[1] + size)
    check_limit("pairwise_bytes", need, f"The model needs {need:,} bytes", "Use fewer terms.")
    x, y = np.hsplit(columns, [solution.rank])
    per_occasion = (counts @ seen).astype(float)
    u, scales, start, to_coefficients = _standard_values(
        x, y, cells, seen[pattern], per_occasion, linear, arrangement
    )
    # With sp_exp each pattern of times has its own matrix; otherwise each group has one.
    kind = group if grid.times is None else np.arange(len(counts))
    data = Subjects(u, pattern, seen, kind, counts.astype(float))
    order: list[int] = []
    to_effects: list[FloatArray] = []
    standard = [standard_covariates(design, grouping) for grouping in groupings]
    if groupings:
        random, blocks, order, to_effects = _random_part(
            groupings, standard, cells, seen[pattern], scales
        )
        data = replace(data, random=random, blocks=blocks)
    groups_of_kinds = np.unique(group) if grid.times is None else group
    return Problem(
        linear=linear,
        arrangement=arrangement,
        grid=grid,
        kernel=StructuredKernel(data, arrangement.form, lags, groups_of_kinds),
        scales=scales,
        start=start,
        to_coefficients=to_coefficients,
        groupings=groupings,
        order=order,
        to_effects=to_effects,
        log_jacobian=float(2 * per_occasion @ np.log(scales) - log_weights),
        n_error_parameters=n_parameters,
        unidentified=unidentified_variances(linear, groupings, [z for z, _ in standard]),
        exact=exact,
    )
