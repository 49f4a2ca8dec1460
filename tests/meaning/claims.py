"""A known, uneven population, and a way to state what an output must equal in a sample of it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from mvmodels.base.errors import muted
from mvmodels.base.results import TableResult

N = 4000
SHARES = np.array([0.7, 0.25, 0.05])
# The responses y1 and y2 depend on the group g and on x, which is skewed and zero in 30% of rows.
MEANS = np.array([[0.0, 10.0], [1.0, 9.0], [3.0, 14.0]])
SLOPES = np.array([0.5, -1.0])
ERRORS = np.array([[1.0, 1.5], [1.5, 10.0]])
# The items v1 to v6 measure two factors, whose correlation is 0.4, in units that differ widely.
ITEMS = [f"v{k}" for k in range(1, 7)]
LOADINGS = np.array([[0.9, 0], [0.7, 0], [0.5, 0], [0, 0.8], [0, 0.6], [0, 0.5]])
PHI = np.array([[1, 0.4], [0.4, 1]])
UNITS = np.array([1, 10, 0.1, 3, 1, 30])
UNIQUE = 1 - (LOADINGS**2).sum(axis=1)
CORR = LOADINGS @ PHI @ LOADINGS.T + np.diag(UNIQUE)
# The points (p1, p2) lie in a cloud for each group. The clouds are far apart and differ in spread.
CENTRES = np.array([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
SPREADS = np.array([1.0, 2.0, 0.5])


@cache
def sample():
    rng = np.random.default_rng(40)
    g = rng.choice(3, N, p=SHARES)
    x = rng.exponential(size=N) * (rng.random(N) > 0.3)
    y = MEANS[g] + x[:, None] * SLOPES + rng.multivariate_normal([0, 0], ERRORS, N)
    items = rng.multivariate_normal(np.zeros(6), CORR, N) * UNITS + 5
    points = CENTRES[g] + SPREADS[g, None] * rng.normal(size=(N, 2))
    frame = pd.DataFrame(np.c_[y, items, points, x], columns=["y1", "y2", *ITEMS, "p1", "p2", "x"])
    # The units hold from 1 to about 30 rows. Their effects on w have variance 3.
    unit = (400 * rng.random(N) ** 1.3).astype(int)
    return frame.assign(
        g=np.array(list("abc"))[g],
        noise=rng.normal(size=N),
        h=np.where(rng.random(N) < 1 / (1 + np.exp(2 - x)), "yes", "no"),
        unit=unit,
        w=2 * x + rng.normal(0, 3**0.5, 400)[unit] + rng.normal(size=N),
    )


def first(frame, n):
    """The same `n` rows, in whatever order the frame has them."""
    return frame[frame.index < n]


def design(frame, *covariates):
    dummies = [frame["g"] == level for level in "bc"]
    return np.column_stack([np.ones(len(frame)), *dummies, *(frame[name] for name in covariates)])


def residuals(y, x):
    y = np.asarray(y, dtype=float)
    return y - x @ np.linalg.lstsq(x, y, None)[0]


def sscp(y, x):
    errors = residuals(y, x)
    return errors.T @ errors


def _numbers(value):
    return np.asarray(value, dtype=float).squeeze()


def meaning(check):
    """Make a test of `check(frame, claim)`, on the sample and on a rearranged copy of it.

    ``claim(output, found, expected)`` asserts that an output is as expected, and for a table
    ``claim(output, table, column=expected)`` does so for each column that is named. The
    difference allowed is `within` times the largest expected value. The rearranged sample must
    give the same numbers as the first, unless they come from `random` draws.
    """

    def test():
        earlier, failures = [], []

        def compare(label, found, expected, within):
            found, expected = _numbers(found), _numbers(expected)
            allowed = within * max(np.nanmax(np.abs(expected)), 1e-300)
            if expected.ndim and found.shape != expected.shape:
                failures.append(f"{label}: the shape is {found.shape}, for {expected.shape}")
            elif not np.allclose(found, expected, rtol=0, atol=allowed, equal_nan=True):
                failures.append(f"{label}: {found.ravel()[:6]}, for {expected.ravel()[:6]}")

        def claim(output, found, expected=None, *, within=1e-7, random=False, **columns):
            found = found.table if isinstance(found, TableResult) else found
            parts = {f"{output}[{name}]": (found[name], x) for name, x in columns.items()}
            for label, (value, wanted) in (parts or {output: (found, expected)}).items():
                compare(label, value, wanted, within)
                by_row = isinstance(value, pd.Series | pd.DataFrame) and len(value) > 50
                value = value.sort_index() if by_row else value
                if not random and frame is sample():
                    earlier.append(value)
                elif not random:
                    compare(f"{label}, rearranged", value, earlier.pop(0), 1e-4)

        rearranged = sample().sample(frac=1, random_state=1).iloc[:, ::-1].assign(unused=np.nan)
        for frame in (sample(), rearranged):
            with muted():
                check(frame, claim)
            if failures:
                pytest.fail("\n".join(failures), pytrace=False)

    return test
