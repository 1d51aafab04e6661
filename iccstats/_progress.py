"""The progress bar of long work."""

from typing import Any

from tqdm import tqdm


def progress_bar(total: int | None, unit: str, wanted: bool = True) -> "tqdm[Any]":
    """A bar that appears once the work has taken three seconds, and leaves nothing behind."""
    return tqdm(total=total, unit=unit, delay=3, leave=False, disable=not wanted)
