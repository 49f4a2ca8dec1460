"""Where simulation shows that a method misses its level on few rows, its output says so."""

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv


def sample(n):
    rng = np.random.default_rng(1)
    return pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "x", "z"])


def items(n):
    return sample(n) + np.random.default_rng(2).normal(size=(n, 1))


def trial(n):
    """n subjects in each of two arms; two of each arm miss the last visit."""
    rows = pd.MultiIndex.from_product([range(2 * n), ["v1", "v2", "v3"]], names=["id", "visit"])
    frame = rows.to_frame(index=False).assign(y=sample(6 * n)["a"])
    frame["arm"] = np.where(frame["id"] % 2, "treated", "control")
    return frame[(frame["id"] >= 4) | (frame["visit"] != "v3")]


@pytest.mark.parametrize(
    ("result", "small", "words"),
    [
        (lambda n: mv.mardia("~ a + b", sample(n)), 20, "too seldom"),
        (lambda n: mv.mlm("a ~ x", sample(n)).fit().bootstrap(99, rng=1), 23, "too short"),
        (lambda n: mv.sur(["a ~ x", "b ~ z"], sample(n)).fit(), 23, "too small"),
        (lambda n: mv.mmrm("y ~ arm + us(visit | arm/id)", trial(n)).fit(), 20, "too often"),
        (lambda n: mv.cfa("f =~ a + b + x + z", items(n)).fit(), 30, "more often"),
    ],
    ids=["mardia", "bootstrap", "sur", "mmrm", "cfa"],
)
def test_the_note_is_there_on_few_rows_only(result, small, words):
    def text(n):
        return " ".join(str(result(n).summary()).split())

    assert words in text(small)
    assert words not in text(120)


@pytest.mark.parametrize("n", [30, 120])
def test_the_errors_of_loadings_have_a_note_on_few_rows(n):
    summary = mv.factanal("~ .", items(n), n_factors=1).fit().summary(errors=True)
    assert ("too small" in str(summary)) == (n == 30)
