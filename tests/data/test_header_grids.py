"""Wide sheets whose headers form a grid get a warning, with code that reshapes them."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from iccstats import BhargavaICC, DataWarning, RaterICC


def sheet(headers):
    rng = np.random.default_rng(0)
    values = 2 * rng.normal(size=(15, 1)) + rng.normal(size=(15, len(headers)))
    return pd.DataFrame(values, columns=headers)


def advice(data, kind=RaterICC):
    """The long table that the warning's code makes, and the call that it ends with."""
    with pytest.warns(DataWarning, match="melt the sheet") as caught:
        result = kind(layout="wide").fit(data)
    assert sum("melt the sheet" in note for note in result.notes) == 1
    *reshape, fit = (line.strip() for line in str(caught[0].message).splitlines()[1:])
    scope = {"data": data}
    exec("\n".join(reshape), scope)
    return scope["long"], fit


@pytest.mark.parametrize(
    "header",
    [
        lambda rater, trial: f"{'JRS'[rater]}{trial}",
        lambda rater, trial: f"rater{rater}_trial{trial}",
        lambda rater, trial: f"Trial {trial} - {['Ann Lee', 'Bo Ek', 'Cy Orr'][rater]}",
        lambda rater, trial: f"R{rater}T{trial}",
        lambda rater, trial: ("JRS"[rater], trial),
        lambda rater, trial: ("score", f"run{trial}", "JRS"[rater]),
    ],
)
def test_raters_by_trials(header):
    cells = list(product(range(3), (1, 2)))
    data = sheet(pd.Index([header(*cell) for cell in cells]))
    long, fit = advice(data)
    by_hand = pd.DataFrame(
        {
            "value": data.to_numpy().ravel(),
            "group": np.repeat(np.arange(15), 6),
            "rater": [rater for rater, _ in cells] * 15,
        }
    )
    expected = RaterICC(value="value", groups="group", rater="rater", replicates=True).fit(by_hand)
    assert eval(fit, {"RaterICC": RaterICC, "long": long}).rho == pytest.approx(expected.rho)


@pytest.mark.parametrize("kind", [RaterICC, BhargavaICC])
@pytest.mark.parametrize("form", ["{}_day{}_trial{}", "{}.Day {}-trial{}", None])
def test_three_parts(form, kind):
    cells = list(product("ABC", "12", "12"))
    levels = pd.MultiIndex.from_tuples(cells, names=[None, "day", "trial"])
    data = sheet([form.format(*cell) for cell in cells] if form else levels)
    long, fit = advice(data, kind)
    facets = ["facet1", "day", "trial"]
    assert fit == f"FacetICC(value='rating', groups='subject', facets={facets}).fit(long)"
    back = long.pivot(index="subject", columns=facets, values="rating")
    np.testing.assert_array_equal(back[cells], data)


@pytest.mark.parametrize(
    "headers",
    [
        [f"rater{i}" for i in range(1, 13)],
        [f"item_{i}" for i in range(1, 10)],
        ["2024-01-01", "2024-01-15", "2024-02-01", "2024-02-15"],
        ["visit_2024_01_01", "visit_2024_01_15", "visit_2024_02_01", "visit_2024_02_15"],
        ["01/05", "01/12", "02/05", "02/12"],
        ["Jan 1", "Jan 15", "Feb 1", "Feb 15"],
        ["2023Q1", "2023Q2", "2024Q1", "2024Q2"],
        ["at 8:00", "at 8:30", "at 9:00", "at 9:30"],
        ["dose_0.0", "dose_0.5", "dose_1.0", "dose_1.5"],
        ["Ann Lee", "Bo Ek", "Cy Orr", "Ann Ek"],
        pd.date_range("2024-01-01", periods=6),
    ],
)
def test_no_false_alarm(headers):
    assert not any("melt" in note for note in RaterICC(layout="wide").fit(sheet(headers)).notes)


def test_a_sheet_whose_columns_all_look_like_identifiers_is_fitted():
    with pytest.warns(DataWarning, match="identifier"):
        result = BhargavaICC().fit(np.arange(20.0)[:, None] + np.arange(3))
    assert result.var_within == pytest.approx(1)  # the variance of 0, 1 and 2
