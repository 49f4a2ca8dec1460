"""The patterns of missing values in a frame, and Little's test."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, listing, warn
from mvmodels.base.results import HypothesisTest, TableResult, output
from mvmodels.base.values import Numbers
from mvmodels.covariance.em import expectation_maximisation
from mvmodels.distributions.tails import chi2_pvalue
from mvmodels.drawing import missing_values
from mvmodels.formula.frames import Source, as_frame
from mvmodels.imputation.clusters import repeated_subjects
from mvmodels.imputation.columns import (
    ImputationColumn,
    collinear_columns,
    group_codes,
    read_names,
    usable_columns,
)
from mvmodels.imputation.long_data import LongData
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PATTERNS_SHOWN = 10
# With fewer rows than this for each degree of freedom, the χ² approximation is conservative.
_ROWS_PER_DF = 5


def little_statistic(values: FloatArray) -> tuple[float, int]:
    """Little's (1988a) d² and df: the distance of each pattern's means from the ML estimates."""
    found = expectation_maximisation(values)
    if found.collapsed or not found.converged or np.linalg.eigvalsh(found.cov)[0] <= 1e-8:
        raise DataError("the covariance of the numeric columns cannot be estimated")
    patterns, which = np.unique(~np.isnan(values), axis=0, return_inverse=True)
    means = pd.DataFrame(values - found.mean).groupby(which.ravel()).mean().to_numpy()
    statistic = sum(
        count * difference[seen] @ np.linalg.solve(found.cov[np.ix_(seen, seen)], difference[seen])
        for seen, difference, count in zip(patterns, means, np.bincount(which.ravel()), strict=True)
    )
    return float(statistic), int(patterns.sum()) - values.shape[1]


def _little_test(usable: Sequence[ImputationColumn], names: Sequence[str]) -> HypothesisTest:
    # In long data, a change from baseline is constant at the first visit.
    columns = [x for x in usable if isinstance(x.value, Numbers) and np.nanstd(x.coded()) > 0]
    collinear = collinear_columns(columns)
    columns = [column for column in columns if column.name not in collinear]
    if len(columns) < 2 or not any(column.missing.any() for column in columns):
        raise DataError("it needs two numeric columns or more, with missing values in some")
    values = np.hstack([column.coded() for column in columns])
    values = values[~np.isnan(values).all(axis=1)]
    statistic, df = little_statistic(values)
    if df < 1:
        raise DataError("the numeric columns are missing all together or not at all")
    notes = []
    if others := [x for x in names if x not in [column.name for column in columns]]:
        notes.append(f"The test is of numeric measurements, and leaves out {listing(others)}.")
    if len(values) < _ROWS_PER_DF * df:
        notes.append("With so few rows for so many patterns, the p-value tends to be too large.")
    return HypothesisTest(
        "Little's test",
        "values are missing completely at random",
        name="Chi-squared",
        statistic=statistic,
        df=df,
        pvalue=chi2_pvalue(statistic, df),
        notes=notes,
    )


class Missingness(TableResult):
    """Where a frame's values are missing.

    Attributes
    ----------
    table : DataFrame
        For each column, the numbers ``observed`` and ``missing``, and the ``share`` missing.
    patterns : Series
        The number of rows with each pattern, the commonest first. The index has a level for each
        incomplete column, which is True where that is missing.
    by_group : DataFrame or None
        With ``by=``, the columns of `table` for each group and variable.
    nobs, n_complete : int
        Rows; or subjects, for long data.
    statistic, df, pvalue : float
        Little's test; NaN if it cannot be made.
    """

    _glance = ("nobs", "n_complete", "statistic", "df", "pvalue")

    def __init__(
        self,
        is_missing: pd.DataFrame,
        test: HypothesisTest | str,
        groups: pd.Series | None,
        noun: str,
    ) -> None:
        self._noun = noun
        self._test, self.nobs, self.n_complete = (
            test,
            len(is_missing),
            int(np.sum(~is_missing.any(axis=1))),
        )
        counts = is_missing.sum().rename_axis("variable")
        frame = pd.DataFrame(
            {
                "observed": len(is_missing) - counts,
                "missing": counts,
                "share": counts / len(is_missing),
            }
        )
        incomplete = is_missing[counts[counts > 0].sort_values(kind="stable").index]
        kinds, sizes = np.unique(incomplete.to_numpy(), axis=0, return_counts=True)
        order = np.argsort(-sizes, kind="stable")
        self._kinds, self._sizes = (
            pd.DataFrame(kinds[order], columns=incomplete.columns),
            sizes[order],
        )
        heading = [f"{noun}: {self.nobs:,}, of which {self.n_complete:,} are complete"]
        tables = [Table(frame, "Missing values", heading, formats={"share": "percent"})]
        if incomplete.size:
            tables.append(self._pattern_table())
        if isinstance(test, str):
            self.statistic = self.pvalue = np.nan
            self.df: Any = np.nan
            notes = [f"There is no Little's test: {test}."] if incomplete.size else []
        else:
            self.statistic, self.df, self.pvalue = test.statistic, test.df, test.pvalue
            tables, notes = [*tables, *test.summary().tables], list(test.summary().notes)
        by_group = None
        if groups is not None:
            lost = is_missing.groupby(groups, observed=True).sum().rename_axis(columns="variable")
            sizes = groups.value_counts().reindex(lost.index)
            shares = lost.div(sizes, axis=0)
            parts = {"observed": lost.rsub(sizes, axis=0), "missing": lost, "share": shares}
            by_group = pd.DataFrame({key: x.stack() for key, x in parts.items()})
            if incomplete.size:
                shown = by_group[by_group.index.isin(incomplete.columns, level="variable")]
                title = f"Missing values by {groups.name}"
                tables.append(Table(shown, title, formats={"share": "percent"}))
        self._by_group = by_group
        super().__init__(*tables, notes=notes)

    @output
    def by_group(self) -> pd.DataFrame | None:
        """The numbers observed and missing, and the share missing, in each group of ``by=``."""
        return self._by_group

    def _pattern_table(self) -> Table:
        shown, count = self._kinds[:_MOST_PATTERNS_SHOWN], len(self._kinds)
        lacking = [listing(shown.columns[row], most=6).replace("'", "") for row in shown.to_numpy()]
        frame = pd.DataFrame({self._noun.lower(): self._sizes[: len(shown)], "missing": lacking})
        title = (
            "Patterns"
            if len(shown) == count
            else f"The commonest {len(shown)} of {count:,} patterns"
        )
        return Table(frame, title, show_index=False)

    @output
    def patterns(self) -> pd.Series:
        """The number of rows with each pattern."""
        index = pd.MultiIndex.from_frame(self._kinds) if self._kinds.size else None
        return pd.Series(self._sizes, index, name="rows")

    def test(self) -> HypothesisTest:
        """Little's test that values are missing completely at random.

        A small p-value says that dropping incomplete rows may bias the results. No test can tell
        whether missingness depends on the missing value itself.
        """
        if isinstance(self._test, str):
            raise DataError(f"There is no Little's test: {self._test}.")
        return self._test

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The commonest patterns, a row each, with the number of rows that have them.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        if not self._kinds.size:
            raise DataError("No value is missing, so there is no pattern to draw.")
        return missing_values.patterns(self._kinds, self._sizes, self._noun, ax)


@public
def missingness(
    data: Any,
    *,
    exclude: Sequence[str] = (),
    unit: str | None = None,
    time: str | None = None,
    by: str | Sequence[str] | None = None,
) -> Missingness:
    """Count the missing values by column and by pattern, and test whether they are random.

    Parameters
    ----------
    data : DataFrame or dict
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    exclude : sequence of str
        Columns to leave out.
    unit, time : str, optional
        For long data, the columns of the subject and of the planned visit. Subjects are then
        counted in place of rows, and absent visits count as missing.
    by : str or sequence of str, optional
        Also count within these groups, such as the arms of a trial.

    Returns
    -------
    Missingness

    Examples
    --------
    >>> import mvmodels as mv
    >>> found = mv.missingness(mv.datasets.load("blues"))
    >>> found.n_complete, found.patterns.tolist()
    (52, [52, 24, 15, 6, 3])
    """
    source = Source(data)
    excluded = read_names("exclude", exclude, source)
    names = [name for name in source if name not in excluded]
    if not (names and len(source)):
        raise DataError("The data have no rows, or no columns.")
    by, long, groups = read_names("by", by, source), None, None
    if unit is None and time is None:
        gaps = {name: source[name].isna().to_numpy() for name in names}
        if repeated := repeated_subjects(source):
            warn(
                f"Several rows share a value of {listing(repeated)}. If these are long data, pass "
                "unit= and time=, or absent visits will not be counted as missing."
            )
    else:
        long = LongData(as_frame(data), unit, time, excluded, by)
        gaps = {
            x: long.source[name].isna().to_numpy()[rows] for x, (name, rows) in long.cells.items()
        }
        source = long.subjects
        if not gaps:
            raise DataError("The data have no columns besides the subject and the time.")
        for message in long.warnings():
            warn(message)
    if by:
        _, first, codes = np.unique(group_codes(by, source), True, True)
        labels = [", ".join(str(source[name].iloc[row]) for name in by) for row in first]
        groups = pd.Series(pd.Categorical.from_codes(codes, labels), name=", ".join(by))
    test: HypothesisTest | str
    try:
        usable, _ = long.columns() if long else usable_columns(source, excluded)
        test = _little_test(usable, list(gaps))
    except DataError as error:
        test = str(error).rstrip(".")
    return Missingness(pd.DataFrame(gaps), test, groups, "Subjects" if long else "Rows")
