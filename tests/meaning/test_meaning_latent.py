"""Factors, components and maps recover the structure of the population."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from sklearn.isotonic import isotonic_regression

import mvmodels as mv
from tests.meaning.claims import CORR, ITEMS, LOADINGS, PHI, UNIQUE, UNITS, N, first, meaning

ALL = "~ " + " + ".join(ITEMS)
MODEL = "f =~ v1 + v2 + v3; k =~ v4 + v5 + v6"
Z = stats.norm.isf(0.025)


@meaning
def test_exploratory_factors(frame, claim):
    fit, observed = mv.factanal(ALL, frame, n_factors=2).fit(), frame[ITEMS].corr().to_numpy()
    plain, oblique = fit.rotate("none"), fit.rotate("oblimin")
    claim("FactorResults.nobs", fit.nobs, N)
    claim("FactorResults.n_factors", fit.n_factors, 2)
    claim("FactorResults.n_iter", 0 < fit.n_iter < 100, True)
    # The standard error of the largest communality is 0.03.
    claim("FactorResults.communality", oblique.communality, 1 - UNIQUE, within=0.1)
    claim("FactorResults.fitted_corr", oblique.fitted_corr, CORR, within=0.04)
    claim("FactorResults.resid_corr", fit.resid_corr + fit.fitted_corr, observed)
    claim("FactorResults.eigenvalues", fit.eigenvalues, np.linalg.eigvalsh(CORR)[::-1], within=0.03)
    shares = (LOADINGS**2).sum(axis=0) / 6
    table = oblique.explained_variance
    claim("FactorResults.explained_variance", table, proportion=shares, within=0.06)
    claim("FactorResults.explained_variance", table, cumulative=shares.cumsum(), within=0.06)
    a, b = oblique.loadings.to_numpy(), plain.loadings.to_numpy()
    claim("FactorResults.rotation_matrix", oblique.rotation_matrix, np.linalg.lstsq(b, a, None)[0])
    cosines = a.T @ b / np.outer(np.linalg.norm(a, axis=0), np.linalg.norm(b, axis=0))
    claim("FactorResults.congruence", oblique.congruence(plain), cosines)
    # Bartlett's scores are the factors plus their errors.
    errors = oblique.scores(method="bartlett").cov().to_numpy() - oblique.factor_corr.to_numpy()
    claim("FactorResults.delta", oblique.delta, np.linalg.inv(errors), within=1e-3)
    limits, reach = oblique.conf_int().loc["loading"], Z * oblique.bse.to_numpy()
    limits = {name: limits[name].unstack() for name in limits}
    claim("FactorResults.conf_int", limits, lower=a - reach, upper=a + reach)

    choice = mv.choose_n_factors(ALL, frame, max_factors=2, n_sim=30, rng=1)
    suggested = [choice.suggested[rule] for rule in ("test", "parallel", "bic")]
    claim("FactorChoice.suggested", suggested, 2)
    chisq = (N - 1 - 17 / 6 - 4 / 3) * np.log(
        np.linalg.det(fit.fitted_corr) / np.linalg.det(observed)
    )
    row = choice.table.loc[2]
    claim("FactorChoice.table", row, statistic=chisq, df=4, within=1e-4)
    claim("FactorChoice.table", row, pvalue=stats.chi2.sf(chisq, 4), within=1e-4)
    claim("FactorChoice.table", row, bic=chisq - 4 * np.log(N), within=1e-4)
    values, vectors = np.linalg.eigh(observed)
    left = observed - values[-1] * np.outer(vectors[:, -1], vectors[:, -1])
    partial = squareform(left / np.sqrt(np.outer(np.diag(left), np.diag(left))), checks=False)
    row = choice.table.loc[1]
    claim("FactorChoice.table", row, eigenvalue=values[-1], map=np.mean(partial**2))
    claim("FactorChoice.table", row, rmsea=np.sqrt((row["statistic"] / 9 - 1) / N), within=0.002)
    # The largest eigenvalue of noise is near the edge of Marchenko and Pastur's law.
    claim("FactorChoice.table", row, parallel=(1 + (6 / N) ** 0.5) ** 2, within=0.02, random=True)
    scale = mv.reliability("~ v1 + v2 + v3", frame)
    claim("Reliability.nobs", scale.nobs, N)
    claim("Reliability.table", scale.table, loading=LOADINGS[:3, 0], within=0.04)


@meaning
def test_confirmatory_factors(frame, claim):
    fit, observed = mv.cfa(MODEL, frame).fit(), frame[ITEMS].cov(ddof=0).to_numpy()
    # The first item of each factor sets its unit.
    unit, table = np.array([0.9, 0.8 * 3]), fit.estimates()
    claim("CFAResults.nobs", fit.nobs, N)
    claim("CFAResults.n_params", fit.n_params, 13)
    claim("CFAResults.n_iter", 0 < fit.n_iter < 100, True)
    claim("CFAResults.loadings", fit.loadings * unit / UNITS[:, None], LOADINGS, within=0.05)
    claim("CFAResults.std_loadings", fit.std_loadings, LOADINGS, within=0.04)
    claim("CFAResults.uniqueness", fit.uniqueness, UNIQUE, within=0.06)
    claim("CFAResults.factor_corr", fit.factor_corr, PHI, within=0.04)
    claim("CFAResults.factor_cov", fit.factor_cov / np.outer(unit, unit), PHI, within=0.12)
    claim("CFAResults.fitted_cov", fit.fitted_cov / np.outer(UNITS, UNITS), CORR, within=0.06)
    fitted = fit.fitted_cov.to_numpy()
    implied = fitted / np.sqrt(np.outer(np.diag(fitted), np.diag(fitted)))
    claim("CFAResults.resid_corr", fit.resid_corr, frame[ITEMS].corr() - implied, within=1e-4)
    free = table.loc[fit.params.index]
    claim("CFAResults.params", fit.params, free["estimate"])
    claim("CFAResults.cov_params", np.diag(fit.cov_params()) / free["std_err"] ** 2, 1)
    claim("CFAResults.bse", fit.bse.loc["v2", "f"], free.loc["f =~ v2", "std_err"])
    z = free["estimate"] / free["std_err"]
    claim("CFAResults.estimates", free, z=z, pvalue=2 * stats.norm.sf(z.abs()))
    limits, reach = fit.conf_int(), Z * table["std_err"]
    claim("CFAResults.conf_int", limits, lower=table["estimate"] - reach)
    claim("CFAResults.conf_int", limits, upper=table["estimate"] + reach)
    ratio = np.linalg.solve(fitted, observed)
    chisq = N * (np.trace(ratio) - np.log(np.linalg.det(ratio)) - 6)
    claim("CFAResults.fit_indices", fit.fit_indices.loc["chisq"], standard=chisq, within=1e-6)
    row = fit.modification_indices().table.iloc[0]
    freed = mv.cfa(f"{MODEL}; {row.name}", frame).fit().fit_indices.loc["chisq", "standard"]
    claim(
        "CFAResults.modification_indices", row, pvalue=stats.chi2.sf(chisq - freed, 1), within=0.1
    )


@meaning
def test_invariance(frame, claim):
    # The intercept of v1's neighbour v2 is 3 higher in the smaller group.
    frame = frame.assign(v2=frame["v2"] + 3 * (frame["h"] == "yes"))
    found = mv.invariance(MODEL, frame, group="h")
    table, steps = found.table, found.table.diff()
    claim(
        "Invariance.table", table, delta_cfi=steps["cfi"], delta_rmsea=steps["rmsea"], within=1e-4
    )
    claim("Invariance.table", table, delta_srmr=steps["srmr"])
    claim("Invariance.table", table, pvalue=stats.chi2.sf(steps["chisq"], steps["df"]))
    row = found.constraints.loc["scalar"].iloc[0]
    assert row.name.startswith("v2 ~")
    claim("Invariance.constraints", {"epc": abs(row["epc"])}, epc=3, within=0.3)
    claim("Invariance.constraints", row, pvalue=stats.chi2.sf(row["mi"], 1))


@meaning
def test_components_and_canonical_variates(frame, claim):
    fit, items = mv.pca(ALL, frame, scale=True).fit(), frame[ITEMS]
    claim("PCAResults.nobs", fit.nobs, N)
    claim(
        "PCAResults.n_components",
        fit.n_components("90%"),
        int(np.sum(np.cumsum(np.linalg.eigvalsh(CORR)[::-1]) < 0.9 * 6) + 1),
    )
    claim("PCAResults.scale", fit.scale / UNITS, 1, within=0.03)
    shares = np.linalg.eigvalsh(CORR)[::-1] / 6
    claim("PCAResults.explained_variance_ratio", fit.explained_variance_ratio, shares, within=0.03)
    u, d, vt = np.linalg.svd((items - items.mean()) / items.std(), full_matrices=False)
    rows = u[:, :2] * d[:2] @ vt[:2] * items.std().to_numpy() + items.mean().to_numpy()
    claim("PCAResults.reconstruct", fit.reconstruct(2), rows)

    fit = mv.cancor("v1 + v2 + v3 ~ v4 + v5", frame).fit()
    scores, y, x = fit.scores(), items.iloc[:, :3], items.iloc[:, 3:5]
    xs, ys = scores.filter(like="X"), scores.filter(like="Y")
    # Each set's best measure of its factor has this reliability.
    signal = [np.sum(part**2 / (1 - part**2)) for part in (LOADINGS[:3, 0], LOADINGS[3:5, 1])]
    largest = 0.4 * np.sqrt(np.prod([each / (1 + each) for each in signal]))
    claim("CanCorResults.nobs", fit.nobs, N)
    claim("CanCorResults.test", fit.test().table.iloc[0], correlation=largest, within=0.1)
    claim("CanCorResults.scores", scores.cov().iloc[:2, 2:], np.diag(fit.correlations))
    claim("CanCorResults.x_coef", fit.x_coef, np.linalg.lstsq(x - x.mean(), xs / xs.std(), None)[0])
    claim("CanCorResults.y_coef", fit.y_coef, np.linalg.lstsq(y - y.mean(), ys / ys.std(), None)[0])
    of_x, of_y = np.corrcoef(x.T, xs.T)[:2, 2:], np.corrcoef(y.T, ys.T)[:3, 3:]
    claim("CanCorResults.x_structure", fit.x_structure, of_x)
    claim("CanCorResults.y_structure", fit.y_structure, of_y)
    claim("CanCorResults.redundancy", fit.redundancy, x_variance=(of_x**2).mean(axis=0))
    claim("CanCorResults.redundancy", fit.redundancy, y_variance=(of_y**2).mean(axis=0))


@meaning
def test_maps(frame, claim):
    frame, formula = first(frame, 45), "~ v1 + v5 + noise"
    distances = pdist(frame[["v1", "v5", "noise"]])
    claim("Distances.nobs", mv.dist(frame, formula=formula).nobs, 45)
    fit = mv.mds(formula, frame).fit()
    claim("ClassicalMDSResults.nobs", fit.nobs, 45)
    claim("ClassicalMDSResults.n_components", fit.n_components, 2)
    fit = mv.isomap(formula, frame, k=7).fit()
    claim("IsomapResults.nobs", fit.nobs, 45)
    claim("IsomapResults.k", fit.k, 7)
    claim("IsomapResults.n_components", fit.n_components, 2)
    fit = mv.mds(formula, frame).fit(method="nonmetric", n_starts=1, rng=1)
    mapped = pdist(fit.embedding)[np.argsort(distances)]
    stress = np.linalg.norm(mapped - isotonic_regression(mapped)) / np.linalg.norm(mapped)
    claim("StressMDSResults.nobs", fit.nobs, 45)
    claim("StressMDSResults.n_components", fit.n_components, 2)
    claim("StressMDSResults.n_iter", fit.n_iter > 1, True)
    claim("StressMDSResults.stress", fit.stress, stress)
    by_dimension = fit.stress_by_dimension(3).loc[2:]
    claim("StressMDSResults.stress_by_dimension", by_dimension, [stress, 0], within=0.01)

    fit = mv.tsne(formula, frame, perplexity=5).fit(theta=0, max_iter=1000, rng=1)
    squares, low, high = squareform(distances**2) + np.diag([np.inf] * 45), 0.0, 1e3
    for _ in range(50):
        precision = np.full((45, 1), (low + high) / 2)
        p = np.exp(-precision * (squares - squares.min(axis=1, keepdims=True)))
        is_wide = stats.entropy(p, axis=1)[:, None] > np.log(5)
        low, high = np.where(is_wide, precision, low), np.where(is_wide, high, precision)
    p /= p.sum(axis=1, keepdims=True)
    divergence = stats.entropy(squareform(p + p.T), 1 / (1 + pdist(fit.embedding) ** 2))
    claim("TSNEResults.kl_divergence", fit.kl_divergence, divergence, within=0.02, random=True)
    claim("TSNEResults.nobs", fit.nobs, 45)
    claim("TSNEResults.n_components", fit.n_components, 2)
    claim("TSNEResults.n_iter", 250 < fit.n_iter <= 1000, True)
    claim("TSNEResults.perplexity", fit.perplexity, 5)
    claim("TSNEResults.theta", fit.theta, 0)


@meaning
def test_outliers(frame, claim):
    items = frame[ITEMS]
    found = mv.outliers(ALL, frame, method="mcd", rng=1)
    true = (items - 5) / UNITS
    true = np.sqrt((true * np.linalg.solve(CORR, true.T).T).sum(axis=1))
    claim("MahalanobisResults.nobs", found.nobs, N)
    claim("MahalanobisResults.cutoff", (true > found.cutoff).mean(), 0.025, within=0.2)
    claim("MahalanobisResults.table", found.table, classical=true, within=0.04)
    claim("MahalanobisResults.table", found.table, distance=true, within=0.06, random=True)
    tail = stats.chi2.sf(found.table["distance"] ** 2, 6)
    claim("MahalanobisResults.table", found.table, pvalue=tail, random=True)
    is_moved = pd.Series(frame.index < 40, frame.index)
    found = mv.outliers(ALL, items + 10 * np.outer(is_moved, UNITS), method="pcout")
    table = found.table
    claim("PCOutResults.nobs", found.nobs, N)
    claim("PCOutResults.n_components", found.n_components, 6)
    claim("PCOutResults.weights", found.weights[is_moved], 0.04)
    claim("PCOutResults.weights", (found.weights[~is_moved] > 0.25).mean(), 0.9, within=0.03)
    claim("PCOutResults.table", table, weight=found.weights)
    # Both distances are scaled to have the median of a chi variable.
    middle = stats.chi.median(6)
    claim("PCOutResults.table", table.median(), distance=middle, location=middle, within=1e-4)
