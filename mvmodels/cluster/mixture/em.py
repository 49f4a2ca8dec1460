"""The EM algorithm for Gaussian mixtures, run from many starts at once.

scikit-learn adds a constant to every variance, which makes its fit depend on the units and lets a
component collapse on to a few rows unnoticed; it also lacks the tied diagonal and spherical forms.
"""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.progress import track
from mvmodels.distances.measures import row_blocks

# A component has collapsed if in some direction its variance is below this share of the pooled
# variance, or if that is down to the rounding of data whose own covariance is the identity.
_COLLAPSED = 1e-6
_ROUNDING = 1e-20
_FEWEST_ROWS = 1e-3


@dataclass(frozen=True)
class Form:
    """A `shape` of covariance matrix, which all components share if it is `tied`."""

    shape: str
    tied: bool

    def count_parameters(self, k: int, p: int) -> int:
        """The free weights, means, variances and covariances."""
        each = {"spherical": 1, "diag": p, "full": p * (p + 1) // 2}[self.shape]
        return k - 1 + k * p + each * (1 if self.tied else k)


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Several mixtures. Each array runs over them first, and then over their components."""

    weights: FloatArray
    means: FloatArray
    covariances: FloatArray

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, which: IntArray | BoolArray | list[int]) -> "Mixtures":
        return Mixtures(self.weights[which], self.means[which], self.covariances[which])


@dataclass(frozen=True, eq=False)
class Climb:
    """Where a run of EM ended: one mixture and its log-likelihood."""

    mixture: Mixtures
    llf: float
    n_iter: int
    converged: bool


class _Densities:
    """Mixtures, factorised for use on blocks of rows."""

    def __init__(self, mixtures: Mixtures) -> None:
        lower = np.linalg.cholesky(mixtures.covariances)
        self.means = mixtures.means[..., None]
        self.whiten = np.linalg.inv(lower)
        log_roots = np.log(np.diagonal(lower, axis1=-2, axis2=-1)).sum(axis=-1)
        constant = lower.shape[-1] * np.log(2 * np.pi) / 2
        self.log_heights = (np.log(mixtures.weights) - log_roots - constant)[..., None]

    def evaluate(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Deviations from each mean, posterior probabilities and log densities; rows come last."""
        deviations = np.ascontiguousarray(x.T) - self.means
        z = self.whiten @ deviations
        logs = self.log_heights - 0.5 * np.einsum("skpn,skpn->skn", z, z)
        top = logs.max(axis=1, keepdims=True)
        # The floor keeps clear of subnormal numbers, which are a hundred times slower.
        shares = np.exp(np.maximum(logs - top, -300))
        total = shares.sum(axis=1, keepdims=True)
        return deviations, shares / total, (top + np.log(total))[:, 0]


def posterior(mixture: Mixtures, x: FloatArray) -> FloatArray:
    """The probability of each component of one mixture, for each row."""
    densities, found = _Densities(mixture), np.empty((len(x), mixture.weights.size))
    for rows in row_blocks(len(x), mixture.means.size):
        found[rows] = densities.evaluate(x[rows])[1][0].T
    return found


def _constrained(scatter: FloatArray, counts: FloatArray, form: Form) -> FloatArray:
    """The covariance matrices of this form that maximise the likelihood."""
    p = scatter.shape[-1]
    if form.shape == "diag":
        scatter = scatter * np.eye(p)
    elif form.shape == "spherical":
        scatter = np.einsum("skpp->sk", scatter)[..., None, None] * np.eye(p) / p
    if form.tied:
        pooled = scatter.sum(axis=1, keepdims=True) / counts.sum(axis=1)[:, None, None, None]
        return np.repeat(pooled, scatter.shape[1], axis=1)
    return scatter / counts[..., None, None]


def step(mixtures: Mixtures, x: FloatArray, form: Form) -> tuple[FloatArray, Mixtures]:
    """The log-likelihood of each mixture, and the mixtures after one E and one M step."""
    densities = _Densities(mixtures)
    llf, counts = np.zeros(len(mixtures)), np.zeros(mixtures.weights.shape)
    sums, scatter = np.zeros(mixtures.means.shape), np.zeros(mixtures.covariances.shape)
    for rows in row_blocks(len(x), 8 * mixtures.means.size):
        deviations, shares, logs = densities.evaluate(x[rows])
        weighted = deviations * shares[:, :, None, :]
        llf += logs.sum(axis=1)
        counts += shares.sum(axis=2)
        sums += weighted.sum(axis=3)
        scatter += weighted @ deviations.swapaxes(2, 3)
    shifts = sums / counts[..., None]
    scatter -= sums[..., :, None] * shifts[..., None, :]
    covariances = _constrained(scatter, counts, form)
    return llf, Mixtures(counts / len(x), mixtures.means + shifts, covariances)


def from_partitions(x: FloatArray, partitions: list[IntArray], k: int, form: Form) -> Mixtures:
    """A mixture for each partition that has k clusters and gives a sound one."""
    p = x.shape[1]
    partitions = [labels for labels in partitions if np.bincount(labels, minlength=k).all()]
    counts = np.array([np.bincount(labels) for labels in partitions], dtype=float).reshape(-1, k)
    means, scatter = np.zeros((len(counts), k, p)), np.zeros((len(counts), k, p, p))
    for start, labels in enumerate(partitions):
        for component in range(k):
            rows = x[labels == component]
            means[start, component] = rows.mean(axis=0)
            rows = rows - means[start, component]
            scatter[start, component] = rows.T @ rows
    # One row's worth of the pooled scatter lets a small cluster start without being singular.
    scatter += scatter.sum(axis=1, keepdims=True) / len(x)
    mixtures = Mixtures(counts / len(x), means, _constrained(scatter, counts + 1, form))
    return mixtures[_is_sound(mixtures, len(x))]


def _is_sound(mixtures: Mixtures, n: int) -> BoolArray:
    """Which mixtures have no component that is empty or has collapsed."""
    pooled = np.einsum("sk,skpq->spq", mixtures.weights, mixtures.covariances)[:, None]
    floor = _COLLAPSED * pooled + _ROUNDING * np.eye(pooled.shape[-1])
    filled = np.asarray(n * mixtures.weights.min(axis=1, initial=1) > _FEWEST_ROWS)
    margins = mixtures.covariances - floor
    return filled & np.array(_are_positive_definite(margins), dtype=bool)


def _are_positive_definite(stacks: FloatArray) -> list[bool]:
    try:
        np.linalg.cholesky(stacks)
    except np.linalg.LinAlgError:
        if len(stacks) == 1:
            return [False]
        half = len(stacks) // 2
        return _are_positive_definite(stacks[:half]) + _are_positive_definite(stacks[half:])
    return [True] * len(stacks)


def climb(
    mixtures: Mixtures,
    x: FloatArray,
    form: Form,
    max_iter: int,
    tolerance: float,
    progress: bool = False,
) -> list[Climb]:
    """Run EM until a step gains under `tolerance` per row. The best run comes first.

    Runs in which a component collapses are left out: their likelihood has no maximum.
    """
    ended: list[Climb] = []
    previous = np.full(len(mixtures), -np.inf)
    for iteration in track(range(1, max_iter + 1), "EM steps", progress=progress):
        if not len(mixtures):
            break
        llf, following = step(mixtures, x, form)
        sound = _is_sound(following, len(x))
        converged = llf - previous < tolerance * len(x)
        stops = converged | (iteration == max_iter)
        for run in np.flatnonzero(sound & stops).tolist():
            ended.append(Climb(mixtures[[run]], float(llf[run]), iteration, bool(converged[run])))
        mixtures, previous = following[sound & ~stops], llf[sound & ~stops]
    return sorted(ended, key=lambda run: -run.llf)


def stack(runs: list[Climb]) -> Mixtures:
    """The mixtures of several runs, so that they can go on together."""
    parts = [(run.mixture.weights, run.mixture.means, run.mixture.covariances) for run in runs]
    return Mixtures(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
