"""Turn one variable of a formula into Python, and evaluate it on a frame.

Columns reach the code as placeholders, so a column's name is never evaluated.
"""

import copy
import keyword
import warnings
from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, FormulaError, LimitError, MVModelsError, suggestion
from mvmodels.base.values import Labels, Numbers, Value
from mvmodels.formula import logic
from mvmodels.formula.columns import for_expressions, read_column
from mvmodels.formula.frames import Source
from mvmodels.formula.functions import ELSEWHERE, FUNCTIONS
from mvmodels.formula.scope import ABSENT, Namespace, Scope
from mvmodels.formula.screening import refuse_numbers_as_text
from mvmodels.formula.terms import Variable
from mvmodels.formula.tokens import Token, is_attribute, quote, tokenize
from mvmodels.formula.transforms import PatsyTransform, Transform

_R_OPERATORS = {"^": "**", **logic.WORDS}
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_PER_ROW_TYPES = (np.ndarray, pd.Series, pd.DataFrame, pd.Categorical, pd.Index, list)
_PROBE_ROWS = slice(0, 200, 3)


class Expression:
    """A variable bound to its columns and to the caller's names, ready for any frame."""

    def __init__(self, variable: Variable, source: Source, scope: Scope) -> None:
        self.variable = variable
        self.columns: dict[str, str] = {}
        # The caller's own vectors, which new data must replace with columns.
        self.borrowed: dict[str, str] = {}
        self.namespace = Namespace()
        # Whether the code is only arithmetic and functions known to work row by row.
        self.is_plain = True
        self.handles_missing = False
        # Most variables are just columns, and a formula may have thousands.
        if variable.code == quote(variable.label) and variable.label in source:
            self.is_name, self.python = True, self._column(variable.label)
            return
        tokens = tokenize(variable.code)
        self.is_name = len(tokens) == 1
        self.python = " ".join(
            self._translate(tokens, position, source, scope) for position in range(len(tokens))
        )

    @property
    def bare_column(self) -> str | None:
        """The column's name, if the expression is nothing more."""
        return self.columns.get(self.python)

    @property
    def transforms(self) -> list[Transform]:
        """The calls in it that learn from the training data."""
        return [value for value in self.namespace.values() if isinstance(value, Transform)]

    def _translate(self, tokens: Sequence[Token], at: int, source: Source, scope: Scope) -> str:
        token = tokens[at]
        following = tokens[at + 1].text if at + 1 < len(tokens) else ""
        if token.kind not in ("name", "quoted") or following == "=":
            return _R_OPERATORS.get(token.text, token.text)
        if at and tokens[at - 1].ends_operand and is_attribute(token):
            return self._attributes(token.text[1:].split("."))
        called = following == "("
        if token.name in source and not called:
            return self._column(token.name)
        if token.kind == "quoted":
            raise self._unknown(token.name, source)
        if called and token.name in FUNCTIONS:
            return self._bind(token.name, scope.find(token.name, called), source)
        if keyword.iskeyword(token.name):
            return token.name

        head, *rest = token.name.split(".")
        value = scope.find(head, called and not rest)
        if isinstance(value, ModuleType) and rest:
            found: object = value
            for name in rest:
                found = getattr(found, name, ABSENT)
            if found is not ABSENT:
                self.handles_missing |= rest[-1] in _HANDLES_MISSING
                return self._bind(token.name, found, source)
        for cut in range(len(rest), 0, -1):
            if (prefix := ".".join([head, *rest[: cut - 1]])) in source:
                return self._column(prefix) + self._attributes(rest[cut - 1 :])
        if value is not ABSENT:
            return self._bind(head, value, source) + self._attributes(rest)
        if called and token.name in ELSEWHERE:
            raise FormulaError(f"{token.name}() is not supported. {ELSEWHERE[token.name]}")
        if called:
            raise FormulaError(
                f"There is no function '{token.name}', nor one in the caller's scope."
            )
        if any(each.text in ("lambda", "for") for each in tokens):
            return token.name
        raise self._unknown(token.name, source)

    def _unknown(self, name: str, source: Source) -> FormulaError:
        return FormulaError(f"The data have no column '{name}'. {suggestion(name, source)}")

    def _attributes(self, names: Sequence[str]) -> str:
        self.is_plain &= not names
        self.handles_missing |= not _HANDLES_MISSING.isdisjoint(names)
        return "".join(f".{name}" for name in names)

    def _column(self, name: str) -> str:
        placeholders = {column: placeholder for placeholder, column in self.columns.items()}
        placeholder = placeholders.get(name, f"_column_{len(self.columns)}")
        self.columns[placeholder] = name
        return placeholder

    def _bind(self, name: str, value: Any, source: Source) -> str:
        placeholder = f"_value_{len(self.namespace)}"
        is_vector = isinstance(value, _PER_ROW_TYPES) and getattr(value, "ndim", 1) > 0
        if is_vector and len(value) == len(source) > 0:
            self.borrowed[placeholder] = name
            value = source.aligned(name, value)
        elif self.is_name:
            raise self._unknown(self.variable.label, source)
        elif is_vector or isinstance(value, dict):
            value = copy.copy(value)
        elif isinstance(value, type) and issubclass(value, Transform):
            value = value()
        elif hasattr(value, "__patsy_stateful_transform__"):
            value = PatsyTransform(value.__patsy_stateful_transform__)
        elif callable(value) and not (isinstance(value, np.ufunc) or value is FUNCTIONS.get(name)):
            self.is_plain = False
            # What the caller's own function makes of a missing value is theirs to decide.
            self.handles_missing |= "." not in name
        self.namespace[placeholder] = value
        return placeholder

    def evaluate(self, source: Source, is_new: bool = False) -> Value:
        """The variable on every row of `source`. A value that cannot be computed is infinite."""
        if (name := self.bare_column) is not None:
            floats = source.floats(name)
            return read_column(source[name], name) if floats is None else Numbers(floats)
        names = self.columns | (self.borrowed if is_new else {})
        inputs = {key: for_expressions(source[name]) for key, name in names.items()}
        try:
            value = self._as_value(self._run(inputs), len(source))
        except Exception as error:
            self._screen_text(source)
            if isinstance(error, LimitError):
                raise LimitError(f"'{self.variable.label}' is too wide: {error}") from None
            if isinstance(error, MVModelsError) and self.variable.label in str(error):
                raise
            reason = "it is not valid Python" if isinstance(error, SyntaxError) else error
            raise FormulaError(
                f"'{self.variable.label[:200]}' cannot be computed: {reason}"
            ) from None
        if self.is_plain and isinstance(value, Labels) and not (value.declared or value.is_boolean):
            self._screen_text(source)
        if self.handles_missing:
            return value
        vectors = ({key: self.namespace[key] for key in self.borrowed} | inputs).values()
        absent = np.zeros(len(source), dtype=bool)
        for vector in vectors:
            if not isinstance(vector, pd.DataFrame):
                absent |= np.asarray(pd.isna(vector)).reshape(len(source), -1).any(axis=1)
        return self._with_missing(value, absent)

    def _run(self, inputs: dict[str, pd.Series]) -> Any:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", SyntaxWarning)
            return eval(
                logic.compile_row_by_row(self.python), logic.FUNCTIONS | self.namespace | inputs
            )

    def _screen_text(self, source: Source) -> None:
        """Text where numbers were meant explains most failures better than Python's message."""
        for name in self.columns.values():
            if source[name].dtype.kind not in "iufmMcb":
                column = read_column(source[name], name)
                if isinstance(column, Labels):
                    refuse_numbers_as_text(column, Variable.column(name))

    def _as_value(self, result: Any, n_rows: int) -> Value:
        label = self.variable.label
        shape = result.codes.shape if isinstance(result, Labels) else np.shape(result)
        if shape[:1] != (n_rows,) or len(shape) > 2 or 0 in shape[1:]:
            raise DataError(f"'{label}' must give one value for each of the {n_rows:,} rows.")
        if isinstance(result, Labels):
            return result
        if len(shape) == 1:
            return read_column(pd.Series(result), label)
        names = tuple(map(str, result.columns)) if isinstance(result, pd.DataFrame) else None
        return Numbers(np.asarray(result, dtype=float), names)

    def _with_missing(self, value: Value, absent: np.ndarray) -> Value:
        """As in R, a missing argument gives a missing result, also through a comparison."""
        if isinstance(value, Labels):
            return replace(value, codes=np.where(absent, -1, value.codes))
        matrix = value.matrix
        if self.is_plain:
            # log(-1) is a mistake to report, not a missing value to drop.
            matrix = np.where(np.isnan(matrix), np.inf, matrix)
        return replace(value, matrix=np.where(absent[:, None], np.nan, matrix))

    def depends_on_other_rows(self, source: Source) -> bool:
        """Whether a row's value changes with the rows around it, as ``x - x.mean()`` does."""
        if self.is_plain or self.borrowed or len(source) < 2:
            return False
        whole = self.evaluate(source).take(_PROBE_ROWS)
        try:
            part = self.evaluate(Source(source.frame.iloc[_PROBE_ROWS]))
        except MVModelsError:
            return True
        if isinstance(whole, Labels) and isinstance(part, Labels):
            return not np.array_equal(part.with_levels(whole.levels).codes, whole.codes)
        if isinstance(whole, Labels) or isinstance(part, Labels):
            return True
        return part.matrix.shape != whole.matrix.shape or not np.allclose(
            part.matrix, whole.matrix, rtol=1e-12, atol=0, equal_nan=True
        )
