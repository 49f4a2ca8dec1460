"""The textbook's further tables equal their definitions, computed from the rows."""

import numpy as np
import statsmodels.formula.api as smf
from scipy import linalg, stats

import mvmodels as mv
from tests.meaning.claims import CORR, ITEMS, N, design, first, meaning, sscp

Y = ["y1", "y2"]


def correlations(a, b):
    return np.corrcoef(a.T, b.T)[: a.shape[1], a.shape[1] :]


@meaning
def test_standardised_coefficients_and_intervals(frame, claim):
    fit = mv.mlm("y1 + y2 ~ x + noise", frame).fit()
    z = frame[["x", "noise", *Y]].apply(stats.zscore).to_numpy()
    betas = np.linalg.lstsq(z[:, :2], z[:, 2:], None)[0]
    claim("MLMResults.standardized_params", fit.standardized_params, np.r_[[[np.nan] * 2], betas])
    alone = mv.mlm("I(y1 - y2) ~ x + noise", frame).fit()
    lower, upper = alone.conf_int(0.1).iloc[1] - 1
    claim(
        "LinearHypothesisResults.intervals",
        fit.linear_hypothesis("x = 1", "y1 - y2", alpha=0.1).intervals,
        estimate=alone.params.iloc[1] - 1,
        std_err=alone.bse.iloc[1],
        df=N - 3,
        lower=lower,
        upper=upper,
    )
    mixed = mv.lmer("w ~ x + (1 | unit)", first(frame, 500)).fit()
    lower, upper = mixed.conf_int().loc["x"]
    claim("LinearTest.estimate", mixed.linear_hypothesis("x").estimate, lower=lower, upper=upper)
    other = smf.logit("yes ~ x", frame.assign(yes=1 * (frame["h"] == "yes"))).fit(disp=False)
    lower, upper = other.conf_int().loc["x"]
    found = mv.logit("h ~ x", frame).fit().linear_hypothesis("x").intervals
    claim(
        "FixedEffectsTest.intervals",
        found,
        estimate=other.params["x"],
        std_err=other.bse["x"],
        lower=lower,
        upper=upper,
    )
    # The intervals are normal ones, whose df are infinite.
    claim("FixedEffectsTest.intervals", 1 / found[["df"]], df=0)


@meaning
def test_discriminant_functions(frame, claim):
    fit, x = mv.lda("g ~ y1 + y2 + v2", frame).fit(), design(frame)
    y = frame[[*Y, "v2"]]
    within, total = sscp(y, x), sscp(y, x[:, :1])
    roots = linalg.eigvalsh(total - within, within)[:0:-1]
    claim("LDAResults.eigenvalues", fit.eigenvalues, roots)
    unexplained = np.diag(sscp(fit.scores(), x) / sscp(fit.scores(), x[:, :1]))
    claim("LDAResults.correlations", fit.correlations, np.sqrt(1 - unexplained))
    scaled = (y / np.sqrt(np.diag(within) / (N - 3))).assign(g=frame["g"])
    claim("LDAResults.coef_std", fit.coef_std, mv.lda("g ~ .", scaled).fit().scaling)
    few = first(frame, 60)
    theirs = mv.mlm("y1 + y2 + v2 ~ g", few).fit().candisc("g").test().table
    chi2 = -(60 - 1 - (3 + 3) / 2) * np.log(theirs["statistic"])
    claim(
        "LDAResults.test",
        mv.lda("g ~ y1 + y2 + v2", few, priors="equal").fit().test(),
        statistic=theirs["statistic"],
        F=theirs["F"],
        df_num=[6, 2],
        df_den=[110, 56],
        pvalue=theirs["pvalue"],
        chi2=chi2,
        pvalue_chi2=stats.chi2.sf(chi2, [6, 2]),
    )


@meaning
def test_correlations_with_components_and_variates(frame, claim):
    formula = "~ " + " + ".join(ITEMS)
    for scale in (False, True, "range"):
        fit = mv.pca(formula, frame, scale=scale).fit()
        claim("PCAResults.structure", fit.structure, correlations(frame[ITEMS], fit.scores()))
    first_values = mv.factanal(formula, frame, n_factors=2).fit("pa").initial_communality
    claim(
        "FactorResults.initial_communality",
        first_values,
        1 - 1 / np.diag(np.linalg.inv(CORR)),
        within=0.06,
    )
    fit = mv.cancor("v1 + v4 ~ v2 + v3 + v5", frame).fit()
    x_variates, y_variates = np.hsplit(fit.scores().to_numpy(), 2)
    claim(
        "CanCorResults.x_cross_loadings",
        fit.x_cross_loadings,
        correlations(frame[["v2", "v3", "v5"]], y_variates),
    )
    claim(
        "CanCorResults.y_cross_loadings",
        fit.y_cross_loadings,
        correlations(frame[["v1", "v4"]], x_variates),
    )


@meaning
def test_the_overall_test_and_boxs(frame, claim):
    few = first(frame, 200)
    y, x = few[Y].to_numpy(), design(few, "x")
    pillai = 2 - np.trace(np.linalg.solve(sscp(y, x[:, :1]), sscp(y, x)))
    found = mv.mlm("y1 + y2 ~ g + x", few).fit().overall_test()
    claim("HypothesisTest.table", found, F=196 / 3 * pillai / (2 - pillai))
    groups = few.groupby("g")[Y]
    df, own = groups.size().to_numpy() - 1, groups.cov().to_numpy().reshape(3, 2, 2)
    pooled = np.average(own, axis=0, weights=df)
    m = df @ np.log(np.linalg.det(pooled) / np.linalg.det(own))
    chi2 = m * (1 - (np.sum(1 / df) - 1 / 197) * 13 / 36)
    box, pvalue = mv.box_m("y1 + y2 ~ g", few), stats.chi2.sf(chi2, 6)
    claim("BoxTest.table", box, statistic=chi2, df=6, pvalue=pvalue)
    claim("BoxTest.statistic", box.statistic, chi2)
    claim("BoxTest.df", box.df, 6)
    claim("BoxTest.pvalue", box.pvalue, pvalue)
