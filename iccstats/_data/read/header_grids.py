"""Recognising headers such as ``A_day1_trial1``, whose parts are crossed with each other."""

import math
import re
from typing import Any, NamedTuple

WORD_OR_NUMBER = r"[^\W\d_]+|\d+(?:\.\d+)?"
_FILLED = 0.75  # the share of all combinations of the parts that must have a column
_DATE_OR_TIME = re.compile(r"(?<!\d)(19|20)\d\d[\W_]\d|\d[-/.]\d\d?[-/.]\d\d|\d:\d\d")
_YEAR_OR_MONTH = re.compile(
    r"(19|20)\d\d|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    r"|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?",
    re.IGNORECASE,
)


class Part(NamedTuple):
    """A piece of the headers that varies. `name` is what the headers call it, or is empty."""

    position: int
    name: str
    levels: list[str]


def _pieces(header: Any) -> list[str]:
    if isinstance(header, tuple):
        return [str(level) for level in header]
    return re.findall(WORD_OR_NUMBER, header) if isinstance(header, str) else []


def are_dates(headers: list[Any]) -> bool:
    """Whether the headers are dates or times, whose parts can be crossed by accident."""
    if all(isinstance(header, str) and _DATE_OR_TIME.search(header) for header in headers):
        return True
    return any(
        len(set(pieces)) > 1 and all(map(_YEAR_OR_MONTH.fullmatch, pieces))
        for pieces in zip(*map(_pieces, headers), strict=False)
    )


def crossed_parts(headers: list[Any], level_names: list[Any]) -> list[Part]:
    """The two or more crossed parts of the headers, or nothing if they form no grid.

    `level_names` are those of a header with several rows, whose columns are named by tuples.
    """
    split = [_pieces(header) for header in headers]
    if len({len(pieces) for pieces in split}) != 1 or len({type(each) for each in headers}) != 1:
        return []
    is_flat = isinstance(headers[0], str)
    if is_flat and not any(piece.isalpha() for piece in split[0]):
        return []  # headers such as 01/05 are more likely dates
    parts: list[Part] = []
    n_told_apart, word = 1, ""
    for position, pieces in enumerate(zip(*split, strict=True)):
        levels = list(dict.fromkeys(pieces))
        n_distinct = len({tuple(each[: position + 1]) for each in split})
        # A piece that tells no more columns apart, such as a rater's surname, is no part.
        if n_distinct > n_told_apart:
            name = word
            if not is_flat:
                name = level_names[position] if position < len(level_names) else ""
                stems = {level.rstrip("0123456789_ ") for level in levels}
                name = name or (stems.pop() if len(stems) == 1 else "")
            parts.append(Part(position, str(name).lower(), levels))
        n_told_apart, word = n_distinct, levels[0] if len(levels) == 1 else ""
    n_combinations = math.prod(len(part.levels) for part in parts)
    is_grid = len(parts) > 1 and len(headers) == n_told_apart >= _FILLED * n_combinations
    return parts if is_grid and not are_dates(headers) else []
