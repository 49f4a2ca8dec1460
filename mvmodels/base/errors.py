"""Errors and warnings, and the wording that their messages share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from mvmodels.exceptions import ConvergenceWarning as ConvergenceWarning
from mvmodels.exceptions import DataError as DataError
from mvmodels.exceptions import FormulaError as FormulaError
from mvmodels.exceptions import LimitError as LimitError
from mvmodels.exceptions import MVModelsError as MVModelsError
from mvmodels.exceptions import MVModelsWarning as MVModelsWarning
from mvmodels.exceptions import OptionError as OptionError
from mvmodels.exceptions import UnknownOptionError as UnknownOptionError
from mvmodels.exceptions import UnsupportedError as UnsupportedError

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(os.path.abspath(__file__))) + os.sep
_MUTED = ContextVar("muted", default=False)


def calling_frame() -> tuple[FrameType, int]:
    """The nearest stack frame outside this package, and its depth below our caller."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[MVModelsWarning] = MVModelsWarning) -> None:
    """Give a warning that points at the user's own line."""
    if not _MUTED.get():
        warnings.warn(message, category, stacklevel=calling_frame()[1] + 1)


@contextmanager
def muted() -> Iterator[None]:
    """Suppress our own warnings in this thread, without changing the process's warning filters."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names for a message: ``'a', 'b' and 3 more``."""
    shown = [f"'{name}'" if isinstance(name, str) else str(name) for name in names]
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]])) or "none"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """``1 row`` or ``2 rows``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def near_misses(name: str, known: Iterable[str]) -> list[str]:
    """The names that `name` may misspell: one letter differs, or one in four of a long name."""

    def is_near(other: str) -> bool:
        blocks = difflib.SequenceMatcher(None, other, name).get_matching_blocks()
        longer = max(len(name), len(other))
        n_wrong = longer - sum(block.size for block in blocks)
        return n_wrong <= max(longer // 4, 1) and (name[:1] == other[:1] or name[-1] == other[-1])

    return list(filter(is_near, difflib.get_close_matches(name, list(known))))


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that suggests the names nearest to a misspelt one, or else lists the choices."""
    names = list(dict.fromkeys(map(str, known)))
    by_key = {candidate.casefold().strip(): candidate for candidate in names}
    if near := near_misses(str(name).casefold().strip(), by_key):
        return "Did you mean " + " or ".join(f"'{by_key[key]}'" for key in near) + "?"
    return f"Choose from {listing(names, most=12)}."
