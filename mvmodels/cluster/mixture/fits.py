"""The mixtures fitted to one set of rows, for each number of components and covariance form."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.collinearity import collinear_columns
from mvmodels.base.errors import DataError
from mvmodels.base.extremes import warn_of_extreme_values
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.linalg import column_norms, log_determinant
from mvmodels.base.progress import track
from mvmodels.cluster.mixture import em
from mvmodels.cluster.mixture.em import EMRun, Form
from mvmodels.cluster.mixture.search import MixtureSearch
from mvmodels.distances.metrics import Scaling, refuse_constant, whitening
from mvmodels.distances.space import Space

MOST_COMPONENTS = 9
# Each covariance form under our name and mclust's. The simplest come first, and so win a tie.
FORMS = {
    "tied-spherical": ("EII", Form("spherical", tied=True)),
    "spherical": ("VII", Form("spherical", tied=False)),
    "tied-diag": ("EEI", Form("diag", tied=True)),
    "diag": ("VVI", Form("diag", tied=False)),
    "tied": ("EEE", Form("full", tied=True)),
    "full": ("VVV", Form("full", tied=False)),
}


class MixtureFits:
    """Fits and caches each mixture. EM runs on standardised data, so units cannot affect it."""

    def __init__(
        self, space: Space, forms: Sequence[str], search_of: Callable[[FloatArray], MixtureSearch]
    ) -> None:
        assert space.coordinates is not None and space.design and space.scaling
        self.space, self.points, self.outer_scaling = space, space.coordinates, space.scaling
        self.names = space.design.predictor_names
        refuse_constant(self.points, self.names, "no normal distribution fits")
        warn_of_extreme_values(self.points, self.names)
        self.forms, self.notes, sphering = self._possible(list(forms))
        centre = self.points.mean(axis=0)
        sd = column_norms(self.points - centre) / np.sqrt(space.n)
        # A spherical covariance stays spherical only if all variables are divided by one number.
        divisors = {"spherical": np.full_like(sd, np.sqrt(np.mean(sd**2))), "diag": sd}
        # EM would mistake nearly collinear columns for a collapsed component, so whiten them.
        if (
            sphering is not None
            and collinear_columns(sphering, sd, self.points / space.n**0.5).any()
        ):
            divisors["full"] = sphering
        shapes = {form: FORMS[form][1].shape for form in self.forms}
        keys = {form: shape if shape in divisors else "diag" for form, shape in shapes.items()}
        scalings = {key: Scaling(centre, divisors[key]) for key in set(keys.values())}
        searches = {key: search_of(each.apply(self.points)) for key, each in scalings.items()}
        # Each form's scaling takes the points to the coordinates in which it is fitted.
        self.scalings = {form: scalings[key] for form, key in keys.items()}
        self._searches = {form: searches[key] for form, key in keys.items()}
        self._runs: dict[tuple[int, str], EMRun | None] = {}

    def _possible(self, forms: list[str]) -> tuple[list[str], list[str], FloatArray | None]:
        """The forms that can be fitted, a note on the rest, and the covariance's root if needed."""
        simple = [form for form in forms if FORMS[form][1].shape != "full"]
        if simple == forms:
            return forms, [], None
        try:
            found = whitening(self.points, self.names, "The diagonal forms need no such matrix.")
        except DataError as error:
            if not simple:
                raise
            return simple, [f"The forms 'tied' and 'full' were not tried. {error}"], None
        return forms, [], found.divisor

    def root(self, form: str) -> FloatArray:
        """The triangular matrix that takes this form's coordinates back to the centred points."""
        divisor = self.scalings[form].divisor
        return np.diag(divisor) if divisor.ndim == 1 else divisor

    def run(self, k: int, form: str, progress: bool = False) -> EMRun | None:
        """The best fit, or None if there is none."""
        if (k, form) not in self._runs:
            search = self._searches[form]
            fits = k < self.space.n
            self._runs[k, form] = search.best(k, FORMS[form][1], progress) if fits else None
        return self._runs[k, form]

    def polished(self, k: int, form: str) -> EMRun:
        """The fit, converged to a tighter tolerance for reporting. It replaces the stored one."""
        run = self.run(k, form)
        assert run is not None
        self._runs[k, form] = run = self._searches[form].polish(run, FORMS[form][1])
        return run

    def likelihood(self, k: int, form: str) -> Likelihood:
        """The log-likelihood of the points, or NaN, with its information criteria."""
        run = self.run(k, form)
        jacobian = self.space.n * log_determinant(self.root(form)) / 2
        llf = np.nan if run is None else float(run.llf - jacobian)
        return Likelihood.of(llf, FORMS[form][1].count_parameters(k, len(self.names)), self.space.n)

    def bic(self, counts: Iterable[int], progress: bool) -> pd.DataFrame:
        """BIC for each of these numbers of components, by form."""
        index = pd.Index(list(counts), name="k")
        cells = [(k, form) for k in index for form in self.forms]
        if len(cells) == 1:
            self.run(*cells[0], progress)
        values = [
            self.likelihood(*cell).bic for cell in track(cells, "Mixtures", progress=progress)
        ]
        return pd.DataFrame(np.reshape(values, (len(index), -1)), index, self.forms)

    def posterior(self, k: int, form: str, points: FloatArray) -> FloatArray:
        """The probability of each component, for each of `points`."""
        run = self.run(k, form)
        assert run is not None
        return em.posterior(run.mixture, self.scalings[form].apply(points))
