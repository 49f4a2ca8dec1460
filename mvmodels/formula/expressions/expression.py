"""A variable of a formula that has learned from the training rows, ready for any frame.

Columns are nodes of the tree, so a column's name is never evaluated.
"""

import copy
import numbers
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import (
    DataError,
    FormulaError,
    LimitError,
    MVModelsError,
    MVModelsWarning,
    muted,
    warn,
)
from mvmodels.base.values import Labels, Numbers, Value
from mvmodels.formula.columns import WAS_FLOAT32, for_expressions, read_column
from mvmodels.formula.expressions import python_calls
from mvmodels.formula.expressions.binding import Binder, unknown_column
from mvmodels.formula.expressions.column_types import ColumnType
from mvmodels.formula.expressions.evaluation import Evaluation, Reach
from mvmodels.formula.expressions.row_check import TrainingRows
from mvmodels.formula.expressions.syntax import Node, parse_expression
from mvmodels.formula.frames import Source
from mvmodels.formula.functions.memory import NeedsWholeColumn, Stage, Unfinished
from mvmodels.formula.functions.signatures import Function
from mvmodels.formula.functions.vectors import as_array, as_numbers, is_missing, shape_of
from mvmodels.formula.scope import Scope
from mvmodels.formula.screening import refuse_numbers_as_text
from mvmodels.formula.snapshots import Namespace
from mvmodels.formula.terms import Variable
from mvmodels.formula.tokens import quote, spell, tokenize

_ROWS_KEPT_OF_A_PARTITION = 1000
_MAKE_LABELS = ("as.character", "paste", "paste0", "ifelse")


class Expression:
    """A variable bound to its columns and to the caller's names.

    Attributes
    ----------
    tree : Node
        The expression, with its names bound.
    bare_column : str or None
        The column's name, if the expression is nothing more.
    borrowed : dict
        The caller's own vectors, which new data must replace with columns.
    learned : dict
        The summaries and constants of the training rows.
    """

    def __init__(self, variable: Variable, source: Source, scope: Scope) -> None:
        self.variable = variable
        self.borrowed: dict[str, Any] = {}
        self.learned: dict[Hashable, Any] = {}
        self.types: dict[str, ColumnType | None] = {}
        self._training_rows: TrainingRows | None = None
        # Most variables are just columns, and a formula may have thousands.
        if variable.code == quote(variable.label) and variable.label in source:
            self.tree = Node("column", variable.label)
        else:
            with self._explaining(None):
                binder = Binder(source, scope)
                parsed = parse_expression(tokenize(variable.code), source)
                self.tree, self.borrowed = binder.bind(parsed), binder.borrowed
            if parsed.kind == "name" and self.tree.kind == "constant":
                raise unknown_column(parsed.value.name, source)
        is_bare = self.tree.kind == "column" and not self.borrowed
        self.bare_column: str | None = self.tree.value if is_bare else None

    def __getstate__(self) -> Any:
        return dict(vars(self)) if self.bare_column else Namespace(vars(self))

    def _names(self, skip: Any = ()) -> list[str]:
        return list(dict.fromkeys(n.value for n in self.tree.walk(skip) if n.kind == "column"))

    @property
    def inputs(self) -> list[str]:
        """The data columns that the expression reads in the fit."""
        return [name for name in self._names() if name not in self.borrowed]

    @property
    def columns(self) -> list[str]:
        """The data columns that new rows need, given the summaries learned in the fit."""
        return [name for name in self._names(self.learned) if name not in self.borrowed]

    @property
    def names(self) -> list[str]:
        """`columns`, and the vectors that it borrows from the caller."""
        return self._names(self.learned)

    def text_of(self, node: Node) -> str:
        """How a part of the `tree` is spelt."""
        if node.kind == "column":
            return str(node.value)
        return spell(tokenize(self.variable.code)[node.span or slice(None)])

    def constant_of(self, node: Node) -> float | None:
        """The value of a part of the `tree`, if that is one number for all rows."""
        if any(each.kind == "column" for each in node.walk(self.learned)):
            return None
        value = Evaluation({}, 0, dict(self.learned), "new").evaluate(node).value
        return float(value) if isinstance(value, numbers.Real) else None

    @property
    def is_checked(self) -> bool:
        """Whether it has code that is not known to work row by row."""
        return self._training_rows is not None

    def calls(self, name: str) -> bool:
        """Whether it calls our function of this name, on new rows too."""
        nodes = self.tree.walk(self.learned)
        return any(isinstance(node.value, Function) and node.value.name == name for node in nodes)

    def learn(
        self, source: Source, in_use: BoolArray | None = None, stage: Stage = "whole"
    ) -> Value:
        """The variable on the training rows, or on a partition of them.

        A value that cannot be computed is infinite.
        """
        if (name := self.bare_column) is not None:
            floats = source.floats(name)
            return read_column(source[name], name) if floats is None else Numbers(floats)
        columns = {name: self._read(name, source, self.borrowed) for name in self._names()}
        self.types = {name: ColumnType.of(column) for name, column in columns.items()}
        with self._explaining(source):
            value, reach = self._run(columns, len(source), stage, in_use)
            columns = {name: columns[name] for name in self._names(self.learned)}
            if self._training_rows is not None:
                if not self._training_rows.confirms(self._quietly, columns, value):
                    raise NeedsWholeColumn
            elif reach is not Reach.OWN_ROW:
                if stage == "partition":
                    count = min(len(source), _ROWS_KEPT_OF_A_PARTITION)
                    head = {name: column[:count] for name, column in columns.items()}
                    self._training_rows = TrainingRows(head, self._quietly(head, count))
                else:
                    self._training_rows = TrainingRows(columns, value)
        return value

    def on_partition(self) -> "Expression":
        """A copy for one partition, so that what it learns does not affect the others."""
        duplicate = copy.copy(self)
        duplicate.learned = dict(self.learned)
        return duplicate

    def apply(self, source: Source, strict: bool = False) -> Value:
        """The variable on new rows. Where that differs in meaning, warn; or refuse, if `strict`."""
        columns = {}
        for name in self._names(self.learned):
            if name not in source and name not in source.matrices:
                raise DataError(f"The new data have no column '{name}', which the model uses.")
            if self.bare_column:
                return self.learn(source)
            columns[name] = self._read(name, source, source.matrices)
            if (known := self.types.get(name)) and isinstance(columns[name], pd.Series):
                columns[name] = known.conform(columns[name], name)
        if (training := self._training_rows) and training.is_of(columns):
            return training.value
        with self._explaining(source):
            value = self._run(columns, len(source), "new")[0]
        if training and not training.confirms(self._quietly, columns, value):
            message = (
                f"'{self.variable.label}' depends on the other rows, so on new data it does not "
                "mean what it meant in the fit. Compute the column first, or write the summaries "
                "in the formula itself, as in I(x - mean(x))."
            )
            if strict:
                raise DataError(message)
            warn(message)
        return value

    @staticmethod
    def _read(name: str, source: Source, others: Mapping[str, Any]) -> Any:
        column = others[name] if name in others else source[name]
        return for_expressions(column) if isinstance(column, pd.Series) else column

    def _quietly(self, columns: Mapping[str, Any], n_rows: int) -> Value:
        with muted(), self._explaining(None):
            return self._run(columns, n_rows, "new")[0]

    def _run(
        self, columns: Mapping[str, Any], n_rows: int, stage: Stage, in_use: BoolArray | None = None
    ) -> tuple[Value, Reach]:
        nodes = list(self.tree.walk())
        has_own_code = any(
            n.kind == "constant" and python_calls.is_callers_own(n.value) for n in nodes
        )
        float32 = [n for n, x in columns.items() if getattr(x, "attrs", {}).get(WAS_FLOAT32)]
        # The user's code gets copies of the columns, since it may write to them.
        copies = {
            name: column.copy() if has_own_code else column for name, column in columns.items()
        }
        evaluation = Evaluation(
            copies, n_rows, self.learned, stage, _guarded_columns(self.tree), in_use, float32
        )
        with np.errstate(all="ignore"):
            result = evaluation.evaluate(self.tree)
        value = self._as_value(result.value, n_rows)
        missing = value.missing()
        if evaluation.hints and missing.all():
            raise DataError(evaluation.hints[0])
        undefined = missing & result.undefined & (True if in_use is None else in_use)
        has_python = has_own_code or any(n.kind in ("attribute", "python") for n in nodes)
        if undefined.any() and not has_python:
            value = self._reporting(value, undefined, columns)
        return value, result.reach

    def _reporting(self, value: Value, undefined: BoolArray, columns: Mapping[str, Any]) -> Value:
        """Mark results such as log(-1) as infinite, so that they are reported and not dropped."""
        for column in columns.values():
            undefined = undefined & ~is_missing(column).reshape(len(column), -1).any(axis=1)
        if isinstance(value, Numbers):
            return replace(value, matrix=np.where(undefined[:, None], np.inf, value.matrix))
        if undefined.any():
            warn(f"'{self.variable.label}' is undefined in some rows, which count as missing.")
        return value

    def _as_value(self, result: Any, n_rows: int) -> Value:
        label = self.variable.label
        shape = shape_of(result := as_array(result))
        if shape[:1] != (n_rows,) or len(shape) > 2 or 0 in shape[1:]:
            raise DataError(f"'{label}' must give one value for each of the {n_rows:,} rows.")
        if isinstance(result, Labels):
            return result
        if len(shape) == 2:
            names = tuple(map(str, result.columns)) if isinstance(result, pd.DataFrame) else None
            return Numbers(as_numbers(result), names)
        value = read_column(pd.Series(result), label)
        outermost = self.tree.children[0].value if self.tree.kind == "call" else None
        is_asked_for = isinstance(outermost, Function) and outermost.name in _MAKE_LABELS
        if isinstance(value, Labels) and is_asked_for and not value.is_boolean:
            return replace(value, declared=True)
        return value

    @contextmanager
    def _explaining(self, source: Source | None) -> Iterator[None]:
        """Say which variable failed, and why, in our own words."""
        label = self.variable.label
        try:
            yield
        except (Unfinished, FormulaError, MVModelsWarning):
            raise
        except NeedsWholeColumn:
            raise FormulaError(
                f"'{label}' needs its whole column at once, which a Dask frame does not give. "
                "Means, sums, variances and extremes are learned from the partitions; compute "
                "anything else as a column first."
            ) from None
        except LimitError as error:
            raise LimitError(f"'{label}' is too wide: {error}") from None
        except Exception as error:
            if source is not None:
                self._screen_text(source)
            if isinstance(error, MVModelsError) and f"'{label}'" in str(error):
                raise
            reason, cause = str(error), error.__cause__
            if isinstance(error, RecursionError):
                reason = "it nests too deeply."
            elif not isinstance(error, MVModelsError):
                reason, cause = (
                    "its parts do not fit together. Check their types and lengths.",
                    error,
                )
            raise FormulaError(f"'{label[:200]}' cannot be computed: {reason}") from cause

    def _screen_text(self, source: Source) -> None:
        """Raise a better error if a column holds numbers stored as text, the usual cause."""
        for name in self.inputs:
            if name in source and source[name].dtype.kind not in "iufmMcb":
                column = read_column(source[name], name)
                if isinstance(column, Labels):
                    refuse_numbers_as_text(column, Variable.column(name))


def _guarded_columns(tree: Node) -> set[str]:
    """The columns whose missing values the expression handles, by is.na() or the user's code."""
    guarded: set[str] = set()
    for node in tree.walk():
        handlers = node.children if node.kind == "call" else [node] if node.kind == "python" else []
        if any(map(_handles_missing, handlers)):
            guarded.update(each.value for each in node.walk() if each.kind == "column")
    return guarded


def _handles_missing(node: Node) -> bool:
    if node.kind == "python":
        return any(name in node.value[0] for name in python_calls.HANDLE_MISSING) or any(
            each.kind == "constant" and _handles_missing(each) for each in node.walk()
        )
    if node.kind == "constant" and callable(node.value):
        name = getattr(node.value, "__name__", None) or getattr(node.value, "name", None)
        return name in python_calls.HANDLE_MISSING or python_calls.is_callers_own(node.value)
    return node.kind == "attribute" and node.value in python_calls.HANDLE_MISSING
