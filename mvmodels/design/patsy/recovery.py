"""Recover the data's own columns from one of Patsy's design matrices, which does not keep them."""

import ast
import itertools
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import kronecker

_PROBES = np.concatenate([-np.logspace(15, -15, 61), [0], np.logspace(-15, 15, 61)])


def factor_values(info: patsy.DesignInfo, x: FloatArray) -> dict[Any, np.ndarray]:
    """The codes of each categorical factor, and the columns of each numeric one, that `x` shows."""
    known: dict[Any, np.ndarray] = {}
    for term in sorted(info.terms, key=lambda term: len(term.factors)):
        columns, subterms = x[:, info.term_slices[term]], info.term_codings[term]
        numeric = [f for f in term.factors if info.factor_infos[f].type == "numerical"]
        factors = [f for f in term.factors if f not in numeric]
        if not subterms or all(f in known for f in term.factors):
            continue
        if len(term.factors) == len(numeric) == 1:
            known[numeric[0]] = columns
            continue
        unknown = [f for f in numeric if f not in known]
        if any(info.factor_infos[f].num_columns > 1 for f in numeric) or len(unknown) > 1:
            continue
        product = np.prod([np.ones((len(x), 1)), *(known[f] for f in numeric if f in known)], 0)
        sizes = [len(info.factor_infos[f].categories) for f in factors]
        cells = np.hstack([_coding_of_cells(each, factors, sizes) for each in subterms])
        if not unknown:
            # A random combination of the term's columns has a different value in each cell.
            weights = np.random.default_rng(0).random(cells.shape[1:2])
            keys, first = np.unique((cells @ weights).round(12), return_index=True)
            seen = columns @ weights / np.where(product == 0, 1, product)[:, 0]
            nearest = first[np.searchsorted((keys[1:] + keys[:-1]) / 2, seen)]
            known = dict(zip(factors, np.unravel_index(nearest, sizes), strict=True)) | known
        elif all(f in known for f in factors):
            cell = np.ravel_multi_index([known[f] for f in factors], sizes) if factors else [0]
            unit = product * cells[cell]
            if (squares := np.sum(unit**2, axis=1, keepdims=True)).all():
                known[unknown[0]] = np.sum(unit * columns, axis=1, keepdims=True) / squares
    return known


def _coding_of_cells(
    subterm: patsy.SubtermInfo, factors: list[Any], sizes: list[int]
) -> FloatArray:
    """A subterm's columns in each cell of `factors`, of which the last varies fastest."""
    rows = []
    for cell in itertools.product(*map(range, sizes)):
        row: FloatArray = np.ones((1, 1))
        for factor, level in zip(factors, cell, strict=True):
            if factor in subterm.contrast_matrices:
                row = kronecker(subterm.contrast_matrices[factor].matrix[[level]], row)
        rows.append(row)
    return np.vstack(rows)


def evaluate(info: patsy.FactorInfo, data: Any) -> Any:
    """A factor on some rows, with the constants that Patsy learned."""
    return info.factor.eval(info.state, data)


def _name_in(node: ast.expr) -> str | None:
    """The column that ``x`` or ``Q("x")`` names."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q":
        return getattr(node.args[0], "value", None)
    return getattr(node, "id", None)


def inputs_of(info: patsy.FactorInfo) -> tuple[set[str], bool]:
    """The columns that a factor reads, and whether its values are those of its one column."""
    if not isinstance(info.factor, patsy.EvalFactor):
        return {info.factor.name()}, True
    tree = ast.parse(info.factor.code, mode="eval").body
    if isinstance(tree, ast.Call) and getattr(tree.func, "id", "") == "C" and tree.args:
        tree = tree.args[0]
    if name := _name_in(tree):
        return {name}, True
    scope = info.state["eval_env"].namespace
    names = {name for node in ast.walk(tree) if (name := _name_in(node))}  # type: ignore[arg-type]
    options = {_name_in(node.value) for node in ast.walk(tree) if isinstance(node, ast.keyword)}
    # The data come before the caller's variables, so even a number there may have been a column.
    kinds = np.ndarray | pd.Series | Real
    return {x for x in names - options if x not in scope or isinstance(scope[x], kinds)}, False


def _invert(info: patsy.FactorInfo, name: str, values: FloatArray) -> FloatArray | None:
    """The column of which `values` are a spline basis or a strictly monotone function, if any."""

    def at(points: FloatArray) -> FloatArray:
        return np.asarray(evaluate(info, {name: points}), dtype=float).reshape(len(points), -1)

    knots = [getattr(each, "_all_knots", None) for each in info.state["transforms"].values()]
    with suppress(patsy.PatsyError, ValueError, TypeError), np.errstate(all="ignore"):
        if len(knots) == 1 and knots[0] is not None:
            # A straight line is a combination of a spline's basis and a constant.
            line = np.linspace(min(knots[0]), max(knots[0]), 50 * values.shape[1])
            weights = np.linalg.lstsq(np.c_[np.ones(len(line)), at(line)], line, rcond=None)[0]
            found = np.clip(weights[0] + values @ weights[1:], line[0], line[-1])
        else:
            probes = _PROBES[np.isfinite(at(_PROBES)[:, 0])]
            steps = np.diff(at(probes)[:, 0])
            if steps.min() < 0 < steps.max():
                return None
            low, high = np.full(len(values), probes[0]), np.full(len(values), probes[-1])
            for _ in range(150):
                found = (low + high) / 2
                is_short = np.sign(steps.sum()) * (at(found) - values)[:, 0] < 0
                low, high = np.where(is_short, found, low), np.where(is_short, high, found)
            # Where the function is flat, as a hinge or a floor is, many values fit equally.
            if (at(found + 1e-6 * np.abs(found).max()) == at(found)).any():
                return None
        if np.allclose(at(found), values, rtol=0, atol=1e-10 * np.abs(values).max()):
            return found
    return None


def as_column(info: patsy.FactorInfo, values: np.ndarray) -> Any:
    """A factor's values as a frame holds them. Categories that are in order need no declaring."""
    if info.type == "numerical":
        return values[:, 0]
    levels = pd.Index(info.categories, tupleize_cols=False)
    is_declared = getattr(info.factor, "code", "").startswith("C(") or levels.dtype == bool
    if is_declared and levels.is_monotonic_increasing:
        return levels[values].to_numpy()
    return pd.Categorical.from_codes(values, levels)


def raw_columns(info: patsy.DesignInfo, known: Mapping[Any, np.ndarray]) -> dict[str, Any]:
    """The columns of the data that the `known` factors determine."""
    inputs, columns = {factor: inputs_of(info.factor_infos[factor]) for factor in known}, {}
    for factor in sorted(known, key=lambda factor: not inputs[factor][1]):
        (names, is_plain), own, values = inputs[factor], info.factor_infos[factor], known[factor]
        if len(names) != 1 or (name := next(iter(names))) in columns:
            continue
        if is_plain and own.num_columns in (None, 1):
            columns[name] = as_column(own, values)
        elif not is_plain and own.num_columns and (x := _invert(own, name, values)) is not None:
            columns[name] = x
    return columns
