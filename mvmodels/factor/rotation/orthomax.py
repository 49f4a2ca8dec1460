"""The orthogonal rotations that maximise Σ l⁴ - weight/p · Σⱼ (Σᵢ l²)²: varimax and its kin."""

import numpy as np
from scipy.linalg import lapack

from mvmodels.base.arrays import FloatArray

_ROUNDS = 2_000
_POLAR_STEPS = 12
# After this many rounds the polar steps are taken to be oscillating or crawling.
_PATIENT_ROUNDS = 30
_LONGEST_ANGLE = 0.1
# Newton's method leaves an error of about the square of its last step.
_LAST_ANGLE = 1e-6
_ANGLE_TOLERANCE = 1e-10
_MOST_NEWTON_FACTORS = 40


def nearest_orthogonal(matrix: FloatArray) -> FloatArray:
    """The orthogonal factor of the polar decomposition."""
    left, _, right, _ = lapack.dgesvd(matrix)
    return left @ right


def orthomax(
    loadings: FloatArray, weight: float, start: FloatArray
) -> tuple[FloatArray, float, bool]:
    """The rotation matrix, minus the criterion there, and whether it converged.

    The classical polar steps choose the hill, and Newton's method reaches its top. Those steps can
    also oscillate or rest on a saddle; turns in a plane then move on.
    """
    share, columns = weight / len(loadings), loadings.T.copy()

    def simplicity(matrix: FloatArray) -> tuple[float, FloatArray]:
        rotated = matrix.T @ columns
        squares = rotated * rotated
        slope = rotated * (squares - share * squares.sum(axis=1, keepdims=True))
        return float(np.vdot(rotated, slope)), columns @ slope.T

    matrix = start
    value, gradient = simplicity(matrix)
    for round_ in range(_ROUNDS):
        skew = _newton_step(loadings @ matrix, matrix.T @ gradient, share) if round_ else None
        if skew is not None:
            angle = np.abs(skew).max()
            skew *= _LONGEST_ANGLE / max(angle, _LONGEST_ANGLE)
            trial = nearest_orthogonal(matrix + matrix @ skew)
            if angle < _LAST_ANGLE:
                return trial, -value, True
            if (found := simplicity(trial))[0] > value:
                matrix, (value, gradient) = trial, found
                continue
        for _ in range(_POLAR_STEPS):
            trial = nearest_orthogonal(gradient)
            found = simplicity(trial)
            if stalled := found[0] <= value + 1e-14 * abs(value):
                break
            matrix, (value, gradient) = trial, found
        if stalled or round_ >= _PATIENT_ROUNDS:
            if (turn := _planar_turns(loadings @ matrix, share)) is None:
                return matrix, -value, True
            matrix = matrix @ turn
            value, gradient = simplicity(matrix)
    return matrix, -value, False


def _newton_step(loadings: FloatArray, slope: FloatArray, share: float) -> FloatArray | None:
    """The skew S for which L·exp(S) tops the quadratic model; None if that has no top."""
    m = loadings.shape[1]
    if m > _MOST_NEWTON_FACTORS:
        return None
    gram, columns = loadings.T @ loadings, loadings.T.copy()
    # The model is 4 tr(slope'S) + Σⱼ sⱼ' forms[j] sⱼ, over the columns of S.
    forms = 6 * (columns[:, None] ** 2 * columns) @ loadings - (slope + slope.T)
    forms -= share * (2 * np.diag(gram)[:, None, None] * gram + 4 * gram[..., None] * gram[:, None])
    c, d = np.triu_indices(m, 1)
    a, b = c[:, None], d[:, None]
    curvature = (b == c) * forms[b, a, d] + (a == d) * forms[a, b, c]
    curvature -= (b == d) * forms[b, a, c] + (a == c) * forms[a, b, d]
    angles, failed = lapack.dposv(curvature, 2 * (slope - slope.T)[c, d])[1:]
    if failed:
        return None
    skew = np.zeros((m, m))
    skew[c, d] = angles
    return skew - skew.T


def _planar_turns(loadings: FloatArray, share: float) -> FloatArray | None:
    """Kaiser's best angles for the disjoint pairs of factors that gain most; None at the top."""
    squares = loadings * loadings
    gram, quartic = loadings.T @ loadings, squares.T @ squares
    cubic = (squares * loadings).T @ loadings
    a, b = np.subtract.outer(np.diag(gram), np.diag(gram)), 2 * gram
    sine = 4 * (cubic - cubic.T) - 2 * share * a * b
    cosine = np.add.outer(np.diag(quartic), np.diag(quartic)) - 6 * quartic - share * (a**2 - b**2)
    angles, amplitude = np.arctan2(sine, cosine) / 4, np.hypot(sine, cosine)
    urgency = np.triu(np.abs(angles) * amplitude, 1)
    floor = _ANGLE_TOLERANCE * np.trace(quartic) / len(gram)
    if urgency.max() <= floor:
        return None
    turn = np.eye(len(gram))
    while urgency.max() > floor:
        j, k = divmod(int(urgency.argmax()), len(gram))
        turn[j, j] = turn[k, k] = np.cos(angles[j, k])
        turn[k, j] = np.sin(angles[j, k])
        turn[j, k] = -turn[k, j]
        urgency[j] = urgency[k] = urgency[:, j] = urgency[:, k] = 0
    return turn
