"""Printed figures and lesser attributes of linear fits, from their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mvmodels as mv
from tests.support import assert_close

FORMULA = "cbind(mpg, qsec) ~ wt + factor(cyl)"


def text_of(printed):
    return " ".join(str(printed).split())


def test_residual_variances(mtcars):
    fit = mv.mlm(FORMULA, mtcars).fit()
    assert_close(fit.cov_resid_mle, fit.resid.cov(ddof=0))
    variances = (fit.resid**2).sum() / 28
    assert_close(fit.univariate_anova().table.xs("Residuals", level="term")["mean_sq"], variances)
    (table,) = (x for x in fit.summary().tables if "sigma" in x.data)
    assert_close(table.data["sigma"], np.sqrt(variances))


def test_sur_with_equal_predictors_has_the_usual_r_squared(mtcars):
    fit = mv.sur(["mpg ~ wt", "qsec ~ wt"], mtcars).fit()
    assert_close(fit.rsquared, mtcars[["mpg", "qsec"]].corrwith(mtcars["wt"]) ** 2)


def test_every_row_is_accounted_for(mtcars):
    row = np.arange(32)
    data = mtcars.assign(w=1.0 * (row >= 2), mpg=mtcars["mpg"].mask((row >= 2) & (row < 5)))
    options = {"weights": "w", "subset": row < 28}
    assert "w, zero in 2 rows" in text_of(mv.mlm(FORMULA, data, **options).fit().summary())
    printed = text_of(mv.lmer("mpg ~ 1 + (1 | cyl)", data, **options).fit().summary())
    assert "23 used, 2 of weight zero, 3 dropped for missing values, 4 outside" in printed


@pytest.mark.parametrize(("count", "is_noted"), [(15, False), (16, True)])
def test_incomplete_rows_are_noted_above_a_tenth(iris, count, is_noted):
    iris.iloc[:count, 0] = iris.iloc[-5:, 4] = np.nan
    fit = mv.mlm(". ~ Species", pd.concat([iris, iris[50:55]], ignore_index=True)).fit()
    assert ("missing='em'" in text_of(fit.summary())) == is_noted


def test_the_level_of_each_step_down_test(mtcars):
    found = mv.mlm("mpg + qsec + hp ~ wt", mtcars).fit().stepdown("wt")
    # Three independent tests at 0.01695 have an overall level of 5%.
    assert "each p-value with 0.017." in text_of(found)


def test_weighted_canonical_discriminants(mtcars):
    fit = mv.mlm("cbind(mpg, qsec) ~ factor(cyl)", mtcars, weights="carb").fit()
    found, y = fit.candisc("factor(cyl)"), mtcars[["mpg", "qsec"]]
    scores = found.scores()
    assert_close(np.average(scores, axis=0, weights=mtcars["carb"]), 0, atol=1e-12)
    cov = np.cov(np.hstack([y, scores]).T, aweights=mtcars["carb"])
    assert_close(found.structure, (cov / np.sqrt(np.outer(*[np.diag(cov)] * 2)))[:2, 2:])
    of_scores = mv.mlm("Can1 + Can2 ~ factor(cyl)", mtcars.join(scores), weights="carb").fit()
    assert_close(found.correlations**2, of_scores.rsquared)
    scaled = mtcars.assign(**(y / np.sqrt(np.diag(fit.cov_resid))))
    refit = mv.mlm(fit.formula, scaled, weights="carb").fit()
    assert_close(found.coef_std, refit.candisc("factor(cyl)").coef)


def test_the_error_ellipse_covers_68_percent(mtcars):
    fit = mv.mlm(FORMULA, mtcars).fit()
    points = fit.plot_he().axes[0].lines[0].get_xydata() - mtcars[["mpg", "qsec"]].mean().values
    squares = np.sum(points @ np.linalg.inv(fit.cov_resid) * points, axis=1)
    assert_close(stats.f.cdf(squares / 2, 2, 28), 0.68)


def test_the_cutoffs_for_influence(mtcars):
    fit = mv.mlm(FORMULA, mtcars).fit()
    # Without the row there are 27 residual df, so T² is 2 * 27 / 26 times an F on 2 and 26 df.
    cutoffs = [2 * 4 / 32, 2 * 27 / 26 * stats.f.isf(0.05 / 32, 2, 26), 4 * 2 / 32]
    panels = [*fit.get_influence().plot("index").axes, fit.plot_diagnostics().axes[-1]]
    assert_close([ax.lines[0].get_ydata()[0] for ax in panels], [*cutoffs, cutoffs[0]])


def test_a_leverage_of_just_twice_the_mean_is_not_high(mtcars):
    fit = mv.mlm("mpg ~ g", mtcars.assign(g=np.arange(32) < 8)).fit()
    assert not fit.get_influence().flagged(1e-9)["high_leverage"].any()


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_nested_models_with_three_offsets(mtcars, unit):
    data = mtcars.assign(y=unit * mtcars["mpg"], a=unit * mtcars["wt"], b=unit * mtcars["drat"])
    rights = ["offset(b - 4*a)", "a + offset(b)", "a + b + offset(3*a)"]
    fits = [mv.mlm(f"y ~ {right}", data).fit() for right in rights]
    sums = np.array([np.sum(np.square(fit.resid.to_numpy())) for fit in fits])
    assert_close(mv.anova(*fits).table["F"].iloc[1:], -np.diff(sums) / (sums[2] / 29))
    with pytest.raises(mv.MVModelsError, match="nested"):
        mv.anova(mv.mlm("y ~ offset(2*b)", data).fit(), *fits[1:])


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_contradiction_is_found_in_either_order(mtcars, unit):
    fit = mv.mlm("y ~ wt", mtcars.assign(y=unit * mtcars["mpg"])).fit()
    for target in [1, 2], [2, 1]:
        with pytest.raises(mv.OptionError, match="contradict"):
            fit.linear_hypothesis([[0, 1], [0, 1]], C=unit * np.array(target)[:, None])


def test_selection_drops_an_aliased_term_and_counts_singular_subsets(mtcars):
    assert len(mv.select("mpg ~ wt + I(2*wt)", mtcars, "backward").table) == 2
    found = mv.select("mpg + qsec ~ wt + hp + drat", mtcars.iloc[[0, 2, 4, 6, 7]])
    assert "1 subsets with a singular" in text_of(found)


def test_akaike_weights(mtcars):
    fits = [mv.mlm(f"mpg ~ wt + {x}", mtcars).fit() for x in ("hp", "qsec", "disp")]
    support = np.exp([-fit.aic / 2 for fit in fits])
    assert_close(np.sort(mv.compare(*fits).table["weight"]), np.sort(support / support.sum()))


@pytest.mark.parametrize(
    ("slope", "printed"), [(-2.34567, "-2.346"), (0.00789, "0.008"), (-0.001234, "-0.0012")]
)
def test_side_by_side_keeps_two_digits_of_a_small_estimate(slope, printed):
    x = np.array([-1, -1, 1, 1])
    fit = mv.mlm("y ~ x", {"x": x, "y": slope * x + [5, -5, 5, -5]}).fit()
    assert printed in str(mv.summary_col([fit])).split()


def test_type_three_tests_note_only_an_uncentred_covariate(mtcars):
    for x, is_noted in ("wt", True), ("center(wt)", False):
        found = mv.mlm(f"mpg + qsec ~ {x}", mtcars).fit().repeated("t", typ=3)
        assert ("Centre a covariate" in text_of(found)) == is_noted


@pytest.mark.parametrize("unit", [1, -1, 1e-9])
def test_iterated_sur_reaches_the_same_maximum_in_any_unit(mtcars, unit):
    def fit(unit):
        data = mtcars.assign(a=unit * mtcars["mpg"], b=unit * mtcars["disp"])
        return mv.sur(["a ~ 0 + wt", "b ~ 0 + qsec"], data).fit(method="iterated")

    found = fit(unit)
    whitened = np.linalg.solve(found.cov_resid, found.resid.T).T
    scores = whitened * mtcars[["wt", "qsec"]].to_numpy()
    assert_close(scores.sum(axis=0) / np.linalg.norm(scores, axis=0), 0, atol=1e-6)
    assert_close(found.params / unit, fit(1).params, 1e-6)
