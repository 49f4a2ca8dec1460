"""Fit a logit model to a design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import counted, listing, warn
from mvmodels.base.linalg import column_norms, kronecker
from mvmodels.classify.classes import classes_of, require_room, softmax
from mvmodels.classify.classifier import Rule
from mvmodels.classify.logistic.likelihood import (
    Basis,
    LogitOptimum,
    linear_predictors,
    maximise,
    orthogonal_basis,
)
from mvmodels.classify.logistic.separation import Separation, find_separation, separating_terms
from mvmodels.design.design import Design
from mvmodels.formula.terms import INTERCEPT

# The events-per-variable rule: rows of the rarest class needed for each slope (Peduzzi et al.,
# 1996).
_EVENTS_PER_SLOPE = 10


@dataclass(frozen=True)
class LogitFit:
    """The maximum-likelihood fit in an orthogonal basis. Flat vectors are ordered by class."""

    design: Design
    basis: Basis
    optimum: LogitOptimum
    separation: Separation | None

    @property
    def n_parameters(self) -> int:
        """Coefficients that are not aliased."""
        return self.optimum.coefficients.size

    @cached_property
    def to_coefficients(self) -> FloatArray:
        """The map from the flat coefficients of the basis to those of the design's columns."""
        back = np.zeros((len(self.basis.kept), len(self.basis.shift)))
        back[self.basis.kept] = self.basis.to_columns()
        n_later = self.optimum.coefficients.shape[1]
        return back if n_later == 1 else kronecker(np.eye(n_later), back)

    @property
    def diverging_directions(self) -> FloatArray:
        """The directions, in the basis, in which the coefficients diverge under separation."""
        return np.zeros((self.n_parameters, 0)) if self.separation is None else self.separation.free

    @cached_property
    def information_root(self) -> FloatArray:
        """A root of the inverse information, within the directions that do not diverge."""
        free = self.diverging_directions
        finite = np.linalg.qr(free, "complete")[0] if free.size else np.eye(len(free))
        finite = finite[:, free.shape[1] :]
        values, vectors = np.linalg.eigh(finite.T @ self.optimum.information @ finite)
        return finite @ (vectors / np.sqrt(np.maximum(values, 1e-300)))

    def estimates(self) -> FloatArray:
        """The flat coefficients of the design's columns; zero if aliased."""
        return self.to_coefficients @ self.optimum.coefficients.ravel("F")

    def diverging(self) -> BoolArray:
        """The flat coefficients that separation leaves without a finite estimate."""
        reach = column_norms((self.to_coefficients @ self.diverging_directions).T)
        return reach > 1e-6 * column_norms(self.to_coefficients.T)

    def proba(self, design: Design) -> FloatArray:
        """Rows by classes; NaN, with a warning, where aliasing leaves the odds undetermined."""
        x = design.matrix()
        z = self.basis(x)
        proba = softmax(linear_predictors(z, self.optimum.coefficients, design.offset))
        if design.is_new and (aliased := ~self.basis.kept).any():
            training = self.design.matrix()
            relation = np.linalg.lstsq(self.basis(training), training[:, aliased], rcond=None)[0]
            tolerance = 1e-7 * (np.abs(training[:, aliased]).max(axis=0) + np.abs(x[:, aliased]))
            if (unknown := np.any(np.abs(x[:, aliased] - z @ relation) > tolerance, axis=1)).any():
                warn(
                    f"The data do not determine the prediction for "
                    f"{counted(int(unknown.sum()), 'row')}, such as one in an empty cell."
                )
                proba[unknown] = np.nan
        return proba


def binomial_constants(design: Design) -> tuple[float, float]:
    """The sum of the log binomial coefficients, and the saturated log-likelihood without it."""
    if (p := classes_of(design).shares) is None or (n := design.weights) is None:
        return 0.0, 0.0
    ways = -np.log1p(n) - special.betaln(n * p + 1, n * (1 - p) + 1)
    return float(ways.sum()), float(-n @ (special.entr(p) + special.entr(1 - p)))


def fit_logit(design: Design) -> LogitFit:
    """Maximise the likelihood. Convergence proves that there is no separation."""
    labels, x = classes_of(design), design.matrix()
    basis = orthogonal_basis(x, design.coding.starts_with_intercept)
    n_classes, name = len(labels.levels), f"'{design.response_names[0]}'"
    n_coefficients, advice = n_classes * x.shape[1], "Merge the rare classes, or use lda."
    require_room(n_classes, 8 * n_coefficients**2, name, advice)
    problem = basis(x), labels.outcome, n_classes
    optimum = maximise(*problem, design.offset, design.weights)
    if not optimum.converged:
        # The check for separation needs one constraint for each row and each other class.
        require_room(n_classes, 8 * len(x) * n_classes * n_coefficients, name, advice)
        if separation := find_separation(*problem):
            return LogitFit(design, basis, optimum, separation)
        optimum = maximise(*problem, design.offset, design.weights, exists=True)
    return LogitFit(design, basis, optimum, None)


def fold_rule(design: Design) -> Rule:
    """The predictions of a fit to a training fold, which may lack some classes."""
    labels, x = classes_of(design), design.matrix()
    present, codes = np.unique(labels.codes, return_inverse=True)
    if labels.shares is not None:
        present, codes = np.arange(2), labels.outcome
    basis = orthogonal_basis(x, design.coding.starts_with_intercept)
    offset = design.offset if len(present) > 1 else None
    optimum = maximise(basis(x), codes, len(present), offset, design.weights)
    fit = LogitFit(design, basis, optimum, None)

    def rule(rows: Design) -> FloatArray:
        proba = np.zeros((rows.nobs, len(labels.levels)))
        proba[:, present] = fit.proba(rows)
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
    design, x = fit.design, fit.design.matrix()
    shape = (-1, x.shape[1])
    sizes = np.abs(fit.estimates() * fit.diverging()).reshape(shape) * x.std(axis=0)
    terms = term_columns(design)
    contribution = {name: sizes[:, columns].max(initial=0) for name, columns in terms.items()}
    suspects = {
        name: terms[name]
        for name in sorted(contribution, key=lambda n: -contribution[n])
        if contribution[name]
    }
    chosen = separating_terms(design, suspects, fit.separation)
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


def few_events_notes(fit: LogitFit) -> list[str]:
    """A note if the rarest class has too few rows for large-sample tests of this many slopes."""
    design, n_later = fit.design, fit.optimum.coefficients.shape[1]
    events = classes_of(design).cases(design.weights).sum(axis=0).min()
    n_slopes = fit.n_parameters // n_later - design.formula.has_intercept
    if fit.separation or events >= _EVENTS_PER_SLOPE * n_slopes:
        return []
    return [
        f"With fewer than {_EVENTS_PER_SLOPE} rows of the rarest class for each slope, Wald tests "
        "and intervals tend to be conservative, and likelihood-ratio tests to reject too often."
    ]
