"""The data frames and matrices in R's .rds and .RData files."""

import datetime
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, warn
from mvmodels.io.formats import r_serialization as r
from mvmodels.io.formats.labelled import Stored, labelled_frame
from mvmodels.io.formats.times import DAY, dates, durations
from mvmodels.io.libraries import reading, unsupported_feature
from mvmodels.io.options import Options, choose_table

_KIND = "an R data file"
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
_PERIOD = {"minute": 60, "hour": 3600, "day": DAY}
_ATOMIC = (r.LOGICAL, r.INTEGER, r.REAL, r.COMPLEX, r.STRINGS)
# The stored vector of these classes is not their values. Each has R's call that converts it.
_UNREADABLE_CLASSES = {
    "Period": "as.numeric",
    "POSIXlt": "as.POSIXct",
    "nanotime": "as.POSIXct",
    "vctrs_rcrd": "format",
}


def read(content: bytes, options: Options) -> pd.DataFrame:
    """The data frame or matrix that the file holds, or the chosen one of several."""
    with reading(_KIND):
        root = _Object(r.parse(content, options.encoding))
        if not root.is_table:
            objects = root.members()
            while objects and not any(each.is_table for each in objects.values()):
                objects = {
                    f"{a}${b}": y for a, x in objects.items() for b, y in x.members().items()
                }
            if not (tables := [name for name, each in objects.items() if each.is_table]):
                raise DataError("The R file holds no data frame or matrix.")
            frames = [name for name in tables if "data.frame" in objects[name].classes]
            root = objects[choose_table("R file", tables, frames or tables, options.sheet)]
        variables = list(_variables(root, ""))
        if len({len(variable.values) for variable in variables}) > 1:
            raise unsupported_feature(_KIND, "a column with several values in each row")
        frame, row_names = labelled_frame(variables, options), root.row_names()
        if {"zoo", "xts"} & set(root.classes):
            frame.index = pd.Index(_values(root.attributes["index"], "index"))
        elif row_names is not None and not np.array_equal(row_names, np.arange(len(frame)) + 1):
            frame.index = pd.Index(row_names)
    return frame


class _Object:
    """A node of the parsed tree, with its text decoded and its compact forms expanded."""

    def __init__(self, node: r.RObject) -> None:
        self._node = node
        self.attributes = self._by_tag(node.attributes)
        self.classes = self.attribute("class")
        # A wrapper only records such facts as that the vector inside it is sorted.
        while self._node.type == r.ALTREP and self._node.value[0].startswith("wrap_"):
            state = self._node.value[2]
            self._node = state.value[0] if state.type == r.LIST else state.value[0][1]
        self.type = self._node.value[1] if self._node.type == r.ALTREP else self._node.type

    def _by_tag(self, pairs: list[tuple[Any, r.RObject]]) -> "dict[str, _Object]":
        return {self._text(tag): _Object(node) for tag, node in pairs if tag}

    def _text(self, node: r.RObject) -> Any:
        if node.value is None:
            return np.nan
        try:
            return node.value.decode(node.encoding)
        except UnicodeDecodeError:
            raise DataError(
                "The R file does not say how its text is encoded. Name it: encoding='cp1252'."
            ) from None

    def attribute(self, name: str) -> list[Any]:
        found = self.attributes.get(name)
        return list(found.vector()) if found and found.type in _ATOMIC else []

    def items(self) -> "list[_Object]":
        return [_Object(node) for node in self._node.value]

    def members(self) -> "dict[str, _Object]":
        """The objects of a workspace or of a list, by name."""
        if self.type != r.LIST:
            return self._by_tag(self._node.value) if self.type == r.PAIRLIST else {}
        items = self.items()
        names = self.attribute("names") or [""] * len(items)
        return {name or str(at + 1): items[at] for at, name in enumerate(names)}

    @property
    def is_table(self) -> bool:
        is_matrix = self.type in _ATOMIC and (
            len(self.attribute("dim")) == 2 or "zoo" in self.classes
        )
        return is_matrix or (self.type == r.LIST and "data.frame" in self.classes)

    def dimnames(self, axis: int) -> Any:
        names = self.attributes["dimnames"].items()[axis] if "dimnames" in self.attributes else None
        return names.vector() if names and names.type == r.STRINGS else None

    def row_names(self) -> Any:
        if "row.names" not in self.attributes:
            return self.dimnames(0)
        names = self.attributes["row.names"].vector()
        # R stores the default row names 1 to n as the pair (NA, n).
        return None if pd.isna(names).any() else names

    def vector(self) -> Any:
        """The values, whatever their class."""
        value = self._node.value
        if self._node.type == r.ALTREP:
            return self._expanded(value[0], value[2])
        if self.type == r.STRINGS:
            return np.array([self._text(node) for node in value], dtype=object)
        if self.type == r.LIST:
            return np.fromiter((_values(item, "a list") for item in self.items()), object)
        if self.type == r.RAW:
            return np.frombuffer(value, np.uint8)
        if self.type not in (r.LOGICAL, r.INTEGER):
            return value if self.type in _ATOMIC else None
        is_na = value == r.NA_INTEGER
        if self.type == r.LOGICAL:
            return pd.arrays.BooleanArray(value != 0, is_na) if is_na.any() else value != 0
        return np.where(is_na, np.nan, value) if is_na.any() else value.astype(np.int64)

    def _expanded(self, form: str, state: r.RObject) -> Any:
        """The values of a vector that R stores in a compact form (ALTREP)."""
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = state.value
            return (start + step * np.arange(length)).astype(np.int64 if "int" in form else float)
        if form != "deferred_string":
            raise unsupported_feature(_KIND, f"a vector in the form '{form}'")
        numbers, penalty = (_Object(node) for _, node in state.value)
        scipen = int(penalty.vector()[0]) if numbers.type == r.REAL else None
        return np.array([_as_character(x, scipen) for x in numbers.vector()], dtype=object)


def _as_character(number: Any, scipen: int | None) -> Any:
    """R's as.character of a double under the option `scipen`, or of an integer if that is None."""
    if np.isnan(number):
        # NA is a NaN with a particular number in its lower 32 bits.
        is_na = scipen is None or number.view(np.int64) & 0xFFFF_FFFF == 1954
        return np.nan if is_na else "NaN"
    if np.isinf(number) or scipen is None:
        return f"{number:.0f}".replace("inf", "Inf")
    mantissa, exponent = f"{number:z.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    fixed = f"{number:z.{max(len(mantissa.partition('.')[2]) - int(exponent), 0)}f}"
    scientific = f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific


def _variables(item: _Object, name: str) -> Iterator[Stored]:
    """A column; or the columns of a frame or a matrix, named as R prints them."""
    prefix = name and f"{name}."
    if "data.frame" in item.classes:
        for part, column in zip(item.attribute("names"), item.items(), strict=True):
            yield from _variables(column, f"{prefix}{part}")
    elif (unreadable := [each for each in item.classes if each in _UNREADABLE_CLASSES]) and not (
        # A period has a definite length unless it counts months or years.
        (months := item.attribute("month") + item.attribute("year"))
        and not np.nan_to_num(months).any()
    ):
        warn(
            f"The column '{name}' was left out, because its R class {unreadable[0]} cannot be "
            f"read. Convert it in R with {_UNREADABLE_CLASSES[unreadable[0]]}()."
        )
    elif item.is_table:
        values = _values(item, name)
        n_rows, width = item.attribute("dim") or (len(values), 1)
        if (parts := item.dimnames(1)) is None:
            parts = [f"{'' if name else 'V'}{at + 1}" for at in range(width)]
        for at, part in enumerate(parts):
            whole = name if name and width == 1 else f"{prefix}{part}"
            yield Stored(whole, values[at * n_rows : (at + 1) * n_rows])
    else:
        labels = item.attributes.get("labels")
        names = labels.attribute("names") if labels else []
        missing = [(code, code) for code in item.attribute("na_values")]
        if limits := item.attribute("na_range"):
            missing.append((limits[0], limits[1]))
        value_labels = dict(zip(item.attribute("labels"), names, strict=False))
        label = next(iter(item.attribute("label")), None)
        yield Stored(name, _values(item, name), label, value_labels, missing)


def _values(item: _Object, name: str) -> Any:
    values = item.vector()
    if "factor" in item.classes:
        levels = pd.Index(item.attribute("levels"))
        # A level may itself be NA, which pandas does not allow.
        kept = levels.dropna().unique()
        codes = np.append(kept.get_indexer(levels), -1)[np.nan_to_num(values).astype(int) - 1]
        if np.any((codes < 0) & ~np.isnan(values)):
            warn(f"In '{name}', NA is a level, which R's models keep. Here its rows are missing.")
        return pd.Categorical.from_codes(codes, kept, ordered="ordered" in item.classes)
    if "integer64" in item.classes:
        whole = np.ascontiguousarray(values, dtype=float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    if item.type == r.REAL:
        # R's NA is a signalling NaN, which would raise a floating-point flag at its first use.
        values = np.where(np.isnan(values), np.nan, values)
    if "Date" in item.classes:
        return dates(name, values, DAY, epoch="1970-01-01")
    if {"POSIXct", "Date"} & {*item.classes, *item.attribute("tclass")}:
        times = pd.DatetimeIndex(dates(name, values, epoch="1970-01-01"), tz="UTC")
        return _in_time_zone(times, next(iter(item.attribute("tzone")), "") or "UTC", name).array
    if "Period" in item.classes:
        parts = (unit * np.array(item.attribute(part)) for part, unit in _PERIOD.items())
        return durations(name, values + sum(parts))
    if "difftime" in item.classes:
        return durations(name, values, _SECONDS[item.attribute("units")[0]])
    return values


def _in_time_zone(times: pd.DatetimeIndex, zone: str, name: str) -> pd.DatetimeIndex:
    if offset := re.fullmatch(r"[A-Za-z]{3,}([-+]?)(\d\d?)(?::(\d\d))?", zone):
        # R follows POSIX, in which GMT+3 is three hours behind Greenwich.
        shift = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return times.tz_convert(datetime.timezone(shift if offset[1] == "-" else -shift))
    try:
        return times.tz_convert(zone)
    except (KeyError, ValueError):
        warn(f"The time zone '{zone}' of '{name}' is unknown, so its times are shown in UTC.")
        return times
