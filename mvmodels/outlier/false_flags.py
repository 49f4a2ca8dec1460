"""How often each method flags a row of normal data without outliers, and calibrated cutoffs.

Mahalanobis distances are affine invariant, so their null distribution depends only on the numbers
of rows and variables. That of the classical distance is known exactly. That of the reweighted MCD
has a much longer tail than χ² in small samples, and is simulated. The seeds are fixed, so every
figure here is a function of its arguments alone.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np
from scipy import special

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError
from mvmodels.base.progress import track
from mvmodels.covariance.mcd import ExactFit, reweighted_mcd
from mvmodels.covariance.robust import mad
from mvmodels.distributions.tails import chi2_critical, chi2_pvalue
from mvmodels.outlier.pcout import OUTLIER_WEIGHT, pcout

_ROWS_FOR_A_RATE = 10_000
_MOST_SAMPLES_FOR_A_RATE = 200
# One sample costs about n p², so fewer are simulated if there are many variables.
_WORK_FOR_A_RATE = 1_000_000
_ROWS_FOR_A_CUTOFF = 20_000
_ROWS_BEYOND_A_CUTOFF = 25
_MOST_SAMPLES_FOR_A_CUTOFF = 5000
# With more rows than both of these, the MCD's distances follow χ².
_MANY_ROWS, _MANY_ROWS_PER_VARIABLE = 10_000, 500


@dataclass(frozen=True)
class ChiSquared:
    """The large-sample distribution of a squared distance."""

    n_variables: int

    @property
    def name(self) -> str:
        """The distribution, for a summary."""
        return f"chi-squared, {self.n_variables} df"

    def pvalues(self, squares: FloatArray) -> FloatArray:
        """The upper tail at each squared distance."""
        return chi2_pvalue(squares, self.n_variables)

    def critical(self, alpha: float) -> float:
        """The squared distance with upper tail `alpha`."""
        return float(chi2_critical(alpha, self.n_variables))


@dataclass(frozen=True)
class ScaledBeta:
    """For the classical distance, n d²/(n - 1)² is Beta(p/2, (n - p - 1)/2) (Wilks, 1963)."""

    nobs: int
    n_variables: int
    name = "exact beta distribution"

    @property
    def _shapes(self) -> tuple[float, float]:
        return self.n_variables / 2, (self.nobs - self.n_variables - 1) / 2

    @property
    def _largest(self) -> float:
        return (self.nobs - 1) ** 2 / self.nobs

    def pvalues(self, squares: FloatArray) -> FloatArray:
        """The upper tail at each squared distance."""
        return special.betaincc(*self._shapes, np.minimum(squares / self._largest, 1))

    def critical(self, alpha: float) -> float:
        """The squared distance with upper tail `alpha`."""
        return float(self._largest * special.betainccinv(*self._shapes, alpha))


@dataclass(frozen=True, eq=False)
class Simulated:
    """The sorted squared MCD distances of all the rows of `n_samples` normal samples."""

    squares: FloatArray
    n_samples: int

    @property
    def name(self) -> str:
        """The distribution, for a summary."""
        return f"calibrated on {self.n_samples:,} normal sample{'s' if self.n_samples > 1 else ''}"

    def pvalues(self, squares: FloatArray) -> FloatArray:
        """The Monte Carlo p-value of each squared distance."""
        count = len(self.squares)
        return (1 + count - np.searchsorted(self.squares, squares)) / (1 + count)

    def critical(self, alpha: float) -> float:
        """The squared distance above which the p-value is at most `alpha`."""
        return float(self.squares[-int(alpha * (len(self.squares) + 1))])


NullDistribution = ChiSquared | ScaledBeta | Simulated


def _normal_sample(nobs: int, n_variables: int, rng: np.random.Generator) -> FloatArray:
    x = rng.standard_normal((nobs, n_variables))
    return (x - np.median(x, axis=0)) / mad(x)


@lru_cache(maxsize=32)
def _simulate_mcd(nobs: int, n_variables: int, n_samples: int, progress: bool) -> Simulated:
    rng, found = np.random.default_rng([nobs, n_variables]), []
    for _ in track(range(n_samples), "Normal samples", progress=progress):
        # A sample without an estimate is left out, as the user's data would have been refused.
        with suppress(ExactFit):
            fit = reweighted_mcd(_normal_sample(nobs, n_variables, rng), rng, progress=False)
            found.append(fit.squared_distances)
    return Simulated(np.sort(np.concatenate(found)), len(found))


def _is_large(nobs: int, n_variables: int) -> bool:
    return nobs > max(_MANY_ROWS, _MANY_ROWS_PER_VARIABLE * n_variables)


def _samples_for_a_rate(nobs: int, cost: float) -> int:
    wanted = min(ceil(_ROWS_FOR_A_RATE / nobs), _MOST_SAMPLES_FOR_A_RATE)
    return min(wanted, max(int(_WORK_FOR_A_RATE / cost), 3))


def rough_mcd_null(nobs: int, n_variables: int, progress: bool) -> NullDistribution:
    """The MCD's null distribution from a small simulation, good enough for a note or a plot."""
    if _is_large(nobs, n_variables):
        return ChiSquared(n_variables)
    n_samples = _samples_for_a_rate(nobs, nobs * n_variables**2)
    return _simulate_mcd(nobs, n_variables, n_samples, progress)


def calibrated_mcd_null(
    nobs: int, n_variables: int, alpha: float, progress: bool
) -> NullDistribution:
    """The MCD's null distribution, from enough samples to place its upper `alpha` point."""
    if _is_large(nobs, n_variables):
        return ChiSquared(n_variables)
    usual = min(_ROWS_FOR_A_CUTOFF / nobs, _MOST_SAMPLES_FOR_A_CUTOFF)
    n_samples = ceil(max(usual, _ROWS_BEYOND_A_CUTOFF / alpha / nobs))
    if n_samples > _MOST_SAMPLES_FOR_A_CUTOFF:
        least = 1.05 * _ROWS_BEYOND_A_CUTOFF / (nobs * _MOST_SAMPLES_FOR_A_CUTOFF)
        raise OptionError(
            f"A calibrated cutoff for alpha={alpha:g} would need {n_samples:,} simulated samples. "
            f"With {nobs:,} rows, use an alpha of at least {least:.2g}."
        )
    return _simulate_mcd(nobs, n_variables, n_samples, progress)


@dataclass(frozen=True)
class FlaggingRule:
    """A row is flagged above the upper `alpha` point of χ², or of the calibrated distribution."""

    alpha: float
    is_calibrated: bool
    progress: bool

    def reference(self, nobs: int, n_variables: int, is_robust: bool) -> NullDistribution:
        """The distribution that gives the cutoff and the p-values."""
        if not self.is_calibrated:
            return ChiSquared(n_variables)
        if is_robust:
            return calibrated_mcd_null(nobs, n_variables, self.alpha, self.progress)
        return ScaledBeta(nobs, n_variables)

    def actual(self, nobs: int, n_variables: int, is_robust: bool) -> NullDistribution:
        """The distribution that the squared distances of normal data really have."""
        if self.is_calibrated:
            return self.reference(nobs, n_variables, is_robust)
        if is_robust:
            return rough_mcd_null(nobs, n_variables, self.progress)
        return ScaledBeta(nobs, n_variables)


@lru_cache(maxsize=32)
def pcout_rate(nobs: int, n_variables: int) -> float:
    """The share of rows that PCOut flags among independent normal variables."""
    # The share no longer changes once the rows are many.
    nobs = min(nobs, max(_ROWS_FOR_A_RATE, 20 * n_variables))
    rng = np.random.default_rng([nobs, n_variables])
    # A sample costs PCOut about a hundredth of what it costs the MCD.
    n_samples = _samples_for_a_rate(nobs, nobs * n_variables * min(nobs, n_variables) / 100)
    fits = (pcout(_normal_sample(nobs, n_variables, rng)) for _ in range(n_samples))
    return float(np.mean([fit.weights < OUTLIER_WEIGHT for fit in fits if fit is not None]))
