"""The linear model's outputs equal their population values, or their definitions by refitting."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

import mvmodels as mv
from tests.meaning.claims import ERRORS, MEANS, SLOPES, N, design, first, meaning, residuals, sscp

FORMULA, Y = "y1 + y2 ~ g + x", ["y1", "y2"]


@meaning
def test_the_fit(frame, claim):
    fit, x, y = mv.mlm(FORMULA, frame).fit(), design(frame, "x"), frame[Y].to_numpy()
    error, total = sscp(y, x), sscp(y, x[:, :1])
    claim("MLMResults.nobs", fit.nobs, N)
    claim("MLMResults.rank", fit.rank, 4)
    claim("MLMResults.df_model", fit.df_model, 3)
    claim("MLMResults.df_resid", fit.df_resid, N - 4)
    claim("LinearResults.cov_resid", fit.cov_resid, ERRORS, within=0.04)
    claim("MLMResults.cov_resid_mle", fit.cov_resid_mle, error / N)
    explained = np.diag(total - error)
    claim("WithStatsmodelsNames.ssr", fit.ssr, np.diag(error))
    claim("WithStatsmodelsNames.ess", fit.ess, explained)
    claim("WithStatsmodelsNames.mse_model", fit.mse_model, explained / 3)
    claim("WithStatsmodelsNames.mse_resid", fit.mse_resid, np.diag(ERRORS), within=0.04)
    claim("WithStatsmodelsNames.scale", fit.scale, np.diag(ERRORS), within=0.04)
    claim("WithStatsmodelsNames.fvalue", fit.fvalue, explained / 3 / np.diag(error) * (N - 4))
    null = fit.update(". ~ noise")
    pvalues = [stats.pearsonr(frame["noise"], column).pvalue for column in y.T]
    claim("WithStatsmodelsNames.f_pvalue", null.f_pvalue, pvalues)
    test = null.linear_hypothesis("noise", "y1")
    claim("LinearHypothesisResults.pvalue", test.pvalue, pvalues[0])
    claim("LinearHypothesisResults.statistic", test.statistic, null.fvalue["y1"])
    claim("LinearHypothesisResults.df", test.df, [1, N - 2])
    claim("MLMResults.sscp_total", fit.sscp_total, total)
    claim("MLMResults.sscp_table", fit.sscp_table(), np.r_[total - error, error, total])
    llf = stats.multivariate_normal(cov=error / N).logpdf(residuals(y, x)).sum()
    claim("MLMResults.aicc", fit.aicc, -2 * llf + 2 * 11 * N / (N - 4 - 2 - 1), within=1e-10)
    new = pd.DataFrame({"g": list("abc"), "x": 2.0})
    claim("LinearResults.predict", fit.predict(new), MEANS + 2 * SLOPES, within=0.04)
    at_mean = MEANS + frame["x"].mean() * SLOPES
    claim("MarginalMeans.means", fit.marginal_means("g").means, at_mean, within=0.04)

    table, hypothesis = fit.anova(typ=2), sscp(y, x[:, [0, 3]]) - error
    claim("AnovaResults.E", table.E, error)
    claim("AnovaResults.H", table.H["g"], hypothesis)
    roots = linalg.eigvalsh(hypothesis, error)[::-1]
    test = fit.linear_hypothesis(np.eye(4)[1:3])
    claim("LinearHypothesisResults.eigenvalues", test.eigenvalues, roots)
    claim("LinearTest.estimate", test.estimate, MEANS[1:] - MEANS[0], within=0.1)
    sums = [hypothesis[0, 0], sscp(y, x[:, :3])[0, 0] - error[0, 0], error[0, 0]]
    df = np.array([2, 1, N - 4])
    rows = fit.univariate_anova(typ=2).table.loc["y1"]
    claim("MLMResults.univariate_anova", rows, df=df, sum_sq=sums, mean_sq=sums / df)
    sizes, trace = fit.effect_sizes(), roots.sum() / 2
    partial = np.diag(hypothesis) / np.diag(hypothesis + error)
    claim("EffectSizes.by_response", sizes.by_response.loc["g"], partial)
    claim(
        "EffectSizes.table",
        sizes.table.loc["g"],
        pillai=np.mean(roots / (1 + roots)),
        wilks=1 - np.prod(1 / (1 + roots)) ** 0.5,
        hotelling_lawley=trace / (1 + trace),
        roy=roots[0] / (1 + roots[0]),
    )
    given = np.c_[x, y[:, 0]]
    second = sscp(y[:, 1], given) / sscp(y[:, 1], given[:, [0, 3, 4]])
    steps = fit.stepdown("g", typ=2).table
    claim("MLMResults.stepdown", steps, wilks=[1 - partial[0], second], df_num=2)
    claim("MLMResults.stepdown", steps, df_den=[N - 4, N - 5])

    found = fit.candisc("g")
    scores = found.scores()
    claim("CanonicalDiscriminants.eigenvalues", found.eigenvalues, roots)
    claim("CanonicalDiscriminants.explained_ratio", found.explained_ratio, roots / roots.sum())
    claim("CanonicalDiscriminants.correlations", found.correlations, (roots / (1 + roots)) ** 0.5)
    claim("CanonicalDiscriminants.scores", sscp(scores, x) / (N - 4), np.eye(2))
    claim("CanonicalDiscriminants.means", found.means, scores.groupby(frame["g"]).mean())
    claim("CanonicalDiscriminants.structure", found.structure, np.corrcoef(y.T, scores.T)[:2, 2:])
    standard = (y - y.mean(axis=0)) / np.sqrt(np.diag(error) / (N - 4))
    claim(
        "CanonicalDiscriminants.coef_std",
        found.coef_std,
        np.linalg.lstsq(standard, scores, None)[0],
    )


@meaning
def test_comparisons(frame, claim):
    frame = first(frame, 300)
    fit, x, y = mv.mlm(FORMULA, frame).fit(), design(frame, "x"), frame[Y].to_numpy()
    cov, bread = sscp(y, x) / 296, np.linalg.inv(x.T @ x)
    params = bread @ x.T @ y
    weights = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [0, 1, -1, 0]])
    differences, spread = weights @ params, np.diag(weights @ bread @ weights.T)
    errors = np.sqrt(np.outer(spread, np.diag(cov))).ravel()
    t, reach = differences.ravel() / errors, stats.t.isf(0.025 / 6, 296) * errors
    pvalues = 2 * stats.t.sf(np.abs(t), 296)
    limits = differences.ravel() - reach, differences.ravel() + reach
    pairs = fit.pairwise("g", adjust="bonferroni")
    claim(
        "PairwiseResults.univariate",
        pairs.univariate,
        estimate=differences.ravel(),
        std_err=errors,
        df=296,
        t=t,
        pvalue=pvalues,
        pvalue_adj=np.minimum(6 * pvalues, 1),
        lower=limits[0],
        upper=limits[1],
        cohens_d=(differences / np.sqrt(np.diag(cov))).ravel(),
    )
    claim("PairwiseResults.intervals", pairs.intervals, estimate=differences.ravel())
    claim("PairwiseResults.intervals", pairs.intervals, std_err=errors, lower=limits[0])
    claim("PairwiseResults.intervals", pairs.intervals, upper=limits[1])
    distances = np.sqrt(np.diag(differences @ np.linalg.solve(cov, differences.T)))
    claim("PairwiseResults.table", pairs.table, mahalanobis_d=distances)
    one = fit.pairwise("g", response="y1", adjust="bonferroni").table
    reach = stats.t.isf(0.025 / 3, 296) * errors[::2]
    claim("PairwiseResults.table", one, lower=differences[:, 0] - reach)
    claim("PairwiseResults.table", one, upper=differences[:, 0] + reach)
    claim("PairwiseResults.table", one, cohens_d=differences[:, 0] / cov[0, 0] ** 0.5)
    t = params[3, 1] / np.sqrt(bread[3, 3] * cov[1, 1])
    slope = fit.slopes("x").table.loc["y2"]
    claim("Slopes.table", slope, df=296, t=t, pvalue=2 * stats.t.sf(abs(t), 296))

    roots = linalg.eigvalsh(sscp(y, x[:, [0, 3]]) - 296 * cov, 296 * cov)
    # With two responses, F from the square root of Wilks' lambda is exact.
    root = np.prod(1 / (1 + roots)) ** 0.5
    wilks = stats.f.sf((1 - root) / root * 295 / 2, 4, 590)
    claim("CanonicalDiscriminants.test", fit.candisc("g").test().table.iloc[0], pvalue=wilks)
    simple = fit.simple_effects("g", None, test="Wilks").table
    claim("WithComparisons.simple_effects", simple, statistic=root**2)


@meaning
def test_predictions(frame, claim):
    fit = mv.mlm(FORMULA, first(frame, 3000)).fit()
    new, x = frame[frame.index >= 3000], design(first(frame, 3000), "x")
    found, rows = fit.get_prediction(new), design(new, "x")
    leverage = np.einsum("ij,jk,ik->i", rows, np.linalg.inv(x.T @ x), rows)
    means = rows @ np.r_[MEANS[:1], MEANS[1:] - MEANS[0], [SLOPES]]
    claim("Predictions.predicted_mean", found.predicted_mean, means, within=0.04)
    errors = np.sqrt(np.outer(leverage, np.diag(ERRORS)))
    claim("PredictionResults.se_mean", found.se_mean, errors, within=0.03)
    claim("PredictionResults.summary_frame", found.summary_frame(), mean_se=found.se_mean.stack())
    misses = (new[Y] - found.predicted_mean) / found.se_obs
    claim("PredictionResults.se_obs", misses.std(), 1, within=0.05)
    region = found.region(3000, obs=True)
    reach = region.radius * np.sqrt(np.diag(region.cov))
    claim("Ellipsoid.center", region.center, found.predicted_mean.loc[3000])
    claim("Ellipsoid.cov", region.cov, ERRORS, within=0.05)
    claim("Ellipsoid.radius", stats.chi2.cdf(region.radius**2, 2), 0.95, within=0.001)
    claim("Ellipsoid.table", region.table, center=region.center, lower=region.center - reach)
    claim("Ellipsoid.table", region.table, upper=region.center + reach)


@meaning
def test_influence(frame, claim):
    frame = first(frame, 80)
    x, y = design(frame, "x"), frame[Y].to_numpy()
    errors, cov = residuals(y, x), sscp(y, x) / 76
    params, hat = np.linalg.lstsq(x, y, None)[0], np.diag(x @ np.linalg.pinv(x))
    volume, rows = np.linalg.det(np.kron(cov, np.linalg.inv(x.T @ x))), []
    for row in range(80):
        xs, ys = np.delete(x, row, axis=0), np.delete(y, row, axis=0)
        without, bread = sscp(ys, xs) / 75, np.linalg.inv(xs.T @ xs)
        moved, miss = x @ (params - bread @ xs.T @ ys), y[row] - x[row] @ bread @ xs.T @ ys
        external = miss @ np.linalg.solve(without, miss) / (1 + x[row] @ bread @ x[row])
        internal = errors[row] @ np.linalg.solve(cov, errors[row]) / (1 - hat[row])
        cook = np.trace(moved @ np.linalg.solve(cov, moved.T)) / 4
        ratio = np.linalg.det(np.kron(without, bread)) / volume
        rows.append([hat[row], internal, external, cook, ratio])
    known = pd.DataFrame(rows, frame.index, ["hat", "internal", "external", "cook", "ratio"])
    found = mv.mlm(FORMULA, frame).fit().get_influence()
    claim("Influence.cooks_distance", found.cooks_distance, known["cook"])
    claim("Influence.cov_ratio", found.cov_ratio, known["ratio"])
    claim("Influence.studentized_internal", found.studentized_internal, known["internal"])
    claim("Influence.studentized_external", found.studentized_external, known["external"])
    flagged = found.flagged()
    known = known.loc[flagged.index]
    claim(
        "Influence.flagged",
        flagged,
        hat_diag=known["hat"],
        studentized_internal=known["internal"],
        studentized_external=known["external"],
        cooks_distance=known["cook"],
        cov_ratio=known["ratio"],
    )

    def pvalue(rows):
        return mv.mlm(FORMULA, rows).fit().anova(typ=2).table.loc["x", "pvalue"]

    fragile = mv.mlm(FORMULA, frame).fit().fragility("x")
    deleted = fragile.table.index
    path = [pvalue(frame.drop(deleted[: k + 1])) for k in range(len(deleted))]
    claim("Fragility.pvalue_all_rows", fragile.pvalue_all_rows, pvalue(frame))
    claim("Fragility.pvalue", fragile.pvalue, path[-1])
    claim("Fragility.table", fragile.table, deleted=np.arange(len(path)) + 1, pvalue=path)


@meaning
def test_bootstrap_and_checks(frame, claim):
    frame = first(frame, 1000)
    fit, x = mv.mlm(FORMULA, frame).fit(), design(frame, "x")
    found = fit.bootstrap(n_boot=600, rng=1)
    cov = np.kron(ERRORS, np.linalg.inv(x.T @ x))
    errors, params = np.sqrt(np.diag(cov)), np.linalg.lstsq(x, frame[Y], None)[0]
    claim("BootstrapResults.estimate", found.estimate, params.T.ravel())
    claim("BootstrapResults.bse", found.bse / errors, 1, within=0.2, random=True)
    claim("BootstrapResults.bias", 1 + found.bias / errors, 1, within=0.15, random=True)
    correlations = cov / np.outer(errors, errors)
    claim("BootstrapResults.corr", found.corr(), correlations, within=0.25, random=True)
    centre = found.replicates.mean(axis=0)
    claim("BootstrapResults.replicates", centre, params, within=0.01, random=True)
    # A resample misses a level of two rows with probability exp(-2), and is then drawn again.
    rare = frame.assign(g=np.where(frame.index < 2, "b", "a"))
    redrawn = mv.mlm(FORMULA, rare).fit().bootstrap(n_boot=600, rng=1).n_redrawn
    claim("BootstrapResults.n_redrawn", redrawn, 600 / np.expm1(2), within=0.3, random=True)

    check = fit.check(rng=1)
    claim("ModelCheck.error_rates", check.error_rates, 0.05, within=0.5, random=True)
    errors = residuals(frame[Y], x)
    skewness = ((errors @ np.linalg.solve(errors.T @ errors / 1000, errors.T)) ** 3).mean()
    row, pvalue = check.table.loc["Normality: skewness"], stats.chi2.sf(1000 * skewness / 6, 4)
    claim("ModelCheck.table", row, statistic=1000 * skewness / 6, pvalue=pvalue, within=0.03)


@meaning
def test_selection_and_separate_equations(frame, claim):
    y, x = frame[Y].to_numpy(), design(frame, "x", "noise")
    table = mv.select("y1 + y2 ~ g + x + noise", frame, criterion="bic").table
    llf = stats.multivariate_normal(cov=sscp(y, x[:, :4]) / N).logpdf(residuals(y, x[:, :4])).sum()
    best, odds = table.iloc[0], np.exp(-(table["bic"] - table["bic"].min()) / 2)
    claim("SelectionResults.table", best, llf=llf, n_params=11, bic=-2 * llf + 11 * np.log(N))
    claim("SelectionResults.table", best, aicc=-2 * llf + 22 * N / (N - 7))
    claim("SelectionResults.table", table.iloc[:2], delta=-2 * np.log(odds.iloc[:2]))
    claim("SelectionResults.table", table, weight=odds / odds.sum())

    fit = mv.sur(["y1 ~ g + x", "y2 ~ g + x + noise"], frame).fit()
    means = MEANS[frame["g"].factorize(sort=True)[0]] + frame[["x"]].to_numpy() * SLOPES
    claim("SURResults.nobs", fit.nobs, N)
    claim("SURResults.n_iter", fit.n_iter, 1)
    claim("SURResults.df_resid", fit.df_resid, [N - 4, N - 5])
    claim("SURResults.cov_resid_ols", fit.cov_resid_ols, ERRORS, within=0.04)
    claim("SURResults.fittedvalues", fit.fittedvalues, means, within=0.04)
    claim("SURResults.predict", fit.predict(frame), fit.fittedvalues)
    claim("SURResults.resid", fit.resid, y - fit.fittedvalues)
    explained = means.var(axis=0) / (means.var(axis=0) + np.diag(ERRORS))
    claim("SURResults.rsquared", fit.rsquared, explained, within=0.06)
    test, error = fit.linear_hypothesis(np.eye(9)[3:4]), np.linalg.inv(x.T @ x)[3, 3] ** 0.5
    claim("LinearTest.estimate", test.estimate, estimate=0.5, std_err=error, within=0.08)
    claim("LinearTest.estimate", test.estimate, df=N - 4)
    claim("HypothesisTest.table", fit.test().table, df=1)


@meaning
def test_error_strata(frame, claim):
    frame = first(frame, 600)
    frame = frame.assign(subject=frame.index // 3, time=(frame.index % 3).astype(str))
    fit = mv.aov("y1 + y2 ~ time + Error(subject/time)", frame).fit()
    wide = frame.pivot(index="subject", columns="time", values="y2").to_numpy()
    centred = wide - wide.mean(axis=1, keepdims=True)
    sums = [600 * wide.mean(axis=1).var(), 600 * centred.mean(axis=0).var()]
    sums.append(200 * centred.var(axis=0).sum())
    df, table = np.array([199, 2, 398]), fit.univariate_anova().table.loc["y2"]
    f = sums[1] / 2 / (sums[2] / 398)
    claim("AOVResults.nobs", fit.nobs, 600)
    claim("AOVResults.n_subjects", fit.n_subjects, 200)
    claim("AOVResults.univariate_anova", table, df=df, sum_sq=sums, mean_sq=sums / df)
    claim("AOVResults.univariate_anova", table.iloc[1], F=f, pvalue=stats.f.sf(f, 2, 398))
    changes = np.diff(wide)
    t2 = 200 * changes.mean(axis=0) @ np.linalg.solve(np.cov(changes.T), changes.mean(axis=0))
    simple = fit.simple_effects("time", None, response="y2")
    pvalue = stats.f.sf(t2 * 198 / (2 * 199), 2, 198)
    claim("WithComparisons.simple_effects", simple, pvalue_multivariate=pvalue)
    row = fit.check(rng=1, n_sim=1000).table.loc["y2", "subject", "Normality: skewness"]
    skewness = stats.skew(wide.mean(axis=1))
    claim("AOVResults.check", {"statistic": abs(row["statistic"])}, statistic=abs(skewness))
    pvalue = stats.skewtest(wide.mean(axis=1)).pvalue
    claim("AOVResults.check", row, pvalue=pvalue, within=0.06, random=True)


@meaning
def test_fixed_effects(frame, claim):
    fit = mv.fixed_effects("w ~ x", frame, unit="unit").fit()
    within = frame[["w", "x"]] - frame.groupby("unit")[["w", "x"]].transform("mean")
    errors, count = residuals(within["w"], within[["x"]].to_numpy()), frame["unit"].nunique()
    claim("HypothesisTest.table", fit.test_units().table, df_num=count - 1, df_den=N - count - 1)
    claim("FixedEffectsResults.nobs", fit.nobs, N)
    claim("FixedEffectsResults.n_units", fit.n_units, count)
    claim("FixedEffectsResults.df_resid", fit.df_resid, N - count - 1)
    claim("FixedEffectsResults.resid", fit.resid, errors)
    claim("FixedEffectsResults.fittedvalues", fit.fittedvalues, frame["w"] - errors)
    claim("FixedEffectsResults.predict", fit.predict(frame), frame["w"] - errors)
    claim("FixedEffectsResults.scale", fit.scale, 1, within=0.05)
    # The variance of x is 0.91.
    claim("FixedEffectsResults.rsquared_within", fit.rsquared_within, 3.64 / 4.64, within=0.03)


@meaning
def test_simple_tests(frame, claim):
    frame = first(frame, 400)
    y, is_yes = frame[Y], frame["h"] == "yes"
    test, gap = mv.hotelling("y1 + y2 ~ h", frame), y[~is_yes].mean() - y[is_yes].mean()
    cov = sscp(y, np.c_[np.ones(400), is_yes]) / 398
    t2 = is_yes.sum() * (~is_yes).mean() * gap @ np.linalg.solve(cov, gap)
    f = t2 * 397 / (2 * 398)
    claim("HotellingTest.estimate", test.estimate, gap)
    claim("HotellingTest.table", test.table, statistic=t2, F=f, df_num=2, df_den=397)
    claim("HotellingTest.table", test.table, pvalue=stats.f.sf(f, 2, 397))

    sizes = frame["g"].value_counts()
    n = np.array([sizes["a"] + sizes["b"], sizes["a"] + sizes["c"], sizes["b"] + sizes["c"]])
    pairs = mv.permanova("y1 + y2 ~ g", frame, n_perm=99, rng=1)
    pairs = pairs.pairwise("g", "bonferroni", rng=1)
    claim("Permanova.pairwise", pairs.table, n=n, df_num=1, df_den=n - 2)
    claim("Permanova.pairwise", pairs.table, pvalue_adj=3 * pairs.table["pvalue"], random=True)
    test = mv.levene("y1 + y2 ~ g", frame)
    claim("UnivariateTests.table", test.table, n=400)
    claim("UnivariateTests.df", test.df, df_num=2, df_den=397)
    claim("MardiaTest.table", mv.mardia("~ y1 + y2 + x", frame).table.iloc[0], df=10)

    test, known = mv.cor_test("y2 ~ x", frame), stats.linregress(frame["x"], frame["y2"])
    claim("CorrelationTest.nobs", test.nobs, 400)
    claim("CorrelationTest.df", test.df, 398)
    claim("CorrelationTest.table", test.table, statistic=known.slope / known.stderr, df=398)
    claim("CorrelationTest.table", test.table, pvalue=known.pvalue)
    claim("CorrelationMatrix.nobs", mv.corr("~ y1 + y2", frame).nobs, 400)

    test, x = mv.cross_cor_test("y1 + y2 ~ x + noise", frame), frame[["x", "noise"]]
    r = np.corrcoef(y.T, x.T)[:2, 2:]
    t, critical = (
        np.abs(r.ravel()) * np.sqrt(398 / (1 - r.ravel() ** 2)),
        stats.t.isf(0.05 / 8, 398),
    )
    adjusted = np.minimum(8 * stats.t.sf(t, 398), 1)
    claim("CrossCorrelationTest.nobs", test.nobs, 400)
    claim("CrossCorrelationTest.df", test.df, 398)
    claim("TwoSets.cross_corr", test.cross_corr, r)
    claim("CrossCorrelationTest.statistic", test.statistic, t.max())
    claim("CrossCorrelationTest.pvalue", test.pvalue, adjusted.min())
    claim("CrossCorrelationTest.table", test.table, df=398, pvalue_adj=adjusted)
    claim(
        "CrossCorrelationTest.critical_r", test.critical_r, critical / np.hypot(critical, 398**0.5)
    )
    slopes = np.linalg.lstsq(y - y.mean(), x, None)[0]
    claim("TwoSets.coef_x_on_y", test.coef_x_on_y, slopes)

    test, counts = mv.chisq_test("~ g + h", frame), pd.crosstab(frame["g"], frame["h"])
    known = stats.chi2_contingency(counts)
    claim("ChiSquareTest.nobs", test.nobs, 400)
    claim("ChiSquareTest.observed", test.observed, counts)
    claim("ChiSquareTest.cramers_v", test.cramers_v, stats.contingency.association(counts))
    claim("ChiSquareTest.table", test.table, statistic=known.statistic, df=2, pvalue=known.pvalue)


@meaning
def test_a_robust_fit_ignores_gross_errors(frame, claim):
    is_gross = frame.index % 20 == 0
    frame = frame.assign(y1=frame["y1"] + 50 * is_gross)
    fit = mv.rlm(FORMULA, frame).fit(n_starts=50)
    means = MEANS[frame["g"].factorize(sort=True)[0]] + frame[["x"]].to_numpy() * SLOPES
    errors, weights = frame[Y].to_numpy() - means, fit.weights
    claim("RLMResults.nobs", fit.nobs, N)
    claim("RLMResults.weights", 1 + weights[is_gross], 1)
    claim(
        "RLMResults.df_resid",
        fit.df_resid,
        weights.sum() ** 2 / (weights @ weights) - 4,
        within=1e-3,
    )
    claim("LinearResults.cov_resid", fit.cov_resid, ERRORS, within=0.04)
    claim("LinearResults.fittedvalues", fit.fittedvalues, means, within=0.04)
    claim("LinearResults.predict", fit.predict(frame), means, within=0.04)
    claim("LinearResults.resid", fit.resid, frame[Y] - fit.fittedvalues)
    true = np.sqrt(np.sum(errors * np.linalg.solve(ERRORS, errors.T).T, axis=1))
    claim("RLMResults.distances", fit.distances, residual=true, within=0.04)
    x = design(frame, "x")[:, 1:]
    x = x - x.mean(axis=0)
    true = np.sqrt(np.sum(x * np.linalg.solve(np.cov(x.T), x.T).T, axis=1))
    claim("RLMResults.distances", fit.distances, leverage=true, within=0.04)


@meaning
def test_reduced_rank(frame, claim):
    # The coefficients of noise and x have rank one, and the errors have variances 1 and 9.
    axis = frame["x"] + frame["noise"]
    frame = frame.assign(a=axis + frame["v1"], b=2 * axis + frame["v4"])
    fit = mv.reduced_rank("a + b ~ x + noise", frame, rank=1).fit()
    share = 5 * 1.91 / (5 * 1.91 + 10)
    claim("ReducedRankResults.nobs", fit.nobs, N)
    claim("ReducedRankResults.rank", fit.rank, 1)
    claim("ReducedRankResults.params", fit.params.iloc[1:], [[1, 2], [1, 2]], within=0.05)
    claim("ReducedRankResults.coef", fit.coef.iloc[1:], 1.91**-0.5, within=0.05)
    claim("ReducedRankResults.explained_ratio", fit.explained_ratio, [share, 0], within=0.05)
    claim(
        "ReducedRankResults.fittedvalues", fit.fittedvalues, 5 + np.outer(axis, [1, 2]), within=0.05
    )
    claim("ReducedRankResults.resid", fit.resid, frame[["a", "b"]] - fit.fittedvalues)
    choice = fit.cross_validate(rng=1)
    claim("RankChoice.rank", choice.rank, 1, random=True)
    claim("RankChoice.table", choice.table, error=[19.55, 10, 10], within=0.05, random=True)
    claim("RankChoice.table", choice.table, excess=[9.55, 0, 0], within=0.08, random=True)
    centred = frame[["a", "b"]] - frame[["a", "b"]].mean()
    spread = ((centred**2).sum(axis=1) - (fit.resid**2).sum(axis=1)).sem()
    claim("RankChoice.table", choice.table.loc[0], std_err=spread, within=0.02, random=True)
    tests = fit.test(n_perm=9, rng=1).table
    claim("ReducedRankResults.test", tests, eigenvalue=[9.55, 0], within=0.08)
    x, y = np.c_[np.ones(N), frame[["x", "noise"]]], frame[["a", "b"]]
    wilks = np.linalg.det(sscp(y, x)) / np.linalg.det(sscp(y, x[:, :1]))
    row = fit.test("lr").table.iloc[0]
    claim("ReducedRankResults.test", row, statistic=wilks, df_num=4, df_den=2 * (N - 4))


@meaning
def test_each_response_ranked(frame, claim):
    fit, x = mv.mlm(FORMULA, frame).fit(), design(frame, "x")
    table = fit.by_response("x").table.loc[Y]
    slopes = np.linalg.lstsq(x, frame[Y], None)[0][3]
    errors = np.sqrt(np.diag(sscp(frame[Y], x)) / (N - 4) * np.linalg.inv(x.T @ x)[3, 3])
    claim("ResponseTests.table", table, estimate=slopes, std_err=errors, statistic=slopes / errors)
    claim("ResponseTests.table", table, df_num=1, df_den=N - 4)
    table = fit.update(". ~ . + noise").by_response("noise").table
    p = 2 * stats.t.sf(np.abs(table["statistic"]), N - 5)
    claim("ResponseTests.table", table, pvalue=p, pvalue_adj=stats.false_discovery_control(p))

    # The true variances are 3 times 6 over a χ² on 6 df.
    rng = np.random.default_rng(1)
    y = rng.normal(size=(8, 20_000)) * np.sqrt(3 * 6 / rng.chisquare(6, 20_000))
    moderated = mv.mlm(". ~ 1", pd.DataFrame(y).add_prefix("y")).fit("moderated")
    claim("MLMResults.df_prior", moderated.df_prior, 6, within=0.05)
    claim("MLMResults.var_prior", moderated.var_prior, 3, within=0.02)
