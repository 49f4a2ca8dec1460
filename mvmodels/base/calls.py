"""The wrapper of every public call: advice on unknown options, and last steps on the result."""

import functools
import inspect
import math
import numbers
import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar, cast

import pandas as pd

from mvmodels.base.errors import OptionError, UnknownOptionError, listing, near_misses

Function = TypeVar("Function", bound=Callable[..., Any])

# Pairs of option names that are aliases: a call that takes one also accepts the other.
_ALIASES = {"group": "groups", "groups": "group"}
_PLOT_ALIASES = {"labels": "names", "names": "labels", "components": "dims", "dims": "components"}
# What R, statsmodels, pandas and scikit-learn call our options, in lower case and with "_" for ".".
_NAMES_ELSEWHERE = {
    "typ": "type",
    "missing": "na_action na_rm use",
    "rng": "seed random_state random_seed",
    "n_trees": "ntree n_estimators num_trees",
    "mtry": "max_features",
    "node_size": "nodesize min_samples_leaf",
    "min_leaf": "minbucket min_samples_leaf",
    "min_split": "minsplit min_samples_split",
    "max_depth": "maxdepth",
    "k": "n_clusters centers g n_components n_neighbors",
    "n_starts": "nstart n_init",
    "max_iter": "maxit maxiter iter_max",
    "n_factors": "factors nfactors n_factor n_components",
    "n_components": "k ndim dims",
    "n_boot": "r nboot n_resamples",
    "n_perm": "permutations nperm",
    "min_points": "minpts min_samples",
    "linkage": "method",
    "metric": "distance affinity method",
    "method": "fm",
    "rotation": "rotate",
    "covariance": "covariance_type modelnames",
    "cov": "covmat corr",
    "nobs": "n_obs",
    "scale": "cor standardize",
    "priors": "prior",
    "weights": "sample_weight w",
    "adjust": "p_adjust p_adjust_method",
    "alpha": "level conf_level",
    "data": "newdata exog df",
    "skip": "skiprows",
    "sep": "delimiter delim",
    "decimal": "dec",
    "sheet": "sheet_name",
    "na_values": "na na_strings",
    "test": "test_statistic",
}

_HOW_TO_CHOOSE = {"n_factors": " To choose it, call mv.choose_n_factors on the same data."}


def later_options(**calls: str) -> Callable[[Function], Function]:
    """Declare options that users give to this class or function, and the later call of each.

    In each text, ``{}`` stands for the option with its value.
    """

    def declare(owner: Any) -> Any:
        owner._later_options = calls
        return owner

    return declare


@functools.singledispatch
def take_in(argument: object) -> Any:
    """The first step on a public call's formula. A package registers it for foreign types."""
    return argument


@functools.singledispatch
def hand_over(result: object) -> None:
    """The last step on what a public call returns. A package registers it for its own types."""


@hand_over.register(pd.DataFrame)
@hand_over.register(pd.Series)
def _detach_axes(result: Any) -> None:
    """Give a frame its own axes, since otherwise naming one would rename the fit's own."""
    result.index = result.index.view()
    if result.ndim == 2:
        result.columns = result.columns.view()


def public(function: Function) -> Function:
    """Make `function` answer an unknown option with advice. Methods get this from their base."""
    names = options_of(function)
    takes_any = bool(function.__code__.co_flags & inspect.CO_VARKEYWORDS)
    if takes_any or getattr(function, "_is_guarded", False):
        return function
    code = inspect.unwrap(function).__code__
    most_positional = math.inf if code.co_flags & inspect.CO_VARARGS else code.co_argcount
    aliases = _ALIASES | _PLOT_ALIASES if function.__name__.startswith("plot") else _ALIASES
    parameters = enumerate(inspect.signature(function).parameters.values())
    required = {x.name: at for at, x in parameters if x.default is x.empty and x.name in names}

    @functools.wraps(function)
    def guarded(*arguments: Any, **options: Any) -> Any:
        if len(arguments) > most_positional:
            raise _positional_error(function, arguments)
        for name in [name for name in options if name not in names]:
            if (alias := aliases.get(name)) not in names:
                raise _unknown_option_error(name, options[name], function, arguments)
            if alias in options:
                raise OptionError(f"{name}= and {alias}= are one option. Give only one of them.")
            options[alias] = options.pop(name)
        for name, position in required.items():
            if position >= len(arguments) and name not in options:
                call = _owner_and_call(function, arguments)[1]
                raise UnknownOptionError(f"{call} needs {name}=.{_HOW_TO_CHOOSE.get(name, '')}")
        if "formula" in names:
            arguments = tuple(map(take_in, arguments))
            options = {name: take_in(value) for name, value in options.items()}
        hand_over(result := function(*arguments, **options))
        return result

    guarded._is_guarded = True  # type: ignore[attr-defined]
    return cast(Function, guarded)


def guard_methods(cls: type) -> None:
    """Apply `public` to the constructor and the public methods that `cls` has or inherits."""
    for name in dir(cls):
        if name.startswith("_") and name != "__init__":
            continue
        member = inspect.getattr_static(cls, name)
        if isinstance(member, classmethod) and name in vars(cls):
            setattr(cls, name, classmethod(public(member.__func__)))
        elif inspect.isfunction(member) and (guarded := public(member)) is not member:
            setattr(cls, name, guarded)


def options_of(function: Callable[..., Any]) -> list[str]:
    """The names that `function` takes as keywords."""
    code = inspect.unwrap(function).__code__
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [name for name in names if name not in ("self", "cls")]


def refuse_unknown(call: str, options: Mapping[str, Any], known: Collection[str]) -> None:
    """Raise the error of `public` for a call that takes ``**options`` and passes them on."""
    for name, value in options.items():
        if name not in known:
            advice = _advice(name, value, known, {})
            raise UnknownOptionError(f"{call} has no option '{name}'. {advice}")


def _owner_and_call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, str]:
    """The class of a method, or None, and the name by which the user called it."""
    is_method = inspect.unwrap(function).__code__.co_varnames[:1] in (("self",), ("cls",))
    first = arguments[0] if arguments else None
    owner = (first if isinstance(first, type) else type(first)) if is_method else None
    if owner is not None and function.__name__ in ("from_formula", "__init__"):
        name = owner.__name__ if function.__name__ == "__init__" else _formula_function(owner)
        return owner, f"{name}()"
    return owner, f"{function.__name__}()"


def _positional_error(
    function: Callable[..., Any], arguments: tuple[Any, ...]
) -> UnknownOptionError:
    """The error for a keyword-only option that was given by position."""
    code = inspect.unwrap(function).__code__
    value, call = arguments[code.co_argcount], _owner_and_call(function, arguments)[1]
    keywords = code.co_varnames[code.co_argcount : code.co_argcount + code.co_kwonlyargcount]
    counts = [name for name in keywords if name in ("k", "n_factors", "n_components")]
    if counts and isinstance(value, numbers.Integral):
        advice = f"Write {counts[0]}={value}."
    else:
        advice = f"Give the rest by name: {listing(keywords, most=14)}." if keywords else ""
    allowed = [name for name in code.co_varnames[: code.co_argcount] if name not in ("self", "cls")]
    taken = f"only {listing(allowed)}" if allowed else "nothing"
    return UnknownOptionError(f"{call} takes {taken} by position. {advice}".strip())


def _unknown_option_error(
    name: str, value: object, function: Callable[..., Any], arguments: tuple[Any, ...]
) -> UnknownOptionError:
    (owner, call), elsewhere = _owner_and_call(function, arguments), {}
    if owner is not None and function.__name__ in ("from_formula", "__init__"):
        if fit := getattr(owner, "fit", None):
            elsewhere = dict.fromkeys(options_of(fit), ".fit({})")
    elif maker := getattr(owner, "from_formula", None):
        elsewhere = dict.fromkeys(
            options_of(maker), f"{_formula_function(maker.__self__)}(..., {{}})"
        )
    for each in (function, owner):
        elsewhere = getattr(each, "_later_options", {}) | elsewhere
    advice = _advice(name, value, options_of(function), elsewhere)
    return UnknownOptionError(f"{call} has no option '{name}'. {advice}")


def _formula_function(model: type) -> str:
    """The public function that builds `model` from a formula."""
    public_names, home = sys.modules["mvmodels"].__all__, vars(sys.modules[model.__module__])
    makers = (x for x in public_names if getattr(home.get(x), "__self__", None) is model)
    return f"mv.{next(makers, f'{model.__name__}.from_formula')}"


def _advice(name: str, value: object, here: Collection[str], elsewhere: Mapping[str, str]) -> str:
    """Advice on an unknown option. `elsewhere` maps other calls' options to where they belong."""
    key = name.casefold().replace(".", "_").rstrip("_")
    ours = [own for own, foreign in _NAMES_ELSEWHERE.items() if key in foreign.split()]
    hint = " That is 1 minus the level." if key.endswith("level") else ""
    shown = repr(value) if isinstance(value, int | float | str) and not hint else "..."
    for wanted in ([key], ours):
        for option in (each for each in [*here, *elsewhere] if each.casefold() in wanted):
            if option in here:
                return f"Here it is called {option}={shown}.{hint}"
            return f"It belongs in {elsewhere[option].format(f'{option}={shown}')}.{hint}"
    if near := near_misses(key, here):
        return f"Did you mean {near[0]}=?"
    return f"Its options are {listing(dict.fromkeys(here), most=20)}." if here else "It takes none."
