"""Every public model on one small frame, and a way to ask a result for all that it offers."""

import inspect
from types import SimpleNamespace

import numpy as np
import pandas as pd

import mvmodels as mv
from mvmodels.base.results import Model, Results
from mvmodels.formula.tokens import quote

MEASURES = ["a", "b", "c", "d", "e"]
COLUMNS = [*MEASURES, "g", "h", "s"]


def make_frame(n=60):
    """Measurements with a common factor, groups `g` of 3 levels and `h` of 2, and subjects `s`."""
    rng = np.random.default_rng(5)
    g, s = np.arange(n) % 3, np.arange(n) // 5
    common = rng.normal(size=n) + 0.7 * g + rng.normal(size=n // 5 + 1)[s]
    frame = pd.DataFrame(common[:, None] + rng.normal(size=(n, 5)), columns=MEASURES).round(3)
    frame["g"] = np.array(["p", "q", "r"])[g]
    frame["h"] = np.where(frame["a"] + 2 * rng.normal(size=n) > 1, "yes", "no")
    return frame.assign(s=s)


def spelling(columns):
    """How formulas spell the columns, under their usual short names."""
    names = SimpleNamespace(**dict(zip(COLUMNS, map(quote, columns), strict=False)))
    names.raw = SimpleNamespace(**dict(zip(COLUMNS, columns, strict=False)))
    names.all = " + ".join(quote(name) for name in [*columns[:5], *columns[8:]])
    names.two = f"{names.a} + {names.b}"
    return names


# Each entry: the function, its formula, its options, and the options of `fit`.
CASES = {
    "mlm": (mv.mlm, "{n.two} ~ {n.g} + {n.c}", {}, {}),
    "manova": (mv.manova, "{n.two} + {n.d} + {n.e} ~ {n.g} + {n.c}", {}, {}),
    "aov": (mv.aov, "{n.two} ~ {n.g} + Error({n.s}/{n.g})", {}, {}),
    "select": (mv.select, "{n.two} ~ {n.g} + {n.c}", {}, {}),
    "sur": (mv.sur, ["{n.a} ~ {n.c} + {n.g}", "{n.b} ~ {n.d}"], {}, {}),
    "hotelling": (mv.hotelling, "{n.all} ~ {n.h}", {}, {}),
    "hotelling welch": (mv.hotelling, "{n.two} ~ {n.h}", {"equal_var": False}, {}),
    "permanova": (mv.permanova, "{n.all} ~ {n.g} + {n.h}", {"n_perm": 19, "rng": 1}, {}),
    "box_m": (mv.box_m, "{n.all} ~ {n.g}", {}, {}),
    "describe": (mv.describe, "{n.all} ~ {n.g}", {}, {}),
    "levene": (mv.levene, "{n.all} ~ {n.g}", {}, {}),
    "shapiro": (mv.shapiro, "{n.all} ~ {n.g}", {}, {}),
    "mardia": (mv.mardia, "~ {n.all}", {}, {}),
    "cor_test": (mv.cor_test, "{n.a} ~ {n.b}", {}, {}),
    "cross_cor_test": (mv.cross_cor_test, "{n.two} ~ {n.c} + {n.d}", {}, {}),
    "chisq_test": (mv.chisq_test, "~ {n.g} + {n.h}", {}, {}),
    "outliers": (mv.outliers, "~ {n.all}", {"rng": 1}, {}),
    "outliers mcd": (mv.outliers, "~ {n.all}", {"method": "mcd", "rng": 1}, {}),
    "outliers calibrated": (mv.outliers, "~ {n.all}", {"cutoff": "calibrated", "rng": 1}, {}),
    "outliers pcout": (mv.outliers, "~ {n.all}", {"method": "pcout"}, {}),
    "factanal": (mv.factanal, "~ {n.all}", {"n_factors": 1}, {}),
    "corr": (mv.corr, "~ {n.all}", {}, {}),
    "reliability": (mv.reliability, "~ {n.all}", {}, {}),
    "cfa": (mv.cfa, "common =~ {n.all}", {}, {}),
    "sem": (mv.sem, "common =~ {n.two} + {n.c} + {n.d}; common ~ k*{n.e}; twice := 2*k", {}, {}),
    "invariance": (mv.invariance, "common =~ {n.all}", {"group": "h"}, {}),
    "choose_n_factors": (
        mv.choose_n_factors,
        "~ {n.all}",
        {"max_factors": 1, "n_sim": 20, "rng": 1},
        {},
    ),
    "pca": (mv.pca, "~ {n.all}", {}, {}),
    "pca robust": (mv.pca, "~ {n.all}", {"scale": True}, {"robust": True, "rng": 1}),
    "cancor": (mv.cancor, "{n.two} ~ {n.c} + {n.d}", {}, {}),
    "dist": (lambda formula, data, **o: mv.dist(data, formula=formula, **o), "~ {n.all}", {}, {}),
    "mds": (mv.mds, "~ {n.all}", {}, {}),
    "mds nonmetric": (mv.mds, "~ {n.all}", {}, {"method": "nonmetric", "n_starts": 2, "rng": 1}),
    "isomap": (mv.isomap, "~ {n.all}", {"k": 6}, {}),
    "tsne": (mv.tsne, "~ {n.all}", {"perplexity": 5}, {"max_iter": 300, "rng": 1}),
    "hclust": (mv.hclust, "~ {n.all}", {}, {}),
    "kmeans": (mv.kmeans, "~ {n.all}", {"k": 2}, {"n_starts": 2, "rng": 1}),
    "pam": (mv.pam, "~ {n.all}", {"k": 2}, {"n_starts": 2, "rng": 1}),
    "gmm": (mv.gmm, "~ {n.two}", {"k": 2, "covariance": "diag"}, {"n_starts": 2, "rng": 1}),
    "dbscan": (mv.dbscan, "~ {n.two}", {"eps": 0.6, "min_points": 3}, {}),
    "lda": (mv.lda, "{n.g} ~ {n.all}", {}, {}),
    "qda": (mv.qda, "{n.h} ~ {n.two}", {}, {}),
    "naive_bayes": (mv.naive_bayes, "{n.h} ~ {n.two} + {n.g}", {}, {}),
    "logit": (mv.logit, "{n.h} ~ {n.two} + {n.g}", {}, {}),
    "logit multinomial": (mv.logit, "{n.g} ~ {n.two} + {n.h}", {}, {}),
    "tree": (mv.tree, "{n.h} ~ {n.two} + {n.g}", {}, {"rng": 1}),
    "tree regression": (mv.tree, "{n.two} ~ {n.c} + {n.g}", {}, {"rng": 1}),
    "forest": (mv.forest, "{n.h} ~ {n.two} + {n.g}", {}, {"n_trees": 25, "rng": 1}),
    "forest regression": (mv.forest, "{n.a} ~ {n.b} + {n.g}", {}, {"n_trees": 25, "rng": 1}),
    "lmer": (mv.lmer, "{n.a} ~ {n.b} + {n.g} + (1 | {n.s})", {}, {}),
    "lmer multivariate": (mv.lmer, "{n.two} ~ {n.c} + {n.g} + (1 | {n.s})", {}, {}),
    "mlm em": (mv.mlm, "{n.two} + {n.d} + {n.e} ~ {n.g} + {n.c}", {"missing": "em"}, {}),
    "mmrm": (mv.mmrm, "{n.a} ~ {n.b} + {n.g} + sp_exp({n.c} | {n.s}) + (1 | {n.s})", {}, {}),
    "fixed_effects": (mv.fixed_effects, "{n.a} ~ {n.b} + {n.g}", {"unit": "s"}, {}),
}


def build(name, data, columns=COLUMNS, **more):
    """The model, or for a test its result."""
    function, formula, options, _ = CASES[name]
    names = spelling(columns)
    spelt = [each.format(n=names) for each in formula] if name == "sur" else formula.format(n=names)
    options = options | ({"unit": names.raw.s} if "unit" in options else {})
    options = options | ({"group": names.raw.h} if name == "invariance" else {})
    return function(spelt, data, **options | more)


def finish(name, built):
    return built.fit(**CASES[name][3]) if isinstance(built, Model) else built


def run(name, data, columns=COLUMNS, **more):
    return finish(name, build(name, data, columns, **more))


def _arguments(method, result, columns):
    """What a method needs beyond its defaults, and less than the default of anything slow."""
    names = spelling(columns)
    needed = {
        "formula": ". ~ .",
        "response": names.raw.a,
        "term": names.raw.h if len(getattr(result, "classes", ())) > 2 else names.raw.g,
        "by": None,
        "contrasts": "poly",
        "covariate": names.raw.b
        if any(hasattr(result, name) for name in ("cov_within", "classes", "unit_effects"))
        else names.raw.c,
        "within": "occasion",
        "method": "varimax",
        "k": 2,
        "other": result,
        "data": make_frame(),
        "y": getattr(result, "center", None),
    }
    cheap = {"n_boot": 30, "max_k": 3, "n_sim": 10, "n_perm": 19, "rng": 1}
    found = {}
    for name, parameter in inspect.signature(method).parameters.items():
        is_required = (
            parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD
        )
        if name == "L":
            found[name] = np.eye(len(result.params))[-1:]
        elif is_required or (name == "k" and method.__name__ in ("cut", "partition")):
            found[name] = needed[name]
        elif name in cheap:
            found[name] = cheap[name]
    return found


def everything(result, columns=COLUMNS, plots=False, seen=None):
    """Yield a name and a function to call for each public member, also of the results it gives."""
    seen = set() if seen is None else seen
    seen.add(type(result))
    for name in dir(result):
        if name.startswith("_") or name == "save" or (name.startswith("plot") and not plots):
            continue
        if name == "slopes" and "Error(" in str(result.summary()):
            # No column of the frame is constant within subjects, as their covariate must be.
            continue
        answers = []

        def ask(name=name, answers=answers):
            value = getattr(result, name)
            if inspect.ismethod(value):
                value = value(**_arguments(value, result, columns))
            answers.append(value)
            return value

        yield f"{type(result).__name__}.{name}", ask
        if answers and isinstance(answers[0], Results) and type(answers[0]) not in seen:
            yield from everything(answers[0], columns, plots, seen)
