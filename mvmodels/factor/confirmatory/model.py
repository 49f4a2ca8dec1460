"""The structural equation model, of which confirmatory factor analysis is a case."""

from dataclasses import replace
from typing import Any, Self

import pandas as pd

from mvmodels.base.errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    OptionError,
    counted,
    listing,
    suggestion,
    warn,
)
from mvmodels.base.options import check_count, check_flag, choose
from mvmodels.base.results import Model
from mvmodels.base.threads import one_blas_thread
from mvmodels.covariance.moments import Moments
from mvmodels.factor.confirmatory.estimation.assessment import FittedStructure, count_moments
from mvmodels.factor.confirmatory.estimation.data import read_data
from mvmodels.factor.confirmatory.estimation.least_squares import WeightedLeastSquares
from mvmodels.factor.confirmatory.estimation.maximum_likelihood import MaximumLikelihood
from mvmodels.factor.confirmatory.estimation.samples import GroupSample, with_covariates
from mvmodels.factor.confirmatory.estimation.starts import refuse_unidentified, search
from mvmodels.factor.confirmatory.results import CFAResults
from mvmodels.factor.confirmatory.specification.defaults import (
    EQUALITIES,
    ModelOptions,
    ties_across_groups,
    with_defaults,
)
from mvmodels.factor.confirmatory.specification.structure import Structure, lowest_first
from mvmodels.factor.confirmatory.specification.syntax import (
    COVARIANCE,
    INTERCEPT,
    REGRESSION,
    parse,
)

# A covariate whose mean is more standard deviations from zero than this should be centred.
_MOST_DEVIATIONS = 10
_MISSING_ALIASES = {"fiml": "em", "ml": "em", "listwise": "drop"}


def as_list(given: Any) -> list[Any]:
    """An option that may be one value or several."""
    return list(given) if pd.api.types.is_list_like(given) else [] if given is None else [given]


class CFA(Model):
    """A confirmatory factor or structural equation model. An array's columns are x1, x2 and so on.

    Parameters
    ----------
    formula, data, cov, nobs, group, equal, partial, ordered, parameterization
        As in `cfa`.
    std_lv, orthogonal, subset, missing
        As in `cfa`.

    See Also
    --------
    cfa : The same, under the usual name.
    """

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        cov: Any = None,
        nobs: int | None = None,
        group: Any = None,
        equal: Any = (),
        partial: Any = (),
        ordered: Any = None,
        parameterization: str = "delta",
        std_lv: bool = False,
        orthogonal: bool = False,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        written = parse(formula)
        lowest_first(written.parameters)
        self._options = ModelOptions(
            check_flag("std_lv", std_lv), check_flag("orthogonal", orthogonal)
        )
        missing = choose("missing", missing, ["drop", "raise", "em", "pairwise"], _MISSING_ALIASES)
        self._uses_incomplete = missing == "em"
        self._data = read_data(written, data, cov, nobs, group, ordered, subset, missing)
        # The samples do not depend on the constraints, so the steps of `invariance` share them.
        self._samples: list[tuple[Moments, list[GroupSample]]] = []
        is_theta = choose("parameterization", parameterization, ["delta", "theta"]) == "theta"
        self._syntax = parse(formula, len(self._data.groups or [None])).coded(self._data.coding)
        self._specify(equal, partial, is_theta)
        self._warn_of_idle_options()
        self._warn_of_shared_labels()
        self._warn_of_uncorrelated_predictors()
        self._warn_of_distant_covariates()

    def _specify(self, equal: Any, partial: Any, is_theta: bool) -> None:
        data, syntax = self._data, self._syntax
        words = [choose("equal", word, EQUALITIES) for word in as_list(equal)]
        exempt = tuple(
            x for text in as_list(partial) for x in parse(text).coded(data.coding).parameters
        )
        if (words and not data.groups) or (exempt and not words):
            raise OptionError("equal= needs group=, and partial= names exceptions to equal=.")
        self._options = options = replace(
            self._options, equal=frozenset(words), partial=exempt, is_theta=is_theta
        )
        operators = {each.operator for each in syntax.parameters}
        if INTERCEPT in operators and isinstance(data.source, Moments):
            raise DataError(
                "A matrix holds no means, so a model with '~ 1' needs the rows of data."
            )
        self._shows_means = bool(data.groups or data.n_thresholds or INTERCEPT in operators) or (
            self._uses_incomplete and REGRESSION in operators
        )
        self._structure = self._structure_with(options)
        names = {each.key: each.name for each in self._structure.layout.parameters}
        for each in exempt:
            if each.key not in names:
                hint = suggestion(each.name, names.values())
                raise OptionError(f"partial has '{each.name}', which is not in the model. {hint}")
        remarks = ["orthogonal"] if options.orthogonal else []
        if words:
            but = f", except {', '.join(each.name for each in exempt)}" if exempt else ""
            remarks.append(f"equal {', '.join(words)}{but}")
        self._text = syntax.text + (f" ({'; '.join(remarks)})" if remarks else "")

    def _structure_with(self, options: ModelOptions) -> Structure:
        has_means = self._shows_means or self._uses_incomplete
        return with_defaults(self._syntax, self._data.n_thresholds, options, has_means)

    def _is_unchanged_by(self, **changes: Any) -> bool:
        """Whether these other options give the same model."""
        try:
            return self._structure.is_same(self._structure_with(replace(self._options, **changes)))
        except FormulaError:
            return False

    def _warn_of_idle_exceptions(self) -> None:
        partial = self._options.partial
        if idle := [
            each.name
            for each in partial
            if self._is_unchanged_by(partial=tuple(x for x in partial if x.key != each.key))
        ]:
            warn(
                f"partial= changes nothing for {listing(idle)}. It frees only what would otherwise "
                "be held equal across the groups, and is not fixed or tied by the model itself."
            )

    def _warn_of_idle_options(self) -> None:
        options, is_ordinal = self._options, bool(self._data.n_thresholds)
        # For ordered items, each of these two implies the other.
        pair = {"thresholds", "intercepts"} if is_ordinal else set()
        labelled = [x for x in self._structure.layout.parameters if x.has_one_label]
        for word in sorted(options.equal):
            # Where labels already make the groups equal, the model is what was asked for.
            is_met = ties_across_groups(labelled, self._structure.roles, frozenset([word]))
            others = options.equal - (pair if word in pair else {word})
            if word == "residuals" and is_ordinal and not options.is_theta:
                warn(
                    "The residual variances of ordered items are not held equal, since they are "
                    "not parameters. Pass parameterization='theta' to make them so."
                )
            elif not is_met and self._is_unchanged_by(equal=others):
                advice = {
                    "thresholds": " Only the items in ordered= have thresholds.",
                    "means": " The factors' means are zero unless the intercepts are equal.",
                }.get(word, "")
                warn(
                    f"equal={word!r} changes nothing: the model has no such parameter that is "
                    f"free, has no label and is not in partial=.{advice}"
                )
        self._warn_of_idle_exceptions()

    def _warn_of_shared_labels(self) -> None:
        structure, options = self._structure, self._options
        written = structure.layout.parameters
        asked = ties_across_groups(list(written), structure.roles, options.equal)
        asked -= {each.key for each in options.partial}
        labels = dict.fromkeys(
            each.label
            for each, is_free in zip(written, structure.is_free, strict=False)
            if each.has_one_label and is_free and each.key not in asked
        )
        if labels and self._data.groups:
            warn(
                f"One label stands for all groups, which makes them equal in {listing(labels)}. "
                "Write c(a1, a2)*x to let the groups differ, or c(a, a)*x if you mean them equal."
            )

    def _warn_of_distant_covariates(self) -> None:
        """Thresholds are estimated where the covariates are zero, perhaps far from the data."""
        roles, source = self._structure.roles, self._data.source
        is_tied = self._data.n_thresholds and self._options.equal & {"thresholds", "intercepts"}
        if not is_tied or isinstance(source, Moments):
            return
        x = source.predictor_matrix()[:, len(roles.modelled) :]
        is_far = abs(x.mean(axis=0)) > _MOST_DEVIATIONS * x.std(axis=0)
        if far := [name for name, flag in zip(roles.covariates, is_far, strict=True) if flag]:
            warn(
                f"The thresholds are held equal at zero of {listing(far)}, which is far outside "
                "the data, so the tests can be badly wrong. Subtract the overall mean first."
            )

    def _warn_of_uncorrelated_predictors(self) -> None:
        roles, parameters = self._structure.roles, self._structure.parameters
        dependent = {*roles.outcomes, *roles.indicators}
        random = [x for x in roles.modelled if x in roles.predictors and x not in dependent]
        computed = {x for name in self._syntax.products for x in self._data.coding.get(name, [])}
        linked = {
            n
            for x in parameters
            if x.operator == COVARIANCE and x.left != x.right
            for n in (x.left, x.right)
        }
        if products := [x for x in random if x in computed - linked]:
            warn(
                f"As in lavaan, the product {listing(products)} of a dependent variable is "
                "uncorrelated with the other variables, which is seldom true. Write its "
                "covariances with the other predictors and with that variable, using '~~'."
            )
        elif random and roles.covariates:
            warn(
                f"The model has a variance, covariance or mean of {listing(random)}, which as in "
                f"lavaan makes them uncorrelated with {listing(roles.covariates)}. Write those "
                "covariances with '~~' to free them."
            )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        *,
        cov: Any = None,
        nobs: int | None = None,
        group: Any = None,
        equal: Any = (),
        partial: Any = (),
        ordered: Any = None,
        parameterization: str = "delta",
        std_lv: bool = False,
        orthogonal: bool = False,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Test a hypothesis of which factors lie behind which variables, and of what predicts what.

        `cfa` and `sem` are the same function.

        Parameters
        ----------
        formula : str
            In lavaan's syntax, with ``;`` or a new line between statements. ``f =~ a + b + c``
            defines a factor, ``y ~ x`` a regression and ``y ~ 1`` an intercept, and ``a ~~ b``
            frees a covariance. ``0.5*a`` fixes a parameter, ``NA*a`` frees one, ``k*a + k*b`` makes
            two equal, and ``c(k, m)*a`` sets one per group. ``ab := a*b`` defines a function of
            labels, and ``a == 2*b`` is a linear constraint. ``y ~ x:w`` has a product of observed
            variables as a predictor.
        data : DataFrame or dict, optional
            Ordered Categoricals are scored 1, 2, 3 and so on, unless they are in `ordered`. A
            predictor of text or unordered categories gets treatment contrasts, as in a formula.
        cov : square DataFrame or array_like, optional
            A covariance matrix with divisor n - 1, or the result of `corr`, in place of `data`.
        nobs : int, optional
            The number of rows behind `cov`, which must be given with it.
        group : str or array_like, optional
            The column of groups, or a group for each row. Each group has its own parameters. As in
            lavaan, they are in the order of their first rows, and the first is the reference.
        equal : str or list of str
            What is equal across the groups: ``"loadings"``, ``"intercepts"``, ``"thresholds"``,
            ``"means"``, ``"regressions"``, ``"residuals"``, ``"residual.covariances"``,
            ``"lv.variances"`` or ``"lv.covariances"``.
        partial : str or list of str
            Exceptions to `equal`, such as ``["visual =~ x2", "x3 ~ 1"]``. A parameter that is
            fixed by default (a factor's first loading, or an ordered item's intercept) is then free
            in all groups but the first.
        ordered : bool or list of str, optional
            The items that are ordered categories of a normal variable. True means all the
            dependent variables.
        parameterization : {"delta", "theta"}
            Whether the scale of an ordered item is set by its variance or by its residual variance.
        std_lv : bool
            Fix each factor's variance to 1, and not its first loading.
        orthogonal : bool
            Fix the covariances of the factors to 0.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise", "em", "pairwise"}
            Drop the incomplete rows, refuse them, or use them: by full-information maximum
            likelihood, or with `ordered` pair by pair.

        Returns
        -------
        CFA
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> tests = mv.datasets.load("holzinger")
        >>> fit = mv.cfa("visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6", tests).fit()
        >>> print(round(fit.test().statistic, 3), round(fit.cfi, 3))
        24.361 0.975
        """
        options: dict[str, Any] = {"std_lv": std_lv, "orthogonal": orthogonal, "missing": missing}
        options |= {"group": group, "equal": equal, "partial": partial}
        options |= {"ordered": ordered, "parameterization": parameterization}
        return cls(formula, data, cov=cov, nobs=nobs, subset=subset, **options)

    def _read_estimator(self, estimator: object) -> str:
        is_ordinal = bool(self._data.n_thresholds)
        if estimator is None:
            return "wlsmv" if is_ordinal else "ml"
        name = choose("estimator", estimator, ["ml", "mlm", "mlr", "wlsmv"])
        if is_ordinal != (name == "wlsmv"):
            raise OptionError(
                "ordered= and estimator='wlsmv' go together. Name the ordered items, or leave "
                "ordered= out to treat them as continuous."
            )
        if name == "mlm" and self._uses_incomplete:
            raise OptionError("estimator='mlm' needs complete rows. With missing='em', use 'mlr'.")
        if name != "ml" and not self._data.has_rows:
            raise DataError(f"estimator={name!r} needs the rows of data, in a frame in memory.")
        return name

    def fit(
        self, *, estimator: str | None = None, max_iter: int = 300, progress: bool = True
    ) -> CFAResults:
        """Estimate the model.

        Parameters
        ----------
        estimator : {"ml", "mlm", "mlr", "wlsmv"}, optional
            Normal maximum likelihood, the default; the same estimates with robust standard errors
            and Satorra and Bentler's test; or with Yuan and Bentler's, for missing values too. With
            ``ordered=`` it is diagonally weighted least squares, with a scaled and shifted test.
        max_iter : int
            The most iterations from one start.
        progress : bool
            Show a bar if the work takes long.

        Returns
        -------
        CFAResults
        """
        max_iter, estimator = check_count("max_iter", max_iter), self._read_estimator(estimator)
        with one_blas_thread():
            if not self._samples:
                self._samples.append(
                    self._data.samples(self._structure.roles, not self._shows_means)
                )
            moments, samples = self._samples[0]
            kind = WeightedLeastSquares if estimator == "wlsmv" else MaximumLikelihood
            objective = kind(with_covariates(self._structure, samples), samples)
            refuse_unidentified(objective, count_moments(objective))
            found = search(objective, max_iter, progress)
            fit = FittedStructure(
                objective, found, estimator, self._uses_incomplete, self._data.groups
            )
            problems = fit.problems()
            results = CFAResults(fit, self._data, moments, self._text, self._shows_means)
        if not found.converged:
            warn(
                f"The fit did not converge in {counted(found.n_iter, 'iteration')}. Raise "
                "max_iter, or simplify the model.",
                ConvergenceWarning,
            )
        for group, sample in enumerate(samples):
            if not sample.has_maximum:
                warn(fit.in_group(group, sample.notes[0]))
        for problem in problems:
            warn(problem)
        return results


cfa = sem = CFA.from_formula
