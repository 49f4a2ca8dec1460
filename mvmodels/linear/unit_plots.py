"""The plots of fits to grouped rows: their residuals, and the data of each unit."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError, suggestion
from mvmodels.base.results import Results
from mvmodels.base.values import Numbers
from mvmodels.design.design import Design
from mvmodels.design.groupings import Grouping
from mvmodels.drawing.fits import grouped
from mvmodels.formula.columns import read_column
from mvmodels.formula.terms import variables_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNITS_SHOWN = 30


class WithResidualPlots(Results):
    """A fit whose residuals are drawn one response at a time."""

    fittedvalues: Any

    @abstractmethod
    def _residuals_to_plot(self) -> list[tuple[pd.DataFrame, str]]:
        """The residuals to set against the fitted values, and for the Q-Q plots, with labels."""

    def plot_resid(self, *, ax: "Axes | None" = None) -> "Figure":
        """Residuals against fitted values, naming the rows of the largest.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw, if there is one response. A new figure by default.

        Returns
        -------
        Figure
        """
        residuals, label = self._residuals_to_plot()[self.fittedvalues.ndim == 1]
        fitted = pd.DataFrame(self.fittedvalues)
        return grouped.residuals_against_fitted(fitted, residuals, ax, label)

    def plot_qq(self, *, ax: "Axes | None" = None) -> "Figure":
        """A normal Q-Q plot of each response's residuals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw, if there is one response. A new figure by default.

        Returns
        -------
        Figure
        """
        residuals, label = self._residuals_to_plot()[1]
        return grouped.residual_qq(residuals, ax, label)


def find_levels(grouping: Grouping, units: Sequence[Any]) -> list[int]:
    """The positions of these levels. ``308`` and ``"308"`` name the same one."""
    levels = grouping.levels()
    positions = {str(level): position for position, level in enumerate(levels)}
    positions |= {level: position for position, level in enumerate(levels)}
    found = []
    for unit in units:
        key = unit if pd.api.types.is_hashable(unit) and unit in positions else str(unit)
        if key not in positions:
            raise OptionError(
                f"'{grouping.name}' has no level {unit!r}. {suggestion(unit, levels)}"
            )
        found.append(positions[key])
    return found


def plot_units(
    design: Design,
    grouping: Grouping,
    lines: Mapping[str, FloatArray],
    x: str | None,
    units: Any,
    position: int = 0,
) -> "Figure":
    """A panel for each of `units`: the response at `position`, and `lines`, against column `x`."""
    chosen, note = list(range(min(grouping.n_levels, _UNITS_SHOWN))), ""
    if units is not None:
        chosen = find_levels(grouping, list(units) if pd.api.types.is_list_like(units) else [units])
        if not chosen:
            raise OptionError("units must name at least one level.")
    elif grouping.n_levels > _UNITS_SHOWN:
        note = f": the first {_UNITS_SHOWN} of {grouping.n_levels:,}"
    x = _default_column(design, grouping) if x is None else x
    along = pd.Series(np.arange(design.nobs), name="Row of the unit")
    if x is None:
        along = along.groupby(grouping.codes).cumcount().add(1).rename(along.name)
    else:
        along = pd.Series(_read(design, x), name=x)
    response = pd.Series(design.observed()[:, position], name=design.response_names[position])
    levels = grouping.levels()
    rows = [(levels[level], np.flatnonzero(grouping.codes == level)) for level in chosen]
    return grouped.unit_panels(along, response, lines, rows, f"By {grouping.name}{note}")


def _default_column(design: Design, grouping: Grouping) -> str | None:
    """The column behind a slope or predictor, by preference one that varies within the units."""
    slopes = variables_of(term for coding in grouping.codings for term in coding.terms)
    ranked = []
    for variable in (*slopes, *design.formula.predictors):
        value = design.values[variable]
        numbers = value.matrix[:, 0] if isinstance(value, Numbers) else value.codes
        columns = design.recipe.encoders[variable].expression.columns
        if not grouping.is_constant(numbers):
            rank = variable not in slopes, not isinstance(value, Numbers)
            ranked += [(rank, column) for column in columns]
    return min(ranked, key=lambda pair: pair[0])[1] if ranked else None


def _read(design: Design, name: str) -> Any:
    if name not in design.source:
        hint = suggestion(name, design.source)
        raise OptionError(f"The data have no column {name!r}. {hint}")
    rows = slice(None) if design.kept is None else design.kept
    column = design.source[name]
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)[rows]
    value = read_column(column, name).take(rows)
    return value.matrix[:, 0] if isinstance(value, Numbers) else value.to_categorical()
