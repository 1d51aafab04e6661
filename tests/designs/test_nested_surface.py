"""Three levels with many covariates take a route of their own, which must give the same figures."""

import numpy as np
import pandas as pd
import pytest

from iccstats import NestedICC


def figures(data):
    levels = NestedICC(value="y", groups=["outer", "inner"], covariates=["kind"]).fit(data)
    return [
        [level.rho, *level.conf_int_rho(), level.test_rho(0.2).pvalue, level.test_rho().pvalue]
        for level in levels.values()
    ]


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
@pytest.mark.parametrize(
    ("place", "spreads"), [("outer", (1, 1)), ("inner", (30, 0)), ("row", (0, 30))]
)
def test_interpolation_agrees_with_a_regression_at_every_node(place, spreads, monkeypatch):
    rng = np.random.default_rng(0)
    parents = np.arange(12).repeat(rng.integers(2, 5, 12))
    inner = np.arange(len(parents)).repeat(rng.integers(1, 6, len(parents)))
    data = pd.DataFrame({"outer": parents[inner], "inner": inner, "row": np.arange(len(inner))})
    data["kind"] = pd.Categorical(data[place] % 4)
    data["y"] = rng.normal(size=len(data))
    for name, spread in zip(("outer", "inner"), spreads, strict=True):
        data["y"] += spread * rng.normal(size=len(parents))[data[name]]
    exact = figures(data)
    monkeypatch.setattr("iccstats._designs.nested.layers._LARGE", 0)
    # The searches for the variances stop within 1e-7, and a small p-value magnifies that.
    np.testing.assert_allclose(figures(data), exact, rtol=1e-5, atol=1e-12)
