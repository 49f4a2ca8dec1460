import pytest

import mvmodels as mv


@pytest.fixture
def sleep():
    return mv.datasets.load("sleepstudy")


@pytest.fixture
def fit(sleep):
    return mv.lmer("Reaction ~ Days + (Days | Subject)", sleep).fit()
