"""Time `read_table` beside `pandas.read_csv`."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mvmodels as mv
from mvmodels.report.summary import Table
from tests.benchmarks.speed import timed

N_ROWS = 200_000


def files():
    """For each name, a frame of 17 columns and how it is saved."""
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(N_ROWS, 14))).add_prefix("x")
    mixed = numbers.assign(
        count=rng.poisson(9, N_ROWS),
        arm=rng.choice(["control", "low", "high"], N_ROWS),
        site=rng.choice([f"site{i}" for i in range(40)], N_ROWS),
    )
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 999, N_ROWS), "D")
    gapped = mixed.round(3).mask(rng.random(mixed.shape) < 0.05)
    return {
        "full precision": (mixed, {}),
        "three decimals": (mixed.round(3), {}),
        "semicolons, decimal commas": (mixed.round(3), {"sep": ";", "decimal": ","}),
        "missing values": (gapped, {}),
        "identifiers and dates": (
            mixed.round(3).assign(x0=[f"p{i}" for i in range(N_ROWS)], x1=days),
            {},
        ),
        "ratings": (pd.DataFrame(rng.integers(1, 6, (N_ROWS, 17))).add_prefix("q"), {}),
    }


def run():
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for name, (frame, options) in files().items():
            frame.to_csv(path, index=False, **options)
            theirs, expected = timed(lambda p, given=options: pd.read_csv(p, **given), path, 5)
            ours, found = timed(mv.read_table, path, 5)
            dates = dict.fromkeys(found.select_dtypes("datetime"), str)
            pd.testing.assert_frame_equal(found.astype(dates), expected)
            rows[name] = [ours, theirs, ours / theirs]
    columns = ["read_table", "read_csv", "ratio"]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    formats = dict(zip(columns, [2, 2, 1], strict=True))
    return Table(frame, "Seconds to read 200,000 rows and 17 columns", formats=formats)
