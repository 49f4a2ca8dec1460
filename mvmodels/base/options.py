"""Checks of arguments, so that every model gives the same error messages."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mvmodels.base.arrays import Seed
from mvmodels.base.errors import OptionError, suggestion, warn


def choose(
    option: str, value: object, choices: Iterable[str], aliases: Mapping[str, str] | None = None
) -> str:
    """The choice that `value` spells, whatever its case and its use of ``-`` or ``_``."""

    def key(text: str) -> str:
        return text.strip().casefold().replace("_", "-").replace(" ", "-")

    choices = list(choices)
    spellings = {key(choice): choice for choice in choices}
    spellings |= {key(alias): choice for alias, choice in (aliases or {}).items()}
    if isinstance(value, str) and key(value) in spellings:
        return spellings[key(value)]
    raise OptionError(f"{option} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def choose_or_none(
    option: str, value: object, choices: Iterable[str], aliases: Mapping[str, str] | None = None
) -> str | None:
    """As `choose`, for an option that None or ``"none"`` switches off."""
    choice = "none" if value is None else choose(option, value, [*choices, "none"], aliases)
    return None if choice == "none" else choice


def positions_of(
    option: str, chosen: Sequence[str] | None, names: Sequence[str], count: int | None = None
) -> list[int]:
    """Where the `chosen` names stand among `names`; by default the first `count`, or all."""
    if chosen is None:
        return list(range(len(names)))[:count]
    wanted = [chosen] if isinstance(chosen, str) else [str(name) for name in chosen]
    for name in wanted:
        if name not in names:
            raise OptionError(f"{option} has {name!r}, which is unknown. {suggestion(name, names)}")
    if not wanted or (count is not None and len(wanted) != count):
        raise OptionError(f"{option} must hold {count or 'one or more'} names; got {len(wanted)}.")
    return [names.index(name) for name in wanted]


def check_flag(option: str, value: object) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{option} must be True or False; got {value!r}.")
    return bool(value)


def check_fraction(option: str, value: object) -> float:
    """A number strictly between 0 and 1, such as `alpha`."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise OptionError(f"{option} must be a number between 0 and 1; got {value!r}.")
    if option == "alpha" and float(value) in (0.9, 0.95, 0.975, 0.99):
        warn(f"alpha is the error rate. For a level of {value}, pass alpha={1 - float(value):.3g}.")
    return float(value)


def check_positive(option: str, value: object) -> float:
    """A finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise OptionError(f"{option} must be a number; got {value!r}.")
    if not 0 < float(value) < np.inf:
        raise OptionError(f"{option} must be positive and finite; got {value!r}.")
    return float(value)


def check_count(option: str, value: object, low: int = 1, high: int | None = None) -> int:
    """A whole number from `low` to `high`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= low and (high is None or count <= high):
            return count
    bounds = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise OptionError(f"{option} must be a whole number {bounds}; got {value!r}.")


def check_anova_type(typ: object) -> int:
    """The type of an anova table."""
    number = {"1": 1, "2": 2, "3": 3, "I": 1, "II": 2, "III": 3}.get(str(typ).upper())
    if number is None:
        raise OptionError(f"typ must be 1, 2 or 3; got {typ!r}.")
    return number


def choose_scale(scale: object) -> str | None:
    """What to divide each variable by: ``"sd"`` (or True), ``"range"``, or None (or False)."""
    if isinstance(scale, bool | np.bool_):
        return "sd" if scale else None
    return choose_or_none("scale", scale, ["sd", "range"])


def generator(rng: Seed) -> np.random.Generator:
    """The one source of randomness for a call."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise OptionError(
            f"rng must be a non-negative whole number, a numpy Generator or None; got {rng!r}."
        ) from None


def type_given_first(
    test: Any, typ: object, default_test: str | None = "pillai"
) -> tuple[Any, int]:
    """The first two arguments of a linear model's `anova`. A number for the test is the type."""
    if isinstance(test, int | np.integer) and typ == 1:
        test, typ = default_test, test
    return test, check_anova_type(typ)
