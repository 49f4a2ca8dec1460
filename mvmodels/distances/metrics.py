"""Prepare the variables of a design for each metric."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.collinearity import name_relation, singular_columns, warn_if_collinear
from mvmodels.base.errors import DataError, OptionError, counted, listing, suggestion
from mvmodels.base.extremes import warn_of_extreme_values
from mvmodels.base.linalg import ROUNDING, column_norms, solve_upper
from mvmodels.base.options import check_positive, choose, choose_scale
from mvmodels.base.triangle import upper_factor
from mvmodels.base.values import Labels
from mvmodels.design.design import Design
from mvmodels.distances.measures import Amounts, Gower, Measure, Points
from mvmodels.formula.terms import Variable

_TITLES = {
    "euclidean": "Euclidean",
    "manhattan": "Manhattan",
    "minkowski": "Minkowski",
    "mahalanobis": "Mahalanobis",
    "bray-curtis": "Bray-Curtis",
    "canberra": "Canberra",
    "ruzicka": "quantitative Jaccard",
    "hellinger": "Hellinger",
    "aitchison": "Aitchison",
    "matching": "simple matching",
    "jaccard": "Jaccard",
    "binary": "Jaccard",
    "gower": "Gower",
}
_ALIASES = {
    "cityblock": "manhattan",
    "quantitative jaccard": "ruzicka",
    "simple matching": "matching",
    "bray": "bray-curtis",
    "braycurtis": "bray-curtis",
}
_CATEGORICAL = ("matching", "jaccard", "binary", "gower")
OF_AMOUNTS = ("bray-curtis", "canberra", "ruzicka", "hellinger", "aitchison")
# Beyond this power of ten, the terms that a distance sums would overflow or underflow.
_LARGEST_DECIMAL_EXPONENT = 290


@dataclass(frozen=True)
class Metric:
    """A checked choice of metric. `dist` describes the fields."""

    name: str
    scale: str | None = None
    power: float = 2.0
    weights: Mapping[Any, float] | None = None
    asymmetric: tuple[str, ...] | None = None

    @property
    def is_numeric(self) -> bool:
        """Whether every variable must hold numbers."""
        return self.name not in _CATEGORICAL

    def describe(self) -> str:
        """The metric in words, for a summary."""
        power = f" (p = {self.power:g})" if self.name == "minkowski" else ""
        unit = {"sd": "standard deviation", "range": "range"}.get(self.scale or "")
        return _TITLES[self.name] + power + (f", variables scaled by their {unit}" if unit else "")


def choose_metric(
    metric: object, scale: object, p: object = None, weights: Any = None, asymmetric: Any = None
) -> Metric:
    """Check the options of a metric, and that each of them applies to it."""
    name = choose("metric", metric, _TITLES, _ALIASES)
    scaling = choose_scale(scale)
    if scaling and name in (*_CATEGORICAL, *OF_AMOUNTS) and (name, scaling) != ("gower", "range"):
        raise OptionError(f"scale={scaling!r} does not apply to the {name} metric; leave it out.")
    for option, value, owner in [
        ("p", p, "minkowski"),
        ("weights", weights, "gower"),
        ("asymmetric", asymmetric, "gower"),
    ]:
        if value is not None and name != owner:
            raise OptionError(f"{option} applies only to metric={owner!r}; got metric={name!r}.")
    power = 1.0 if name == "manhattan" else 2.0
    if p is not None:
        power = np.inf if isinstance(p, float) and p == np.inf else check_positive("p", p)
    if weights is not None and not isinstance(weights, Mapping | pd.Series):
        raise OptionError("weights must map the names of variables to numbers: {'age': 2}.")
    if asymmetric is not None:
        several = isinstance(asymmetric, Iterable) and not isinstance(asymmetric, str)
        asymmetric = tuple(map(str, asymmetric if several else [asymmetric]))
    return Metric(name, scaling, power, None if weights is None else dict(weights), asymmetric)


@dataclass(frozen=True, eq=False)
class Scaling:
    """The map from the data's units to the coordinates in which distances are measured.

    `divisor` divides each column or, if it is a triangular factor, also decorrelates them.
    """

    centre: FloatArray
    divisor: FloatArray

    def apply(self, x: FloatArray) -> FloatArray:
        """The coordinates of the rows of `x`."""
        if self.divisor.ndim == 1:
            points = np.subtract(x, self.centre, order="C")
            return np.divide(points, self.divisor, out=points)
        return np.ascontiguousarray(solve_upper(self.divisor, (x - self.centre).T, True).T)


def refuse_constant(x: FloatArray, names: list[str], why: str) -> None:
    """Refuse columns that vary by no more than rounding."""
    constant = np.ptp(x, axis=0) <= ROUNDING * np.abs(x).max(axis=0)
    if constant.any():
        flat = listing(np.array(names)[constant].tolist())
        raise DataError(f"There is no variation in {flat}, so {why}. Leave such columns out.")


def whitening(x: FloatArray, names: list[str], advice: str = "") -> Scaling:
    """The scaling under which Euclidean distances are Mahalanobis distances."""
    n, p = x.shape
    if n <= p:
        raise DataError(
            f"A covariance matrix of {counted(p, 'variable')} needs more than {p} rows; "
            f"there are {n}. {advice}".strip()
        )
    refuse_constant(x, names, "the covariance matrix is singular")
    centre = x.mean(axis=0)
    r, size = upper_factor(x - centre), column_norms(x)
    if (dependent := singular_columns(r, size, x)).any():
        warn_of_extreme_values(x, names)
        redundant = listing(np.array(names)[dependent].tolist())
        raise DataError(
            f"The covariance matrix is singular, because {redundant} can be computed from "
            f"{name_relation(r, dependent, names)}. Leave such columns out. {advice}".strip()
        )
    warn_if_collinear(r, size, names, "variables", x)
    return Scaling(centre, r / np.sqrt(n - 1))


def learn_scaling(x: FloatArray, names: list[str], metric: Metric) -> Scaling:
    """The scaling that a numeric metric asks for."""
    if metric.name == "mahalanobis":
        return whitening(x, names)
    if metric.scale is None:
        # Leave the values uncentred, so that rounding produces the same ties as in R.
        return Scaling(np.zeros(len(names)), np.ones(len(names)))
    refuse_constant(x, names, "there is nothing to scale by")
    if metric.scale == "range":
        return Scaling(x.min(axis=0), np.ptp(x, axis=0))
    # Summed in extended precision, as by R's scale(): the last bit decides which distances tie.
    centre = (x.sum(axis=0, dtype=np.longdouble) / len(x)).astype(float)
    unit = 2.0 ** np.frexp(np.ptp(x, axis=0))[1]
    squares = np.sum(((x - centre) / unit) ** 2, axis=0, dtype=np.longdouble).astype(float)
    return Scaling(centre, unit * np.sqrt(squares / (len(x) - 1)))


def prepare(design: Design, metric: Metric) -> tuple[Measure, Scaling | None]:
    """The source of distances among the rows of `design`, and the scaling if they are numeric."""
    if not metric.is_numeric:
        builders = {"gower": _gower, "matching": _matching, "jaccard": _jaccard, "binary": _jaccard}
        return builders[metric.name](design, metric), None
    if metric.name in OF_AMOUNTS:
        return amounts(design, metric.name), None
    x = design.predictor_matrix()
    scaling = learn_scaling(x, design.predictor_names, metric)
    points = scaling.apply(x)
    widest = float(np.ptp(points, axis=0).max())
    exponent = max(metric.power, 2.0) if metric.power < np.inf else 2.0
    if widest and exponent * abs(np.log10(widest)) > _LARGEST_DECIMAL_EXPONENT:
        raise DataError(
            f"The data span {widest:.3g}, and floating point cannot hold that to the power "
            f"{exponent:g}. Change the units, or pass scale='range'."
        )
    return Points(points, power=metric.power), scaling


def settle_jaccard(design: Design, metric: Metric) -> Metric:
    """As in vegan, the Jaccard distance of numbers other than 0 and 1 is the quantitative one."""
    if metric.name != "jaccard" or design.factors(design.formula.predictors):
        return metric
    values = set(np.unique(design.predictor_frame()).tolist())
    # Ones and twos are more likely the codes of two answers than amounts, and are refused later.
    return metric if values <= {0, 1} or values == {1, 2} else Metric("ruzicka")


def amounts(design: Design, name: str) -> Points:
    """The rows as points under a metric of amounts, which treats each row by itself."""
    frame, title = design.predictor_frame(), _TITLES[name]
    if design.recipe.request.predictors == "numeric":
        frame = pd.DataFrame(design.predictor_matrix(), design.index, design.predictor_names)
    x = np.ascontiguousarray(frame, dtype=float)
    if (negative := (x < 0).any(axis=0)).any():
        raise DataError(
            f"The {title} distance compares amounts, and there are negative values in "
            f"{listing(frame.columns[negative])}."
        )
    if name == "aitchison":
        if not x.all():
            raise DataError(
                "The Aitchison distance takes logarithms, and there are zeros in "
                f"{listing(frame.columns[~x.all(axis=0)])}. Add a pseudocount, such as 1, to "
                "every count."
            )
        logs = np.log(x)
        return Points(logs - logs.mean(axis=1, keepdims=True))
    # Bray-Curtis and its relatives are 0/0 between two empty rows; Hellinger's for any one.
    if (empty := ~x.any(axis=1)).sum() > (0 if name == "hellinger" else 1):
        raise DataError(
            f"Rows {listing(design.index[empty].tolist(), most=4)} hold only zeros, so their "
            f"{title} distance is 0/0. Leave them out, or add a column of ones."
        )
    if name == "hellinger":
        return Points(np.sqrt(x / x.sum(axis=1, keepdims=True)))
    return Points(x, "braycurtis") if name == "bray-curtis" else Amounts(x, name)


def _codes(column: pd.Series) -> FloatArray:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(dtype=float)
    codes = column.cat.codes.to_numpy()
    return np.where(codes < 0, np.nan, codes)


def _presence(column: pd.Series) -> FloatArray:
    """A binary column as 0 and 1. Of two labels, the second means present."""
    values = list(column.dropna().unique())
    if all(isinstance(value, numbers.Real | np.bool_) and value in (0, 1) for value in values):
        return column.astype(object).to_numpy(dtype=float, na_value=np.nan)
    if isinstance(column.dtype, pd.CategoricalDtype) and len(values) == 2:
        return _codes(column)
    raise DataError(
        f"'{column.name}' must be binary (0 and 1, True and False, or two labels), but holds "
        f"{listing(values, most=4)}. For presence and absence, compare it with zero first."
    )


def _jaccard(design: Design, metric: Metric) -> Points:
    columns = [_presence(column) for _, column in design.predictor_frame().items()]
    return Points(np.column_stack(columns).astype(bool), "jaccard")


def _matching(design: Design, metric: Metric) -> Points:
    columns = {name: _codes(column) for name, column in design.predictor_frame().items()}
    if measured := [name for name, codes in columns.items() if np.any(codes % 1)]:
        raise DataError(
            f"Simple matching compares categories, but there are fractions in {listing(measured)}. "
            "For a mixture of measurements and categories, pass metric='gower'."
        )
    return Points(np.column_stack(list(columns.values())), "hamming")


def _ranks(column: pd.Series, design: Design) -> FloatArray:
    """Positions among the declared levels. A level that no row has still takes a rank."""
    name = str(column.name)
    declared = getattr(design.source[name].dtype, "categories", ()) if name in design.source else ()
    positions = pd.Index(declared).get_indexer(column.cat.categories)
    if (positions < 0).any():
        return _codes(column)
    return np.append(positions, np.nan)[column.cat.codes.to_numpy()]


def _gower(design: Design, metric: Metric) -> Gower:
    frame = design.predictor_frame()
    names = list(frame.columns)
    if empty := [name for name in names if frame[name].isna().all()]:
        raise DataError(f"Every value of {listing(empty)} is missing. Leave such columns out.")
    weights = {str(name): weight for name, weight in (metric.weights or {}).items()}
    asymmetric = _booleans(design) if metric.asymmetric is None else metric.asymmetric
    for name in [*weights, *asymmetric]:
        if name not in names:
            raise OptionError(f"There is no variable '{name}'. {suggestion(name, names)}")
    columns, nominal = [], []
    for name, column in frame.items():
        is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        nominal.append(name in asymmetric or (is_factor and not column.cat.ordered))
        if nominal[-1]:
            columns.append(_presence(column) if name in asymmetric else _codes(column))
        else:
            values = _ranks(column, design) if is_factor else _codes(column)
            values = values - np.nanmin(values)
            columns.append(values / (np.nanmax(values) or 1))
    return Gower(
        np.array(columns),
        np.array(nominal),
        np.array([name in asymmetric for name in names]),
        np.array([check_positive(f"The weight of '{n}'", weights.get(n, 1)) for n in names]),
    )


def _booleans(design: Design) -> tuple[str, ...]:
    values: Mapping[Variable, Any] = design.values
    return tuple(v.label for v, x in values.items() if isinstance(x, Labels) and x.is_boolean)
