"""Warn of data that a model can fit, but that are probably not what the user takes them for."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import linalg

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, listing, warn
from mvmodels.base.values import Numbers, Rows, Value
from mvmodels.design.design import Design
from mvmodels.distributions.tails import f_critical
from mvmodels.formula.frames import Source, as_frame
from mvmodels.formula.screening import IDENTIFIER_NAME, SUBJECT_NAME
from mvmodels.formula.terms import Variable
from mvmodels.formula.tokens import quote

GROUP_NAME = re.compile(
    r"(?i:groups?|grp|cond|condition|treatment|treat|trt|tx|drug|diet|diagnosis|arm|site|region"
    r"|race|ethnicity|species|category|type|block|batch|school"
    r"|.+(?<!_in)(?<!_of)(?<!_per)[_. ](group|grp)"
    r"|(study|trial|treatment|exp|experimental)[_. ]?(arm|condition))"
    r"(?i:[_. ]?(id|code|no)?)|.*[a-z]Group"
)
_MOST_CODES = 12
_ROWS_TESTED, _SUBJECTS_TESTED, _ROWS_SEARCHED = 2000, 200, 50_000


def warn_if_covariances(source: Source) -> None:
    """Warn of a covariance matrix, or one triangle of it, in the place of the rows of data."""
    # A matrix that was read from a file has its variables' names in one more column.
    if len(source) < 3 or len(names := list(source)) - len(source) not in (0, 1):
        return
    numbers = source.frame if source.frame.shape[1] else as_frame({x: source[x] for x in names})
    matrix = numbers.iloc[:, -len(source) :].select_dtypes("number").astype(float).to_numpy()
    if matrix.shape[1] != len(source):
        return
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.diag(matrix))
        corr = np.where(np.isnan(matrix), matrix.T, matrix) / sd / sd[:, None]
        if np.abs(corr - corr.T).max() < 0.011 and np.abs(corr).max() < 1.001:
            warn(
                "The data look like a covariance or correlation matrix, but each row is taken as "
                "one case. Pass the matrix as cov=, with nobs=, to pca, factanal, reliability, "
                "cancor, cfa or sem. Other analyses need the rows that it was computed from."
            )


def names_identifier(name: str) -> bool:
    """Whether a column's name says that it numbers rows or subjects."""
    return bool(IDENTIFIER_NAME.search(name) or SUBJECT_NAME.search(name))


def warn_if_identifier(value: Value, variable: Variable) -> None:
    """Warn of the numbers of subjects or rows, among columns that no formula names."""
    if not isinstance(value, Numbers) or not len(value.matrix):
        return
    names = value.names or [variable.label]
    # In a wide matrix, the first row rules out most columns faster than their names do.
    for at in np.flatnonzero(np.floor(value.matrix[0]) == value.matrix[0]) if names[1:] else [0]:
        if not names_identifier(name := names[at]):
            continue
        found = np.unique(value.matrix[np.isfinite(value.matrix[:, at]), at])
        if len(found) > _MOST_CODES and not np.any(found % 1):
            warn(
                f"'{name}' looks like an identifier, but is analysed as a measurement. Drop the "
                f"column, or end the formula with '- {quote(name)}'; in an interaction, write "
                f"(. - {quote(name)}) for the dot. If you mean it, name it."
            )


def _group_codes(design: Design, variable: Variable) -> tuple[FloatArray, IntArray] | None:
    """A numeric predictor's distinct values and each row's index in them, if few and whole."""
    value = design.values[variable]
    if not isinstance(value, Numbers) or (x := value.matrix).shape[1] != 1 or np.any(x % 1):
        return None
    found, codes = np.unique(x.ravel(), return_inverse=True)
    return (found, codes) if 1 < len(found) <= min(_MOST_CODES, len(x) / 2) else None


def warn_if_no_intercept(design: Design) -> None:
    """Warn of arrays that hold groups but no column of ones, whose means are then tested for 0."""
    predictors = design.formula.predictors
    factors = design.factors(predictors)
    groups = [v.label for v in predictors if v in factors or _group_codes(design, v)]
    x = design.matrix() if groups and not factors else None
    # A full set of dummy variables spans the ones, and is a deliberate model of the cell means.
    if groups and (x is None or not np.allclose(x @ linalg.lstsq(x, np.ones(len(x)))[0], 1)):
        warn(
            f"exog has no column of ones, so a test of {listing(groups)} compares the groups with "
            "zero, and not with each other. Pass pd.DataFrame({'const': 1, 'g': labels}), or use "
            "a formula: 'y ~ g', or 'y ~ 0 + g' if no intercept is meant."
        )


def _lacks_fit(design: Design, codes: IntArray, rows: Rows) -> bool:
    """Whether some response's residuals on `rows` differ between their `codes`, at p < 0.001."""
    part, y = design.take(rows), design.observed(rows)
    root = np.ones(len(y)) if part.weights is None else np.sqrt(part.weights)
    is_used = (root > 0) & ~np.isnan(y).any(axis=1)
    x, y, codes = part.matrix()[is_used], y[is_used], codes[is_used]
    root = root[is_used, None]
    x, y, groups = root * x, root * y, root * (codes[:, None] == np.unique(codes))
    if min(df := (groups.shape[1] - 1, len(y) - groups.shape[1] - x.shape[1] + 1)) < 1:
        return False
    resid = y - x @ linalg.lstsq(x, y)[0]
    means = (groups / np.sum(groups**2, axis=0)) @ (groups.T @ resid)
    noise = np.sum((resid - means) ** 2 + (1e-8 * y) ** 2, axis=0) / df[1]
    return any(np.sum(means**2, axis=0) / df[0] > f_critical(0.001 / y.shape[1], *df) * noise)


def subject_columns(source: Source) -> Iterator[tuple[str, pd.Series]]:
    """Each column or level of the index whose name says that it holds subjects."""
    for at, name in enumerate(map(str, source.frame.index.names)):
        if SUBJECT_NAME.search(name) and name not in source:
            yield name, pd.Series(source.frame.index.get_level_values(at))
    for name in filter(SUBJECT_NAME.search, source):
        with suppress(DataError):
            yield name, source[name]


def subject_codes(design: Design, rows: Rows) -> Iterator[tuple[str, IntArray]]:
    """Each of the `subject_columns` that can be read, numbered from zero on `rows`."""
    for name, column in subject_columns(design.source) if type(design) is Design else ():
        with suppress(TypeError, NotImplementedError):
            yield name, column.iloc[design.positions[rows]].factorize()[0]


def as_column(design: Design, name: str) -> str:
    """The sentence to add to advice about `name`, if that is a level of the index."""
    return "" if name in design.source else f" First make '{name}' a column, with .reset_index()."


def _model_for_subjects(design: Design, name: str, codes: IntArray, rows: IntArray) -> str:
    """The call that lets the effect of each predictor that varies within subjects vary by subject.

    A random intercept alone would test such an effect against the noise of single rows.
    """
    terms, covariates, n_slopes = [], [], 0
    for variable in design.formula.predictors:
        value = design.values[variable].take(rows)
        columns = pd.DataFrame(value.matrix if isinstance(value, Numbers) else value.codes)
        if columns.groupby(codes).nunique().to_numpy().max() > 1:
            terms.append(variable.code)
            n_slopes += columns.shape[1] if isinstance(value, Numbers) else len(value.levels) - 1
            if isinstance(value, Numbers):
                is_one = columns.shape[1] == 1
                covariates.append(f"scale({variable.code})" if is_one else variable.code)
    if covariates or design.weights is not None or design.offset is not None:
        # Correlated slopes are identified only if the subjects have more rows than random effects.
        # Otherwise only the covariates get slopes, which are uncorrelated with the intercept. That
        # is plausible at a covariate's mean, and not at a distant zero.
        is_identified = len(codes) > (1 + n_slopes) * len(set(codes))
        slopes, bar = (terms, "|") if is_identified else (covariates, "||" if covariates else "|")
        return f"use lmer with ({' + '.join(['1', *slopes])} {bar} {quote(name)})"
    if not terms:
        return f"use aov with Error({quote(name)})"
    return (
        f"use aov with Error({quote(name)}/({'*'.join(terms)})), whose repeated() corrects the "
        "tests for a lack of sphericity"
    )


def warn_of_repeated_subjects(design: Design, advice: str = "") -> None:
    """Warn if the residuals of a subject's rows are alike. Any `advice` has {} for the column."""
    for name, codes in subject_codes(design, slice(_ROWS_SEARCHED)):
        rows = np.flatnonzero((codes >= 0) & (codes < _SUBJECTS_TESTED))[:_ROWS_TESTED]
        if 5 <= len(set(codes[rows])) < len(rows) and _lacks_fit(design, codes[rows], rows):
            remedy = advice.format(name) or _model_for_subjects(design, name, codes[rows], rows)
            warn(
                f"Rows with the same '{name}' are correlated, but this test takes all rows to be "
                f"independent. For repeated measures, {remedy}.{as_column(design, name)}"
            )


def warn_of_codes(
    design: Design,
    compares_groups: bool,
    among: Collection[str] | None = None,
    advice: str = "write factor({0}); if a slope is meant, I({0})",
) -> None:
    """Warn of a column of group codes that is fitted as a slope. `advice` has {0} for its code.

    Counts and ratings have the same values, so the column's name must say that it holds groups. In
    an analysis of variance it is enough that the values are small, and that it is the only
    predictor and has equally many rows at each, or that the means are far from a line. `among`
    limits the check to some columns.
    """
    rows = slice(None, None, design.nobs // _ROWS_TESTED + 1)
    for variable in design.formula.predictors if type(design) is Design else ():
        name, is_named = variable.label, GROUP_NAME.fullmatch(variable.label)
        is_checked = name in (design.source if among is None else among)
        if not (is_checked and (is_named or compares_groups)):
            continue
        if not (coded := _group_codes(design, variable)):
            continue
        values, codes = coded
        if len(values) < 3 or not (is_named or 0 <= values[0] <= values[-1] <= _MOST_CODES):
            continue
        is_planned = len(design.formula.predictors) == 1 and not np.ptp(np.bincount(codes))
        is_clear = is_named or is_planned
        if is_clear or (design.formula.responses and _lacks_fit(design, codes[rows], rows)):
            warn(
                f"'{name}' holds {len(values)} whole numbers, and is fitted as one slope. If "
                f"they are the codes of groups, {advice.format(variable.code)}."
            )


def warn_of_binary_responses(design: Design) -> None:
    """Warn of a response coded 0 and 1, 1 and 2, or -1 and 1, in a linear mixed model."""
    for variable in design.formula.responses:
        y = value.matrix if isinstance(value := design.values[variable], Numbers) else np.zeros(1)
        ends = np.nanmin(y), np.nanmax(y)
        is_binary = ends in ((0, 1), (1, 2), (-1, 1)) and np.isin(y[~np.isnan(y)], ends).all()
        if is_binary and not variable.code.startswith("as.numeric("):
            warn(
                f"'{variable.label}' is binary, but this is a linear model with normal errors, not "
                "a logistic one. For log odds use mv.logit(...).fit('cluster', groups=...). If a "
                f"linear model is meant, write as.numeric({variable.code})."
            )
