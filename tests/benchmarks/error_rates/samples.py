"""Tests of means, covariances, correlations and counts, and of latent structure."""

import numpy as np
import pandas as pd

import mvmodels as mv
from tests.benchmarks.error_rates.regressions import MIXING, first
from tests.benchmarks.error_rates.scenarios import missed, scenario

LOADINGS = np.array([0.8, 0.7, 0.7, 0.6, 0.6, 0.5])


def groups(rng, sizes, sd=(1, 1, 1)):
    g = np.repeat(np.arange(len(sizes)), sizes)
    y = rng.normal(size=(len(g), 3)) @ MIXING * np.array(sd)[g, None]
    return pd.DataFrame(y, columns=list("abc")).assign(g=np.array(list("pqr"))[g])


@scenario("groups of 6 and 14, 3 responses")
def two_samples(rng):
    pooled = mv.hotelling(". ~ g", groups(rng, (6, 14)))
    limits = pooled.conf_int(adjust="bonferroni")
    return {
        "hotelling": pooled.pvalue,
        "hotelling, unequal SDs": mv.hotelling(
            ". ~ g", groups(rng, (6, 14), (2, 1)), equal_var=False
        ).pvalue,
        "hotelling.region": float(pooled.region().contains(np.zeros(3))),
        "hotelling.conf_int": min(missed(row) for _, row in limits.iterrows()),
    }


@scenario("groups of 5, 6 and 9, 3 responses", sizes=(5, 6, 9))
@scenario("groups of 31, 40 and 60, 3 responses", sizes=(31, 40, 60))
@scenario("groups of 100, 150 and 250, 3 responses", sizes=(100, 150, 250))
def assumptions(rng, sizes):
    frame = groups(rng, sizes)
    mardia = mv.mardia(". ~ g", frame).table["pvalue"]
    return {
        "box_m": mv.box_m(". ~ g", frame).pvalue,
        **{f"mardia, {name}": pvalue for name, pvalue in mardia.items()},
        "levene": mv.levene("a ~ g", frame).pvalue,
        "shapiro": mv.shapiro("a ~ g", frame).pvalue.iloc[0],
    }


@scenario("10 rows of 4 variables")
def correlations(rng):
    frame = pd.DataFrame(rng.normal(size=(10, 4)), columns=list("abcd"))
    frame["b"] = 0.6 * frame["a"] + 0.8 * frame["b"]
    matrix, ranks = mv.corr("~ .", frame), mv.corr("~ .", frame, method="spearman")
    return {
        "cor_test": mv.cor_test("a ~ c", frame).pvalue,
        "cor_test.conf_int": missed(mv.cor_test("a ~ b", frame).conf_int().squeeze(), 0.6),
        "corr.pvalues": matrix.pvalues.loc["a", "d"],
        "corr.pvalues, Spearman": ranks.pvalues.loc["a", "d"],
        "corr.conf_int": missed(matrix.conf_int().iloc[0], 0.6),
        # For normal variables, Spearman's correlation is (6/π) arcsin(ρ/2).
        "corr.conf_int, Spearman": missed(ranks.conf_int().iloc[0], 6 / np.pi * np.arcsin(0.3)),
        "cross_cor_test": mv.cross_cor_test("a + b ~ c + d", frame).pvalue,
        "cancor.test": first(mv.cancor("a + b ~ c + d", frame).fit().test()),
    }


@scenario("80 counts in a 2 x 3 table", columns=[0.5, 0.3, 0.2])
@scenario("80 counts in a 2 x 2 table", columns=[0.6, 0.4])
def counts(rng, columns):
    frame = {"a": rng.choice(2, 80, p=[0.6, 0.4]), "b": rng.choice(len(columns), 80, p=columns)}
    return {"chisq_test": mv.chisq_test("~ a + b", frame).pvalue}


@scenario("12 subjects with dropout, 99 permutations")
def distances(rng):
    frame = groups(rng, (12, 12, 12)).assign(id=np.tile(np.arange(12), 3), x=rng.normal(size=36))
    frame[["a", "b", "c"]] += 3 * rng.normal(size=(12, 3))[frame["id"]]
    frame = frame[(frame["g"] == "p") | (frame["id"] < np.where(frame["g"] == "q", 10, 7))]
    found = mv.permanova("a + b + c ~ x + g", frame, strata="id", n_perm=99, rng=rng)
    return {
        "permanova": found.table.loc["g", "pvalue"],
        "permanova.pairwise": found.pairwise("g", None).table["pvalue"].iloc[-1],
        "permanova.dispersion": found.dispersion("g", center="centroid").pvalue,
    }


def items(rng, n):
    common = rng.normal(size=(n, 1)) * LOADINGS
    return pd.DataFrame(common + rng.normal(size=(n, 6)) * np.sqrt(1 - LOADINGS**2)).add_prefix("v")


@scenario("30 rows of 6 items", n=30)
@scenario("150 rows of 6 items", n=150)
def factors(rng, n):
    frame, total = items(rng, n), LOADINGS.sum() ** 2
    explored = mv.factanal("~ .", frame, n_factors=1).fit()
    confirmed = mv.cfa(f"f =~ {' + '.join(frame)}", frame, std_lv=True).fit()
    scale, variance = mv.reliability("~ .", frame), total + np.sum(1 - LOADINGS**2)
    noise = pd.DataFrame(rng.normal(size=(n, 6))).add_prefix("v")
    return {
        "factanal.test": explored.test().pvalue,
        "factanal.conf_int": missed(explored.conf_int().iloc[2], LOADINGS[2]),
        "factanal.sphericity": mv.factanal("~ .", noise, n_factors=1).fit("pc").sphericity().pvalue,
        "cfa.test": confirmed.test().pvalue,
        "cfa.conf_int": missed(confirmed.conf_int().loc["f =~ v2"], LOADINGS[2]),
        "cfa.modification_indices": confirmed.modification_indices()
        .table["pvalue"]
        .get("v1 ~~ v4"),
        "reliability.conf_int": missed(scale.conf_int(), 1.2 * (1 - 6 / variance)),
        "reliability.conf_int, omega": missed(
            scale.conf_int(coefficient="omega"), total / variance
        ),
    }


@scenario("100 rows, factanal resampled 199 times", family="factanal")
@scenario("100 rows, sem resampled 199 times", family="cfa")
def resampled_factors(rng, family):
    """A loading, or the indirect effect of a mediation model."""
    if family == "factanal":
        fit, at, truth = mv.factanal("~ .", items(rng, 100), n_factors=1).fit(), 2, LOADINGS[2]
    else:
        x, m, y = rng.normal(size=(3, 100))
        frame = pd.DataFrame({"x": x, "m": m + 0.4 * x, "y": y + 0.4 * (m + 0.4 * x) + x})
        fit, at, truth = mv.sem("m ~ a*x; y ~ b*m + x; ab := a*b", frame).fit(), -1, 0.16
    limits = fit.bootstrap(199, rng=rng, progress=False).conf_int()
    return {f"{family}.bootstrap": missed(limits.iloc[at], truth)}
