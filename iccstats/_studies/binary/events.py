"""Reading an outcome with two values, or counts of events among trials."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.read.frames import as_frame
from iccstats._data.read.labels import encode
from iccstats._data.read.values import looks_numeric, to_numbers
from iccstats._notes import Note, count, listing, refuse
from iccstats._typing import Array

_MOST_TRIALS = 1e12


@dataclass
class EventCoding:
    """Codes the values of an outcome as 0 and 1, and keeps what they stand for in `labels`.

    `event` is the user's choice, if any. `labels` may be those of an earlier fit. `notes` holds
    any doubt about the two values.
    """

    event: Any = None
    labels: tuple[Hashable, Hashable] | None = None
    notes: tuple[Note, ...] = ()

    def coded(self, column: pd.Series, what: str) -> Array:
        """The column as 0 and 1, with NaN for missing cells."""
        if column.dtype.kind in "fiub":
            return self.coded_numbers(to_numbers(column, what), what, column.dtype.kind == "b")
        found = encode(column, what, sort=True, fold_case=True)
        used = np.bincount(found.codes + 1, minlength=len(found.names) + 1)[1:] > 0
        names = found.names.tolist()
        if column.dtype == object and looks_numeric(column) and len(found.names[used]) > 2:
            return self.coded_numbers(to_numbers(column, what), what)  # such as 1 beside "1"
        if self.labels is None:
            refuse(found.notes)
            _refuse_one_number(found.names[used], what)
            self.notes = found.notes
        event = self.find_event(found.names[used].tolist(), what)
        return np.array([*(name == event for name in names), np.nan], dtype=float)[found.codes]

    def coded_numbers(self, values: Array, what: str, boolean: bool = False) -> Array:
        """The same for numbers."""
        low, high = (each.reduce(values, initial=np.nan) for each in (np.fmin, np.fmax))
        third = ((values > low) & (values < high)).any()
        found = np.unique(values if third else [low, high])
        names = [
            bool(x) if boolean else int(x) if x % 1 == 0 and abs(x) < 2**53 else x
            for x in found[~np.isnan(found)][:1000].tolist()
        ]
        event = self.find_event(names, what)
        # Adding 0 * values keeps a missing value missing.
        return values if (low, high, event) == (0, 1, 1) else (values == event) + 0 * values

    def find_event(self, found: list[Hashable], what: str) -> Hashable:
        """The event, given the distinct values in their order."""
        if self.labels is not None:
            if new := [name for name in found if name not in self.labels]:
                raise ValueError(
                    f"{what} holds {listing(new)}, but the fit saw {listing(self.labels)}."
                )
            return self.labels[1]
        if len(found) > 2:
            raise ValueError(
                f"{what} must take two values, but has {listing(found)}. Merge or correct them, "
                "or mark those that are not real answers as missing. If they count events, set "
                "trials=. For the agreement of raters on several categories, use KappaICC."
            )
        if len(found) == 1:
            raise constant(what, f"is {listing(found)} in every row")
        if found and self.event is not None and self.event not in found:
            raise ValueError(f"event={self.event!r} is not a value of {what}: {listing(found)}.")
        if found:
            first, last = found
            self.labels = (last, first) if self.event == first else (first, last)
        return self.labels and self.labels[1]


def _refuse_one_number(answers: pd.Index, what: str) -> None:
    """Refuse two texts that are one number, such as "1" and "1.0"."""
    if len(answers) == 2:
        low, high = pd.to_numeric([str(answer).strip() for answer in answers], errors="coerce")
        if low == high:
            raise constant(what, f"is one number in every row, written as {listing(answers)}")


def constant(what: str, state: str) -> ValueError:
    """The refusal of an outcome without events, or with nothing else."""
    return ValueError(
        f"The ICC cannot be estimated, because {what} {state}. The data must include some members "
        "with the event and some without it."
    )


def check_counts(events: Array, trials: Array, names: tuple[str, str]) -> None:
    """Refuse counts that cannot be. NaN passes."""
    for counts, name in zip((events, trials), names, strict=True):
        if (wrong := (counts < 0) | (counts % 1 > 0) | (counts > _MOST_TRIALS)).any():
            shares = counts is events and np.nanmin(events) >= 0 and np.nanmax(events) <= 1
            remedy = f" If these are shares, multiply them by {names[1]!r} and round."
            raise ValueError(
                f"{name!r} must hold counts, which are whole and not negative; found "
                f"{listing(np.unique(counts[wrong]))}.{remedy if shares else ''}"
            )
    if (wrong := events > trials).any():
        raise ValueError(
            f"{names[0]!r} exceeds {names[1]!r} in {count(wrong.sum(), 'row')}, such as "
            f"{events[wrong][0]:.0f} events in {trials[wrong][0]:.0f} trials. trials must count "
            "all members, with and without the event."
        )


def label_table(
    X: Any, value: Any, aside: list[str] | None, outcome: EventCoding
) -> pd.DataFrame | None:
    """A wide frame of labels as zeros and ones; None if it holds numbers."""
    if (frame := as_frame(X)) is None:
        return None
    others = [name for name in frame.columns if name not in (aside or ())]
    names = list(value) if isinstance(value, list | tuple) else others
    members = [frame.column(name, "value") for name in names]
    if not names or any(each.count() and each.dtype.kind in "fiub" for each in members):
        return None
    coded = outcome.coded(pd.concat(members, ignore_index=True), "The table").reshape(
        len(names), -1
    )
    columns = {name: frame.column(name, "value") for name in frame.columns}
    return pd.DataFrame(columns | dict(zip(names, coded, strict=True)), frame.index)
