import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from tests.components.members import CARS, ODD, assert_every_member_works
from tests.support import assert_close


@pytest.mark.parametrize(("r23", "valid"), [(0, False), (0.619, False), (0.62, True), (1, True)])
@pytest.mark.parametrize("unit", [1, 1e8])
def test_which_matrices_are_covariances(r23, valid, unit):
    corr, sd = np.array([[1, 0.9, 0.9], [0.9, 1, r23], [0.9, r23, 1]]), np.array([unit, 1, 1])
    check = mv.check_covariance(corr * np.outer(sd, sd))
    assert check.is_valid is valid and bool(check.reasons) is not valid
    assert not check.is_positive_definite


def test_every_public_member_works_after_pickling():
    assert_every_member_works(mv.check_covariance(ODD.iloc[:, 3:6].cov()))


@pytest.mark.parametrize("form", [pd.DataFrame, np.array])
def test_the_ellipse_is_centred_on_its_points(form):
    pair = CARS[["mpg", "wt"]]
    ax = mv.check_covariance(pair.cov()).plot(data=form(pair)).axes[0]
    assert_close(ax.collections[0].get_offsets(), pair)
    assert_close(ax.lines[0].get_xydata()[:-1].mean(axis=0), pair.mean())


@pytest.mark.parametrize(
    ("matrix", "reason"),
    [([[4, 1], [1, -9]], "variance of 'x2' is negative"), ([[4, -9], [-9, 9]], "of -1.5 between")],
)
def test_the_reason_names_the_impossible_entry(matrix, reason):
    assert reason in mv.check_covariance(matrix).reasons[0]


def test_the_eigenvalues_and_the_ellipse_are_those_of_the_matrix():
    matrix = np.array([[5, -2], [-2, 2]])
    check = mv.check_covariance(matrix)
    assert_close(check.table["eigenvalue"], [6, 1])
    lines = check.plot(level=0.9).axes[0].lines
    outline = max((line.get_xydata() for line in lines), key=len)
    for points in (outline, lines[-2].get_xydata(), lines[-1].get_xydata()):
        assert_close(np.sum(points @ np.linalg.inv(matrix) * points, axis=1), -2 * np.log(0.1))
