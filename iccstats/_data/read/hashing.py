"""Factorising many labels (giving each an integer code) faster than `pandas.factorize` does.

Each label is reduced to a 64-bit key, and the keys are hashed with whole-array operations. A
"word" is 8 bytes of a string, read as one unsigned integer.
"""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from iccstats._typing import Array

MANY = 50_000  # below this, pandas is as fast
_ROWS_AT_ONCE = 2**15  # small enough for the temporary arrays to stay in the processor's cache
_MOST_WORDS = 16  # every string is padded to the longest, so long ones are left to pandas
_MIX = np.uint64(0x9E3779B97F4A7C15)  # 2**64 / golden ratio, as in Knuth's multiplicative hashing


def _blocks(n: int) -> list[slice]:
    return [slice(start, min(start + _ROWS_AT_ONCE, n)) for start in range(0, n, _ROWS_AT_ONCE)]


def factorize_words(keys: Array) -> tuple[Array, Array]:
    """A code for each 64-bit key, and the key of each code.

    Every key is written to the slot of a table that its hash selects, and the last one written
    stays. The occupied slots are numbered. Keys that lost their slot are coded in a further pass.
    """
    bits = max(len(keys) // 3, 2).bit_length()  # a slot for every 1.5 to 3 rows, as labels repeat
    table, codes = np.zeros(2**bits, dtype=np.uint64), np.empty(len(keys), dtype=np.intp)
    for block in _blocks(len(keys)):
        mixed = keys[block] * _MIX
        mixed ^= mixed >> np.uint64(32)
        mixed *= _MIX
        codes[block] = mixed >> np.uint64(64 - bits)
        table[codes[block]] = keys[block]
    used = np.flatnonzero(table)  # 0 marks an empty slot, so a key of 0 waits for a later pass
    slot_codes = np.full(len(table), -1, dtype=np.int32)
    slot_codes[used] = np.arange(len(used))
    stored = np.append(table[used], np.uint64(1))  # the extra entry is what the code −1 looks up
    del table
    collisions = []
    for block in _blocks(len(keys)):
        codes[block] = found = slot_codes.take(codes[block])
        is_lost = (stored.take(found) != keys[block]) | (found < 0)
        collisions.append(block.start + np.flatnonzero(is_lost))
    del slot_codes
    rows = np.concatenate(collisions)
    rest = keys[rows]
    recurse = MANY < len(rest) < 0.9 * len(keys)  # only while a pass makes real progress
    rest_codes, rest_keys = factorize_words(rest) if recurse else pd.factorize(rest)
    codes[rows] = len(used) + rest_codes
    return codes, np.concatenate([stored[:-1], rest_keys])


def _words(strings: Any, skip: int, n_words: int) -> Array:
    """A row of 64-bit words for each Arrow string, from the byte `skip` on."""
    offsets, width = _offsets(strings), 8 * n_words
    letters = np.frombuffer(strings.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    lengths = np.diff(offsets) - skip
    if lengths.min() == lengths.max() > max(width - 8, 7):
        return _words_of_one_length(letters.reshape(len(lengths), -1)[:, skip:], n_words)
    letters = np.append(letters, np.zeros(width, np.uint8))
    kind = "<u8" if n_words == 1 else f"V{width}"
    # A stride of one byte gives a window at every position, without a copy.
    view: Array = np.ndarray((len(letters) - width + 1,), kind, letters, strides=(1,))
    words = view[offsets[:-1] + (skip - offsets[0])].view("<u8").reshape(-1, n_words)
    # A window runs on into the next string. Overwrite that part with 255, which UTF-8 never uses.
    fill = np.triu(np.full((width + 1, width), 255, np.uint8)).view("<u8")
    words |= fill.take(lengths, axis=0)
    return np.asarray(words)


def _words_of_one_length(letters: Array, n_words: int) -> Array:
    """`_words` for strings such as UUIDs, whose bytes already form the rows of a table."""
    words = np.empty((len(letters), n_words), dtype="<u8")
    words[:, -1] = np.iinfo(np.uint64).max
    whole = f"V{letters.shape[1]}"  # copying a string as one item is faster than byte by byte
    words.view(np.uint8)[:, : letters.shape[1]].view(whole)[:] = letters.view(whole)
    return words


def _hashed(words: Array) -> Array:
    """A key for each row: its only word, or a polynomial hash of its words. Overwrites `words`."""
    if words.shape[1] == 1:
        return words[:, 0]
    words ^= words >> np.uint64(29)  # multiplication carries only upwards, so mix high bits down
    return np.asarray(np.einsum("ij,j->i", words, np.cumprod(np.full(words.shape[1], _MIX))))


def _offsets(strings: Any) -> Array:
    """The byte at which each Arrow string starts in its buffer, and at which the last one ends."""
    kind = np.dtype(np.int64 if str(strings.type).startswith("large") else np.int32)
    return np.frombuffer(
        strings.buffers()[1], kind, len(strings) + 1, strings.offset * kind.itemsize
    )


def common_start(texts: list[str]) -> str:
    """The longest text that all of these begin with."""
    first, last = min(texts, default=""), max(texts, default="")
    return first[: next((at for at, each in enumerate(first) if each != last[at]), len(first))]


def _prefix_length(strings: Any) -> int:
    """The bytes in a common prefix, guessed from up to 64 strings. 0 if any string lacks it."""
    import pyarrow.compute as pc

    sample = [strings[at].as_py() for at in range(0, len(strings), len(strings) // 64 + 1)]
    start = common_start(sample)
    return len(start.encode()) if start and pc.all(pc.starts_with(strings, start)).as_py() else 0


def factorize_text(strings: Any) -> tuple[Array, Any] | None:
    """Codes for a chunked array of Arrow strings without nulls, and the string of each code.

    Returns None if a string is very long or two different ones share a hash. Use pandas then.
    """
    import pyarrow as pa

    if strings.num_chunks > 1 + len(strings) // 5000:  # many small chunks would slow the loops
        strings = pa.chunked_array([strings.cast(pa.large_string()).combine_chunks()])
    parts = [chunk[block] for chunk in strings.chunks for block in _blocks(len(chunk))]
    row_ranges = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *map(len, parts)]))]
    longest = max(int(np.diff(_offsets(part)).max()) for part in parts)
    # Without a prefix such as "patient_", the rest often fits one word and is its own exact key.
    skip = _prefix_length(strings) if longest > 8 else 0
    if (n_words := max(math.ceil((longest - skip) / 8), 1)) > _MOST_WORDS:
        return None
    keys = np.empty(len(strings), dtype=np.uint64)
    for part, rows in zip(parts, row_ranges, strict=True):
        keys[rows] = _hashed(_words(part, skip, n_words))
    codes, distinct = factorize_words(keys)
    del keys
    words = distinct[:, None]
    if n_words > 1:  # the key is then a hash, so every row is checked against its code's words
        words = np.empty((len(distinct), n_words), dtype=np.uint64)
        records, seen = words.view(f"V{8 * n_words}")[:, 0], np.zeros(len(distinct), dtype=bool)
        for part, rows in zip(parts, row_ranges, strict=True):
            part_codes, found = codes[rows], _words(part, skip, n_words)
            new = np.flatnonzero(~seen.take(part_codes))
            records[part_codes[new]] = found.view(records.dtype)[new, 0]
            seen[part_codes[new]] = True
            if not np.array_equal(words.take(part_codes, axis=0), found):
                return None
    return codes, _to_strings(strings[0].as_py().encode()[:skip], words)


def _to_strings(start: bytes, words: Array) -> Any:
    """Turn rows of words back into Arrow strings: drop the padding and prepend `start`."""
    import pyarrow as pa

    letters = words.astype("<u8", copy=False).view(np.uint8)
    lengths = np.einsum("ij->i", np.bitwise_count((letters != 255).view(np.uint64)))
    is_uniform = not start and lengths.min() == lengths.max()
    offsets = np.zeros(len(words) + 1, dtype=np.int64)
    np.cumsum(lengths + np.int64(len(start)), out=offsets[1:])
    if start:
        first = np.broadcast_to(np.frombuffer(start, np.uint8), (len(words), len(start)))
        letters = np.hstack([first, letters])
    kept = letters[:, : lengths[0]].ravel() if is_uniform else letters[letters != 255]
    buffers = pa.py_buffer(offsets), pa.py_buffer(kept)
    return pa.LargeStringArray.from_buffers(len(words), *buffers)
