"""Evaluate a bound tree on some rows, and keep track of how each value depends on them.

Three rules make a prediction mean what the fit meant.

1. Whatever reduces the rows to a summary is computed on the training rows, and remembered.
2. Our own functions and operators work row by row, on those constants.
3. The value of any other code has an `UNKNOWN` reach, and `Expression` checks it on new rows.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import reduce
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import warn
from mvmodels.formula.expressions import operators, python_calls, subscripts
from mvmodels.formula.expressions.syntax import COMPARISONS, Node
from mvmodels.formula.functions import summaries
from mvmodels.formula.functions.memory import Memory, NeedsWholeColumn, Stage
from mvmodels.formula.functions.signatures import Function
from mvmodels.formula.functions.vectors import as_truth, is_missing, kind_of, level_list, shape_of
from mvmodels.formula.functions.vocabulary import VOCABULARY

_NUMPY_SUMMARIES = {np.mean: "mean", np.sum: "sum", np.min: "min", np.max: "max", len: "len"}
_NUMPY_SUMMARIES |= {np.var: "var", np.std: "std"}
_COMPARING_METHODS = ("between", "isin", "eq", "ne", "lt", "le", "gt", "ge")
_undefined = attrgetter("undefined")


class Reach(IntEnum):
    """Which rows a value depends on: none, each row on itself, or perhaps on others."""

    FIXED = 0
    OWN_ROW = 1
    UNKNOWN = 2


@dataclass(frozen=True, eq=False)
class Operand:
    """The value of a node, with what is known of its rows.

    `undefined` marks the rows in which something like log(-1) arose. `missing` marks those with a
    missing input, for a value that cannot hold NaN itself, such as ``x.str`` or a list. `columns`
    are the columns that it is computed from.
    """

    value: Any
    reach: Reach = Reach.FIXED
    undefined: Any = False
    missing: Any = False
    columns: frozenset[str] = frozenset()
    is_float32: bool = False


# The arguments of a call, each with its name or None.
_Arguments = Sequence[tuple[str | None, Operand]]


@dataclass
class Evaluation:
    """One evaluation of a tree. Missing values in `guarded` columns are left to the user's code."""

    columns: Mapping[str, Any]
    n_rows: int
    learned: dict[Hashable, Any]
    stage: Stage
    guarded: Collection[str] = ()
    in_use: BoolArray | None = None
    float32_columns: Collection[str] = ()
    hints: list[str] = field(default_factory=list)

    def evaluate(self, node: Node) -> Operand:
        """The value of `node`."""
        if node.key in self.learned:
            return Operand(self.learned[node.key])
        rule: Callable[[Node], Operand] = getattr(self, f"_{node.kind}")
        result = rule(node)
        if not self.guarded:
            return result
        columns = frozenset(each.value for each in node.walk(self.learned) if each.kind == "column")
        return replace(result, columns=columns)

    def _each(self, nodes: Sequence[Node]) -> list[Operand]:
        return [self.evaluate(node) for node in nodes]

    # How results depend on the rows.

    def _reach(self, operands: Sequence[Operand]) -> Reach:
        reach = max((each.reach for each in operands), default=Reach.FIXED)
        # A constant vector with a value for each row depends on the order of the rows.
        lengths = (_length(each.value) for each in operands if each.reach is Reach.FIXED)
        return Reach.UNKNOWN if reach and self.n_rows > 1 and self.n_rows in lengths else reach

    def _memory(self, node: Node, operands: Sequence[Operand]) -> Memory:
        reach = self._reach(operands)
        stage = "whole" if self.stage == "partition" and not reach else self.stage
        can_merge = reach is not Reach.UNKNOWN
        return Memory(self.learned, node.key, stage, can_merge, self.in_use, self.hints)

    def _by_row(self, value: Any, operands: Sequence[Operand], is_math: bool = False) -> Operand:
        undefined = _any(each.undefined for each in operands)
        if (
            is_math
            and kind_of(value) == "number"
            and np.any(lost := self._missing_rows(Operand(value)))
        ):
            undefined = undefined | (lost & ~_any(map(self._missing_rows, operands)))
        return Operand(value, self._reach(operands), undefined)

    def _summary(self, node: Node, value: Any) -> Operand:
        self.learned[node.key] = value
        return Operand(value)

    def _unknown(self, node: Node, value: Any, operands: Sequence[Operand]) -> Operand:
        """The value of arbitrary code. It counts as a summary if it has no entry for each row."""
        if not self._reach(operands):
            return Operand(value)
        if self.stage == "new" or python_calls.holds_rows(value, self.n_rows):
            return Operand(value, Reach.UNKNOWN)
        if self.stage == "partition":
            raise NeedsWholeColumn
        return self._summary(node, value)

    def _missing_rows(self, operand: Operand) -> Any:
        value = operand.value
        if shape_of(value)[:1] != (self.n_rows,):
            return operand.missing
        return is_missing(value).reshape(self.n_rows, -1).any(axis=1)

    # One rule for each kind of node.

    def _constant(self, node: Node) -> Operand:
        return Operand(node.value)

    def _empty(self, node: Node) -> Operand:
        return Operand(subscripts.EVERY)

    def _column(self, node: Node) -> Operand:
        return Operand(
            self.columns[node.value], Reach.OWN_ROW, is_float32=node.value in self.float32_columns
        )

    def _unary(self, node: Node) -> Operand:
        (operand,) = self._each(node.children)
        return self._by_row(operators.unary(node.value, operand.value), [operand])

    def _chain(self, node: Node) -> Operand:
        first, *others = self._each(node.children)
        memory = self._memory(node, [first, *others])
        if len(others) > 1 and node.value[0] in COMPARISONS:
            # As in Python, a < x < b is both comparisons.
            pairs = zip(node.value, [first, *others], others, strict=False)
            tests = [self._binary(memory, *pair) for pair in pairs]
            return reduce(lambda a, b: self._binary(memory, "&", a, b), tests)
        for sign, right in zip(node.value, others, strict=True):
            first = self._binary(memory, sign, first, right)
        return first

    def _binary(self, memory: Memory, sign: str, left: Operand, right: Operand) -> Operand:
        if sign in (*COMPARISONS, "%in%", "in", "not in"):
            left, right = _as_precise_as(right, left), _as_precise_as(left, right)
        if sign in ("%in%", "in", "not in"):
            table = right.value
            if right.reach:
                table = memory.remember(lambda: list(dict.fromkeys(level_list(right.value))))
            return self._by_row(operators.binary(sign, left.value, table), [left])
        value = operators.binary(sign, left.value, right.value)
        result = self._by_row(value, [left, right], sign in operators.ARITHMETIC)
        if sign in ("@", "%*%", ":") and result.reach:
            return replace(result, reach=Reach.UNKNOWN)
        return result

    def _conditional(self, node: Node) -> Operand:
        test = self.evaluate(node.children[0])
        if not shape_of(test.value):
            return self.evaluate(node.children[1 if test.value else 2])
        operands = [test, *self._each(node.children[1:])]
        return self._ours(node, VOCABULARY["ifelse"], [(None, each) for each in operands])

    def _collection(self, node: Node) -> Operand:
        items = self._each(node.children)
        values: Any = [item.value for item in items]
        if node.value is dict:
            values = zip(values[::2], values[1::2], strict=True)
        result = self._by_row(node.value(values), items)
        return replace(
            result, missing=_any(self._missing_rows(item) for item in items if item.reach)
        )

    def _slice(self, node: Node) -> Operand:
        ends = self._each(node.children)
        values = (None if end.value is subscripts.EVERY else end.value for end in ends)
        return self._by_row(slice(*values), ends)

    def _index(self, node: Node) -> Operand:
        operands = vector, *picks = self._each(node.children)
        chosen, owner = [pick.value for pick in picks], node.children[0]
        is_r_vector = owner.kind == "call" and isinstance(owner.children[0].value, Function)
        is_r_vector &= not vector.reach and not isinstance(vector.value, range)
        if is_r_vector or any(pick is subscripts.EVERY for pick in chosen):
            value = subscripts.as_in_r(vector.value, chosen)
        else:
            value = subscripts.as_in_python(python_calls.for_python(vector.value, True), chosen)
            if (
                self.stage != "new"
                and vector.reach
                and subscripts.differs_from_r(vector.value, chosen)
            ):
                warn(
                    "A column's subscripts count from 0, as in Python, so x[1] is its second "
                    "value. Write x.iloc[0] for the first."
                )
        picks_columns = len(chosen) == 2 and chosen[0] is subscripts.EVERY
        if picks_columns and not picks[1].reach:
            return self._by_row(value, [vector])
        result = self._unknown(node, value, operands)
        return result if shape_of(vector.value) else self._propagate_missing(result, [vector])

    def _python(self, node: Node) -> Operand:
        (code, names), outer = node.value, self._each(node.children)
        values = (python_calls.for_python(each.value, False) for each in outer)
        scope = dict(zip(names, values, strict=True))
        value = python_calls.call(lambda: eval(code, scope), "the comprehension", [], {})
        return self._propagate_missing(self._unknown(node, value, outer), outer)

    def _attribute(self, node: Node) -> Operand:
        (owner,) = self._each(node.children)
        value = python_calls.attribute(python_calls.for_python(owner.value, False), node.value)
        if python_calls.works_by_row(None, node.value, owner.value, {}):
            return self._propagate_missing(self._by_row(value, [owner]), [owner])
        return self._propagate_missing(self._unknown(node, value, [owner]), [owner])

    def _call(self, node: Node) -> Operand:
        head, *rest = node.children
        named = self._unpacked(node.value, self._each(rest))
        if isinstance(head.value, Function) and head.kind == "constant":
            return self._ours(node, head.value, named)
        is_method = head.kind == "attribute"
        target = self.evaluate(head.children[0] if is_method else head)
        return self._foreign(node, head.value if is_method else None, target, named)

    def _unpacked(self, names: Sequence[str | None], arguments: Sequence[Operand]) -> _Arguments:
        """Unpack Python's ``*values`` and ``**options``."""
        pairs: list[tuple[str | None, Operand]] = []
        for name, each in zip(names, arguments, strict=True):
            if name == "*":
                pairs += [(None, replace(each, value=value)) for value in each.value]
            elif name == "**":
                pairs += [(key, replace(each, value=value)) for key, value in each.value.items()]
            else:
                pairs.append((name, each))
        return pairs

    def _ours(self, node: Node, function: Function, named: _Arguments) -> Operand:
        arguments = [each for _, each in named]
        value = function.apply(self._memory(node, arguments), [(k, x.value) for k, x in named])
        if function.role == "any":
            return self._unknown(node, value, arguments)
        starts_with_list = any(isinstance(each.value, list | tuple) for each in arguments[:1])
        if function.role == "summary" and not (function.name == "sum" and starts_with_list):
            return self._summary(node, value)
        result = self._by_row(value, arguments, function.role == "math")
        if function.name == "ifelse":
            is_in_order = not any(name for name, _ in named)
            return replace(result, undefined=is_in_order and self._chosen(arguments, _undefined))
        return result

    def _chosen(self, arguments: Sequence[Operand], marks: Callable[[Operand], Any]) -> Any:
        """A mask for ``ifelse``: the test's `marks`, and those of the branch chosen in each row."""
        test, yes, no = arguments
        if shape_of(test.value) != (self.n_rows,):
            return _any(map(marks, arguments))
        return marks(test) | np.where(as_truth(test.value) == 1, marks(yes), marks(no))

    def _foreign(
        self, node: Node, method: str | None, target: Operand, named: _Arguments
    ) -> Operand:
        name = method or str(getattr(target.value, "__name__", "the call"))
        compares = method in _COMPARING_METHODS
        arguments = [_as_precise_as(target, each) if compares else each for _, each in named]
        operands = [target, *arguments]
        # Summaries, and methods such as fillna, must see a missing condition as missing.
        sees_unknown = name in python_calls.HANDLE_MISSING or method in ("mean", "sum")
        callee, *values = (python_calls.for_python(each.value, sees_unknown) for each in operands)
        function = python_calls.attribute(callee, method) if method else callee
        owner = callee if method else None
        options = {key: value for (key, _), value in zip(named, values, strict=True) if key}
        unnamed = [value for (key, _), value in zip(named, values, strict=True) if not key]
        by_row = python_calls.works_by_row(function, name, owner, options)
        may_summarise = not by_row and len(operands) == 2 - bool(method)
        if self.stage == "partition" and self._reach(operands) and may_summarise:
            known = f".{method}" if method else _NUMPY_SUMMARIES.get(function, "")
            if known.lstrip(".") in _NUMPY_SUMMARIES.values():
                memory, x = self._memory(node, operands), operands[-1].value
                return self._summary(node, summaries.pooled_method(memory, known, x))
        value = python_calls.call(function, name, unnamed, options)
        if by_row and function is np.where and len(unnamed) == 3:
            undefined = self._chosen(arguments, _undefined)
            result = replace(self._by_row(value, operands), undefined=undefined)
            return self._set_missing(result, self._chosen(arguments, self._missing_rows))
        if by_row and (shape_of(value)[:1] == (self.n_rows,) or not self._reach(operands)):
            result = self._by_row(value, operands, isinstance(function, np.ufunc))
        else:
            result = self._unknown(node, value, operands)
        if sees_unknown or python_calls.carries_missing(function, name, owner):
            return result
        return self._propagate_missing(result, operands)

    def _propagate_missing(self, result: Operand, operands: Sequence[Operand]) -> Operand:
        """As in R, a missing argument gives a missing result, unless the expression handles it."""
        inputs = [
            each for each in operands if each.reach and not isinstance(each.value, pd.DataFrame)
        ]
        return self._set_missing(result, _any(map(self._unguarded_missing, inputs)))

    def _unguarded_missing(self, operand: Operand) -> Any:
        missing = self._missing_rows(operand)
        if operand.columns.isdisjoint(self.guarded) or kind_of(operand.value) == "logical":
            return missing
        others = (Operand(self.columns[name]) for name in operand.columns.difference(self.guarded))
        return missing & _any(map(self._missing_rows, others))

    def _set_missing(self, result: Operand, missing: Any) -> Operand:
        if not result.reach or not np.any(missing):
            return result
        value = result.value
        if shape_of(value)[:1] == (self.n_rows,):
            return replace(result, value=python_calls.with_missing(value, missing))
        return replace(result, missing=missing)


def _as_precise_as(column: Operand, constant: Operand) -> Operand:
    """A constant rounded as a float32 column is, so that its 0.2 is the column's 0.2."""
    if not column.is_float32 or constant.reach:
        return constant
    values = np.asarray(constant.value)
    if values.dtype.kind != "f":
        return constant
    rounded = values.astype(np.float32).astype(float)
    return replace(constant, value=rounded if rounded.ndim else float(rounded))


def _any(masks: Any) -> Any:
    return reduce(np.logical_or, masks, np.False_)


def _length(value: Any) -> int | None:
    return len(value) if isinstance(value, list | tuple | range) else (*shape_of(value), None)[0]
