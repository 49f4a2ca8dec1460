"""Compare nested mixed models by their likelihood ratio."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.linalg import dependent_columns, log_determinant
from mvmodels.base.results import TableOfTests
from mvmodels.comparison.likelihood_ratio import likelihood_ratio_table, model_names
from mvmodels.design.comparable import is_nested, require_same_data
from mvmodels.design.design import Design
from mvmodels.design.groupings import Grouping
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.mixed.fit import MixedFit
from mvmodels.mixed.problem.arrangement import ResponsesOfRows
from mvmodels.mixed.problem.identifiability import random_probes, variance_parts
from mvmodels.mixed.problem.problem import standard_covariates

# A set of correlated effects: its grouping factor, and its positions among that factor's effects.
EffectSet = tuple[Grouping, slice]


class Pooled:
    """A linear model, as the mixed model that has no random effect."""

    reml = False
    groupings: Sequence[Grouping] = ()

    def __init__(self, linear: Fitted) -> None:
        self.linear, self.design, self.likelihood = linear, linear.design, linear.likelihood
        self.arrangement = ResponsesOfRows(linear.design)

    def by_maximum_likelihood(self) -> "Pooled":
        """Return the fit unchanged, since least squares is maximum likelihood."""
        return self


Fit = MixedFit | Pooled


def compare_nested(fits: Sequence[Fit], refit: bool | None) -> TableOfTests:
    """Test each model against the one before it. `refit` None refits by ML where it must."""
    require_same_data([fit.design for fit in fits])
    names, removes_variance = model_names(len(fits)), False
    for (a, first), (b, second) in itertools.pairwise(zip(names, fits, strict=True)):
        small, large = sorted((first, second), key=lambda fit: fit.likelihood.n_params)
        left = _beyond_the_errors(small, large)
        parts = {
            "a fixed effect": is_nested(small.design, large.design),
            "a random effect or a covariance": large.arrangement.includes(small.arrangement)
            and _has_effects(large, small.design, left),
        }
        for part, is_within in parts.items():
            if not is_within:
                raise DataError(
                    f"{a} and {b} are not nested: the smaller has {part} that the other "
                    "lacks. Rank them with mv.compare."
                )
        count = sum(len(each.effects) for each in large.groupings)
        removes_variance |= count != sum(block.stop - block.start for _, block in left)
    fits, notes = _on_one_criterion(fits, refit)
    if removes_variance:
        notes.append(
            "A variance of zero lies on the boundary of its range, so the p-value of a test that "
            "removes one is conservative: for a single variance, about twice too large."
        )
    title = f"Likelihood-ratio test of mixed models fit by {'REML' if fits[0].reml else 'ML'}"
    return ratio_table(title, fits, notes)


def ratio_table(title: str, fits: Sequence[Fit], notes: Sequence[str]) -> TableOfTests:
    """The table of likelihood ratios, for fits that are known to be nested."""
    return likelihood_ratio_table(
        title,
        [fit.design.formula.text for fit in fits],
        [fit.likelihood.llf for fit in fits],
        [fit.likelihood.n_params for fit in fits],
        fits[0].design.nobs,
        notes,
    )


def _on_one_criterion(fits: Sequence[Fit], refit: bool | None) -> tuple[Sequence[Fit], list[str]]:
    """Fits whose likelihoods can be compared, refitted by ML if necessary, and a note on that."""
    if not any(fit.reml for fit in fits):
        return fits, []
    # The restricted likelihood changes even with the coding or the units of the fixed effects.
    log_dets = [log_determinant(fit.linear.solution.r_x) for fit in fits]
    reason = ""
    if len({fit.linear.solution.rank for fit in fits}) > 1 or np.ptp(log_dets) > 1e-8:
        reason = "REML likelihoods with different fixed effects cannot be compared"
    elif not all(fit.reml for fit in fits):
        reason = "a REML likelihood cannot be compared with an ML one"
    if reason and refit is False:
        raise OptionError(f"refit=False is not possible, because {reason}.")
    if not reason and not refit:
        return fits, [
            "The fixed effects are the same, so the REML fits are compared as they are. Pass "
            "refit=True to compare ML fits, as lme4 does."
        ]
    refitted = [fit.by_maximum_likelihood() for fit in fits]
    why = f", because {reason}" if reason else ""
    return refitted, [f"The models were refitted by ML{why}."]


def _beyond_the_errors(small: Fit, large: Fit) -> list[EffectSet]:
    """The sets of random effects of `small` that the errors of `large` cannot stand in for."""
    implied = large.arrangement.implied_effects(large.design, small.arrangement)

    def is_within(grouping: Grouping, block: slice, codes: IntArray, z: FloatArray) -> bool:
        both = np.hstack([z, grouping.covariates(small.design)[:, block]])
        is_spanned = bool(dependent_columns(both)[z.shape[1] :].all())
        return is_spanned and np.array_equal(pd.factorize(grouping.codes)[0], codes)

    sets = [(grouping, block) for grouping in small.groupings for block in grouping.blocks]
    return [each for each in sets if not any(is_within(*each, *outer) for outer in implied)]


def _has_effects(large: Fit, small: Design, sets: Sequence[EffectSet]) -> bool:
    """Whether each covariance that `sets` can give the data is a combination of those of `large`.

    This also recognises ``(1 | a) + (1 | a:f)`` as a case of ``(f | a)``.
    """
    if not (sets and large.groupings):
        return not sets
    probes = random_probes([*large.groupings, *(each for each, _ in sets)], small.nobs)

    def parts(design: Design, grouping: Grouping, blocks: Sequence[slice]) -> list[FloatArray]:
        z = standard_covariates(design, grouping)[0]
        return list(variance_parts(grouping, z, blocks, probes))

    outer = [part for each in large.groupings for part in parts(large.design, each, each.blocks)]
    basis = np.column_stack(outer + [probes.ravel()] * large.arrangement.is_independent)
    inner = np.column_stack([part for each, block in sets for part in parts(small, each, [block])])
    missed = inner - basis @ np.linalg.lstsq(basis, inner, rcond=None)[0]
    return bool(np.all(np.linalg.norm(missed, axis=0) <= 1e-7 * np.linalg.norm(inner, axis=0)))
