"""The table of a PERMANOVA, and the test of dispersion that belongs beside it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray, Seed
from mvmodels.base.errors import DataError, counted
from mvmodels.base.options import choose, generator
from mvmodels.base.results import HypothesisTest, TableOfTests
from mvmodels.design import Design
from mvmodels.distributions.tails import f_pvalue
from mvmodels.inference.samples import cells
from mvmodels.linear.hypotheses.permutation import Shuffling, permutation_pvalue, rearranged
from mvmodels.linear.permanova.partition import is_fixed_by
from mvmodels.linear.permanova.scatter import Scatter, spatial_median
from mvmodels.report import Table


class Permanova(TableOfTests):
    """A permutational analysis of variance.

    Attributes
    ----------
    table : DataFrame
        ``df``, ``sum_sq``, ``r_squared``, the pseudo-``F`` and ``pvalue`` of each term, with the
        rows ``Residuals`` and ``Total``.
    """

    def __init__(
        self,
        table: Table,
        notes: Sequence[str],
        design: Design,
        scatter: Scatter,
        strata: IntArray | None,
        shuffling: Shuffling,
    ) -> None:
        super().__init__(table, notes=notes)
        self._design, self._scatter, self._strata = design, scatter, strata
        self._count, self._progress = shuffling.count, shuffling.progress
        self._seed = int(shuffling.rng.integers(2**63))

    def dispersion(self, term: str, *, center: str = "median", rng: Seed = None) -> HypothesisTest:
        """Anderson's test that a term's groups are equally spread, as vegan's ``betadisper``.

        Parameters
        ----------
        term : str
            A factor, or an interaction of factors, whose cells are the groups.
        center : {"median", "centroid"}
            Distances are taken to each group's spatial median, or to its centroid.
        rng : int or Generator, optional
            The seed of the permutations; by default it follows from that of the table.

        Returns
        -------
        HypothesisTest
            The F of those distances, with a ``pvalue`` by permutation of their residuals. Its
            ``table`` also has ``pvalue_f``, from the F distribution.
        """
        center = choose("center", center, ["median", "centroid"], {"mean": "centroid"})
        found = self._design.formula.find_term(term)
        if not found.variables:
            raise DataError("The intercept has no groups to compare. Name a factor.")
        groups = cells(self._design, found.variables)
        codes, counts = groups.codes, np.bincount(groups.codes)
        real, imaginary = (_squares(x, codes, center) for x in self._scatter.axes())
        lengths = np.sqrt(np.maximum(real - imaginary, 0))
        means = np.bincount(codes, lengths) / counts
        residuals, df = lengths - means[codes], (len(counts) - 1, len(codes) - len(counts))
        within = residuals @ residuals
        if not within > 1e-16 * (lengths @ lengths):
            raise DataError(
                f"In each group of '{found.name}' all rows are equally far from the centre, so "
                "spreads cannot be compared. Groups need three rows or more."
            )
        between = counts @ (means - lengths.mean()) ** 2
        q = (codes[:, None] == np.arange(len(counts))) / np.sqrt(counts)
        # Groups that are whole strata could not change under permutations within them.
        strata = None if is_fixed_by(self._strata, q) else self._strata
        how = Shuffling(self._count, generator(self._seed if rng is None else rng), self._progress)
        batches = rearranged(q, how, 0, strata=strata)
        drawn = np.concatenate([np.sum((batch @ residuals) ** 2, axis=1) for batch in batches])
        f = between / df[0] / (within / df[1])
        notes = [
            f"p-value from {how.count:,} permutations{' within strata' * (strata is not None)}; "
            "pvalue_f is that of the F distribution."
        ]
        if self._strata is not None and strata is None:
            notes.append("The groups are whole strata, so rows are taken to be independent here.")
        if negative := int(np.sum(imaginary > real + 1e-12 * real.max())):
            notes.append(f"{counted(negative, 'squared distance')} below zero counted as zero.")
        by_group = pd.DataFrame({"n": counts, "mean distance": means}, groups.categories)
        return HypothesisTest(
            f"Test of dispersion: {found.name}",
            "the groups are equally spread",
            Table(by_group, f"Distances to the {center}"),
            name="F",
            statistic=f,
            df=df,
            pvalue=permutation_pvalue(between / (between + within), drawn / within),
            figures={"pvalue_f": f_pvalue(f, *df)},
            heading=self._tables[0].heading,
            notes=notes,
        )


def _squares(points: FloatArray, codes: IntArray, center: str) -> FloatArray:
    """Each row's squared distance from the centre of its group."""
    squares = np.zeros(len(points))
    for code in np.unique(codes):
        own = points[codes == code]
        centre = spatial_median(own) if center == "median" else own.mean(axis=0)
        squares[codes == code] = np.sum((own - centre) ** 2, axis=1)
    return squares
