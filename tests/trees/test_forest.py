import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.trees import bagging
from tests.support import assert_close, dataset, reference


@pytest.mark.parametrize("case", reference("classify")["forest"], ids=lambda c: c["formula"])
def test_forests_agree_with_random_forest(case):
    fit = mv.forest(case["formula"], dataset(case["data"])).fit(rng=0)
    mean, sd = case["error"]
    assert (fit.n_trees, fit.mtry) == (500, case["mtry"])
    assert abs(fit.oob_error - mean) < 3 * sd
    for method in "permutation", "impurity":
        expected = pd.Series(case[method])
        found = fit.importance(method).table["importance"][expected.index]
        assert_close(found, expected, atol=0.15 * expected.max())


@pytest.mark.parametrize("response", ["y", "I(y > 0.5)"])
def test_noise_has_no_importance(response):
    rng = np.random.default_rng(0)
    data = {"signal": rng.integers(2, size=400), "noise": rng.normal(size=400)}
    data |= {"y": data["signal"] + rng.normal(size=400), "g": rng.integers(50, size=400)}
    fit = mv.forest(f"{response} ~ signal + noise + factor(g)", data).fit(n_trees=150, rng=0)
    importance = fit.importance().table["importance"]
    assert importance[["noise", "factor(g)"]].abs().max() < 0.2 * importance["signal"]
    assert fit.importance("impurity").table.index[0] == "factor(g)"
    alone = mv.forest("noise ~ factor(g)", data).fit(n_trees=50, rng=0)
    assert alone.rsquared < 0


def test_out_of_bag_figures_are_consistent(iris, mtcars):
    fit = mv.forest("Species ~ .", iris).fit(n_trees=40, rng=0)
    assert fit.oob_error == fit.confusion().error_rate == (fit.predict() != iris["Species"]).mean()
    assert fit.confusion(iris).error_rate < fit.oob_error
    model = mv.forest("cbind(mpg, qsec) ~ poly(wt, 2) + hp", mtcars)
    fit = model.fit(n_trees=40, rng=0)
    assert_close(fit.oob_error, (fit.resid**2).to_numpy().mean())
    assert fit.oob_curve[30] == model.fit(n_trees=30, rng=0).oob_error
    assert set(fit.importance().table.index) == {"poly(wt, 2)", "hp"}
    fit.importance().plot().draw_without_rendering()


def test_rows_that_every_tree_saw_are_left_out(iris):
    with pytest.warns(mv.MVModelsWarning, match="more trees"):
        fit = mv.forest("Species ~ .", iris).fit(n_trees=2, rng=0)
    assert fit.confusion().nobs == fit.predict().notna().sum() < 150
    assert fit.confusion().error_rate == fit.oob_error


def test_the_number_of_cores_changes_nothing(monkeypatch):
    model = mv.forest("bmi ~ .", mv.datasets.load("pima"))
    threaded = model.fit(n_trees=70, rng=3)
    importance = threaded.importance().table
    monkeypatch.setattr(bagging, "map_in_threads", lambda work, items, *_: list(map(work, items)))
    serial = model.fit(n_trees=70, rng=3)
    assert serial.predict().equals(threaded.predict())
    assert serial.importance().table.equals(importance)
