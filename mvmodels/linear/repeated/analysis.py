"""The tests of ``car::Anova(idata=)``: each between term on each set of within contrasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, listing, suggestion
from mvmodels.base.linalg import RANK_TOLERANCE, ROUNDING
from mvmodels.distributions.tails import f_pvalue
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.term_spaces import term_spaces
from mvmodels.linear.hypotheses.tester import (
    TEST_COLUMNS,
    Hypothesis,
    Tester,
    without_rounding_noise,
)
from mvmodels.linear.repeated.occasions import Within
from mvmodels.linear.repeated.sphericity import epsilons, mauchly

UNIVARIATE = ["sum_sq", "df_num", "error_sum_sq", "df_den", "F", "pvalue"]
CORRECTED = ["pvalue_gg", "pvalue_hf"]
SIZES = ["eta_sq_partial", "eta_sq_generalized"]
_SPHERICITY = ["statistic", "pvalue", "epsilon_gg", "epsilon_hf"]
# With fewer residual df than this for each within contrast, Greenhouse and Geisser's epsilon is
# so biased under sphericity that the test's level falls below about 4%.
_DF_PER_CONTRAST = 5
_MEAN = "the mean over occasions"


@dataclass(frozen=True, eq=False)
class Analysis:
    """The tables. `epsilons` has the rows of `univariate`, and the corrections to their df."""

    multivariate: pd.DataFrame
    univariate: pd.DataFrame
    sphericity: pd.DataFrame
    epsilons: pd.DataFrame
    notes: Sequence[str]


@dataclass(frozen=True, eq=False)
class _Effect:
    """A within effect: its `factors`, and its contrasts of all the responses for each measure."""

    factors: tuple[str, ...]
    transforms: Sequence[FloatArray]

    @property
    def name(self) -> str:
        return ":".join(self.factors) or _MEAN


def effect_name(term: Term, factors: Sequence[str]) -> str:
    """The name of a between term crossed with some within factors."""
    return ":".join(factors if factors and term == INTERCEPT else (term.name, *factors))


def spaces_between(fitted: Fitted, within: Within, typ: int) -> dict[Term, FloatArray]:
    """The hypothesis of each between term, and of the intercept, which tests the within effects."""
    if not fitted.design.coding.starts_with_intercept:
        raise DataError("Within effects are tested through the intercept, so the model needs one.")
    if clash := [
        term.name for term in fitted.design.formula.terms if term.name in within.occasions
    ]:
        raise OptionError(f"{listing(clash)} is already a term of the model. Use another name.")
    return {INTERCEPT: np.eye(fitted.solution.rank, 1)} | term_spaces(fitted, typ)


def type_three_notes(fitted: Fitted, typ: int) -> list[str]:
    """A note on the covariates that a type III test holds at zero."""
    if typ != 3 or not (covariates := _uncentred(fitted)):
        return []
    return [
        f"Type III tests the within effects at a value of zero for {listing(covariates)}. "
        "Centre a covariate to test them at its mean."
    ]


def analyse(fitted: Fitted, within: Within, test: str, typ: int, observed: Any) -> Analysis:
    """The multivariate tests of all measures together, and the univariate tests of each."""
    fitted.require_residual_df()
    spaces = spaces_between(fitted, within, typ)
    contrasts, count = within.contrasts(), len(within.measures)
    effects = [
        _Effect(factors, np.hsplit(np.kron(np.eye(count), m), count))
        for factors, m in contrasts.items()
    ]
    is_observed = _observed_rows(fitted, effects, list(spaces), observed)
    multivariate, notes = _multivariate(fitted, within, effects, spaces, test)
    each = [_univariate(fitted, effects, spaces, k, is_observed) for k in range(count)]
    univariate, sphericity = (
        parts[0]
        if count == 1
        else pd.concat(parts, keys=list(within.measures), names=["measure", "term"])
        for parts in zip(*each, strict=True)
    )
    if (sphericity["epsilon_hf"] > 1).any():
        notes.append("A Huynh-Feldt epsilon above 1 is taken as 1.")
    corrected = univariate.dropna(subset="pvalue_gg")
    df = fitted.solution.df_resid
    if (df < _DF_PER_CONTRAST * corrected["df_den"] / df).any():
        notes.append(
            "With so few subjects, the Greenhouse-Geisser test rejects too seldom if sphericity "
            "nearly holds."
        )
    notes += type_three_notes(fitted, typ)
    shown = univariate[[*UNIVARIATE, *CORRECTED, *SIZES]]
    return Analysis(multivariate, shown, sphericity, univariate[["gg", "hf"]], notes)


def _noise(fitted: Fitted, transform: FloatArray) -> float:
    """The norm that rounding error alone can give to these contrasts of the responses."""
    y, residual = fitted.solution.y_scales, np.sqrt(fitted.solution.error_sum_sq)
    return float(np.linalg.norm((RANK_TOLERANCE * residual + ROUNDING * y.size) @ abs(transform)))


def _has_error(fitted: Fitted, transform: FloatArray) -> bool:
    return bool(np.linalg.norm(fitted.solution.r_e @ transform) > _noise(fitted, transform))


def _multivariate(
    fitted: Fitted,
    within: Within,
    effects: Sequence[_Effect],
    spaces: Mapping[Term, FloatArray],
    test: str,
) -> tuple[pd.DataFrame, list[str]]:
    solution, tester = fitted.solution, Tester(fitted)
    rows: dict[tuple[str, str], list[float]] = {}
    hypotheses, notes, tests = [], [], tester.tests(test)
    for effect in effects:
        pairs = zip(within.measures, effect.transforms, strict=True)
        exact = [measure for measure, each in pairs if not _has_error(fitted, each)]
        transform = np.hstack(effect.transforms)
        r_e = None if exact else fitted.error_factor(transform)
        if exact:
            whose = f" for {listing(exact)}" if len(within.measures) > 1 else ""
            notes.append(
                f"There is no error variance in {effect.name}{whose}, so its tests are blank."
            )
        elif r_e is None:
            notes.append(
                f"The error matrix of {effect.name} is singular, so it has only univariate tests."
            )
        for term, basis in spaces.items():
            found = [[basis.shape[1], *[np.nan] * 5]] * len(tests)
            if r_e is not None:
                explained = basis.T @ solution.effects @ transform
                hypotheses.append(Hypothesis(explained, r_e, solution.df_resid))
                found = tester.rows(hypotheses[-1], tests)
            name = effect_name(term, effect.factors)
            rows |= {(name, each): row for each, row in zip(tests, found, strict=True)}
    index = pd.MultiIndex.from_tuples(rows, names=["term", "test"])
    labels = index if len(tests) > 1 else [name for name, _ in rows]
    frame = pd.DataFrame(list(rows.values()), labels, TEST_COLUMNS)
    return frame, [*notes, *tester.notes(tests, hypotheses)]


def _univariate(
    fitted: Fitted,
    effects: Sequence[_Effect],
    spaces: Mapping[Term, FloatArray],
    measure: int,
    is_observed: Sequence[bool],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The univariate tests of one measure, and the tests of sphericity."""
    solution, df = fitted.solution, fitted.solution.df_resid
    rows, sphericity, all_errors = {}, {}, 0.0
    for effect in effects:
        m = effect.transforms[measure]
        d, residual = m.shape[1], solution.r_e @ m
        error = float(np.sum(residual**2)) if _has_error(fitted, m) else 0.0
        all_errors += error
        found = epsilons(residual, df) if d > 1 and error else (np.nan, np.nan)
        if d > 1:
            r_e = fitted.error_factor(m) if error else None
            n_occasions = len(m) // len(effect.transforms)
            tested = (np.nan, np.nan) if r_e is None else mauchly(r_e, df, n_occasions)
            sphericity[effect.name] = [*tested, *found]
        epsilon = np.minimum([1, *found], 1)
        for term, basis in spaces.items():
            q, sum_sq = basis.shape[1], float(np.sum((basis.T @ solution.effects @ m) ** 2))
            if error:
                sum_sq = float(without_rounding_noise(sum_sq, error))
            elif sum_sq <= _noise(fitted, m) ** 2:
                sum_sq = 0.0
            f = sum_sq / q / (error / df) if q and error else np.nan
            pvalues = f_pvalue(f, max(q, 1) * d * epsilon, df * d * epsilon)
            rows[effect_name(term, effect.factors)] = [
                *(sum_sq, q * d, error, df * d, f),
                *pvalues,
                *epsilon[1:],
            ]
    frame = pd.DataFrame(list(rows.values()), list(rows), [*UNIVARIATE, *CORRECTED, "gg", "hf"])
    explained = frame["sum_sq"].where(frame["F"].notna())
    frame["eta_sq_partial"] = explained / (explained + frame["error_sum_sq"])
    # Olejnik and Algina's divisor: every error and observed effect, and the effect itself.
    observed_sum_sq = frame["sum_sq"] * np.array(is_observed)
    frame["eta_sq_generalized"] = explained / (
        explained - observed_sum_sq + observed_sum_sq.sum() + all_errors
    )
    return frame, pd.DataFrame(
        list(sphericity.values()), list(sphericity), _SPHERICITY, dtype=float
    )


def _observed_rows(
    fitted: Fitted, effects: Sequence[_Effect], terms: Sequence[Term], observed: Any
) -> list[bool]:
    """For each row of a table, whether it involves a variable that was not manipulated."""
    is_list = pd.api.types.is_list_like(observed)
    wanted = set(map(str, observed if is_list else [] if observed is None else [observed]))
    encoders = fitted.design.recipe.encoders
    names = {
        term: {name for v in term.variables for name in (v.label, *encoders[v].expression.columns)}
        for term in terms
    }
    known = set(effects[-1].factors).union(*names.values())
    for name in sorted(wanted - known):
        hint = suggestion(name, sorted(known))
        raise OptionError(f"observed has {name!r}, which is not in the model. {hint}")
    return [bool(wanted & {*names[term], *effect.factors}) for effect in effects for term in terms]


def _uncentred(fitted: Fitted) -> list[str]:
    """The covariates whose mean is not zero."""
    design, solution = fitted.design, fitted.solution
    factors = design.factors(design.formula.predictors)
    is_off = solution.scales.size > (1 + 1e-6) * solution.scales.centred_norm
    return [
        term.name
        for term, columns in design.coding.slices.items()
        if len(term.variables) == 1 and term.variables[0] not in factors and is_off[columns].any()
    ]
