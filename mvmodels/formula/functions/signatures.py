"""A function of the formula language, and R's rules for matching its arguments."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from mvmodels.base.errors import DataError, listing
from mvmodels.formula.functions.memory import Memory

Argument = tuple[str | None, Any]
_P = inspect.Parameter


@dataclass(frozen=True, eq=False)
class Function:
    """A function that formulas can call. `compute` may take a `Memory` as its first argument.

    `role` says how its value depends on the rows. A ``"rows"`` function works row by row, once it
    has learned its constants. So does a ``"math"`` function, but a NaN from it is an error and not
    a missing value. A ``"summary"`` is computed on the training rows and remembered. An ``"any"``
    function is checked like the user's own.
    """

    name: str
    compute: Callable[..., Any]
    role: Literal["rows", "math", "summary", "any"] = "rows"

    @cached_property
    def _parameters(self) -> dict[str, inspect.Parameter]:
        return dict(inspect.signature(self.compute).parameters)

    def __call__(self, *values: Any, **options: Any) -> Any:
        """For use as an argument itself, as in ``x.map(log)``."""
        return self.apply(Memory({}, 0), [*((None, x) for x in values), *options.items()])

    def apply(self, memory: Memory, arguments: Sequence[Argument]) -> Any:
        """As in R, names are matched first, whole or by their start, and the rest by position."""
        parameters = [p for name, p in self._parameters.items() if name != "memory"]
        first = [memory] if "memory" in self._parameters else []
        unnamed = [value for name, value in arguments if name is None]
        if any(p.kind is _P.VAR_KEYWORD for p in parameters):
            return self.compute(*first, *unnamed, **{k: x for k, x in arguments if k is not None})
        if self.name in ("c", "cbind"):
            arguments = [(None, value) for _, value in arguments]
            unnamed = [value for _, value in arguments]
        known = [p.name for p in parameters if p.kind is not _P.VAR_POSITIONAL]
        named = {self._match(name, known): value for name, value in arguments if name is not None}
        if len(named) + len(unnamed) < len(arguments):
            raise DataError(f"an argument of {self.name}() is given twice.")
        for parameter in parameters:
            if parameter.kind is _P.VAR_POSITIONAL:
                first, unnamed = [*first, *unnamed], []
            elif parameter.kind is _P.POSITIONAL_OR_KEYWORD:
                if unnamed and parameter.name not in named:
                    named[parameter.name] = unnamed.pop(0)
                first.append(named.pop(parameter.name, parameter.default))
                if first[-1] is _P.empty:
                    raise DataError(f"{self.name}() needs its argument {_in_r(parameter.name)}.")
        if unnamed:
            raise DataError(f"{self.name}() has too many arguments. It takes {_listed(known)}.")
        return self.compute(*first, **named)

    def _match(self, name: str, known: Sequence[str]) -> str:
        key = name.replace(".", "_").lower()
        found = [each for each in known if each.rstrip("_") == key]
        found = found or [each for each in known if each.startswith(key)]
        if len(found) != 1:
            raise DataError(f"{self.name}() has no argument '{name}'. It takes {_listed(known)}.")
        return found[0]


def _in_r(name: str) -> str:
    return name.rstrip("_").replace("_", ".")


def _listed(names: Sequence[str]) -> str:
    return listing(map(_in_r, names), most=10)
