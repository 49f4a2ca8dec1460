"""Clusterings, classifiers and trees recover groups that are far apart and unequal in size."""

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist
from sklearn.metrics import silhouette_samples

import mvmodels as mv
from tests.meaning.claims import CENTRES, SHARES, SPREADS, N, design, first, meaning, sscp

POINTS, P = "~ p1 + p2", ["p1", "p2"]


def largest_first(labels):
    """Clusters renumbered from the largest, as the population's groups are."""
    return labels.map({label: k for k, label in enumerate(labels.value_counts().index)})


@meaning
def test_clusters(frame, claim):
    frame = first(frame, 400)
    points, true = frame[P], largest_first(frame["g"])
    within, total = np.trace(sscp(points, design(frame))), 400 * points.var(ddof=0).sum()
    widths = silhouette_samples(points, true)
    fit = mv.kmeans(POINTS, frame, k=3).fit(rng=1)
    order = fit.sizes.sort_values(ascending=False).index
    claim("ClusterResults.labels", largest_first(fit.labels), true)
    claim("ClusterResults.sizes", fit.sizes[order], true.value_counts())
    claim("ClusterResults.centers", fit.centers.loc[order], CENTRES, within=0.01)
    claim("ClusterResults.silhouette", fit.silhouette(), widths)
    rows, nearest = fit.summary_frame(), order[np.array([1, 0, 0])[true]]
    claim("ClusterResults.summary_frame", rows, cluster=fit.labels, neighbor=nearest, random=True)
    claim("KMeansResults.bss", fit.bss, total - within)
    claim("CentredResults.predict", largest_first(fit.predict(frame)), true)
    claim("KMeansResults.k", fit.k, 3)
    claim("KMeansResults.nobs", fit.nobs, 400)

    fit = mv.pam(POINTS, frame, k=3).fit(rng=1)
    groups = [group.to_numpy() for _, group in points.groupby(true)]
    objective = sum(cdist(group, group).sum(axis=1).min() for group in groups) / 400
    claim("ClusterChoice.table", fit.choose_k(3).table.loc[3], objective=objective)
    claim("CentredResults.predict", largest_first(fit.predict(frame)), true)
    claim("PAMResults.k", fit.k, 3)
    claim("PAMResults.nobs", fit.nobs, 400)

    fit, heights = mv.hclust(POINTS, frame).fit(), linkage(points, "ward")[:, 2]
    choice = fit.choose_k(5)
    claim("ClusterChoice.best", choice.best, 3)
    claim("ClusterChoice.table", choice.table.loc[3], silhouette=widths.mean(), height=heights[-2])
    claim("HClustResults.cut", largest_first(fit.cut(3)), true)
    claim("HClustResults.silhouette", fit.silhouette(3), widths)
    claim("WardResults.wss_increases", fit.wss_increases.cumsum().iloc[[-3, -1]], [within, total])
    claim("WardResults.nobs", fit.nobs, 400)
    claim("TreeCutResults.k", fit.partition(3).k, 3)
    claim("TreeCutResults.nobs", fit.partition(3).nobs, 400)
    fit = mv.dbscan(POINTS, frame, eps=4, min_points=3).fit()
    claim("DBSCANResults.k", fit.k, 3)
    claim("DBSCANResults.eps", fit.eps, 4)
    claim("DBSCANResults.min_points", fit.min_points, 3)
    claim("DBSCANResults.nobs", fit.nobs, 400)


@meaning
def test_a_mixture(frame, claim):
    frame = first(frame, 1200)
    fit = mv.gmm(POINTS, frame, k=3, covariance="diag").fit(n_starts=2, rng=1)
    order, true = fit.weights.sort_values(ascending=False).index, largest_first(frame["g"])
    claim("GMMResults.k", fit.k, 3)
    claim("GMMResults.nobs", fit.nobs, 1200)
    claim("GMMResults.n_iter", 0 < fit.n_iter < 100, True)
    claim("GMMResults.n_params", fit.n_params, 14)
    claim("GMMResults.weights", fit.weights[order], SHARES, within=0.04)
    variances = np.array([np.diag(fit.covariances.loc[k]) for k in order])
    claim("GMMResults.covariances", variances / SPREADS[:, None] ** 2, 1, within=0.35)
    claim("GMMResults.posterior", fit.posterior[order], np.eye(3)[true])
    claim("GMMResults.predict_proba", fit.predict_proba(frame)[order], np.eye(3)[true])
    claim("CentredResults.predict", largest_first(fit.predict(frame)), true)
    llf = sum(
        stats.norm.logpdf(rows, rows.mean(), rows.std(ddof=0)).sum()
        + len(rows) * np.log(len(rows) / 1200)
        for _, rows in frame[P].groupby(true)
    )
    row = fit.choose_k(3).table.loc[3]
    claim("ClusterChoice.table", row, llf=llf, n_params=14, bic=14 * np.log(1200) - 2 * llf)


@meaning
def test_classifiers(frame, claim):
    fit, y = mv.lda("g ~ y1 + y2", frame).fit(), frame[["y1", "y2"]]
    cov, means = sscp(y, design(frame)) / (N - 3), y.groupby(frame["g"]).mean().to_numpy()
    priors, slopes = frame["g"].value_counts(normalize=True), np.linalg.solve(cov, means.T)
    rule = np.r_[[np.log(priors) - (means * slopes.T).sum(axis=1) / 2], slopes]
    scores = np.c_[np.ones(N), y] @ rule
    claim("ClassifierResults.nobs", fit.nobs, N)
    claim("_DiscriminantResults.priors", fit.priors, SHARES, within=0.02)
    claim("_DiscriminantResults.decision_function", fit.decision_function(), scores)
    claim("LDAResults.covariance", fit.covariance, cov)
    claim("LDAResults.classification_coefficients", fit.classification_coefficients, rule)
    claim("LDAResults.mean_scores", fit.mean_scores, fit.scores().groupby(frame["g"]).mean())
    predicted, found = np.array(list("abc"))[scores.argmax(axis=1)], fit.confusion()
    is_wrong = frame["g"] != predicted
    claim("Confusion.nobs", found.nobs, N)
    claim("Confusion.table", found.table, pd.crosstab(frame["g"], predicted))
    claim("Confusion.error_rate", found.error_rate, is_wrong.mean())
    claim("Confusion.class_error", found.class_error, is_wrong.groupby(frame["g"]).mean())
    fit = mv.qda("g ~ p1 + p2", frame).fit()
    claim("QDAResults.covariances", fit.covariances["b"], 4 * np.eye(2), within=0.1)
    fit = mv.naive_bayes("g ~ p1 + p2 + h", frame).fit()
    claim("NaiveBayesResults.priors", fit.priors, SHARES, within=0.02)
    claim("NaiveBayesResults.means", fit.means, CENTRES, within=0.005)
    claim("NaiveBayesResults.std", fit.std / SPREADS[:, None], 1, within=0.12)
    shares = pd.crosstab(frame["g"], frame["h"], normalize="index")
    claim("NaiveBayesResults.level_probabilities", fit.level_probabilities["h"], shares)
    fit, x = mv.logit("h ~ x", frame).fit(), np.c_[np.ones(N), frame["x"]]
    p, row = special.expit(frame["x"].to_numpy() - 2), fit.odds_ratios().loc["x"]
    reach = np.exp(1.96 * np.linalg.inv(x.T * p * (1 - p) @ x)[1, 1] ** 0.5)
    ratio = row["odds_ratio"]
    claim("FixedEffectsTest.table", fit.linear_hypothesis(np.eye(2)).table, df=2)
    claim("LogitResults.odds_ratios", row, odds_ratio=np.e, within=0.1)
    claim("LogitResults.odds_ratios", row, lower=ratio / reach, upper=ratio * reach, within=0.01)


@meaning
def test_trees(frame, claim):
    frame = first(frame, 1000)
    # A step at x = 1 explains `share` of the variance of z, and decides k in 90% of the rows.
    is_high = frame["x"] > 1
    frame = frame.assign(z=4 * is_high + frame["noise"], k=is_high ^ (frame["noise"] > 1.2816))
    error = (frame["k"] != is_high).mean()
    share = 1 - frame["noise"].var() / frame["z"].var()
    fit = mv.tree("z ~ x + v1", frame).fit(rng=1).prune(cp=0.05)
    steps = frame["z"].groupby(is_high).transform("mean")
    claim("RegressorResults.nobs", fit.nobs, 1000)
    claim("RegressorResults.fittedvalues", fit.fittedvalues, steps)
    claim("RegressorResults.resid", fit.resid, frame["z"] - steps)
    claim("RegressionTreeResults.rsquared", fit.rsquared, share, within=0.01)
    claim("_TreeResults.n_leaves", fit.n_leaves, 2)
    claim("_TreeResults.rules", fit.rules(), n=is_high.value_counts())
    row = fit.complexity().table.iloc[1]
    claim("_TreeResults.complexity", row, cv_error=1 - share, within=0.1, random=True)
    spread = (1 - share) * (2 / 1000) ** 0.5
    claim("_TreeResults.complexity", row, cv_std_err=spread, within=0.5, random=True)
    root = fit.prune(cp=0.99)
    claim("_TreeResults.cp", root.cp, share, within=0.01)
    claim("_TreeResults.alpha", root.alpha, 1000 * steps.var(ddof=0))

    fit = mv.forest("z ~ x + v1", frame).fit(n_trees=40, mtry=2, node_size=100, rng=1)
    claim("RegressionForestResults.oob_error", fit.oob_error, 1, within=0.15, random=True)
    claim("RegressionForestResults.rsquared", fit.rsquared, share, within=0.05, random=True)
    claim("RegressionForestResults.n_trees", fit.n_trees, 40)
    claim("RegressionForestResults.mtry", fit.mtry, 2)
    claim("RegressionForestResults.node_size", fit.node_size, 100)
    claim("_ForestResults.oob_curve", fit.oob_curve.loc[40], fit.oob_error, random=True)
    # Permuting x raises the mean squared error by twice the variance of the step.
    table = fit.importance().table
    rise = table["importance"]
    claim("Importance.table", table.loc["x"], importance=2 * steps.var(), within=0.1, random=True)
    claim("Importance.table", table, std_err=table["std"] / 40**0.5, random=True)
    claim("Importance.table", table, scaled=rise / table["std"], random=True)
    claim("Importance.table", table, std=rise / table["scaled"], random=True)
    claim("Importance.table", table, z=rise / table["std_err"], random=True)
    fit = mv.forest("k ~ x + v1", frame).fit(n_trees=40, mtry=2, node_size=100, rng=1)
    claim("ClassificationForestResults.oob_error", fit.oob_error, error, within=0.1, random=True)
    claim("ClassificationForestResults.n_trees", fit.n_trees, 40)
    claim("ClassificationForestResults.mtry", fit.mtry, 2)
    claim("ClassificationForestResults.node_size", fit.node_size, 100)
