"""Outcomes that each lack different rows share a batch, and must still equal their single fits."""

import warnings

import numpy as np
import pandas as pd
import pytest

from iccstats import BhargavaICC, RaterICC, icc_table
from iccstats._table import batches as table_batches

N_ORDINARY = 4
COVARIATES = {"covariates": ["age", "dose", "site"]}
RATERS = {"rater": "rater"}
REPLICATES = {"rater": "rater", "replicates": True}


def study(n_replicates, n_subjects=12, n_raters=3):
    """The labels and the outcomes, of which the first few are ordinary and the rest degenerate."""
    rng = np.random.default_rng(0)
    cell = np.arange(n_subjects * n_raters).repeat(n_replicates)
    subject, rater = np.divmod(cell, n_raters)
    n = len(cell)
    labels = pd.DataFrame(
        {
            "subject": subject,
            "rater": rater,
            "arm": subject % 2,
            "age": rng.normal(50, 10, n_subjects)[subject],
            "dose": rng.normal(size=n),
            "site": np.array([*"abc"])[subject % 3],
        }
    )

    def outcome(spread=1.0, error=1.0, lost=False):
        values = spread * rng.normal(size=n_subjects)[subject] + 0.5 * rater
        values += error * (rng.normal(size=n) + 0.5 * rng.normal(size=cell.max() + 1)[cell])
        return np.where((rng.random(n) < 0.08) | lost, np.nan, values)

    def with_gaps(values):
        return values + 0 * outcome()

    noise = rng.normal(size=n)
    outcomes = {
        "plain": outcome(),
        "far from zero": 1e6 + outcome(),
        "unreliable": outcome(spread=0),
        "subject lost": outcome(lost=subject == 2),
        "complete": noise + subject,
        "rater lost": outcome(lost=rater == 1),
        "site lost": outcome(lost=subject % 3 == 1),
        "disconnected": outcome(lost=(subject < n_subjects // 2) != (rater == 0)),
        "two subjects": outcome(lost=subject > 1),
        "one in each cell": outcome(lost=np.arange(n) % n_replicates > 0),
        "precise": outcome(error=0.02),
        "very precise": outcome(error=1e-4),
        "no error": outcome(error=0),
        "copied": with_gaps(rng.normal(size=n_subjects)[subject]),
        "copied replicates": with_gaps(noise[cell]),
        "shared occasions": outcome(error=0.1) + 3 * (np.arange(n) % 2),
        "equal means": with_gaps(noise - (np.bincount(subject, noise) * n_subjects / n)[subject]),
        "a covariate": with_gaps(labels.dose.to_numpy()),
        "the rater": with_gaps(1.0 * rater),
        "binary": with_gaps(1.0 * (noise > 0)),
        "constant": with_gaps(np.ones(n)),
    }
    return labels, pd.DataFrame(outcomes)


def table(labels, outcomes, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the degenerate outcomes are announced
        found = icc_table(outcomes.join(labels), list(outcomes), "subject", **options)
    return found.drop(columns=found.filter(like="adjusted").columns)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1,), COVARIATES),
        ((2,), COVARIATES | {"method": "robust", "form": "ICC1k"}),
        ((1,), {"covariates": ["age"], "method": "profile", "estimator": "reml"}),
        ((1, 20), COVARIATES | {"by": "arm"}),
        ((1,), RATERS | {"method": "robust"}),
        ((1,), RATERS | {"method": "robust", "form": "ICC3"}),
        ((1,), RATERS | {"form": "ICC3k"}),
        ((2,), REPLICATES),
        ((2, 4, 4), REPLICATES | {"form": "ICC3k", "null": 0.2}),
        ((2,), REPLICATES | {"method": "mcgraw-wong"}),
    ],
)
def test_a_batch_equals_the_outcomes_one_by_one(shape, options, monkeypatch):
    labels, outcomes = study(*shape)
    together = table(labels, outcomes, measurement_error=True, **options)
    monkeypatch.setattr(table_batches, "choose_analysis", lambda *_: None)
    apart = table(labels, outcomes, measurement_error=True, **options)
    # REML stops within a millionth of a standard error, so two searches agree only that closely.
    pd.testing.assert_frame_equal(together, apart, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("n_replicates", "estimator", "options", "method"),
    [
        (1, BhargavaICC, COVARIATES, None),
        (1, BhargavaICC, COVARIATES, "robust"),
        (1, RaterICC, RATERS | {"form": "ICC3"}, "robust"),
        (2, RaterICC, REPLICATES | {"form": "ICC2"}, None),
    ],
)
def test_a_batch_equals_single_fits(n_replicates, estimator, options, method, monkeypatch):
    labels, outcomes = study(n_replicates)
    outcomes = outcomes.iloc[:, :N_ORDINARY]
    if "form" in options and n_replicates == 1:  # a complete table has an analysis of its own
        outcomes = outcomes.loc[:, outcomes.isna().any()]
    for one_by_one in ("_adjusted", "_two_way"):  # ordinary outcomes must not need these
        monkeypatch.delattr(table_batches, one_by_one)
    found = table(labels, outcomes, method=method, **options)
    for name, row in found.iterrows():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            data = labels.assign(value=outcomes[name]).dropna()
            fit = estimator(value="value", groups="subject", **options).fit(data)
            expected = [fit.rho, *fit.conf_int_rho(method=method)]
        assert [row.rho, row.low, row.high] == pytest.approx(expected, rel=1e-6, abs=1e-9)
        assert row.nobs == len(data)
