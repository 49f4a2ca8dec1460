"""Warn of rows that share a subject or a cluster, which the imputations take as independent."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mvmodels.base.errors import listing
from mvmodels.base.values import Numbers
from mvmodels.design.mistakes import subject_columns
from mvmodels.distributions.tails import f_pvalue
from mvmodels.formula.frames import Source
from mvmodels.formula.screening import IDENTIFIER_NAME, SUBJECT_NAME
from mvmodels.imputation.columns import CLUSTER_NAME, FEW_LEVELS, ImputationColumn
from mvmodels.imputation.derived import count_turns

_WORD_EDGE = r"(?:^|$|[_. \d]|(?<=[a-z])(?=[A-Z]))"
# Rows are often in order of such a measurement, and other columns often follow from it.
_MEASUREMENT_NAME = re.compile(
    rf"{_WORD_EDGE}(?i:(age|year|month|week|day|hour|time|visit|dose|grade|level|score)s?)"
    + _WORD_EDGE
)


def _holds_subjects(name: str, series: pd.Series) -> bool:
    """Whether a column's values could be codes of subjects, some of whom have several rows."""
    if series.dtype.kind == "f" and (series.dropna() % 1).any():
        return False
    fewest = 3 if series.dtype.kind in "iuf" or name.lower().endswith("id") else FEW_LEVELS
    return fewest < series.dropna().astype(str).nunique() < series.count()


def repeated_subjects(source: Source) -> list[str]:
    """The identifiers of subjects that repeat, among all the columns and the index's levels."""
    return [name for name, series in subject_columns(source) if _holds_subjects(name, series)]


def _has_cluster_effects(codes: ImputationColumn, column: ImputationColumn, level: float) -> bool:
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
    return steps.mean() > means.var() and bool(f_pvalue(f, len(steps) * 2 / 3, df) < level)


def _describes_clusters(values: pd.Series, is_ordered: bool) -> bool:
    """Whether the value for each code varies; if the codes are ordered, with no smooth trend."""
    steps = np.diff(values)
    return bool(count_turns(steps) > 4 + len(steps) / 8 if is_ordered else steps.any())


def _marks_clusters(column: ImputationColumn, columns: Sequence[ImputationColumn]) -> bool:
    """Whether a predictor holds codes of clusters: by its name, its layout or its effects."""
    x = pd.Series(column.numbers())
    if not FEW_LEVELS < (n_codes := x.nunique()) < 0.8 * x.count() or (x.dropna() % 1).any():
        return False
    others, is_numeric = [c for c in columns if c is not column], isinstance(column.value, Numbers)
    if is_numeric and CLUSTER_NAME.search(column.name):
        return True
    is_named_measurement = is_numeric and bool(_MEASUREMENT_NAME.search(column.name))
    # Clusters are usually numbered from one, and each one's rows entered together. With that
    # layout, weaker evidence will do.
    is_numbered = x.min() == 1 and x.max() < 1.2 * n_codes and x.diff().ne(0).sum() == n_codes
    is_numbered &= not is_named_measurement
    groups = pd.DataFrame({c.name: c.numbers() for c in others}, x.index).groupby(x)
    is_nested = ((groups.max() - groups.min()).max() == 0) & (groups.count().median() > 1)
    for _, values in groups.first().loc[:, is_nested & (not is_named_measurement)].items():
        may_be_arm = is_numbered and values.nunique() <= FEW_LEVELS
        if _describes_clusters(values.dropna(), is_numeric and not may_be_arm):
            return True
    incomplete = [c for c in others if c.missing.any()]
    level = 0.02 / max(len(incomplete), 1) if is_numbered else 1e-6
    return is_numeric and any(_has_cluster_effects(column, c, level) for c in incomplete)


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
