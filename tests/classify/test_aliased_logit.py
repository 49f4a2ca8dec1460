"""A logit with aliased columns predicts the rows that the data determine, and no others."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import mvmodels as mv
from tests.support import assert_close, dataset


def test_an_empty_cell():
    cells = pd.DataFrame({"a": list("ppqq"), "b": list("uvuv")})
    data = cells.loc[np.repeat([0, 1, 2], 5)].reset_index(drop=True)
    data["y"] = [1, 0, 0, 0, 0, 1, 1, 0, 0, 0, 1, 1, 1, 1, 0]
    fit = mv.logit("y ~ a*b", data).fit()
    with pytest.warns(mv.MVModelsWarning, match="prediction for 1 row"):
        assert_close(fit.predict_proba(cells).iloc[:, 1], [0.2, 0.4, 0.8, np.nan])


@pytest.mark.parametrize("unit", [1e-6, -1, 1, 1e6])
def test_a_column_that_is_the_sum_of_two_others(unit):
    cars = dataset("mtcars").eval(f"total = {unit} * (100*wt - hp)")
    new = pd.DataFrame({"wt": [7, 3, 2, 3], "hp": [90, 200, 200, 200], "qsec": [18, 17, 16, 17]})
    new["total"] = unit * (100 * new.wt - new.hp + [0, 0, 0, 0.01])
    names = ["wt", "hp", "qsec"]
    cars["y"] = (cars.carb > 2).astype(int) ^ (np.arange(32) % 5 == 0)
    reduced = sm.Logit(cars.y, sm.add_constant(cars[names])).fit(disp=False)
    expected = reduced.predict(sm.add_constant(new[names])) * [1, 1, 1, np.nan]
    fit = mv.logit("y ~ wt + hp + total + qsec", cars).fit()
    with pytest.warns(mv.MVModelsWarning, match="prediction for 1 row"):
        assert_close(fit.predict_proba(new).iloc[:, 1], expected, rtol=1e-7)
