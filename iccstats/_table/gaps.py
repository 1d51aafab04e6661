"""One batch for the outcomes of `icc_table` that each lack different rows.

Each function gives the design of the outcomes that it can analyse, and marks them. The others, such
as one that has lost a rater or does not vary, must be fitted as a single outcome would be.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import TypeVar

import numpy as np

from iccstats._data.reduce.ratings import RatingTable
from iccstats._designs import Adjusted, Agreement, Consistency, Design
from iccstats._designs.adjusted import scattered as regressions
from iccstats._designs.adjusted.covariates import Covariates, weighting_t
from iccstats._designs.crossed import scattered as tables
from iccstats._designs.crossed.cells import Cells
from iccstats._designs.crossed.forms import Form
from iccstats._designs.facets.cell_means import CellMeans
from iccstats._designs.facets.large_sample import subject_shares
from iccstats._designs.facets.reml import Components, maximize
from iccstats._designs.facets.replicates import (
    AgreementOfReplicates,
    Replicates,
    looks_dependent,
    replicates_layout,
)
from iccstats._designs.facets.scattered import LEAST_ERROR, MOST_CELLS, ScatteredReplicates
from iccstats._designs.families import Families, totals
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._table.outcomes import SortedRows
from iccstats._typing import Array

Found = tuple[Design | None, Array]
Analysis = Callable[[Array], Found]
_Batch = TypeVar("_Batch", Spectrum, Components, Families)


def choose_analysis(layout: SortedRows, form: Form | None, replicates: bool) -> Analysis | None:
    """The function that analyses a row of values for each outcome, if the layout suits one."""
    if (covariates := layout.covariates) is not None:
        return partial(_adjusted, covariates) if regressions.suits(covariates) else None
    table = layout.ratings
    assert table is not None
    assert form is not None
    cells = Cells(table.subjects.codes, table.raters.codes)
    if replicates:
        keys, places = np.unique(cells.subjects * cells.shape[1] + cells.raters, False, True)
        cells = Cells(*np.divmod(keys, cells.shape[1]))
        kind = AgreementOfReplicates if form.is_two_way_agreement else Replicates
        is_small = len(keys) <= MOST_CELLS and tables.suits(cells)
        return partial(_with_replicates, kind, table, cells, places) if is_small else None
    return partial(_two_way, cells, form) if tables.suits(cells) else None


def _take(batch: _Batch, kept: Array) -> _Batch:
    """The marked samples of a batch, in which every array has the samples on its first axis."""
    parts = {each.name: getattr(batch, each.name) for each in fields(batch)}
    return replace(batch, **{name: part[kept] for name, part in parts.items() if np.ndim(part)})


def _adjusted(covariates: Covariates, values: Array) -> Found:
    fit = regressions.ScatteredFit(covariates, values)
    if not fit.regular.any():
        return None, fit.regular
    statistics = _take(fit.statistics, fit.regular)
    families = fit.families(weighting_t(statistics))
    return Adjusted(statistics, None, covariates, families=families), fit.regular


def _two_way(cells: Cells, form: Form, values: Array) -> Found:
    subjects, raters, families, regular = tables.analyse_each(cells, values)
    regular &= subjects.nobs < subjects.n_groups * cells.shape[1]  # complete tables allow more
    subjects, families = _take(subjects, regular), _take(families, regular)
    if form.is_two_way_agreement:
        return Agreement(subjects, _take(raters, regular), gaps=cells, families=families), regular
    return Consistency(subjects, cells, families=families), regular


def _with_replicates(
    kind: type[Replicates], table: RatingTable, cells: Cells, places: Array, values: Array
) -> Found:
    """`places` gives each rating's position among the `cells`."""
    present, n_cells = ~np.isnan(values), len(cells.subjects)
    values = np.where(present, values - np.fmax.reduce(values, axis=-1, keepdims=True), 0.0)
    counts = totals(1.0 * present, places, n_cells)
    means = totals(values, places, n_cells) / counts  # an empty cell gets NaN
    cell_ss = totals(np.where(present, values - means[:, places], 0.0) ** 2, places, n_cells)
    within_ss = cell_ss.sum(axis=-1)
    subjects, raters, families, regular = tables.analyse_each(cells, means)
    regular &= within_ss > 1e-14 * np.vecdot(values, values)
    # The factor with fewer levels is the first term, and the pivots depend on that order.
    raters_first = cells.shape[0] > cells.shape[1]
    regular &= (subjects.n_groups > cells.shape[1]) == raters_first
    if not regular.any():
        return None, regular

    def summary() -> CellMeans:
        of_means = Agreement(_take(subjects, regular), _take(raters, regular), gaps=cells)
        return CellMeans(of_means, counts[regular], within_ss[regular])

    likelihood = ScatteredReplicates(cells, summary(), means[regular], raters_first)
    fit = maximize(likelihood, (int(regular.sum()),))
    is_sound = fit.variances[:, -1] > LEAST_ERROR * fit.variances.sum(axis=-1)  # False for NaN
    regular[regular] = is_sound
    if not regular.any():
        return None, regular
    fit = _take(fit, is_sound)
    layout = replicates_layout(table.subjects.codes, table.raters.codes)
    parts = likelihood.subject_parts(np.flatnonzero(is_sound), fit.variances, cell_ss[regular])
    design = kind.of(
        layout,
        fit=fit,
        cell_means=summary(),
        is_dependent=looks_dependent(fit),
        kept_shares=subject_shares(layout, fit, parts, families.sizes[regular] > 0),
    )
    return design, regular
