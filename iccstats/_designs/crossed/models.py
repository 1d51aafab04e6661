"""From ratings and their labels to the two-way designs, for one outcome or many."""

from typing import NamedTuple

from iccstats._designs.base import Design
from iccstats._designs.crossed.cells import Cells
from iccstats._designs.crossed.design import Agreement, Consistency
from iccstats._designs.crossed.forms import Form
from iccstats._designs.crossed.rater_means import residual_families
from iccstats._designs.crossed.table import DECOMPOSED, Analysis, analyse
from iccstats._designs.facets.cell_means import CellMeans
from iccstats._designs.facets.replicates import (
    AgreementOfReplicates,
    Replicates,
    fit_replicates,
    replicates_layout,
)
from iccstats._typing import Array

NO_REPLICATES = "no rater rated a subject more than once, so set replicates=False"
# Consistency also has the likelihood methods, which are worth a larger decomposition.
_DECOMPOSED_FOR_CONSISTENCY = 4000
_FEW_RATERS = 500


class Models(NamedTuple):
    """The designs by the name of their form, and the analysis behind them."""

    designs: dict[str, Design]
    cells: Cells
    analysis: Analysis


def two_way_models(
    subjects: Array,
    raters: Array,
    values: Array,
    *,
    replicates: bool,
    wanted: Form,
) -> Models:
    """Build the agreement (ICC2) and consistency (ICC3) designs from coded ratings.

    `values` has a rating for each pair of codes, along its last axis. `wanted` is the form that
    will be reported.
    """
    if replicates:
        means, found = CellMeans.of(subjects, raters, values)
        if not means.df_within:
            raise ValueError(NO_REPLICATES)
        layout = replicates_layout(subjects, raters)
        fitted = fit_replicates(layout, values, means)
        designs: dict[str, Design] = {
            "ICC2": AgreementOfReplicates.of(layout, **fitted),
            "ICC3": Replicates.of(layout, **fitted),
        }
        return Models(designs, means.table.cells, found)
    cells = Cells(subjects, raters)
    thorough = wanted.is_consistency and cells.shape[1] <= _FEW_RATERS
    found = analyse(cells, values, _DECOMPOSED_FOR_CONSISTENCY if thorough else DECOMPOSED)
    gaps = None if cells.is_complete else cells
    families = residual_families(cells, values, found)
    agreement = Agreement(
        found.subjects, found.raters, found.rater_products, gaps=gaps, families=families
    )
    consistency = Consistency(found.subjects, gaps, families=families)
    return Models({"ICC2": agreement, "ICC3": consistency}, cells, found)


def table_of_means(design: Design | None) -> Agreement | None:
    """The table with one figure for each rater and subject, given the design of ICC2."""
    if isinstance(design, Replicates):
        return design.cell_means.table
    return design if isinstance(design, Agreement) else None
