"""From the scale of the model back to that of the data."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError
from mvmodels.effects.estimates import Estimates
from mvmodels.formula.tokens import outer_texts, outside_brackets, spell, tokenize

_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0, "log1p": np.e}


@dataclass(frozen=True)
class Scale:
    """The way back, with its slope. `base` is set if a difference comes back as a ratio."""

    name: str
    inverse: Callable[[FloatArray], FloatArray]
    slope: Callable[[FloatArray], FloatArray]
    base: float | None = None


def _of_response(code: str) -> Scale | None:
    tokens = tokenize(code)
    function = tokens[0].text.removeprefix("np.").removeprefix("base::")
    is_call = len(tokens) > 3 and list(outside_brackets(tokens)) == [0, len(tokens) - 1]
    if not is_call or function not in (*_BASES, "sqrt"):
        return None
    inner, base = spell(tokens[2:-1]), _BASES.get(function)
    if "," in outer_texts(tokens[2:-1]):
        if not (function == "log" and (given := re.fullmatch(r"(.*), (?:base=)?([\d.]+)", inner))):
            return None
        inner, base = given[1], float(given[2])
    shift = float(function == "log1p")
    if added := re.fullmatch(r"(.*) \+ ([\d.]+)", inner):
        inner, shift = added[1], shift + float(added[2])
    if base is None:
        return Scale(inner, lambda x: np.maximum(x, 0) ** 2 - shift, lambda x: 2 * np.maximum(x, 0))
    return Scale(
        inner, lambda x: base**x - shift, lambda x: np.log(base) * base**x, None if shift else base
    )


def response_scales(estimates: Estimates) -> list[Scale | None]:
    """The way back for each response; None for one that is not transformed."""
    responses = estimates.design.formula.responses
    by_name = {variable.label: _of_response(variable.code) for variable in responses}
    scales = [
        by_name.get(name)
        or (_of_response(name) if estimates.occasions is not None and _is_code(name) else None)
        for name in estimates.responses
    ]
    if not any(scales):
        raise OptionError("back_transform needs a response such as log(y), log(y + 1) or sqrt(y).")
    return scales


def _is_code(name: str) -> bool:
    return bool(re.fullmatch(r"[\w.]+\([\w. +]+\)", name))


def class_probabilities(
    estimates: Estimates, rows: FloatArray, log_odds: FloatArray, multiplier: float
) -> dict[str, FloatArray]:
    """Each class's probability, with an interval that is formed on its own log odds."""
    shares = softmax(np.column_stack([np.zeros(len(rows)), log_odds]), axis=1)
    roots = np.array([estimates.root(rows, j) for j in range(log_odds.shape[1])])
    roots = np.concatenate([np.zeros_like(roots[:1]), roots])
    logits, errors = np.empty((2, *shares.shape))
    every = np.column_stack([np.zeros(len(rows)), log_odds])
    for j in range(shares.shape[1]):
        others = np.delete(every, j, axis=1)
        logits[:, j] = every[:, j] - np.logaddexp.reduce(others, axis=1)
        against = np.einsum("rc,crm->rm", softmax(others, axis=1), np.delete(roots, j, axis=0))
        errors[:, j] = np.linalg.norm(roots[j] - against, axis=1)
    found = {
        "mean": shares,
        "std_err": shares * expit(-logits) * errors,
        "lower": expit(logits - multiplier * errors),
        "upper": expit(logits + multiplier * errors),
    }
    return {name: x[:, 1:] if shares.shape[1] == 2 else x for name, x in found.items()}
