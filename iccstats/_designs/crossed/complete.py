"""The statistics of complete tables, in closed form."""

import numpy as np

from iccstats._designs.base import Design
from iccstats._designs.crossed.design import Agreement, Consistency, OneWayRatings
from iccstats._designs.families import Families
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._typing import Array


def balanced_side(n: int, k: int, squares: Array, error: Array) -> Spectrum:
    """The pivot for a factor with n levels, each crossed with the k fixed levels of the other."""
    return Spectrum(
        sizes=np.array([float(k)]),
        counts=np.array([float(n)]),
        within_ss=np.asarray(error),
        eigenvalues=np.array([float(k)]),
        multiplicities=np.array([n - 1.0]),
        squares=np.asarray(squares)[..., None],
        residual_df=np.array((n - 1.0) * (k - 1)),
        log_det_design=k * np.log(n),
    )


def complete_models(ratings: Array) -> dict[str, Design]:
    """The three models of complete tables, whose last two axes are subjects and raters."""
    n, k = ratings.shape[-2:]
    origin = ratings[..., 0, 0]
    relative = ratings - ratings[..., :1]  # exact zeros where the raters agree
    offsets = np.einsum("...ij->...i", relative) / k
    deviations = relative - offsets[..., None]
    within = np.einsum("...ij,...ij->...i", deviations, deviations)
    effects = np.einsum("...ij->...j", deviations) / n
    deviations -= effects[..., None, :]
    error = np.einsum("...ij,...ij->...", deviations, deviations)
    means = (ratings[..., 0] - origin[..., None]) + offsets
    families = Families(np.full(n, k), means, within, origin)
    table = families.tabulate()
    error = np.where(error < 1e-26 * (table.within_ss + table.between_ss), 0.0, error)
    subjects = balanced_side(n, k, table.between_ss, error)
    raters = balanced_side(k, n, np.asarray(n * np.vecdot(effects, effects)), error)
    return {
        "ICC1": OneWayRatings(table, families=families),
        "ICC2": Agreement(subjects, raters, families=families),
        "ICC3": Consistency(subjects, families=families),
    }
