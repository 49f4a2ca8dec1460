"""The caller's variables and functions, and how those that a formula uses are kept."""

import builtins
import importlib
import pickle
from collections import ChainMap
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import calling_frame
from mvmodels.formula.functions import FUNCTIONS

ABSENT = object()
# Their `log` takes one number, and their `scale` and `C` are not R's.
_OVERRIDDEN_LIBRARIES = ("math", "patsy")


class Scope:
    """Where a name that is not a column is looked up. `kept` holds what earlier formulas used."""

    def __init__(self, kept: Mapping[str, Any] | None = None) -> None:
        frame = calling_frame()[0]
        self._callers = ChainMap(dict(kept or {}), frame.f_locals, frame.f_globals)  # type: ignore[arg-type]
        self._used: dict[str, Any] = dict(kept or {})

    def find(self, name: str, called: bool) -> Any:
        """The value of `name`, or `ABSENT`. A name that is `called` skips all but functions."""
        value = self._callers.get(name, ABSENT)
        library = str(getattr(value, "__module__", "")).partition(".")[0] if callable(value) else ""
        is_overridden = name in FUNCTIONS and library in _OVERRIDDEN_LIBRARIES
        if value is not ABSENT and not is_overridden and (callable(value) or not called):
            self._used[name] = value
            return value
        return FUNCTIONS[name] if name in FUNCTIONS else getattr(builtins, name, ABSENT)

    def snapshot(self) -> dict[str, Any]:
        """What was used of the caller's, with containers copied so that later edits are unseen."""
        containers = (np.ndarray, pd.Series, pd.DataFrame, list, dict)
        return {
            name: value.copy() if isinstance(value, containers) else value
            for name, value in self._used.items()
        }


class Namespace(dict[str, Any]):
    """Names and values that pickle even when they include modules, lambdas and local functions."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        modules = {key: item.__name__ for key, item in self.items() if isinstance(item, ModuleType)}
        others = {key: item for key, item in self.items() if key not in modules}
        return _restore, (modules, cloudpickle.dumps(others))


def _restore(modules: Mapping[str, str], others: bytes) -> Namespace:
    imported = {key: importlib.import_module(name) for key, name in modules.items()}
    return Namespace(imported | pickle.loads(others))
