"""Warnings and refusals of data, and the notes that carry them into a summary."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from iccstats._progress import timed

_P = ParamSpec("_P")
_R = TypeVar("_R")
_PACKAGE = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """The data hold something that would make the result wrong, such as a row of totals.

    The message says what was found and how to mend it. With ``check_data=False`` the data are
    analysed exactly as they were given.

    See Also
    --------
    DataWarning : For what is unusual, but may be right.

    Examples
    --------
    >>> from iccstats import DataError, RaterICC
    >>> scores = [[52, 54], [61, 60], [47, -999], [58, 55], [49, 51]]
    >>> try:
    ...     RaterICC().fit(scores)
    ... except DataError as error:
    ...     print("-999" in str(error))
    True

    The code for a missing value would have taken the ICC to about 0.
    """


class DataWarning(UserWarning):
    """The data hold something that may be a mistake, such as a column that looks like row numbers.

    See Also
    --------
    DataError : For what would make the result wrong.
    BoundaryWarning : For estimates on the edge of their range.
    AssumptionWarning : For data that speak against a method.

    Examples
    --------
    >>> import warnings
    >>> from iccstats import DataWarning, AnovaICC
    >>> with warnings.catch_warnings(action="ignore", category=DataWarning):
    ...     result = AnovaICC().fit([1, 2, 4, 6, 7, 9, 3, 5], groups=[*"aaAAbbBB"])
    >>> "differ only by case" in result.notes[0]
    True

    A warning that is silenced still stands in the result's notes.
    """


class BoundaryWarning(UserWarning):
    """An estimate lies on or beyond the edge of the range that the model allows.

    See Also
    --------
    DataWarning : For probable mistakes in the data.
    AssumptionWarning : For data that speak against a method.

    Examples
    --------
    >>> import warnings
    >>> from iccstats import BoundaryWarning, AnovaICC
    >>> with warnings.catch_warnings(action="ignore", category=BoundaryWarning):
    ...     result = AnovaICC().fit([[1, 1], [2, 2], [4, 4]])
    >>> result.rho
    1.0

    Members that never differ put ρ on its upper bound.
    """


class AssumptionWarning(UserWarning):
    """The data speak against an assumption of the chosen method.

    See Also
    --------
    DataWarning : For probable mistakes in the data.
    BoundaryWarning : For estimates on the edge of their range.

    Examples
    --------
    >>> import warnings
    >>> from iccstats import AssumptionWarning, AnovaICC
    >>> with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
    ...     result = AnovaICC().fit([[0, 1, 1], [0, 0, 0], [1, 1, 0]])
    >>> "BinaryICC" in result.notes[0]
    True

    The warning names what suits an outcome with two values.
    """


class Note(NamedTuple):
    """A remark for a summary. With a category, it is also a warning, or else a `DataError`.

    A report repeats the `finding` of a warning, so that must be fit for a paper and name no
    argument. The `remedy` is advice to the user, which a report leaves out.
    """

    finding: str
    category: type[Warning] | type[DataError] | None = None
    remedy: str = ""

    @property
    def text(self) -> str:
        """The finding, followed by the remedy."""
        return f"{self.finding} {self.remedy}" if self.remedy else self.finding

    def about(self, whom: str) -> "Note":
        """The same note, with an opening that says which part of the data it is about."""
        return self._replace(finding=f"{whom}: {self.finding}")


Publish = Callable[[Sequence[Note]], tuple[str, ...]]


class Warned(str):
    """The text of a note that was also a warning. Reports repeat its `finding`.

    Its module and name are part of the pickle format.
    """

    _finding = ""  # without it, the whole text stands for the finding

    @classmethod
    def of(cls, note: Note) -> "Warned":
        """The text of this note."""
        text = cls(note.text)
        text._finding = note.finding
        return text

    @property
    def finding(self) -> str:
        """What was found, without the advice."""
        return self._finding or str(self)

    def about(self, whom: str) -> "Warned":
        """The same warning, with an opening that says which part of the data it is about."""
        text = Warned(f"{whom}: {self}")
        text._finding = f"{whom}: {self.finding}"
        return text


_IS_CHECKING = ContextVar("is_checking", default=True)
UNCHECKED = "To take the data exactly as they are, set check_data=False."


@contextmanager
def checking(check_data: object) -> Iterator[None]:
    """Apply the argument ``check_data`` to all that is read and announced within the block."""
    if not isinstance(check_data, bool | np.bool_):
        raise TypeError(f"check_data must be True or False; got {check_data!r}.")
    token = _IS_CHECKING.set(bool(check_data))
    try:
        yield
    finally:
        _IS_CHECKING.reset(token)


def is_checking() -> bool:
    """Whether labels are to be joined, and data refused that would give a wrong figure."""
    return _IS_CHECKING.get()


def _as_asked(notes: Iterable[Note]) -> Iterable[Note]:
    """With ``check_data=False``, what the checks found is only a remark for the summary."""
    if is_checking():
        return notes
    of_data = (DataError, DataWarning)
    return (Note(note.finding) if note.category in of_data else note for note in notes)


def refuse(notes: Iterable[Note]) -> None:
    """Raise the first of these notes that is a `DataError`."""
    for note in _as_asked(notes):
        if note.category is DataError:
            raise DataError(f"{note.text} {UNCHECKED}")


def silently(notes: Iterable[Note]) -> tuple[str, ...]:
    """The texts of notes, without raising their warnings or errors."""
    return tuple(Warned.of(note) if note.category else note.text for note in _as_asked(notes))


def announce(notes: Iterable[Note]) -> tuple[str, ...]:
    """Raise any error, warn at the caller's line for each warning, and return all the texts."""
    unique = list(dict.fromkeys(_as_asked(notes)))
    refuse(unique)
    warned = {note.text for note in unique if note.category}
    unique = [note for note in unique if note.category or note.text not in warned]
    for note in unique:
        if note.category and issubclass(note.category, Warning):
            warnings.warn(note.text, note.category, stacklevel=_caller_level())
    return silently(unique)


def _caller_level() -> int:
    """The stack level just outside the outermost frame of this package."""
    frame, level, outermost = inspect.currentframe(), 0, 1
    while frame is not None:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            outermost = level
        frame, level = frame.f_back, level + 1
    return outermost + 1


def quiet(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Silence NumPy in a public function, and show its progress if it takes long.

    The numerics mark what is undefined with NaN, so that one bad sample cannot stop a batch. It
    is the public function's job to turn that NaN into an error or a note.
    """

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with np.errstate(all="ignore"), timed():
            return function(*args, **kwargs)

    return wrapper


def count(number: float, singular: str, plural: str | None = None) -> str:
    """A number with its noun, as in "1 family" and "2,000 families"."""
    return f"{int(number):,} {singular if number == 1 else plural or singular + 's'}"


def _plain(item: object) -> object:
    """A label without NumPy's scalar types, which would show in its repr."""
    if isinstance(item, tuple):
        return tuple(map(_plain, item))
    return item.item() if isinstance(item, np.generic) else item


def listing(items: Iterable[object], limit: int = 5) -> str:
    """The first few items, quoted for a message."""
    found = list(items)
    shown = ", ".join(repr(_plain(item)) for item in found[:limit])
    return shown + (f" and {len(found) - limit:,} more" if len(found) > limit else "")
