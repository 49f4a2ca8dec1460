"""The classes of a design, their priors, and the checks that every classifier makes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, FormulaError, OptionError, counted, listing, warn
from mvmodels.base.limits import check_limit
from mvmodels.base.values import Labels
from mvmodels.design.design import Design

_MOST_NUMBERED_CLASSES = 20
# Memory is checked only above this number of classes.
_FEW_CLASSES = 100


def classes_of(design: Design) -> Labels:
    """The response of a classifier's design."""
    labels = design.response_labels()
    assert labels is not None
    return labels


def class_index(design: Design) -> pd.Index:
    """The response's own labels, in the order of its levels."""
    levels = list(classes_of(design).levels)
    return pd.Index(levels, name=design.response_names[0], tupleize_cols=False)


def proportions_in(design: Design) -> FloatArray | None:
    """The response, if it is no factor but numbers from 0 to 1, of which some are fractions."""
    labels, y = classes_of(design), design.formula.responses[0]
    is_share = [isinstance(level, int | float) and 0 <= level <= 1 for level in labels.levels]
    if not all(is_share) or set(labels.levels) <= {0, 1}:
        return None
    is_factor = isinstance(design.recipe.encoders[y].expression.apply(design.source), Labels)
    return None if is_factor else labels.to_numbers().matrix[:, 0]


def _warn_of_successes(design: Design, trials: FloatArray) -> None:
    """Warn of a response that never exceeds the weights, and so probably counts successes."""
    y = design.formula.responses[0]
    if len(levels := classes_of(design).levels) < 3 or not isinstance(levels[-1], int | float):
        return
    if isinstance(design.recipe.encoders[y].expression.apply(design.source), Labels):
        return
    k = classes_of(design).to_numbers().matrix[:, 0]
    # Class codes also lie below large frequencies, but those vary and exceed every code.
    if np.all((k >= 0) & (k <= trials)) and (k.max() > trials.min() or not np.ptp(trials)):
        warn(
            f"Each number in '{y.label}' is taken as a class. If that is meant, write "
            f"factor({y.code}). For successes out of n trials, write I({y.code}/n)."
        )


def as_binomial(design: Design) -> Design:
    """The binomial design, if the response times the weights gives whole numbers of successes."""
    if (trials := design.weights) is None:
        return design
    if (p := proportions_in(design)) is None:
        _warn_of_successes(design, trials)
        return design
    # Proportions may have been rounded to two decimals.
    if np.any(np.abs(p - np.round(p * trials) / trials) > 0.0051):
        return design
    return design.with_values({design.formula.responses[0]: Labels.of_shares(p)})


def require_classes(design: Design) -> None:
    """Refuse a response with a single class, or one that looks like a measurement."""
    levels, name = classes_of(design).levels, design.response_names[0]
    if len(levels) < 2:
        raise DataError(
            f"'{name}' has the single class {listing(levels)} in the rows used. "
            "A classifier needs two or more classes."
        )
    if len(levels) > 2 and proportions_in(design) is not None:
        warn(
            f"Each proportion in '{name}' is taken as a class. If that is meant, write "
            f"factor({name}). For a binomial, give mv.logit the numbers of trials as weights=."
        )
    fractional = any(isinstance(level, float) and not level.is_integer() for level in levels)
    if len(levels) > design.nobs / 2 and (fractional or len(levels) > 10):
        raise DataError(
            f"'{name}' has {len(levels):,} different values in {counted(design.nobs, 'row')}, "
            "so they are not classes. Group them, or fit a regression."
        )
    # The memory goes to probabilities and confusion tables, and to their working copies.
    require_room(len(levels), 5 * len(levels) * (design.nobs + 2 * len(levels)), f"'{name}'")
    is_numeric = all(isinstance(level, int | float) for level in levels)
    is_percent = name in design.source and any(x in name.lower() for x in ("pct", "percent", "%"))
    # Small whole numbers under such a name are the codes of bands.
    most = 2 if is_percent and levels[-1] not in range(11) else _MOST_NUMBERED_CLASSES
    if is_numeric and not classes_of(design).declared and len(levels) > most:
        warn(
            f"Each of the {len(levels):,} different numbers in '{name}' is taken as a class. If "
            f"that is meant, write factor({name}); if it is a measurement, fit a regression."
            + (f" For a binomial, use I({name}/100) with trials as weights=." if is_percent else "")
        )


def require_room(n_classes: int, n_numbers: int, subject: str, advice: str = "") -> None:
    """Raise an error if there are many classes and `n_numbers` floats exceed the memory limit."""
    if n_classes > _FEW_CLASSES:
        problem = f"{subject} has {n_classes:,} classes, which need about {8 * n_numbers:,} bytes"
        check_limit("class_bytes", 8 * n_numbers, problem, advice or "Merge the rare classes.")


def require_predictors(design: Design, model: str) -> None:
    """Refuse a formula without a predictor."""
    if not design.formula.predictors:
        raise FormulaError(f"{model} needs at least one predictor on the right of the ~.")


def refuse_interactions(design: Design, reason: str) -> None:
    """Refuse a product of variables, for a model that takes its predictors uncoded."""
    if products := [term.name for term in design.formula.terms if len(term.variables) > 1]:
        raise FormulaError(
            f"The formula has the interaction {listing(products)}, but {reason}. "
            "Join the predictors with +."
        )


def find_class(option: str, label: Any, levels: tuple[Hashable, ...]) -> int:
    """The position of the class that the user named."""
    for convert in (lambda each: each, str):
        if np.ndim(label) == 0 and convert(label) in (
            converted := [convert(each) for each in levels]
        ):
            return converted.index(convert(label))
    raise OptionError(f"{option} has {label!r}, which is no class. Choose from {listing(levels)}.")


def read_priors(priors: Any, levels: tuple[Hashable, ...]) -> FloatArray | None:
    """A prior for each class, in the order of `levels`; None for the shares in the data."""
    if priors is None:
        return None
    if isinstance(priors, str) and priors.strip().casefold() == "equal":
        return np.full(len(levels), 1 / len(levels))
    given = priors
    if isinstance(priors, Mapping | pd.Series):
        found = {find_class("priors", label, levels): value for label, value in priors.items()}
        if absent := [level for k, level in enumerate(levels) if k not in found]:
            raise OptionError(f"priors has no value for {listing(absent)}.")
        given = [found[k] for k in range(len(levels))]
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(levels),):
        raise OptionError(
            f"priors must be 'equal', or a probability for each of {listing(levels)}; "
            f"got {priors!r}."
        )
    if not (np.all(values >= 0) and abs(values.sum() - 1) < 1e-5):
        raise OptionError(f"priors must not be negative and must sum to 1; got {values.tolist()}.")
    return values / values.sum()


def priors_for(counts: IntArray, given: FloatArray | None) -> FloatArray:
    """The priors of a fit. A class that is absent from a training fold gets a prior of zero."""
    weights = counts if given is None else given * (counts > 0)
    return weights / weights.sum()


def posteriors(log_densities: FloatArray, priors: FloatArray) -> FloatArray:
    """Bayes' rule in logs, so that a row far from every class still gets probabilities."""
    with np.errstate(divide="ignore"):
        return softmax(log_densities + np.log(priors))


def softmax(scores: FloatArray) -> FloatArray:
    """Probabilities in proportion to exp(scores), for each row."""
    # Reductions along short rows are slow in numpy, so work on the transpose.
    shares = np.array(scores.T, order="C")
    shares -= shares.max(axis=0)
    np.exp(shares, out=shares)
    shares /= shares.sum(axis=0)
    return shares.T
