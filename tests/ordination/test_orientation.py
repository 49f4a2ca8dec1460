"""Each axis of a map has its farthest point on the positive side."""

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from tests.support import assert_close

# Centred, with orthogonal columns of falling variance: these points are their own map.
POINTS = np.array([[8.0, 0], [-2, 3], [-2, -1], [-2, -2], [-1, 0], [-1, 0]])


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
@pytest.mark.parametrize(
    "fit",
    [
        lambda d: mv.mds(d).fit(),
        lambda d: mv.mds(mv.dist(d)).fit(),
        lambda d: mv.mds(d).fit(method="sammon"),
    ],
)
def test_a_reflection_of_the_data_gives_the_same_map(fit, signs):
    points = POINTS + np.outer([0, 0, 0, 0, 1, -1], [0.5, 0])
    found = fit(pd.DataFrame(points * signs, columns=["a", "b"]))
    assert_close(found.embedding, points, atol=1e-5)
