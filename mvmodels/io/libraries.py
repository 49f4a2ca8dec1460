"""Import the library that reads a format, and turn its exceptions into our errors."""

import importlib
import importlib.util
import re
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from mvmodels.base.errors import DataError, MVModelsError, MVModelsWarning

_EXTRAS = {
    "python_calamine": "excel",
    "pyreadstat": "stats",
    "pyarrow": "arrow",
}
# How the libraries word the failures that are not due to damage.
_UNSUPPORTED = re.compile(
    r"unsupported (?!features)|not supported|password|encrypted|limit exceeded", re.I
)
_NO_MEMORY = re.compile(r"allocate memory|out of memory", re.I)
_WRONG_ENCODING = re.compile(r"codec can't decode|convert string|character set", re.I)


def is_installed(library: str) -> bool:
    """Whether `library` can be imported."""
    return importlib.util.find_spec(library) is not None


def require(library: str, kind: str) -> ModuleType:
    """Import the library, or raise an error that names the extra to install."""
    try:
        return importlib.import_module(library)
    except ImportError:
        extra = _EXTRAS[library]
        raise DataError(
            f"Reading {kind} needs {library.replace('_', '-')}, which comes with the '{extra}' "
            f'extra: pip install "mvmodels[{extra}]".'
        ) from None


def unsupported_feature(kind: str, feature: str) -> DataError:
    """The error for a file that is not damaged, but holds something that we cannot read."""
    return DataError(
        f"The file is {kind} with a feature that cannot be read here: {feature}. Save the "
        "table by itself and without a password, or as CSV."
    )


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn whatever a library raises while it reads a file into our error, by its cause."""
    try:
        yield
    except (MVModelsError, MVModelsWarning, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except DeprecationWarning:  # The user has made warnings errors, and the file is not at fault.
        raise
    except BaseException as error:  # A panic in a library written in Rust is no Exception.
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        if _NO_MEMORY.search(reason):
            raise MemoryError from None
        if _WRONG_ENCODING.search(reason) or type(error) is LookupError:
            raise DataError(
                f"The text of the file, which is {kind}, cannot be decoded: {reason}. Name its "
                "encoding, such as encoding='cp1252'."
            ) from None
        is_unsupported = isinstance(error, NotImplementedError | ImportError | RecursionError)
        if is_unsupported or _UNSUPPORTED.search(reason):
            raise unsupported_feature(kind, reason) from None
        raise DataError(
            f"The file cannot be read as {kind}, and may be damaged: {reason}."
        ) from None
