"""Which columns each term contributes to the design matrix. Patsy chooses and names them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from patsy.redundancy import pick_contrasts_for_term

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, FormulaError, listing
from mvmodels.base.limits import check_limit, limits
from mvmodels.base.values import Labels, Numbers, Rows, Value
from mvmodels.formula.functions.contrasts import PatsyContrast, RContrast
from mvmodels.formula.terms import INTERCEPT, Term, Variable


@dataclass(frozen=True, eq=False)
class Part:
    """One variable's columns in a product. A factor has a `contrast` matrix, levels by columns.

    A factor whose contrast does not span its levels is `partial`, and counts as a covariate.
    """

    variable: Variable
    suffixes: Sequence[str]
    contrast: FloatArray | None = None
    partial: bool = False

    def fill(self, values: Mapping[Variable, Value], rows: Rows) -> FloatArray:
        """The variable's columns of the design matrix for these rows, shape (columns, rows)."""
        value = values[self.variable]
        if isinstance(value, Numbers):
            return value.matrix[rows].T
        assert self.contrast is not None
        return self.contrast.T.take(value.codes[rows], axis=1)


@dataclass(frozen=True, eq=False)
class Product:
    """Adjacent columns that are all the products of their `parts`, the first varying fastest."""

    term: Term
    parts: tuple[Part, ...]
    columns: slice

    @property
    def width(self) -> int:
        """How many columns."""
        return self.columns.stop - self.columns.start


def fill_products(
    products: Sequence[Product], values: Mapping[Variable, Value], rows: Rows, out: FloatArray
) -> None:
    """Write the products' columns for these rows, transposed, one after another into `out`."""
    start = 0
    for product in products:
        block: Any = 1.0
        for position, part in enumerate(product.parts):
            columns = part.fill(values, rows)
            if position:
                width = len(columns) * len(block)
                columns = (columns[:, None, :] * block).reshape(width, out.shape[1])
            block = columns
        stop = start + product.width
        out[start:stop] = block
        start = stop


class Coding:
    """The columns of a design matrix.

    Attributes
    ----------
    terms : tuple of Term
    names : list of str
    slices : dict
        The columns of each term.
    products : list of Product
    """

    def __init__(
        self, terms: Sequence[Term], values: Mapping[Variable, Value], limited: bool = True
    ) -> None:
        if limited:
            _check_width(terms, values)
        self.terms = tuple(terms)
        self.names: list[str] = []
        self.slices: dict[Term, slice] = {}
        self.products: list[Product] = []
        # Patsy is asked for each contrast matrix once.
        parts: dict[tuple[Variable, bool], Part] = {}

        def part(variable: Variable, is_full: bool) -> Part:
            if (variable, is_full) not in parts:
                parts[variable, is_full] = _part_of(variable, values[variable], is_full)
            return parts[variable, is_full]

        def is_covariate(variable: Variable) -> bool:
            value = values[variable]
            return isinstance(value, Numbers) or (
                value.contrast is not None and part(variable, False).partial
            )

        # A factor's columns can be redundant only among terms that have the same covariates.
        covered: dict[frozenset[Variable], set[Any]] = defaultdict(set)
        crossed = {v for term in terms if len(term.variables) > 1 for v in term.variables}
        for term in terms:
            start = len(self.names)
            covariates = frozenset(filter(is_covariate, term.variables))
            _require_margins(term, terms, covariates, values)
            picks: list[dict[Variable, bool]] = [{}]
            # A covariate that is in no interaction has no contrasts to choose, so skip Patsy.
            if not (len(term.variables) == len(covariates) == 1 and crossed.isdisjoint(covariates)):
                whole = patsy.Term(term.variables)
                picks = pick_contrasts_for_term(whole, covariates, covered[covariates])
            for is_full in picks:
                used = [v for v in term.variables if v in covariates or v in is_full]
                self._append(term, tuple(part(v, is_full.get(v, False)) for v in used))
            self.slices[term] = slice(start, len(self.names))
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise FormulaError(f"Two columns of the model are called '{twice}'. Rename one.")

    @classmethod
    def of_indicators(cls, terms: Sequence[Term], values: Mapping[Variable, Value]) -> "Coding":
        """A column for every cell of every term, however redundant they are."""

        def part(variable: Variable) -> Part:
            if isinstance(value := values[variable], Numbers):
                return Part(variable, value.suffixes)
            return Part(variable, [""] * len(value.levels), np.eye(len(value.levels)))

        coding = cls([], values, limited=False)
        coding.terms = tuple(terms)
        for term in terms:
            coding._append(term, tuple(map(part, term.variables)))
        return coding

    def _append(self, term: Term, parts: tuple[Part, ...]) -> None:
        labels = [[part.variable.label + suffix for suffix in part.suffixes] for part in parts]
        names = [":".join(reversed(each)) for each in itertools.product(*reversed(labels))]
        start = len(self.names)
        self.names += names if parts else ["Intercept"]
        self.products.append(Product(term, parts, slice(start, len(self.names))))

    @property
    def starts_with_intercept(self) -> bool:
        """Whether the first column is all ones."""
        return self.terms[:1] == (INTERCEPT,)

    def matrix(self, values: Mapping[Variable, Value], n_rows: int) -> FloatArray:
        """The whole matrix, rows by columns."""
        out = np.empty((len(self.names), n_rows))
        fill_products(self.products, values, slice(None), out)
        return out.T


def _require_margins(
    term: Term,
    terms: Sequence[Term],
    covariates: frozenset[Variable],
    values: Mapping[Variable, Value],
) -> None:
    """Require the marginal terms of a partial contrast. Without them R would code every level."""
    for variable in covariates:
        contrast = getattr(values[variable], "contrast", None)
        if isinstance(contrast, RContrast):
            margin = Term(tuple(v for v in term.variables if v != variable))
            if absent := [each for each in (INTERCEPT, margin) if each not in terms]:
                raise FormulaError(
                    f"'{variable.label}' has fewer contrasts than its levels need, so "
                    f"'{term.name}' needs the term '{absent[0].code}' beside it."
                )


def _part_of(variable: Variable, value: Value, is_full: bool) -> Part:
    if isinstance(value, Numbers):
        return Part(variable, value.suffixes)
    n_levels = len(value.levels)
    if n_levels < 2:
        raise DataError(
            f"'{variable.label}' has only one level, {listing(value.levels)}, in the rows used, "
            "so it has no effect to estimate. Leave it out of the formula."
        )
    try:
        matrix, suffixes = (value.contrast or PatsyContrast()).code(value.levels, is_full)
    except DataError as error:
        raise FormulaError(f"The contrast in '{variable.label}' cannot be used: {error}") from None
    if value.contrast is None:
        return Part(variable, suffixes, matrix)
    if len(matrix) != n_levels:
        raise FormulaError(f"The contrast in '{variable.label}' needs {n_levels} rows.")
    rank = np.linalg.matrix_rank(matrix - matrix.mean(axis=0))
    if is_full and matrix.shape[1] < n_levels:
        matrix, suffixes = np.column_stack([np.ones(n_levels), matrix]), ["[mean]", *suffixes]
    partial = not rank == n_levels - 1 == matrix.shape[1] - is_full
    return Part(variable, suffixes, matrix, partial)


def _check_width(terms: Sequence[Term], values: Mapping[Variable, Value]) -> None:
    """Count the columns without building any, and stop counting once there are too many."""

    def size(variable: Variable) -> int:
        value = values[variable]
        return value.matrix.shape[1] if isinstance(value, Numbers) else len(value.levels)

    width = 0
    counted: set[frozenset[Variable]] = set()
    for term in terms:
        cells = math.prod(map(size, term.variables))
        factors = [v for v in term.variables if isinstance(values[v], Labels) and size(v) > 1]
        pending = [term.members] if cells <= limits.design_columns else []
        while pending:
            effect = pending.pop()
            if effect not in counted:
                counted.add(effect)
                width += math.prod(size(v) - (v in factors) for v in effect)
                pending += [effect - {v} for v in factors if v in effect]
        least = max(width, cells)
        if least > limits.design_columns:
            widest = max((v for each in terms for v in each.variables), key=size)
            advice = f"'{widest.label}' alone gives {size(widest):,}." if size(widest) > 50 else ""
            check_limit(
                "design_columns", least, f"The design has {least:,} columns or more", advice
            )
