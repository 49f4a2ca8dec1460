"""Starting values, the search from several of them, and whether a model is identified."""

from dataclasses import replace

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing
from mvmodels.base.linalg import to_correlation
from mvmodels.base.progress import track
from mvmodels.covariance.moments import Inverse
from mvmodels.covariance.validity import NEGATIVE, standardised
from mvmodels.factor.confirmatory.estimation.objective import Maximum, Objective
from mvmodels.factor.confirmatory.estimation.samples import GroupSample
from mvmodels.factor.confirmatory.specification.structure import (
    Structure,
    least_squares,
    lowest_first,
)

_MORE_STARTS = 8
# A further start is reviewed after each round of iterations, and must gain this much in it.
_ROUND, _LEAST_GAIN = 20, 0.01
# A marker (the indicator that sets a factor's scale) is weak if its standardised loading is below
# this share of the largest.
_WEAK = 0.4


def _one_factor(corr: FloatArray) -> FloatArray:
    """Rough standardised loadings, none of them zero, and the first one positive."""
    reduced = corr.copy()
    np.fill_diagonal(reduced, np.maximum(np.abs(corr - np.eye(len(corr))).max(axis=0), 0.1))
    values, vectors = np.linalg.eigh(reduced if len(corr) > 1 else corr)
    loadings = vectors[:, -1] * np.sqrt(values[-1]) * np.copysign(1, vectors[0, -1])
    return np.copysign(np.clip(np.abs(loadings), 0.05, 0.95), loadings)


def _constrained_unit(loadings: FloatArray, offset: FloatArray, basis: FloatArray) -> float:
    """The divisor with which `loadings` meet a constraint such as a + b + c == 3; else zero."""
    if not offset.any():
        return 0.0
    pair = np.column_stack([loadings, offset])
    ours, wanted = (pair - basis @ np.linalg.lstsq(basis, pair, None)[0]).T
    is_constrained = np.linalg.norm(wanted) > 1e-8 * np.linalg.norm(offset)
    return float(ours @ wanted / (wanted @ wanted)) if is_constrained else 0.0


def _guesses(
    structure: Structure,
    group: int,
    sample: GroupSample,
    fixed: FloatArray,
    units: dict[str, float],
) -> FloatArray:
    """A starting value and a typical size for each parameter. `fixed` is NaN for a free one.

    Each factor is approximated by a weighted sum of its indicators. `units` collects the factors'
    signed standard deviations in the first group, for later groups that do not set their own scale.
    """
    layout, roles = structure.layout, structure.roles
    rows, columns, size = layout.rows, layout.columns, len(roles.position)
    # A latent response with residual variance one has a larger total variance: assume about 2.
    latent_sd = np.ones(size)
    latent_sd[rows[layout.is_derived & layout.is_scale]] = 1.4
    known = np.pad(sample.cov, (0, size - len(sample.cov))) * np.outer(latent_sd, latent_sd)
    paths, explained = np.zeros((size, size)), np.zeros(size)
    n_parents = np.bincount(rows[layout.is_loading], minlength=size)
    for factor in lowest_first(layout.parameters):
        own, j = structure.loadings_of(factor), roles.position[factor]
        own = own[fixed[own] != 0] if np.any(fixed[own] != 0) else own
        at = rows[own]
        sd = np.sqrt(np.diag(known)[at])
        loadings = _one_factor(to_correlation(known[np.ix_(at, at)]))
        with_others = loadings / sd @ known[at] / max(float(loadings @ loadings), 0.5)
        loadings /= np.sqrt(np.maximum(n_parents[at], 1))
        marked = (loadings[i] * sd[i] / x for i, x in enumerate(np.nan_to_num(fixed[own])) if x)
        variance = np.nan_to_num(fixed[layout.is_variance & (rows == j)][0])
        offset, basis = structure.by_group(structure.offset)[group], structure.basis.blocks[group]
        unit = next(marked, 0) or _constrained_unit(loadings * sd, offset[own], basis[own])
        unit = unit or np.sqrt(abs(variance)) or units.get(factor, 1.0)
        units.setdefault(factor, unit)
        paths[at, j] = loadings * sd / unit
        explained[at] += loadings**2
        limit = 0.9 * np.diag(known) ** 0.5
        known[j] = known[:, j] = unit * np.clip(with_others, -limit, limit)
        known[j, j] = unit**2
    sd = np.sqrt(np.diag(known))
    corr, is_regression = known / np.outer(sd, sd), layout.is_path & ~layout.is_loading
    for j in np.unique(rows[is_regression]):
        at = columns[is_regression & (rows == j)]
        slopes = np.linalg.lstsq(corr[np.ix_(at, at)] + 0.3 * np.eye(len(at)), corr[at, j], None)[0]
        paths[j, at] = slopes * sd[j] / sd[at] / (1 + n_parents[j])
        explained[j] += slopes @ corr[at, j] / (1 + n_parents[j])
    is_exogenous = ~paths.any(axis=1)
    residual = 0.6 * known * np.outer(is_exogenous, is_exogenous)
    np.fill_diagonal(residual, sd**2 * np.maximum(1 - explained, 0.2))
    guesses = np.select(
        [layout.is_path, layout.is_cov], [paths[rows, columns], residual[rows, columns]], 0.0
    )
    guesses[layout.is_scale] = 1
    for k, (j, each) in enumerate(zip(rows, layout.parameters, strict=True)):
        if sample.ordinal and layout.is_threshold[k]:
            guesses[k] = sample.ordinal.margins[j][int(each.right[1:]) - 1] * latent_sd[j]
    sizes = np.select(
        [layout.is_path, layout.is_cov], [sd[rows] / sd[columns], sd[rows] * sd[columns]], sd[rows]
    )
    return np.array([guesses, sizes])


def _all_guesses(objective: Objective) -> FloatArray:
    structure = objective.structure
    fixed = structure.by_group(np.where(structure.is_free, np.nan, structure.offset))
    pairs = zip(objective.samples, fixed, strict=True)
    units: dict[str, float] = {}
    return np.hstack([_guesses(structure, g, *pair, units) for g, pair in enumerate(pairs)])


def _with_means(objective: Objective, free: FloatArray) -> FloatArray:
    """Set the intercepts by least squares, since the means are linear in them."""
    structure, layout = objective.structure, objective.structure.layout
    if not layout.is_intercept.any():
        return free
    basis, derivatives, residuals = structure.basis, [], []
    chosen = basis.summed(block[~layout.is_intercept].any(axis=0) for block in basis.blocks) == 0
    for sample, implied, block, at in zip(
        objective.samples, structure.implied(free), basis.blocks, basis.columns, strict=True
    ):
        p, sd = len(sample.cov), np.sqrt(np.diag(sample.cov))
        derivatives.append(layout.directions(implied)[1][:p] @ block * chosen[at] / sd[:, None])
        residuals.append((sample.mean - implied.mean[:p]) / sd)
    return np.add(free, least_squares(basis, derivatives, residuals, 1e-13))


def starting_values(
    objective: Objective, guess: FloatArray, rng: np.random.Generator | None = None
) -> FloatArray:
    """Free values that imply positive definite matrices; with `rng`, randomly perturbed."""
    structure, layout = objective.structure, objective.structure.layout
    guesses, sizes, p = *guess, len(structure.roles.variables)
    is_variance, is_cov, is_path = np.tile(
        [layout.is_variance, layout.is_cov, layout.is_path], len(objective.samples)
    )
    if rng is None:
        written = np.array([each.start for each in structure.parameters], dtype=float)
        guesses = np.where(np.isnan(written), guesses, written)
    else:
        half_width = np.where(is_variance, guesses / 2, sizes * np.where(is_path, 0.5, 0.1))
        guesses = guesses + rng.uniform(-1, 1, len(sizes)) * half_width
    for attempt in range(60):
        free = structure.nearest(guesses)
        covs = [each.cov[:p, :p] for each in structure.implied(free)]
        if all(np.diag(x).min() > 0 for x in covs) and (
            structure.roles.n_thresholds or all(Inverse.of(to_correlation(x)) for x in covs)
        ):
            return _with_means(objective, free)
        guesses = np.where(is_variance, 1.5 * np.maximum(guesses, 0.01 * sizes), guesses)
        guesses[(is_cov & ~is_variance) | (is_path & (attempt > 40))] /= 2
    raise DataError(
        "The fixed values leave the model's covariance matrix singular or indefinite. Free a "
        "variance that is fixed to zero, or a covariance that is fixed too high."
    )


def _by_better_markers(objective: Objective, guess: FloatArray, max_iter: int) -> FloatArray | None:
    """Fit with each factor scaled by its best indicator, and convert to the model's own scaling.

    If a marker's loading is near zero, the other loadings must pass through infinity to change
    its sign, which no search can do. None if no factor needs, or allows, another marker.
    """
    structure, layout = objective.structure, objective.structure.layout
    offset, is_free = map(structure.by_group, (structure.offset.copy(), structure.is_free))
    blocks = [block.copy() for block in structure.basis.blocks]
    strength = structure.by_group(np.abs(guess[0] / guess[1])).mean(axis=0)
    changes = []
    for factor in lowest_first(layout.parameters):
        own, j = structure.loadings_of(factor), structure.roles.position[factor]
        # Multiplying the factor by s multiplies each parameter by s to this power.
        powers = (layout.rows == j) + (layout.columns == j) * (1.0 * layout.is_cov - layout.is_path)
        markers = np.flatnonzero((powers != 0) & offset.any(axis=0))
        best = own[np.argmax(strength[own])]
        if len(markers) != 1 or (marker := markers[0]) not in own or is_free[:, marker].any():
            continue
        if strength[marker] >= _WEAK * strength[best] or not is_free[:, best].all():
            continue
        # The new marker must not be tied to any other parameter.
        in_others = structure.basis.summed(np.delete(x, best, axis=0).any(axis=0) for x in blocks)
        if not in_others @ structure.basis.summed(x[best] != 0 for x in blocks):
            changes.append((marker, powers, offset[:, marker].copy()))
            for block in blocks:
                block[[marker, best]] = block[[best, marker]]
            offset[:, marker], offset[:, best] = 0, 1
    if not changes:
        return None
    basis = replace(structure.basis, blocks=blocks)
    other = replace(objective, structure=replace(structure, offset=offset.ravel(), basis=basis))
    if not (found := other.maximise(starting_values(other, _all_guesses(other)), max_iter)):
        return None
    values = np.array([each.values for each in other.structure.implied(found.point.free)])
    with np.errstate(all="ignore"):
        for marker, powers, wanted in changes:
            values *= (values[:, marker] / wanted)[:, None] ** powers
    return structure.nearest(values.ravel()) if np.isfinite(values).all() else None


def is_proper(cov: FloatArray) -> bool:
    """Whether this is a valid covariance matrix, that is, positive semi-definite."""
    return bool(np.linalg.eigvalsh(standardised(cov))[0] > NEGATIVE)


def _pursued(
    objective: Objective, start: FloatArray, max_iter: int, best: Maximum | None
) -> Maximum | None:
    """Maximise from `start`, but give up if it is behind the `best` so far and not catching up."""
    if best is None:
        return objective.maximise(start, max_iter)
    n_iter, before, steps = 0, -np.inf, _ROUND
    while found := objective.maximise(start, steps := min(steps, max_iter - n_iter)):
        n_iter, value = n_iter + found.n_iter, found.point.value
        gap = best.point.value - value
        is_hopeless = gap > 0 and value - before < max(gap / 3, _LEAST_GAIN)
        if found.n_iter < steps or n_iter >= max_iter or is_hopeless:
            return replace(found, n_iter=n_iter)
        start, before, steps = found.point.free, value, _ROUND if gap > 0 else max_iter
    return None


def search(objective: Objective, max_iter: int, progress: bool = False) -> Maximum:
    """Maximise from one start, and from others if that fails or the solution is improper."""
    guess, best = _all_guesses(objective), None
    converted = _by_better_markers(objective, guess, max_iter)
    # A fixed seed, so that the same data always give the same fit.
    rng = np.random.default_rng(0)
    first = 0 if converted is None else -1
    for number in track(range(first, _MORE_STARTS + 1), "Trying other starts", progress=progress):
        if converted is not None and number < 0:
            start = converted
        else:
            start = starting_values(objective, guess, rng if number else None)
        if (found := _pursued(objective, start, max_iter, best)) is None:
            continue
        margin = -1e-6 if found.converged and best and not best.converged else 1e-6
        if best is None or found.point.value > best.point.value + margin:
            best = found
        residuals = (part.implied.residual for part in best.point.parts)
        if number <= 0 and best.converged and all(map(is_proper, residuals)):
            break
    if best is None:
        raise DataError("The fixed values leave an ordered item without a positive variance.")
    return best


def refuse_unidentified(objective: Objective, n_moments: int) -> None:
    """Raise an error if the information is singular at three random parameter values."""
    structure, rng, guess = objective.structure, np.random.default_rng(0), _all_guesses(objective)
    unidentified = np.ones(len(structure.basis.is_shared), dtype=bool)
    for _ in range(3):
        if point := objective.at(starting_values(objective, guess, rng)):
            unidentified &= objective.information(point).unidentified()
        if point is None or not unidentified.any():
            return
    excess = f" It has {len(unidentified)} free parameters, and the data only {n_moments} moments."
    names = listing(structure.names_of(unidentified))
    raise DataError(
        f"The model is not identified: no data can determine {names}."
        f"{excess if len(unidentified) > n_moments else ''} Each factor needs a fixed loading or "
        "variance, and three indicators, or two and a covariance with another factor. Fix one of "
        "these parameters, or give two the same label."
    )
