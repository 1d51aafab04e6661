"""Drawing the ratings of a table."""

import numpy as np
from scipy import special

from iccstats._designs.base import Sampling
from iccstats._designs.crossed.cells import Cells
from iccstats._designs.one_way.design import draw_rows
from iccstats._typing import Array


def draw_ratings(cells: Cells, subject: float, rater: float, error: float, how: Sampling) -> Array:
    """A row of ratings for each sample, from these three variances."""
    (_, n_raters), sizes = cells.shape, np.bincount(cells.subjects)
    values = draw_rows(np.tile(sizes, how.n), subject / (subject + error), how.noise, how.rng)[0]
    places = np.argsort(np.argsort(cells.subjects, kind="stable"))
    if how.fixed_raters:
        levels = special.ndtri((np.arange(n_raters) + 0.5) / n_raters)
        levels = levels[None] / levels.std(ddof=1)
    else:
        levels = how.variates(n_raters)
    own = np.sqrt(subject + error) * values.reshape(how.n, -1)[:, places]
    return np.asarray(own + np.sqrt(rater) * levels[:, cells.raters])
