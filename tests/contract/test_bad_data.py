"""Degenerate data give an answer or one of our errors, never another exception or quiet NaNs."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from tests.contract.models import CASES, COLUMNS, everything, make_frame, run


def wide():
    frame = make_frame(8)
    extra = np.random.default_rng(0).normal(size=(8, 10))
    return frame.join(pd.DataFrame(extra).add_prefix("x"))


DEGENERATE = {
    "one row": lambda: make_frame()[:1],
    "two rows": lambda: make_frame()[:2],
    "four rows": lambda: make_frame()[:4],
    "a constant column": lambda: make_frame().assign(b=0.1),
    "a repeated column": lambda: make_frame().assign(b=lambda d: d["a"], d=lambda d: 2 * d["c"]),
    "one level": lambda: make_frame().assign(g="p", h="no"),
    "more columns than rows": wide,
}
REFUSED = {
    "no rows": (lambda: make_frame()[:0], "no rows"),
    "all missing": (lambda: make_frame().assign(b=np.nan, g=None), "'b'|'g'"),
    "infinite": (
        lambda: make_frame().assign(b=lambda d: d["b"].where(d.index != 7, np.inf)),
        "'b'.*row 7",
    ),
}


def holds_nan(value):
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    if isinstance(value, float | np.ndarray | pd.Series | pd.DataFrame):
        return bool(np.size(value)) and bool(np.all(pd.isna(np.asarray(value))))
    return False


def test_a_measurement_is_not_quietly_taken_for_classes():
    with pytest.warns(mv.MVModelsWarning, match="taken as a class"):
        mv.lda("k ~ a", make_frame().assign(k=np.arange(60) % 25)).fit()


@pytest.mark.parametrize("trouble", REFUSED)
@pytest.mark.parametrize("name", CASES)
def test_what_has_no_answer_is_refused_by_name(name, trouble):
    make, cause = REFUSED[trouble]
    if (name, trouble) == ("chisq_test", "infinite"):
        assert np.isfinite(run(name, make()).statistic)
        return
    with pytest.raises(mv.MVModelsError, match=cause):
        run(name, make())


@pytest.mark.parametrize("trouble", DEGENERATE)
@pytest.mark.parametrize("name", CASES)
def test_an_answer_or_our_error(name, trouble):
    frame = DEGENERATE[trouble]()
    columns = [*COLUMNS, *frame.columns[len(COLUMNS) :]]
    with warnings.catch_warnings(record=True) as told, contextlib.suppress(mv.MVModelsError):
        warnings.simplefilter("always", mv.MVModelsWarning)
        result = run(name, frame, columns)
        notes = result.summary().notes
        for member, ask in everything(result, columns):
            with contextlib.suppress(mv.MVModelsError):
                assert not holds_nan(ask()) or told or notes, member
