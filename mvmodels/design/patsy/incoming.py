"""Make the design that the formula would have made, from one of Patsy's design matrices.

The data's columns are recovered from the matrix, and the formula is evaluated on them again. A
factor that this does not reproduce stays as columns of its own, which Patsy computes for new rows.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mvmodels.base.errors import DataError, MVModelsError, listing, muted, warn
from mvmodels.base.values import Labels
from mvmodels.design.build import evaluate_formula
from mvmodels.design.design import Design
from mvmodels.design.patsy.recovery import (
    as_column,
    evaluate,
    factor_values,
    inputs_of,
    raw_columns,
)
from mvmodels.design.recipe import Recipe
from mvmodels.formula.expressions.expression import Expression
from mvmodels.formula.frames import Source, as_frame
from mvmodels.formula.parser import parse
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import Term, Variable
from mvmodels.formula.tokens import quote


def design_info_of(matrix: Any) -> patsy.DesignInfo | None:
    """The description that Patsy attached to an array or a frame, if it still has those columns."""
    info = getattr(matrix, "design_info", None)
    if not isinstance(info, patsy.DesignInfo) or np.shape(matrix)[1:] != (len(info.column_names),):
        return None
    return (
        info if list(getattr(matrix, "columns", info.column_names)) == info.column_names else None
    )


def labels_of(info: patsy.DesignInfo | None, y: pd.DataFrame) -> pd.DataFrame:
    """A categorical response, from the indicators that Patsy makes of it; otherwise `y`."""
    if info is None or [x.type for x in (info.factor_infos or {}).values()] != ["categorical"]:
        return y
    ((factor, codes),) = factor_values(info, y.to_numpy(float)).items()
    return pd.DataFrame({factor.name(): as_column(info.factor_infos[factor], codes)}, y.index)


@dataclass(eq=False)
class PatsyRows:
    """Reads new rows that come as the data's own columns, or as rows of Patsy's matrix."""

    by_column: Recipe
    info: patsy.DesignInfo | None
    # The factors that only Patsy can compute, with their columns' names; None if that is all.
    computed: Mapping[Any, list[str]] | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    # False once `update` has reordered the columns, so that only their names can identify them.
    is_in_order: bool = True
    # The design with a term for each column, for calls that name a column of the matrix.
    of_columns: Design | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Patsy's objects cannot be pickled.
        return vars(self) | {"info": None, "computed": {}}

    def passed_on(self, old: Recipe, new: Recipe) -> Recipe:
        """`new`, able to read rows of Patsy's matrix if it only leaves out columns of `old`."""
        was, now, coded = old.formula, new.formula, self.by_column.formula
        if was.is_by_column or was.random or now.random or now.offsets:
            return new
        if now.responses != was.responses or len(old.coding.names) != len(coded.terms):
            return new
        terms = dict(zip(old.coding.names, coded.terms, strict=True))
        if not terms.keys() >= set(new.coding.names):
            return new
        coded = replace(coded, terms=tuple(terms[name] for name in new.coding.names))
        in_order = self.is_in_order and list(coded.terms) == [
            term for term in terms.values() if term in coded.terms
        ]
        rows = PatsyRows(replace(self.by_column, formula=coded), None, {}, self.names, in_order)
        return replace(new, patsy_rows=rows)

    def read(self, recipe: Recipe, data: Any) -> tuple[Recipe, Any]:
        """The recipe that suits these rows, and the rows with all the columns that it needs."""
        coded = self.by_column.predictor_columns
        if (given := design_info_of(data)) is not None and not hasattr(data, "columns"):
            data = pd.DataFrame(data, columns=given.column_names)
        if not hasattr(data, "keys") and not hasattr(data, "columns"):
            return self.by_column if self.is_in_order else recipe, data
        names = set(data.keys() if hasattr(data, "keys") else data.columns)
        if names >= set(coded) and (self.computed != {} or coded != recipe.predictor_columns):
            return self.by_column, data
        if self.info is None or self.computed == {}:
            return recipe, data
        frame = as_frame(pd.DataFrame([data]) if isinstance(data, pd.Series) else data).copy()
        try:
            if self.computed is None:
                made = patsy.dmatrix(self.info, frame.reset_index(), return_type="dataframe")
                frame[made.columns] = made.reindex(range(len(frame))).to_numpy()
            for factor, columns in (self.computed or {}).items():
                values = evaluate(self.info.factor_infos[factor], frame)
                values = np.asarray(
                    getattr(values, "data", values) if hasattr(values, "levels") else values
                )
                frame[columns] = values.reshape(len(frame), -1)
        except patsy.PatsyError as error:
            raise DataError(f"Patsy cannot code the new rows: {error.message}") from None
        return recipe, frame


def _own_variable(
    info: patsy.FactorInfo, values: np.ndarray, source: Source, scope: Scope
) -> Variable | None:
    """The factor as one of our variables, if that has the same values on the recovered columns."""
    code = getattr(info.factor, "code", None) or quote(info.factor.name())
    with suppress(MVModelsError, ValueError), muted():
        (variable,) = parse(f"~ {code}", source, scope=scope).predictors
        found = (expression := Expression(variable, source, scope)).learn(source)
        if isinstance(found, Labels):
            is_same = np.array_equal(found.codes, values)
        else:
            is_same = found.matrix.shape == values.shape and _agree(found.matrix, values)
        return variable if is_same and not expression.borrowed else None
    return None


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=0, atol=1e-9 * np.abs(second).max(axis=0))


def _with_terms(by_column: Design, info: patsy.DesignInfo, x: np.ndarray) -> Design | None:
    known, formula = factor_values(info, x), by_column.formula
    if len(known) < len(info.factor_infos):
        return None
    frame = by_column.source.frame.iloc[:, : len(formula.responses)].copy()
    frame = frame.assign(**raw_columns(info, known))
    scopes = (each.state.get("eval_env") for each in info.factor_infos.values())
    scope = Scope(callers=[each.namespace for each in scopes if each])
    variables, computed, source = {}, {}, Source(frame)
    for factor, values in known.items():
        own, name = info.factor_infos[factor], factor.name()
        if (variable := _own_variable(own, values, source, scope)) is not None:
            variables[factor] = variable
        elif (own.num_columns or 1) == 1:
            frame[name], computed[factor] = as_column(own, values), [name]
            variables[factor] = Variable.column(name)
        else:
            computed[factor] = [f"{name}[{k}]" for k in range(own.num_columns)]
            frame[computed[factor]] = values
            parts = (f"`{k}`={quote(column)}" for k, column in enumerate(computed[factor]))
            variables[factor] = Variable(f"cbind({', '.join(parts)})", name)
    terms = tuple(Term(tuple(variables[f] for f in term.factors)) for term in info.terms)
    formula = replace(formula, text=f"{formula.left} ~ {info.describe()}".strip(), terms=terms)
    formula = replace(formula, text=formula.text.replace("~ 1 + ", "~ "), is_by_column=False)
    design = evaluate_formula(formula, Source(frame), by_column.recipe.request, scope)
    if (found := design.matrix()).shape[1] != x.shape[1] or not _agree(found, x[design.positions]):
        return None
    reads = {factor: inputs_of(info.factor_infos[factor])[0] for factor in known}
    settable = {name for factor in known if factor not in computed for name in reads[factor]}
    if tied := [factor.name() for factor in computed if reads[factor] & settable]:
        warn(
            f"This design matrix does not show how to compute {listing(tied)}, so means, "
            "comparisons and slopes hold it fixed when a variable in it changes. For those, give "
            "the formula and the data to from_formula."
        )
    names = dict(zip(design.column_names, info.column_names, strict=True))
    rows = PatsyRows(by_column.recipe, info, computed, names, of_columns=by_column)
    return replace(design, recipe=replace(design.recipe, patsy_rows=rows))


def with_patsy_terms(by_column: Design, info: patsy.DesignInfo, x: pd.DataFrame) -> Design:
    """The design with Patsy's terms in place of a term for each column."""
    if info.terms is None:
        return by_column
    if by_column.recipe.request.predictors == "coded" and len(x.columns) == len(
        by_column.column_names
    ):
        with suppress(MVModelsError):
            if x.notna().all(axis=None) and (
                found := _with_terms(by_column, info, x.to_numpy(float))
            ):
                return found
        if len(info.terms) < len(x.columns) or any(len(t.factors) > 1 for t in info.terms):
            warn(
                "The variables cannot be recovered from this design matrix, so each of its columns "
                "is tested as a term of its own. Give the formula and the data to from_formula."
            )
    rows = PatsyRows(by_column.recipe, info)
    return replace(by_column, recipe=replace(by_column.recipe, patsy_rows=rows))
