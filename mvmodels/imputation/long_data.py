"""Long data, with a row for each visit, seen as one row for each subject."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import IntArray
from mvmodels.base.errors import DataError, OptionError, listing
from mvmodels.formula.columns import read_labels, spell_level
from mvmodels.formula.frames import Source
from mvmodels.imputation.columns import ImputationColumn, read_names, usable_columns


def _read_key(option: str, given: Any, source: Source) -> tuple[str, IntArray, list[str]]:
    """The name of the column that `unit` or `time` gives, its codes, and its levels in use."""
    if len(names := read_names(option, given, source)) != 1:
        raise OptionError(
            "Long data need both unit= and time=, each the name of one column. Rows in clusters "
            "have no time: if only responses are missing, fit lmer to the incomplete data."
        )
    labels = read_labels(source[names[0]], names[0])
    if (lost := labels.missing()).any():
        raise DataError(f"'{names[0]}' is missing in {source.row_names(lost)}. Fill in or drop it.")
    levels = labels.used_levels()
    return names[0], labels.with_levels(levels).codes, list(map(spell_level, levels))


def _rows_of_common_value(series: pd.Series, groups: IntArray) -> IntArray | None:
    """A row that holds each group's one value; None if the values vary within some group."""
    try:
        codes = pd.factorize(series)[0]
    except (TypeError, NotImplementedError):
        return None
    order = np.lexsort([codes < 0, groups])
    rows = order[np.unique(groups[order], return_index=True)[1]]
    return rows if np.all((codes == codes[rows[groups]]) | (codes < 0)) else None


class LongData:
    """A long frame, with a row added at its end for each absent visit.

    Attributes
    ----------
    source, subjects : Source
        All the rows, with the values that follow from the subject or the time filled in; and the
        `constant` columns of each subject.
    constant, varying : list of str
        The columns that are constant within each subject, and those that differ among subjects
        and among times. The excluded are in neither.
    cells : dict
        For each column of the wide form, the frame's column and the row of each subject.
    """

    def __init__(
        self, frame: pd.DataFrame, unit: Any, time: Any, excluded: Sequence[str], by: Sequence[str]
    ) -> None:
        excluded = [name for name in excluded if name not in by]
        given, n = Source(frame), len(frame)
        self.unit, units, subjects = _read_key("unit", unit, given)
        self.time, times, self.times = _read_key("time", time, given)
        self._check_visits(units, times, given)
        grid = np.full((len(subjects), len(self.times)), -1)
        grid[units, times] = np.arange(n)
        new_units, new_times = np.nonzero(grid < 0)
        self.n_added = len(new_units)
        grid[new_units, new_times] = n + np.arange(self.n_added)
        self.unit_codes, all_times = np.append(units, new_units), np.append(times, new_times)
        self.constant: list[str] = []
        self.varying: list[str] = []
        self.measured_once: list[str] = []
        is_added, filled, known = np.arange(grid.size) >= n, {}, {}
        # Until they are imputed, added rows hold placeholders, since NaN would change the types.
        placeholders = np.unique(times, return_index=True)[1][all_times]
        for name in given:
            is_used = name not in (self.unit, self.time, *excluded)
            series, rows, is_unknown = given[name], placeholders, False
            if (found := _rows_of_common_value(series, units)) is not None:
                rows = found[self.unit_codes]
                self.constant += [name] * is_used
                if is_used and series.count() == len(set(units[series.notna()])) > 0:
                    self.measured_once += [name] * (len(self.times) > 1)
            elif (found := _rows_of_common_value(series, times)) is not None:
                rows = found[all_times]
            else:
                is_unknown = True
                self.varying += [name] * is_used
            if is_unknown or not is_used:
                rows = np.where(is_added, rows, np.arange(grid.size))
            column = series.take(rows).reset_index(drop=True)
            known[name] = column.mask(is_added) if is_unknown and self.n_added else column
            filled[name] = column if is_used else known[name]
        if odd := [name for name in by if name not in self.constant]:
            raise DataError(f"by= must group the subjects, which {listing(odd)} does not.")
        self._frame = pd.DataFrame(filled).set_axis(frame.columns, axis=1)
        labels = [f"{subjects[i]}, {self.times[j]}" for i, j in np.argwhere(grid >= n)]
        self._frame.index = _extended(frame.index, labels, [all_times, self.unit_codes])
        self._frame.attrs = frame.attrs
        self.source = Source(pd.DataFrame(known))
        self.subjects = Source(self.source.frame[self.constant].iloc[grid[:, 0]].set_axis(subjects))
        self.cells = {name: (name, grid[:, 0]) for name in self.constant}
        for level, rows in zip(self.times, grid.T, strict=True):
            self.cells |= {f"{x} at {self.time} {level}": (x, rows) for x in self.varying}

    def _check_visits(self, units: IntArray, times: IntArray, source: Source) -> None:
        if not len(source):
            raise DataError("The data have no rows.")
        if (twice := pd.Index(units * len(self.times) + times).duplicated(keep=False)).any():
            raise DataError(
                f"'{self.unit}' and '{self.time}' must identify a row, but repeat in "
                f"{source.row_names(twice)}. Remove duplicates, or give each subject its own code."
            )
        if len(self.times) > 2 * (most := np.bincount(units).max()):
            raise DataError(
                f"'{self.time}' has {len(self.times):,} values, but no '{self.unit}' has more than "
                f"{most} of them. Give time= a column of planned visits that the subjects share."
            )

    def columns(self, by: Sequence[str] = ()) -> tuple[list[ImputationColumn], dict[str, str]]:
        """The usable columns of the wide form, and why the frame's other columns are not."""
        columns, reasons = usable_columns(self.subjects, by)
        varying, more = usable_columns(Source(self.source.frame[self.varying]), ())
        named = {column.name: column for column in varying}
        for label, (name, rows) in self.cells.items():
            if name in named and named[name].missing[rows].all():
                more[label] = "empty"
            elif name in named:
                own = named[name].take(rows)
                columns.append(ImputationColumn(label, own.value, own.missing))
        return columns, reasons | more

    def spread(self, column: ImputationColumn, donors: IntArray) -> tuple[str, IntArray, IntArray]:
        """A wide column's name in the frame, the rows of its gaps, and the rows of their donors."""
        name, rows = self.cells[column.name]
        if name in self.varying:
            return name, rows[column.missing], rows[donors]
        gaps = np.flatnonzero(column.missing[self.unit_codes])
        return name, gaps, rows[donors[:, np.cumsum(column.missing)[self.unit_codes[gaps]] - 1]]

    def completed(self, left_out: Collection[str]) -> pd.DataFrame:
        """The frame that the draws are put in. It has no placeholders where none are made."""
        frame = self._frame.copy()
        for place, name in enumerate(self.source):
            if name in left_out:
                frame.isetitem(place, self.source[name].set_axis(frame.index))
        return frame

    def warnings(self) -> list[str]:
        """Name the columns whose constancy is in doubt."""
        message = (
            f"No '{self.unit}' has more than one value of {listing(self.measured_once)}, so that "
            "value was taken to hold at every visit. If it does not, name the column in exclude=."
        )
        found = [message] if self.measured_once else []
        for name in self.varying:
            values = self.source[name].astype(object).map(str, na_action="ignore")
            changes = values.groupby(self.unit_codes).nunique().to_numpy() > 1
            # A rare event also changes in few subjects, but then nearly all rows have one value.
            is_rare = values.value_counts(normalize=True).max() > 0.9
            if 0 < changes.sum() <= min(2, len(changes) / 20) and not is_rare:
                found.append(
                    f"'{name}' changes between visits only where '{self.unit}' is "
                    f"{listing(self.subjects.frame.index[changes])}. If that is an error, correct "
                    "it, so that the column is kept constant within subjects."
                )
        return found


def _extended(index: pd.Index, labels: list[str], groupings: Sequence[IntArray]) -> pd.Index:
    """The index with the added rows. `groupings` are the codes of all rows' times and subjects.

    A level that follows from the subject or the time goes on doing so. Any other level gets further
    integers, or the `labels`.
    """
    if not labels:
        return index
    n, levels = len(index), []
    for level in map(index.get_level_values, range(index.nlevels)):
        is_integer = pd.api.types.is_integer_dtype(level)
        added = pd.Index(level.max() + 1 + np.arange(len(labels)) if is_integer else labels)
        for codes in groupings:
            if (rows := _rows_of_common_value(pd.Series(level), codes[:n])) is not None:
                added = level[rows[codes[n:]]]
        levels.append(level.append(added).rename(level.name))
    return pd.MultiIndex.from_arrays(levels) if isinstance(index, pd.MultiIndex) else levels[0]
