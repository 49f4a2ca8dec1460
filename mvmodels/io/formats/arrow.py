"""Parquet and Feather files."""

import io

import pandas as pd

from mvmodels.io.formats.labelled import without_na_values
from mvmodels.io.libraries import is_installed, reading, require
from mvmodels.io.options import Options

KINDS = {
    "parquet": "a Parquet file",
    "feather": "a Feather file",
    "arrow stream": "an Arrow stream",
}


def read(kind: str, content: bytes, options: Options) -> pd.DataFrame:
    """The frame as it was stored."""
    if kind != "parquet" or not is_installed("fastparquet"):
        pyarrow = require("pyarrow", KINDS[kind])
    with reading(KINDS[kind]):
        if kind == "arrow stream":
            frame = pyarrow.ipc.open_stream(content).read_pandas()
        else:
            frame = getattr(pd, f"read_{kind}")(io.BytesIO(content))
    for position, name in enumerate(frame.columns):
        if na_values := options.missing_in(name):
            frame.isetitem(position, without_na_values(frame.iloc[:, position], na_values))
    return frame
