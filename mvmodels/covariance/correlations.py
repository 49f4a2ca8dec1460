"""Which correlations to compute, and from which rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import (
    ConvergenceWarning,
    DataError,
    OptionError,
    counted,
    listing,
    warn,
)
from mvmodels.base.limits import check_limit
from mvmodels.base.linalg import ROUNDING, to_correlation
from mvmodels.base.options import choose
from mvmodels.covariance.em import expectation_maximisation
from mvmodels.covariance.incomplete import pairwise
from mvmodels.covariance.items import KEEPS_INCOMPLETE
from mvmodels.covariance.polychoric import LARGEST, latent_correlations

_ALIASES = dict.fromkeys(("poly", "tetrachoric", "polyserial", "mixed"), "polychoric")


@dataclass(frozen=True)
class Choice:
    """A user's ``correlation=`` and ``missing=``."""

    correlation: str = "pearson"
    missing: str = "drop"

    @classmethod
    def read(cls, correlation: object, missing: object, option: str = "correlation") -> "Choice":
        """Validate both options. `option` is the name under which the user gave `correlation`."""
        kind = choose(option, correlation, ["pearson", "spearman", "polychoric"], _ALIASES)
        missing_rule = choose(
            "missing", missing, ["drop", "raise", *KEEPS_INCOMPLETE], {"fiml": "em"}
        )
        if missing_rule == "em" and kind != "pearson":
            raise OptionError(
                f"missing='em' estimates Pearson's correlations. With {option}={kind!r}, pass "
                "missing='pairwise'."
            )
        return cls(kind, missing_rule)

    @property
    def is_plain(self) -> bool:
        """Whether these are Pearson's correlations of complete rows."""
        return self.correlation == "pearson" and self.missing not in KEEPS_INCOMPLETE


@dataclass(frozen=True, eq=False)
class Estimate:
    """Correlations, the number of rows behind each, and the means and standard deviations.

    `scaled_cov` times the outer product of `sd` gives the covariances. It differs from `corr` only
    for pairwise Pearson correlations, which use the standard deviations of each pair's rows.
    """

    corr: FloatArray
    scaled_cov: FloatArray
    mean: FloatArray
    sd: FloatArray
    counts: FloatArray
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Estimator:
    """A `Choice` with the ordinal variables decided, so that resamples are treated alike."""

    choice: Choice
    names: list[str]
    ordinal: BoolArray

    def __call__(self, values: FloatArray) -> Estimate:
        """Estimate the correlations. Missing values are NaN."""
        mean, sd = self._mean_and_sd(values)
        z, n = (values - mean) / sd, len(values)
        corr, pairwise_cov, counts = pairwise(z)
        notes: list[str] = []
        is_em = self.choice.missing == "em"
        if (undefined := counts < 2 if is_em else np.isnan(corr)).any():
            i, j = np.argwhere(undefined)[0]
            raise DataError(
                f"'{self.names[i]}' and '{self.names[j]}' do not both vary in the "
                f"{counted(int(counts[i, j]), 'row')} that they share, so they have no "
                "correlation. Leave one of them out."
            )
        if is_em:
            found = expectation_maximisation(z)
            if found.collapsed:
                notes.append(
                    "EM ended on a singular matrix, because too few rows have some of the "
                    "variables together. The likelihood has no maximum, so do not trust these "
                    "correlations. Leave out a variable with many missing values."
                )
                warn(notes[-1], ConvergenceWarning)
            elif not found.converged:
                notes.append("EM did not converge: the data barely determine some correlations.")
                warn(notes[-1], ConvergenceWarning)
            corr, mean = to_correlation(found.cov), mean + sd * found.mean
            sd = sd * np.sqrt(np.diag(found.cov) * n / (n - 1))
        elif self.choice.correlation == "spearman":
            corr = pd.DataFrame(values).corr("spearman").to_numpy(copy=True)
        elif self.choice.correlation == "polychoric":
            corr, notes = self._polychoric(values, corr)
        np.fill_diagonal(corr, 1.0)
        scaled_cov = pairwise_cov if self.choice == Choice("pearson", "pairwise") else corr
        return Estimate(corr, scaled_cov, mean, sd, counts, notes)

    def _mean_and_sd(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        lowest, width = checked_ranges(values, self.names, "so no correlation is defined")
        scaled = (values - lowest) / width
        mean, sd = np.nanmean(scaled, axis=0), np.nanstd(scaled, axis=0, ddof=1)
        return lowest + width * mean, width * sd

    def _polychoric(self, values: FloatArray, pearson: FloatArray) -> tuple[FloatArray, list[str]]:
        for item in np.flatnonzero(self.ordinal) if self.ordinal.sum() > 1 else ():
            n_levels = len(np.unique(values[:, item]))
            # The estimation needs about ten arrays of floats, each the size of the cross-table.
            size = 80 * n_levels**2
            problem = f"The {n_levels:,} levels of {self.names[item]!r} need {size:,} bytes"
            check_limit("pairwise_bytes", size, problem, "Make it a numeric column.")
        corr, filled = latent_correlations(values, self.ordinal, pearson)
        is_latent = self.ordinal | self.ordinal[:, None]
        at_bound = np.triu(is_latent & (np.abs(corr) > LARGEST - 1e-6), 1)
        templates = {
            "An empty cell was given half a row in the 2 x 2 table of {}.": filled,
            f"The answers are perfectly ordered, and the correlation is set to {LARGEST} in size, "
            "for {}.": at_bound,
        }
        notes = [text.format(self._pairs(mask)) for text, mask in templates.items() if mask.any()]
        for note in notes:
            warn(note)
        return corr, notes

    def _pairs(self, mask: BoolArray) -> str:
        return listing((f"{self.names[i]} with {self.names[j]}" for i, j in np.argwhere(mask)), 4)

    def describe(self) -> str:
        """The kind of correlations, for a summary."""
        kind = self.choice.correlation.capitalize()
        if self.choice.correlation == "polychoric":
            continuous = [self.names[j] for j in np.flatnonzero(~self.ordinal)]
            kind = "polychoric" if self.ordinal.any() else "Pearson"
            if continuous and self.ordinal.any():
                kind += f"; polyserial or Pearson for the continuous {listing(continuous)}"
        return kind


def checked_ranges(values: FloatArray, names: list[str], why: str) -> tuple[FloatArray, FloatArray]:
    """Refuse constant columns, saying `why`, and give each column's minimum and range."""
    highest, lowest = np.fmax.reduce(values), np.fmin.reduce(values)
    if (is_constant := ~(highest - lowest > ROUNDING * np.abs(highest))).any():
        raise constant_error([names[j] for j in np.flatnonzero(is_constant)], why)
    return lowest, highest - lowest


def constant_error(names: list[str], consequence: str) -> DataError:
    """The error for variables that have no variance."""
    verb, them = ("is", "it") if len(names) == 1 else ("are", "them")
    return DataError(f"{listing(names)} {verb} constant, {consequence}. Leave {them} out.")
