"""Coding many labels faster than a general hash table can, with whole-array operations."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from iccstats._typing import Array

MANY = 50_000  # below this, pandas is as fast
_ROWS_AT_ONCE = 2**15
_MOST_WORDS = 16
_MIX = np.uint64(0x9E3779B97F4A7C15)


def _blocks(n: int) -> list[slice]:
    return [slice(start, min(start + _ROWS_AT_ONCE, n)) for start in range(0, n, _ROWS_AT_ONCE)]


def factorize_words(keys: Array) -> tuple[Array, Array]:
    """A code for each 64-bit key, and the key of each code.

    Each key is written to one slot of a table. The few that find another there get a
    smaller table, and the last of them go to pandas.
    """
    bits = max(len(keys) // 3, 2).bit_length()
    table, codes = np.zeros(2**bits, dtype=np.uint64), np.empty(len(keys), dtype=np.intp)
    for block in _blocks(len(keys)):
        mixed = keys[block] * _MIX
        mixed ^= mixed >> np.uint64(32)
        mixed *= _MIX
        codes[block] = mixed >> np.uint64(64 - bits)
        table[codes[block]] = keys[block]
    used = np.flatnonzero(table)
    names, dense = table[used], np.full(len(table), -1, dtype=np.int32)
    del table
    dense[used] = np.arange(len(used))
    others, names = [], np.append(names, np.uint64(1))  # a key of 0 marks no slot as used
    for block in _blocks(len(keys)):
        codes[block] = own = dense.take(codes[block])
        others.append(block.start + np.flatnonzero((names.take(own) != keys[block]) | (own < 0)))
    del dense
    rows = np.concatenate(others)
    rest = keys[rows]
    again = MANY < len(rest) < 0.9 * len(keys)
    extra, more = factorize_words(rest) if again else pd.factorize(rest)
    codes[rows] = len(used) + extra
    return codes, np.concatenate([names[:-1], more])


def _words(strings: Any, skip: int, n_words: int) -> Array:
    """A row of 64-bit words for each Arrow string, from the byte `skip` on."""
    offsets, width = _offsets(strings), 8 * n_words
    letters = np.frombuffer(strings.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    letters = np.append(letters, np.zeros(width, np.uint8))
    kind = "<u8" if n_words == 1 else f"V{width}"
    view: Array = np.ndarray((len(letters) - width + 1,), kind, letters, strides=(1,))
    words = view[offsets[:-1] + (skip - offsets[0])].view("<u8").reshape(-1, n_words)
    # The words are filled up with a byte that UTF-8 never holds.
    fill = np.triu(np.full((width + 1, width), 255, np.uint8)).view("<u8")
    words |= fill.take(np.diff(offsets) - skip, axis=0)
    return np.asarray(words)


def _hashed(words: Array) -> Array:
    """One word for each row: the row's own, if it has only one."""
    if words.shape[1] == 1:
        return words[:, 0]
    words ^= words >> np.uint64(29)
    return np.asarray(np.einsum("ij,j->i", words, np.cumprod(np.full(words.shape[1], _MIX))))


def _offsets(strings: Any) -> Array:
    kind = np.dtype(np.int64 if str(strings.type).startswith("large") else np.int32)
    return np.frombuffer(
        strings.buffers()[1], kind, len(strings) + 1, strings.offset * kind.itemsize
    )


def common_start(texts: list[str]) -> str:
    """The longest text that all of these begin with."""
    first, last = min(texts, default=""), max(texts, default="")
    return first[: next((at for at, each in enumerate(first) if each != last[at]), len(first))]


def _shared_start(strings: Any) -> int:
    """How many bytes all the strings begin with, as far as a few of them suggest."""
    import pyarrow.compute as pc

    some = [strings[at].as_py() for at in range(0, len(strings), len(strings) // 64 + 1)]
    start = common_start(some)
    return len(start.encode()) if start and pc.all(pc.starts_with(strings, start)).as_py() else 0


def factorize_text(strings: Any) -> tuple[Array, Any] | None:
    """Codes for a chunked array of Arrow strings without nulls, and the string of each code.

    It is None for very long strings, and should two different ones ever share a hash.
    """
    import pyarrow as pa

    if strings.num_chunks > 1 + len(strings) // 5000:
        strings = pa.chunked_array([strings.cast(pa.large_string()).combine_chunks()])
    parts = [chunk[block] for chunk in strings.chunks for block in _blocks(len(chunk))]
    places = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *map(len, parts)]))]
    longest = max(int(np.diff(_offsets(part)).max()) for part in parts)
    skip = _shared_start(strings) if longest > 8 else 0
    if (n_words := max(-((skip - longest) // 8), 1)) > _MOST_WORDS:
        return None
    keys = np.empty(len(strings), dtype=np.uint64)
    for part, rows in zip(parts, places, strict=True):
        keys[rows] = _hashed(_words(part, skip, n_words))
    codes, distinct = factorize_words(keys)
    del keys
    words = distinct[:, None]
    if n_words > 1:  # the key is then a hash, so every row is checked against its code's words
        words = np.empty((len(distinct), n_words), dtype=np.uint64)
        whole, seen = words.view(f"V{8 * n_words}")[:, 0], np.zeros(len(distinct), dtype=bool)
        for part, rows in zip(parts, places, strict=True):
            own, found = codes[rows], _words(part, skip, n_words)
            new = np.flatnonzero(~seen.take(own))
            whole[own[new]], seen[own[new]] = found.view(whole.dtype)[new, 0], True
            if not np.array_equal(words.take(own, axis=0), found):
                return None
    return codes, _spelled(strings[0].as_py().encode()[:skip], words)


def _spelled(start: bytes, words: Array) -> Any:
    """The strings that rows of words hold, each after the same start."""
    import pyarrow as pa

    letters = words.astype("<u8", copy=False).view(np.uint8)
    lengths = np.einsum("ij->i", np.bitwise_count((letters != 255).view(np.uint64)))
    offsets = np.zeros(len(words) + 1, dtype=np.int64)
    np.cumsum(lengths + np.int64(len(start)), out=offsets[1:])
    if start:
        first = np.broadcast_to(np.frombuffer(start, np.uint8), (len(words), len(start)))
        letters = np.hstack([first, letters])
    buffers = pa.py_buffer(offsets), pa.py_buffer(letters[letters != 255])
    return pa.LargeStringArray.from_buffers(len(words), *buffers)
