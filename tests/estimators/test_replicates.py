"""Raters who rate a subject several times."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from iccstats import (
    AssumptionWarning,
    BoundaryWarning,
    DataError,
    FacetICC,
    RaterICC,
    calibrate,
    icc_table,
)
from iccstats._designs.facets import bordered
from iccstats._studies.raters import panel as rater_panel
from tests.helpers import LONG, margin

RATED = {**LONG, "rater": "rater", "replicates": True}


def gauge(counts, seed=0, spreads=(1, 0.7, 0.5, 0.5)):
    """Ratings whose number in each cell is given by a table of subjects by raters."""
    rng, counts = np.random.default_rng(seed), np.asarray(counts)
    cell = np.repeat(np.arange(counts.size), counts.ravel())
    subject, rater = np.divmod(cell, counts.shape[1])
    codes = subject, rater, cell, np.arange(len(cell))
    value = sum(sd * rng.normal(size=c.max() + 1)[c] for sd, c in zip(spreads, codes, strict=True))
    return pd.DataFrame({"group": subject, "rater": rater, "value": value})


def test_the_interval_for_these_raters_is_mcgraw_and_wongs():
    n, k, m = 15, 3, 2
    data = gauge(np.full((n, k), m))
    y = data.value.to_numpy().reshape(n, k, m)
    cells = y.mean(axis=2)
    rows, columns = cells.mean(axis=1), cells.mean(axis=0)
    subjects, raters = k * m * rows.var(ddof=1), n * m * columns.var(ddof=1)
    df = np.array([k - 1, (n - 1) * (k - 1), n * k * (m - 1)])
    interaction = m * np.sum((cells - rows[:, None] - columns + y.mean()) ** 2) / df[1]
    squares = np.array([raters, interaction, y.var(axis=2, ddof=1).mean()])
    result = RaterICC(**RATED).fit(data)

    def expected_of_subjects(rho):
        error = np.array([1 / (n * m), (n - 1) / (n * m), 1 - 1 / m])
        return (k * m * rho / (1 - rho) * error + [0, 1, 0]) * squares

    parts = expected_of_subjects(result.rho)
    assert parts.sum() == approx(subjects)
    f = stats.f(n - 1, parts.sum() ** 2 / np.sum(parts**2 / df))
    limits = result.conf_int_rho(method="mcgraw-wong")
    tails = [f.sf(subjects / expected_of_subjects(limit).sum()) for limit in limits]
    assert tails == approx([0.025, 0.975])
    assert "For these raters" in str(result.summary())


def test_very_unequal_counts_keep_their_coverage():
    counts = np.repeat([1, 20], [9, 27]).reshape(12, 3)
    pilot = RaterICC(**RATED, form="ICC3").fit(gauge(counts, spreads=(1, 0.1, 0.1, 1)))
    assert calibrate(pilot, 0.08, n_samples=300).coverage.item() > 0.95 - margin(0.95, 300)


def at_shared_moments(n_raters=2):
    """Raters 0 and 1 rate at the same moments, and any others at moments of their own."""
    data = gauge(np.full((30, n_raters), 3), spreads=(1, 0, 0, 0.5))
    moments = np.random.default_rng(1).normal(size=(30, n_raters, 3))
    moments[:, 1] = moments[:, 0]
    return data.assign(value=data.value + 2 * moments.ravel())


def test_replicates_taken_at_shared_moments_get_a_warning_and_the_reml_estimate():
    data = at_shared_moments()
    with pytest.warns(AssumptionWarning, match="FacetICC"):
        result = RaterICC(**RATED).fit(data)
    with warnings.catch_warnings(action="ignore"):
        reml = FacetICC(**LONG, facets=["rater"]).fit(data)
        table = icc_table(data, groups="group", rater="rater", replicates=True)
    assert [result.rho, table.rho.item()] == approx([reml.rho] * 2)


def test_rho_does_not_jump_where_the_replicates_start_to_look_dependent():
    noise = np.random.default_rng(0).normal(size=(10, 2, 2))
    cells, mean = noise.mean(axis=2, keepdims=True), noise.mean()
    subjects, raters = (noise.mean(axis=axes, keepdims=True) - mean for axes in [(1, 2), (0, 2)])
    parts = np.broadcast_arrays(subjects, raters, cells - subjects - raters - mean, noise - cells)

    def fit(share_of_critical):
        squares = [45, 1, 9 * stats.f.ppf(0.001, 9, 20) * share_of_critical, 20]
        value = sum(p * np.sqrt(s / np.sum(p**2)) for p, s in zip(parts, squares, strict=True))
        return RaterICC(**RATED).fit(gauge(np.full((10, 2), 2)).assign(value=value.ravel()))

    with pytest.warns(AssumptionWarning, match="same moments"):
        dependent = fit(0.999)
    assert dependent.rho == approx(fit(1.001).rho, abs=1e-4)


@pytest.mark.parametrize("most_cells_kept", [50, 10_000])
def test_limits_of_agreement_look_for_dependence_in_their_own_pair(most_cells_kept, monkeypatch):
    monkeypatch.setattr(rater_panel, "_FEW_CELLS", most_cells_kept)
    result = RaterICC(**RATED).fit(at_shared_moments(n_raters=6))  # the whole table hides it
    assert "Caution" not in result.limits_of_agreement(2, 3).report()
    with pytest.raises(DataError, match="same moments"):
        result.limits_of_agreement(0, 1)


def test_subjects_that_do_not_differ_give_0_with_a_warning():
    data = gauge(np.full((8, 3), 2))
    data["value"] -= 0.8 * data.groupby("group").value.transform("mean")
    with pytest.warns(BoundaryWarning, match="subject"):
        result = RaterICC(**RATED, form="ICC2k").fit(data)
    assert result.rho == result.conf_int_rho().low == 0


def test_copied_rows_give_the_figures_of_one_copy():
    once = gauge(np.ones((12, 3), dtype=int))
    copied = pd.concat([once, once[::4]])
    result, plain = RaterICC(**RATED).fit(copied), RaterICC(**LONG, rater="rater").fit(once)
    assert result.rho == approx(plain.rho, abs=1e-6)
    assert result.repeatability().estimate == 1


def test_a_table_too_large_for_reml_uses_its_cell_means_and_says_so(monkeypatch):
    data = gauge(np.random.default_rng(0).integers(0, 4, (40, 6)))
    full = RaterICC(**RATED).fit(data).conf_int_rho()
    monkeypatch.setattr(bordered, "MOST_EFFECTS", 2)
    rough = RaterICC(**RATED).fit(data).conf_int_rho()
    assert [rough.estimate, *rough] == approx([full.estimate, *full], abs=0.03)
    said = ["mean rating of each subject" in " ".join(each.notes) for each in (full, rough)]
    assert said == [False, True]
