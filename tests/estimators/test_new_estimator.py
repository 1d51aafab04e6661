"""A new estimator gets its columns read and checked by naming them, and by nothing else."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import iccstats
from iccstats._estimators.adjustable import WithCovariates
from iccstats._fitting.sample import LabelColumn, SizeColumn

ROWS = pd.DataFrame(
    {
        "ticks": [3, 0, 5, 2, np.nan, 1, 4, 6],
        "brood": [*"aabbccdd"],
        "day": [1, 2, 1, 2, 1, 2, 1, 2],
        "observer": ["x", None, "y", "x", "y", "x", "y", "x"],
        "hours": [1.5, 2, 2.5, np.nan, 1, 3, 2, 4],
        "age": [5, 6, 7, 8, 9, np.nan, 11, 13],
    }
)


def check_exposure(counts, exposure, names):
    if (exposure <= 0).any():
        raise ValueError(f"{names[1]!r} must be positive.")


class Echo(WithCovariates):
    """Its result is the sample that a design would be built from."""

    def _needs_rows(self):
        return True

    def _columns(self, groups):
        return replace(
            super()._columns(groups),
            labels=tuple(LabelColumn("facets", name) for name in ("day", "observer")),
            sizes=SizeColumn("exposure", "hours", check_exposure),
        )

    def _fit_sample(self, sample):
        return sample

    def _score_sample(self, sample):
        return float(sample.sizes.sum())


@pytest.mark.parametrize(
    "model", [{"value": "ticks", "covariates": ["age"]}, {"formula": "ticks ~ age"}]
)
def test_every_column_is_cut_to_the_same_complete_rows(model):
    estimator, complete = Echo(groups="brood", **model), ROWS.dropna()
    sample = estimator.fit(ROWS)
    assert sample.rows.n_dropped == 4
    assert sample.rows.values.tolist() == complete.ticks.tolist()
    assert sample.sizes.tolist() == complete.hours.tolist()
    assert sample.matrix[:, 1].tolist() == complete.age.tolist()
    for name in ("day", "observer"):
        labels = sample.labels[name]
        assert labels.names[labels.codes].tolist() == complete[name].tolist()
    assert estimator.score(ROWS) == complete.hours.sum()


def test_the_check_of_the_sizes_runs_and_summaries_are_refused():
    estimator = Echo(value="ticks", groups="brood")
    with pytest.raises(ValueError, match="'hours' must be positive"):
        estimator.fit(ROWS.assign(hours=0))
    with pytest.raises(ValueError, match="needs the rows"):
        estimator.fit_summaries(ROWS)


def test_the_fitting_does_not_import_the_estimators():
    files = list((Path(iccstats.__file__).parent / "_fitting").glob("*.py"))
    assert files
    assert [file.name for file in files if "iccstats._estimators" in file.read_text("utf-8")] == []
