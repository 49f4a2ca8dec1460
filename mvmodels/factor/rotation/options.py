"""Check a user's choice of rotation."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError, listing
from mvmodels.base.options import (
    check_count,
    check_flag,
    check_positive,
    choose,
    choose_or_none,
    generator,
)
from mvmodels.factor.rotation.simple_structure import (
    METHODS,
    PROMAX_VARIANTS,
    RotationSettings,
    random_starts,
)

_OWN_OPTIONS = {
    "promax": ["power", "variant"],
    "oblimin": ["gamma"],
    "schmid-leiman": ["gamma"],
    "bifactor": ["oblique"],
    "geomin": ["delta", "oblique"],
    "target": ["target", "oblique"],
}


def read_rotation(
    method: object, kaiser: object, options: dict[str, Any], names: list[str], n_factors: int
) -> tuple[RotationSettings, list[FloatArray]]:
    """The settings, and any random starts. An option whose value is None counts as not given."""
    method = choose_or_none("rotation", method, METHODS, {"schmid": "schmid-leiman"})
    given = {name: value for name, value in options.items() if value is not None}
    n_starts = check_count("n_starts", given.pop("n_starts", 1))
    rng = given.pop("rng", None)
    starts = random_starts(n_factors, n_starts - 1, generator(rng)) if n_starts > 1 else []
    own = _OWN_OPTIONS.get(method or "", [])
    if stray := [name for name in given if name not in own]:
        raise OptionError(
            f"There is no option {listing(stray)} for rotation={method!r}."
            + (f" It takes {listing(own)}." if own else "")
        )
    oblique = check_flag("oblique", given.get("oblique", method in ("promax", "oblimin", "geomin")))
    variant = choose("variant", given.get("variant", "r"), PROMAX_VARIANTS)
    settings = RotationSettings(method, check_flag("kaiser", kaiser), oblique, variant=variant)
    power = check_positive("power", given.get("power", settings.power))
    if power < 1:
        raise OptionError(f"power must be at least 1; got {power:g}.")
    gamma = given.get("gamma", settings.gamma)
    if not isinstance(gamma, numbers.Real) or not -np.inf < float(gamma) <= 1:
        raise OptionError(f"gamma must be a number of at most 1; got {gamma!r}.")
    delta = check_positive("delta", given.get("delta", settings.delta))
    target = _read_target(given.get("target"), names, n_factors) if method == "target" else None
    return replace(settings, power=power, gamma=float(gamma), delta=delta, target=target), starts


def _read_target(target: Any, names: list[str], n_factors: int) -> FloatArray:
    if isinstance(target, pd.DataFrame):
        if not isinstance(target.index, pd.RangeIndex):
            target = target.rename(index=str)
            if sorted(target.index) != sorted(names):
                raise OptionError(f"The index of target must be the variables {listing(names)}.")
            target = target.loc[names]
        target = target.astype(object).where(target.notna(), np.nan)
    wanted = (
        f"target must be a matrix of {len(names)} variables by {n_factors} factors, with NaN for a "
        "loading that is left free"
    )
    try:
        matrix = np.array(target, dtype=float)
    except (TypeError, ValueError):
        raise OptionError(f"{wanted}.") from None
    if matrix.shape != (len(names), n_factors):
        raise OptionError(f"{wanted}; got {'none' if target is None else f'shape {matrix.shape}'}.")
    if np.isinf(matrix).any() or np.isnan(matrix).all():
        raise OptionError("target must specify some loadings, and none of them can be infinite.")
    return matrix
