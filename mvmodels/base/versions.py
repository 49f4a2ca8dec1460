"""Stamp pickles with the version that wrote them. This module's name must never change."""

import sys
from typing import Any

from mvmodels.base.errors import MVModelsError


def _installed() -> str:
    return sys.modules["mvmodels"].__version__


def require_version(version: str) -> None:
    """Refuse a pickle from another version, before any of its classes is looked for."""
    if version != _installed():
        raise MVModelsError(
            f"This pickle was written by mvmodels {version}, and this is version {_installed()}. "
            f"A pickle opens only in its own version: fit the model again, or install {version}."
        )


class _Stamp:
    def __reduce__(self) -> tuple[Any, ...]:
        return require_version, (_installed(),)


def _blank(stamp: object, cls: type) -> object:
    return object.__new__(cls)


class Stamped:
    """A base for what users pickle."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _blank, (_Stamp(), type(self)), self.__getstate__()
