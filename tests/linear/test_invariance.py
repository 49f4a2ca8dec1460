"""What must not change a test, on seeded unbalanced designs."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from tests.support import assert_close

FORMULA = "cbind(y1, y2, y3) ~ a*b + x + a:x"
RESPONSES = ["y1", "y2", "y3"]


def simulate(seed, n=90):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=[*RESPONSES, "x"])
    data["a"] = rng.choice(["p", "q", "r"], n, p=[0.25, 0.3, 0.45])
    data["b"] = rng.choice(["u", "v"], n, p=[0.4, 0.6])
    data["y1"] += 0.5 * (data["a"] == "q") + 0.3 * data["x"]
    return data


def statistics(data, formula=FORMULA, types=(1, 2, 3)):
    fit = mv.mlm(formula, data).fit()
    tests = ["pillai", "wilks", "hotelling-lawley", "roy"]
    tables = [fit.anova(test, typ).table for typ in types for test in tests]
    return pd.concat(tables).drop(index="Intercept", errors="ignore")


@pytest.fixture(params=range(4))
def data(request):
    return simulate(request.param)


def test_row_order(data):
    assert_close(statistics(data.sample(frac=1, random_state=1)), statistics(data))


def test_level_order(data):
    reordered = data.assign(a=pd.Categorical(data["a"], ["r", "p", "q"]))
    assert_close(statistics(reordered), statistics(data))


@pytest.mark.parametrize("contrast", ["Sum", "Helmert", "Poly", "Diff", "Treatment('r')"])
def test_contrast_coding(data, contrast):
    formula = f"cbind(y1, y2, y3) ~ C(a, {contrast})*C(b, Sum) + x + C(a, {contrast}):x"
    assert_close(statistics(data, formula), statistics(data))


@pytest.mark.parametrize("right", ["0 + a + b", "a:x + a:b", "a/x + b", "b + a:b"])
def test_level_order_without_margins(data, right):
    reordered = data.assign(
        a=pd.Categorical(data["a"], ["r", "p", "q"]), b=pd.Categorical(data["b"], ["v", "u"])
    )
    formula = f"cbind(y1, y2) ~ {right}"
    assert_close(statistics(reordered, formula), statistics(data, formula))


def test_level_order_with_an_empty_cell(data):
    data = data[(data["a"] != "p") | (data["b"] != "u")]
    reordered = data.assign(a=pd.Categorical(data["a"], ["r", "p", "q"]))
    assert_close(statistics(reordered, types=(1, 2)), statistics(data, types=(1, 2)))


@pytest.mark.parametrize("factor", [1e8, 1e-8, 1e100])
def test_units(data, factor):
    scaled = data.assign(x=data["x"] * factor, y2=data["y2"] / factor)
    assert_close(statistics(scaled), statistics(data))


def test_origin(data):
    # Rounded so that the shift itself loses nothing. Type III tests `a` at x = 0, so it must move.
    data = data.assign(**{name: (data[name] * 1024).round() / 1024 for name in ["x", "y1"]})
    shifted = data.assign(x=data["x"] + 1e6, y1=data["y1"] + 1e6)
    assert_close(statistics(shifted, types=(1, 2)), statistics(data, types=(1, 2)))
    additive = "cbind(y1, y2, y3) ~ a*b + x"
    assert_close(statistics(shifted, additive), statistics(data, additive))


def test_nonsingular_transformation_of_the_responses(data):
    mixed = data.copy()
    mixed[RESPONSES] = data[RESPONSES].to_numpy() @ np.random.default_rng(9).normal(size=(3, 3)) + 5
    assert_close(statistics(mixed), statistics(data))


@pytest.mark.parametrize("closeness", [1.0, 1e-5])
def test_many_rows_match_one_dense_solve(closeness):
    # Well-conditioned data take the cross-product path, and the others fall back to reflections.
    data = simulate(0, n=30_000)
    data["z"] = data["x"] + closeness * np.random.default_rng(1).normal(size=len(data))
    fit = mv.mlm("cbind(y1, y2, y3) ~ a + x + z", data).fit()
    x = np.column_stack([np.ones(len(data)), data["a"] == "q", data["a"] == "r", data[["x", "z"]]])
    assert_close(fit.params, np.linalg.lstsq(x, data[RESPONSES], rcond=None)[0], rtol=1e-8)


def exact_least_squares(x, y):
    rows = [[Fraction(value) for value in row] for row in np.column_stack([x, y])]
    k = x.shape[1]
    system = [[sum(row[i] * row[j] for row in rows) for j in range(k + 1)] for i in range(k)]
    for i in range(k):
        system[i] = [value / system[i][i] for value in system[i]]
        for other in set(range(k)) - {i}:
            pairs = zip(system[other], system[i], strict=True)
            system[other] = [a - system[other][i] * b for a, b in pairs]
    return [float(row[k]) for row in system]


def test_a_tenth_degree_polynomial_keeps_every_column():
    # As ill-conditioned as NIST's Filip, where R drops the last column.
    x = np.linspace(-8.8, -3.1, 82)
    y = np.tanh(x + 6) + np.random.default_rng(0).normal(0, 0.01, 82)
    fit = mv.mlm("y ~ poly(x, 10, raw=TRUE)", {"x": x, "y": y}).fit()
    assert fit.aliased == []
    assert_close(fit.params["y"], exact_least_squares(x[:, None] ** np.arange(11), y), rtol=3e-7)


def test_aliasing_is_found_under_a_large_offset(data):
    data = data.assign(far=data["x"] + 1e9)
    assert mv.mlm("y1 ~ far + x", data).fit().aliased == ["x"]
    assert mv.mlm("y1 ~ far", data).fit().aliased == []
