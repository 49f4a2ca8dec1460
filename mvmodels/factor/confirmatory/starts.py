"""Starting values for a measurement model, and whether it is identified."""

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing
from mvmodels.base.linalg import to_correlation
from mvmodels.covariance.moments import Inverse
from mvmodels.factor.confirmatory.structure import Structure
from mvmodels.factor.confirmatory.syntax import COVARIANCE
from mvmodels.factor.information import flat_parameters


def _one_factor(corr: FloatArray) -> FloatArray:
    """Rough standardised loadings, none of them zero, and the first one positive."""
    reduced = corr.copy()
    np.fill_diagonal(reduced, np.maximum(np.abs(corr - np.eye(len(corr))).max(axis=0), 0.1))
    values, vectors = np.linalg.eigh(reduced if len(corr) > 1 else corr)
    loadings = vectors[:, -1] * np.sqrt(values[-1]) * np.copysign(1, vectors[0, -1])
    return np.copysign(np.clip(np.abs(loadings), 0.05, 0.95), loadings)


def _guesses(structure: Structure, cov: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A guess at every parameter, and its natural size. Each factor is a sum of its indicators."""
    size, position = len(structure.position), structure.position
    (rows, columns, is_path), known = structure.cells, np.pad(cov, (0, size - len(cov)))
    fixed = {each.key: each.value for each in structure.parameters}
    paths, explained = np.zeros((size, size)), np.zeros(size)
    n_parents = np.bincount(rows[is_path], minlength=size)
    for factor in structure.lowest_first:
        own, j = structure.loadings_of(factor), position[factor]
        own = [each for each in own if each.value != 0] or own
        at = [position[each.right] for each in own]
        sd = np.sqrt(np.diag(known)[at])
        loadings = _one_factor(to_correlation(known[np.ix_(at, at)]))
        with_others = loadings / sd @ known[at] / max(float(loadings @ loadings), 0.5)
        loadings /= np.sqrt(np.maximum(n_parents[at], 1))
        marked = (loadings[i] * sd[i] / each.value for i, each in enumerate(own) if each.value)
        unit = next(marked, np.sqrt(abs(fixed[COVARIANCE, factor, factor] or 1)))
        paths[at, j] = loadings * sd / unit
        explained[at] += loadings**2
        known[j] = known[:, j] = unit * np.clip(
            with_others, *np.outer([-0.9, 0.9], np.diag(known) ** 0.5)
        )
        known[j, j] = unit**2
    residual = 0.6 * known * np.outer(n_parents == 0, n_parents == 0)
    np.fill_diagonal(residual, np.diag(known) * np.maximum(1 - explained, 0.2))
    sd = np.sqrt(np.diag(known))
    sizes = np.where(is_path, sd[rows] / sd[columns], sd[rows] * sd[columns])
    return np.where(is_path, paths[rows, columns], residual[rows, columns]), sizes


def starting_values(
    structure: Structure, cov: FloatArray, rng: np.random.Generator | None = None
) -> FloatArray:
    """Free values that imply a positive definite matrix; with `rng`, scattered about the guess."""
    guesses, sizes = _guesses(structure, cov)
    rows, columns, is_path = structure.cells
    is_variance, p = ~is_path & (rows == columns), len(cov)
    if rng is not None:
        noise = rng.uniform(-1, 1, len(sizes))
        guesses = guesses + noise * np.where(
            is_variance, guesses / 2, sizes * np.where(is_path, 0.5, 0.1)
        )
    for _ in range(40):
        free = guesses @ structure.sharing / structure.sharing.sum(axis=0)
        implied = structure.implied(free).cov[:p, :p]
        if np.diag(implied).min() > 0 and Inverse.of(to_correlation(implied)) is not None:
            return free
        guesses = guesses * np.where(is_variance, 1.5, np.where(is_path, 1, 0.5))
    raise DataError(
        "The fixed values leave the model's covariance matrix singular or indefinite. Free a "
        "variance that is fixed to zero, or a covariance that is fixed too high."
    )


def free_names(structure: Structure, chosen: np.ndarray) -> list[str]:
    """The parameters that take the `chosen` free values."""
    return [structure.parameters[j].name for j in np.flatnonzero(structure.sharing @ chosen)]


def refuse_unidentified(structure: Structure, cov: FloatArray) -> None:
    """Name the parameters that no data could tell apart, judged at arbitrary values."""
    p, rng, sharing = len(cov), np.random.default_rng(0), structure.sharing
    flat = np.ones(sharing.shape[1], dtype=bool)
    for _ in range(3):
        implied = structure.implied(starting_values(structure, cov, rng))
        information = structure.directions(implied).information(np.linalg.inv(implied.cov[:p, :p]))
        flat &= flat_parameters(sharing.T @ information @ sharing)
        if not flat.any():
            return
    n_moments, names = p * (p + 1) // 2, listing(free_names(structure, flat))
    excess = f" It has {len(flat)} free parameters, and the covariance matrix only {n_moments}."
    raise DataError(
        f"The model is not identified: no data can determine {names}."
        f"{excess if len(flat) > n_moments else ''} Each factor needs a fixed loading or variance, "
        "and three indicators, or two and a covariance with another factor. Fix one of these "
        "parameters, or give two the same label."
    )
