"""Where simulation shows that a method misses its level on few rows, its output says so."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mvmodels as mv
from mvmodels.distributions import multivariate


def sample(n):
    rng = np.random.default_rng(1)
    return pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "x", "z"])


def items(n):
    return sample(n) + np.random.default_rng(2).normal(size=(n, 1))


def trial(n):
    """n subjects in each of two arms; two of each arm miss the last visit."""
    rows = pd.MultiIndex.from_product([range(2 * n), ["v1", "v2", "v3"]], names=["id", "visit"])
    frame = rows.to_frame(index=False).assign(y=sample(6 * n)["a"])
    frame["arm"] = np.where(frame["id"] % 2, "treated", "control")
    return frame[(frame["id"] >= 4) | (frame["visit"] != "v3")]


def one_way(n):
    return mv.mlm("cbind(a, b, x, z) ~ g", sample(n).assign(g=np.resize(list("pqr"), n))).fit()


@pytest.mark.parametrize(
    ("result", "small", "words"),
    [
        (lambda n: mv.mardia("~ a + b", sample(n)), 20, "too seldom"),
        (lambda n: mv.mlm("a ~ x", sample(n)).fit().bootstrap(99, rng=1), 23, "too short"),
        (lambda n: mv.sur(["a ~ x", "b ~ z"], sample(n)).fit(), 23, "too small"),
        (lambda n: mv.mmrm("y ~ arm + us(visit | arm/id)", trial(n)).fit(), 20, "too often"),
        (lambda n: mv.cfa("f =~ a + b + x + z", items(n)).fit(), 30, "more often"),
        (lambda n: mv.cfa("f =~ a + b + x + z", items(n)).fit(), 30, "too short"),
        (lambda n: mv.box_m("a + b + x ~ g", two_factors(n)), 12, "too often"),
        (lambda n: one_way(n).anova(), 9, "Pillai's F rejects too seldom"),
        (lambda n: one_way(n).simple_effects("g", None), 9, "Pillai's F rejects too seldom"),
        (lambda n: one_way(n).repeated("t"), 9, "Greenhouse-Geisser test rejects too seldom"),
    ],
)
def test_the_note_is_there_on_few_rows_only(result, small, words):
    def text(n):
        return " ".join(str(result(n).summary()).split())

    assert words in text(small)
    assert words not in text(120)


@pytest.mark.parametrize("n", [30, 120])
def test_the_errors_of_loadings_have_a_note_on_few_rows(n):
    fit = mv.factanal("~ .", items(n), n_factors=1).fit()
    assert ("too small" in str(fit.summary(errors=True))) == (n == 30)
    with pytest.warns(mv.MVModelsWarning, match="too short") if n == 30 else nullcontext():
        fit.conf_int()


@pytest.mark.parametrize("n_groups", [17, 18])
def test_profile_intervals_warn_of_few_groups(n_groups):
    frame = sample(64).assign(s=np.arange(64) % n_groups).eval("a = a + s")
    fit = mv.lmer("a ~ 1 + (1 | s)", frame).fit()
    with pytest.warns(mv.MVModelsWarning, match="of 's'") if n_groups < 18 else nullcontext():
        fit.conf_int_re()


def two_factors(n):
    frame = sample(n).assign(g=np.resize(list("pq"), n), h=np.resize(list("uuvv"), n))
    return frame.assign(y=frame["a"] > 0, s=np.arange(n) // 8)


@pytest.mark.parametrize(
    ("fit", "words"),
    [
        (lambda d: mv.logit("y ~ g*h + x", d).fit(), "rarest class"),
        (
            lambda d: mv.mlm("a ~ g*h + x", d).fit(cov_type="cluster", groups="s"),
            "very few clusters",
        ),
        (
            lambda d: mv.mmrm("a ~ g*h + x + cs(v | s)", d.assign(v=np.arange(len(d)) % 8)).fit(
                cov_type="cluster"
            ),
            "very few clusters",
        ),
    ],
    ids=["logit", "clusters", "mmrm"],
)
def test_every_follow_up_has_the_note(fit, words):
    for n in (32, 160):
        found = fit(two_factors(n))
        for result in (
            found.summary(),
            found.anova(typ=2),
            found.linear_hypothesis("x"),
            found.marginal_means("g", by="h"),
            found.pairwise("g", by="h"),
            found.simple_effects("g", "h"),
            found.slopes("x"),
        ):
            assert " ".join(str(result).split()).count(words) == (n == 32), result


@pytest.mark.parametrize(("p", "q", "df"), [(2, 2, 10), (4, 3, 12), (3, 8, 11), (8, 6, 26)])
def test_the_real_levels_of_the_two_traces(p, q, df):
    z = np.random.default_rng(1).normal(size=(10_000, q + df, p))
    h, e = (x.swapaxes(1, 2) @ x for x in (z[:, :q], z[:, q:]))
    s = min(p, q)
    v, u = (np.einsum("nii->n", np.linalg.solve(x, h)) for x in (h + e, e))
    for level, ratio, df_den in (
        (multivariate.pillai_level, v / (s - v), s * (df - p + s)),
        (multivariate.hotelling_lawley_level, u / s, s * (df - p - 1) + 2),
    ):
        rate = np.mean(stats.f.sf(ratio * df_den / (p * q), p * q, df_den) < 0.05)
        # The level comes from two moments, so it is itself an approximation.
        assert level(p, q, df) == pytest.approx(rate, rel=0.15)
        # With one hypothesis df or one response, both tests are exact.
        assert [level(p, 1, df), level(1, q, df)] == pytest.approx([0.05, 0.05])


def test_the_hotelling_lawley_note_follows_its_level():
    def notes(df):
        return multivariate.approximation_notes(["hotelling-lawley"], [(8, 6, df)])

    # Simulation gives 5.8% at 10 df, 8.9% at 16 and 6.4% at 36.
    assert ["too often" in "".join(notes(df)) for df in (10, 16, 36)] == [False, True, False]
