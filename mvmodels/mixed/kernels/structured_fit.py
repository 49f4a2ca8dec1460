"""Maximise the likelihood of a model with structured errors, and prepare the tests of β."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.linalg import dependent_columns
from mvmodels.base.threads import one_blas_thread
from mvmodels.mixed.kernels.interface import Optimum
from mvmodels.mixed.kernels.kenward_roger import KenwardRoger
from mvmodels.mixed.kernels.optimiser import CovarianceBlock
from mvmodels.mixed.kernels.satterthwaite import Satterthwaite, standard_error_steps
from mvmodels.mixed.kernels.structured import StructuredProfile, Subjects
from mvmodels.mixed.kernels.structures import NamedStructure, exponential
from mvmodels.mixed.kernels.trust_region import descend

# Below this eigenvalue, in standard units, the covariance is reported as on the boundary.
_BOUNDARY = 1e-6
# Below this eigenvalue the search stops, before rounding error dominates.
_SINGULAR = 1e-9
# A small sample can have several maxima, and other starts then cost little.
_FEW_SUBJECTS_PER_PARAMETER = 12
_CHEAP_CELLS = 100_000


class StructuredOptimum(Optimum):
    """The optimum of the deviance with β alone profiled out."""

    def __init__(self, profile: StructuredProfile, failure: str | None) -> None:
        self.profile, self.failure, self.reml = profile, failure, profile.reml
        self.deviance, self.df = profile.deviance, profile.data.n_values
        self.beta, self.beta_root = profile.beta, profile.beta_root
        self.errors, self.root = profile.structure, profile.root
        self.is_on_boundary = least_eigenvalue(profile) < _BOUNDARY
        self.is_unbounded = self.is_on_boundary and bool(np.abs(profile.slope()).max() > 0.5)
        if profile.data.random:
            self.shape, self.factor = profile.data.random.shape, profile.factor

    def solved_effects(self) -> FloatArray:
        """The profile's solutions for the whitened X and the residual."""
        return self.profile.solved[1]

    def tests(self, ddf: str) -> Satterthwaite | KenwardRoger:
        """Both methods use the observed information of the covariance parameters.

        Kenward and Roger's is in its linear form, without the second derivatives of V, and so does
        not depend on how the structure is parametrised.
        """
        profile, steps = self.profile, standard_error_steps(self.profile.hessian())
        changes, root = np.tensordot(steps, profile.first_order[:, :-1, :-1], 1), profile.beta_root
        if ddf == "satterthwaite":
            return Satterthwaite(root @ root.T, root @ changes @ root.T, np.inf)
        bias = profile.second_order(steps) - np.sum(changes @ changes, axis=0)
        return KenwardRoger(root, np.eye(len(root)) + bias + bias.T, changes)


def least_eigenvalue(profile: StructuredProfile) -> float:
    """The least eigenvalue of the error covariance, in units where the variances are about one."""
    matrices = profile.structure.matrices
    has_own_matrices = len(matrices) == len(profile.padded) > 1
    return float(np.linalg.eigvalsh(profile.padded if has_own_matrices else matrices).min())


def _pairwise_covariances(data: Subjects, group: IntArray) -> FloatArray:
    """Each group's covariances of the residuals in `data`, made safely positive definite."""
    residuals, size = data.u[..., -1], data.u.shape[1]
    membership = np.eye(group.max() + 1)[:, group[data.kind]]
    products = data.by_pattern(residuals[:, :, None] * residuals[:, None, :])
    counts = np.tensordot(membership * data.counts, data.pairs, 1)
    found = np.tensordot(membership, products, 1) / np.maximum(counts, 1)
    sd = np.sqrt(np.maximum(np.einsum("gii->gi", found), 1e-4))
    scale = sd[:, :, None] * sd[:, None, :]
    values, vectors = np.linalg.eigh(np.where(np.eye(size, dtype=bool), 1, found / scale))
    floor = 1e-6 if data.observed.all() else 0.05
    return scale * (vectors * np.maximum(values, floor)[:, None] @ vectors.swapaxes(1, 2))


def _starts(
    data: Subjects, form: NamedStructure, lags: FloatArray, group: IntArray, reml: bool
) -> Sequence[StructuredProfile]:
    """Start from the residuals' covariance; in small samples also from low and high correlation."""
    # Start from the pairwise covariances, which are the optimum for complete, balanced data.
    share_left = 1 - reml * (data.u.shape[2] - 1) / data.n_values
    pairwise = _pairwise_covariances(data, group) / share_left
    root = np.eye(data.random.shape.effects[-1].stop) if data.random else np.zeros((0, 0))
    if data.random and data.random.n_hidden:
        root[0, 0] = 0

    def start(covariances: FloatArray, random_sd: float) -> StructuredProfile:
        covariances = covariances * (0.6 if data.random else 1)
        return StructuredProfile(data, form.start(covariances, lags, group), random_sd * root, reml)

    first = start(pairwise, 0.6)
    levels = [data.counts.sum(), *(block.n_levels for block in data.blocks)]
    is_ample = min(levels) > _FEW_SUBJECTS_PER_PARAMETER * first.n_coordinates
    # The likelihood of the range parameter often has a second maximum near zero.
    if (is_ample and form.correlation is not exponential) or data.u.size > _CHEAP_CELLS:
        return [first]
    sd = np.sqrt(np.einsum("gii->gi", pairwise))
    scale, identity = sd[:, :, None] * sd[:, None, :], np.eye(sd.shape[1])
    return [first, start(scale * identity, 3.0), start(scale * (0.85 + 0.15 * identity), 0.05)]


def has_redundant_effects(profile: StructuredProfile) -> bool:
    """Whether G is unidentified: other parameters can offset a change in it, leaving V the same."""
    data = profile.data
    n_probes = -(-4 * profile.n_coordinates // data.n_values)
    probes = np.random.default_rng(0).normal(size=(*data.u.shape[:2], n_probes))
    probes *= data.observed[data.pattern][..., None]
    changes = [profile.changed(x, probes).ravel() for x in np.eye(profile.n_coordinates)]
    is_dependent = dependent_columns(np.transpose(changes))
    return bool(is_dependent[len(profile.structure.derivatives) :].any())


@dataclass(frozen=True, eq=False)
class StructuredKernel:
    """The data and the form of their errors. `lags` and `group` describe each kind of subject."""

    data: Subjects
    form: NamedStructure
    lags: FloatArray
    group: IntArray

    @property
    def blocks(self) -> Sequence[CovarianceBlock]:
        """The sets of correlated random effects."""
        return self.data.blocks

    def maximise(self, reml: bool, tick: Callable[[], object]) -> StructuredOptimum:
        """The highest maximum found. A finite one is preferred to a likelihood without a bound."""
        starts, found = _starts(self.data, self.form, self.lags, self.group, reml), []
        with one_blas_thread(not self.data.random):
            for start in starts:
                end = descend(start, lambda x: x, tick, lambda x: least_eigenvalue(x) < _SINGULAR)
                found.append(StructuredOptimum(*end))
        best, *others = [each for each in found if not each.is_unbounded] or found
        for other in others:
            if other.deviance < best.deviance - 1e-7 - 10 * best.profile.rounding:
                best = other
        best.is_confounded = bool(self.data.random) and has_redundant_effects(starts[0])
        return best
