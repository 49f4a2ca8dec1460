"""The steps of predictive mean matching, and the counts of missing values."""

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.formula.frames import Source
from mvmodels.imputation import chained_equations
from mvmodels.imputation.columns import usable_columns
from tests.support import assert_close, dataset


@pytest.mark.parametrize(
    ("fitted", "caliper", "donors"),
    [
        (np.arange(100.0), 99, range(40, 60)),
        (np.arange(100.0), 4, range(46, 54)),
        (np.repeat([0, 49.5, 99], [20, 60, 20]), 1, range(20, 80)),
    ],
    ids=["twice the root of n", "within the caliper", "all that tie"],
)
def test_who_can_be_a_donor(fitted, caliper, donors):
    rng, means = np.random.default_rng(0), np.full(500, 49.5)
    drawn = [chained_equations._draw_neighbours(fitted, means, caliper, rng) for _ in range(9)]
    assert np.unique(drawn).tolist() == list(donors)


def test_imputed_values_move_with_the_error_of_the_mean(monkeypatch):
    """With every row a donor once, only the drawn intercept moves the mean."""
    monkeypatch.setattr(chained_equations, "_draw_neighbours", lambda *_: np.arange(100))
    rng, ones = np.random.default_rng(0), np.ones((100, 1))
    y = rng.normal(0, 3, 100)
    means = [y[chained_equations._match_means(ones, y, ones, rng)].mean() for _ in range(200)]
    assert_close(np.std(means), y.std() / 10, 0.2)


def test_too_many_predictors_give_way_to_the_most_correlated():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20, 20))
    # The incomplete rows differ from the others, in mean and spread, by a varying amount.
    values[:8] = rng.normal(np.linspace(0, 9, 20), np.linspace(0.1, 3, 20), (8, 20))
    values[:8, 0] = np.nan
    frame = pd.DataFrame(values).add_prefix("v")
    sampler = chained_equations.Sampler(usable_columns(Source(frame), ())[0], ())
    strongest = frame.iloc[:, 1:].corrwith(frame["v0"]).abs().nlargest(5).index
    # With the intercept that makes 6 coefficients, half the number of observed values.
    assert set(frame.columns[sampler._predictors[0][1:] - 1]) == set(strongest)


def test_a_row_number_is_recognised_without_its_name():
    frame = pd.DataFrame({"x": np.arange(100), "y": np.random.default_rng(0).normal(size=100)})
    frame["y"] = (frame["y"] + frame["x"] / 400).mask(frame["x"] % 9 == 0)
    assert 0.05 < abs(frame.corr().iloc[0, 1]) < 0.25
    assert usable_columns(Source(frame), ())[1] == {"x": "identifiers"}


@pytest.mark.parametrize(("n", "is_noted"), [(153, False), (40, True)])
def test_shares_of_missing_values_and_the_note_on_few_rows(n, is_noted):
    data = dataset("airquality")[:n]
    found = mv.missingness(data)
    assert_close(found.table[["observed", "share"]].T, [data.count(), data.isna().mean()])
    assert ("so few rows" in str(found)) == is_noted
