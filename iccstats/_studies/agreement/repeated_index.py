"""Whether the index of a table of pairs shows that some rows belong to one subject."""

import re

import numpy as np
import pandas as pd
from scipy import special, stats

from iccstats._notes import DataError, DataWarning, Note
from iccstats._typing import Array

_SUBJECT = re.compile(r"id|(subject|person|patient|participant)s?[ _]?(id)?", re.IGNORECASE)


def index_notes(index: pd.Index, pairs: Array) -> list[Note]:
    """The refusal of an index that repeats its subjects.

    An index may also repeat sites or days, so its name or the readings must point to subjects.
    """
    for position, name in enumerate(index.names):
        labels = index.get_level_values(position)
        codes, distinct = pd.factorize(labels)
        is_known = codes >= 0
        if len(distinct) == is_known.sum():
            continue
        # In a later level, the subjects may be numbered afresh at each site.
        is_named = position == 0 and _SUBJECT.fullmatch(str(name))
        if not (is_named or _are_alike(codes[is_known], pairs[is_known])):
            continue
        what = "The index" if name is None else f"The index {name!r}"
        finding = (
            f"{what} repeats its subjects, with {len(distinct):,} labels in {len(codes):,} rows. "
            "Taking each row as a different subject makes the intervals too narrow."
        )
        groups = repr(name) if isinstance(name, str) else f"data.index.get_level_values({position})"
        category = DataWarning if _counts_rows(labels) else DataError
        return [Note(finding, category, f"Name the subjects with groups={groups}.")]
    return []


def _counts_rows(labels: pd.Index) -> bool:
    """Whether these may be the row numbers of several frames that were stacked."""
    if labels.name is not None or labels.dtype.kind not in "iu" or labels.hasnans:
        return False
    numbers = labels.to_numpy()
    return bool(np.mean(numbers[1:] > numbers[:-1]) > 0.75)


def _are_alike(codes: Array, pairs: Array) -> bool:
    """Whether the rows of each of many labels are as alike as those of one subject.

    This is a one-way analysis of variance of the ranks of the pairs' sums and differences.
    """
    sizes = np.bincount(codes)
    n_labels, df_within = len(sizes), len(codes) - len(sizes)
    if n_labels < 5 or df_within < 8 or n_labels**2 < len(codes):
        return False
    for values in (pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]):
        ranks = stats.rankdata(values) - (len(values) + 1) / 2
        means = np.bincount(codes, ranks) / sizes
        within = np.sum((ranks - means[codes]) ** 2) / df_within
        ratio = sizes @ means**2 / (n_labels - 1) / within
        is_large = ratio > 1 + sizes.mean()  # the ICC is above one half
        if is_large and special.fdtrc(n_labels - 1, df_within, ratio) < 2e-5:
            return True
    return False
