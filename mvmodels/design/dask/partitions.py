"""A design whose rows are the partitions of a Dask frame, and are never all in memory."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, muted
from mvmodels.base.progress import someone_is_watching, ticker, track
from mvmodels.base.triangle import Triangle
from mvmodels.design.dask.indicators import IndicatorFold
from mvmodels.design.design import Design
from mvmodels.design.new_rows import apply_recipe
from mvmodels.design.recipe import Recipe
from mvmodels.design.subsets import where_true
from mvmodels.formula.frames import Source
from mvmodels.formula.terms import Variable

_FAN_IN = 8


def without_rows(frame: Any) -> pd.DataFrame:
    """An empty pandas frame with the columns and types of a Dask frame."""
    from dask.dataframe.utils import make_meta

    return make_meta(frame)


def reduce_partitions(
    frame: Any, summarise: Callable[[pd.DataFrame], Any], merge: Callable[[list[Any]], Any]
) -> Any:
    """Summarise each partition that has rows, and merge the summaries in a tree."""
    import dask

    level = leaves = [
        dask.delayed(partial(_unless_empty, summarise))(part) for part in frame.to_delayed()
    ]
    while len(level) > 1:
        groups = (level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN))
        level = leaves = [dask.delayed(partial(_merge_present, merge))(*group) for group in groups]
    if (result := _compute(level[0], leaves)) is None:
        raise DataError("The data have no rows.")
    return result


def _compute(root: Any, leaves: Sequence[Any]) -> Any:
    """The value of `root`, with a bar that counts the `leaves`."""
    import dask.base
    from dask.callbacks import Callback

    if not someone_is_watching():
        return root.compute()
    description = "Reading partitions"
    if (
        client := getattr(dask.base.get_scheduler(collections=[root]), "__self__", None)
    ) is not None:
        from distributed import as_completed

        *shares, whole = client.compute([*leaves, root])
        for _ in track(as_completed(shares), description, total=len(shares)):
            pass
        return whole.result()
    keys = {leaf.key for leaf in leaves}
    with ticker(len(keys), description) as tick:
        # Dask's five hooks, of which the fourth is called after each task. They are passed to this
        # computation alone, since a registered Callback would see those of other threads too.
        hooks = (None, None, None, lambda key, *_: tick() if key in keys else None, None)
        return root.compute(callbacks=[*Callback.active, hooks])


def _unless_empty(summarise: Callable[[pd.DataFrame], Any], part: pd.DataFrame) -> Any:
    return summarise(part) if len(part) else None


def _merge_present(merge: Callable[[list[Any]], Any], *summaries: Any) -> Any:
    present = [summary for summary in summaries if summary is not None]
    return merge(present) if present else None


def only_columns(frame: Any, names: set[str]) -> Any:
    """The frame without its other columns, which Parquet then never reads."""
    return frame[[column for column in frame.columns if str(column) in names]]


@dataclass(frozen=True, eq=False)
class PartitionedDesign(Design):
    """A `Design` that works one partition at a time. Methods that need all rows raise an error.

    `source` holds only the frame's columns, and `values` is empty. `rows_digest` tells whether two
    designs on one frame use the same rows.
    """

    frame: Any = None
    nobs: int = 0
    n_dropped: int = 0
    n_excluded: int = 0
    rows_digest: str = ""
    fold: IndicatorFold | None = None

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        # The frame's graph may hold lambdas, which pickle alone refuses.
        return vars(self) | {"frame": cloudpickle.dumps(self.frame)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, frame=pickle.loads(state["frame"]))

    def in_memory(self, what: str) -> NoReturn:
        """Refuse `what`, which needs all the rows at once."""
        raise DataError(
            f"{what} needs all the rows at once, so it is not available for a Dask frame. "
            "Use a pandas frame: data.compute(), or a sample of it."
        )

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        self.in_memory("Prediction from this model" if self.is_new else "This analysis")

    matrix = observed = response_matrix = response_labels = predictor_frame = _refuse
    label_rows = take = blocks = _refuse
    index = property(_refuse)  # type: ignore[assignment]

    def identity(self) -> tuple[object, ...]:
        """Equal for two designs if and only if they have the same rows, responses and weights."""
        from dask.base import tokenize

        return (
            tokenize(self.frame),
            self.rows_digest,
            self.formula.responses,
            self.recipe.request.weights,
        )

    @property
    def _columns_read(self) -> Any:
        expressions = [encoder.expression for encoder in self.recipe.encoders.values()]
        if (subset := self.recipe.request.subset) and subset.condition and not self.is_new:
            expressions.append(subset.condition)
        names = {name for each in expressions for name in [*each.columns, *each.borrowed]}
        return only_columns(self.frame, names | {str(self.recipe.request.weights)})

    @cached_property
    def _triangle(self) -> Triangle:
        if self.fold is not None:
            return self.fold.coded(self.coding, self.recipe.templates)
        return self.summarise(Design.triangle, Triangle.merged)

    def triangle(self) -> Triangle:
        """The partitions' triangular factors, merged."""
        return self._triangle

    def summarise(
        self, function: Callable[[Design], Any], merge: Callable[[list[Any]], Any]
    ) -> Any:
        """`function` of each partition, merged."""
        apply = partial(_on_partition, self.recipe, False, function)
        return reduce_partitions(self._columns_read, apply, merge)

    def cell_sums(self, factors: Sequence[Variable]) -> pd.DataFrame:
        """The partitions' sums, added up."""
        return self.summarise(partial(Design.cell_sums, factors=factors), _add_cell_sums)

    def map_rows(
        self, function: Callable[..., FloatArray], columns: Sequence[str], **options: Any
    ) -> Any:
        """As `Design.map_rows`, but the result is a lazy Dask frame."""
        method = partial(Design.map_rows, function=function, columns=columns, **options)
        meta = pd.DataFrame(
            np.empty((0, len(columns))), without_rows(self.frame).index, list(columns)
        )
        apply = partial(_on_partition, self.recipe, self.is_new, method)
        return self._columns_read.map_partitions(partial(_or_empty, apply, meta), meta=meta)


def _on_partition(
    recipe: Recipe, is_new: bool, method: Callable[[Design], Any], part: pd.DataFrame
) -> Any:
    """Apply `method` to one partition's design; None if it has no row in the subset."""
    # A warning from a Dask worker may never be seen, so `strict` makes it an error.
    if is_new:
        return method(apply_recipe(recipe, part, strict=True))
    with muted():
        if (subset := recipe.request.subset) and subset.condition:
            part = part[where_true(subset.condition.apply(Source(part), strict=True))]
        if not len(part):
            return None
        design = apply_recipe(recipe, part, response=True, groups=True, weights=True, strict=True)
    return method(replace(design, is_new=False))


def _or_empty(apply: Callable[[pd.DataFrame], Any], meta: pd.DataFrame, part: pd.DataFrame) -> Any:
    found = apply(part) if len(part) else None
    return meta if found is None else found


def _add_cell_sums(parts: list[pd.DataFrame]) -> pd.DataFrame:
    whole = pd.concat(parts)
    return whole.groupby(level=list(range(whole.index.nlevels)), observed=True).sum()
