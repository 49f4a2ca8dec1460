"""The confirmatory factor model."""

from typing import Any, Self

import numpy as np

from mvmodels.base.errors import ConvergenceWarning, OptionError, counted, listing, warn
from mvmodels.base.options import check_count, check_flag, choose
from mvmodels.base.results import Model
from mvmodels.base.threads import one_blas_thread
from mvmodels.covariance.correlations import Choice
from mvmodels.covariance.em import NormalSample
from mvmodels.covariance.inputs import as_moments, read_input, rows_or_matrix
from mvmodels.covariance.moments import Moments
from mvmodels.factor.confirmatory.assessment import Fitted
from mvmodels.factor.confirmatory.estimation import Objective
from mvmodels.factor.confirmatory.results import CFAResults
from mvmodels.factor.confirmatory.starts import refuse_unidentified
from mvmodels.factor.confirmatory.structure import with_defaults
from mvmodels.factor.confirmatory.syntax import parse, spell
from mvmodels.formula.frames import frame_of, is_dask
from mvmodels.formula.tokens import quote

_GAP_ALIASES = {"fiml": "em", "ml": "em", "listwise": "drop"}


class CFA(Model):
    """Confirmatory factor analysis. The columns of an array are called x1, x2 and so on.

    Parameters
    ----------
    formula, data, cov, nobs, std_lv, orthogonal, subset, missing
        As in `cfa`.

    See Also
    --------
    cfa : The same, under the usual name.
    """

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        cov: Any = None,
        nobs: int | None = None,
        std_lv: bool = False,
        orthogonal: bool = False,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        written = parse(formula)
        flags = {"std_lv": std_lv, "orthogonal": orthogonal}
        self._structure = with_defaults(written, *(check_flag(*each) for each in flags.items()))
        self._text = spell(written) + (" (orthogonal)" if orthogonal else "")
        choice = Choice(missing=choose("missing", missing, ["drop", "raise", "em"], _GAP_ALIASES))
        self._uses_gaps, names = choice.missing == "em", self._structure.variables
        if (data is None) == (cov is None):
            raise OptionError("Pass either the rows of data or cov=, but not both.")
        items = None
        if data is not None:
            data = data if is_dask(data) else frame_of(data)
            items = "~ " + " + ".join(map(quote, names))
        design, cov = rows_or_matrix(items, data, cov, choice, subset)
        source = read_input(design, cov, nobs, choice)
        columns = source.names if isinstance(source, Moments) else list(map(str, data.columns))
        if taken := [name for name in self._structure.factors if name in columns]:
            warn(f"The factor {listing(taken)} has the name of a variable, which is not used.")
        self._source = source.select(names) if isinstance(source, Moments) else source

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        *,
        cov: Any = None,
        nobs: int | None = None,
        std_lv: bool = False,
        orthogonal: bool = False,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Test a hypothesis of which factors lie behind which variables.

        Parameters
        ----------
        formula : str
            In lavaan's syntax, with ``;`` or a new line between statements. ``f =~ a + b + c``
            defines a factor, and ``a ~~ b`` frees a covariance. ``0.5*a`` fixes a parameter,
            ``NA*a`` frees one, and ``k*a + k*b`` makes two equal.
        data : DataFrame or dict, optional
            Ordered Categoricals count as their ranks.
        cov : square DataFrame or array_like, optional
            A covariance matrix with divisor n - 1, in place of `data`.
        nobs : int, optional
            The number of rows behind `cov`, which must be given with it.
        std_lv : bool
            Fix each factor's variance to 1, and not its first loading.
        orthogonal : bool
            Fix the covariances of the factors to 0.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise", "em"}
            Drop the incomplete rows, refuse them, or use them by full-information maximum
            likelihood.

        Returns
        -------
        CFA
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> tests = mv.datasets.load("holzinger")
        >>> fit = mv.cfa("visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6", tests).fit()
        >>> print(round(fit.test().statistic, 3), round(fit.cfi, 3))
        24.361 0.975
        """
        options: dict[str, Any] = {"std_lv": std_lv, "orthogonal": orthogonal, "missing": missing}
        return cls(formula, data, cov=cov, nobs=nobs, subset=subset, **options)

    def fit(self, *, max_iter: int = 300, progress: bool = True) -> CFAResults:
        """Maximise the normal likelihood.

        Parameters
        ----------
        max_iter : int
            The most iterations from one start.
        progress : bool
            Show a bar if the work takes long.

        Returns
        -------
        CFAResults
        """
        max_iter, what = check_count("max_iter", max_iter), "A confirmatory factor analysis"
        moments = as_moments(self._source)
        n, p = moments.need_nobs(what), len(moments.sd)
        moments.refuse_constants("so no factor can explain it")
        moments.need_inverse(what)
        mean, cov = np.zeros(p), moments.corr * np.outer(moments.sd, moments.sd) * (n - 1) / n
        if moments.estimate is None:
            sample = NormalSample(n, mean, cov, np.empty((0, p)))
        else:
            sample = NormalSample.of_rows(moments.design.predictor_matrix() - moments.mean)
        objective = Objective(self._structure, sample)
        with one_blas_thread():
            refuse_unidentified(self._structure, cov)
            found = objective.maximise(mean, cov, max_iter, progress)
            fit = Fitted(moments, objective, found, cov, self._uses_gaps)
            troubles = fit.troubles()
        if not found.converged:
            warn(
                f"The fit did not converge in {counted(found.n_iter, 'iteration')}. Raise "
                "max_iter, put each factor's best indicator first, or simplify the model.",
                ConvergenceWarning,
            )
        for trouble in troubles:
            warn(trouble)
        return CFAResults(fit, self._text)


cfa = CFA.from_formula
