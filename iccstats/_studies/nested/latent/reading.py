"""From rows of events or of counts to the checked data of three levels, on both scales."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iccstats._data.read.labels import Labels, compact
from iccstats._data.read.rows import Rows
from iccstats._data.reduce.adjusted import is_plain, with_intercept
from iccstats._data.reduce.population import Population, require_rows
from iccstats._designs.binary.tally import Tally
from iccstats._designs.latent.cells import LatentCells
from iccstats._designs.nested_latent.model import NestedModel
from iccstats._fitting.sample import Sample
from iccstats._notes import checking
from iccstats._studies.binary.fit import separated
from iccstats._studies.binary.reading import from_events
from iccstats._studies.counts.fit import count_cells, only_zeros, rates_of, require_counts
from iccstats._studies.nested.reading import (
    NestedData,
    inner_groups,
    one_level_estimator,
    outer_subtotal_notes,
    require_members,
    with_label_note,
    with_levels,
)
from iccstats._typing import Array

_MOST_MEMBERS = 2e7  # that events out of trials may be spread into, for covariates


class LatentData(NamedTuple):
    """The latent `model` with its `terms`, and the data of the `observed` scale.

    `clusters` is the population of the outer groups on that scale, without their inner groups.
    """

    model: NestedModel
    terms: tuple[str, ...]
    rows: Rows
    observed: NestedData
    clusters: Population


def nested_model(
    sample: Sample, inner: Labels, parents: Array, distribution: str, link: str
) -> NestedModel:
    """The model of rows that lie in these inner groups, whose outer groups are `parents`."""
    # Number the inner groups so that those of each outer group follow one another.
    order = np.argsort(parents, kind="stable")
    codes = np.argsort(order)[inner.codes]
    rows, matrix = replace(sample.rows, families=Labels(codes, inner.names[order])), sample.matrix
    cells: LatentCells
    if distribution == "binomial":
        trials = np.ones(len(codes)) if sample.sizes is None else sample.sizes
        if matrix is None or is_plain(matrix):
            matrix = np.empty((len(codes), 0))
        cells = Tally.of_rows(rows.values, trials, codes, matrix)
        cells = cells if matrix.size else replace(cells, matrix=None)
    else:
        cells, link = count_cells(replace(sample, rows=rows)), "log"
    assert cells.widths is not None
    n_inner = np.bincount(parents)
    widths = np.add.reduceat(cells.widths, np.cumsum(n_inner) - n_inner)
    by_outer = LatentCells(cells.events, cells.trials, np.ones(len(widths)), cells.matrix, widths)
    return NestedModel(by_outer, cells.widths, n_inner, distribution, link)


def _population(sample: Sample, is_count: bool, is_adjusted: bool) -> Population:
    """The rows' families on the observed scale, with the checks of one level."""
    if is_count:
        return rates_of(sample, is_adjusted)
    matrix = sample.matrix if is_adjusted else None
    return from_events(sample.rows, sample.sizes, matrix, sample.terms).population


def _members(sample: Sample, is_count: bool, matrix: Array) -> tuple[Rows, Array]:
    """A row for each observation on the observed scale, and their design."""
    rows, sizes = sample.rows, sample.sizes
    if sizes is None:
        return rows, matrix
    if is_count:
        return replace(rows, values=rows.values / sizes), matrix
    if sizes.sum() > _MOST_MEMBERS:
        raise ValueError(
            f"With covariates, three levels take at most {_MOST_MEMBERS:,.0f} trials in all; got "
            f"{sizes.sum():,.0f}. Leave the covariates out."
        )
    # Even places of `repeats` count a row's events, and odd places its other trials.
    repeats = np.column_stack([rows.values, sizes - rows.values]).ravel().astype(np.intp)
    places = np.arange(len(repeats)).repeat(repeats)
    members = replace(rows, values=1.0 - places % 2, families=rows.families.take(places // 2))
    return members, matrix[places // 2]


def read_latent(sample: Sample, distribution: str, link: str) -> LatentData:
    """The data of complete rows, whose families are the outer groups."""
    rows, is_count = sample.rows, distribution != "binomial"
    [(inner_name, inner)] = sample.labels.items()
    names = sample.columns.group_name, inner_name
    estimator = one_level_estimator(distribution)
    require_rows(len(rows.values), rows.n_dropped)
    groups, parents, own = inner_groups(rows.families, inner, names, estimator)
    model = nested_model(sample, groups, parents.codes, distribution, link)
    require_members(model.inner_sizes.sum(), len(groups.names), names, estimator)

    notes = rows.notes
    if is_count:
        require_counts(model.cells, rows.value_name)
        notes += outer_subtotal_notes(rows)
    by_inner = replace(sample, rows=replace(rows, families=groups, groups=names[1:], notes=notes))
    population = _population(by_inner, is_count, is_adjusted=False)
    members, matrix, terms = by_inner.rows, None, sample.terms
    if model.cells.matrix is not None:
        assert sample.matrix is not None
        matrix, terms = with_intercept(sample.matrix, sample.terms)
        members, matrix = _members(by_inner, is_count, matrix)
    observed = with_levels(population, members, parents, names, matrix, terms, estimator)

    if columns := model.cells.separating_columns(model.sides):
        refusal = only_zeros if is_count else separated
        raise refusal(rows.value_name, [sample.terms[at] for at in columns])
    with checking(False):  # the rows have been checked in their inner groups
        by_outer = replace(rows, families=compact(rows.families), groups=names[:1], notes=())
        clusters = _population(replace(sample, rows=by_outer), is_count, matrix is not None)
    terms = ("Intercept",) if matrix is None else sample.terms
    return LatentData(model, terms, rows, with_label_note(observed, own), clusters)
