"""A maximised likelihood and its information criteria, for every family that has one."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mvmodels.base.results import Results


@dataclass(frozen=True)
class Likelihood:
    """A maximised log-likelihood, and the criteria that follow from it."""

    llf: float
    n_params: int
    aic: float
    bic: float
    aicc: float

    @classmethod
    def of(
        cls, llf: float, n_params: int, nobs: int, denominator: int | None = None
    ) -> "Likelihood":
        """AICc's penalty is 2Kn / `denominator`, by default n - K - 1 (Hurvich and Tsai, 1989)."""
        denominator = nobs - n_params - 1 if denominator is None else denominator
        aicc = -2 * llf + 2 * n_params * nobs / denominator if denominator > 0 else np.inf
        bic = -2 * llf + n_params * float(np.log(nobs))
        return cls(llf, n_params, -2 * llf + 2 * n_params, bic, aicc)


class WithLikelihood(Results):
    """A fit that has a likelihood."""

    @abstractmethod
    def _criteria(self) -> Likelihood:
        """The likelihood of the fit as it was made."""

    @property
    def llf(self) -> float:
        """The maximised log-likelihood; for a fit by REML, the restricted one."""
        return self._criteria().llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, -2 `llf` + 2K, where K counts variances and covariances too."""
        return self._criteria().aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, -2 `llf` + K log n."""
        return self._criteria().bic
