"""A few cells of the papers' tables, through the script that regenerates them all."""

import numpy as np
import pytest
from pytest import approx

from tests.helpers import margin
from validation.reproduce_papers import printed, simulate_cell

NONE = np.nan


@pytest.mark.parametrize(
    ("cell", "pattern", "n", "their_n", "slack"),
    [
        (("gill", 1, 5, 10.0, 0.5, NONE), "size", 10_000, 100_000, 0),
        (("gill", 2, 5, 10.0, 0.75, NONE), "size", 4000, 100_000, 0),
        (("gill", 3, 20, 10.0, 0.0, NONE), "size", 10_000, 100_000, 0),
        (("lee-kim", 2, 5, 3.0, 0.0, NONE), "d>[1-4]", 4000, 10_000, 0),
        (("lee-kim", 4, 10, 2.0, 0.5, NONE), "power", 500, 100, 0),
        (("2011", 2, 15, NONE, 0.5, 0.5), "^f$", 10_000, 3000, 0),
        # The paper does not say how it truncated or redrew its family sizes.
        (("2017", 2, 5, NONE, 0.8, 0.5), "^f$", 5000, 10_000, 0.03),
    ],
)
def test_cell(cell, pattern, n, their_n, slack):
    both = simulate_cell(cell, n=n).merge(printed())
    both = both[both.quantity.str.contains(pattern)]
    assert len(both)
    for row in both.itertuples():
        error = np.hypot(margin(row.printed, n), margin(row.printed, their_n))
        assert row.ours == approx(row.printed, abs=error + slack), row.quantity
