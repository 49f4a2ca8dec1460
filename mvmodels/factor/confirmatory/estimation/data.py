"""Read the rows or the matrix of a structural equation model, and divide them into groups."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, OptionError, counted, listing, warn
from mvmodels.base.options import positions_of
from mvmodels.covariance.correlations import Choice
from mvmodels.covariance.inputs import Items, as_moments, read_input, read_moments
from mvmodels.covariance.items import item_design, keeps_incomplete, ranked_names
from mvmodels.covariance.moments import Moments
from mvmodels.design.dask.partitions import PartitionedDesign
from mvmodels.design.design import Design
from mvmodels.design.mistakes import warn_of_codes
from mvmodels.factor.confirmatory.estimation.predictors import coded_columns, with_columns
from mvmodels.factor.confirmatory.estimation.samples import GroupSample, sample_of
from mvmodels.factor.confirmatory.specification.defaults import roles_of
from mvmodels.factor.confirmatory.specification.structure import Roles
from mvmodels.factor.confirmatory.specification.syntax import Syntax
from mvmodels.formula.columns import read_labels
from mvmodels.formula.frames import frame_of, is_dask
from mvmodels.formula.tokens import quote

_MOST_CATEGORIES = 20


@dataclass(frozen=True, eq=False)
class Data:
    """The variables of a model. If there are `groups`, `codes` has each row's position in them.

    `coding` has the names of the columns that stand for each product or categorical predictor.
    """

    source: Design | Moments
    n_thresholds: dict[str, int]
    groups: list[Any] | None = None
    codes: IntArray | None = None
    coding: dict[str, list[str]] = field(default_factory=dict)

    @property
    def has_rows(self) -> bool:
        """Whether the rows are in memory."""
        return not isinstance(self.source, Moments | PartitionedDesign)

    def samples(self, roles: Roles, centred: bool) -> tuple[Moments, list[GroupSample]]:
        """The `Moments` that will read new rows, and each group's statistics."""
        source, what = self.source, "A confirmatory factor analysis"
        if isinstance(source, Moments) or not (
            self.groups or self.n_thresholds or keeps_incomplete(source)
        ):
            moments = source if isinstance(source, Moments) else as_moments(Items(source, Choice()))
            n = moments.need_nobs(what)
            moments.refuse_constants("so no factor can explain it")
            moments.need_inverse(what)
            centre = moments.mean if centred else np.zeros(len(moments.sd))
            rows = moments.design.predictor_matrix() - centre if self.has_rows else None
            cov = moments.corr * np.outer(moments.sd, moments.sd) * (n - 1) / n
            return replace(moments, mean=centre), [GroupSample(n, moments.mean - centre, cov, rows)]
        values, samples = source.predictor_matrix(), []
        centre = np.nanmean(values, axis=0) if centred else np.zeros(values.shape[1])
        for code, name in enumerate(self.groups or [None]):
            own = values if self.codes is None else values[self.codes == code]
            try:
                samples.append(sample_of(own - centre, roles))
            except DataError as error:
                if self.groups is None:
                    raise
                raise DataError(f"In group '{name}': {error}") from None
        sd: FloatArray = np.sqrt(np.diag(samples[0].cov))
        return Moments(source, np.eye(len(sd)), sd, centre, source.nobs), samples

    def describe(self, moments: Moments) -> dict[str, object]:
        """The lines of a summary on the data."""
        about = {k: x for k, x in moments.describe().items() if k not in ("Formula", "Variables")}
        if ordered := list(self.n_thresholds):
            about.pop("Correlations", None)
            about["Ordered"] = listing(ordered) + (
                "; missing values pairwise" if keeps_incomplete(moments.design) else ""
            )
        return about

    def notes(self, roles: Roles) -> list[str]:
        """A note on correlations or ordered columns that are treated as those of normal data."""
        if isinstance(self.source, Moments):
            return self.source.caveats()
        ranked = ranked_names(self.source)
        if scored := [x for x in ranked if x in roles.modelled and x not in self.n_thresholds]:
            return [
                f"The ordered categories of {listing(scored)} are scored 1, 2, 3 and so on, and "
                "treated as continuous. Pass ordered=True to model them with thresholds."
            ]
        return []

    def groups_of(self, rows: Design) -> IntArray:
        """The group of each row of a design of new rows; -1 if it is unknown."""
        assert self.groups is not None and isinstance(self.source, Design)
        column = self.source.recipe.request.group
        if not isinstance(column, str) or column not in rows.source:
            raise DataError(
                "New rows need their group. Fit with group= a column's name, and give the new "
                "rows that column."
            )
        labels = read_labels(rows.source[column], column)
        used = [labels.levels[j] for j in set(labels.codes) - {-1}]
        if unknown := [x for x in used if x not in self.groups]:
            raise DataError(f"The model was not fitted to the group {listing(unknown)}.")
        known = [self.groups.index(x) if x in self.groups else -1 for x in labels.levels]
        return np.array([*known, -1])[labels.codes]


def _without_unknown(design: Design, roles: Roles) -> Design:
    """Drop rows that lack the group or a covariate, since the model is conditional on both."""
    values, k = design.predictor_matrix(), len(roles.modelled)
    is_known = np.asarray(~np.isnan(values[:, k:]).any(axis=1))
    for labels in design.groups.values():
        is_known &= labels.codes >= 0
    if not is_known.any():
        raise DataError("No row has its group and all of its covariates.")
    if not is_known.all():
        lacking = "a group."
        if np.isnan(values[:, k:]).any():
            lacking = (
                f"{'a group or ' if design.groups else ''}a covariate. To keep rows that lack a "
                "covariate x, write 'x ~~ x' and its covariances with the others."
            )
        warn(f"Dropped {counted(int(np.sum(~is_known)), 'row')} without {lacking}")
    return design if is_known.all() else design.take(is_known)


def _count_thresholds(
    design: Design, roles: Roles, ordered: Any, coding: dict[str, list[str]]
) -> dict[str, int]:
    if isinstance(ordered, bool | np.bool_):
        computed = [x for each in coding.values() for x in each]
        chosen = [name for name in roles.modelled if name not in computed]
    else:
        chosen = [ordered] if isinstance(ordered, str) else list(map(str, ordered))
        positions_of("ordered", chosen, list(map(str, design.source.frame.columns)))
    if covariates := [name for name in roles.covariates if name in chosen]:
        warn(
            "ordered= applies to dependent variables only, so these predictors are scored as "
            f"numbers: {listing(covariates)}."
        )
    values, found = design.predictor_matrix(), {}
    for name, column in zip(roles.modelled, values.T, strict=False):
        if name in chosen:
            found[name] = len(np.unique(column[~np.isnan(column)])) - 1
            if found[name] >= _MOST_CATEGORIES:
                raise DataError(
                    f"'{name}' has {found[name] + 1} different values, too many for an ordered "
                    "item. Name only the items in ordered=."
                )
    if not found:
        raise OptionError("ordered= names no dependent variable of the model.")
    return found


def _groups(design: Design) -> tuple[list[Any], IntArray]:
    """As in lavaan, the groups are in the order in which they first appear in the data."""
    request = design.recipe.request
    labels = read_labels(design.source.values_of(request.group), "group")
    chosen = labels.codes if request.subset is None else labels.codes[request.subset.mask]
    used = labels.codes[design.positions]
    order = pd.unique(chosen[np.isin(chosen, used)])
    if len(order) < 2:
        raise DataError(f"group= needs two or more groups; got {counted(len(order), 'group')}.")
    return [labels.levels[j] for j in order], pd.Index(order).get_indexer(used)


def _read_rows(
    syntax: Syntax, data: Any, missing: str, subset: Any, is_plain: bool, group: Any
) -> tuple[Design, dict[str, list[str]]]:
    """The design of the model's variables, and the columns of those that are computed."""
    roles = roles_of(syntax.parameters)
    # A column that has the name of a product is taken to be that product.
    syntax = replace(
        syntax, products={k: x for k, x in syntax.products.items() if k not in data.columns}
    )
    columns = dict.fromkeys(part for name in roles.variables for part in syntax.parts_of(name))
    predictors = {part for name in roles.predictors for part in syntax.parts_of(name)}
    predictors -= {*roles.outcomes, *roles.indicators}
    stays_lazy = (
        is_plain
        and not syntax.products
        and is_dask(data)
        and all(data[x].dtype.kind in "iufb" for x in predictors if x in data.columns)
    )
    formula = "~ " + " + ".join(map(quote, columns))
    design = item_design(formula, data, missing, subset, stays_lazy, group, predictors)
    if type(design) is Design:
        # A factor's levels are numbered by now, so ask the data which predictors were numbers.
        numeric = {
            x for x in predictors if x in design.source and design.source[x].dtype.kind in "iuf"
        }
        advice = "convert it with .astype('category'); if a slope is meant, rename it"
        warn_of_codes(design, False, numeric, advice)
    if not (coded := coded_columns(design, syntax, roles.variables)):
        return design, {}
    coding = {name: list(each) for name, each in coded.items()}
    products = {name: x for each in coded.values() for name, x in each.items()}
    return with_columns(
        design, roles_of(syntax.coded(coding).parameters).variables, products
    ), coding


def read_data(
    syntax: Syntax,
    data: Any,
    cov: Any,
    nobs: Any,
    group: Any,
    ordered: Any,
    subset: Any,
    missing: str,
) -> Data:
    """Check the options of `cfa` that concern the data, and read them."""
    if (data is None) == (cov is None):
        raise OptionError("Pass either the rows of data or cov=, but not both.")
    if not (ordered is None or isinstance(ordered, bool | np.bool_ | str)):
        if not pd.api.types.is_list_like(ordered):
            raise OptionError(f"ordered must be True or the names of items; got {ordered!r}.")
        ordered = list(ordered)
    if missing == ("em" if ordered else "pairwise"):
        raise OptionError(
            "Incomplete rows are used by missing='pairwise' with ordered=, and by missing='em' "
            "without it."
        )
    choice, is_plain = Choice(missing=missing), group is None and not ordered
    roles = roles_of(syntax.parameters)
    if cov is not None:
        if not is_plain:
            raise OptionError(
                "group= and ordered= need rows of data, which a matrix does not hold."
            )
        moments = read_moments(None, None, cov, nobs, choice, subset)
        if absent := [name for name in syntax.products if name not in moments.names]:
            raise DataError(
                f"A matrix holds no covariances of the product {listing(absent)}. Pass the rows "
                "of data."
            )
        moments.warn_of_kind(
            "The standard errors and tests",
            " Pass the rows, with ordered=True for ordered items or missing='em' for gaps.",
        )
        columns, found = moments.names, Data(moments.select(roles.variables), {})
    else:
        data = data if is_dask(data) else frame_of(data)
        design, coding = _read_rows(
            syntax, data, missing, subset, choice.is_plain and is_plain, group
        )
        roles = roles_of(syntax.coded(coding).parameters)
        read_input(design, None, nobs, choice)
        design = _without_unknown(design, roles) if keeps_incomplete(design) else design
        counts = _count_thresholds(design, roles, ordered, coding) if ordered else {}
        columns = list(map(str, data.columns))
        groups, codes = (None, None) if group is None else _groups(design)
        found = Data(design, counts, groups, codes, coding)
    if taken := [name for name in roles.factors if name in columns]:
        warn(f"The factor {listing(taken)} has the name of a variable, which is not used.")
    if labels := dict.fromkeys(x.label for x in syntax.parameters if x.label in columns):
        warn(
            f"{listing(labels)} before a '*' is read as a label, though a variable has that name. "
            "For a product of two variables write x:w; otherwise choose another label."
        )
    return found
