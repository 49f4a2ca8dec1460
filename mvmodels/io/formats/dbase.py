"""dBase tables, which hold the attributes in a shapefile.

The format is one header and then rows of fixed-width text, which is too simple to need a library.
"""

import struct
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError
from mvmodels.io.formats.labelled import Stored, labelled_frame
from mvmodels.io.libraries import reading
from mvmodels.io.options import Options

_BLOCK = 32
_CODE_PAGES = {1: "cp437", 2: "cp850", 0x64: "cp852", 0x65: "cp866", 0xC8: "cp1250", 0xC9: "cp1251"}
_TRUTH = dict.fromkeys("TtYy", True) | dict.fromkeys("FfNn", False)


def read(content: bytes, options: Options) -> pd.DataFrame:
    """The rows that are not marked as deleted."""
    with reading("a dBase table"):
        n_rows, start, width = struct.unpack_from("<IHH", content, 4)
        rows = np.frombuffer(content, np.uint8, n_rows * width, start).reshape(n_rows, width)
        rows = rows[rows[:, 0] != ord("*")]
        encoding = (
            options.encoding or _CODE_PAGES.get(content[29]) or _guess_encoding(rows.tobytes())
        )
        variables, offset = [], 1
        for at in range(_BLOCK, start - _BLOCK, _BLOCK):
            if content[at] == ord("\r"):
                break
            field, kind, size = struct.unpack_from("11sc4xB", content, at)
            name = field.partition(b"\0")[0].decode(encoding)
            cells = [bytes(row).decode(encoding).strip("\0 ") for row in rows[:, offset:][:, :size]]
            variables.append(Stored(name, _values(name, kind.decode(), pd.Series(cells))))
            offset += size
    return labelled_frame(variables, options)


def _guess_encoding(text: bytes) -> str:
    return "utf-8" if "\ufffd" not in text.decode(errors="replace") else "cp1252"


def _values(name: str, kind: str, cells: pd.Series) -> Any:
    if kind in "NF":
        # Stars fill the place of a missing number.
        return pd.to_numeric(cells.mask(cells.str.strip("*") == "").astype(object))
    if kind == "D":
        return pd.to_datetime(cells.mask(cells.str.strip("0") == ""), format="%Y%m%d")
    if kind == "L":
        flags = cells.map(_TRUTH).astype("boolean")
        return flags if flags.hasnans else flags.astype(bool)
    if kind != "C":
        raise DataError(
            f"The dBase field '{name}' is of type {kind}, which cannot be read here. Save the data "
            "as CSV."
        )
    return cells.mask(cells == "")
