"""The agreement of each two raters."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from iccstats._designs.kappa.design import Kappa
from iccstats._results.interval import Interval

MOST_RATERS = 50


def _check_raters(n_raters: int | None) -> None:
    if n_raters is None:
        raise ValueError(
            "by_rater needs to know who gave each rating, and these data do not say. Fit the "
            "ratings themselves: with rater= naming the raters' column, or with a column for each "
            "rater."
        )
    if n_raters > MOST_RATERS:
        raise ValueError(
            f"by_rater lists at most {MOST_RATERS * (MOST_RATERS - 1) // 2:,} pairs, which is "
            f"{MOST_RATERS} raters, but these {n_raters:,} raters make "
            f"{n_raters * (n_raters - 1) // 2:,}. Fit the ratings of the raters that you want to "
            "compare."
        )


def _of_pair(design: Kappa, first: int, second: int) -> Kappa:
    """The design that a fit of these two raters has, with the same categories and clusters."""
    ratings, subjects = design.ratings.of_two_raters(first, second)
    clusters = design.clusters
    if clusters is not None:
        clusters = np.unique(clusters[subjects], return_inverse=True)[1]
    return replace(design, ratings=ratings, clusters=clusters, cohen_needs_pairs=True)


def _obstacle(pair: Kappa) -> str | None:
    """Why two raters have no coefficient with an interval, if they have none."""
    ratings = pair.ratings
    if pair.n_paired < 2:
        return "They have fewer than two subjects in common."
    if pair.lacks_variation:
        return "Both put all the subjects that they have in common into one category."
    is_shared = ratings.sizes[ratings.of_subject] > 1
    if pair.clusters is not None and not np.ptp(pair.clusters[is_shared]):
        return "All the subjects that they have in common are in one cluster."
    return None


def rater_pairs(
    design: Kappa, labels: Sequence[Hashable], name: str, interval_of: Callable[[Kappa], Interval]
) -> pd.DataFrame:
    """A row for each two raters. `name` is that of the coefficient when there are only two."""
    _check_raters(design.ratings.n_raters)
    rows = []
    for first, second in itertools.combinations(range(len(labels)), 2):
        pair = _of_pair(design, first, second)
        figures = [np.nan] * 3
        if (reason := _obstacle(pair)) is None:
            interval = interval_of(pair)
            figures = [interval.estimate, interval.low, interval.high]
        rows.append([int(pair.n_paired), pair.ratings.percent_agreement, name, *figures, reason])
    raters = pd.Index(list(labels), tupleize_cols=False)
    codes = np.triu_indices(len(labels), 1)
    index = pd.MultiIndex([raters, raters], codes, names=["first", "second"])
    columns = ["n_groups", "percent_agreement", "name", "rho", "low", "high", "reason"]
    return pd.DataFrame(rows, index, columns)
