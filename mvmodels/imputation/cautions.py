"""Warnings of the features of a frame that would make its imputations misleading."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import listing
from mvmodels.base.values import Labels, Numbers
from mvmodels.design.mistakes import subject_columns
from mvmodels.distributions.tails import f_pvalue
from mvmodels.formula.frames import Source
from mvmodels.formula.screening import IDENTIFIER_NAME, SUBJECT_NAME
from mvmodels.imputation.columns import (
    CLUSTER_NAME,
    FEW_LEVELS,
    SAME_MEASUREMENT,
    ImputationColumn,
)
from mvmodels.imputation.derived import is_function

# Rows are often in order of such a column, and others often follow from it.
_MEASUREMENT_NAME = re.compile(
    r"(?i)(^|[_. ])(age|year|month|week|day|hour|time|visit|dose|grade|level|score)s?($|[_. ])"
)
_MOST_CROSSED_LEVELS = 60


def _holds_subjects(name: str, series: pd.Series) -> bool:
    """Whether a column's values could be codes of subjects, some of whom have several rows."""
    if series.dtype.kind == "f" and (series.dropna() % 1).any():
        return False
    fewest = 3 if series.dtype.kind in "iuf" or name.lower().endswith("id") else FEW_LEVELS
    return fewest < series.dropna().astype(str).nunique() < series.count()


def repeated_subjects(source: Source) -> list[str]:
    """The identifiers of subjects that repeat, among all the columns and the index's levels."""
    return [name for name, series in subject_columns(source) if _holds_subjects(name, series)]


def _has_cluster_effects(codes: ImputationColumn, column: ImputationColumn) -> bool:
    """Whether a column's means differ between numeric codes, and with no smooth trend."""
    seen = ~(codes.missing | column.missing)
    _, groups, sizes = np.unique(codes.numbers()[seen], False, True, True)
    if len(sizes) <= FEW_LEVELS or (df := sizes.sum() - len(sizes)) < len(sizes) / 2:
        return False
    ranks = pd.Series(column.numbers()).rank().to_numpy()[seen]
    means = np.bincount(groups, ranks) / sizes
    within = np.sum((ranks - means[groups]) ** 2)
    # One case of a rare event would make a small group's mean extreme.
    is_used = sizes * (1 - np.unique(ranks, return_counts=True)[1].max() / len(ranks)) >= 0.75
    # The lowest or highest value of a count may stand apart, as the zero of non-smokers does.
    is_used[[0, -1]] = False
    if is_used.sum() < FEW_LEVELS - 1:
        return False
    means, sizes = means[is_used], sizes[is_used]
    steps = np.diff(means) ** 2
    f = np.mean(steps / (1 / sizes[1:] + 1 / sizes[:-1])) * df / (within or 1e-10)
    # Successive differences have about two thirds as many degrees of freedom as terms.
    return steps.mean() > means.var() and bool(f_pvalue(f, len(steps) * 2 / 3, df) < 1e-6)


def _describes_clusters(values: pd.Series, is_ordered: bool) -> bool:
    """Whether a column's one value for each code varies, and not as a smooth function of it."""
    steps = np.diff(values)
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    return bool(turns > 4 + len(steps) / 8 if is_ordered else steps.any())


def _marks_clusters(column: ImputationColumn, columns: Sequence[ImputationColumn]) -> bool:
    """Whether a predictor holds codes of clusters: by its name, its layout or its effects."""
    x = pd.Series(column.numbers())
    if not FEW_LEVELS < (n_codes := x.nunique()) < 0.8 * x.count() or (x.dropna() % 1).any():
        return False
    others, is_numeric = [c for c in columns if c is not column], isinstance(column.value, Numbers)
    # Clusters are usually numbered from one, and each one's rows entered together.
    is_numbered = x.min() == 1 and x.max() < 1.2 * n_codes and x.diff().ne(0).sum() == n_codes
    may_be_code = not (is_numeric and _MEASUREMENT_NAME.search(column.name))
    if may_be_code and is_numeric and (is_numbered or CLUSTER_NAME.search(column.name)):
        return True
    groups = pd.DataFrame({c.name: c.numbers() for c in others}, x.index).groupby(x)
    firsts, is_repeated = groups.first(), groups.count().median() > 1
    is_nested = ((groups.max() - groups.min()).max() == 0) & is_repeated & may_be_code
    if any(_describes_clusters(firsts[c].dropna(), is_numeric) for c in firsts.columns[is_nested]):
        return True
    return is_numeric and any(_has_cluster_effects(column, c) for c in others if c.missing.any())


def dependent_rows(
    source: Source, columns: Sequence[ImputationColumn], left_out: Mapping[str, str]
) -> list[str]:
    """Warn of repeated identifiers and of clusters."""
    found = repeated_subjects(source)
    found += [x.name for x in columns if _marks_clusters(x, columns)]
    for name in (x for x, why in left_out.items() if why == "identifiers" and x in source):
        # Names and free text repeat now and then by chance.
        share = 0 if IDENTIFIER_NAME.search(name) or SUBJECT_NAME.search(name) else 0.2
        found += [name] * bool(source[name].dropna().duplicated().mean() > share)
    found = list(dict.fromkeys(found))
    message = (
        f"Several rows share a value of {listing(found)}, but were imputed as if they were "
        "independent, so estimates and standard errors may be wrong. For long data, pass unit= and "
        "time=. For rows in clusters, fit lmer to the incomplete data if only responses are "
        "missing, and otherwise use multilevel imputation, as in R's jomo. A measurement that "
        "merely repeats its values needs none of these."
    )
    return [message] if found else []


def _is_no_chance(sizes: FloatArray, share_missing: FloatArray | float) -> BoolArray:
    """Whether groups are too large to have lost all their values by chance, among so many."""
    return (sizes >= 10) & (share_missing**sizes < 0.001 / max(sizes.size, 1))


def _unmeasured_cells(columns: Sequence[ImputationColumn]) -> list[str]:
    """Describe the cells of two factors that have no value of a column, though their levels do."""
    names, members = [], []
    for group in columns:
        values = np.unique(group.numbers()[~group.missing])
        if len(values) <= (FEW_LEVELS if isinstance(group.value, Labels) else 3):
            names += [f"'{group.name}' is {listing([_level(group, x)])}" for x in values]
            members += [group.numbers() == x for x in values]
    if not members:
        return []
    found, g = [], np.array(members[:_MOST_CROSSED_LEVELS], dtype=float)
    sizes = g @ g.T
    for column in (each for each in columns if each.missing.any()):
        lost = (part := g[:, column.missing]) @ part.T
        shares = np.diag(lost) / np.diag(sizes)
        is_empty = (lost == sizes) & _is_no_chance(sizes, np.maximum.outer(shares, shares))
        for a, b in np.argwhere(np.triu(is_empty, 1)):
            found.append(f"'{column.name}' where {names[a]} and {names[b]}")
    return found


def _level(group: ImputationColumn, number: float) -> Any:
    return group.value.levels[int(number)] if isinstance(group.value, Labels) else f"{number:g}"


def unmeasured_groups(columns: Sequence[ImputationColumn]) -> list[str]:
    """Describe the groups that have no value of an incomplete column."""
    found, incomplete = [], [column for column in columns if column.missing.any()]
    for group in columns:
        seen = ~group.missing
        values, codes, sizes = np.unique(group.numbers()[seen], False, True, True)
        # A few rows at the end of a rating scale are predicted well enough by its slope.
        is_large = sizes >= (3 if isinstance(group.value, Labels) or len(values) == 2 else 10)
        is_many_valued = isinstance(group.value, Numbers) and len(values) > FEW_LEVELS
        for column in incomplete if is_large.any() else ():
            is_empty = (np.bincount(codes, column.missing[seen]) == sizes) & is_large
            if is_many_valued:
                is_empty &= _is_no_chance(sizes, column.missing.mean())
                # An age or two without values is predicted well enough from its neighbours.
                is_measurement = _MEASUREMENT_NAME.search(group.name) or np.any(values % 1)
                is_empty &= not is_measurement or sizes[is_empty].sum() > 0.05 * sizes.sum()
            if empty := [_level(group, x) for x in values[is_empty]]:
                found.append(f"'{column.name}' where '{group.name}' is {listing(empty, most=4)}")
    return found or _unmeasured_cells(columns)


def near_copies(columns: Sequence[ImputationColumn]) -> list[str]:
    """Warn of imputed near copies whose small difference is related to a third column."""
    numeric = {x.name: x.coded()[:, 0] for x in columns if x.coded().shape[1] == 1}
    frame, found = pd.DataFrame(numeric), []
    r = frame.corr(min_periods=10)
    for i, j in np.argwhere(np.triu((r.abs() > SAME_MEASUREMENT) & (r.abs() < 1 - 1e-10), 1)):
        pair = frame.iloc[:, [i, j]].dropna()
        a, b = pair.to_numpy().T
        remainder = pd.Series(b - np.polyval(np.polyfit(a, b, 3 if len(set(a)) > 9 else 1), a))
        others = frame.loc[pair.index].drop(columns=pair.columns).reset_index(drop=True)
        z = others.assign(_=remainder).corr()["_"].drop("_") * np.sqrt(others.count())
        if len(pair) < len(frame) and (z.abs() > 4).any():
            found.append(
                f"{listing(pair.columns)} are nearly copies, and imputed values are too coarse to "
                f"keep the relation of their difference with {listing(z.index[z.abs() > 4])}. "
                "Replace one of them by the difference."
            )
    return found


def _unexplained_by_pairs(frame: pd.DataFrame, name: str) -> FloatArray:
    """1 - R² of a column on each pair of the others, or 1 if either nearly suffices alone."""
    everything = frame.corr()
    r, between = everything[name].to_numpy(), everything.to_numpy()
    is_needed = (r**2 < 0.98)[:, None] & (r**2 < 0.98) & (between**2 < 0.98)
    explained = r[:, None] ** 2 + r**2 - 2 * np.outer(r, r) * between
    return 1 - np.divide(explained, 1 - between**2, np.zeros_like(between), where=is_needed)


def _follow_from_one(
    columns: Sequence[ImputationColumn], sources: Sequence[ImputationColumn]
) -> bool:
    """Whether the columns are all functions of one source, which keeps them consistent."""
    return any(
        all(
            x is source or (x.missing[source.missing].all() and is_function(x, source))
            for x in columns
        )
        for source in sources
    )


def _are_factors_of(y: FloatArray, a: FloatArray, b: FloatArray) -> BoolArray:
    """For each column of `a` and each of `b`, whether `y` is their product plus a line in both.

    It is so if the partial correlation of `y` with the product, given the two, is nearly one.
    """
    y, a, b = ((x - x.mean(axis=0)) / x.std(axis=0) for x in (y[:, None], a, b))
    n = len(y)
    r = a.T @ b / n
    of_y, of_product = (a.T @ y / n, y.T @ b / n), ((a**2).T @ b / n, a.T @ b**2 / n)

    def partial(covariance: FloatArray | float, u: Sequence[Any], v: Sequence[Any]) -> FloatArray:
        """The covariance of two variables given a and b, from their covariances with a and b."""
        explained = u[0] * v[0] + u[1] * v[1] - r * (u[0] * v[1] + u[1] * v[0])
        return covariance - explained / (1 - r**2)

    left_of_y = partial(1.0, of_y, of_y)
    left_of_product = partial((a**2).T @ b**2 / n - r**2, of_product, of_product)
    shared = partial((a * y).T @ b / n, of_y, of_product)
    is_defined = (r**2 < 1 - 1e-6) & (np.minimum(left_of_y, left_of_product) > 1e-8)
    return is_defined & (shared**2 > 0.9975 * left_of_y * left_of_product)


def _rests_on_few_rows(a: FloatArray, b: FloatArray) -> bool:
    """Whether yes/no items have an answer or a combination so rare that a third fits by chance."""
    tables = [np.unique(x, axis=1, return_counts=True)[1] for x in ([a], [b], [a, b])]
    return any(len(x) <= most and x.min() < 5 for x, most in zip(tables, (2, 2, 4), strict=True))


def _interactions(columns: Sequence[ImputationColumn]) -> set[str]:
    """List each column that is a*b plus a line in a and b, and has the gaps of a and of b."""
    found, owners, parts = set(), [], []
    for column in columns:
        numbers = column.numbers()[:, None]
        # Any one level of a factor may be the multiplier.
        if isinstance(column.value, Labels) and 2 < len(column.value.levels) <= FEW_LEVELS:
            numbers = np.hstack([numbers, numbers == np.arange(len(column.value.levels))])
        owners += [column] * numbers.shape[1]
        parts.append(numbers)
    x, gaps = np.hstack(parts), np.array([each.missing for each in owners])
    for column in (c for c in columns if isinstance(c.value, Numbers) and c.missing.any()):
        rows = np.flatnonzero(~column.missing)
        second = np.flatnonzero(~(gaps @ ~column.missing) & [each is not column for each in owners])
        if not len(first := second[gaps[second].any(axis=1)]) or len(rows) < 20:
            continue
        rows = rows[:: len(rows) // 400 + 1]
        with np.errstate(all="ignore"):
            pairs = _are_factors_of(column.numbers()[rows], x[rows][:, first], x[rows][:, second])
        for a, b in np.argwhere(pairs):
            three = (column, owners[first[a]], owners[second[b]])
            is_chance = _rests_on_few_rows(x[rows, first[a]], x[rows, second[b]])
            if not (is_chance or _follow_from_one(three, [column, *(owners[at] for at in first)])):
                found.add(listing(each.name for each in columns if each in three))
    return found


def products(columns: Sequence[ImputationColumn]) -> list[str]:
    """Warn of an incomplete column that is a product or ratio of two others, or of their powers.

    Such a relation is linear in the logarithms. A sum, which is imputed well, is linear without.
    """
    frame = pd.DataFrame({x.name: x.numbers() for x in columns if isinstance(x.value, Numbers)})
    frame, found = frame.loc[:, frame.nunique() > FEW_LEVELS], _interactions(columns)
    for name in frame.columns[frame.isna().any()]:
        seen = frame[frame[name].abs() > 0].head(200)
        seen = seen.loc[:, (seen.abs() > 0).all()]
        if len(seen) < 20:
            continue
        in_logs, as_is = (_unexplained_by_pairs(x, name) for x in (np.log(seen.abs()), seen))
        for pair in np.argwhere((in_logs < 0.002) & (in_logs < as_is / 2))[:1]:
            found.add(listing(x for x in frame if x == name or x in seen.columns[pair]))
    findings = [f"one of {x} is a product or ratio of the others" for x in sorted(found)]
    message = (
        f"The imputed values do not keep a relation between columns: {'; '.join(findings[:3])}"
        f"{'; and so on' * (len(found) > 3)}. In a model, use the imputed column and do not "
        "compute it again."
    )
    return [message] if found else []
