"""Run the calls, and describe each answer in plain lists and dicts that any version can read."""

import numbers
import re
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mvmodels as mv
from mvmodels.base.results import Results


def _labels(index):
    return {"names": list(map(str, index.names)), "labels": list(map(str, index))}


def _values(values):
    array = np.asarray(values)
    if array.dtype.kind in "fiu":
        return {"dtype": array.dtype.kind, "numbers": array.astype(float).tolist()}
    return {"dtype": array.dtype.kind, "labels": list(map(str, array.ravel()))}


def describe(value):
    """The type, labels and numbers of an answer. Under `parts`, order matters."""
    found = {"type": type(value).__name__}
    if isinstance(value, pd.DataFrame):
        parts = [[str(name), _values(column)] for name, column in value.items()]
        names = list(map(str, value.columns.names))
        return found | {"index": _labels(value.index), "names": names, "parts": parts}
    if isinstance(value, pd.Series):
        return found | {"index": _labels(value.index), "name": str(value.name), **_values(value)}
    if isinstance(value, np.ndarray | pd.Index):
        return found | _values(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        kind = "int" if isinstance(value, numbers.Integral) else "float"
        return {"type": kind, "numbers": float(value)}
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return found | {"parts": [[str(key), describe(item)] for key, item in items]}
    if isinstance(value, Results):
        table = {"table": describe(value.table)} if hasattr(type(value), "table") else {}
        return found | table | {"summary": describe(value.summary())}
    if found["type"] == "Summary":
        parts = [[str(at), describe(table)] for at, table in enumerate(value.tables)]
        return found | {"title": value.title, "parts": parts, "notes": list(value.notes)}
    if "Table" in (kind.__name__ for kind in type(value).__mro__):
        return {"title": value.title, "heading": list(value.heading), "data": describe(value.data)}
    return found | ({"text": str(value)} if isinstance(value, str | bool | np.bool_) else {})


def _attempt(call):
    """The call's value, and the record of its answer or refusal and of its warnings."""
    value = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
            found = {"answer": describe(value)}
        except Exception as error:
            found = {"refusal": type(error).__name__, "message": str(error)}
    messages = (f"{each.category.__name__}: {each.message}" for each in caught)
    return value, found | {"warnings": sorted(set(messages))}


def record_answers(only=""):
    """The record of each fit whose name matches `only`, and of each of its follow-ups."""
    # Imported here, since the comparison of two records must work without the contract's models.
    from tests.against.calls import fits

    records = {}
    with threadpool_limits(1):
        for name, make, follow_ups in fits():
            if not re.search(only, name):
                continue
            result, records[f"{name} :: fit"] = _attempt(make)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                for label, call in () if result is None else follow_ups(result):
                    records[f"{name} :: {label}"] = _attempt(call)[1]
    return {"version": mv.__version__, "records": records}
