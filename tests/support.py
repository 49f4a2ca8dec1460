"""R's answers, and the data that they were computed from."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import mvmodels as mv

REFERENCE = Path(__file__).parent / "reference"


@cache
def reference(name):
    """What `tests/reference/<name>.R` wrote."""
    return json.loads((REFERENCE / f"{name}.json").read_text())


def dataset(name, **options):
    """A table that an R script saved, or else a bundled one."""
    path = REFERENCE / "data" / f"{name}.csv"
    if not path.exists():
        return mv.datasets.load(name)
    return pd.read_csv(path, keep_default_na=False, na_values=[""], **options)


def assert_close(actual, expected, rtol=1e-8, atol=0.0):
    """The shapes must match, and JSON's null stands for NaN."""
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    assert expected.ndim == 0 or actual.shape == expected.shape, (actual.shape, expected.shape)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def assert_printed(actual, *printed):
    """Each number rounds to its published figure, which is given as text for its digits."""
    for value, text in zip(np.ravel(actual), printed, strict=True):
        decimals = len(text.partition(".")[2])
        assert abs(value - float(text)) <= 0.5000001 * 10.0**-decimals, (value, text)
