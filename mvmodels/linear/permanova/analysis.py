"""From a formula and a distance to the table of a PERMANOVA."""

from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray, Seed
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, FormulaError, OptionError, counted, listing
from mvmodels.base.options import check_anova_type, check_count, generator
from mvmodels.base.triangle import Triangle, upper_factor
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.design.mistakes import warn_of_codes
from mvmodels.distances.checks import is_distance_matrix
from mvmodels.distances.labelled import Distances, match_distances
from mvmodels.distances.metrics import Metric, choose_metric, learn_scaling
from mvmodels.distances.space import Space, space_from_formula, space_from_matrix
from mvmodels.formula.frames import as_frame
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import INTERCEPT
from mvmodels.formula.tokens import spell, tokenize
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.anova import ORDER_NOTE, TYPE_TITLES
from mvmodels.linear.hypotheses.permutation import Shuffling
from mvmodels.linear.hypotheses.term_spaces import order_matters, term_spaces
from mvmodels.linear.permanova.partition import (
    Comparison,
    adjusting_columns,
    is_fixed_by,
    permutation_test,
    pvalue_within_strata,
    rows_are_exchangeable,
)
from mvmodels.linear.permanova.results import STRATA_NOTE, Permanova
from mvmodels.linear.permanova.scatter import GowerMatrix, OfDistances, OfPoints
from mvmodels.report.summary import Table


@public
def permanova(
    formula: str,
    data: Any,
    metric: str = "euclidean",
    *,
    distances: Any = None,
    strata: Any = None,
    typ: int = 1,
    n_perm: int = 9999,
    rng: Seed = None,
    scale: str | bool | None = None,
    subset: Any = None,
    missing: str = "drop",
    progress: bool = True,
) -> Permanova:
    """Anderson's permutational MANOVA, for any distance and any number of responses.

    Parameters
    ----------
    formula : str
        Such as ``"cbind(y1, y2) ~ a*b"`` or ``". ~ a"``; with `distances`, ``"~ a*b"``. As in
        vegan, a matrix of distances on the left, as in ``"D ~ a*b"``, is taken as `distances`.
    data : DataFrame or dict
        The responses and the predictors.
    metric : str
        A metric of `dist` for numeric responses, such as ``"bray-curtis"``. The Euclidean needs no
        matrix of distances.
    distances : Distances, DataFrame or array_like, optional
        Distances of your own, in place of responses. Labels are matched with the index of `data`;
        without them the rows must be in the same order.
    strata : str or array_like, optional
        Blocks within which rows are permuted: a column's name, or a value for each row.
    typ : {1, 2, 3}
        As in `MLMResults.anova`. Type 1 is vegan's ``by="terms"``; type 2 agrees with
        ``by="margin"`` on the terms that vegan then tests.
    n_perm : int
        Permutations for each term.
    rng : int or Generator, optional
        Their seed.
    scale : {None, "sd", "range"}
        What to divide each response by.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.
    progress : bool
        Whether long work shows a bar.

    Returns
    -------
    Permanova

    Examples
    --------
    >>> import mvmodels as mv
    >>> iris = mv.datasets.load("iris")
    >>> test = mv.permanova(". ~ Species", iris, "bray-curtis", n_perm=99, rng=1)
    >>> test.table.loc["Species", ["r_squared", "pvalue"]].round(3).tolist()
    [0.879, 0.01]
    """
    chosen, typ = choose_metric(metric, scale), check_anova_type(typ)
    how = Shuffling(check_count("n_perm", n_perm), generator(rng), progress)
    text, named = formula, _distances_on_left(formula, data)
    if distances is None and len(named) == 1 and (tokens := tokenize(formula))[1].text == "~":
        formula, (distances,) = spell(tokens[1:]), named.values()
    if isinstance(formula, str) and formula.lstrip().startswith("~") == (distances is None):
        raise FormulaError(
            "Give either responses, as in 'cbind(y1, y2) ~ group', or distances= with a formula "
            "that has no left side: '~ group'."
        )
    design = build_design(
        formula,
        data,
        response="numeric" if distances is None else "none",
        group=strata,
        group_option="strata",
        subset=subset,
        missing=missing,
    )
    if not (design.formula.has_intercept and design.formula.predictors):
        raise FormulaError(
            "Distances have no origin, so keep the intercept and add a term to test."
        )
    warn_of_codes(design, compares_groups=True)
    if distances is None:
        distances = _responses_as_distances(design, named)
    if distances is not None and (chosen.name != "euclidean" or chosen.scale):
        raise OptionError("metric and scale apply to responses, and these are distances already.")
    scatter, description = (
        _measured(design, chosen) if distances is None else _given(design, distances)
    )
    heading = [
        f"Model: {design.formula.text if text == formula else text}",
        f"Rows: {design.describe_rows()}",
        f"Distance: {description}",
    ]
    blocks = next(
        (np.unique(x.codes, return_inverse=True)[1] for x in design.groups.values()), None
    )
    frame, notes = _partition(design, scatter, typ, blocks, how)
    within = "" if strata is None else f" within {strata if isinstance(strata, str) else 'strata'}"
    notes.insert(0, f"p-values from {how.count:,} permutations{within}.")
    table = Table(
        frame,
        f"{TYPE_TITLES[typ]} PERMANOVA",
        heading,
        headers={"r_squared": "R-squared", "F": "pseudo-F"},
        formats={"r_squared": 4},
        stars="pvalue",
    )
    return Permanova(table, notes, design, scatter, typ, blocks, how)


def _distances_on_left(formula: object, data: Any) -> dict[str, Any]:
    """The caller's matrices of distances that the left side names."""
    tokens = tokenize(formula) if isinstance(formula, str) else []
    texts, scope = [token.text for token in tokens], Scope()
    left = tokens[: texts.index("~")] if "~" in texts else []
    found = {t.name: scope.peek(t.name) for t in left if t.kind in ("name", "quoted")}
    named = {
        name: value
        for name, value in found.items()
        if (isinstance(value, Distances) or is_distance_matrix(value))
        and name not in as_frame(data).columns
    }
    is_computed = spell(left).startswith("mv.dist(") and spell(left).count("(") == 1
    if is_computed or (len(left) > 1 and any(isinstance(x, Distances) for x in named.values())):
        raise FormulaError(
            "Compute the distances first, and put their name on the left side or pass them as "
            "distances=. To transform them, start from their .to_frame()."
        )
    return named


def _responses_as_distances(design: Design, named: dict[str, Any]) -> FloatArray | None:
    """Responses that are distances among the data's rows, as those of ``sqrt(D) ~ g`` are."""
    n, rows = len(design.source), design.positions
    if len(design.response_names) != n:
        return None
    if is_distance_matrix(used := design.response_matrix()[:, rows]):
        square = np.zeros((n, n))
        square[np.ix_(rows, rows)] = used
        return square
    if named:
        raise DataError(
            f"The left side is computed from the distances {listing(named)}, but is not a matrix "
            "of distances in the order of the data's rows. Compute it first, and pass distances=."
        )
    return None


def _square(space: Space) -> FloatArray:
    space.require_memory("PERMANOVA", 4, "The Euclidean metric on the responses needs no matrix.")
    return space.square()


def _measured(design: Design, metric: Metric) -> tuple[GowerMatrix, str]:
    y, names = design.response_matrix(), design.response_names
    if metric.name in ("euclidean", "mahalanobis"):
        return OfPoints.of(learn_scaling(y, names, metric).apply(y)), metric.describe()
    space = space_from_formula("~ .", pd.DataFrame(y, design.index, names), metric, "raise")
    if space.coordinates is not None:
        return OfPoints.of(space.coordinates), space.description
    return OfDistances.of(_square(space)), space.description


def _given(design: Design, distances: Any) -> tuple[GowerMatrix, str]:
    index = design.source.frame.index
    if isinstance(distances, Distances | pd.DataFrame):
        space, rows = match_distances(distances, index, design.positions)
    else:
        space, rows = space_from_matrix(distances), design.positions
        if space.n != len(index):
            raise DataError(
                f"The distances are among {space.n:,} rows, and the data have {len(index):,}."
            )
    return OfDistances.of(_square(space)[np.ix_(rows, rows)]), space.description


def _partition(
    design: Design, scatter: GowerMatrix, typ: int, strata: IntArray | None, how: Shuffling
) -> tuple[pd.DataFrame, list[str]]:
    x, n, total = design.matrix(), design.nobs, scatter.total
    fitted = Fitted.of(design, Triangle(upper_factor(x), n))
    solution, df_resid = fitted.solution, fitted.solution.df_resid
    fitted.require_residual_df()
    if not 0 < total < np.inf:
        raise DataError("All the distances are zero, or too large to square. Check the responses.")
    q = x[:, solution.kept] @ solution.r_inverse
    error, rows, fixed, adjusted = scatter.without(q).total, {}, [], []
    if error < -1e-12 * total:
        raise DataError(
            "These distances are so far from Euclidean that the residual sum of squares is "
            "negative. Use their square roots."
        )
    error = error if error > 1e-14 * total else 0.0
    for term, basis in term_spaces(fitted, typ).items():
        if term == INTERCEPT:
            continue
        df, sum_sq = basis.shape[1], scatter.along((q @ basis).T).sum()
        f = pvalue = np.nan
        if df:
            f = sum_sq / df / (error / df_resid) if error else np.inf
            own = x[:, design.coding.slices[term]]
            own = own - own[0]
            if is_fixed_by(strata, own / np.maximum(np.abs(own).max(axis=0), 1e-300)):
                pvalue = 1.0
                fixed.append(term.name)
            elif strata is None or rows_are_exchangeable(q, basis, strata):
                pvalue = permutation_test(scatter, q, basis, strata, how)
            else:
                comparison = Comparison(adjusting_columns(design, term, typ), own, x)
                pvalue = pvalue_within_strata(scatter, comparison, strata, how)
                adjusted.append(term.name)
        rows[term.name] = [df, sum_sq, sum_sq / total, f, pvalue]
    empty = [name for name, row in rows.items() if not row[0]]
    notes = [ORDER_NOTE] if typ == 1 and order_matters(fitted) else []
    if empty:
        notes.append(f"No test of {listing(empty)}: other terms leave it nothing to add.")
    if adjusted:
        notes.append(STRATA_NOTE)
    if blank := [name for name in adjusted if np.isnan(rows[name][-1])]:
        notes.append(f"No test of {listing(blank)}: too little varies within the strata.")
    if fixed:
        notes.append(
            f"{listing(fixed)} is constant within each stratum, so these permutations cannot test "
            "it. Test it on one row for each stratum."
        )
    if not error:
        notes.append(
            f"The model leaves no error on its {counted(df_resid, 'residual df', 'residual df')}."
        )
    ends = [[df_resid, error, error / total, np.nan, np.nan], [n - 1, total, 1.0, np.nan, np.nan]]
    columns = ["df", "sum_sq", "r_squared", "F", "pvalue"]
    return pd.DataFrame([*rows.values(), *ends], [*rows, "Residuals", "Total"], columns), notes
