"""Reduced-rank regression: the few combinations of the predictors that explain the responses."""

import re
from typing import Any, Self

import numpy as np

from mvmodels.base.errors import DataError, FormulaError, OptionError, listing
from mvmodels.base.options import check_count, check_flag, choose
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.design.model import DesignModel
from mvmodels.formula.parser import parse, require_text
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.formula.tokens import quote, tokenize
from mvmodels.linear.engine.solved_design import fit_design
from mvmodels.linear.reduced_rank.problem import Problem
from mvmodels.linear.reduced_rank.results import ReducedRankResults


class ReducedRank(DesignModel):
    """The model Y = XB + ZG + E, in which B has a low rank. `reduced_rank` makes one."""

    def __init__(
        self, design: Design, rank: int | None, given: tuple[Term, ...], scale: bool
    ) -> None:
        self._design, self._rank, self._given, self._scale = design, rank, given, scale

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        rank: int | None = None,
        given: str | list[str] | None = None,
        scale: bool = False,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """A regression in which a few combinations of the predictors explain all the responses.

        Parameters
        ----------
        formula : str
            Such as ``"cbind(y1, y2, y3) ~ a + x1 + x2"``.
        data : DataFrame or dict
            A pandas, Polars or Dask frame.
        rank : int, optional
            The number of axes to keep. By default all, which gives the coefficients of `mlm`.
        given : str or list of str, optional
            Terms to take out first, such as ``"block + age"``, or a list of columns. Their
            coefficients are not restricted.
        scale : bool
            Whether each response is divided by its standard deviation, as responses in different
            units need for ``"rda"``. Coefficients and predictions stay in the data's units.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.

        Returns
        -------
        ReducedRank
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> fit = mv.reduced_rank(". ~ Species", mv.datasets.load("iris"), rank=1).fit()
        >>> print(round(fit.rsquared, 3))
        0.861
        """
        require_text(formula)
        rank = None if rank is None else check_count("rank", rank, low=0)
        scale = check_flag("scale", scale)
        if re.search(r"\bCondition\(", formula):
            raise FormulaError("Write Condition(z) as the option given='z'.")
        if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
            given = " + ".join(map(quote, given)) or None
        if not (given is None or isinstance(given, str)):
            raise OptionError("given must be terms such as 'block + age', or a list of columns.")
        given = given and given.strip().removeprefix("~").strip()
        if given and "." in (token.text for token in tokenize(given)):
            raise OptionError("given cannot use '.'. Name its terms, or pass a list of columns.")
        # The brackets keep a '-' in `given` from removing a term of the formula.
        added = f"({given})" if given and "-" in given else given
        whole = f"{formula} + {added}" if given else formula
        design = build_design(whole, data, missing=missing, subset=subset, partitioned=True)
        if not design.formula.has_intercept:
            raise FormulaError("The axes are centred, so the formula must keep its intercept.")
        terms = parse(f"~ {given}", design.source, scope=Scope()).terms if given else ()
        found = tuple(design.formula.find_term(term.name) for term in terms if term != INTERCEPT)
        return cls(design, rank, found, scale)

    def fit(self, method: str = "rda") -> ReducedRankResults:
        """Estimate the axes and the coefficients.

        Parameters
        ----------
        method : {"rda", "ml"}
            ``"rda"`` is least squares, or redundancy analysis, and takes any number of responses.
            ``"ml"`` is maximum likelihood. It weights the responses by their residual covariance,
            so its coefficients do not depend on their units.

        Returns
        -------
        ReducedRankResults
        """
        method = choose("method", method, ["rda", "ml"])
        fitted = fit_design(self._design)
        if method == "ml":
            if reason := fitted.singularity():
                raise DataError(f"Use fit('rda'). Maximum likelihood is not defined, as {reason}")
            fitted.require_full_covariance("Maximum likelihood")
        deviations = fitted.total_norms / np.sqrt(fitted.solution.triangle.nobs - 1)
        units = deviations if self._scale else np.ones(len(deviations))
        problem = Problem(fitted, self._given, method, units)
        if not problem.terms:
            raise FormulaError("The formula needs a predictor that is not among the given terms.")
        if not (count := len(problem.axes)):
            names = listing(term.name for term in problem.terms)
            raise DataError(f"There is no axis: {names} can explain nothing further.")
        if self._rank is not None and self._rank > count:
            raise OptionError(
                f"rank can be at most {count}, which is the rank of the least-squares "
                f"coefficients; got {self._rank}."
            )
        return ReducedRankResults(problem, count if self._rank is None else self._rank, self._scale)


reduced_rank = ReducedRank.from_formula
