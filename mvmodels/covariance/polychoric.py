"""Polychoric and polyserial correlations: those of the normal variables behind ordered items.

They are two-step estimates (Olsson, 1979): the thresholds come from each variable's marginal
proportions, and then each correlation by maximum likelihood. Newton's method runs on all pairs at
once, with analytic derivatives.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray

LARGEST = 0.9999
# Stands for an infinite threshold: in floating point its normal probability is exactly one.
FAR = 40.0
# A cell probability is a difference of distribution functions. Below this value, cancellation has
# removed most of its digits.
_TINY_PROBABILITY = 1e-10
_TOLERANCE = 1e-10
_MOST_STEPS = 100
_BATCH_CELLS = 2**20

Derivatives = Callable[[FloatArray, IntArray], tuple[FloatArray, FloatArray]]
"""Given correlations and their pairs' positions: the log-likelihoods' first two derivatives."""


def latent_correlations(
    values: FloatArray, ordinal: BoolArray, pearson: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Polychoric, polyserial or `pearson`, by the kinds of each pair. Missing values are NaN.

    Also gives the pairs whose 2 x 2 table had an empty cell filled.
    """
    corr, filled = np.triu(pearson, 1) + np.triu(pearson, 1).T, np.zeros(pearson.shape, bool)
    items, continuous = np.flatnonzero(ordinal), np.flatnonzero(~ordinal)
    if items.size:
        codes, cuts = _categories(values[:, items])
        first, second = np.triu_indices(len(items), 1)
        step = max(_BATCH_CELLS // cuts.shape[1] ** 2, 1)
        for start in range(0, len(first), step):
            a, b = first[start : start + step], second[start : start + step]
            i, j = items[a], items[b]
            tables = _tables(codes, a, b, cuts.shape[1] - 1)
            filled[i, j] = _fill_empty_cell(tables, cuts[a], cuts[b])
            corr[i, j] = corr[j, i] = _polychoric(tables, cuts[a], cuts[b], pearson[i, j])
        z = values[:, continuous] - np.nanmean(values[:, continuous], axis=0)
        z /= np.sqrt(np.nanmean(z**2, axis=0))
        for code, cut, item in zip(codes, cuts, items, strict=True) if continuous.size else ():
            observed = code < len(cut) - 1
            derivatives = partial(
                _polyserial_derivatives, z[observed], cut[code[observed]], cut[code[observed] + 1]
            )
            corr[item, continuous] = corr[continuous, item] = maximise_each(
                derivatives, pearson[item, continuous]
            )
    np.fill_diagonal(corr, 1.0)
    return corr, filled


def _categories(values: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each item's category codes and thresholds. A missing value has the code after the last."""
    found = [np.unique(column[~np.isnan(column)], return_counts=True) for column in values.T]
    size = max(len(levels) for levels, _ in found)
    codes, cuts = np.empty(values.T.shape, np.intp), np.full((len(found), size + 1), FAR)
    cuts[:, 0] = -FAR
    for j, (levels, counts) in enumerate(found):
        codes[j] = np.where(np.isnan(values[:, j]), size, np.searchsorted(levels, values[:, j]))
        cuts[j, 1 : len(levels)] = special.ndtri(counts.cumsum()[:-1] / counts.sum())
    return codes, cuts


def _tables(codes: IntArray, first: IntArray, second: IntArray, size: int) -> FloatArray:
    side = size + 1
    rows = codes * side
    pairs = zip(first, second, strict=True)
    counts = np.array([np.bincount(rows[i] + codes[j], minlength=side**2) for i, j in pairs], float)
    return counts.reshape(-1, side, side)[:, :size, :size]


def _fill_empty_cell(tables: FloatArray, h: FloatArray, k: FloatArray) -> BoolArray:
    """Add 0.5 to a 2 x 2 table's one empty cell, which would imply ±1. The margins are kept."""
    corner = tables[:, :2, :2]
    has_one_empty = (h[:, 2] == FAR) & (k[:, 2] == FAR) & (np.sum(corner == 0, axis=(1, 2)) == 1)
    on_diagonal = corner[has_one_empty, 0, 0] * corner[has_one_empty, 1, 1] == 0
    corner[has_one_empty] += np.where(on_diagonal, 0.5, -0.5)[:, None, None] * np.array(
        [[1, -1], [-1, 1]]
    )
    return has_one_empty


def _polychoric(tables: FloatArray, h: FloatArray, k: FloatArray, start: FloatArray) -> FloatArray:
    def has_no_discordant_pair(counts: FloatArray) -> BoolArray:
        above_right = counts.cumsum(axis=1)[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
        return np.sum(counts[:, 1:, :-1] * above_right[:, :-1, 1:], axis=(1, 2)) == 0

    # Without discordant pairs of rows the likelihood increases up to the bound, too slowly for
    # Newton's method, so the bound is set directly. Likewise without concordant pairs.
    rho = LARGEST * (
        has_no_discordant_pair(tables).astype(float) - has_no_discordant_pair(tables[:, ::-1])
    )
    inner = rho == 0
    rho[inner] = maximise_each(
        partial(_polychoric_derivatives, tables[inner], h[inner], k[inner]), start[inner]
    )
    return rho


def bivariate_cdf(h: FloatArray, k: FloatArray, rho: FloatArray) -> FloatArray:
    """P(X < h, Y < k) for standard normal variables, by Owen's T function."""
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    root = np.sqrt(1 - rho**2)
    wedges = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    return (special.ndtr(h) + special.ndtr(k) - (h * k < 0)) / 2 - wedges


def bivariate_density(
    h: FloatArray, k: FloatArray, rho: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The first two derivatives of `bivariate_cdf` in the correlation."""
    rest = 1 - rho**2
    form = (h**2 - 2 * rho * h * k + k**2) / rest
    density = np.exp(-form / 2) / (2 * np.pi * np.sqrt(rest))
    return density, density * (rho + h * k - rho * form) / rest


def _cells(corners: FloatArray) -> FloatArray:
    return np.diff(np.diff(corners, axis=-1), axis=-2)


def _tiny_probabilities(h: FloatArray, k: FloatArray, rho: FloatArray) -> FloatArray:
    """The probabilities of very unlikely cells, without cancellation.

    Such a probability is zero at a correlation of ±1, so its derivative is integrated from there to
    `rho`, by Gauss-Legendre quadrature.
    """
    nodes, weights = special.roots_legendre(64)
    half = (np.sign(rho) - rho)[:, None] / 2
    path = (rho[:, None] + half * (nodes + 1))[..., None, None]
    derivatives = _cells(bivariate_density(h[:, None, :, None], k[:, None, None, :], path)[0])[
        ..., 0, 0
    ]
    return -(half * derivatives) @ weights


def _polychoric_derivatives(
    tables: FloatArray, h: FloatArray, k: FloatArray, rho: FloatArray, which: IntArray
) -> tuple[FloatArray, FloatArray]:
    counts, h, k = tables[which], h[which], k[which]
    rows, columns, r = h[:, :, None], k[:, None, :], rho[:, None, None]
    corners = np.minimum(special.ndtr(rows), special.ndtr(columns))
    corners[:, 1:-1, 1:-1] = bivariate_cdf(rows[:, 1:-1], columns[:, :, 1:-1], r)
    probabilities = np.where(counts > 0, _cells(corners), 1.0)
    t, i, j = np.nonzero(probabilities < _TINY_PROBABILITY)
    if t.size:
        edges = np.column_stack([h[t, i], h[t, i + 1]]), np.column_stack([k[t, j], k[t, j + 1]])
        probabilities[t, i, j] = _tiny_probabilities(*edges, rho[t])
    is_impossible = (probabilities < 1e-280).any(axis=(1, 2))
    probabilities[is_impossible] = 1.0
    first, second = (_cells(each) / probabilities for each in bivariate_density(rows, columns, r))
    score = np.where(is_impossible, -np.sign(rho), np.sum(counts * first, axis=(1, 2)))
    return score, np.where(is_impossible, 0, np.sum(counts * (second - first**2), axis=(1, 2)))


def _polyserial_derivatives(
    z: FloatArray, lower: FloatArray, upper: FloatArray, rho: FloatArray, which: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The derivatives of the polyserial log-likelihood, for each standardised column of `z`."""
    observed, z = ~np.isnan(z[:, which]), np.nan_to_num(z[:, which])
    root = np.sqrt(1 - rho**2)
    cuts = np.array([lower, upper])[:, :, None]
    u = (cuts - rho * z) / root
    # Use logs and the nearer tail, so that a very unlikely answer does not underflow.
    low, high = special.log_ndtr(np.where(u.sum(axis=0) > 0, -u[::-1], u))
    log_probability = high + np.log(-np.expm1(low - high))
    ratio = np.exp(-(u**2) / 2 - log_probability) / np.sqrt(2 * np.pi)
    du = (rho * cuts - z) / root**3
    second_order = cuts / root**3 + 3 * rho * du / root**2 - u * du**2
    first, second = np.diff(ratio * du, axis=0)[0], np.diff(ratio * second_order, axis=0)[0]
    return np.sum(first * observed, axis=0), np.sum((second - first**2) * observed, axis=0)


def maximise_each(derivatives: Derivatives, start: FloatArray) -> FloatArray:
    """Newton's method for many correlations at once, bisecting if a step leaves its bracket."""
    rho = np.clip(start, -0.9, 0.9)
    low, high = np.full(len(rho), -LARGEST), np.full(len(rho), LARGEST)
    active = np.arange(len(rho))
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        here = rho[active]
        score, curvature = derivatives(here, active)
        low[active] = below = np.where(score > 0, here, low[active])
        high[active] = above = np.where(score < 0, here, high[active])
        newton = here - score / np.where(curvature < 0, curvature, np.nan)
        is_in_bracket = (below <= newton) & (newton <= above)
        rho[active] = np.where(is_in_bracket, newton, (below + above) / 2)
        active = active[np.abs(rho[active] - here) > _TOLERANCE]
    return rho
