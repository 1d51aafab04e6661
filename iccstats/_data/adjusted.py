"""From rows and a design matrix to the checked statistics of one population."""

from dataclasses import replace

import numpy as np

from iccstats._data.labels import compact
from iccstats._data.population import Population, from_rows
from iccstats._data.rows import Rows
from iccstats._designs import Adjusted
from iccstats._designs.adjusted.condense import CollinearError, condense
from iccstats._designs.adjusted.covariates import Covariates
from iccstats._notes import listing
from iccstats._typing import Array

_MOST_CELLS_KEPT = 500_000


def from_design(rows: Rows, design: Array, terms: tuple[str, ...]) -> Population:
    """The population behind complete rows, adjusted for the columns of `design`."""
    plain = from_rows(rows)
    if design.shape[1] == 1 and np.all(design == 1):
        return plain
    if "rho" in terms:
        raise ValueError("A covariate is called 'rho', which is the name of the ICC. Rename it.")
    codes = compact(rows.families).codes
    try:
        spectrum, regression = condense(design, rows.values, codes)
    except CollinearError as error:
        raise ValueError(_collinear(error.sets, terms)) from None
    if spectrum.df_between < 1 or spectrum.df_within < 1:
        where = "between" if spectrum.df_between < 1 else "within"
        raise ValueError(
            f"rho cannot be estimated, because the covariates ({listing(terms)}) use up every "
            f"degree of freedom {where} families. Use fewer, and keep {rows.group_name!r} itself "
            "out of them."
        )
    if spectrum.within_ss + spectrum.between_ss == 0:
        raise ValueError(
            f"rho cannot be estimated, because the covariates determine {rows.value_name!r} "
            f"exactly."
        )
    kept = (
        Covariates(np.array(design), codes.astype(np.int32))
        if design.size <= _MOST_CELLS_KEPT
        else None
    )
    return replace(
        plain, design=Adjusted(spectrum, regression, kept, **plain.design.facts), terms=terms
    )


def _collinear(sets: list[list[int]], terms: tuple[str, ...]) -> str:
    found = [
        f"{terms[first]!r} is "
        + (
            f"a combination of {listing(terms[other] for other in others)}"
            if others
            else "constant"
        )
        for first, *others in sets[:5]
    ]
    more = f", and so are {len(sets) - 5} more" if len(sets) > 5 else ""
    return f"The covariates are collinear: {'; '.join(found)}{more}. Remove the redundant ones."
