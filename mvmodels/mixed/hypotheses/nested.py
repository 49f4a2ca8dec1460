"""Compare nested mixed models by their likelihood ratio."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.linalg import dependent_columns, log_determinant
from mvmodels.base.results import TableResult
from mvmodels.comparison.likelihood_ratio import likelihood_ratio_table, model_names
from mvmodels.design.comparable import is_nested, require_same_data
from mvmodels.design.design import Design
from mvmodels.design.groupings import Grouping
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.structured.fit import StructuredFit
from mvmodels.mixed.engine.fit import MixedFit

_FEWEST_PROBE_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Pooled:
    """A linear model, as the mixed model that has no random effect."""

    linear: Fitted
    reml: bool = False
    groupings: Sequence[Grouping] = ()

    @property
    def design(self) -> Design:
        """The rows and the formula."""
        return self.linear.design

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self.linear.likelihood.llf

    @property
    def n_parameters(self) -> int:
        """The coefficients and the residual variance."""
        return self.linear.likelihood.n_params


Fit = MixedFit | StructuredFit | Pooled


def compare_nested(
    fits: Sequence[Fit], refit: bool | None, covers: Callable[[Any, Any], bool]
) -> TableResult:
    """Test each model against the one before it. `refit` None refits by ML where it must.

    `covers` says whether a larger fit's covariances include all those of a smaller one.
    """
    require_same_data([fit.design for fit in fits])
    names = model_names(len(fits))
    for (a, first), (b, second) in itertools.pairwise(zip(names, fits, strict=True)):
        small, large = sorted((first, second), key=lambda fit: fit.n_parameters)
        parts = {
            "a fixed effect": is_nested(small.design, large.design),
            "a random effect or a covariance": covers(large, small),
        }
        for part, is_within in parts.items():
            if not is_within:
                raise DataError(
                    f"{a} and {b} are not nested: the smaller has {part} that the other "
                    "lacks. Rank them with mv.compare."
                )
    fits, notes = _on_one_criterion(fits, refit)

    if len({sum(len(each.effects) for each in fit.groupings) for fit in fits}) > 1:
        notes.append(
            "A variance of zero lies on the boundary of its range, so the p-value of a test that "
            "removes one is conservative: for a single variance, about twice too large."
        )
    return likelihood_ratio_table(
        f"Likelihood-ratio test of mixed models fit by {'REML' if fits[0].reml else 'ML'}",
        [fit.design.formula.text for fit in fits],
        [fit.llf for fit in fits],
        [fit.n_parameters for fit in fits],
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
    refitted = [fit if isinstance(fit, Pooled) else fit.by_maximum_likelihood() for fit in fits]
    why = f", because {reason}" if reason else ""
    return refitted, [f"The models were refitted by ML{why}."]


def has_random_part(large: MixedFit | Pooled, small: MixedFit | Pooled) -> bool:
    """Whether each covariance of the data under `small` is a combination of those under `large`.

    The n × n matrices are compared by their products with random vectors. This also recognises ``(1
    | a) + (1 | a:f)`` as a case of ``(f | a)``.
    """
    if isinstance(small, Pooled) or isinstance(large, Pooled):
        return isinstance(small, Pooled)
    nobs = large.design.nobs
    probes = np.random.default_rng(0).normal(size=(-(-_FEWEST_PROBE_ROWS // nobs), nobs))
    errors = probes * large.row_variances / large.mean_residual_variance
    outer = np.column_stack([errors.ravel(), *_patterns(large, probes)])
    inner = np.column_stack(list(_patterns(small, probes)))
    missed = inner - outer @ np.linalg.lstsq(outer, inner, rcond=None)[0]
    return bool(np.all(np.linalg.norm(missed, axis=0) <= 1e-7 * np.linalg.norm(inner, axis=0)))


def has_structured_part(large: Fit, small: Fit) -> bool:
    """Whether the errors and random effects of `small` are a special case of those of `large`."""
    if isinstance(small, Pooled) or isinstance(large, Pooled):
        return isinstance(small, Pooled)
    if isinstance(large, MixedFit):
        return isinstance(small, MixedFit) and has_random_part(large, small)
    arrangement, outer = large.problem.arrangement, list(_effect_sets(large))
    if isinstance(small, MixedFit):
        outer += arrangement.implied_effects(large.design)
    elif not arrangement.includes(small.problem.arrangement):
        return False
    return all(any(_is_within(inner, each) for each in outer) for inner in _effect_sets(small))


def _effect_sets(fit: StructuredFit | MixedFit) -> Iterator[tuple[IntArray, FloatArray]]:
    """The groups and the covariates of each set of correlated effects."""
    for grouping in fit.groupings:
        codes, z = pd.factorize(grouping.codes)[0], grouping.covariates(fit.design)
        yield from ((codes, z[:, block]) for block in grouping.blocks)


def _is_within(inner: tuple[IntArray, FloatArray], outer: tuple[IntArray, FloatArray]) -> bool:
    is_spanned = dependent_columns(np.hstack([outer[1], inner[1]]))[outer[1].shape[1] :]
    return np.array_equal(inner[0], outer[0]) and bool(is_spanned.all())


def _patterns(fit: MixedFit, probes: FloatArray) -> Iterator[FloatArray]:
    """For each variance and covariance, its part of the data's covariance times the probes."""
    for grouping, to_effects in zip(fit.groupings, fit.problem.to_effects, strict=True):
        z, codes = (grouping.covariates(fit.design) @ to_effects).T, grouping.codes
        sums = [np.array([np.bincount(codes, row)[codes] for row in probes * each]) for each in z]
        for block in grouping.blocks:
            for i, j in itertools.combinations_with_replacement(range(block.start, block.stop), 2):
                yield (z[i] * sums[j] + z[j] * sums[i]).ravel()
