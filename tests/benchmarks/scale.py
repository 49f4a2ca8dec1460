"""Fit 3 x 10⁷ rows from Parquet on two workers of 1.5 GB, also with one restarted in mid-run."""

import logging
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import mvmodels as mv
from mvmodels.report.summary import Table
from tests.benchmarks import data

N_FILES, ROWS_EACH = 60, 500_000


def write_files(folder, n_files=N_FILES):
    """Write the data, and solve the normal equations as they go by, to check the answer."""
    gram = 0
    for number in range(n_files):
        frame = data.linear(ROWS_EACH, seed=number)
        frame.to_parquet(Path(folder, f"{number:02}.parquet"))
        a, b = (pd.get_dummies(frame[name], drop_first=True).to_numpy(float) for name in "ab")
        crossed = (b[:, :, None] * a[:, None, :]).reshape(ROWS_EACH, -1)
        rows = np.column_stack(
            [np.ones(ROWS_EACH), a, b, frame.filter(like="x"), crossed, frame[data.RESPONSES]]
        )
        gram += rows.T @ rows
    return np.linalg.solve(gram[:25, :25], gram[:25, 25:])


def peak_gigabytes():
    # Linux's figure for this process alone; getrusage would inherit the parent's.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def tasks_done(dask_worker):
    return dask_worker.state.executed_count


def fit_files(folder):
    import dask.dataframe as dd

    return mv.mlm(data.LINEAR, dd.read_parquet(folder)).fit()


def fit_with_restart(client, folder):
    """Restart a worker once it has done part of the fit, so that its results are lost."""
    worker, before = next(iter(client.run(tasks_done).items()))
    with ThreadPoolExecutor(1) as pool:
        fitting = pool.submit(fit_files, folder)
        while client.run(tasks_done, workers=[worker])[worker] < before + 10 and not fitting.done():
            time.sleep(0.05)
        assert not fitting.done(), "The fit ended before the restart."
        client.restart_workers([worker])
        return fitting.result()


def run():
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.ERROR,
    }
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        expected = write_files(folder)
        with (
            LocalCluster(
                n_workers=2, threads_per_worker=1, memory_limit="1.5GB", **options
            ) as cluster,
            Client(cluster) as client,
        ):
            for name in ("undisturbed", "a worker restarted"):
                start = time.perf_counter()
                fit = (
                    fit_files(folder) if name == "undisturbed" else fit_with_restart(client, folder)
                )
                fit.anova()
                seconds = time.perf_counter() - start
                assert fit.nobs == N_FILES * ROWS_EACH
                np.testing.assert_allclose(fit.params, expected, rtol=0, atol=1e-9)
                error = np.abs(fit.params.to_numpy() - expected).max()
                rows[name] = [seconds, max(client.run(peak_gigabytes).values()), error]
    columns = ["seconds", "worker's peak, GB", "largest difference from normal equations"]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return Table(
        frame, f"{N_FILES * ROWS_EACH:,} rows on Dask", formats={columns[0]: 1, columns[1]: 2}
    )
