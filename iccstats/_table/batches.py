"""From a block of outcomes to batches that share a design."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from iccstats._data.reduce.clusters import Clusters
from iccstats._data.reduce.population import is_binary
from iccstats._designs import Adjusted, Design, OneWay
from iccstats._designs.crossed.forms import Form, find_form
from iccstats._methods import (
    Options,
)
from iccstats._numerics.generalized import N_POINTS
from iccstats._table.gaps import choose_analysis
from iccstats._table.outcomes import Outcomes, SortedRows
from iccstats._typing import Array

Figures = dict[str, Array]

_SHARED = 100  # from so many columns with the same gaps, one decomposition for all is the faster
_DRAWS_AT_ONCE = 2_000_000
_DESIGN_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Job:
    """What to compute. `form` is None for plain families, and `null` is None for no test."""

    form: Form | None
    method: str | None
    alpha: float
    null: float | None
    options: Options
    n_ratings: float | None
    replicates: bool
    measurement_error: bool


def choose_form(name: str | None, *, has_raters: bool, is_adjusted: bool) -> Form | None:
    """The form that was asked for, or else the default, once it is known to suit the arguments."""
    if name is None and not has_raters:
        return None
    form = find_form("ICC2" if name is None else name)
    if form.is_two_way and not has_raters:
        raise ValueError(f"form={name!r} needs rater=, the column that says who gave each rating.")
    if form.is_two_way_agreement and is_adjusted:
        consistency = form.as_consistency().name
        raise ValueError(
            f"Absolute agreement (form={form.name!r}) cannot be adjusted for covariates in a "
            f'table. For adjusted consistency, set form="{consistency}". For adjusted agreement, '
            "fit each outcome with FacetICC."
        )
    return form


class Batch(NamedTuple):
    """Some columns of a block. For each population it has a design, and any clusters."""

    columns: Array
    designs: list[Design]
    clusters: list[Clusters | None]


def batches(
    outcomes: Outcomes, block: slice, job: Job, reasons: Array, doubts: Array
) -> Iterator[Batch]:
    """Batches of the block's usable columns. The others get their reason written into `reasons`."""
    parts, families = outcomes.read(block, reasons, doubts)
    usable = np.flatnonzero(reasons == "")
    if not len(usable):
        return
    binary = np.array([is_binary(part) for part in parts])
    layouts = list(outcomes.layouts.values())
    clusters = [layout.clusters for layout in layouts]
    adjusted = any(layout.covariates for layout in layouts)

    def batch(columns: Array, designs: list[Design], clusters: list[Clusters | None]) -> Batch:
        pairs = zip(designs, binary[:, columns[0]], strict=True)
        marked = [replace(each, binary_outcome=True) if is_so else each for each, is_so in pairs]
        return Batch(columns, marked, clusters)

    step = _most_at_once(layouts, job) or len(usable)
    # An outcome with two values always counts as heavy-tailed, which a design notes for its batch.
    kinds = np.zeros(len(usable), dtype=np.intp)
    if binary.any():
        kinds = np.unique(binary[:, usable], axis=1, return_inverse=True)[1].ravel()
    for alike in (usable[kinds == at] for at in range(kinds.max() + 1)):
        if not adjusted and (job.form is None or not job.form.is_two_way):
            taken = families if len(alike) == len(reasons) else [f.take(alike) for f in families]
            yield batch(alike, [OneWay(each.tabulate(), families=each) for each in taken], clusters)
            continue
        for start in range(0, len(alike), step):
            sets = _same_gaps(parts, alike[start : start + step])
            if len(sets) > 2:
                together, sets = _own_gaps(parts, sets, layouts, job)
                yield from (batch(columns, own, clusters) for columns, own in together)
            for columns in sets:
                pairs = [(part.T[columns], own) for part, own in zip(parts, layouts, strict=True)]
                try:
                    designs = [
                        _adjusted(*pair) if adjusted else _two_way(*pair, job) for pair in pairs
                    ]
                except ValueError as error:
                    reasons[columns] = str(error)
                else:
                    yield batch(columns, designs, [_clusters_left(*pair) for pair in pairs])


def _clusters_left(values: Array, layout: SortedRows) -> Clusters | None:
    """The clusters of the families that have a value, for outcomes that share their gaps."""
    if layout.clusters is None:
        return None
    return layout.clusters.take(np.unique(layout.families.codes[~np.isnan(values[0])]))


def _most_at_once(layouts: list[SortedRows], job: Job) -> int | None:
    """The limit on the outcomes in a batch, where each takes many draws."""
    if job.replicates and job.method in (None, "generalized", "robust-generalized"):
        return max(_DRAWS_AT_ONCE // (2 * N_POINTS), 1)
    if not (job.measurement_error and (job.method or "").endswith("generalized") and job.form):
        return None
    if not job.form.is_two_way_agreement:
        return None
    # Each draw solves an equation with up to one term for each rater.
    n_raters = max((len(each.ratings.raters.names) for each in layouts if each.ratings), default=1)
    return max(_DRAWS_AT_ONCE // (N_POINTS * n_raters), 1)


def _same_gaps(parts: list[Array], columns: Array) -> list[Array]:
    """The columns in sets that lack the same rows, and so share a design."""
    gaps = np.isnan(parts[0] if len(parts) == 1 else np.vstack(parts))
    if np.all(gaps == gaps[:, :1]):
        return [columns]
    # Pack each column's gaps into one string of bytes, so that equal patterns can be sorted out.
    packed = np.ascontiguousarray(np.packbits(gaps[:, columns], axis=0).T)
    patterns = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    ordered, ends = columns[np.argsort(patterns, kind="stable")], np.cumsum(np.bincount(patterns))
    return [ordered[start:stop] for start, stop in itertools.pairwise([0, *ends.tolist()])]


def _own_gaps(
    parts: list[Array], sets: list[Array], layouts: list[SortedRows], job: Job
) -> tuple[list[tuple[Array, list[Design]]], list[Array]]:
    """Analyse in one batch the outcomes whose pattern of missing values few others share.

    Also return the sets of outcomes that must still be analysed one set at a time.
    """
    chosen = (choose_analysis(layout, job.form, job.replicates) for layout in layouts)
    analyses = [each for each in chosen if each]
    rare = [each for each in sets if len(each) < _SHARED]
    if not rare or len(analyses) < len(layouts):
        return [], sets
    together, left = [], [each for each in sets if len(each) >= _SHARED]
    # A regression gives each outcome its own copy of the design matrix, which limits a batch.
    n_cells = sum(_design_cells(layout) for layout in layouts)
    columns, step = np.concatenate(rare), max(_DESIGN_CELLS_AT_ONCE // n_cells, 1)
    waiting = [columns[start : start + step] for start in range(0, len(columns), step)]
    while waiting:
        columns = waiting.pop()
        found = [analyse(part.T[columns]) for analyse, part in zip(analyses, parts, strict=True)]
        regular = np.all([own for _, own in found], axis=0)
        if not regular.all():
            left += _same_gaps(parts, columns[~regular])
        if not len(columns := columns[regular]):
            continue
        if all(own.sum() == len(columns) for _, own in found):
            together.append((columns, [design for design, _ in found if design]))
        else:  # the populations' designs must hold the same outcomes
            waiting.append(columns)
    return together, left


def _design_cells(layout: SortedRows) -> int:
    """The size of the design matrix, of the covariates or else of the raters."""
    if layout.covariates:
        return layout.covariates.matrix.size
    assert layout.ratings is not None
    return len(layout.rows) * len(layout.ratings.raters.names)


def _adjusted(values: Array, layout: SortedRows) -> Design:
    covariates, rows = layout.covariates, np.flatnonzero(~np.isnan(values[0]))
    assert covariates is not None
    if len(rows) < values.shape[1]:
        covariates, values = covariates.take(rows), values[:, rows]
    if place := covariates.used_up:
        raise ValueError(f"the covariates use up every degree of freedom {place} groups")
    statistics, families = covariates.analyse(values, by_family=True)
    return Adjusted(statistics, None, covariates, families=families)


def _two_way(values: Array, layout: SortedRows, job: Job) -> Design:
    assert layout.ratings is not None
    assert job.form is not None
    table = layout.ratings
    rows = np.flatnonzero(~np.isnan(values[0]))
    if len(rows) < values.shape[1]:
        table, values = table.take(rows), values[:, rows]
    return table.models(values, job.form, job.replicates).designs[job.form.model]
