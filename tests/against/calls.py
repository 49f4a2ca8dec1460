"""The calls: the contract's models with each option, and regressions with seeded random formulas.

Only public names are used, so that the same calls can be put to an earlier release.
"""

import random
from functools import partial

import numpy as np
import pandas as pd

import mvmodels as mv
from tests.contract import variants
from tests.contract.models import CASES, everything

N_RANDOM_FITS = 240
FACTORS = ["g", "h", "factor(k)", "g*h", "h/g", "C(g, Sum)", "g + h", "g*x"]
COVARIATES = [
    "x", "z", "x + I(x^2)", "poly(x, 2)", "log(z)", "z + I(x/z)", "scale(x)", "x*z", "h:z",
    "I(x > mean(x))", "sqrt(skewed)", "ns(x, df=3)", "offset(z/10)", "x + I(2*x)", "1",
]  # fmt: skip
RANDOM = ["(1 | id)", "(t | id)", "(t || id)", "(1 | site/id)", "(1 | id) + (1 | rater)"]
ERRORS = [
    *(f"{name}(visit | id)" for name in ["us", "cs", "csh", "ar1", "ar1h", "toep", "toeph"]),
    "sp_exp(t | id)", "cs(visit | h/id)", "us(visit | id) + (1 | site)",
    "ar1(visit | id) + (1 | id)",
]  # fmt: skip
LIKELIHOODS = [{}, {"reml": False}, {"ddf": "kenward-roger"}]
ROBUST = [{}, {}, {"cov_type": "HC3"}, {"cov_type": "cluster", "groups": "id"}]
# For each kind of regression: its function, left sides, added terms, options and fit's options.
KINDS = {
    "mlm": ("mlm", ["y", "cbind(y, y2)", "cbind(log(size), y, y2)"], [""], {}, ROBUST),
    "manova": ("manova", ["cbind(y, y2, size)"], [""], {}, [{}]),
    "mlm em": ("mlm", ["cbind(gappy, y2)"], [""], {"missing": "em"}, [{}]),
    "logit": ("logit", ["event", "grade"], [""], {}, ROBUST),
    "lmer": ("lmer", ["y", "log(size)", "gappy"], RANDOM, {}, LIKELIHOODS),
    "lmer cbind": ("lmer", ["cbind(gappy, y2)"], RANDOM[:1], {"missing": "em"}, LIKELIHOODS),
    "mmrm": ("mmrm", ["y", "gappy"], ERRORS, {}, [*LIKELIHOODS, {"cov_type": "cluster"}]),
    "fixed_effects": ("fixed_effects", ["y"], [""], {"unit": "id"}, [{}, {"cov_type": "cluster"}]),
}


def make_trial():
    """Forty subjects at six sites, with up to four visits each, in rows that are shuffled."""
    rng = np.random.default_rng(38)
    who, t = np.divmod(np.arange(160), 4)
    frame = pd.DataFrame({"id": who, "t": t, "visit": [f"v{k}" for k in t], "site": who % 6})
    frame["g"], frame["h"] = rng.choice(list("pqr"), 160), np.where(who < 15, "u", "v")
    frame["k"], frame["rater"] = rng.choice([1, 2, 5], 160), rng.integers(7, size=160)
    frame["x"], frame["z"] = rng.normal(5, 1, 160), rng.uniform(1, 9, 160)
    frame["skewed"] = np.maximum(rng.lognormal(size=160) - 0.4, 0)
    shared = rng.normal(size=40)[who] + rng.normal(size=6)[who % 6] + 0.4 * frame["x"]
    for name in ("y", "y2", "size"):
        slopes = rng.normal(0, 0.5, 40)[who] * t
        frame[name] = shared + slopes + 0.5 * (frame["g"] == "p") + rng.normal(size=160)
    frame["size"], frame["w"] = np.exp(frame["size"] / 3), rng.integers(1, 4, 160)
    frame["gappy"] = frame["y"].mask(rng.random(160) < 0.12)
    frame["event"] = frame["y"] + rng.logistic(size=160) > 2
    frame["grade"] = pd.qcut(frame["y2"] + rng.logistic(size=160), 3, labels=list("abc"))
    return frame.sample(150, random_state=1)


TRIAL = make_trial()
NEW_ROWS = TRIAL[:6].assign(id=[*TRIAL["id"][:3], 90, 90, 91], visit=["v0", "v1", "v2"] * 2)


def _spelt(name, *arguments, **options):
    words = [x if isinstance(x, str) else "frame" if hasattr(x, "shape") else x for x in arguments]
    return f"{name}({', '.join([*map(repr, words), *(f'{k}={x!r}' for k, x in options.items())])})"


def _regression_follow_ups(fit, seed, terms, covariates):
    pick = random.Random(seed).choice

    def method(name, *arguments, **options):
        label = _spelt(name, *arguments, **options)
        return label, lambda: getattr(fit, name)(*arguments, **options)

    for name in ("params", "bse", "pvalues", "fittedvalues", "resid", "llf", "aic"):
        yield name, partial(getattr, fit, name)
    yield from map(method, ["glance", "tidy", "cov_params", "predict", "get_prediction"])
    yield from (method("anova", typ=typ) for typ in (1, 2, 3))
    for name in (x for x in ("g", "h", "k") if x in terms):
        yield method("marginal_means", name, weights=pick(["equal", "proportional"]))
        yield method("marginal_means", name, back_transform=True)
        yield method("pairwise", name, pick([None, "holm", "tukey", "bonferroni"]))
        yield method("contrast", name, pick(["poly", "consecutive"]))
    yield method("contrast", "g", {"first": [2, -1, -1], "mean": [1, 1, 1]})
    yield method("pairwise", "g", by="h")
    yield method("simple_effects", "g", "h")
    yield method("marginal_means", "g", at={"x": [4, 6]})
    for name in dict.fromkeys(["x", "z", "skewed", *covariates.split(" + ")]):
        yield method("slopes", name)
    yield "linear_hypothesis", lambda: fit.linear_hypothesis(np.eye(len(fit.params))[-2:])
    for name in ("predict", "get_prediction"):
        yield method(name, NEW_ROWS)
        yield f"{name}(no groups)", partial(lambda x: getattr(fit, x)(NEW_ROWS.iloc[:, 4:]), name)
        yield method(name, NEW_ROWS, random=False)
        yield method(name, conditional=True)
    for function in ("anova", "compare"):
        call = partial(lambda x: getattr(mv, x)(fit, fit.update(". ~ . + t")), function)
        yield f"mv.{function}", call
    yield "mv.summary_col", lambda: mv.summary_col([fit, fit.update(". ~ . + t")])


def _fitted(function, formula, options, fit_options, data=TRIAL):
    return getattr(mv, function)(formula, data, **options).fit(**fit_options)


def _random_fits():
    for seed in range(N_RANDOM_FITS):
        pick, kind = random.Random(seed).choice, list(KINDS)[seed % len(KINDS)]
        function, lefts, added, options, methods = KINDS[kind]
        terms = [pick(FACTORS), covariates := pick(COVARIATES), pick(added)]
        right = " + ".join(filter(None, terms))
        formula = f"{pick(lefts)} ~ {right}"
        options = options | pick([{}, {}, {"weights": "w"}, {"subset": "z > 2"}])
        method = pick(methods)
        yield (
            f"{_spelt(function, formula, **options)}.{_spelt('fit', **method)}",
            partial(_fitted, function, formula, options, method),
            partial(_regression_follow_ups, seed=seed, terms=right, covariates=covariates),
        )


def _nested_covariances():
    """Each mixed model's random part or errors against each other's."""
    parts = [("mlm", "1"), *(("lmer", x) for x in RANDOM), *(("mmrm", x) for x in ERRORS)]

    def comparisons(fits):
        for a, first in enumerate(fits):
            for b, second in enumerate(fits[:a]):
                yield f"mv.anova({parts[a][1]}; {parts[b][1]})", partial(mv.anova, first, second)

    return (
        "covariances",
        lambda: [_fitted(function, f"y ~ visit + {part}", {}, {}) for function, part in parts],
        comparisons,
    )


def _pool(kind):
    function, lefts, added, options, _ = KINDS[kind]
    gaps = TRIAL.assign(x=TRIAL["x"].mask(TRIAL["z"] > 8), g=TRIAL["g"].mask(TRIAL["z"] < 1.5))
    imputed = mv.impute(gaps[["x", "g", "z", "h", "y", "y2"]], m=3, rng=1, n_iter=2)
    formula = " + ".join(filter(None, [f"{lefts[0]} ~ g + x", added[0]]))
    frames = [TRIAL.assign(x=each["x"], g=each["g"]) for each in imputed]
    return mv.pool([_fitted(function, formula, options, {}, frame) for frame in frames])


def _bootstrap_intervals(draws):
    yield "replicates", lambda: draws.replicates
    yield "conf_int(bca)", lambda: draws.conf_int(method="bca")


def fits():
    """Yield a name, a function that makes the fit, and one that yields its follow-ups."""
    for name in CASES:
        if not hasattr(mv, name.split()[0]):
            continue
        for variant in variants.variants(name):
            make = partial(variants.fit, name, variant, variants.FRAME)
            yield f"{name} {variant[0] | variant[1]}", make, everything
    yield from _random_fits()
    yield _nested_covariances()
    for kind in KINDS:
        follow_ups = partial(_regression_follow_ups, seed=0, terms="g + x", covariates="x")
        yield f"pool of {kind}", partial(_pool, kind), follow_ups
    for name in ("mlm", "factanal", "cfa"):
        fit = partial(variants.fit, name, ({}, {}), variants.FRAME)
        draws = partial(lambda fit: fit().bootstrap(n_boot=40, rng=1), fit)
        yield f"bootstrap of {name}", draws, _bootstrap_intervals
    statistic = lambda rows: rows[["x", "y"]].median()  # noqa: E731
    yield "mv.bootstrap", lambda: mv.bootstrap(statistic, TRIAL, 60, 1), _bootstrap_intervals
    yield "mv.missingness", lambda: mv.missingness(TRIAL[["gappy", "x", "y2"]]), everything
