"""Canonical correlation analysis."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.collinearity import warn_if_collinear
from mvmodels.base.errors import DataError, FormulaError, counted, listing
from mvmodels.base.linalg import column_norms, column_signs, dependent_columns, solve_upper
from mvmodels.base.options import check_count
from mvmodels.base.results import Results, TableOfTests, TableResult, output
from mvmodels.coefficients.estimates import JointTest
from mvmodels.coefficients.overall import overall_result
from mvmodels.components.plot_options import pick_groups
from mvmodels.covariance.moments import Moments
from mvmodels.design.arrays import design_from_arrays
from mvmodels.design.build import build_design, for_new_data
from mvmodels.design.design import Design
from mvmodels.design.model import DesignModel
from mvmodels.distributions.multivariate import STATISTICS, approximation_notes, choose_statistic
from mvmodels.drawing.structure import latent
from mvmodels.inference.cross_correlation import (
    TwoSets,
    VariableSet,
    read_matrix,
    regression_tables,
    sets_of_matrix,
    sets_of_triangle,
)
from mvmodels.inference.dimensions import dimension_tests
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EXACT_SINE = 1e-12


@dataclass(frozen=True)
class Angles:
    """The angles between two column spaces, and the combinations of columns that form them."""

    cosines: FloatArray
    sines: FloatArray
    x_weights: FloatArray
    y_weights: FloatArray


def principal_angles(x: FloatArray, y: FloatArray) -> Angles:
    """The canonical correlations of centred columns, or of their joint triangular factor."""
    (x_basis, x_factor), (y_basis, y_factor) = np.linalg.qr(x), np.linalg.qr(y)
    left, cosines, right = np.linalg.svd(x_basis.T @ y_basis, full_matrices=False)
    variates = y_basis @ right.T
    # Compute the sines from the residuals, since 1 - r² loses its precision when r is near 1.
    sines = column_norms(variates - x_basis @ (x_basis.T @ variates))
    x_weights, y_weights = solve_upper(x_factor, left), solve_upper(y_factor, right.T)
    flips = column_signs(y.T @ variates)
    return Angles(np.minimum(cosines, 1), sines, x_weights * flips, y_weights * flips)


class CanCorResults(TwoSets, Results):
    """Canonical correlations. The left side of the formula is y, and the right side x.

    Each variate has variance one. The y's correlations with their variate have a positive sum,
    and the two variates of a pair are positively correlated.

    Attributes
    ----------
    nobs : int or None
    """

    _glance = ("nobs",)

    def __init__(
        self,
        design: Design,
        x: VariableSet,
        y: VariableSet,
        mean: FloatArray,
        given: Moments | None,
    ) -> None:
        self._given = given
        self._design, self._x, self._y, self._mean = design, x, y, mean
        self._angles = principal_angles(x.unit, y.unit)
        self._pairs = [f"Can{j + 1}" for j in range(len(self._angles.cosines))]
        self.nobs = design.nobs if given is None else given.nobs

    @output
    def correlations(self) -> pd.Series:
        """The canonical correlations, from the largest down."""
        return pd.Series(self._angles.cosines, self._pairs, name="correlation")

    def _coefficients(self, side: VariableSet, weights: FloatArray) -> pd.DataFrame:
        sd = (
            side.centred_norm if self._given else side.centred_norm / np.sqrt(self._design.nobs - 1)
        )
        return pd.DataFrame(weights / sd[:, None], side.names, self._pairs)

    @output
    def x_coef(self) -> pd.DataFrame:
        """The coefficients of the centred x: those of R's ``cancor`` times √(n - 1)."""
        return self._coefficients(self._x, self._angles.x_weights)

    @output
    def y_coef(self) -> pd.DataFrame:
        """The coefficients of the centred y: those of R's ``cancor`` times √(n - 1)."""
        return self._coefficients(self._y, self._angles.y_weights)

    @output
    def x_coef_std(self) -> pd.DataFrame:
        """The coefficients of the x when each is scaled to variance one."""
        return pd.DataFrame(self._angles.x_weights, self._x.names, self._pairs)

    @output
    def y_coef_std(self) -> pd.DataFrame:
        """The coefficients of the y when each is scaled to variance one."""
        return pd.DataFrame(self._angles.y_weights, self._y.names, self._pairs)

    @output
    def redundancy(self) -> pd.DataFrame:
        """For each pair, the share of each set's standardised variance that a variate explains.

        ``y_variance`` is explained by the y's own variate, and Stewart and Love's ``y_redundancy``
        by that of the x. Likewise ``x_variance`` and ``x_redundancy``.
        """
        columns = {}
        for side, structure in (("y", self.y_structure), ("x", self.x_structure)):
            columns[f"{side}_variance"] = own = (structure**2).mean()
            columns[f"{side}_redundancy"] = own * self.correlations**2
        return pd.DataFrame(columns)

    def _structure(self, side: VariableSet, weights: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(side.unit.T @ (side.unit @ weights), side.names, self._pairs)

    @output
    def x_structure(self) -> pd.DataFrame:
        """The correlations of the x with their own variates."""
        return self._structure(self._x, self._angles.x_weights)

    @output
    def y_structure(self) -> pd.DataFrame:
        """The correlations of the y with their own variates."""
        return self._structure(self._y, self._angles.y_weights)

    @output
    def x_cross_loadings(self) -> pd.DataFrame:
        """The correlations of the x with the variates of the y."""
        return self.x_structure * self._angles.cosines

    @output
    def y_cross_loadings(self) -> pd.DataFrame:
        """The correlations of the y with the variates of the x."""
        return self.y_structure * self._angles.cosines

    def scores(self, data: Any = None) -> pd.DataFrame:
        """The variates of each row: ``Xcan1``, ``Xcan2``, ..., then ``Ycan1``, ``Ycan2``, ...

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows with both sets of variables. An incomplete row gets NaN. After a fit to a
            matrix they must be centred already, and in its units.
        """
        x_coef, y_coef = self.x_coef.to_numpy(), self.y_coef.to_numpy()
        if self._given is not None:
            return self._scores_of_matrix(self._given, data)
        x_mean, y_mean = np.split(self._mean, [len(x_coef)])
        return for_new_data(self._design, data, response=True).map_rows(
            lambda x, y: np.hstack([(x[:, 1:] - x_mean) @ x_coef, (y - y_mean) @ y_coef]),
            [side + pair.lower() for side in "XY" for pair in self._pairs],
            with_response=True,
        )

    def _scores_of_matrix(self, given: Moments, data: Any) -> pd.DataFrame:
        sides = [self.x_coef.add_prefix("X"), self.y_coef.add_prefix("Y")]
        weights = pd.concat(sides, axis=1).fillna(0).rename(columns=str.capitalize)
        own = given.select(list(weights.index))
        return own.project(data, weights.to_numpy(), list(weights.columns))

    def _roots_and_sizes(self) -> tuple[FloatArray, int, int, int]:
        """The eigenvalues of E⁻¹H, the numbers of y and of x, and the error df."""
        p, q, angles = len(self._y.names), len(self._x.names), self._angles
        nobs = self._design.nobs if self._given is None else self._given.need_nobs("The test")
        return (angles.cosines / np.maximum(angles.sines, _EXACT_SINE)) ** 2, p, q, nobs - 1 - q

    def overall_test(self, test: str = "pillai") -> TableOfTests:
        """Test that all the canonical correlations are zero.

        Parameters
        ----------
        test : {"pillai", "wilks", "hotelling-lawley", "roy", "all"}
            The statistic. ``"all"`` gives a row for each of the four.

        Returns
        -------
        HypothesisTest
            With ``statistic``, ``df`` and ``pvalue``. For ``"all"``, a table of tests.
        """
        test, (roots, p, q, df) = choose_statistic(test, more=["all"]), self._roots_and_sizes()
        found = {
            name: JointTest.of_f(STATISTICS[name].approximate(roots, p, q, df))
            for name in (STATISTICS if test == "all" else [test])
        }
        label, notes = STATISTICS[next(iter(found))].label, approximation_notes(found, [(p, q, df)])
        return overall_result("the two sets are uncorrelated", found, label, [], notes)

    def test(self) -> TableResult:
        """Wilks' test, with Rao's F, that each correlation and all later ones are zero.

        Returns
        -------
        TableResult
            Its ``table`` has a row for each pair: ``correlation``, ``statistic``, ``F``,
            ``df_num``, ``df_den`` and ``pvalue``.
        """
        roots, p, q, df = self._roots_and_sizes()
        exact = self._angles.sines < _EXACT_SINE
        table = dimension_tests(np.where(exact, np.inf, roots), p, q, df, self._pairs)
        table.data.insert(0, "correlation", self._angles.cosines)
        table = replace(
            table,
            heading=["Null hypothesis: this correlation and all later ones are zero."],
            headers={"correlation": "Correlation", "statistic": "Wilks", "F": "approx F"},
            formats={"correlation": 5},
        )
        note = (
            "A combination of the x equals a combination of the y, so a correlation is exactly 1."
        )
        return TableResult(table, notes=[note] if exact.any() else [])

    def summary(self) -> Summary:
        """The tests, the coefficients, the structure and each set's regression on the other."""
        design, given = self._design, self._given
        if self.nobs is None:
            note = "The tests need the number of rows. Pass nobs=."
            tests = Summary("", [Table(self.correlations.to_frame(), formats=5)], [note])
            four = Summary("", [])
        else:
            tests, four = self.test().summary(), self.overall_test("all").summary()
        rows = {"Rows": design.describe_rows()} if given is None else given.describe()
        tables = [
            facts({"Formula": design.formula.text, **rows}),
            *tests.tables,
            Table(self.y_coef, "Coefficients of the y set"),
            Table(self.x_coef, "Coefficients of the x set"),
            Table(self.y_coef_std, "Standardised coefficients of the y set", formats=4),
            Table(self.x_coef_std, "Standardised coefficients of the x set", formats=4),
        ]
        for side, frame in (("y", self.y_structure), ("x", self.x_structure)):
            title = f"Correlations of the {side} set with its variates"
            tables.append(Table(frame, title, formats=4, kinds="correlation"))
        shares = self.redundancy.rename(columns=lambda name: name.replace("_", " "))
        title = "Share of each set's variance explained by its own variate, and by the other"
        tables.append(Table(shares, title, formats=4, kinds="proportion"))
        tables += regression_tables(self.coef_y_on_x, self.coef_x_on_y)
        for side, frame in (("y", self.y_cross_loadings), ("x", self.x_cross_loadings)):
            title = f"Cross-loadings of the {side} set on the other set's variates"
            tables.append(Table(frame, title, formats=4, kinds="correlation"))
        notes = [*tests.notes, *four.notes]
        return Summary("Canonical correlation analysis", [*tables, *four.tables], notes)

    def plot(self, pair: int = 1, *, groups: Any = None, ax: "Axes | None" = None) -> "Figure":
        """Plot the y variate of a pair against its x variate.

        Parameters
        ----------
        pair : int
            Counting from 1.
        groups : str or array_like, optional
            A column of the data, or a label for each of its rows, to colour by.
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        pair = check_count("pair", pair, 1, len(self._pairs))
        rows = self._given.rows_to_plot() if self._given else self._design
        labels = pick_groups(rows.in_memory("A plot of scores"), groups)
        title = f"Canonical correlation {pair}: r = {self._angles.cosines[pair - 1]:.3f}"
        return latent.score_plot(self.scores()[[f"Xcan{pair}", f"Ycan{pair}"]], labels, title, ax)


class CanCor(DesignModel):
    """Canonical correlation analysis, from arrays.

    Parameters
    ----------
    endog, exog : array_like
        The sets y and x, a column for each variable. Both are centred, so add no column of ones.
    missing : {"drop", "raise"}
        Whether incomplete rows are left out or refused.

    See Also
    --------
    cancor : The same from a formula.
    """

    _given: Moments | None = None

    def __init__(self, endog: Any, exog: Any = None, *, missing: str = "drop") -> None:
        self._design = design_from_arrays(endog, exog, predictors="numeric", missing=missing)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        *,
        cov: Any = None,
        nobs: int | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Find the combinations of two sets of variables that are most correlated.

        Parameters
        ----------
        formula : str
            Such as ``"cbind(a, b) ~ x + z"``. A factor on the right enters by its contrasts.
        data : DataFrame or dict, optional
            The rows.
        cov : square DataFrame or array_like, optional
            A covariance or correlation matrix, in place of `data`.
        nobs : int, optional
            The number of rows behind `cov`, which the tests need.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise"}
            Whether incomplete rows are left out or refused.

        Returns
        -------
        CanCor
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> savings = mv.datasets.load("savings")
        >>> fit = mv.cancor("cbind(sr, dpi, ddpi) ~ pop15 + pop75", savings).fit()
        >>> fit.correlations.round(4).tolist()
        [0.8248, 0.3653]
        """
        if given := read_matrix(formula, data, cov, nobs, subset):
            model = cls(given[0])
            model._given = given[1]
            return model
        design = build_design(formula, data, missing=missing, partitioned=True, subset=subset)
        if not design.formula.has_intercept:
            raise FormulaError("cancor centres both sets, so the formula must keep its intercept.")
        if not design.predictor_names:
            raise FormulaError("The formula names no variable to the right of the '~'.")
        return cls(design)

    def fit(self) -> CanCorResults:
        """Find the canonical correlations.

        Returns
        -------
        CanCorResults
        """
        design, given = self._design, self._given
        nobs = design.nobs if given is None else given.nobs
        width = len(design.predictor_names) + len(design.response_names)
        if nobs is not None and nobs <= width:
            raise DataError(
                f"Canonical correlation of {width} variables needs at least {width + 1} rows, or "
                f"a correlation is 1 whatever the data; got {counted(nobs, 'row')}."
            )
        if given is None:
            r = design.triangle().r
            (x, y), mean = sets_of_triangle(design, r), r[0, 1:] / r[0, 0]
        else:
            (x, y), mean = sets_of_matrix(design, given), np.zeros(width)
        for side in (x, y):
            size = side.size / side.centred_norm
            if (redundant := np.flatnonzero(dependent_columns(side.unit, size))).size:
                raise DataError(
                    f"Leave out {listing(side.names[j] for j in redundant)}: linearly dependent on "
                    "earlier variables of the same set."
                )
            warn_if_collinear(side.unit, size, side.names, "set's variables")
        return CanCorResults(design, x, y, mean, given)


cancor = CanCor.from_formula
