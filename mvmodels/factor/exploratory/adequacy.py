"""The test and indices of fit, and measures of whether the correlations are worth factoring."""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.covariance.moments import Inverse
from mvmodels.distributions.tails import chi2_pvalue
from mvmodels.factor.exploratory.extraction import model_df
from mvmodels.factor.likelihood import rmsea_interval


@dataclass(frozen=True)
class GoodnessOfFit:
    """The likelihood-ratio test of a number of factors, with Bartlett's correction.

    With no factors it is Bartlett's test of sphericity. Without degrees of freedom, the p-value
    and the indices that divide by them are NaN.
    """

    discrepancy: float
    n_variables: int
    n_factors: int
    nobs: int

    @property
    def df(self) -> int:
        """The degrees of freedom."""
        return model_df(self.n_variables, self.n_factors)

    @property
    def multiplier(self) -> float:
        """Bartlett's multiplier, which replaces n in the χ²."""
        return self.nobs - 1 - (2 * self.n_variables + 5) / 6 - 2 * self.n_factors / 3

    @property
    def statistic(self) -> float:
        """The χ²."""
        return self.multiplier * self.discrepancy

    @property
    def pvalue(self) -> float:
        """The upper tail probability of the χ²."""
        return float(chi2_pvalue(self.statistic, self.df)) if self.df else np.nan

    @property
    def bic(self) -> float:
        """χ² - df·log n, which is zero for the saturated model."""
        return self.statistic - self.df * float(np.log(self.nobs))

    @property
    def rmsea(self) -> float:
        """The root mean square error of approximation, as psych computes it."""
        if not self.df:
            return np.nan
        return float(np.sqrt(max(self.statistic / (self.df * self.nobs) - 1 / (self.nobs - 1), 0)))

    def rmsea_interval(self) -> tuple[float, float]:
        """The 90% interval of the RMSEA, from the noncentral χ²."""
        return rmsea_interval(self.statistic, self.df, self.nobs - 1)

    def tli(self, null: "GoodnessOfFit") -> float:
        """Tucker and Lewis's (1973) index, against the model without factors."""
        if not self.df:
            return np.nan
        baseline = null.discrepancy / null.df
        return (baseline - self.discrepancy / self.df) / (baseline - 1 / self.multiplier)


def discrepancy(corr: FloatArray, inverse: Inverse, fitted: FloatArray) -> float:
    """log|Σ| - log|R| + tr(Σ⁻¹R) - p, which is infinite for a singular Σ."""
    values, vectors = np.linalg.eigh(fitted)
    if values[0] <= 0:
        return np.inf
    trace = np.sum(vectors * (corr @ vectors) / values)
    return max(float(np.log(values).sum() - inverse.log_det + trace - len(corr)), 0.0)


def is_identified(loadings: FloatArray) -> bool:
    """Whether the loadings are locally identified, up to a rotation."""
    basis, lengths, _ = np.linalg.svd(loadings, full_matrices=False)
    projector = np.eye(len(basis)) - basis @ basis.T
    return bool(lengths[-1] > 1e-5 and np.linalg.eigvalsh(projector**2)[0] > 1e-10)


def sampling_adequacy(corr: FloatArray, inverse: Inverse) -> tuple[float, FloatArray]:
    """The Kaiser-Meyer-Olkin measure, overall and by variable; one half without correlations."""
    off_diagonal = 1 - np.eye(len(corr))
    partials = inverse.matrix**2 * np.outer(inverse.unexplained, inverse.unexplained)
    # The tiny terms make the ratio 1/2 at zero correlations, which is its limit there.
    plain = np.sum(corr**2 * off_diagonal, axis=0) + 1e-300
    partial = np.sum(partials * off_diagonal, axis=0) + 1e-300
    return float(plain.sum() / (plain.sum() + partial.sum())), plain / (plain + partial)


def average_partials(corr: FloatArray) -> FloatArray:
    """Velicer's mean squared partial correlation, with 0, 1, ... components taken out.

    The sequence ends when a variable has no residual variance left.
    """
    p = len(corr)
    values, vectors = np.linalg.eigh(corr)
    rest, means = corr.copy(), []
    for value, vector in zip(values[:0:-1], vectors.T[:0:-1], strict=True):
        if (left := np.diag(rest)).min() < 1e-10:
            break
        means.append(((1 / left) @ rest**2 @ (1 / left) - p) / (p * (p - 1)))
        rest -= value * np.outer(vector, vector)
    return np.array(means)
