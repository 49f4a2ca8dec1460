"""Orthomax rotations, such as varimax: they maximise Σ l⁴ - weight/p · Σⱼ (Σᵢ l²)²."""

import numpy as np
from scipy.linalg import lapack

from mvmodels.base.arrays import FloatArray

_ROUNDS = 2_000
_POLAR_STEPS = 12
# After this many rounds, the polar steps are assumed to oscillate or to converge too slowly.
_ROUNDS_BEFORE_PLANAR = 30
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

    The classical polar (SVD) steps approach a local maximum, and Newton's method converges to it.
    If the polar steps oscillate or stop at a saddle point, Kaiser's planar rotations move on.
    """
    share, columns = weight / len(loadings), loadings.T.copy()

    def simplicity(matrix: FloatArray) -> tuple[float, FloatArray]:
        rotated = matrix.T @ columns
        squares = rotated * rotated
        derivative = rotated * (squares - share * squares.sum(axis=1, keepdims=True))
        return float(np.vdot(rotated, derivative)), columns @ derivative.T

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
        if stalled or round_ >= _ROUNDS_BEFORE_PLANAR:
            if (rotation := _planar_rotations(loadings @ matrix, share)) is None:
                return matrix, -value, True
            matrix = matrix @ rotation
            value, gradient = simplicity(matrix)
    return matrix, -value, False


def _newton_step(loadings: FloatArray, derivative: FloatArray, share: float) -> FloatArray | None:
    """The skew-symmetric S whose L·exp(S) maximises the quadratic model; None if not concave."""
    m = loadings.shape[1]
    if m > _MOST_NEWTON_FACTORS:
        return None
    gram, columns = loadings.T @ loadings, loadings.T.copy()
    # The model is 4 tr(slope'S) + Σⱼ sⱼ' forms[j] sⱼ, over the columns of S.
    forms = 6 * (columns[:, None] ** 2 * columns) @ loadings - (derivative + derivative.T)
    forms -= share * (2 * np.diag(gram)[:, None, None] * gram + 4 * gram[..., None] * gram[:, None])
    c, d = np.triu_indices(m, 1)
    a, b = c[:, None], d[:, None]
    curvature = (b == c) * forms[b, a, d] + (a == d) * forms[a, b, c]
    curvature -= (b == d) * forms[b, a, c] + (a == c) * forms[a, b, d]
    angles, failed = lapack.dposv(curvature, 2 * (derivative - derivative.T)[c, d])[1:]
    if failed:
        return None
    skew = np.zeros((m, m))
    skew[c, d] = angles
    return skew - skew.T


def _planar_rotations(loadings: FloatArray, share: float) -> FloatArray | None:
    """Kaiser's planar rotations of the disjoint pairs that gain most; None at a maximum."""
    squares = loadings * loadings
    gram, quartic = loadings.T @ loadings, squares.T @ squares
    cubic = (squares * loadings).T @ loadings
    a, b = np.subtract.outer(np.diag(gram), np.diag(gram)), 2 * gram
    sine = 4 * (cubic - cubic.T) - 2 * share * a * b
    cosine = np.add.outer(np.diag(quartic), np.diag(quartic)) - 6 * quartic - share * (a**2 - b**2)
    angles, amplitude = np.arctan2(sine, cosine) / 4, np.hypot(sine, cosine)
    gains = np.triu(np.abs(angles) * amplitude, 1)
    floor = _ANGLE_TOLERANCE * np.trace(quartic) / len(gram)
    if gains.max() <= floor:
        return None
    rotation = np.eye(len(gram))
    while gains.max() > floor:
        j, k = divmod(int(gains.argmax()), len(gram))
        rotation[j, j] = rotation[k, k] = np.cos(angles[j, k])
        rotation[k, j] = np.sin(angles[j, k])
        rotation[j, k] = -rotation[k, j]
        gains[j] = gains[k] = gains[:, j] = gains[:, k] = 0
    return rotation
