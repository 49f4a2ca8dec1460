"""Import the library that reads a format, and put its failures in our words."""

import importlib
import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from mvmodels.base.errors import DataError, MVModelsError

_EXTRAS = {
    "python_calamine": "excel",
    "pyreadstat": "stats",
    "rdata": "stats",
    "pyarrow": "arrow",
}


def is_installed(library: str) -> bool:
    """Whether `library` can be imported."""
    return importlib.util.find_spec(library) is not None


def require(library: str, kind: str) -> ModuleType:
    """The library, or a refusal that names the extra which brings it."""
    try:
        return importlib.import_module(library)
    except ImportError:
        extra = _EXTRAS[library]
        raise DataError(
            f"Reading {kind} needs {library.replace('_', '-')}, which comes with the '{extra}' "
            f'extra: pip install "mvmodels[{extra}]".'
        ) from None


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into our error."""
    try:
        yield
    except (MVModelsError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a library written in Rust is no Exception.
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise DataError(
            f"The file cannot be read as {kind}, and may be damaged: {reason}."
        ) from None
