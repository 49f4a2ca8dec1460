"""Fit a logit model to a design, and compare nested fits."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, counted, listing, warn
from mvmodels.base.linalg import column_norms
from mvmodels.base.results import TableResult
from mvmodels.classify.classes import classes_of, require_room, softmax
from mvmodels.classify.classifier import Rule
from mvmodels.classify.logistic.likelihood import (
    Basis,
    Optimum,
    linear_predictors,
    maximise,
    orthogonal_basis,
)
from mvmodels.classify.logistic.separation import Separation, find_separation, separating_terms
from mvmodels.comparison.likelihood_ratio import likelihood_ratio_table, model_names, ratio_columns
from mvmodels.design import Design
from mvmodels.design.comparable import is_nested, require_same_data
from mvmodels.formula.terms import INTERCEPT
from mvmodels.report import Table


@dataclass(frozen=True)
class LogitFit:
    """The optimum on a design's basis. Flat vectors run through one class after another."""

    design: Design
    basis: Basis
    optimum: Optimum
    separation: Separation | None

    @property
    def n_parameters(self) -> int:
        """Coefficients that are not aliased."""
        return self.optimum.coefficients.size

    def _to_columns(self) -> FloatArray:
        return np.kron(np.eye(self.optimum.coefficients.shape[1]), self.basis.to_columns())

    def _places(self) -> BoolArray:
        return np.tile(self.basis.kept, self.optimum.coefficients.shape[1])

    def estimates(self) -> FloatArray:
        """The flat coefficients of the design's columns; NaN if aliased."""
        flat = np.full(len(self._places()), np.nan)
        flat[self._places()] = self._to_columns() @ self.optimum.coefficients.ravel("F")
        return flat

    def diverging(self) -> BoolArray:
        """The flat coefficients that separation leaves without a finite estimate."""
        flat = np.zeros(len(self._places()), dtype=bool)
        if self.separation is not None:
            back = self._to_columns()
            reach = column_norms((back @ self.separation.free).T)
            flat[self._places()] = reach > 1e-6 * column_norms(back.T)
        return flat

    def covariance(self) -> FloatArray:
        """Of the flat coefficients; NaN for those that are aliased or diverge."""
        back, information = self._to_columns(), self.optimum.information
        if self.separation is not None:
            free = self.separation.free
            finite = np.linalg.qr(free, mode="complete")[0][:, free.shape[1] :]
            back, information = back @ finite, finite.T @ information @ finite
        places, diverging = self._places(), self.diverging()
        covariance = np.full((len(places), len(places)), np.nan)
        if information.size:
            inverse = np.linalg.pinv(information, 1e-15, hermitian=True)
            covariance[np.ix_(places, places)] = back @ inverse @ back.T
        covariance[diverging] = covariance[:, diverging] = np.nan
        return covariance

    def proba(self, design: Design) -> FloatArray:
        """Rows by classes; NaN, with a warning, where aliasing leaves the odds undetermined."""
        x = design.matrix()
        z = self.basis(x)
        proba = softmax(linear_predictors(z, self.optimum.coefficients, design.offset))
        if design.is_new and (aliased := ~self.basis.kept).any():
            own = self.design.matrix()
            relation = np.linalg.lstsq(self.basis(own), own[:, aliased], rcond=None)[0]
            slack = 1e-7 * (np.abs(own[:, aliased]).max(axis=0) + np.abs(x[:, aliased]))
            if (unknown := np.any(np.abs(x[:, aliased] - z @ relation) > slack, axis=1)).any():
                warn(
                    f"The data do not determine the prediction for "
                    f"{counted(int(unknown.sum()), 'row')}, such as one in an empty cell."
                )
                proba[unknown] = np.nan
        return proba


def fit_logit(design: Design) -> LogitFit:
    """Maximise the likelihood. Convergence proves that there is no separation."""
    labels, x = classes_of(design), design.matrix()
    basis = orthogonal_basis(x, design.coding.starts_with_intercept)
    n_classes, name = len(labels.levels), f"'{design.response_names[0]}'"
    n_coefficients, advice = n_classes * x.shape[1], "Merge the rare classes, or use lda."
    require_room(n_classes, 8 * n_coefficients**2, name, advice)
    problem = basis(x), labels.codes, n_classes
    optimum = maximise(*problem, design.offset)
    if not optimum.converged:
        # The search for a separation sets each row against each other class.
        require_room(n_classes, 8 * len(x) * n_classes * n_coefficients, name, advice)
    separation = None if optimum.converged else find_separation(*problem)
    if not optimum.converged and separation is None:
        optimum = maximise(*problem, design.offset, exists=True)
    return LogitFit(design, basis, optimum, separation)


def fold_rule(design: Design) -> Rule:
    """The predictions of a fit to a training fold, which may lack some classes."""
    labels, x = classes_of(design), design.matrix()
    present, codes = np.unique(labels.codes, return_inverse=True)
    basis = orthogonal_basis(x, design.coding.starts_with_intercept)
    coefficients = maximise(
        basis(x), codes, len(present), design.offset if len(present) > 1 else None
    ).coefficients

    def rule(rows: Design) -> FloatArray:
        proba = np.zeros((rows.nobs, len(labels.levels)))
        proba[:, present] = softmax(
            linear_predictors(basis(rows.matrix()), coefficients, rows.offset)
        )
        return proba

    return rule


def term_columns(design: Design) -> dict[str, list[int]]:
    """The columns of each term but the intercept."""
    columns = np.arange(len(design.column_names))
    return {
        term.name: columns[design.coding.slices[term]].tolist()
        for term in design.formula.terms
        if term != INTERCEPT
    }


def explain_separation(fit: LogitFit) -> str:
    """What separates the classes, what follows from it, and what to do."""
    assert fit.separation is not None
    design, labels, x = fit.design, classes_of(fit.design), fit.design.matrix()
    shape = (-1, x.shape[1])
    sizes = np.abs(np.nan_to_num(fit.estimates()) * fit.diverging()).reshape(shape) * x.std(axis=0)
    terms = term_columns(design)
    pull = {name: sizes[:, columns].max(initial=0) for name, columns in terms.items()}
    suspects = {name: terms[name] for name in sorted(pull, key=lambda n: -pull[n]) if pull[name]}
    chosen = separating_terms(
        x,
        labels.codes,
        len(labels.levels),
        suspects,
        design.coding.starts_with_intercept,
        fit.separation,
    )
    names = listing(name for name in terms if name in chosen)
    if fit.separation.complete:
        finding = f"Complete separation: the class of every row follows from {names}."
    else:
        finding = (
            f"Quasi-complete separation: for {fit.separation.n_rows:,} of "
            f"{counted(design.nobs, 'row')}, a class is ruled out by {names}."
        )
    return (
        f"{finding} The likelihood has no maximum, so the coefficients without a standard error "
        "are only where the search stopped. The deviance and the fitted probabilities are at "
        "their limits. Drop or coarsen those predictors, or use lda."
    )


def compare_nested(fits: Sequence[LogitFit]) -> TableResult:
    """Test each model against the one before it by their likelihood ratio."""
    require_same_data([fit.design for fit in fits])
    names = model_names(len(fits))
    for (a, first), (b, second) in itertools.pairwise(zip(names, fits, strict=True)):
        small, large = sorted((first, second), key=lambda fit: fit.n_parameters)
        if not is_nested(small.design, large.design):
            raise DataError(
                f"{a} and {b} are not nested: each has a term that the other lacks. "
                "Rank them with mv.compare."
            )
    n_outcomes = fits[0].design.nobs * fits[0].optimum.coefficients.shape[1]
    return likelihood_ratio_table(
        "Likelihood-ratio test of logit models",
        [fit.design.formula.text for fit in fits],
        [fit.optimum.llf for fit in fits],
        [fit.n_parameters for fit in fits],
        fits[0].design.nobs,
        _notes(fits),
        {"df_resid": [n_outcomes - fit.n_parameters for fit in fits]},
    )


def term_tests(fit: LogitFit, typ: int) -> TableResult:
    """Test each term after those before it (type 1), or after all that do not contain it (2)."""
    design, labels, x = fit.design, classes_of(fit.design), fit.design.matrix()
    terms = [term for term in design.formula.terms if term != INTERCEPT]
    columns, everything = term_columns(design), np.arange(x.shape[1])
    found = {frozenset[str](): fit.optimum}

    def without(names: frozenset[str]) -> Optimum:
        if names not in found:
            part = x[:, np.delete(everything, [j for name in names for j in columns[name]])]
            z = orthogonal_basis(part, design.coding.starts_with_intercept)(part)
            found[names] = maximise(z, labels.codes, len(labels.levels), design.offset)
        return found[names]

    df, statistic = np.zeros((2, len(terms)))
    for row, term in enumerate(terms):
        absent = terms[row + 1 :] if typ == 1 else [t for t in terms if t.contains(term)]
        names = frozenset(each.name for each in absent)
        large, small = without(names), without(names | {term.name})
        df[row] = large.coefficients.size - small.coefficients.size
        statistic[row] = 2 * (large.llf - small.llf)
    frame = pd.DataFrame(ratio_columns(statistic, df), [term.name for term in terms])
    table = Table(
        frame[["df", "statistic", "pvalue"]],
        f"Analysis of deviance, type {'I' * typ}",
        [design.formula.text],
        headers={"statistic": "Chisq"},
        stars="pvalue",
    )
    return TableResult(table, notes=_notes([fit]))


def _notes(fits: Sequence[LogitFit]) -> list[str]:
    is_separated = any(fit.separation for fit in fits)
    return ["The classes are separated, so these p-values are rough."] * is_separated
