"""Importing the package, and searching for a sample size."""

import os
import subprocess
import sys
from functools import partial

from measure import LONG, Row, best_times, megabytes

import iccstats


def importing():
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    runs = (
        partial(subprocess.run, [sys.executable, "-c", f"import {names}"], check=True, env=cached)
        for names in ("iccstats", "sklearn.base, pandas")
    )
    times = best_times(*runs, repeats=8)
    yield Row("`import iccstats`", "`sklearn.base` and pandas", *times, 1.15, "")


def planning():
    study = iccstats.RaterStudy(15, 3, rater_variance=0.1, replicates=2, interaction=0.3)
    icc = iccstats.RaterICC(**LONG, rater="rater", form="ICC3", replicates=True)
    pilot = icc.fit(iccstats.simulate(study, 0.7, rng=1))
    search = partial(iccstats.n_groups_for_width, 0.7, sizes=pilot, width=0.2)
    once = partial(iccstats.calibrate, pilot, 0.7, n_samples=2000)
    label = "`n_groups_for_width` from a pilot with replicates"
    yield Row(label, "one `calibrate`", *best_times(search, once, repeats=1), 20, megabytes(once))


CASES = importing, planning
