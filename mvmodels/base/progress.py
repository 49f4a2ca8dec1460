"""A progress bar that appears only when the work turns out to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

Step = TypeVar("Step")

QUIET_SECONDS = 2.0


def track(
    steps: Iterable[Step], description: str, *, progress: bool = True, total: int | None = None
) -> Iterator[Step]:
    """Yield `steps`, with a bar on a terminal or in a notebook once two seconds have passed."""
    if total is None and isinstance(steps, Sized):
        total = len(steps)
    remaining = iter(steps)
    if progress and someone_is_watching():
        started = time.monotonic()
        for done, step in enumerate(remaining, start=1):
            yield step
            if time.monotonic() - started > QUIET_SECONDS:
                from tqdm import tqdm

                remaining = iter(tqdm(remaining, description, total, initial=done, leave=False))
                break
    yield from remaining


@contextmanager
def ticker(total: int, description: str) -> Iterator[Callable[[], object]]:
    """A function for any thread to call after each of `total` steps. It shows as `track` does."""
    steps: Any = track(range(total), description)
    lock = threading.Lock()

    def tick() -> None:
        with lock:
            next(steps, None)

    tick()
    try:
        yield tick
    finally:
        steps.close()


def someone_is_watching() -> bool:
    """Whether output goes to a notebook or a terminal, and not to a file."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
