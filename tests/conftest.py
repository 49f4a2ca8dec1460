import sys

import matplotlib
import pytest

import mvmodels as mv

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def plastic():
    return mv.datasets.load("plastic")


@pytest.fixture
def iris():
    return mv.datasets.load("iris")


@pytest.fixture
def mtcars():
    return mv.datasets.load("mtcars")
