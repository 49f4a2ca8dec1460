"""Estimated marginal means, and comparisons between them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, listing, suggestion
from mvmodels.base.linalg import column_norms, solve_upper
from mvmodels.base.results import TableResult, output
from mvmodels.base.values import Labels, Numbers
from mvmodels.design import Design
from mvmodels.distributions.adjustment import adjust_pvalues, adjustment_title
from mvmodels.distributions.tails import f_pvalue, t_critical
from mvmodels.formula import Variable
from mvmodels.formula.columns import read_column
from mvmodels.formula.frames import Source
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.report import Table, format_number


class MarginalMeans(TableResult):
    """Estimated marginal means.

    Attributes
    ----------
    table : DataFrame
        ``mean``, ``std_err``, ``lower`` and ``upper``, indexed by the levels and the response.
    means : DataFrame
        Levels by responses.
    """

    def __init__(self, table: Table, means: pd.DataFrame, notes: Sequence[str]) -> None:
        super().__init__(table, notes=notes)
        self._means = means

    @output
    def means(self) -> pd.DataFrame:
        """Levels by responses."""
        return self._means


class PairwiseResults(TableResult):
    """Comparisons of each pair of marginal means.

    Attributes
    ----------
    table : DataFrame
        A row for each pair: Hotelling's T² as ``statistic``, its F, ``pvalue`` and ``pvalue_adj``.
    intervals : DataFrame
        Each response's difference, with Bonferroni intervals over all pairs and responses.
    """

    @output
    def intervals(self) -> pd.DataFrame:
        """``estimate``, ``std_err``, ``lower`` and ``upper``, with the index (pair, response)."""
        return self._tables[1].data


@dataclass(frozen=True, eq=False)
class _Grid:
    """The rows of L that give the marginal mean at each combination of levels."""

    rows: FloatArray
    index: pd.Index
    heading: list[str]
    notes: list[str]


def _factors_named(design: Design, term: object) -> dict[Variable, Labels]:
    factors, encoders = design.factors(design.formula.predictors), design.recipe.encoders
    # `cyl` finds `factor(cyl)`, and a name with a colon of its own is tried whole first.
    known = {name: v for v in factors for name in encoders[v].expression.columns}
    known |= {name: v for v in factors for name in (v.code, v.label)}
    pieces = [term] if term in known else [piece.strip() for piece in str(term).split(":")]
    for piece in pieces:
        if piece not in known:
            hint = suggestion(piece, [v.label for v in factors]) if factors else "It has none."
            raise OptionError(f"{piece!r} is not a factor of the model. {hint}")
    return {known[piece]: factors[known[piece]] for piece in pieces}


def _covariates_held(
    design: Design, at: Mapping[str, Any]
) -> tuple[dict[Variable, FloatArray], list[str]]:
    """Each covariate with its columns at their means, as R's emmeans holds them."""
    held, settings = {}, {}
    rows = slice(None) if design.kept is None else design.kept
    for variable in design.formula.predictors:
        value, encoder = design.values[variable], design.recipe.encoders[variable]
        if not isinstance(value, Numbers):
            continue
        names = list(encoder.expression.columns)
        columns = {name: design.source[name].iloc[rows] for name in names}
        is_simple = all(column.dtype.kind in "iuf" for column in columns.values())
        if not is_simple or encoder.expression.borrowed or encoder.expression.is_checked:
            held[variable] = value.matrix.mean(axis=0)
            continue
        for name, column in columns.items():
            distinct = column.dropna().unique()
            # A column with two values is an indicator, and is averaged over like a factor.
            typical = sorted(distinct) if len(distinct) == 2 else column.mean()
            setting = read_column(pd.Series(at.get(name, typical)), name)
            if isinstance(setting, Labels) or not setting.is_finite():
                raise OptionError(f"at['{name}'] must be a number.")
            settings[name] = setting.matrix[:, 0]
        grid = pd.DataFrame(itertools.product(*(settings[name] for name in names)), columns=names)
        reference = encoder.read(Source(grid))
        if not (isinstance(reference, Numbers) and reference.is_finite()):
            raise DataError(f"'{variable.label}' is undefined at the means. Give its value in at=.")
        held[variable] = reference.matrix.mean(axis=0)
    if strangers := [name for name in at if name not in settings]:
        raise OptionError(f"at names {listing(strangers)}, which is not a covariate's column.")
    spelt = [f"{name} = {' and '.join(map(format_number, x))}" for name, x in settings.items()]
    return held, spelt


def _reference_grid(fitted: Fitted, term: object, at: Mapping[str, Any] | None) -> _Grid:
    design = fitted.design.in_memory("Marginal means")
    factors = _factors_named(design, term)
    held, settings = _covariates_held(design, at or {})
    combinations = list(itertools.product(*(range(len(x.levels)) for x in factors.values())))
    rows = np.empty((len(combinations), len(fitted.columns)))
    for row, codes in zip(rows, combinations, strict=True):
        level = dict(zip(factors, codes, strict=True))
        for product in design.coding.products:
            pieces = [
                held[part.variable]
                if part.contrast is None
                else part.contrast[level[part.variable]]
                if part.variable in level
                else part.contrast.mean(axis=0)
                for part in reversed(product.parts)
            ]
            row[product.columns] = reduce(np.kron, pieces) if pieces else 1
    names = [variable.label for variable in factors]
    index = pd.MultiIndex.from_product([list(x.levels) for x in factors.values()], names=names)
    heading = [f"Model: {design.formula.text}"]
    others = [v for v in design.formula.predictors if v not in factors and v not in held]
    if others:
        heading.append(f"Averaged equally over: {', '.join(v.label for v in others)}")
    if settings:
        heading.append(f"At: {', '.join(settings)}")
    chosen = set(factors)
    crossed = [t.name for t in design.formula.terms if t.members & chosen and t.members - chosen]
    notes = (
        [f"The model has {listing(crossed)}, so these means may hide differences."]
        if crossed
        else []
    )
    return _Grid(rows, index if len(factors) > 1 else index.get_level_values(0), heading, notes)


def _estimates(fitted: Fitted, rows: FloatArray) -> tuple[FloatArray, FloatArray, list[str]]:
    """L B, the root of each row's x'(X'X)⁻¹x, and a note if some rows are not estimable."""
    solution = fitted.solution
    estimable = solution.is_estimable(rows)
    rows = np.where(estimable[:, None], rows[:, solution.kept], np.nan)
    notes = [] if estimable.all() else ["An empty cell leaves the blank rows undetermined."]
    return rows @ solution.coefficients, np.linalg.norm(rows @ solution.r_inverse, axis=1), notes


def _with_intervals(
    fitted: Fitted, values: FloatArray, scale: FloatArray, index: pd.Index, alpha: float, name: str
) -> pd.DataFrame:
    fitted.require_residual_df()
    df = fitted.solution.df_resid
    errors = np.outer(scale, column_norms(fitted.solution.r_e) / np.sqrt(df)).ravel()
    centre, half = values.ravel(), t_critical(alpha, df) * errors
    keys = [
        (*(key if isinstance(index, pd.MultiIndex) else [key]), response)
        for key in index
        for response in fitted.responses
    ]
    return pd.DataFrame(
        {name: centre, "std_err": errors, "lower": centre - half, "upper": centre + half},
        pd.MultiIndex.from_tuples(keys, names=[*index.names, "response"]),
    )


def marginal_means(
    fitted: Fitted, term: object, at: Mapping[str, Any] | None, alpha: float
) -> MarginalMeans:
    """The mean at each level, with other factors averaged equally and covariates held fixed."""
    grid = _reference_grid(fitted, term, at)
    means, scale, notes = _estimates(fitted, grid.rows)
    frame = _with_intervals(fitted, means, scale, grid.index, alpha, "mean")
    table = Table(frame, f"Marginal means with {100 * (1 - alpha):g}% intervals", grid.heading)
    return MarginalMeans(
        table, pd.DataFrame(means, grid.index, fitted.responses), [*grid.notes, *notes]
    )


def pairwise(
    fitted: Fitted, term: object, adjust: str | None, at: Mapping[str, Any] | None, alpha: float
) -> PairwiseResults:
    """Test each pair of marginal means against the model's pooled error."""
    fitted.require_full_covariance("Multivariate comparisons")
    grid, solution = _reference_grid(fitted, term, at), fitted.solution
    names = [":".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in grid.index]
    first, second = np.triu_indices(len(names), k=1)
    index = pd.Index(
        [f"{names[a]} - {names[b]}" for a, b in zip(first, second, strict=True)], name="pair"
    )
    differences, scale, notes = _estimates(fitted, grid.rows[first] - grid.rows[second])
    p, df = solution.n_responses, solution.df_resid
    with np.errstate(invalid="ignore"):
        t_squared = df * np.sum(solve_upper(solution.r_e, differences.T / scale, True) ** 2, axis=0)
    f = t_squared * (df - p + 1) / (df * p)
    pvalue = f_pvalue(f, p, df - p + 1)
    tests = pd.DataFrame(
        {"statistic": t_squared, "F": f, "df_num": p, "df_den": df - p + 1, "pvalue": pvalue}, index
    ).assign(pvalue_adj=adjust_pvalues(pvalue, adjust))
    n_intervals = max(p * int(np.isfinite(scale).sum()), 1)
    intervals = _with_intervals(fitted, differences, scale, index, alpha / n_intervals, "estimate")
    method = f"{adjustment_title(adjust)} adjustment" if adjust else "no adjustment"
    return PairwiseResults(
        Table(
            tests,
            f"Pairwise comparisons of {':'.join(grid.index.names)}, {method}",
            grid.heading,
            headers={"statistic": "T-squared"},
            stars="pvalue_adj",
        ),
        Table(
            intervals, f"{100 * (1 - alpha):g}% Bonferroni intervals over {n_intervals} differences"
        ),
        notes=[*grid.notes, *notes],
    )
