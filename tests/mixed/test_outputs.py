"""What a mixed fit derives, prints and draws, against lme4's figures and plain formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mvmodels as mv
from tests.support import assert_close, assert_printed, dataset


@pytest.fixture
def data():
    return dataset("repeated_random").assign(w=lambda d: 1 + np.arange(len(d)) % 3)


def test_standard_deviations_and_correlations_as_lme4_prints_them(fit):
    assert_printed(fit.variance_components["sd"], "24.74", "5.92", "25.59")
    assert_printed(fit.corr_re["Subject"].iloc[1, 0], "0.07")


def test_each_correlation_is_printed_in_the_row_of_its_later_effect():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(80), 10)
    x, effects = rng.normal(size=(800, 3)), rng.normal(size=(80, 4)) @ (np.eye(4) + 0.3)
    y = effects[g, 0] + np.sum(effects[g, 1:] * x, axis=1) + rng.normal(size=800)
    data = pd.DataFrame(x, columns=["a", "b", "c"]).assign(g=g, y=y)
    fit = mv.lmer("y ~ (1 | g) + (0 + a + b + c | g)", data).fit()
    v, expected = fit.cov_re["g"].to_numpy(), np.full((5, 2), np.nan)
    for i, j in (2, 1), (3, 1), (3, 2):
        expected[i, j - 1] = v[i, j] / np.sqrt(v[i, i] * v[j, j])
    assert_close(fit.summary().tables[1].data.iloc[:, 2:], expected)


def test_weighted_residuals_are_shown_on_one_scale(data):
    fit = mv.lmer("y ~ t + (1 | id)", data, weights="w").fit()
    pearson = (data["y"] - fit.fittedvalues) * np.sqrt(data["w"])
    assert_close(fit.plot_resid().axes[0].collections[0].get_offsets()[:, 1], pearson)
    low, *quartiles, high = np.quantile(pearson / fit.scale**0.5, [0, 0.25, 0.5, 0.75, 1])
    line = "min {:z.2f}, quartiles {:z.2f} {:z.2f} {:z.2f}, max {:z.2f}"
    assert line.format(low, *quartiles, high) in str(fit.summary())


def test_the_caterpillar_has_normal_intervals(sleep):
    fit = mv.lmer("Reaction ~ Days + (1 | Subject)", sleep).fit()
    sd = (10 / fit.scale + 1 / fit.cov_re["Subject"].iloc[0, 0]) ** -0.5
    ax = fit.plot_caterpillar(alpha=0.1).axes[0]
    widths = np.ptp(ax.collections[0].get_segments(), axis=1)[:, 0]
    assert_close(widths, 2 * stats.norm.ppf(0.95) * sd)
    assert "90% interval" in ax.get_xlabel()


def test_an_offset_is_added_to_the_means(data):
    fit = mv.lmer("y ~ t + offset(x) + (1 | id)", data).fit()
    moved = mv.lmer("I(y - x) ~ t + (1 | id)", data).fit()
    assert_close(fit.predict(data), moved.fittedvalues + data["x"])


def test_an_unseen_group_has_at_most_the_df_of_the_groups(sleep):
    # Far from the observed days the slope dominates the fixed part, and it has 161 df.
    fit = mv.lmer("Reaction ~ Days + (1 | Subject)", sleep).fit()
    frame = fit.get_prediction({"Days": [1e5, 1e5], "Subject": [308, 1]}).summary_frame()
    assert_close(frame["df"], [161, 17], 1e-4)
    half = frame["mean_ci_upper"] - frame["mean"]
    assert_close(half, stats.t.ppf(0.975, [161, 17]) * frame["mean_se"], 1e-4)


def test_an_unseen_group_keeps_the_df_of_the_fixed_part_if_they_are_fewer(sleep):
    fit = mv.lmer("Reaction ~ arm + (1 | Subject)", sleep.assign(arm=sleep["Subject"] > 333)).fit()
    frame = fit.get_prediction({"arm": [True], "Subject": [1]}).summary_frame()
    assert_close(frame["df"], 16, 1e-4)


@pytest.mark.parametrize("unit", [1e-100, -1, 1, 1e100])
def test_a_multiple_of_one_coefficient_has_its_df(data, unit):
    fit = mv.lmer("y ~ 0 + t + x + (t | id)", data).fit()
    frame = fit.get_prediction({"t": [0], "x": [unit]}).summary_frame()
    assert_close(frame["df"], fit.df["x"])
    scaled = mv.lmer("y ~ 0 + t + x + (t | id)", data.assign(x=data["x"] * unit)).fit()
    assert_close(
        [*scaled.df, scaled.linear_hypothesis("x = 0").df[1]], [*fit.df, fit.df["x"]], 1e-5
    )


def test_the_within_r_squared_is_that_of_deviations_from_the_units_means(sleep):
    columns = sleep[["Reaction", "Days"]]
    deviations = columns - columns.groupby(sleep["Subject"]).transform("mean")
    fit = mv.fixed_effects("Reaction ~ Days", sleep, unit="Subject").fit()
    assert_close(fit.rsquared_within, deviations.corr().iloc[0, 1] ** 2)


def test_dense_matrices_count_against_the_memory_limit(fit, sleep, monkeypatch):
    monkeypatch.setattr(mv.limits, "pairwise_bytes", 8 * 180 * 18)
    within = mv.fixed_effects("Reaction ~ Days", sleep, unit="Subject")
    with pytest.raises(mv.LimitError, match="each needs a column"):
        within.fit("cluster", groups="Days")
    monkeypatch.setattr(mv.limits, "pairwise_bytes", 8 * 10 * 10)
    with pytest.raises(mv.LimitError, match="10 rows"):
        fit.cov_within()


def test_a_constant_within_units_is_recognised_on_either_side_of_zero(sleep):
    data = sleep.assign(z=-sleep["Subject"] / 7)
    with pytest.warns(mv.MVModelsWarning, match="cannot be estimated"):
        fit = mv.fixed_effects("Reaction ~ Days + z", data, unit="Subject").fit()
    new = data[:3].assign(z=lambda d: d["z"] * [1 + 1e-15, 1.1, 0.9])
    with pytest.warns(mv.MVModelsWarning, match="mean of 2 rows"):
        assert_close(fit.predict(new), fit.fittedvalues[:3] * [1, np.nan, np.nan])


def test_walds_statistic_for_several_coefficients(fit):
    expected = fit.params @ np.linalg.solve(fit.cov_params(), fit.params)
    assert_close(fit._estimates.wald_test(np.eye(2)).statistic, expected)


def test_a_residual_variance_that_rounding_blurs_is_announced(sleep):
    noise = 4e-6 * np.random.default_rng(0).normal(size=180)
    data = sleep.assign(y=stats.zscore(sleep["Subject"]) + noise)
    with pytest.warns(mv.ConvergenceWarning, match="told from rounding"):
        assert not mv.lmer("y ~ (1 | Subject)", data).fit().converged
