"""Whether mmrm reaches the optimum of nlme and glmmTMB, on random problems with heavy dropout."""

import json
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mvmodels as mv
from mvmodels.report.summary import Table

STRUCTURES = ["us", "cs", "csh", "ar1", "ar1h", "toep", "toeph", "sp_exp"]


def problem(seed):
    """A trial of 20 to 80 subjects, of whom about half drop out, in units from 1e-3 to 1e6."""
    rng, name = np.random.default_rng(seed), STRUCTURES[seed % len(STRUCTURES)]
    n, size = int(rng.integers(20, 81)), int(rng.integers(3, 7))
    lags = np.abs(np.subtract.outer(range(size), range(size)))
    loadings = rng.normal(size=(size, 2)) * rng.uniform(0, 1)
    covariance = rng.uniform(-0.6, 0.97) ** lags + loadings @ loadings.T + rng.uniform(0, 2)
    y = rng.multivariate_normal(np.zeros(size), covariance, n)
    has_sites, site = seed % 5 == 0, np.arange(n) // 2 % 6
    y += has_sites * rng.normal(size=6)[site, None]
    leaves = rng.random((n, size - 1)) < (1.3 / size) * (1 + np.tanh(y[:, :-1]))
    y[:, 1:][(np.cumsum(leaves, axis=1) > 0) | (rng.random(leaves.shape) < 0.05)] = np.nan
    if name == "us" or name.endswith("h"):
        y *= 10 ** rng.uniform(-1, 1, size)
    k, subject = np.tile(np.arange(1, size + 1), n), np.repeat(np.arange(n), size)
    frame = pd.DataFrame({"id": subject, "k": k, "arm": subject % 2, "site": site[subject]})
    frame["time"], frame["x"] = k + rng.uniform(-0.4, 0.4, len(k)), rng.normal(size=n)[subject]
    frame["y"] = 10 ** rng.uniform(-3, 6) * (y.ravel() + rng.choice([0, 1000]))
    return name + " + (1 | site)" * has_sites, frame.dropna()


def ours(structure, frame):
    name, *sites = structure.partition(" ")
    term = f"{name}({'time' if name == 'sp_exp' else 'k'} | id){''.join(sites)}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mv.MVModelsWarning)
        try:
            return mv.mmrm(f"y ~ arm*factor(k) + x + {term}", frame).fit().llf
        except mv.DataError:
            return np.nan


def compare(count):
    problems = [problem(seed) for seed in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        for number, (_, frame) in enumerate(problems):
            frame.to_csv(Path(folder, f"{number}.csv"), index=False)
        Path(folder, "structures.json").write_text(json.dumps([name for name, _ in problems]))
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder]
        found = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    frame = pd.DataFrame(json.loads(found), columns=["nlme", "glmmTMB"], dtype=float)
    return frame.assign(ours=[ours(*each) for each in problems])


def run():
    frame, rows = compare(200), {}
    for peer in ("nlme", "glmmTMB"):
        lead = frame["ours"] - frame[peer]
        rows[peer] = {
            "both fit": lead.notna().sum(),
            "ours higher": (lead > 1e-4).sum(),
            "ours lower": (lead < -1e-4).sum(),
            "only the peer fits": (frame[peer].notna() & frame["ours"].isna()).sum(),
        }
    title = f"REML optima of {len(frame)} problems, of which we refuse {frame['ours'].isna().sum()}"
    return Table(pd.DataFrame(rows).T, title, headers=None)
