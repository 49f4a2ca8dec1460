"""The lesser rules of imputing and pooling, from their definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import mvmodels as mv
from mvmodels.formula.frames import Source
from mvmodels.imputation import chained_equations
from mvmodels.imputation.columns import collinear_columns, usable_columns
from mvmodels.imputation.impute import _DRIFT_LEVEL, _drifts
from mvmodels.imputation.rubin import reiter_df
from tests.support import assert_close, dataset

FRAMES = [frame for _, frame in dataset("blues_imputed").groupby("imputation")]
pytestmark = pytest.mark.filterwarnings("ignore:Up to .* of the information is missing")


def sample(n, names):
    values = np.random.default_rng(0).normal(size=(n, len(names)))
    return pd.DataFrame(values, columns=list(names))


@pytest.mark.parametrize(("m", "count", "complete_df"), [(3, 2, 40), (2, 3, 25), (10, 2, 6)])
def test_the_df_where_reiters_formula_does_not_apply(m, count, complete_df):
    r, t = 0.6, count * (m - 1)
    large_sample = t * (1 + 1 / count) * (1 + 1 / r) ** 2 / 2
    observed = complete_df * (complete_df + 1) / (complete_df + 3) / (1 + r)
    assert_close(reiter_df(r, m, count, complete_df), 1 / (1 / large_sample + 1 / observed))


def test_a_pooled_target_effect_size_and_number_of_imputations():
    fits = [mv.mlm("m5 ~ pre + treatment", frame).fit() for frame in FRAMES]
    with pytest.warns(mv.MVModelsWarning, match="information is missing") as caught:
        pooled = mv.pool(fits[:2])
    slope, std_err = pooled.params.loc["pre", "m5"], pooled.bse.loc["pre", "m5"]
    assert_close(pooled.linear_hypothesis("pre = 0.3").statistic, ((slope - 0.3) / std_err) ** 2)
    pair, variance = pooled.pairwise("treatment").table, np.mean([x.cov_resid for x in fits[:2]])
    assert_close(pair["cohens_d"], pair["estimate"] / np.sqrt(variance))
    between = 1.5 * np.var([x.params for x in fits[:2]], axis=0, ddof=1)
    share = np.max(between / pooled.bse.to_numpy() ** 2)
    needed = max(int(np.ceil(1 + 0.5 * (share / 0.1) ** 2)), 20)
    assert f"Use m={needed} or more" in str(caught[0].message)


@pytest.mark.parametrize(("n", "is_noted"), [(61, True), (62, False)])
def test_a_joint_test_has_a_note_below_thirty_df_for_each_response(n, is_noted):
    pooled = mv.pool([mv.mlm("m2 + m5 ~ pre", frame[:n]).fit() for frame in FRAMES])
    assert ("somewhat too small" in " ".join(pooled.anova().summary().notes)) == is_noted


def test_statsmodels_fits_in_very_different_units():
    frames = [frame.assign(pre=1e-7 * frame["pre"], m2=1e5 * frame["m2"]) for frame in FRAMES]
    theirs = mv.pool([smf.ols("m5 ~ pre + m2", frame).fit() for frame in frames])
    ours = mv.pool([mv.mlm("m5 ~ pre + m2", frame).fit() for frame in frames])
    assert_close(theirs.bse, ours.bse["m5"], 1e-4)


def test_a_chain_ends_at_the_mean_of_the_imputed_values():
    frame = sample(40, "ab").eval("a = a + 50").assign(a=lambda d: d["a"].mask(d["b"] > 0.5))
    imputed = mv.impute(frame, m=2, n_iter=3, rng=0)
    ends = [line.get_ydata()[-1] for line in imputed.plot_chains().axes[0].lines]
    assert_close(ends, [each["a"][frame["a"].isna()].mean() for each in imputed])


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_drift_is_judged_by_a_paired_t_test(factor):
    noise = stats.zscore(np.array([0.0, 1, 3, 7]), ddof=1)
    change = noise + factor * stats.t.isf(_DRIFT_LEVEL / 2, 3) / 2
    assert _drifts(np.column_stack([noise, noise, noise + change])) == (factor > 1)


def test_a_negative_copy_and_a_difference_are_collinear():
    frame = sample(60, "abx").eval("c = a - b + 9")
    assert collinear_columns(usable_columns(Source(frame), ())[0]) == ["c"]
    # The difference helps to impute the one of its parts that is missing where it is not.
    frame.loc[:4, "b"], frame.loc[50:, "c"] = np.nan, np.nan
    assert collinear_columns(usable_columns(Source(frame), ())[0], keep_informative=True) == []
    near = sample(60, "ax").eval("c = 1e-5*x - a")[["a", "c"]]
    assert collinear_columns(usable_columns(Source(near), ())[0]) == ["c"]


@pytest.mark.parametrize(("n_labels", "reasons"), [(15, {}), (16, {"g": "identifiers"})])
def test_labels_are_identifiers_if_most_occur_once(n_labels, reasons):
    frame = sample(30, "a").assign(g=[f"k{row % n_labels}" for row in range(30)])
    assert usable_columns(Source(frame), ())[1] == reasons


@pytest.mark.parametrize(("n_seen", "crowded"), [(8, ["a"]), (9, [])])
def test_a_regression_keeps_three_residual_df(n_seen, crowded):
    frame = sample(20, "abcdef")
    frame.loc[n_seen:, "a"] = np.nan
    assert chained_equations.Sampler(usable_columns(Source(frame), ())[0], ()).crowded == crowded


def test_the_caliper_is_a_posterior_draw_of_the_residual_sd(monkeypatch):
    calipers = []

    def first_rows(fitted, means, caliper, rng):
        calipers.append(caliper)
        return np.arange(len(means))

    monkeypatch.setattr(chained_equations, "_draw_neighbours", first_rows)
    rng, frame = np.random.default_rng(0), sample(12, "abcy")
    x, y = np.column_stack([np.ones(12), frame[["a", "b", "c"]]]), frame["y"].to_numpy()
    chained_equations._match_means(x, y, x, rng)
    rss = np.linalg.lstsq(x, y, rcond=None)[1][0]
    assert_close(rss / calipers[0] ** 2, np.random.default_rng(0).chisquare(12 - 4))


def test_matching_does_not_depend_on_the_unit():
    frame = sample(50, "xy").eval("y = y + x")
    x, y = np.column_stack([np.ones(50), frame["x"]]), frame["y"].to_numpy()
    plain, scaled = (
        chained_equations._match_means(x, unit * y, x + np.array([0, 1]), np.random.default_rng(1))
        for unit in (1, 64)
    )
    assert_close(plain, scaled)


def test_pseudo_observations_barely_move_a_common_class():
    frame, rng = sample(200, "x"), np.random.default_rng(0)
    x = np.column_stack([np.ones(200), frame["x"]])
    codes = (np.arange(200) % 10 == 0).astype(int)
    shares = [codes[chained_equations._draw_classes(x, codes, x, rng)].mean() for _ in range(100)]
    assert_close(np.mean(shares), 0.1, atol=0.015)
