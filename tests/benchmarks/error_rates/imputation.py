"""Multiple imputation, with values missing at random."""

import numpy as np
import pandas as pd

import mvmodels as mv
from tests.benchmarks.error_rates.scenarios import missed, scenario


def survey(rng, n):
    """`g` has no effect. Gaps in `a`, `x` and `g` are more likely where `b` is high."""
    g, x = rng.choice(["p", "q", "r"], n, p=[0.5, 0.3, 0.2]), rng.normal(size=n)
    a, b = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n).T + 0.5 * x
    frame = pd.DataFrame({"a": a, "x": x, "g": g})
    chance = np.outer(2 / (1 + np.exp(-b)), [0.25, 0.25, 0.1])
    return frame.mask(rng.random((n, 3)) < chance).assign(b=b)


@scenario("imputed survey, 60 rows, 20 imputations", n=60, m=20)
@scenario("imputed survey, 200 rows", n=200, m=10)
def imputed_survey(rng, n, m):
    frames = mv.impute(survey(rng, n), m=m, rng=rng, n_iter=4, progress=False)
    fit = mv.pool([mv.mlm("cbind(a, b) ~ x + g", frame).fit() for frame in frames])
    limits = fit.tidy().set_index(["response", "term"])
    return {
        "pool.conf_int, slope": missed(limits.loc[("a", "x")], 0.5),
        "pool.conf_int, intercept": missed(limits.loc[("a", "Intercept")]),
        "pool.anova": fit.anova(typ=2).table.loc["g", "pvalue"],
        "pool.pairwise": fit.pairwise("g", None, response="a").table["pvalue"].iloc[0],
    }


@scenario("30 rows, a fifth missing completely at random", n=30)
@scenario("150 rows, a fifth missing completely at random", n=150)
def little(rng, n):
    frame = pd.DataFrame(rng.normal(size=(n, 3)) + rng.normal(size=(n, 1))).add_prefix("v")
    return {"missingness.test": mv.missingness(frame.mask(rng.random((n, 3)) < 0.2)).pvalue}
