"""Files of SPSS, SAS and Stata."""

import io
from typing import Any

import pandas as pd

from mvmodels.base.errors import DataError
from mvmodels.io.formats.labelled import Stored, labelled_frame
from mvmodels.io.libraries import is_installed, reading, require
from mvmodels.io.options import Options

KINDS = {
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "sas7bdat": "a SAS data set",
    "xport": "a SAS transport file",
    "dta": "a Stata file",
}
_XPORT_RECORD = 80
_FIRST_STATA_MISSING = 2_147_483_621


def read(kind: str, content: bytes, options: Options) -> pd.DataFrame:
    """The variables, with their labels."""
    with reading(KINDS[kind]):
        if _is_cut_short(kind, content):
            raise EOFError("its end is missing")
        if kind == "dta" and not is_installed("pyreadstat"):
            return labelled_frame(_stata_by_pandas(content), options)
        frame, about = _by_readstat(kind, content, options.encoding)
    variables = [
        Stored(
            name,
            _plain(column),
            about.column_names_to_labels.get(name),
            about.variable_value_labels.get(name, {}),
            [(each["lo"], each["hi"]) for each in about.missing_ranges.get(name, ())],
        )
        for name, column in frame.items()
    ]
    return labelled_frame(variables, options)


def _is_cut_short(kind: str, content: bytes) -> bool:
    """In these cases the libraries would return the rows or the labels that are left."""
    if kind == "xport":
        return bool(len(content) % _XPORT_RECORD)
    return content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-1000:]


def _by_readstat(kind: str, content: bytes, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    pyreadstat = require("pyreadstat", KINDS[kind])
    settings: dict[str, Any] = {"dates_as_pandas_datetime": True}
    if kind == "sav":
        # Only then does it say which codes are missing, and so whose labels are no levels.
        settings["user_missing"] = True
    if encoding and kind != "por":
        settings["encoding"] = encoding
    try:
        return getattr(pyreadstat, f"read_{kind}")(io.BytesIO(content), **settings)
    except UnicodeDecodeError:
        raise DataError(
            f"The file is {KINDS[kind]} whose text is not in the encoding that it declares, or it "
            "is damaged. Name the encoding, such as encoding='cp1252'."
        ) from None


def _stata_by_pandas(content: bytes) -> list[Stored]:
    """Stata files need no extra. pandas has no public word on which labels a variable uses."""
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read(preserve_dtypes=False)
        labels = reader.variable_labels()
        sets = {
            name: {code: label for code, label in each.items() if code < _FIRST_STATA_MISSING}
            for name, each in reader.value_labels().items()
        }
        return [
            Stored(name, _plain(column), labels.get(name), sets.get(set_name, {}))
            for (name, column), set_name in zip(frame.items(), reader._lbllist, strict=True)
        ]


def _plain(column: pd.Series) -> pd.Series:
    """These programs write missing text as an empty string."""
    if column.dtype.kind != "O":
        return column
    content = pd.api.types.infer_dtype(column, skipna=True)
    if content in ("integer", "integer-na", "floating", "mixed-integer-float", "empty"):
        return column.astype(float)
    return column.mask(column == "")
