"""Polychoric correlations, PCA and ML factors beside psych, scikit-learn and R."""

import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

import mvmodels as mv
from mvmodels.report.summary import Table
from tests.benchmarks import data
from tests.benchmarks.speed import timed

IN_R = """
d <- read.csv(commandArgs(TRUE)[1])
job <- function() {job}
seconds <- replicate({repeats}, system.time(answer <<- job())[[3]])
cat(jsonlite::toJSON(list(median(seconds), as.numeric(answer)), digits = NA))
"""


def timed_in_r(job, frame, repeats):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "job.R").write_text(IN_R.format(job=job, repeats=repeats))
        command = ["Rscript", "job.R", "data.csv"]
        printed = subprocess.check_output(command, cwd=folder, text=True)
    (seconds,), answer = json.loads(printed)
    return seconds, np.array(answer)


def polychoric():
    bfi = mv.datasets.load("bfi")
    ours = timed(lambda d: np.ravel(mv.corr("~ .", d, "polychoric", "pairwise").table), bfi, 7)
    job = "psych::polychoric(d, correct = 0, progress = FALSE)$rho"
    return ours, timed_in_r(job, bfi, 1), 1e-4


def formula_of(frame, is_named):
    return "~ " + (" + ".join(frame.columns) if is_named else ".")


def components(n_rows, n_columns, is_named):
    frame, count = data.factors(n_rows, n_columns), min(n_rows - 1, n_columns)
    formula = formula_of(frame, is_named)
    ours = timed(lambda d: mv.pca(formula, d).fit().scores().to_numpy(), frame, 7)
    theirs = timed(PCA().fit_transform, frame, 7)
    return *((seconds, np.abs(scores[:, :count])) for seconds, scores in (ours, theirs)), 1e-7


def maximum_likelihood(is_named):
    frame = data.factors(5000)
    formula = formula_of(frame, is_named)
    ours = timed(lambda d: mv.factanal(formula, d, n_factors=10).fit().uniqueness, frame, 7)
    return ours, timed_in_r("factanal(d, 10)$uniquenesses", frame, 5), 1e-3


JOBS = {"polychoric correlations of bfi; psych": polychoric} | {
    f"{title}, {'named variables' if is_named else '~ .'}; {peer}": partial(job, is_named)
    for title, peer, job in [
        ("PCA with scores, 500,000 x 20", "scikit-learn", partial(components, 500_000, 20)),
        ("PCA with scores, 200 x 4,000", "scikit-learn", partial(components, 200, 4000)),
        ("ML factors, 200 variables", "R's factanal", maximum_likelihood),
    ]
    for is_named in (False, True)
}


def run():
    rows = {}
    for title, job in JOBS.items():
        (ours, answer), (theirs, expected), atol = job()
        np.testing.assert_allclose(answer, expected, rtol=0, atol=atol, err_msg=title)
        rows[title] = [ours, theirs, theirs / ours]
    columns = ["ours, s", "theirs, s", "theirs / ours"]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return Table(frame, "Latent structure", formats=dict(zip(columns, [4, 4, 2], strict=True)))
