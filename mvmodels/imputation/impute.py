"""`mv.impute`, and the completed frames that it returns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray, Seed
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, counted, listing, warn
from mvmodels.base.options import check_count, generator, positions_of
from mvmodels.base.progress import track
from mvmodels.base.results import Results, output
from mvmodels.base.values import Labels
from mvmodels.distributions.tails import t_pvalue
from mvmodels.drawing import missing_values
from mvmodels.formula.frames import Source, as_frame
from mvmodels.imputation.cautions import near_copies, unmeasured_groups
from mvmodels.imputation.chained_equations import Sampler
from mvmodels.imputation.clusters import dependent_rows
from mvmodels.imputation.columns import (
    ImputationColumn,
    collinear_columns,
    describe_left_out,
    group_codes,
    read_names,
    usable_columns,
)
from mvmodels.imputation.long_data import LongData
from mvmodels.imputation.products import products
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRIFT_LEVEL = 0.001


@Sequence.register
class Imputations(Results):
    """A sequence of completed frames. Each access gives a fresh copy.

    Attributes
    ----------
    m : int
        The number of imputations.
    table : DataFrame
        For each imputed column: ``missing`` and ``method``. For numbers, also the
        ``observed_mean`` and the ``imputed_mean``.
    """

    _glance = ("m",)

    def __init__(
        self,
        frame: pd.DataFrame,
        columns: Mapping[str, ImputationColumn],
        donors: Mapping[str, IntArray],
        traces: Mapping[str, FloatArray],
        about: Mapping[str, Any],
        notes: Sequence[str],
        fills: Sequence[tuple[str, IntArray, IntArray]],
    ) -> None:
        # Each of `fills` has a column of the frame, the rows of its gaps, and their donors' rows.
        # `donors` are imputations by missing values, and `traces` imputations by sweeps.
        self._frame, self._columns, self._donors, self._traces = frame, columns, donors, traces
        self._about, self._notes, self.m = about, notes, about["Imputations"]
        self._fills = fills

    def __len__(self) -> int:
        return self.m

    @overload
    def __getitem__(self, index: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, index: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[at] for at in range(self.m)[index]]
        at, frame = range(self.m)[index], self._frame.copy()
        names = [str(name) for name in frame.columns]
        for name, gaps, donors in self._fills:
            rows, place = np.arange(len(frame)), names.index(name)
            rows[gaps] = donors[at]
            column = frame.iloc[:, place]
            frame.isetitem(place, column.take(rows).set_axis(frame.index))
        return frame

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[at] for at in range(self.m))

    @output
    def table(self) -> pd.DataFrame:
        """A row for each imputed column."""
        rows = []
        for name, column in self._columns.items():
            means = [np.nan, np.nan]
            if isinstance(column.value, Labels):
                method = "logistic" if len(column.value.used_levels()) <= 2 else "multinomial"
            else:
                x, method = column.value.matrix[:, 0], "mean matching"
                means = [float(np.nanmean(x)), x[self._donors[name]].mean()]
            rows.append([int(column.missing.sum()), method, *means])
        names = ["missing", "method", "observed_mean", "imputed_mean"]
        return pd.DataFrame(rows, pd.Index(list(self._columns), name="variable"), names)

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return self.table

    def summary(self) -> Summary:
        """What was imputed, by which method, and what was left out."""
        headers = {"observed_mean": "observed mean", "imputed_mean": "imputed mean"}
        tables = [facts(self._about)]
        if self._columns:
            tables.append(Table(self.table, "Imputed columns", headers=headers))
        return Summary("Multiple imputation by chained equations", tables, self._notes)

    def _chosen(self, variables: Sequence[str] | None) -> list[str]:
        if not (names := list(self._columns)):
            raise DataError("Nothing was imputed, so there is nothing to draw.")
        return [names[at] for at in positions_of("variables", variables, names)]

    def plot(self, variables: Sequence[str] | None = None) -> "Figure":
        """The distribution of each imputation's values, beside that of the observed ones.

        They may differ for good reason, but the imputed values should be plausible.

        Parameters
        ----------
        variables : sequence of str, optional
            The imputed columns to draw; by default the first 12.

        Returns
        -------
        Figure
        """
        names = self._chosen(variables)
        values = {name: (self._columns[name].value, self._donors[name]) for name in names}
        return missing_values.imputed_against_observed(values)

    def plot_chains(self, variables: Sequence[str] | None = None) -> "Figure":
        """The mean of the imputed values at each sweep. The chains should mix and show no trend.

        For categories it is the share of the commonest one.

        Parameters
        ----------
        variables : sequence of str, optional
            The imputed columns to draw; by default the first 12.

        Returns
        -------
        Figure
        """
        return missing_values.chains(
            {
                name: (_traced(self._columns[name])[0], self._traces[name])
                for name in self._chosen(variables)
            }
        )

    def __repr__(self) -> str:
        return f"<{counted(self.m, 'imputed frame')} of {len(self._frame):,} rows>"


def _traced(column: ImputationColumn) -> tuple[str, FloatArray]:
    """The name of the quantity whose mean the chains show, and its value in each row."""
    if not isinstance(column.value, Labels):
        return "Mean", column.value.matrix[:, 0]
    commonest = int(column.value.counts().argmax())
    return f"Share of {column.value.levels[commonest]}", 1.0 * (column.value.codes == commonest)


def _drifts(trace: FloatArray) -> bool:
    """Whether the chains have a common trend in their second half, by a paired t test."""
    change, m = trace[:, -1] - trace[:, (trace.shape[1] - 1) // 2], len(trace)
    if m < 2 or not (sd := change.std(ddof=1)):
        return False
    return bool(t_pvalue(change.mean() / sd * np.sqrt(m), m - 1) < _DRIFT_LEVEL)


def _samplers(
    columns: Sequence[ImputationColumn], collinear: Sequence[str], by: Sequence[str], source: Source
) -> list[tuple[IntArray, Sampler]]:
    """The rows of each group, with its chained equations."""
    codes, found = group_codes(by, source), []
    for rows in pd.Series(codes).groupby(codes).indices.values() if columns else ():
        own = [column.take(rows) for column in columns]
        if empty := [column.name for column in own if column.missing.all()]:
            where = ", ".join(f"{name} = {source[name].iloc[rows[0]]}" for name in by)
            raise DataError(
                f"There is no value of {listing(empty)} where {where}, so that group has nothing "
                "to impute from. Merge the group with another, or leave out by=."
            )
        found.append((rows, Sampler(own, collinear)))
    return found


def _warnings(
    given: Source,
    source: Source,
    columns: Sequence[ImputationColumn],
    left_out: Mapping[str, str],
    samplers: Sequence[tuple[IntArray, Sampler]],
) -> list[str]:
    """What the imputations cannot be trusted for. `source` has the rows of the `columns`."""
    found = []
    if blank := [name for name, why in left_out.items() if why == "empty"]:
        found.append(f"Missing values remain in {listing(blank)}, where nothing was observed.")
    if unfilled := [name for name in left_out if name not in blank and given[name].isna().any()]:
        found.append(
            f"Missing values remain in {listing(unfilled)}, which cannot be modelled. Convert such "
            "columns to numbers or a few categories, or name them in exclude=."
        )
    if crowded := list(dict.fromkeys(name for _, each in samplers for name in each.crowded)):
        found.append(
            f"There are too few values of {listing(crowded)} for all the predictors, so only the "
            "most correlated were used. Relations with the others will be understated."
        )
    if not any(column.missing.any() for column in columns):
        # Long data can lack visits without having a gap in any row.
        return found + dependent_rows(source, [], {})
    if large := [name for name, why in left_out.items() if why.startswith("more than")]:
        found.append(
            f"There are too many categories in {listing(large)} for a predictor, so the "
            "imputations ignore them, which may bias a model. Merge categories. For subjects, pass "
            "unit= and time=; for clusters, fit lmer to the incomplete data."
        )
    empty = (x for rows, _ in samplers for x in unmeasured_groups([c.take(rows) for c in columns]))
    if groups := list(dict.fromkeys(empty)):
        found.append(
            f"There is no value of {'; nor of '.join(groups[:4])}. The values imputed there come "
            "from the other groups, so estimates for such a group are unfounded and their "
            "intervals too narrow. Drop its rows, or name the incomplete column in exclude=."
        )
    found += dependent_rows(source, columns, left_out)
    return [*found, *near_copies(columns), *products(columns)]


@public
def impute(
    data: Any,
    m: int = 20,
    exclude: Sequence[str] = (),
    by: str | Sequence[str] | None = None,
    rng: Seed = None,
    *,
    unit: str | None = None,
    time: str | None = None,
    n_iter: int = 10,
    progress: bool = True,
) -> Imputations:
    """Fill in the missing values `m` times, by chained equations.

    Numbers get predictive mean matching, and categories a logistic or multinomial model, each on
    all the other columns. Fit a model to each frame, and combine the fits with `pool`. That is
    valid if values are missing at random. Rows are taken as independent, unless `unit` is given.

    Parameters
    ----------
    data : DataFrame or dict
        It should hold every variable of the analysis, the responses included.
    m : int
        The number of imputations.
    exclude : sequence of str
        Columns that are neither used nor imputed. Identifiers, dates and constant columns are left
        out in any case.
    by : str or sequence of str, optional
        Impute separately within these groups, which preserves interactions with them.
    rng : int or Generator, optional
        The seed of the random numbers.
    unit, time : str, optional
        For long data, the columns of the subject and of the planned visit. Each visit is imputed
        from the subject's others, and what is constant within subjects stays so. Absent visits
        count as missing, and get new rows after the data's own.
    n_iter : int
        Sweeps through the columns for each imputation.
    progress : bool
        Whether long work shows a bar.

    Returns
    -------
    Imputations
        A sequence of pandas frames with the data's own index, types and observed values.

    Examples
    --------
    >>> import mvmodels as mv
    >>> imputed = mv.impute(mv.datasets.load("blues"), m=5, rng=1)
    >>> len(imputed), int(imputed[0].isna().sum().sum())
    (5, 0)
    """
    m, n_iter, random = check_count("m", m), check_count("n_iter", n_iter), generator(rng)
    frame = as_frame(data).copy()
    given = source = Source(frame)
    groups, excluded = read_names("by", by, source), read_names("exclude", exclude, source)
    long = None
    if unit is None and time is None:
        columns, left_out = usable_columns(source, [*groups, *excluded])
    else:
        long = LongData(frame, unit, time, excluded, groups)
        (columns, left_out), source = long.columns(groups), long.subjects
    collinear = collinear_columns(columns, keep_informative=True)
    samplers = _samplers(columns, collinear, groups, source)
    incomplete = {column.name: column for column in columns if column.missing.any()}

    steps = track(range(m * n_iter * len(samplers)), "Imputing", progress=progress)
    donors = {name: np.empty((m, x.missing.sum()), dtype=int) for name, x in incomplete.items()}
    traces = {name: np.zeros((m, n_iter)) for name in incomplete}
    traced = {name: _traced(column)[1] for name, column in incomplete.items()}
    for rows, sampler in samplers:
        for at in range(m):
            for name, history in sampler.run(n_iter, random, lambda: next(steps)).items():
                missing = incomplete[name].missing
                donors[name][at, np.cumsum(missing)[rows[missing[rows]]] - 1] = rows[history[-1]]
                traces[name][at] += traced[name][rows[history]].sum(axis=1) / missing.sum()
    list(steps)

    about: dict[str, Any] = {"Rows": len(frame), "Imputations": m, "Sweeps": n_iter}
    if groups:
        about["Within groups of"] = ", ".join(groups)
    notes, warnings = [], []
    fills: list[tuple[str, IntArray, IntArray]]
    if long is None:
        fills = [(name, np.flatnonzero(x.missing), donors[name]) for name, x in incomplete.items()]
    else:
        fills = [long.spread(x, donors[name]) for name, x in incomplete.items()]
        about |= {"Subjects": len(source), "Rows added for absent visits": long.n_added}
        if long.constant:
            notes.append(f"Kept constant within each '{long.unit}': {listing(long.constant)}.")
        frame, warnings = long.completed(left_out), long.warnings()
    warnings += _warnings(given, source, columns, left_out, samplers)
    pairs = (pair for _, each in samplers for pair in each.sources.items())
    if derived := dict.fromkeys(f"'{columns[b].name}' of '{columns[a].name}'" for b, a in pairs):
        notes.append(f"Imputed as functions of another column: {', '.join(derived)}.")
    if left_out:
        notes.append(f"Left out of the models: {describe_left_out(left_out)}.")
    if collinear:
        notes.append(
            f"Not used as predictors, because collinear with others: {listing(collinear)}."
        )
    if drifting := [name for name, trace in traces.items() if _drifts(trace)]:
        notes.append(
            f"The chains of {listing(drifting)} were still drifting. See plot_chains(), and raise "
            "n_iter=."
        )
    for message in warnings:
        warn(message)
    return Imputations(frame, incomplete, donors, traces, about, [*notes, *warnings], fills)
