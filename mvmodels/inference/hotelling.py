"""Hotelling's T² for one sample, two samples or pairs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, FormulaError, OptionError, counted, listing, warn
from mvmodels.base.linalg import column_norms, solve_upper
from mvmodels.base.options import check_flag, check_fraction, choose_or_none
from mvmodels.base.results import HypothesisTest, output
from mvmodels.base.triangle import upper_factor
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.design.mistakes import as_column, subject_codes, warn_of_repeated_subjects
from mvmodels.distributions.multivariate import hotelling_f
from mvmodels.distributions.tails import t_critical
from mvmodels.inference.ellipsoid import Ellipsoid, as_points, hotelling_critical
from mvmodels.inference.samples import cells, covariance_factor
from mvmodels.report.numbers import format_number
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class HotellingTest(HypothesisTest):
    """Hotelling's test of a mean vector, or of a difference between two.

    Attributes
    ----------
    statistic : float
        T². For one variable it is the square of Student's t.
    fvalue : float
    df : pair
        The degrees of freedom of `fvalue`.
    pvalue : float
    estimate : Series
        The mean, or the first group's mean minus the second's.
    """

    def __init__(
        self,
        estimate: pd.Series,
        factor: FloatArray,
        df: float,
        mu: FloatArray,
        title: str,
        subject: str,
        heading: Sequence[str],
        own_df: FloatArray | None = None,
    ) -> None:
        self._estimate, self._factor, self._df, self._mu = estimate, factor, df, mu
        self._subject, self._own_df = subject, df if own_df is None else own_df
        p = len(estimate)
        whitened = solve_upper(factor, estimate.to_numpy() - mu, transposed=True)
        statistic = float(whitened @ whitened)
        test = hotelling_f(statistic, p, df)
        self.fvalue = test.f
        figures = {"F": self.fvalue}
        if p == 1:
            figures = {"t": (estimate.iloc[0] - mu[0]) / abs(factor[0, 0]), **figures}
        value = f"({', '.join(map(format_number, mu))})" if mu.any() else "zero"
        intervals = self.conf_int().assign(estimate=estimate)[["estimate", "lower", "upper"]]
        super().__init__(
            title,
            f"{subject} is {value}",
            Table(intervals, "95% simultaneous intervals" if p > 1 else "95% interval"),
            name="T-squared",
            statistic=statistic,
            df=(p, test.df_den),
            pvalue=test.pvalue,
            figures=figures,
            heading=heading,
        )

    @output
    def estimate(self) -> pd.Series:
        """The mean, or the difference of means."""
        return self._estimate

    def conf_int(self, alpha: float = 0.05, adjust: str | None = "simultaneous") -> pd.DataFrame:
        """An interval for each variable.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        adjust : {"simultaneous", "bonferroni", None}
            The T² intervals, which hold together for every linear combination; Bonferroni's, which
            hold together for the variables; or plain t intervals. With unequal covariances the
            last two have each variable's own df, by Welch's formula.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``.
        """
        alpha, p = check_fraction("alpha", alpha), len(self._estimate)
        adjust = choose_or_none(
            "adjust", adjust, ["simultaneous", "bonferroni"], {"roy": "simultaneous"}
        )
        if adjust == "simultaneous":
            multiplier = np.sqrt(hotelling_critical(alpha, p, self._df))
        else:
            multiplier = t_critical(alpha / p if adjust else alpha, self._own_df)
        half = multiplier * column_norms(self._factor)
        return pd.DataFrame({"lower": self._estimate - half, "upper": self._estimate + half})

    def region(self, alpha: float = 0.05) -> Ellipsoid:
        """The confidence ellipsoid at level 1 - `alpha`.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        alpha = check_fraction("alpha", alpha)
        radius = np.sqrt(hotelling_critical(alpha, len(self._estimate), self._df))
        kind = f"confidence region for {self._subject}"
        return Ellipsoid(self._estimate, self._factor, radius, alpha, kind)

    def plot(
        self,
        variables: Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The confidence region for two `variables`, with a cross at the null hypothesis.

        Parameters
        ----------
        variables : pair of str, optional
            The first two by default.
        alpha : float
            One minus the confidence level.
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        return self.region(alpha).plot(variables, mark=self._mu, ax=ax)


@public
def hotelling(
    formula: str,
    data: Any,
    *,
    mu: Any = None,
    paired: bool | str = False,
    equal_var: bool = True,
    subset: Any = None,
    missing: str = "drop",
) -> HotellingTest:
    """Hotelling's T² test.

    Parameters
    ----------
    formula : str
        ``"cbind(a, b) ~ 1"`` for one sample, ``"cbind(a, b) ~ group"`` for two. For pairs in
        wide data, test the differences: ``"cbind(a2 - a1, b2 - b1) ~ 1"``.
    data : DataFrame or dict
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    mu : array_like, Series or dict, optional
        The mean, or the first group's mean minus the second's, under the null hypothesis. Zero by
        default.
    paired : bool or str
        For pairs in long data: the column that identifies the pair, or True if the two groups'
        rows come in the same order.
    equal_var : bool
        Whether two groups share one covariance. False gives Krishnamoorthy and Yu's test, which for
        one variable is Welch's.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.

    Returns
    -------
    HotellingTest

    Examples
    --------
    >>> import mvmodels as mv
    >>> test = mv.hotelling("cbind(tear, gloss) ~ rate", mv.datasets.load("plastic"))
    >>> round(test.statistic, 3), test.df
    (23.963, (2, 17))
    """
    if not isinstance(paired, bool | str):
        raise OptionError(
            "paired must be True, False or the name of the column that holds the pair."
        )
    group = paired if isinstance(paired, str) else None
    design = build_design(formula, data, missing=missing, group=group, subset=subset)
    names, y = design.response_names, design.response_matrix()
    if mu is None or (np.ndim(mu) == 0 and not isinstance(mu, dict)):
        mu = [0.0 if mu is None else mu] * len(names)
    null = as_points(mu, names, "mu")
    if null.ndim > 1:
        raise DataError("mu must be one point.")
    heading = [f"Model: {design.formula.text}", f"Rows: {design.describe_rows()}"]
    if not design.formula.predictors:
        if paired:
            raise FormulaError("paired needs the two conditions on the right: 'y ~ condition'.")
        samples, kind, subject = [y], "One-sample", "the mean"
        warn_of_repeated_subjects(design, "average each one's rows")
    else:
        groups = _two_groups(design)
        samples = [y[groups.codes == code] for code in (0, 1)]
        kind, subject = (
            "Two-sample",
            "the mean of '{}' less that of '{}'".format(*groups.categories),
        )
        if paired:
            samples, kind = [_differences(design, y, groups)], "Paired"
            heading.append(f"Complete pairs: {len(samples[0]):,}")
        else:
            warn_of_repeated_subjects(
                design, "average each one's rows; if it is in both groups, pass paired='{}'"
            )
    if not check_flag("equal_var", equal_var) and len(samples) == 1:
        raise OptionError("equal_var=False is for two independent groups, not one sample or pairs.")
    means = [sample.mean(axis=0) for sample in samples]
    centred = np.vstack([sample - mean for sample, mean in zip(samples, means, strict=True)])
    df = len(centred) - len(samples)
    if df < len(names) > 1 and len(samples) == 2:
        raise DataError(
            f"The covariance of {len(names)} variables needs at least as many degrees of freedom, "
            f"and has {df}. Use fewer variables or more rows, or test with mv.permanova."
        )
    factor = covariance_factor(centred, y, df, names)
    estimate = pd.Series(means[0] - sum(means[1:]), index=names, name="estimate")
    title = f"{kind} {'t test' if len(names) == 1 else 'Hotelling test'}"
    if equal_var:
        factor *= np.sqrt(sum(1 / len(sample) for sample in samples))
        return HotellingTest(estimate, factor, df, null, title, subject, heading)
    factor, joint_df, own_df = _unpooled(samples, groups.categories)
    title += (
        f", unequal {'variances (Welch)' if len(names) == 1 else 'covariances (Krishnamoorthy-Yu)'}"
    )
    return HotellingTest(estimate, factor, joint_df, null, title, subject, heading, own_df)


def _unpooled(samples: list[FloatArray], names: pd.Index) -> tuple[FloatArray, float, FloatArray]:
    """The factor of S₁/n₁ + S₂/n₂, Krishnamoorthy and Yu's df, and Welch's for each variable."""
    df = np.array([len(sample) - 1 for sample in samples])
    if not df.all():
        raise DataError(f"Group '{names[df.argmin()]}' has one row, so it has no covariance.")
    parts = [upper_factor(x - x.mean(axis=0)) / np.sqrt(len(x) * (len(x) - 1)) for x in samples]
    factor = upper_factor(np.vstack(parts))
    p, whitened = len(factor), [solve_upper(factor, part.T, transposed=True) for part in parts]
    sums = np.array([np.sum((w @ w.T) ** 2) + np.sum(w**2) ** 2 for w in whitened])
    joint = float((p + p**2) / np.sum(sums / df))
    if joint <= p - 1:
        raise DataError(
            f"Group '{names[df.argmin()]}' has too few rows for {p} variables with a covariance of "
            "its own. Use fewer variables or more rows."
        )
    shares = np.array([column_norms(part) / column_norms(factor) for part in parts]) ** 2
    return factor, joint, 1 / (1 / df @ shares**2)


def _two_groups(design: Design) -> pd.Categorical:
    groups = cells(design, design.formula.predictors)
    if len(groups.categories) != 2:
        raise DataError(
            f"Hotelling's test compares two groups, and there are {len(groups.categories)}: "
            f"{listing(groups.categories)}. For more, use mv.manova."
        )
    return groups


def _differences(design: Design, y: FloatArray, groups: pd.Categorical) -> FloatArray:
    first, second = (np.flatnonzero(groups.codes == code) for code in (0, 1))
    if not design.groups:
        if design.n_dropped or len(first) != len(second):
            raise DataError(
                f"The groups have {len(first)} and {counted(len(second), 'complete row')}, so rows "
                "cannot be paired by their order. Name the column of the pair: paired='subject'."
            )
        for name, ids in subject_codes(design, slice(None)):
            is_shared = np.isin(ids[first], ids[second]).mean() > 0.5
            is_known = np.minimum(ids[first], ids[second]) >= 0
            if is_shared and np.any(is_known & (ids[first] != ids[second])):
                advice = f"Pass paired='{name}'.{as_column(design, name)}"
                warn(f"Rows are paired by order, which mismatches '{name}'. {advice}")
        return y[first] - y[second]
    ((variable, pairs),) = design.groups.items()
    for rows in (first, second):
        if (repeated := pairs.take(rows).counts() > 1).any():
            twice = pairs.levels[int(np.argmax(repeated))]
            raise DataError(f"{variable.label} {twice!r} has several rows in one group.")
    _, a, b = np.intersect1d(pairs.codes[first], pairs.codes[second], return_indices=True)
    if not len(a):
        raise DataError(f"No value of '{variable.label}' has a row in both groups.")
    return y[first[a]] - y[second[b]]
