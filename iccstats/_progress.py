"""Progress bars. They appear once work has taken three seconds, and leave nothing behind."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tqdm import tqdm

_DELAY = 3.0


@dataclass
class Clock:
    """The progress bar of one public call, and the time after which it is to appear.

    It runs for the length of a `with` block.
    """

    due: float
    bar: "tqdm[Any] | None" = None

    def __enter__(self) -> None:
        self._token = _CLOCK.set(self)

    def __exit__(self, *exception: object) -> None:
        _CLOCK.reset(self._token)
        if self.bar is not None:
            self.bar.close()


_CLOCK: ContextVar[Clock | None] = ContextVar("clock", default=None)


def _bar(**options: Any) -> "tqdm[Any]":
    from tqdm import tqdm  # most calls never need it, so it is not imported with the package

    return tqdm(leave=False, **options)


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a log."""
    if sys.stderr is None or getattr(sys.stderr, "closed", False):  # as in a windowed program
        return False
    return "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def timed() -> Any:
    """A context that starts the clock for a public call. Nested calls share the outer clock."""
    return Clock(time.monotonic() + _DELAY) if _CLOCK.get() is None else nullcontext()


def pulse() -> None:
    """Count one step of work whose length is not known."""
    if (clock := _CLOCK.get()) is not None and time.monotonic() > clock.due:
        if clock.bar is None:
            clock.bar = _bar(desc="iccstats", unit=" steps", disable=not is_watched())
        clock.bar.update()


@contextmanager
def progress_bar(total: int, unit: str, wanted: bool) -> "Iterator[tqdm[Any]]":
    """A bar for work of known length. While it is open, `pulse` does nothing."""
    is_shown = wanted and is_watched()
    bar = _bar(total=total, unit=unit, delay=_DELAY, disable=not is_shown)
    with Clock(float("inf"), bar):
        yield bar
