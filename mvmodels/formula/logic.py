"""Give R's logical operators their own precedence inside a call.

In Python ``x > 3 & flag`` means ``x > (3 & flag)``. Its words ``and``, ``or`` and ``not`` bind as
R's signs do, so the signs are parsed as those words, which are then made to work row by row.
"""

import ast
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

WORDS = {"&": "and", "|": "or", "!": "not", "%in%": "in"}


def _is_in(values: Any, choices: Any) -> Any:
    return pd.Series(values).isin(choices if pd.api.types.is_list_like(choices) else [choices])


FUNCTIONS = {"_and": np.logical_and, "_or": np.logical_or, "_not": np.logical_not, "_in": _is_in}


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


class _RowByRow(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        name = "_and" if isinstance(node.op, ast.And) else "_or"
        return reduce(lambda a, b: _call(name, a, b), map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        is_not = isinstance(node.op, ast.Not)
        return _call("_not", self.visit(node.operand)) if is_not else self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.In):
            return _call("_in", self.visit(node.left), self.visit(node.comparators[0]))
        return self.generic_visit(node)

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        # Its body already sees one value at a time.
        return node


def compile_row_by_row(python: str) -> Any:
    """Code for `eval` that needs `FUNCTIONS` among its names."""
    tree = _RowByRow().visit(ast.parse(f"({python})", mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
