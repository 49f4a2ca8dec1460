"""An ordered item with too many levels for a contingency table."""

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv


def test_an_item_with_too_many_levels_is_refused_by_name():
    ranks = np.arange(30_000)
    answers = np.digitize(ranks + np.random.default_rng(0).normal(0, 9000, 30_000), [1e4, 2e4])
    data = pd.DataFrame({"rank": pd.Categorical(ranks, ordered=True), "answer": answers})
    with pytest.raises(mv.MVModelsError, match=r"30,000 levels of 'rank'.*numeric"):
        mv.corr("~ rank + answer", data, method="polychoric")
    as_advised = mv.corr("~ rank + answer", data.assign(rank=ranks), method="polychoric")
    assert 0.5 < as_advised.table.iloc[0, 1] < 0.9
