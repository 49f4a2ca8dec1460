"""Where a name that is not a column is looked up."""

import builtins
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mvmodels.base.errors import calling_frame
from mvmodels.formula.functions.vocabulary import VOCABULARY
from mvmodels.formula.snapshots import Namespace, snapshot

ABSENT = object()
# Our `log`, `scale` and `C` override those imported from these modules, which differ from R's.
_OVERRIDDEN_LIBRARIES = ("math", "patsy")


class Scope:
    """The caller's names, then ours, then Python's. `kept` holds what earlier formulas used.

    `callers` stands in for the caller's namespaces, if those were captured earlier.
    """

    def __init__(self, kept: Mapping[str, Any] | None = None, callers: Sequence[Any] = ()) -> None:
        frame = calling_frame()[0]
        self._callers = ChainMap(*callers or (frame.f_locals, frame.f_globals))
        self._copies: dict[int, Any] = {}
        self.used = Namespace(kept or {})

    def renew(self, names: Sequence[str]) -> None:
        """Forget the kept values of these names, if the caller has present ones."""
        for name in filter(self._callers.__contains__, names):
            self.used.pop(name, None)

    def find(self, name: str, called: bool) -> Any:
        """The value of `name`, or `ABSENT`. A name that is `called` skips all but functions."""
        value = self.used.get(name, self._callers.get(name, ABSENT))
        if value is ABSENT or (called and not callable(value)) or _is_overridden(name, value):
            return VOCABULARY[name] if name in VOCABULARY else getattr(builtins, name, ABSENT)
        if name not in self.used:
            self.used[name] = snapshot(value, self._copies)
        return self.used[name]

    def peek(self, name: str) -> Any:
        """Look up a name without copying its value, to learn its type; None if absent."""
        return self.used.get(name, self._callers.get(name, VOCABULARY.get(name)))


def _is_overridden(name: str, value: Any) -> bool:
    if name not in VOCABULARY or not callable(value):
        return False
    library = str(getattr(value, "__module__", "")).partition(".")[0]
    is_numpys = isinstance(value, np.ufunc) and value is getattr(np, name, None)
    return is_numpys or library in _OVERRIDDEN_LIBRARIES
