import os
import sys

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

import mvmodels as mv

matplotlib.use("Agg")
# Contract tests look for every subclass of our base classes, so all the families must be loaded.
for name in mv.__all__:
    getattr(mv, name)
if "PYTEST_XDIST_WORKER" in os.environ:
    # The workers already fill the cores. The variable reaches libraries that load later.
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)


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
