"""Compare nested mixed models by their likelihood ratio."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.linalg import log_determinant
from mvmodels.base.results import TableResult
from mvmodels.comparison.likelihood_ratio import likelihood_ratio_table, model_names
from mvmodels.design import Design
from mvmodels.design.comparable import is_nested, require_same_data
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.mixed.engine.fit import MixedFit, fit_problem
from mvmodels.mixed.engine.groupings import Grouping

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


Fit = MixedFit | Pooled


def compare_nested(fits: Sequence[Fit], refit: bool | None) -> TableResult:
    """Test each model against the one before it. `refit` None refits by ML where it must."""
    require_same_data([fit.design for fit in fits])
    names = model_names(len(fits))
    for (a, first), (b, second) in itertools.pairwise(zip(names, fits, strict=True)):
        small, large = sorted((first, second), key=lambda fit: fit.n_parameters)
        parts = {
            "fixed": is_nested(small.design, large.design),
            "random": _has_random_part(large, small),
        }
        for part, is_within in parts.items():
            if not is_within:
                raise DataError(
                    f"{a} and {b} are not nested: the smaller has a {part} effect that the other "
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
    """Fits whose likelihoods can be compared, and a note on how they came about."""
    if not any(fit.reml for fit in fits):
        return fits, []
    # The restricted likelihood changes even with the coding or the units of the fixed effects.
    volumes = [log_determinant(fit.linear.solution.r_x) for fit in fits]
    reason = ""
    if len({fit.linear.solution.rank for fit in fits}) > 1 or np.ptp(volumes) > 1e-8:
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
    refitted = [
        fit_problem(fit.problem, False) if isinstance(fit, MixedFit) and fit.reml else fit
        for fit in fits
    ]
    return refitted, [f"The models were refitted by ML{', because ' * bool(reason)}{reason}."]


def _has_random_part(large: Fit, small: Fit) -> bool:
    """Whether each covariance of the data under `small` is a combination of those under `large`.

    The n × n matrices are compared by what they do to arbitrary vectors. This also recognises
    ``(1 | a) + (1 | a:f)`` as a case of ``(f | a)``.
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


def _patterns(fit: MixedFit, probes: FloatArray) -> Iterator[FloatArray]:
    """For each variance and covariance, its part of the data's covariance times the probes."""
    for grouping, to_effects in zip(fit.groupings, fit.problem.to_effects, strict=True):
        z, codes = (grouping.covariates(fit.design) @ to_effects).T, grouping.codes
        sums = [np.array([np.bincount(codes, row)[codes] for row in probes * each]) for each in z]
        for block in grouping.blocks:
            for i, j in itertools.combinations_with_replacement(range(block.start, block.stop), 2):
                yield (z[i] * sums[j] + z[j] * sums[i]).ravel()
