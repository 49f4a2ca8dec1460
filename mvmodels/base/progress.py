"""A progress bar that appears only when the work turns out to be long."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

Step = TypeVar("Step")

QUIET_SECONDS = 2.0


def track(
    steps: Iterable[Step], description: str, *, progress: bool = True, total: int | None = None
) -> Iterator[Step]:
    """Yield `steps`, with a bar on a terminal or in a notebook once two seconds have passed."""
    if total is None and isinstance(steps, Sized):
        total = len(steps)
    remaining = iter(steps)
    if progress and _someone_is_watching():
        started = time.monotonic()
        for done, step in enumerate(remaining, start=1):
            yield step
            if time.monotonic() - started > QUIET_SECONDS:
                from tqdm import tqdm

                remaining = iter(tqdm(remaining, description, total, initial=done, leave=False))
                break
    yield from remaining


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
