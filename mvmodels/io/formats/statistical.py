"""Files of SPSS, SAS and Stata."""

import io
import re
from typing import Any

import pandas as pd

from mvmodels.io.formats.labelled import Stored, labelled_frame
from mvmodels.io.formats.times import conversion_for
from mvmodels.io.libraries import is_installed, reading, require
from mvmodels.io.options import Options, choose_table

KINDS = {
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "sas7bdat": "a SAS data set",
    "xport": "a SAS transport file",
    "dta": "a Stata file",
}
_PROGRAMS = {"sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS", "dta": "Stata"}
_XPORT_RECORD = 80
# Two header records open each data set. Its name has 8 characters, or 32 from version 8 on.
_XPORT_MEMBER = re.compile(
    rb"HEADER RECORD\*{7}MEMB(?:ER.{134}SAS {5}(.{8})|V8.{134}SAS {5}(.{32}))", re.DOTALL
)
_FIRST_STATA_MISSING = 2_147_483_621


def read(kind: str, content: bytes, options: Options) -> pd.DataFrame:
    """The variables, with their labels."""
    with reading(KINDS[kind]):
        if _is_truncated(kind, content):
            raise EOFError("its end is missing")
        if kind == "dta" and not is_installed("pyreadstat"):
            return labelled_frame(_stata_by_pandas(content), options)
        if kind == "xport":
            content = _one_data_set(content, options.sheet)
        frame, about = _by_readstat(kind, content, options.encoding)
    variables = [
        Stored(
            name,
            _as_stored(column, about.readstat_variable_types[name] == "float"),
            about.column_names_to_labels.get(name),
            about.variable_value_labels.get(name, {}),
            [(each["lo"], each["hi"]) for each in about.missing_ranges.get(name, ())],
            conversion_for(_PROGRAMS[kind], about.original_variable_types.get(name)),
        )
        for name, column in frame.items()
    ]
    return labelled_frame(variables, options)


def _is_truncated(kind: str, content: bytes) -> bool:
    """Detect the truncated files for which the libraries would silently return partial data."""
    if kind == "xport":
        return bool(len(content) % _XPORT_RECORD)
    return content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-1000:]


def _one_data_set(content: bytes, sheet: str | int | None) -> bytes:
    """The transport file with only the chosen data set. pyreadstat would read on into the next."""
    headers = [
        each for each in _XPORT_MEMBER.finditer(content) if each.start() % _XPORT_RECORD == 0
    ]
    if len(headers) < 2:
        return content
    names = [(each[1] or each[2]).decode("latin-1").strip("\0 ") for each in headers]
    chosen = names.index(choose_table("transport file", names, names, sheet))
    starts = [*(each.start() for each in headers), len(content)]
    return content[: starts[0]] + content[starts[chosen] : starts[chosen + 1]]


def _by_readstat(kind: str, content: bytes, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    pyreadstat = require("pyreadstat", KINDS[kind])
    settings: dict[str, Any] = {"disable_datetime_conversion": True}
    if kind == "sav":
        # This makes pyreadstat report the missing codes, whose labels must not become levels.
        settings["user_missing"] = True
    if encoding and kind != "por":
        settings["encoding"] = encoding
    return getattr(pyreadstat, f"read_{kind}")(io.BytesIO(content), **settings)


def _stata_by_pandas(content: bytes) -> list[Stored]:
    """Stata files need no extra. pandas has no public way to a variable's labels and format."""
    settings = {"convert_categoricals": False, "convert_dates": False}
    with pd.read_stata(io.BytesIO(content), iterator=True, **settings) as reader:
        frame = reader.read()
        labels = reader.variable_labels()
        sets = {
            name: {code: label for code, label in each.items() if code < _FIRST_STATA_MISSING}
            for name, each in reader.value_labels().items()
        }
        return [
            Stored(
                name,
                _as_stored(column.astype(int) if column.dtype.kind == "i" else column),
                labels.get(name),
                sets.get(set_name, {}),
                to_times=conversion_for("Stata", display_format),
            )
            for (name, column), set_name, display_format in zip(
                frame.items(), reader._lbllist, reader._fmtlist, strict=True
            )
        ]


def _as_stored(column: pd.Series, is_single_precision: bool = False) -> pd.Series:
    """The column in its stored precision, with missing values in place of empty strings."""
    if is_single_precision:
        return column.astype("float32")
    if column.dtype.kind != "O":
        return column
    content = pd.api.types.infer_dtype(column, skipna=True)
    if content in ("integer", "integer-na", "floating", "mixed-integer-float", "empty"):
        return column.astype(float)
    return column.mask(column == "")
