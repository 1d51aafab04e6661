"""Count how often independent samples are refused as holding the same subjects.

python validation/same_subjects.py [samples of each kind]

Every figure is a number of refusals in 10,000 samples. For independent samples the limit is 5.
"""

import itertools
import sys

import numpy as np
import pandas as pd
from scipy import special

from iccstats._designs.diagnostics import clearly_correlated, surely_same
from iccstats._notes import DataError
from iccstats._numerics.agreement import DEPENDENCE_LEVEL
from iccstats._studies.agreement.repeated_index import index_notes

SIZES = (7, 10, 12, 15, 20, 30, 100)


def along(z):
    """The position of each label, from -1 to 1."""
    return np.linspace(-1, 1, z.shape[-1])


# Each turns standard normal values, whose last axis is the label, into the means of subjects.
KINDS = {
    "normal or skewed": np.exp,  # the check sees only ranks
    "Likert": lambda z: np.clip(np.round(z + 1), -2, 2),
    "counts": lambda z: np.floor(np.exp(z - 0.5)),
    "rare events": lambda z: 1.0 * (z > 1.3),
    "sorted": lambda z: np.sort(z),
    "sorted Likert": lambda z: np.sort(np.clip(np.round(z + 1), -2, 2)),
    "sorted events": lambda z: np.sort(1.0 * (z > 1)),
    "weak trend": lambda z: z + along(z),
    "strong trend": lambda z: z + 3 * along(z),
    "two sites": lambda z: z + 2 * (along(z) > 0),
    "random drift": lambda z: np.cumsum(z, axis=-1),
}


def refused(means):
    """For each sample, whether any two of the populations on the first axis would be refused."""
    pairs = list(itertools.combinations(means, 2))
    found = np.zeros(means.shape[1], dtype=bool)
    for first, second in pairs:
        clear = clearly_correlated(first, second, len(pairs))[0]
        if clear.any():
            found[clear] |= surely_same(first[clear], second[clear], len(pairs))
    return found


def independent(rng, n_samples, n_populations):
    return {
        name: [refused(kind(rng.normal(size=(n_populations, n_samples, n)))).mean() for n in SIZES]
        for name, kind in KINDS.items()
    }


def shared(rng, n_samples):
    def means(n, correlation):
        own = rng.normal(size=(2, n_samples, n)) * np.sqrt(1 / correlation - 1)
        return rng.normal(size=(n_samples, n)) + own

    return {
        f"correlation {correlation}": [refused(means(n, correlation)).mean() for n in SIZES]
        for correlation in (0.5, 0.8, 0.95)
    }


def repeated_index(rng, n_samples):
    """Different subjects, whose index holds a day that has three rows."""

    def rate(n, kind):
        index = pd.Index(np.repeat(np.arange(n), 3), name="day")
        sheets = kind(rng.normal(size=(n_samples, 3 * n, 2)))
        notes = (note for pairs in sheets for note in index_notes(index, pairs))
        return sum(note.category is DataError for note in notes) / n_samples

    return {name: [rate(n, KINDS[name]) for n in SIZES] for name in list(KINDS)[:3]}


def replicates(rng, n_samples):
    """Two raters with three independent replicates, and no interaction, which is the worst case."""

    def rate(n, draw):
        errors = draw(size=(n_samples, n, 2, 3))
        variance = np.diff(errors.mean(axis=-1)).var(axis=(1, 2), ddof=1)
        noise = errors.var(axis=-1, ddof=1).mean(axis=1) / 3
        df = noise.sum(axis=1) ** 2 / np.sum(noise**2 / (2 * n), axis=1)
        return np.mean(special.fdtr(n - 1, df, variance / noise.sum(axis=1)) < DEPENDENCE_LEVEL)

    draws = {"normal": rng.normal, "skewed": rng.exponential}
    return {name: [rate(n, draw) for n in SIZES] for name, draw in draws.items()}


def show(title, rates):
    table = pd.DataFrame(rates, SIZES).T.rename_axis(columns="subjects")
    print(f"\n{title}\n{(10_000 * table).round(1)}", flush=True)


if __name__ == "__main__":
    n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        show("Two independent samples", independent(rng, n_samples, 2))
        show("Six independent samples", independent(rng, n_samples, 6))
        show("The same subjects, which should be refused", shared(rng, n_samples))
        show("Limits of agreement from independent replicates", replicates(rng, n_samples))
        show("Limits of agreement on an index of days", repeated_index(rng, n_samples // 2))
