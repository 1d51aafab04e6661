"""With many families, the latent search climbs straight to the peak that the survey finds."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from iccstats import BinaryICC, CountICC
from iccstats._designs.latent import likelihood


@pytest.mark.parametrize("kind", [BinaryICC, CountICC])
def test_the_climb_agrees_with_the_survey(kind, monkeypatch):
    rng, groups = np.random.default_rng(0), np.arange(1000).repeat(4)
    x = rng.normal(size=len(groups))
    means = np.exp(rng.normal(size=1000)[groups] + 0.3 * x)
    counts = rng.negative_binomial(3, 3 / (3 + means))
    data = pd.DataFrame({"g": groups, "x": x, "y": counts if kind is CountICC else counts > 0})
    icc = kind(value="y", groups="g", covariates=["x"])
    climbed = icc.fit(data)
    monkeypatch.setattr(likelihood, "_MANY_FAMILIES", np.inf)
    surveyed = icc.fit(data)
    assert [climbed.llf, *climbed.params] == approx([surveyed.llf, *surveyed.params], abs=1e-6)
