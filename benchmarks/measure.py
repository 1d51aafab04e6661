"""Timing, memory, common data, and the row that a benchmark reports."""

import resource
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pyarrow

import iccstats

LONG = {"value": "value", "groups": "group"}


class Row(NamedTuple):
    """One comparison: seconds for us and for the peer, and the ratio that is aimed at."""

    work: str
    peer: str
    ours: float
    theirs: float
    most: float  # the greatest acceptable ours / theirs
    memory: str
    memory_is_fine: bool = True

    def cells(self):
        """The row as text."""
        ratio = self.ours / self.theirs
        if self.most <= 1 / 3:
            found, target = (
                f"{1 / ratio:,.{1 if ratio > 0.01 else 0}f}× faster",
                f"{1 / self.most:,.0f}×",
            )
        else:
            found, target = f"{ratio:.2f} of its time", f"≤ {self.most:g}"
        verdict = "" if ratio <= self.most and self.memory_is_fine else " (missed)"
        times = duration(self.ours), duration(self.theirs)
        return [self.work, self.peer, *times, found, target + verdict, self.memory]


def duration(seconds):
    return (
        f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:,.{2 if seconds < 10 else 0}f} s"
    )


def best_times(*functions, repeats=3, clock=time.perf_counter):
    """The least time of each function. They take turns, so that noise falls on all alike."""
    best = [float("inf")] * len(functions)
    for _ in range(repeats):
        for position, function in enumerate(functions):
            start = clock()
            function()
            best[position] = min(best[position], clock() - start)
    return best


_POOLS = []  # a pool must outlive whatever was allocated from it


def peak_bytes(function):
    """The memory that a call needs beyond its input: NumPy and Python's peak plus Arrow's."""
    original = pyarrow.default_memory_pool()
    _POOLS.append(pyarrow.proxy_memory_pool(original))
    pyarrow.set_memory_pool(_POOLS[-1])
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pyarrow.set_memory_pool(original)
    return peak + _POOLS[-1].max_memory()


def megabytes(function):
    return f"{peak_bytes(function) / 1e6:,.1f} MB"


def seconds_in_r(call, data, clock="elapsed"):
    """The time of a call of lme4 on the frame `d`; None where R or lme4 is not installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(f"{folder}/d.csv", index=False)
        code = f'library(lme4); d <- read.csv("d.csv"); cat(system.time({call})[["{clock}"]])'
        done = subprocess.run(["Rscript", "-e", code], cwd=folder, capture_output=True, text=True)
    return float(done.stdout.split()[-1]) if done.returncode == 0 else None


def process_gigabytes():
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def families(n_groups, seed=0):
    rng = np.random.default_rng(seed)
    data = iccstats.simulate(rng.integers(2, 9, n_groups), 0.4, rng=rng)
    return data.sample(frac=1, random_state=seed, ignore_index=True)


def fit(estimator, data):
    return estimator.fit(data).conf_int_rho()
