"""Seeded data for the benchmarks."""

import numpy as np
import pandas as pd

RESPONSES = [f"y{j}" for j in range(10)]
RIGHT = "a*b + x0 + x1 + x2 + x3 + x4"
LINEAR = f"cbind({', '.join(RESPONSES)}) ~ {RIGHT}"


def linear(n, seed=0):
    """Two text factors of 5 and 4 levels, 5 covariates and 10 correlated responses."""
    rng = np.random.default_rng(seed)
    a, b, x = rng.integers(5, size=n), rng.integers(4, size=n), rng.normal(size=(5, n))
    shared = rng.normal(size=n)
    columns = {f"x{j}": x[j] for j in range(5)}
    for j, name in enumerate(RESPONSES):
        columns[name] = 10 + 0.1 * j * a + 0.2 * b + 0.5 * x[j % 5] + shared + rng.normal(size=n)
    columns["a"] = np.array([f"a{level}" for level in range(5)], dtype=object)[a]
    columns["b"] = np.array([f"b{level}" for level in range(4)], dtype=object)[b]
    return pd.DataFrame(columns)


def factors(n, n_variables=200, n_factors=10):
    rng = np.random.default_rng(0)
    loadings = rng.normal(0, 0.15, (n_factors, n_variables))
    loadings[np.arange(n_variables) % n_factors, np.arange(n_variables)] += 0.7
    values = rng.normal(size=(n, n_factors)) @ loadings + rng.normal(0, 0.7, (n, n_variables))
    return pd.DataFrame(values).add_prefix("v")


def growth_curves(n_subjects):
    rng = np.random.default_rng(0)
    s, t = np.repeat(np.arange(n_subjects), 10), np.tile(np.arange(10.0), n_subjects)
    effects = rng.multivariate_normal([0, 0], [[4, 0.3], [0.3, 0.25]], n_subjects)[s]
    y = 10 + effects[:, 0] + (1 + effects[:, 1]) * t + rng.normal(size=len(s))
    return pd.DataFrame({"y": y, "t": t, "s": s})


def trial(n_subjects=1000, n_visits=10):
    """The size and the model of the bcva trial of R's mmrm, with 14% of the visits missing."""
    rng = np.random.default_rng(0)
    subject, visit = np.divmod(np.arange(n_subjects * n_visits), n_visits)
    errors = rng.normal(size=(n_subjects, n_visits)) @ (np.eye(n_visits) + 0.1 * np.tri(n_visits))
    baseline, arm = rng.normal(75, 10, n_subjects)[subject], subject % 2
    columns = {"id": subject, "visit": visit, "arm": arm, "race": subject % 3}
    frame = pd.DataFrame({name: [f"{name}{k}" for k in x] for name, x in columns.items()})
    frame = frame.assign(baseline=baseline, y=0.1 * baseline + 0.2 * arm * visit + errors.ravel())
    return frame[rng.random(len(frame)) > 0.03 * visit]


def incomplete_survey(n=2000):
    """Twelve numbers, five factors of two levels and three of four, each a tenth missing."""
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(n, 20)) + rng.normal(size=(n, 1))
    frame = pd.DataFrame(10 + latent[:, :12]).add_prefix("x")
    for at in range(12, 20):
        cuts = [0] if at < 17 else [-1, 0, 1]
        frame[f"g{at}"] = np.array(list("abcd"))[np.digitize(latent[:, at], cuts)]
    return frame.mask(rng.random(frame.shape) < 0.1)
