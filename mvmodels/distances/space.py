"""Labelled rows and the distances among them: what maps and clusterings are fitted to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, counted, listing, warn
from mvmodels.base.limits import check_limit
from mvmodels.base.options import choose
from mvmodels.base.values import Labels
from mvmodels.design.build import build_design, evaluate_formula, for_new_data
from mvmodels.design.design import Design
from mvmodels.design.mistakes import warn_if_identifier
from mvmodels.design.recipe import Request
from mvmodels.design.subsets import read_subset
from mvmodels.design.wide_frames import by_column, wide_design
from mvmodels.distances.checks import looks_like_distances, read_matrix
from mvmodels.distances.measures import Gower, Measure, Points, Precomputed
from mvmodels.distances.metrics import OF_AMOUNTS, Metric, Scaling, amounts, prepare, settle_jaccard
from mvmodels.formula.frames import Source
from mvmodels.formula.parser import parse
from mvmodels.formula.scope import Scope
from mvmodels.formula.screening import refuse_identifier

# In a very small table, a column with a different label in each row need not be an identifier.
_FEWEST_ROWS_SCREENED = 11


@dataclass(frozen=True, eq=False)
class Space:
    """Rows with their labels and distances.

    `design` holds their variables, unless the user gave only distances. `points` and `scaling`
    are there when the distances are those between coordinates.
    """

    index: pd.Index
    measure: Measure
    description: str
    design: Design | None = None
    points: Points | None = None
    scaling: Scaling | None = None
    skips_absences: bool = False
    metric: str = ""

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.index)

    @property
    def coordinates(self) -> FloatArray | None:
        """Points whose Euclidean distances these are, if such are known."""
        return self.points.points if self.points and self.points.is_euclidean else None

    def variables(self) -> pd.DataFrame:
        """The variables in the data's own units; no columns if only distances were given."""
        design = self.design
        if design is None:
            return pd.DataFrame(index=self.index)
        if self.scaling is None:
            return design.predictor_frame()
        return pd.DataFrame(design.predictor_matrix(), self.index, design.predictor_names)

    def facts(self) -> dict[str, object]:
        """The first lines of a summary."""
        if self.design is None:
            return {"Rows": f"{self.n:,}", "Distance": self.description}
        formula, rows = self.design.formula.text, self.design.describe_rows()
        return {"Formula": formula, "Rows": rows, "Distance": self.description}

    def require_memory(self, what: str, matrices: float, alternative: str) -> None:
        """Refuse `what` if it needs too much memory, which it counts in n x n `matrices`."""
        size = int(8 * matrices * self.n**2)
        problem = f"{what} of {self.n:,} rows needs about {size:,} bytes for all pairs of rows"
        check_limit("pairwise_bytes", size, problem, alternative)

    def condensed(self) -> FloatArray:
        """A new vector of the distances, with each pair once."""
        pairs = self.measure.condensed()
        if np.isnan(pairs.sum()):
            for rows, _ in self.measure.blocks():
                self.from_rows(rows)
        return pairs

    def square(self) -> FloatArray:
        """A new n x n matrix of the distances."""
        from scipy.spatial.distance import squareform

        return squareform(self.condensed(), checks=False)

    def from_rows(self, rows: IntArray) -> FloatArray:
        """The distances from each of `rows` to every row."""
        block = (self.points or self.measure).from_rows(rows)
        if self.points is None and np.isnan(block.sum()):
            i, j = np.argwhere(np.isnan(block))[0]
            hint = " Two False values do not count, unless you pass asymmetric=[] to mv.dist."
            raise DataError(
                f"Rows {listing(self.index[[rows[i], j]].tolist())} have no variable that can be "
                "compared, so their distance is unknown. Drop one of them, or add a variable."
                + (hint if self.skips_absences else "")
            )
        return block

    def stored(self) -> "Space":
        """A copy of the space, with every distance computed now and kept."""
        return replace(self, measure=Precomputed(self.measure.condensed()))

    def new_points(self, data: Any) -> tuple[Design, FloatArray]:
        """The design and the coordinates of new rows."""
        if self.design is None or (self.scaling is None and self.metric not in OF_AMOUNTS):
            raise DataError(
                "New rows can be placed only by a model that was fitted to numeric variables; "
                f"this one has only distances ({self.description})."
            )
        design = for_new_data(by_column(self.design), data)
        if self.scaling is None:
            return design, amounts(design, self.metric).points
        return design, self.scaling.apply(design.predictor_matrix())


def space_from_matrix(matrix: Any, labels: Any = None) -> Space:
    """The space of a user's own distances."""
    pairs, index = read_matrix(matrix, labels)
    return Space(index, Precomputed(pairs), "given")


def space_from_formula(
    formula: str, data: Any, metric: Metric, missing: str, subset: Any = None
) -> Space:
    """The space of the variables that a one-sided formula names."""
    if metric.is_numeric:
        is_plain = subset is None and missing in ("drop", "raise")
        design = (wide_design(formula, data) if is_plain else None) or build_design(
            formula, data, response="none", predictors="numeric", missing=missing, subset=subset
        )
    else:
        design = _raw_design(
            formula, data, missing, keeps_incomplete=metric.name == "gower", subset=subset
        )
    if design.nobs < 2:
        raise DataError(f"Distances need two rows or more; got {counted(design.nobs, 'row')}.")
    if looks_like_distances(data):
        warn(
            "These data look like a matrix of distances, but their columns are being used as "
            "variables. To use them as distances, pass mv.Distances(matrix)."
        )
    metric = settle_jaccard(design, metric)
    measure, scaling = prepare(design, metric)
    points = measure if isinstance(measure, Points) else None
    skips_absences = isinstance(measure, Gower) and bool(measure.asymmetric.any())
    parts = design, points, scaling, skips_absences, metric.name
    return Space(design.index, measure, metric.describe(), *parts)


def _raw_design(
    formula: str, data: Any, missing: str, keeps_incomplete: bool, subset: Any = None
) -> Design:
    missing = choose("missing", missing, ["drop", "raise"])
    request = Request("none", "raw", "keep" if keeps_incomplete and missing == "drop" else missing)
    source, scope = Source(data), Scope()
    request = replace(request, subset=read_subset(subset, source))
    parsed = parse(formula, source, random_effects=False)
    # Look for identifiers among the columns of '.' below, where ordered scales are exempt.
    design = evaluate_formula(replace(parsed, swept=frozenset()), source, request, scope)
    for variable in parsed.swept if design.nobs >= _FEWEST_ROWS_SCREENED else ():
        value = design.values.get(variable)
        if isinstance(value, Labels) and not value.declared:
            refuse_identifier(value, variable)
        elif value is not None:
            warn_if_identifier(value, variable)
    blank = design.predictor_frame().isna().all(axis=1).to_numpy()
    if not blank.any():
        return design
    if not blank.all():
        warn(
            f"Left out {counted(int(blank.sum()), 'row')} with no value at all: "
            f"{listing(design.index[blank].tolist())}."
        )
    return design.take(~blank)
