"""Polychoric correlations, PCA and ML factors beside psych, scikit-learn and R, on one thread.

Run it as ``python -m tests.benchmarks.factors``. Times are of the processor, not of the clock.
"""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from threadpoolctl import threadpool_limits

import mvmodels as mv
from mvmodels.report import Table
from tests.benchmarks import data

IN_R = """
options(mc.cores = 1)
d <- read.csv(commandArgs(TRUE)[1])
job <- function() {job}
seconds <- replicate({repeats}, sum(system.time(answer <<- job())[1:2]))
cat(jsonlite::toJSON(list(min(seconds), as.numeric(answer)), digits = NA))
"""


def timed(function, repeats=7):
    """The least time, and the answer."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        answer = function()
        seconds.append(time.process_time() - start)
    return min(seconds), np.asarray(answer)


def timed_in_r(job, frame, repeats):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "job.R").write_text(IN_R.format(job=job, repeats=repeats))
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = ["Rscript", "job.R", "data.csv"]
        printed = subprocess.check_output(command, cwd=folder, env=one_thread, text=True)
    (seconds,), answer = json.loads(printed)
    return seconds, np.array(answer)


def polychoric():
    bfi = mv.datasets.load("bfi")
    ours = timed(lambda: mv.corr("~ .", bfi, "polychoric", "pairwise").table.to_numpy().ravel())
    job = "psych::polychoric(d, correct = 0, progress = FALSE)$rho"
    return ours, timed_in_r(job, bfi, 1), 1e-4


def components(n_rows, n_columns):
    frame, count = data.factors(n_rows, n_columns), min(n_rows - 1, n_columns)
    ours = timed(lambda: mv.pca("~ .", frame).fit().scores())
    theirs = timed(lambda: PCA().fit_transform(frame))
    return *((seconds, np.abs(scores[:, :count])) for seconds, scores in (ours, theirs)), 1e-7


def maximum_likelihood():
    frame = data.factors(5000)
    ours = timed(lambda: mv.factanal("~ .", frame, n_factors=10).fit().uniqueness)
    return ours, timed_in_r("factanal(d, 10)$uniquenesses", frame, 3), 1e-3


JOBS = {
    "polychoric correlations of bfi; psych": polychoric,
    "PCA with scores, 500,000 x 20; scikit-learn": lambda: components(500_000, 20),
    "PCA with scores, 200 x 4,000; scikit-learn": lambda: components(200, 4000),
    "ML factors, 200 variables; R's factanal": maximum_likelihood,
}


def run():
    rows = {}
    with threadpool_limits(1):
        for title, job in JOBS.items():
            (ours, answer), (theirs, expected), atol = job()
            np.testing.assert_allclose(answer, expected, rtol=0, atol=atol, err_msg=title)
            rows[title] = [ours, theirs, theirs / ours]
    columns = ["ours, s", "theirs, s", "theirs / ours"]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return Table(frame, "Processor times", formats=dict(zip(columns, [4, 4, 2], strict=True)))


if __name__ == "__main__":
    print(run().as_markdown())
