"""The four statistics of a multivariate hypothesis, with the F approximations that R uses."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import solve_upper
from mvmodels.base.options import choose
from mvmodels.distributions.largest_root import largest_root_pvalue
from mvmodels.distributions.tails import f_critical, f_pvalue
from mvmodels.distributions.wilks import wilks_pvalue

# An eigenvalue this small is the square of a rounding error, and counts as zero.
NEGLIGIBLE_ROOT = 1e-26
# An F approximation gets a note if its level at 5% is computed to lie outside this range. The
# computed level of Pillai's F is about half a point too high, so the real one is then below 3.5%.
_LOWEST_LEVEL, _HIGHEST_LEVEL = 0.04, 0.07


@dataclass(frozen=True)
class FApproximation:
    """A statistic, and the F that it is referred to."""

    statistic: float
    f: float
    df_num: float
    df_den: float

    @property
    def pvalue(self) -> float:
        """The upper tail of that F."""
        return float(f_pvalue(self.f, self.df_num, self.df_den))


def hypothesis_roots(effects: FloatArray, error_factor: FloatArray) -> FloatArray:
    """The min(p, q) largest eigenvalues of E⁻¹H, for H = effects'effects and E = R'R."""
    whitened = solve_upper(error_factor, effects.T, transposed=True)
    if min(whitened.shape) == 1:
        # With one response or one df, the only eigenvalue is the trace, so no SVD is needed.
        roots = np.array([np.vdot(whitened, whitened)])
    else:
        roots = np.linalg.svd(whitened, compute_uv=False) ** 2 if whitened.size else np.zeros(0)
    return np.where(roots < NEGLIGIBLE_ROOT, 0.0, roots)


def pillai(roots: FloatArray, p: int, df_hypothesis: int, df_error: int) -> FApproximation:
    """Pillai's trace."""
    s = min(p, df_hypothesis)
    trace = float((roots / (1 + roots)).sum())
    df_num, df_den = p * df_hypothesis, s * (df_error - p + s)
    # This is s - trace, without the cancellation.
    remainder = float((1 / (1 + roots)).sum())
    return FApproximation(trace, trace / remainder * df_den / df_num, df_num, df_den)


def pillai_critical(alpha: float, p: int, df_hypothesis: int, df_error: int) -> float:
    """The critical value of Pillai's trace under its F approximation."""
    s = min(p, df_hypothesis)
    df_num, df_den = p * df_hypothesis, s * (df_error - p + s)
    return s / (1 + df_den / (df_num * f_critical(alpha, df_num, df_den)))


def wilks(roots: FloatArray, p: int, df_hypothesis: int, df_error: int) -> FApproximation:
    """Wilks' lambda, with Rao's F."""
    q = df_hypothesis
    minus_log = float(np.sum(np.log1p(roots)))
    power = np.sqrt((p**2 * q**2 - 4) / (p**2 + q**2 - 5)) if p**2 + q**2 > 5 else 1.0
    df_den = (df_error - (p - q + 1) / 2) * power - (p * q - 2) / 2
    f = np.expm1(minus_log / power) * df_den / (p * q)
    return FApproximation(float(np.exp(-minus_log)), float(f), p * q, float(df_den))


def hotelling_lawley(
    roots: FloatArray, p: int, df_hypothesis: int, df_error: int
) -> FApproximation:
    """The Hotelling-Lawley trace. Its F is NaN if the denominator df would not be positive."""
    s = min(p, df_hypothesis)
    trace = float(np.sum(roots))
    df_num, df_den = p * df_hypothesis, s * (df_error - p - 1) + 2
    if df_den <= 0:
        return FApproximation(trace, np.nan, df_num, np.nan)
    return FApproximation(trace, trace / s * df_den / df_num, df_num, df_den)


def roy(roots: FloatArray, p: int, df_hypothesis: int, df_error: int) -> FApproximation:
    """Roy's largest root. Its F is an upper bound unless there is only one root."""
    df_num = max(p, df_hypothesis)
    df_den = df_error - df_num + df_hypothesis
    return FApproximation(float(roots[0]), float(roots[0]) * df_den / df_num, df_num, df_den)


@dataclass(frozen=True)
class Statistic:
    """One of the four tests.

    `extremeness` maps the eigenvalues of E⁻¹H, along the last axis, to a monotone function of the
    statistic that is large under the alternative. `exact` gives the p-value of that number.
    """

    label: str
    title: str
    approximate: Callable[[FloatArray, int, int, int], FApproximation]
    extremeness: Callable[[FloatArray], FloatArray]
    exact: Callable[[float, int, int, int], float] | None = None


STATISTICS = {
    "pillai": Statistic("Pillai", "Pillai's trace", pillai, lambda r: (r / (1 + r)).sum(axis=-1)),
    "wilks": Statistic(
        "Wilks", "Wilks' lambda", wilks, lambda r: np.log1p(r).sum(axis=-1), wilks_pvalue
    ),
    "hotelling-lawley": Statistic(
        "Hotelling-Lawley", "Hotelling-Lawley trace", hotelling_lawley, lambda r: r.sum(axis=-1)
    ),
    "roy": Statistic(
        "Roy", "Roy's largest root", roy, lambda r: r.max(axis=-1), largest_root_pvalue
    ),
}


def pillai_level(p: int, df_hypothesis: int, df_error: int) -> float:
    """The real level of Pillai's F test at 5%.

    It comes from the beta distribution with the trace's exact mean and variance (Muller, 1998).
    """
    q, s, n = df_hypothesis, min(p, df_hypothesis), df_hypothesis + df_error
    mean = p * q / (n * s)
    variance = 2 * p * q * df_error * (n - p) / (n**2 * (n - 1) * (n + 2) * s**2)
    total, critical = mean * (1 - mean) / variance - 1, pillai_critical(0.05, p, q, df_error) / s
    return float(special.betaincc(mean * total, (1 - mean) * total, critical))


def hotelling_lawley_level(p: int, df_hypothesis: int, df_error: int) -> float:
    """The real level of the Hotelling-Lawley F test at 5%, for `df_error` above p + 3.

    It comes from the scaled F with the trace's exact mean and variance (McKeon, 1974).
    """
    q, s, spare = df_hypothesis, min(p, df_hypothesis), df_error - p
    usual_df = s * (spare - 1) + 2
    critical = f_critical(0.05, p * q, usual_df) * s * p * q / usual_df
    b = (spare + q - 1) * (df_error - 1) / ((spare - 3) * spare)
    df = 4 + (p * q + 2) / (b - 1)
    return float(f_pvalue(critical * df * (spare - 1) / (p * q * (df - 2)), p * q, df))


def approximation_notes(
    tests: Collection[str], sizes: Iterable[tuple[int, int, int]], has_exact: bool = False
) -> list[str]:
    """Notes on the `tests` whose F misses its level at some of these (p, q, error df)."""
    inexact, notes = [(p, q, df) for p, q, df in sizes if min(p, q) > 1 and df >= p], []
    if "roy" in tests and inexact:
        advice = " method='exact' gives the true one." if has_exact else ""
        notes.append(
            f"With more than 1 df, Roy's F is an upper bound, so its p-value is too small.{advice}"
        )
    advice = "" if "wilks" in tests else " The F of test='wilks' is more accurate."
    if "pillai" in tests and any(pillai_level(*each) < _LOWEST_LEVEL for each in inexact):
        notes.append(f"With so few residual df, Pillai's F rejects too seldom.{advice}")
    if "hotelling-lawley" in tests:
        if any(df == p for p, _, df in inexact):
            notes.append("The Hotelling-Lawley F needs more residual df than responses.")
        # The trace has no variance below p + 4 df, so the level there is taken from p + 4.
        if any(
            hotelling_lawley_level(p, q, max(df, p + 4)) > _HIGHEST_LEVEL
            for p, q, df in inexact
            if df > p + 2
        ):
            notes.append(
                f"With so few residual df, the Hotelling-Lawley F rejects too often.{advice}"
            )
    return notes


def choose_statistic(test: object, more: Iterable[str] = ()) -> str:
    """The key in `STATISTICS` for a user's `test`, or one of `more`."""
    aliases = dict.fromkeys(("hotelling", "lawley-hotelling"), "hotelling-lawley")
    return choose("test", test, [*STATISTICS, *more], aliases)


def hotelling_f(t_squared: float, n_responses: int, df_error: float) -> FApproximation:
    """Hotelling's T² as F, which is exact."""
    df_den = df_error - n_responses + 1
    return FApproximation(
        t_squared, t_squared * df_den / (df_error * n_responses), n_responses, df_den
    )
