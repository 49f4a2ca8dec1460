"""A scenario draws one data set in which the null hypotheses are true, and returns the p-values."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import mvmodels as mv

LEVEL = 0.05
SCENARIOS = {}


@dataclass(frozen=True)
class Scenario:
    """`draw(rng)` gives a p-value under the name of each call that it tries."""

    design: str
    draw: Callable

    def pvalues(self, n_sets):
        """A row for each data set. One that the package refuses is blank."""
        rng, rows = np.random.default_rng(zlib.crc32(self.design.encode())), []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mv.MVModelsWarning)
            for _ in range(n_sets):
                try:
                    rows.append(self.draw(rng))
                except mv.DataError:
                    rows.append({})
        return pd.DataFrame(rows, dtype=float)

    def rates(self, n_sets):
        """For each call, the percentage of errors and the number of data sets with an answer."""
        found = self.pvalues(n_sets)
        return pd.DataFrame(
            {"rate": 100 * (found <= LEVEL).sum() / found.count(), "sets": found.count()}
        )


def scenario(design, **options):
    """Register a function of `rng` and `options` under a description of its design."""

    def register(draw):
        SCENARIOS[design] = Scenario(design, lambda rng: draw(rng, **options))
        return draw

    return register


def missed(limits, truth=0.0):
    """A p-value for an interval: zero if it misses the truth, and one if it covers."""
    return (
        float(limits["lower"] <= truth <= limits["upper"])
        if np.isfinite(limits["upper"])
        else np.nan
    )
