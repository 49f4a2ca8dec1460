"""Ask a result on awkward data for all that it offers."""

import pickle

import pandas as pd

import mvmodels as mv
from tests.contract.models import everything

CARS = mv.datasets.load("mtcars")
ODD = CARS.rename(columns={"hp": r"$\frac$", "wt": "_w <b>"}).assign(qsec=CARS.qsec.shift())


def assert_every_member_works(result):
    result = pickle.loads(pickle.dumps(result))
    for member, ask in everything(result, plots=True):
        if member.endswith(".bootstrap"):
            continue
        value = ask()
        if ".plot" in member:
            value.draw_without_rendering()
        elif member.endswith(".scores"):
            assert value.index.equals(ODD.index[1 : len(value) + 1])
        elif isinstance(value, pd.DataFrame | pd.Series):
            assert value.notna().all(axis=None), member
    assert max(map(len, result.summary().as_text().splitlines())) <= 80
