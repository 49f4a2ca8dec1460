"""Error rates when a linear model's assumptions fail, and computed power beside simulated.

Run with ``python -m tests.benchmarks.error_rates.robustness [DATA_SETS]``. It calls the
functions behind the public methods, since labelling their tables would take most of the time.
"""

import itertools
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import mvmodels as mv
from mvmodels.design.build import build_design
from mvmodels.distributions.largest_root import largest_root_critical
from mvmodels.distributions.multivariate import STATISTICS
from mvmodels.distributions.tails import f_pvalue
from mvmodels.inference.hotelling import _unpooled
from mvmodels.linear.engine.solved_design import fit_design
from mvmodels.linear.hypotheses.by_response import _max_t, step_down
from mvmodels.linear.hypotheses.permutation import Shuffling
from mvmodels.linear.hypotheses.tester import Hypothesis, Tester
from mvmodels.linear.permanova.partition import permutation_test
from mvmodels.linear.permanova.scatter import OfPoints
from mvmodels.report.summary import Table

P, DRAWS, LEVEL = 4, 99, 0.05
MIXING = np.linalg.cholesky(0.7 * np.eye(P) + 0.3).T
CLUSTERS = np.repeat(np.arange(24), np.tile([2, 3, 5, 10], 6))
# The sizes of the groups, their standard deviations, and each row's cluster.
DESIGNS = {
    "30, 30; equal": ((30, 30), (1, 1), None),
    "15, 45; equal": ((15, 45), (1, 1), None),
    "30, 30; 2:1": ((30, 30), (2, 1), None),
    "15, 45; 2:1": ((15, 45), (2, 1), None),
    "15, 45; 1:2": ((15, 45), (1, 2), None),
    "10, 20, 40; 4:3:2": ((10, 20, 40), (2, 1.5, 1), None),
    "8, 16 clusters": ((40, 80), (1, 1), CLUSTERS),
}
ERRORS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t, 3 df": lambda rng, shape: rng.standard_t(3, shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
}


def pvalues(design, y, sizes, clusters, rng):
    responses = zip(design.formula.responses, y.T, strict=True)
    values = design.values | {v: replace(design.values[v], matrix=x[:, None]) for v, x in responses}
    fitted = fit_design(replace(design, values=values).with_request(clusters=clusters))
    cov_type = "HC2" if clusters is None else "cluster"
    robust, basis = fitted.with_covariance(cov_type), np.eye(len(sizes))[:, 1:]
    hypothesis, permuter = Hypothesis.on(fitted, basis), Tester(fitted, "permutation", DRAWS, rng)
    f = np.sum(hypothesis.effects**2, axis=0) / hypothesis.df / np.diag(fitted.covariance)
    how = Shuffling(DRAWS, rng, False)
    pillai, wilks = (row[-1] for row in Tester(fitted).rows(hypothesis, ["pillai", "wilks"]))
    steps = step_down(fitted, design.formula.terms[1], 1, None)._frame["pvalue"]
    wild = Tester(robust, "wild", rng=rng, n_boot=DRAWS).rows(hypothesis, ["wald"])[0]
    found = {
        "Pillai": pillai,
        "Wilks": wilks,
        "permutation": permuter.rows(hypothesis, ["pillai"])[0][-1],
        "PERMANOVA": permutation_test(OfPoints.of(y), robust.sandwich.q, basis, None, how),
        "max-T": _max_t(permuter, hypothesis, f, np.ones(P, dtype=bool)).min(),
        "step-down": 1 - (1 - steps.min()) ** P,
        "K-Y": np.nan,
        "robust F": f_pvalue(*wild[2:5]),
        "wild": wild[-1],
    }
    if len(sizes) == 2:
        samples = np.split(y, sizes[:1])
        factor, df, _ = _unpooled(samples, None)
        gap = np.linalg.solve(factor.T, samples[0].mean(axis=0) - samples[1].mean(axis=0))
        found["K-Y"] = f_pvalue(gap @ gap * (df - P + 1) / (df * P), P, df - P + 1)
    return found


def error_rates(n_sets):
    rng, rows = np.random.default_rng(0), {}
    for (kind, draw), (name, plan) in itertools.product(ERRORS.items(), DESIGNS.items()):
        sizes, spreads, clusters = plan
        frame = pd.DataFrame(rng.normal(size=(sum(sizes), P))).add_prefix("y")
        design = build_design(". ~ g", frame.assign(g=np.repeat(list("abc")[: len(sizes)], sizes)))
        groups, found = None if clusters is None else pd.Series(clusters), []
        for _ in range(n_sets):
            y = draw(rng, frame.shape) * np.repeat(spreads, sizes)[:, None]
            if clusters is not None:
                y += 0.5 * draw(rng, (clusters.max() + 1, P))[clusters]
            found.append(pvalues(design, y @ MIXING, sizes, groups, rng))
        found = pd.DataFrame(found)
        rows[kind, name] = 100 * (found <= LEVEL).mean().where(found.notna().all())
    frame = pd.DataFrame(rows).T.rename_axis(["errors", "sizes; SDs"])
    return Table(frame, "True nulls rejected at the 5% level, %", headers=None, formats=1)


def simulated_power(means, cov, n, n_sets, rng):
    """The share of one-way data sets, drawn row by row, in which each statistic rejects."""
    (k, p), codes = means.shape, np.repeat(np.arange(len(means)), n)
    y = means[codes] + rng.standard_normal((n_sets, len(codes), p)) @ np.linalg.cholesky(cov).T
    y -= y.mean(axis=1, keepdims=True)
    between = ((codes[:, None] == np.arange(k)) / np.sqrt(np.bincount(codes))).T @ y
    h, df = between.swapaxes(1, 2) @ between, len(codes) - k
    inverse = np.linalg.inv(np.linalg.cholesky(y.swapaxes(1, 2) @ y - h))
    roots = np.linalg.eigvalsh(inverse @ h @ inverse.swapaxes(1, 2))[:, ::-1][:, : k - 1]
    shares = {"roy": np.mean(roots[:, 0] > largest_root_critical(LEVEL, p, k - 1, df))}
    for name in ("pillai", "wilks", "hotelling-lawley"):
        # p-values fall as the statistic grows, so every twentieth in order is enough.
        some = roots[np.argsort(STATISTICS[name].extremeness(roots))][10::20]
        shares[name] = np.mean(
            [STATISTICS[name].approximate(x, p, k - 1, df).pvalue < LEVEL for x in some]
        )
    return shares


def power_gaps():
    rng, gaps = np.random.default_rng(0), []
    for k, p, n, strength in itertools.product((2, 3, 6), (2, 5), (5, 20), (1.0, 2.0)):
        means, cov = strength * rng.normal(size=(k, p)) / np.sqrt(n), 0.7 * np.eye(p) + 0.3
        cells = pd.DataFrame(means).add_prefix("y").assign(g=list("abcdef")[:k])
        for test, share in simulated_power(means, cov, n, 20_000, rng).items():
            gaps.append(mv.power(". ~ g", cells, cov, n=n, test=test).table["power"].item() - share)
    return np.abs(gaps)


if __name__ == "__main__":
    print(error_rates(int(sys.argv[1]) if sys.argv[1:] else 2000).as_markdown(), flush=True)
    gaps = power_gaps()
    print(f"\nComputed power is within {gaps.max():.4f} of simulation, in {len(gaps)} cases.")
