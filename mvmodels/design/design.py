"""A formula evaluated on the complete rows of a frame."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import DataError
from mvmodels.base.triangle import Triangle
from mvmodels.base.values import Labels, Numbers, Rows, Value
from mvmodels.design.encoders import as_labels, read_weights, refuse_infinite
from mvmodels.design.matrix.coding import Coding, fill_products
from mvmodels.design.matrix.folding import block_slices, fold_design
from mvmodels.design.recipe import Recipe
from mvmodels.formula.columns import read_labels
from mvmodels.formula.frames import Source
from mvmodels.formula.terms import Formula, Term, Variable

WEIGHTS = Variable("weights=", "weights")


@dataclass(frozen=True, eq=False)
class Design:
    """The variables of a formula on the rows that are complete, with their labels.

    Attributes
    ----------
    recipe : Recipe
    source : Source
        The snapshot of the whole frame.
    kept : bool array or None
        The rows of the frame that are used; None if all are.
    values : dict
        `Numbers` or `Labels` for each response and predictor.
    groups : dict
        `Labels` for each grouping variable: ``group=``, and those after a ``|``.
    weights : array or None
    is_new : bool
        Whether these are new rows, for which `label_rows` gives back the incomplete ones as NaN.
    """

    recipe: Recipe
    source: Source
    kept: BoolArray | None = None
    values: Mapping[Variable, Value] = field(default_factory=dict)
    groups: Mapping[Variable, Labels] = field(default_factory=dict)
    weights: FloatArray | None = None
    is_new: bool = False

    @property
    def formula(self) -> Formula:
        """The parsed formula."""
        return self.recipe.formula

    @property
    def coding(self) -> Coding:
        """The columns of the design matrix."""
        return self.recipe.coding

    @property
    def column_names(self) -> list[str]:
        """Names of the columns of `matrix`."""
        return list(self.recipe.column_names)

    @property
    def predictor_names(self) -> list[str]:
        """Names of the columns of `predictor_matrix`."""
        return self.column_names[self.coding.starts_with_intercept :]

    @property
    def response_names(self) -> list[str]:
        """Names of the columns of `response_matrix`."""
        return list(self.recipe.response_names)

    @cached_property
    def index(self) -> pd.Index:
        """The frame's own labels for the rows used."""
        index = self.source.frame.index
        return index if self.kept is None else index[self.kept]

    @property
    def nobs(self) -> int:
        """Rows used."""
        return len(self.index)

    @property
    def n_dropped(self) -> int:
        """Rows dropped for a missing value."""
        return len(self.source) - self.n_excluded - self._n_zero_weight - self.nobs

    @property
    def _n_zero_weight(self) -> int:
        """Rows that were left out because their weight is zero."""
        request = self.recipe.request
        if self.is_new or request.weights is None or not request.drops_zero_weights:
            return 0
        is_zero = read_weights(request.weights, self.source).matrix[:, 0] == 0
        mask = None if request.subset is None else request.subset.mask
        return int(np.sum(is_zero if mask is None else is_zero & mask))

    @property
    def n_excluded(self) -> int:
        """Rows outside the subset."""
        subset = None if self.is_new else self.recipe.request.subset
        return 0 if subset is None or subset.mask is None else int((~subset.mask).sum())

    def describe_rows(self) -> str:
        """The rows used and dropped, for a summary."""
        counts = {
            "of weight zero": self._n_zero_weight,
            "dropped for missing values": self.n_dropped,
            "outside the subset": self.n_excluded,
        }
        left_out = "".join(f", {count:,} {why}" for why, count in counts.items() if count)
        return f"{self.nobs:,} used{left_out}"

    def row_facts(self) -> dict[str, object]:
        """The lines of a summary on the rows used and their weights."""
        lines: dict[str, object] = {"Rows": self.describe_rows()}
        if (weights := self.recipe.request.weights) is not None:
            lines["Weights"] = weights if isinstance(weights, str) else "given"
        return lines

    @property
    def positions(self) -> IntArray:
        """Where the rows used stand in the whole frame."""
        return np.arange(len(self.source)) if self.kept is None else np.flatnonzero(self.kept)

    def per_row(self, option: str, given: Any) -> pd.Series:
        """A column, or a value for each row of the whole frame, on the rows used."""
        values = self.source.values_of(self.source.matched(option, given))
        return values if self.kept is None else values[self.kept]

    def knowing(self, names: Iterable[Any]) -> "Design":
        """The design; or, if one of `names` is only a column of Patsy's matrix, that matrix's."""
        if (
            other := getattr(self.recipe.patsy_rows, "of_columns", None)
        ) is None or self.formula.random:
            return self
        only = set(other.source) - set(self.source)
        if not any(isinstance(name, str) and name.strip("`") in only for name in names):
            return self
        return replace(
            other.take(np.isin(other.positions, self.positions)),
            recipe=replace(other.recipe, request=self.recipe.request),
        )

    def with_request(self, **changes: Any) -> "Design":
        """The same design with a changed request, which `update_design` then inherits."""
        request = replace(self.recipe.request, **changes)
        return replace(self, recipe=replace(self.recipe, request=request))

    def clusters(self) -> tuple[IntArray, str]:
        """The cluster of each row used, numbered from zero, and what the clusters are called."""
        clusters = self.recipe.request.clusters
        name = clusters if isinstance(clusters, str) else "groups"
        codes = read_labels(self.source.values_of(clusters), name).codes
        if (unknown := (codes < 0) & (True if self.kept is None else self.kept)).any():
            raise DataError(
                f"'{name}' is missing in {self.source.row_names(unknown)}, so the cluster is "
                "unknown. Fill it in, or leave such rows out with subset=."
            )
        found, codes = np.unique(codes[self.positions], return_inverse=True)
        if len(found) < 2:
            raise DataError(f"'{name}' has one value, and clustering needs two or more.")
        return codes, name

    def in_memory(self, what: str) -> "Design":
        """The design itself. A partitioned one raises an error: `what` needs all the rows."""
        return self

    def matrix(self, terms: Sequence[Term] | None = None) -> FloatArray:
        """The whole design matrix, or that of other `terms`, such as a random block's."""
        coding = self.coding if terms is None else Coding(terms, self.recipe.templates)
        return coding.matrix(self.values, self.nobs)

    def predictor_matrix(self) -> FloatArray:
        """The design matrix without its intercept: the variables of a one-sided formula."""
        return self.matrix()[:, self.coding.starts_with_intercept :]

    @cached_property
    def offset(self) -> FloatArray | None:
        """The sum of the formula's offsets in each row; None if it has none."""
        values = [self.values[variable] for variable in self.formula.offsets]
        columns = [value.matrix[:, 0] for value in values if isinstance(value, Numbers)]
        return np.sum(columns, axis=0) if columns else None

    def response_matrix(self, rows: Rows = slice(None)) -> FloatArray:
        """The `observed` responses minus the offset."""
        observed = self.observed(rows)
        return observed if self.offset is None else observed - self.offset[rows, None]

    def observed(self, rows: Rows = slice(None)) -> FloatArray:
        """The numeric responses, rows by responses."""
        values = (self.values[variable] for variable in self.formula.responses)
        columns = [value.matrix[rows].T for value in values if isinstance(value, Numbers)]
        return np.concatenate(columns).T

    def response_labels(self) -> Labels | None:
        """The response, if it is categorical."""
        value = self.values[self.formula.responses[0]]
        return value if isinstance(value, Labels) else None

    def predictor_frame(self) -> pd.DataFrame:
        """The predictors before any coding: floats and Categoricals."""
        columns: dict[str, Any] = {}
        for variable in self.formula.predictors:
            value = self.values[variable]
            if isinstance(value, Labels):
                columns[variable.label] = value.to_categorical()
            else:
                names = [variable.label + suffix for suffix in value.suffixes]
                columns |= dict(zip(names, value.matrix.T, strict=True))
        return pd.DataFrame(columns, index=self.index)

    @cached_property
    def mean_weight(self) -> float:
        """The mean of the weights that are not zero; one if there are no weights."""
        if self.recipe.request.weights is None:
            return 1.0
        total, count = self.summarise(_weight_totals, sum)
        return float(total / count)

    def triangle(self) -> Triangle:
        """The triangular factor of the weighted [X | Y], built without holding X."""
        responses = [self.values[variable] for variable in self.formula.responses]
        numeric = [value for value in responses if isinstance(value, Numbers)]
        if self.offset is not None and numeric:
            numeric = [Numbers(self.response_matrix())]
        return fold_design(self.coding, self.values, numeric, self.weights, self.nobs)

    def cell_sums(self, factors: Sequence[Variable]) -> pd.DataFrame:
        """For each cell that has rows: their count, their weight and their weighted responses."""
        weights = np.ones(self.nobs) if self.weights is None else self.weights
        sums = np.column_stack([weights > 0, weights, weights[:, None] * self.observed()])
        keys = [
            pd.Series(value.to_categorical(), name=variable.label)
            for variable in factors
            if isinstance(value := self.values[variable], Labels)
        ]
        totals = pd.DataFrame(sums).groupby(keys, observed=True).sum()
        return totals[totals[0] > 0]

    def column(self, name: str) -> pd.Series:
        """One of the data's own columns, on the rows used."""
        return self.source[name] if self.kept is None else self.source[name][self.kept]

    def labels(self, variable: Variable) -> Labels:
        """A variable as a factor, whatever it holds. Long integer codes stay exact."""
        if isinstance(value := self.values[variable], Labels):
            return value
        if (name := self.recipe.encoders[variable].expression.bare_column) in self.source:
            return read_labels(self.column(str(name)), variable.label)
        return as_labels(value, variable.label)

    def summarise(
        self, function: Callable[["Design"], Any], merge: Callable[[list[Any]], Any]
    ) -> Any:
        """`function` of this design; for a partitioned one, of each partition and then merged."""
        return function(self)

    def factors(self, variables: Iterable[Variable]) -> dict[Variable, Labels]:
        """The factors among `variables`, each with its levels but without rows."""
        templates = self.recipe.templates
        return {v: value for v in variables if isinstance(value := templates[v], Labels)}

    def blocks(self) -> Iterator[tuple[slice, FloatArray]]:
        """The design matrix a block of rows at a time, each with the slice of its rows."""
        width = len(self.coding.names)
        for rows in block_slices(self.nobs, width):
            block = np.empty((width, rows.stop - rows.start))
            fill_products(self.coding.products, self.values, rows, block)
            yield rows, block.T

    def map_rows(
        self,
        function: Callable[..., FloatArray],
        columns: Sequence[str],
        *,
        with_response: bool = False,
        add_offset: bool = False,
    ) -> pd.DataFrame:
        """Apply ``function(x)``, or ``function(x, y)``, to blocks of rows, and label the result."""
        out = np.empty((len(columns), self.nobs)).T
        for rows, x in self.blocks():
            out[rows] = function(x, self.response_matrix(rows)) if with_response else function(x)
        if add_offset and self.offset is not None:
            out += self.offset[:, None]
        return self.label_rows(out, columns)

    def label_rows(self, values: np.ndarray, columns: Sequence[Any]) -> pd.DataFrame:
        """A frame of per-row results, with a NaN row for each incomplete row of new data."""
        index = self.source.frame.index if self.is_new else self.index
        return pd.DataFrame(self.pad(values), index=index, columns=list(columns), copy=False)

    def label_responses(self, values: FloatArray) -> Any:
        """Rows by responses as a frame; or as a Series, if there is one response."""
        frame = self.label_rows(
            values.reshape(len(values), len(self.response_names)), self.response_names
        )
        return frame if frame.shape[1] > 1 else frame.iloc[:, 0]

    def pad(self, values: np.ndarray, fill: Any = np.nan) -> np.ndarray:
        """Per-row `values`, with `fill` put in for each incomplete row of new data."""
        if not self.is_new or self.kept is None:
            return values
        padded = np.full((len(self.kept), *values.shape[1:]), fill)
        padded[self.kept] = values
        return padded

    def take(self, rows: Rows) -> "Design":
        """Some of the rows in their order, with the levels and constants of the whole."""
        positions, kept = self.positions, np.zeros(len(self.source), dtype=bool)
        kept[positions[rows]] = True
        chosen = kept[positions]
        return replace(
            self,
            kept=kept,
            values={variable: value.take(chosen) for variable, value in self.values.items()},
            groups={variable: value.take(chosen) for variable, value in self.groups.items()},
            weights=None if self.weights is None else self.weights[chosen],
        )

    def with_values(self, changed: Mapping[Variable, Value]) -> "Design":
        """The design with other values of some variables, whose kinds and levels may differ."""
        values, old = {**self.values, **changed}, self.recipe.encoders
        encoders = {v: replace(x, template=values[v].take(np.arange(0))) for v, x in old.items()}
        recipe = replace(self.recipe, encoders=encoders)
        recipe.settle_names()
        return replace(self, recipe=recipe, values=values)

    def with_terms(self, terms: Sequence[Term]) -> "Design":
        """The design of some of the formula's terms, on the same rows. Its updates keep them."""
        formula = replace(self.formula, text=self.formula.spell(terms), terms=tuple(terms))
        request = replace(self.recipe.request, common_rows=self.kept)
        return replace(self, recipe=replace(self.recipe, formula=formula, request=request))


def complete_rows(
    values: Sequence[tuple[Variable, Value]],
    source: Source,
    keep_missing: bool = False,
    chosen: BoolArray | None = None,
    any_of: Sequence[Variable] = (),
    refuses_infinite: bool = True,
) -> BoolArray | None:
    """The mask of the `chosen` rows without a missing value; None if that is every row.

    Of the variables `any_of`, a row needs only one value.
    """
    incomplete = [
        (variable, value)
        for variable, value in values
        if not (
            value.is_finite() if isinstance(value, Numbers) else value.codes.min(initial=0) >= 0
        )
    ]
    masks = [] if keep_missing else [~value.missing() for v, value in incomplete if v not in any_of]
    if any_of:
        matrices = [x.matrix for v, x in values if v in any_of and isinstance(x, Numbers)]
        masks.append(np.logical_or.reduce([~np.isnan(x).all(axis=1) for x in matrices]))
    masks += [] if chosen is None else [chosen]
    kept = np.logical_and.reduce(masks) if masks else None
    for variable, value in incomplete:
        if refuses_infinite and isinstance(value, Numbers):
            refuse_infinite(value, variable.label, source, kept)
    return None if kept is None or kept.all() else kept


def _weight_totals(design: Design) -> FloatArray:
    assert design.weights is not None
    return np.array([design.weights.sum(), np.count_nonzero(design.weights)])
