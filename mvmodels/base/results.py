"""Base classes for models and for what they return."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NoReturn, Self, TypeVar, overload

import numpy as np
import pandas as pd

from mvmodels.base.calls import guard_methods
from mvmodels.base.errors import MVModelsError, OptionError, UnsupportedError, suggestion, warn
from mvmodels.base.versions import Stamped, require_version
from mvmodels.report import tidy
from mvmodels.report.grid import Page
from mvmodels.report.look import Look
from mvmodels.report.renderable import Renderable
from mvmodels.report.sentences import apa_sentence
from mvmodels.report.summary import Summary, Table

Value = TypeVar("Value")
_CACHED = "_cached_"
_MUTABLE = (np.ndarray, pd.DataFrame, pd.Series, pd.Index, list)
# For names of statsmodels' results that we lack, the member that does the job.
_STATSMODELS_NAMES = {
    theirs: ours
    for ours, names in {
        "_compare_nested": "compare_f_test compare_lr_test compare_lm_test llr llr_pvalue",
        "anova": "wald_test_terms mv_test fvalue f_pvalue",
        "pairwise": "t_test_pairwise",
        "slopes": "get_margeff",
        "confusion": "pred_table",
        "summary": "summary2",
        "params": "fe_params",
        "bse": "bse_fe",
        "cov_params": "normalized_cov_params",
        "cov_resid": "scale",
        "sscp_total": "centered_tss uncentered_tss mse_total",
        "univariate": "wresid resid_pearson condition_number eigenvals get_robustcov_results "
        "HC0_se HC1_se HC2_se HC3_se",
    }.items()
    for theirs in names.split()
}


def _copy_of(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copy_of(item) for key, item in value.items()}
    if isinstance(value, _MUTABLE) or hasattr(value, "npartitions"):
        return value.copy()
    return value


class output(Generic[Value]):
    """A public attribute of a result: computed once, and handed out as a copy.

    A user who edits the frame that they were given then changes no later answer.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self._slot = _CACHED + compute.__name__
        self.__doc__ = compute.__doc__

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type) -> Value: ...
    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self
        if self._slot not in vars(instance):
            vars(instance)[self._slot] = self._compute(instance)
        return _copy_of(vars(instance)[self._slot])


def _remembering_model(fit: Callable[..., "Results"]) -> Callable[..., "Results"]:
    @functools.wraps(fit)
    def remembering(model: "Model", *arguments: Any, **options: Any) -> "Results":
        model._warn_of_mistakes()
        result = fit(model, *arguments, **options)
        vars(result)["model"] = model
        return result

    return remembering


class Model(Stamped, ABC):
    """What a model is. `fit` says how it is estimated."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        guard_methods(cls)
        if "fit" in vars(cls):
            cls.fit = _remembering_model(cls.fit)  # type: ignore[method-assign]

    def _warn_of_mistakes(self) -> None:
        """Before each fit, warn of input that is probably not what the user takes it for."""

    @abstractmethod
    def fit(self) -> "Results":
        """Estimate the model."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} model: call .fit() to estimate it>"

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise AttributeError(
                f"A {type(self).__name__} model has no '{name}'. Its results come from .fit()."
            )


class Results(Stamped, ABC):
    """An immutable result: each attribute is set once. One from a `fit` has its `model`."""

    model: Any

    # The attributes that `glance` gives.
    _glance: ClassVar[tuple[str, ...]] = ()

    # Calls of related families that this one lacks, each with the reason and what to do.
    _unsupported: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        guard_methods(cls)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in self._unsupported:
                raise UnsupportedError(f"This fit has no {name}. {self._unsupported[name]}")
            ours = _STATSMODELS_NAMES.get(name, "")
            if hasattr(type(self), ours) and not hasattr(type(self), name):
                advice = "mv.anova(smaller, larger)" if ours == "_compare_nested" else ours
                raise UnsupportedError(f"This fit has no {name}. Here, use {advice}.")
            return object.__getattribute__(self, name)

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """Only unpickling a result of version 0.1.0, which has no version stamp, passes nothing."""
        if not (arguments or options):
            require_version("0.1.0")
        return super().__new__(cls)

    @abstractmethod
    def summary(self) -> Summary:
        """The tables that describe the result."""

    def tidy(self, alpha: float | None = None) -> pd.DataFrame:
        """The main numbers as a plain frame: a row for each coefficient, loading, centre or test.

        Parameters
        ----------
        alpha : float, optional
            One minus the level of the intervals; by default 0.05. A table of means, slopes or
            comparisons keeps the level with which it was made.

        Returns
        -------
        DataFrame
            For coefficients: ``term``, ``estimate``, ``std_err``, ``statistic``, ``pvalue``,
            ``lower`` and ``upper``, after ``response`` if there can be several.
        """
        alpha = vars(self).get("_table_alpha", 0.05) if alpha is None else alpha
        return tidy.as_columns(self._tidy_frame(alpha))

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        """What `tidy` gives, with its labels in the index; by default the summary's main table."""
        has_level = "alpha" in inspect.signature(self.summary).parameters
        tables = self.summary(**({"alpha": alpha} if has_level else {})).tables
        return next((each for each in tables if each.show_header), tables[0]).data

    def _figure_values(self) -> dict[str, Any]:
        """The attributes in `_glance` that exist for these data; a Series if one per response."""
        found = {}
        for name in self._glance:
            with suppress(MVModelsError):
                found[name] = getattr(self, name)
        return {name: value for name, value in found.items() if value is not None}

    def glance(self) -> pd.DataFrame:
        """The figures of fit, such as ``nobs``, ``llf`` and ``aic``, as a frame of one row."""
        return tidy.as_row(self._figure_values())

    def save(self, path: Any, **options: Any) -> None:
        """Write the summary to a file.

        Parameters
        ----------
        path : str or Path
            Its ending chooses the format: ``.docx``, ``.xlsx``, ``.html``, ``.tex``, ``.md``,
            ``.csv`` or ``.txt``.
        **options
            Those of `Summary.save`, such as ``style="apa"``.
        """
        self.summary().save(path, **options)

    def _repr_html_(self) -> str | None:
        # Without a summary, a notebook falls back on `repr`.
        with suppress(MVModelsError):
            return self.summary().as_html()
        return None

    def _repr_latex_(self) -> str | None:
        with suppress(MVModelsError):
            return self.summary().as_latex()
        return None

    def _of_same_model(self, result: Value) -> Value:
        """Give this result's model to one that was derived from it."""
        vars(result)["model"] = self.model
        return result

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) or hasattr(type(self), name):
            raise AttributeError(f"A result cannot be changed, so '{name}' cannot be set.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        # Cached outputs can be large or lazy, and are computed again on demand.
        return {key: value for key, value in vars(self).items() if not key.startswith(_CACHED)}

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A result cannot be changed, so '{name}' cannot be deleted.")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: call .summary() to see it>"


class PrintedResult(Renderable, Results):  # type: ignore[misc]
    """A result that prints as its summary, and has all its formats."""

    def _page(self, look: Look) -> Page:
        return self.summary()._page(look)


class TableResult(PrintedResult):
    """A result that prints as a table: an anova, a test or a comparison.

    Attributes
    ----------
    table : DataFrame
        The numbers, unrounded.
    """

    def __init__(
        self,
        table: Table,
        *more: Table,
        notes: Sequence[str] = (),
        full: pd.DataFrame | None = None,
        alpha: float = 0.05,
    ) -> None:
        # `full` is for a table too long to print, of which `table` shows the rows that matter.
        self._frame = table.data if full is None else full
        self._tables = (table, *more)
        self._notes, self._table_alpha = tuple(notes), alpha

    @output
    def table(self) -> pd.DataFrame:
        """The numbers, unrounded."""
        return self._frame

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        if "lower" in self._frame and not np.isclose(alpha, self._table_alpha, atol=0):
            warn(
                f"tidy(alpha={alpha}) does not change intervals that are already computed. Pass "
                "alpha= to the call that made this table."
            )
        return self.table

    def summary(self) -> Summary:
        """The same tables, as a `Summary`."""
        return Summary("", self._tables, self._notes)


class TableOfTests(TableResult):
    """A table with a test in each row."""

    def _apa_figures(self) -> dict[str, Any]:
        """Figures for the APA sentence that are not in the table."""
        return {}

    def apa(self, row: Any = None) -> str:
        """A test as APA's style writes it in a sentence, such as ``F(1, 30) = 91.38, p < .001``.

        Parameters
        ----------
        row : label, optional
            The term, pair or model. By default there is a line for each that has a test.

        Returns
        -------
        str
        """
        frame, lines = self._frame, {}
        label = str((self._tables[0].headers or {}).get("statistic", ""))
        rows = list(zip(frame.index, frame.to_dict("records"), strict=True))
        for key, values in rows:
            if values["pvalue"] == values["pvalue"]:
                keys = key if isinstance(key, tuple) else (key,)
                residual = (*keys[:-1], "Residuals") if len(keys) > 1 else "Residuals"
                error = next((x for name, x in rows if name == residual), None)
                lines[keys] = apa_sentence(
                    {**values, **self._apa_figures()}, label or str(keys[-1]), error
                )
        if row is not None:
            names = [", ".join(map(str, keys)) for keys in lines]
            lines = {keys: x for keys, x in lines.items() if row in (keys, *keys)}
            if not lines:
                raise OptionError(f"There is no test of {row!r}. {suggestion(row, names)}")
        if len(lines) == 1:
            return next(iter(lines.values()))
        return "\n".join(f"{', '.join(map(str, keys))}: {x}" for keys, x in lines.items())


class HypothesisTest(TableOfTests):
    """A single test, which states its null hypothesis when printed.

    Attributes
    ----------
    statistic : float
    df : float, or a pair for an F distribution
    pvalue : float
    null : str
        The null hypothesis in words.
    table : DataFrame
        One row, with the figures above.
    """

    _glance: ClassVar[tuple[str, ...]] = ("statistic", "pvalue")

    def __init__(
        self,
        title: str,
        null: str,
        *more: Table,
        name: str,
        statistic: float,
        df: float | tuple[float, float],
        pvalue: float,
        figures: Mapping[str, float] | None = None,
        heading: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self.statistic = float(statistic)
        self.df = df
        self.pvalue = float(pvalue)
        self.null = null
        degrees = {"df_num": df[0], "df_den": df[1]} if isinstance(df, tuple) else {"df": df}
        row = {"statistic": statistic, **(figures or {}), **degrees, "pvalue": pvalue}
        table = Table(
            pd.DataFrame(row, index=[name]),
            title,
            heading=[*heading, f"Null hypothesis: {null}"],
            headers={"statistic": name},
            show_index=False,
        )
        super().__init__(table, *more, notes=notes)


# `report` cannot import this package, so its classes get their option checks here.
for _each in (Summary, Table):
    guard_methods(_each)
