"""More responses than rows: moderated tests, the false discovery rate and the adaptive test.

`python -m tests.benchmarks.error_rates.many_responses SETS` gives the power of the adaptive test.
"""

import sys

import numpy as np
import pandas as pd

import mvmodels as mv
from tests.benchmarks.error_rates.scenarios import missed, scenario

ERRORS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy-tailed": lambda rng, shape: (
        rng.standard_t(3, shape) * rng.lognormal(0, 0.5, (shape[0], 1))
    ),
    "skewed": lambda rng, shape: rng.exponential(size=shape),
    "correlated": lambda rng, shape: (
        rng.normal(size=shape) + rng.normal(size=(shape[0], 5)) @ rng.normal(size=(5, shape[1]))
    ),
}


@scenario("40 rows, 1,000 responses, normal errors", errors="normal")
@scenario("40 rows, 1,000 responses, heavy tails and rows of uneven scale", errors="heavy-tailed")
@scenario("40 rows, 1,000 responses, skewed errors", errors="skewed")
@scenario("40 rows, 1,000 responses, five strong factors", errors="correlated")
def adaptive(rng, errors):
    """Groups of 15 and 25, and a covariate that differs between them and has an effect."""
    g = np.arange(40) < 15
    x = rng.normal(size=40) + g
    y = ERRORS[errors](rng, (40, 1000)) + np.outer(x, rng.normal(size=1000))
    fit = mv.mlm(". ~ x + g", pd.DataFrame(y).add_prefix("y").assign(g=g, x=x)).fit()
    found = fit.linear_hypothesis([0, 0, 1], test="adaptive", n_perm=199, rng=rng)
    return {"mlm.linear_hypothesis, adaptive": found.pvalue}


@scenario("groups of 10 and 30, 1,000 responses, SDs 2 and 1, weighted as advised", size=10)
@scenario("groups of 20 and 20, 1,000 responses, SDs 2 and 1, weighted as advised", size=20)
def unequal_variances(rng, size):
    g = np.arange(40) < size
    frame = pd.DataFrame(rng.normal(size=(40, 1000)) * (1 + g[:, None])).add_prefix("y").assign(g=g)
    weights = np.ones(40)
    for _ in range(3):
        spread = mv.mlm(". ~ g", frame, weights=weights).fit().get_influence().studentized_internal
        weights = weights / spread.groupby(g).transform("mean")
    fit = mv.mlm(". ~ g", frame, weights=weights).fit()
    return {
        "mlm.anova, adaptive": fit.anova("adaptive", n_perm=199, rng=rng).table["pvalue"].iloc[0]
    }


@scenario("12 rows, 500 responses, moderated", gaps=0.0, trend=False)
@scenario("12 rows, 500 responses, moderated with a trend", gaps=0.0, trend=True)
@scenario("12 rows, 500 responses, 10% missing, moderated", gaps=0.1, trend=False)
def moderated(rng, gaps, trend):
    """The last fifth of the responses have an effect. The others' tests are reported."""
    means = rng.uniform(4, 12, 500)
    variances = 4 / rng.chisquare(4, 500) * (8 / means) ** (2 * trend)
    y = means + rng.normal(size=(12, 500)) * variances**0.5
    y[1::3, 400:] += 3
    y[rng.random(y.shape) < gaps] = np.nan
    frame = pd.DataFrame(y).add_prefix("y").assign(g=list("abc") * 4)
    model = mv.mlm(". ~ g", frame, missing="by-response" if gaps else "drop")
    fit = model.fit("moderated", trend=trend)
    table = fit.by_response("g").table
    is_false = table.index[table["pvalue_adj"] < 0.05].isin(frame.columns[:400])
    return {
        "mlm.by_response": table.loc["y0", "pvalue"],
        # One discovery is drawn at random, so the rate of errors is the false discovery rate.
        "mlm.by_response, false discovery rate": float(
            not (len(is_false) and rng.choice(is_false))
        ),
        "mlm.pvalues": fit.pvalues.loc["g[T.b]", "y1"],
        "mlm.conf_int": missed(fit.conf_int().loc["y2", "g[T.c]"]),
    }


def powers(rng, n_affected, shift, errors):
    """Whether PERMANOVA, the largest F and the adaptive test find a shift of one group of 20."""
    g = np.arange(40) < 20
    y = ERRORS[errors](rng, (40, 1000))
    y[g, :n_affected] += shift * y.std(axis=0).mean() * rng.choice([-1, 1], n_affected)
    frame = pd.DataFrame(y).add_prefix("y").assign(g=g)
    test = mv.mlm(". ~ g", frame).fit().anova("adaptive", n_perm=199, rng=rng).table.loc["g"]
    distances = mv.permanova(". ~ g", frame, n_perm=199, rng=rng).table.loc["g"]
    found = {"PERMANOVA": distances["pvalue"], "largest F": test["pvalue_max"]}
    return pd.Series(found | {"adaptive": test["pvalue"]}) <= 0.05


SIGNALS = {
    "in all responses; independent": (1000, 0.105, "normal"),
    "in all; five strong factors": (1000, 0.1, "correlated"),
    "in three; independent": (3, 1.3, "normal"),
    "in three; five strong factors": (3, 1.2, "correlated"),
}


if __name__ == "__main__":
    for description, signal in SIGNALS.items():
        random = np.random.default_rng(0)
        found = pd.DataFrame(powers(random, *signal) for _ in range(int(sys.argv[1])))
        print(description, (100 * found.mean()).round(1).to_dict(), flush=True)
