"""R's .rds and .RData files.

The rdata library parses them. We convert its tree ourselves: its own conversion leaves dates as
numbers, warns of every tibble, and stops at any object in a workspace that it does not know.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError
from mvmodels.io.formats.labelled import Stored, labelled_frame
from mvmodels.io.libraries import reading, require
from mvmodels.io.options import Options, choose_table

_KIND = "an R data file"
_LATIN1_FLAG, _UTF8_FLAG = 4, 8
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_ATOMIC = ("LGL", "INT", "REAL", "CPLX", "STR")


def read(content: bytes, options: Options) -> pd.DataFrame:
    """The data frame or matrix that the file holds, or the chosen one of several."""
    rdata = require("rdata", _KIND)
    is_workspace = content.startswith(b"RD")
    with reading(_KIND):
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        root = _Object(parsed.object, options.encoding or parsed.extra.encoding or "utf-8")
        if not root.is_table:
            objects = root.members()
            tables = [name for name, each in objects.items() if each.is_table]
            if not tables:
                raise DataError("The R file holds no data frame or matrix.")
            frames = [name for name in tables if "data.frame" in objects[name].classes]
            root = objects[choose_table("R file", tables, frames or tables, options.sheet)]
        frame = labelled_frame(list(_variables(root, "")), options)
        row_names = root.row_names()
    if row_names is not None and not np.array_equal(row_names, np.arange(len(frame)) + 1):
        frame.index = pd.Index(row_names)
    return frame


class _Object:
    """A node of the parsed tree."""

    def __init__(self, node: Any, encoding: str) -> None:
        self._node, self._encoding = node.referenced_object or node, encoding
        self.kind = self._node.info.type.name
        self.attributes = self._pairs(self._node.attributes)
        self.classes = self.attribute("class")

    def _pairs(self, node: Any) -> "dict[str, _Object]":
        pairs = {}
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                name = self._text((node.tag.referenced_object or node.tag).value)
                pairs[name] = _Object(node.value[0], self._encoding)
            node = node.value[1]
        return pairs

    def _text(self, node: Any) -> Any:
        if node.value is None:
            return np.nan
        flags = node.info.gp
        marked = "utf-8" if flags & _UTF8_FLAG else "cp1252" if flags & _LATIN1_FLAG else None
        try:
            return node.value.decode(marked or self._encoding)
        except UnicodeDecodeError:
            raise DataError(
                "The R file does not say how its text is encoded. Name it: encoding='cp1252'."
            ) from None

    def attribute(self, name: str) -> list[Any]:
        found = self.attributes.get(name)
        return list(found.vector()) if found and found.kind in _ATOMIC else []

    def items(self) -> "list[_Object]":
        return [_Object(node, self._encoding) for node in self._node.value]

    def members(self) -> "dict[str, _Object]":
        """The objects of a workspace or of a list, by name."""
        if self.kind != "VEC":
            return self._pairs(self._node)
        items = self.items()
        names = self.attribute("names") or [""] * len(items)
        return {name or str(at + 1): items[at] for at, name in enumerate(names)}

    @property
    def is_table(self) -> bool:
        is_matrix = self.kind in _ATOMIC and len(self.attribute("dim")) == 2
        return is_matrix or (self.kind == "VEC" and "data.frame" in self.classes)

    def dimnames(self, axis: int) -> Any:
        names = self.attributes["dimnames"].items()[axis] if "dimnames" in self.attributes else None
        return names.vector() if names and names.kind == "STR" else None

    def row_names(self) -> Any:
        if "row.names" not in self.attributes:
            return self.dimnames(0)
        names = self.attributes["row.names"].vector()
        # Rows that are only counted are stored as NA and their number.
        return None if pd.isna(names).any() else names

    def vector(self) -> Any:
        """The values, whatever their class."""
        value = self._node.value
        if self.kind == "STR":
            return np.array([self._text(node) for node in value], dtype=object)
        if self.kind == "VEC":
            return np.fromiter((item.vector() for item in self.items()), object, len(value))
        if self.kind not in _ATOMIC:
            return None
        data, is_na = np.ma.getdata(value), np.ma.getmaskarray(value)
        if self.kind == "LGL":
            return pd.arrays.BooleanArray(data, is_na) if is_na.any() else data
        if self.kind == "INT":
            return np.where(is_na, np.nan, data) if is_na.any() else data.astype(np.int64)
        return data


def _variables(item: _Object, name: str) -> Iterator[Stored]:
    """A column; or the columns of a frame or a matrix, named as R prints them."""
    prefix = name and f"{name}."
    if "data.frame" in item.classes:
        for part, column in zip(item.attribute("names"), item.items(), strict=True):
            yield from _variables(column, f"{prefix}{part}")
    elif item.is_table:
        (n_rows, width), values, parts = item.attribute("dim"), _values(item), item.dimnames(1)
        if parts is None:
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
        yield Stored(name, _values(item), label, value_labels, missing)


def _values(item: _Object) -> Any:
    values = item.vector()
    if "factor" in item.classes:
        levels = pd.Index(item.attribute("levels"))
        # A level may itself be NA, which pandas does not allow.
        kept = levels.dropna().unique()
        codes = np.append(kept.get_indexer(levels), -1)[np.nan_to_num(values).astype(int) - 1]
        return pd.Categorical.from_codes(codes, kept, ordered="ordered" in item.classes)
    if "integer64" in item.classes:
        whole = np.ascontiguousarray(values, dtype=float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    if "Date" in item.classes:
        return _microseconds(values, _SECONDS["days"]).view("datetime64[us]")
    if "POSIXct" in item.classes:
        times = pd.DatetimeIndex(_microseconds(values, 1).view("datetime64[us]"), tz="UTC")
        return times.tz_convert(next(iter(item.attribute("tzone")), "") or "UTC").array
    if "difftime" in item.classes:
        return _microseconds(values, _SECONDS[item.attribute("units")[0]]).view("timedelta64[us]")
    if "POSIXlt" in item.classes:
        raise DataError("The R file has a column of class POSIXlt. Convert it with as.POSIXct().")
    # R's NA is a NaN that would raise a floating-point flag at its first use.
    return np.where(np.isnan(values), np.nan, values) if item.kind == "REAL" else values


def _microseconds(values: np.ndarray, seconds: int) -> np.ndarray:
    is_known = np.isfinite(values)
    counts = np.rint(np.where(is_known, values, 0) * (seconds * 1e6)).astype(np.int64)
    return np.where(is_known, counts, np.iinfo(np.int64).min)
