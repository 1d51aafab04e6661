"""How often KappaICC refuses clean ratings. The limit is 1 in 2,000 for all checks together.

Run: python validation/kappa_refusals.py [sheets of each kind]
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd

from iccstats import DataError, KappaICC


def grades(rng, n, k, q, concentration=3.0):
    """Ratings from 0 to q − 1. The accuracy is anything from poor to nearly perfect."""
    shares = rng.dirichlet(np.full(q, concentration))
    truth, guesses = rng.choice(q, (n, 1), p=shares), rng.choice(q, (n, k), p=shares)
    if q <= 11 and rng.random() < 0.5:  # on a short scale, the misses may be near ones
        guesses = np.clip(truth + rng.integers(-1, 2, (n, k)), 0, q - 1)
    return pd.DataFrame(np.where(rng.random((n, k)) < rng.uniform(0.3, 0.95), truth, guesses))


def sheet(rng, subjects, raters, categories, concentration=3.0):
    sizes = (rng.integers(low, high + 1) for low, high in (subjects, raters, categories))
    return grades(rng, *sizes, concentration) + rng.integers(2)


def with_gaps(rng):
    table = sheet(rng, (10, 100), (2, 6), (2, 7))
    return table.mask(rng.random(table.shape) < rng.uniform(0.05, 0.4))


def crowd(rng):
    """Three labels for each item, from annotators of whom many give only a few."""
    table = sheet(rng, (30, 200), (3, 3), (2, 60), 0.5)
    activity = rng.dirichlet(np.full(40, 0.7))
    who = [rng.choice(40, 3, replace=False, p=activity) for _ in table.index]
    items = table.index.repeat(3)
    return pd.DataFrame({"item": items, "who": np.ravel(who), "label": table.to_numpy().ravel()})


KINDS = {
    "words": lambda rng: sheet(rng, (10, 100), (2, 4), (2, 6)).map("grade {}".format),
    "numbered grades": lambda rng: sheet(rng, (10, 100), (2, 4), (2, 11)),
    "half grades": lambda rng: sheet(rng, (10, 100), (2, 4), (3, 20)) / 2,
    "sorted": lambda rng: sheet(rng, (10, 100), (2, 4), (2, 7)).sort_values([0, 1]),
    "gaps": with_gaps,
    "rare categories": lambda rng: sheet(rng, (20, 200), (2, 4), (2, 8), 0.3),
    "tiny": lambda rng: sheet(rng, (4, 10), (2, 5), (2, 6)),
    "many raters": lambda rng: sheet(rng, (5, 30), (8, 30), (2, 7)),
    "many classes": lambda rng: sheet(rng, (10, 300), (2, 4), (15, 300), 1.0),
    "crowd": crowd,
}


def refusals(draw, n_sheets):
    """The refusals, by the opening of their message, and the number of sheets that were judged."""
    rng, found, n_judged = np.random.default_rng(0), Counter(), n_sheets
    columns = {"value": "label", "groups": "item", "rater": "who"}
    estimator = KappaICC(**columns) if draw is crowd else KappaICC(layout="wide")
    for _ in range(n_sheets):
        try:
            estimator.fit(draw(rng))
        except DataError as error:
            found[str(error)[:70]] += 1
        except ValueError as error:
            if "cannot be estimated" not in str(error):
                raise
            n_judged -= 1
    return found, n_judged


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for kind, draw in KINDS.items():
        found, n_judged = refusals(draw, int(sys.argv[1]) if sys.argv[1:] else 1000)
        print(f"{kind}: {found.total()} of {n_judged:,} refused", *found, sep="\n    ", flush=True)
