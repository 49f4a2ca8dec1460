import numpy as np
import pandas as pd
import pytest

from mvmodels.base import threads
from mvmodels.design.build import build_design
from mvmodels.design.matrix import folding
from tests.support import assert_close


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 3000
    frame = pd.DataFrame(rng.normal([0, 1e3, -5], size=(n, 3)), columns=["y", "x", "z"])
    frame["a"], frame["b"] = rng.choice(list("pqrs"), n), rng.choice(list("uvw"), n)
    frame["w"] = rng.integers(3, size=n)
    return frame[(frame["a"] != "p") | (frame["b"] != "v")]


@pytest.mark.parametrize(
    ("right", "most_cells"),
    [("a*b + x", 12), ("0 + a + b:z", 12), ("0 + x", 1), ("1", 1), ("a*z + C(b, Poly)", 5)],
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_cells_give_the_cross_products_of_the_rows(data, monkeypatch, right, weights, most_cells):
    settings = {"CROSS_PRODUCT_NUMBERS": 0, "BLOCK_NUMBERS": 0, "FEWEST_BLOCK_ROWS": 100}
    for name, value in (settings | {"MOST_CELLS": most_cells}).items():
        monkeypatch.setattr(folding, f"_{name}", value)
    monkeypatch.delattr(folding, "by_reflections")
    design = build_design(f"y ~ {right}", data, weights=weights)
    rows = np.hstack([design.matrix(), design.response_matrix()])
    r = design.triangle().r
    assert_close(r.T @ r, rows.T * (1 if weights is None else design.weights) @ rows, 1e-11, 1e-8)
    monkeypatch.setattr(threads, "_MOST_THREADS", 1)
    assert np.array_equal(design.triangle().r, r)


def test_cross_products_by_strips():
    block = np.random.default_rng(0).normal(size=(5, 3 * folding._STRIP + 7))
    assert_close(folding._gram(block), block @ block.T)


def test_blocks_of_rows_make_up_the_matrix(data, monkeypatch):
    monkeypatch.setattr(folding, "_BLOCK_NUMBERS", 0)
    monkeypatch.setattr(folding, "_FEWEST_BLOCK_ROWS", 1000)
    design = build_design("y ~ x + z", data)
    assert_close(np.vstack([block for _, block in design.blocks()])[:, 1:], data[["x", "z"]])
