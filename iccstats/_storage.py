"""The pickle format of results.

A record is stored as its class name, a format number and its fields. Classes can therefore move
between modules, and a change of fields has one place for its migration: `_migrations`. The module
and name of `restore` are themselves part of the format.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

_T = TypeVar("_T")
FORMAT = 5
# For each earlier format: the function that takes a record's class name and fields, and returns
# those of the next format. `_migrations` fills this in when the package is imported.
MIGRATIONS: dict[int, Callable[[Any, dict[str, Any]], tuple[Any, dict[str, Any]]]] = {}
# For each class that no longer exists: the function that builds its successor from its fields.
RETIRED: dict[str, Callable[..., Any]] = {}
# The functions that bring an estimator up to date once it is unpickled, given its format.
UPGRADES: list[Callable[[Any, int], None]] = []
# The end of any refusal that may be due to data which an earlier format did not keep.
IF_STORED = "If the result was stored by an earlier release, it must be fitted again."
_RECORDS: dict[str, type["Record"]] = {}


@dataclass(frozen=True, eq=False)
class Record:
    """An immutable dataclass with read-only arrays and a versioned pickle."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("iccstats."):
            _RECORDS[cls.__name__] = cls

    def __post_init__(self) -> None:
        state = vars(self)
        for name, value in state.items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                state[name] = view = value.view()
                view.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        cls = type(self)
        kind = cls.__name__ if _RECORDS.get(cls.__name__) is cls else cls
        return restore, (FORMAT, kind, {f.name: getattr(self, f.name) for f in fields(self)})


def restore(version: int, kind: str | type[Record], state: dict[str, Any]) -> Any:
    """Rebuild a pickled record."""
    if version > FORMAT:
        raise ValueError(
            f"This object was stored in format {version} by a newer iccstats; this release reads "
            f"formats up to {FORMAT}. Upgrade iccstats to open it."
        )
    for earlier in range(version, FORMAT):
        kind, state = MIGRATIONS[earlier](kind, state)
    return (RETIRED.get(kind) or _RECORDS[kind] if isinstance(kind, str) else kind)(**state)


class StoredEstimator:
    """An estimator that records the format of its pickle. It is stored by its module and name."""

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format": FORMAT}  # type: ignore[dict-item]

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("_format", 1)
        super().__setstate__(state)  # type: ignore[misc]
        for upgrade in UPGRADES if version < FORMAT else ():
            upgrade(self, version)


def not_kept(what: str) -> ValueError:
    """The refusal of a method that needs something which a result does not hold."""
    return ValueError(f"This result has not kept {what}. {IF_STORED}")


class Later(Generic[_T]):
    """A value that is computed when it is first read, or when it is pickled.

    Its module and name, and those of `known`, are part of the pickle format.
    """

    def __init__(self, make: Callable[[], _T]) -> None:
        self._make = make

    @cached_property
    def value(self) -> _T:
        """The value."""
        with np.errstate(all="ignore"):
            return self._make()

    def __reduce__(self) -> tuple[Any, ...]:
        return known, (self.value,)


def known(value: _T) -> Later[_T]:
    """A `Later` whose value is already at hand."""
    return Later(lambda: value)
