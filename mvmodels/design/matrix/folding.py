"""The triangular QR factor of a design, accumulated ("folded") one block of rows at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.progress import ticker, track
from mvmodels.base.threads import map_in_threads, one_blas_thread
from mvmodels.base.triangle import (
    WIDEST_IN_THREADS,
    Triangle,
    by_reflections,
    from_cross_products,
    upper_factor,
)
from mvmodels.base.values import Labels, Numbers, Value
from mvmodels.design.matrix.coding import Coding, Product, fill_products
from mvmodels.formula.terms import Variable

# A block of this many numbers stays in the processor's cache.
_BLOCK_NUMBERS = 2**18
_FEWEST_BLOCK_ROWS = 1024
# With fewer numbers than this, Householder QR is fast enough, and cross-products are not used.
_CROSS_PRODUCT_NUMBERS = 200_000
_SAMPLE_ROWS = 101
_FEW_COLUMNS = 50
_FOLDING = "Reading rows"
_MOST_CELLS = 4096
_NARROW, _STRIP = 24, 512
# A fixed number, so that the sums are the same to the last bit on any number of cores.
_N_SHARES = 8


def block_slices(n_rows: int, width: int) -> Iterator[slice]:
    """Cut the rows into blocks."""
    step = max(_BLOCK_NUMBERS // max(width, 1), _FEWEST_BLOCK_ROWS)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


class _ShiftedColumns:
    """Some columns of a design and its responses, read in blocks, each minus a typical value."""

    def __init__(
        self,
        products: Sequence[Product],
        values: Mapping[Variable, Value],
        responses: Sequence[Numbers],
        weights: FloatArray | None,
        n_rows: int,
    ) -> None:
        self.weights, self.n_rows = weights, n_rows
        # Plain covariates at the end are copied along with the responses.
        self._products, self._values, plain = list(products), values, [*responses]
        while self._products and len(parts := self._products[-1].parts) == 1:
            if not isinstance(value := values[parts[0].variable], Numbers):
                break
            plain.insert(0, value)
            self._products.pop()
        self._plain = [value.matrix.T for value in plain]
        self._n_coded = sum(product.width for product in self._products)
        self.width = self._n_coded + sum(map(len, self._plain))

    def _read(self, rows: slice, shift: FloatArray) -> FloatArray:
        block = np.empty((self.width, len(range(self.n_rows)[rows])))
        fill_products(self._products, self._values, rows, block)
        start = self._n_coded
        if len(self._plain) > _FEW_COLUMNS:
            np.concatenate([each[:, rows] for each in self._plain], out=block[start:])
            block -= shift
            return block
        # Shifting each column as it is copied saves a pass over the block.
        block[:start] -= shift[:start]
        for each in self._plain:
            stop = start + len(each)
            np.subtract(each[:, rows], shift[start:stop], out=block[start:stop])
            start = stop
        return block

    def typical(self) -> FloatArray:
        """Each column's median in a sample. Subtracting it keeps a large mean from cancelling."""
        sample = self._read(
            slice(None, None, -(-self.n_rows // _SAMPLE_ROWS)), np.zeros((self.width, 1))
        )
        return np.sort(sample, axis=1)[:, sample.shape[1] // 2]

    def block(self, rows: slice, shift: FloatArray) -> FloatArray:
        """The shifted and weighted rows, transposed."""
        block = self._read(rows, shift[:, None])
        if self.weights is not None:
            block *= np.sqrt(self.weights[rows])
        return block


def fold_design(
    coding: Coding,
    values: Mapping[Variable, Value],
    responses: Sequence[Numbers],
    weights: FloatArray | None,
    n_rows: int,
) -> Triangle:
    """The factor of [X | Y], each row scaled by the root of its weight."""
    columns = _ShiftedColumns(coding.products, values, responses, weights, n_rows)
    shift = np.zeros(columns.width)
    if coding.starts_with_intercept and n_rows:
        shift[1:] = columns.typical()[1:]
    is_large = n_rows * columns.width > _CROSS_PRODUCT_NUMBERS
    with one_blas_thread(is_large and columns.width <= WIDEST_IN_THREADS):
        r = _by_cells(coding, values, responses, columns, shift) if is_large else None
        if r is None:
            slices = track(list(block_slices(n_rows, columns.width)), _FOLDING)
            blocks = (columns.block(rows, shift) for rows in slices)
            r = by_reflections(blocks, columns.width)
    # The intercept absorbs the shift, so only its row of R needs correcting.
    r[0] += r[0, 0] * shift
    if weights is None:
        return Triangle(r, n_rows)
    positive = weights[weights > 0]
    return Triangle(r, len(positive), float(np.log(positive).sum()))


def _cell_factors(coding: Coding, values: Mapping[Variable, Value]) -> dict[Variable, Labels]:
    """The factors that define cells, those with the most levels first, up to `_MOST_CELLS`."""
    used = {part.variable: values[part.variable] for each in coding.products for part in each.parts}
    factors = {v: value for v, value in used.items() if isinstance(value, Labels)}
    chosen, n_cells = {}, 1
    for variable in sorted(factors, key=lambda v: -len(factors[v].levels)):
        if n_cells * len(factors[variable].levels) <= _MOST_CELLS:
            chosen[variable] = factors[variable]
            n_cells *= len(factors[variable].levels)
    return chosen


def _by_cells(
    coding: Coding,
    values: Mapping[Variable, Value],
    responses: Sequence[Numbers],
    whole: _ShiftedColumns,
    shift: FloatArray,
) -> FloatArray | None:
    """R from the cells' means and the cross-products within cells; None if digits would be lost.

    Columns that are constant within the factors' cells are never built for the rows, so the time
    does not grow with the number of levels.
    """
    factors = _cell_factors(coding, values)
    is_varying = np.ones(whole.width, dtype=bool)
    constant: list[Product] = []
    varying: list[Product] = []
    for product in coding.products:
        is_constant = all(part.variable in factors for part in product.parts)
        (constant if is_constant else varying).append(product)
        is_varying[product.columns] = not is_constant
    columns = _ShiftedColumns(varying, values, responses, whole.weights, whole.n_rows)
    typical = shift[is_varying] if coding.starts_with_intercept else columns.typical()
    gram, sums, totals = _cross_products(columns, typical, list(factors.values()))

    cells = np.flatnonzero(totals)
    root = np.sqrt(totals[cells])[:, None]
    between = sums[cells] / root
    with np.errstate(over="ignore", invalid="ignore"):
        within = from_cross_products(gram - between.T @ between, np.sqrt(np.diag(gram)))
    if within is None:
        return None
    shape = [len(factor.levels) for factor in factors.values()]
    codes = np.unravel_index(cells, shape) if factors else ()
    at_cells = {v: Labels(c, x.levels) for (v, x), c in zip(factors.items(), codes, strict=True)}
    table = np.empty((whole.width - columns.width, len(cells)))
    fill_products(constant, at_cells, slice(None), table)
    stacked = np.zeros((len(cells) + columns.width, whole.width))
    stacked[: len(cells), ~is_varying] = root * (table.T - shift[~is_varying])
    stacked[: len(cells), is_varying] = between + root * (typical - shift[is_varying])
    stacked[len(cells) :, is_varying] = within
    # If the intercept is the only cell, these rows are already upper triangular.
    is_triangle = len(cells) == 1 == len(table) and not is_varying[0]
    return stacked if is_triangle else upper_factor(stacked)


def _cross_products(
    columns: _ShiftedColumns, shift: FloatArray, factors: Sequence[Labels]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The weighted cross-products of the shifted columns, and each cell's sums and weight."""
    n_cells = math.prod(len(factor.levels) for factor in factors)

    def add_up(share: Iterable[slice]) -> list[FloatArray]:
        gram = np.zeros((columns.width, columns.width))
        sums, totals = np.zeros((n_cells, columns.width)), np.zeros(n_cells)
        for rows in share:
            weights = None if columns.weights is None else columns.weights[rows]
            cells = np.zeros(rows.stop - rows.start, dtype=np.intp)
            for factor in factors:
                cells *= len(factor.levels)
                cells += factor.codes[rows]
            with np.errstate(over="ignore", invalid="ignore"):
                block = columns.block(rows, shift)
                gram += _gram(block)
                sums += _sums_by_cell(block, cells, weights, n_cells)
            totals += np.bincount(cells, weights, n_cells)
            tick()
        return [gram, sums, totals]

    slices = list(block_slices(columns.n_rows, columns.width))
    n_shares = min(len(slices), _N_SHARES) if columns.width <= WIDEST_IN_THREADS else 1
    shares = [slices[start::n_shares] for start in range(n_shares)]
    with ticker(len(slices), _FOLDING) as tick:
        found = map_in_threads(add_up, shares)
    gram, sums, totals = (np.sum(parts, axis=0) for parts in zip(*found, strict=True))
    return gram, sums, totals


def _gram(block: FloatArray) -> FloatArray:
    """``block @ block.T``."""
    width, n_rows = block.shape
    if not 2 < width <= _NARROW or n_rows < _STRIP:
        # Unlike @, np.dot lets other threads run even when its result is small.
        return np.dot(block, block.T)
    # For few columns, BLAS's general product of short strips is about twice as fast as its
    # symmetric one. Leaving out a row keeps numpy from choosing the latter.
    whole = n_rows - n_rows % _STRIP
    strips = block[:, :whole].reshape(width, -1, _STRIP).swapaxes(0, 1)
    lower = np.zeros((width, width))
    lower[1:] = np.sum(strips[:, 1:] @ strips.swapaxes(1, 2), axis=0)
    lower[0, 0] = np.dot(block[0, :whole], block[0, :whole])
    rest = block[:, whole:]
    return np.tril(lower) + np.tril(lower, -1).T + np.dot(rest, rest.T)


def _sums_by_cell(
    block: FloatArray, cells: IntArray, weights: FloatArray | None, n_cells: int
) -> FloatArray:
    root = np.ones(len(cells)) if weights is None else np.sqrt(weights)
    if n_cells == 1:
        return np.dot(block, root)
    from scipy.sparse import csc_array

    return csc_array((root, cells, np.arange(len(cells) + 1)), (n_cells, len(cells))) @ block.T
