"""Incomplete and clustered responses."""

import numpy as np
import pandas as pd

import mvmodels as mv
from tests.benchmarks.error_rates.scenarios import missed, scenario

VISITS = ["v1", "v2", "v3", "v4"]
SD = np.array([1, 1.2, 1.5, 2])


def trial(rng, sizes, sd=SD):
    """After a low score, half of those treated leave, and a fifth of the controls."""
    arm = np.repeat([0, 1], sizes)
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    y = rng.multivariate_normal(np.zeros(4), 0.7**lags, len(arm))
    leaves = rng.random((len(arm), 3)) < np.where(y[:, :-1] < -0.3, 0.2 + 0.3 * arm[:, None], 0.03)
    y[:, 1:][np.cumsum(leaves, axis=1) > 0] = np.nan
    wide = pd.DataFrame(y * sd + np.arange(4), columns=VISITS)
    return wide.assign(id=range(len(arm)), arm=np.array(["control", "treated"])[arm])


@scenario("trial with dropout, 15 and 15, wide", sizes=(15, 15))
@scenario("trial with dropout, 20 and 30, wide", sizes=(20, 30))
def wide_trial(rng, sizes):
    fit = mv.mlm("cbind(v1, v2, v3, v4) ~ arm", trial(rng, sizes), missing="em").fit()
    return {
        "mlm(em).anova": fit.anova().table.loc["arm", "pvalue"],
        "mlm(em).pvalues": fit.pvalues.iloc[1, -1],
        "mlm(em).repeated": fit.repeated("visit").table.loc["arm:visit", "pvalue"],
    }


@scenario("trial with dropout, 15 and 15, us", sizes=(15, 15), term="us(visit | id)")
@scenario("trial with dropout, 30 and 30, us by arm", sizes=(30, 30), term="us(visit | arm/id)")
@scenario("trial with dropout, 15 and 15, ar1h", sizes=(15, 15), term="ar1h(visit | id)")
def long_trial(rng, sizes, term):
    long = trial(rng, sizes).melt(["id", "arm"], VISITS, "visit", "y")
    fit = mv.mmrm(f"y ~ arm*visit + {term}", long).fit(ddf="kenward-roger")
    tests, last = fit.anova().table["pvalue"], fit.pairwise("arm", at={"visit": "v4"}).table
    return {
        "mmrm.anova, Kenward-Roger, arm": tests["arm"],
        "mmrm.anova, Kenward-Roger, arm:visit": tests["arm:visit"],
        "mmrm.pairwise, Kenward-Roger": missed(last.iloc[0]),
    }


@scenario("15 groups of 2 to 10 rows, two responses with gaps")
def clustered(rng):
    g = np.repeat(np.arange(15), np.arange(15) % 9 + 2)
    x, mixing = rng.normal(size=len(g)), np.array([[1, 0.6], [0, 0.8]])
    y = (rng.normal(size=(15, 2)) @ mixing.T)[g] + rng.normal(size=(len(g), 2)) @ mixing
    y[rng.random(len(g)) < np.where(y[:, 0] > 0, 0.4, 0.1), 1] = np.nan
    data = pd.DataFrame({"a": y[:, 0], "b": y[:, 1] + x, "x": x, "g": g, "arm": g % 2})
    model = mv.lmer("cbind(a, b) ~ arm + x + (1 | g)", data, missing="em")
    return {
        f"lmer.anova, cbind, {ddf}": model.fit(ddf=ddf).anova().table.loc["arm", "pvalue"]
        for ddf in ("satterthwaite", "kenward-roger")
    }
