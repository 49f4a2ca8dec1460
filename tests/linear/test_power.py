"""Power with an omitted effect and with repeated measures, against plain simulations."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import helmert

import mvmodels as mv
from tests.support import assert_close

N_SETS = 40_000
# Four standard errors of a simulated share.
ATOL = 0.01
PROFILES = np.array([[0, 0.2, 0.3, 0.3], [0, 0.6, 1.1, 1.5]])
PLAN = {"g": ["u", "v"], **dict(zip("abcd", PROFILES.T, strict=True))}
COV = 0.7 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer(*[[1, 1, 1.3, 1.8]] * 2)


def two_groups(means, cov):
    """H and E of the difference between the two halves of the rows, in each simulated set."""
    noise = np.random.default_rng(0).normal(size=(N_SETS, *means.shape))
    y = (means + noise @ np.linalg.cholesky(cov).T).reshape(N_SETS, 2, -1, means.shape[1])
    centres = y.mean(axis=2, keepdims=True)
    gap, residuals = (centres[:, 0] - centres[:, 1]), (y - centres).reshape(noise.shape)
    return len(means) / 4 * gap.swapaxes(1, 2) @ gap, residuals.swapaxes(1, 2) @ residuals


def hotelling_power(h, e, df):
    p = e.shape[1]
    f = np.trace(np.linalg.solve(e, h), axis1=1, axis2=2) * (df - p + 1) / p
    return np.mean(stats.f.sf(f, p, df - p + 1) < 0.05)


@pytest.mark.parametrize("left", ["y", "cbind(y, z)"])
@pytest.mark.parametrize("omitted", [1, 6])
def test_an_omitted_effect_enters_the_error(left, omitted):
    means = {"a": [*"aabb"], "y": [0, omitted, 1.5, 1.5 + omitted], "z": [0, 0.5, 0.2, 0.1]}
    p = 1 if left == "y" else 2
    cov = np.array([[1, 0.3], [0.3, 2]])[:p, :p]
    rows = np.repeat(np.column_stack([means["y"], means["z"]])[:, :p], 10, axis=0)
    found = mv.power(f"{left} ~ a", means, cov, n=10).table.loc["a", "power"]
    assert_close(found, hotelling_power(*two_groups(rows, cov), 38), atol=ATOL)


@pytest.mark.parametrize("n", [3, 12])
def test_repeated_measures(n):
    m, df = helmert(4).T, 2 * n - 2
    h, e = two_groups(np.repeat(PROFILES @ m, n, axis=0), m.T @ COV @ m)
    error = np.trace(e, axis1=1, axis2=2)
    f, gg = np.trace(h, axis1=1, axis2=2) / (error / df), error**2 / 3 / (e**2).sum(axis=(1, 2))
    hf = np.minimum(((df + 1) * 3 * gg - 2) / (3 * (df - 3 * gg)), 1)
    expected = {
        test: np.mean(stats.f.sf(f, 3 * epsilon, 3 * df * epsilon) < 0.05)
        for test, epsilon in {"uncorrected": 1, "gg": gg, "hf": hf}.items()
    }
    for test, power in (expected | {"pillai": hotelling_power(h, e, df)}).items():
        table = mv.power("a + b + c + d ~ g", PLAN, COV, n=n, within="time", test=test).table
        assert table["df"].to_dict() == {"g": 1, "time": 3, "g:time": 3}
        assert_close(table.loc["g:time", "power"], power, atol=ATOL)


def test_the_size_of_a_paired_t_test():
    # R's power.t.test(delta = 0.5, power = 0.8, type = "paired") gives 33.4, and 0.80778 at 34.
    plan = mv.power("a + b ~ 1", {"a": [0], "b": [0.5]}, 0.5 * np.eye(2), power=0.8, within="time")
    assert_close(plan.table.loc["time", ["n", "power"]], [34, 0.80778], 1e-5)


def test_sphericity_gives_the_noncentral_f():
    cov, profile = 0.4 + 0.6 * np.eye(4), PROFILES.mean(axis=0)
    table = mv.power("a + b + c + d ~ g", PLAN, cov, n=5, within="t", test="uncorrected").table
    shift = 10 * 4 * profile.var() / 0.6
    assert_close(table.loc["t", "power"], stats.ncf.sf(stats.f.isf(0.05, 3, 24), 3, 24, shift))
    with pytest.raises(mv.OptionError, match="within="):
        mv.power("a + b + c + d ~ g", PLAN, cov, n=5, test="gg")


@pytest.mark.parametrize("omitted", [2, 40, 400])
def test_a_large_omitted_effect_gives_the_doubly_noncentral_f(omitted):
    gap = 0.4 * omitted + 0.5
    means = {"a": [*"aabb"], "y": [0, omitted, gap, gap + omitted]}
    errors = stats.ncx2.ppf((np.arange(500) + 0.5) / 500, 26, 7 * omitted**2)
    right = stats.ncx2.sf(stats.f.isf(0.05, 1, 26) * errors / 26, 1, 7 * gap**2).mean()
    assert_close(mv.power("y ~ a", means, 1, n=7).table.loc["a", "power"], right, atol=1e-4)


def test_an_omitted_effect_adds_no_df_to_a_small_error():
    means = {"a": [*"aabb"], "y": [0, 1, 3, 4], "z": [0, 0.5, 0.2, 0.1]}
    rows = np.repeat(np.column_stack([means["y"], means["z"]]), 2, axis=0)
    found = mv.power("y + z ~ a", means, np.eye(2), n=2).table.loc["a", "power"]
    assert_close(found, hotelling_power(*two_groups(rows, np.eye(2)), 6), atol=ATOL)


@pytest.mark.parametrize(("last", "atol"), [(1, 1e-8), (1.01, ATOL)])
def test_three_groups_under_and_near_sphericity(last, atol):
    means = np.vstack([PROFILES, [0, 1, 0, 0]])
    plan = {"g": [*"uvw"], **dict(zip("abcd", means.T, strict=True))}
    cov = np.diag([1, 1, 1, last])
    table = mv.power("a + b + c + d ~ g", plan, cov, n=8, within="t", test="uncorrected").table
    shift = 8 * np.sum((helmert(3) @ means @ helmert(4).T) ** 2)
    right = stats.ncf.sf(stats.f.isf(0.05, 6, 63), 6, 63, shift)
    assert_close(table.loc["g:t", ["n_total", "power"]], [24, right], atol=atol)


@pytest.mark.parametrize(("n", "last"), [(3, 12), (50, 80)])
def test_the_curve_runs_from_the_smallest_size_to_beyond_the_planned_one(n, last):
    figure = mv.power("y ~ g", {"g": [*"ab"], "y": [0, 1]}, 1, n=n).plot()
    sizes, power = figure.axes[0].lines[0].get_xydata().T
    assert_close(sizes[[0, -1]], [2, last])
    df = 2 * sizes - 2
    assert_close(power, stats.ncf.sf(stats.f.isf(0.05, 1, df), 1, df, sizes / 2), 1e-6)
