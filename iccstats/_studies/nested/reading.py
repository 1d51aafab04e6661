"""From rows or summaries to the checked statistics of three levels."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from iccstats._data.checks.totals import subtotal_notes
from iccstats._data.read.frames import as_frame, is_matrix, is_name
from iccstats._data.read.labels import Labels, combine, compact
from iccstats._data.read.rows import Rows, read_labels
from iccstats._data.reduce import summaries
from iccstats._data.reduce.adjusted import check_terms, collinear, is_plain
from iccstats._data.reduce.population import Population, from_rows, require_rows, summarize
from iccstats._designs.adjusted.condense import CollinearError
from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.nested.layers import Layers
from iccstats._designs.nested.layout import Layout
from iccstats._notes import Note, listing
from iccstats._typing import Array

Names = tuple[Hashable, Hashable]

_CROSSING_ALPHA = 0.005


@dataclass(frozen=True)
class NestedData:
    """Three levels. `inner` is the population of the inner groups, as if they were independent.

    `layers` holds the sums of squares of the residuals from ordinary least squares, and `fitted`
    the coefficients of that regression. With covariates, the `rows` are kept, labelled by their
    inner groups.
    """

    layout: Layout
    layers: Layers
    fitted: Array
    inner: Population
    outer_labels: pd.Index
    names: Names
    rows: Rows | None = None


def one_level_estimator(distribution: str) -> str:
    """The name of the estimator that fits one level of such an outcome."""
    return {"normal": "BhargavaICC", "binomial": "BinaryICC"}.get(distribution, "CountICC")


def two_sources(groups: Any, distribution: str = "normal") -> tuple[Any, Any, Names]:
    """The outer and the inner labels, each as a column name or an array, and their names."""
    if (frame := as_frame(groups)) is not None:
        groups = [frame.at(position) for position in range(len(frame.columns))]
    elif not isinstance(groups, list | tuple) and groups is not None and is_matrix(groups):
        groups = list(np.asarray(groups).T)
    if not isinstance(groups, list | tuple) or len(groups) != 2:
        found = repr(groups) if is_name(groups) else f"{len(groups):,} entries"
        raise ValueError(
            'groups must give two levels, the outer one first, as in ["school", "class"]; got '
            f"{found}. {_instead(groups, distribution)}"
        )
    given = (each if is_name(each) else getattr(each, "name", None) for each in groups)
    outer, inner = (
        default if name is None else name
        for name, default in zip(given, ("outer", "inner"), strict=True)
    )
    if outer == inner or "within" in (outer, inner):
        raise ValueError(
            "The two levels need different names, and neither 'within'; got "
            f"{listing([outer, inner])}."
        )
    return groups[0], groups[1], (outer, inner)


def _instead(groups: Any, distribution: str) -> str:
    """The estimator for fewer levels of groups than two, or for more."""
    if not isinstance(groups, list | tuple) or len(groups) < 2:
        return f"For one level use {one_level_estimator(distribution)}."
    if distribution != "normal":
        return "Only measurements can have more levels, so choose the two that matter most."
    are_columns = all(isinstance(each, str) for each in groups) and len(set(groups)) == len(groups)
    levels = list(groups) if are_columns and len(groups) < 10 else ["school", "year", "class"]
    return (
        f"For more levels use FacetICC(groups={levels[0]!r}, facets={['/'.join(levels)]!r}), whose "
        "result gives the correlation at each level by correlation(same=...)."
    )


def one_level(groups: Hashable, estimator: str) -> str:
    """The call that fits one level alone."""
    return f"{estimator}(groups={groups!r})"


def inner_groups(
    outer: Labels, inner: Labels, names: Names, estimator: str = "BhargavaICC"
) -> tuple[Labels, Labels, Array]:
    """The inner group of each row, and each inner group's outer group and own label's code.

    A refusal names `estimator`, which fits one level of this kind of outcome.
    """
    groups, outer = combine([outer, inner]), compact(outer)
    parents = np.empty(len(groups.names), dtype=np.intp)
    parents[groups.codes] = outer.codes
    if len(outer.names) == 1:
        raise ValueError(
            f"The level {names[0]!r} cannot be estimated, because it has a single label. For "
            f"{names[1]!r} alone use {one_level(names[1], estimator)}."
        )
    own = np.empty_like(parents)
    own[groups.codes] = inner.codes
    if len(outer.names) == len(parents):
        repeated = np.bincount(own).max() > 1
        swap = f" If {names[1]!r} is the outer level, list it first." if repeated else ""
        raise ValueError(
            f"The level {names[1]!r} cannot be distinguished from {names[0]!r}, because every "
            f"{names[0]!r} holds only one {names[1]!r}. Use "
            f"{one_level(names[0], estimator)}.{swap}"
        )
    return groups, Labels(parents, outer.names), own


def _seem_crossed(means: Array, outer: Array, inner: Array) -> bool:
    """Whether inner groups with the same label are alike across the outer groups.

    In a complete table this is the F test of the inner label in a two-way analysis of the groups'
    means. With gaps, each label's sum is scaled by its own variance under nesting.
    """
    siblings = np.bincount(outer)[outer]
    deviations = means - np.bincount(outer, means)[outer] / siblings
    variances = np.bincount(inner, 1 - 1 / siblings)
    repeated = np.bincount(inner, siblings > 1) > 1
    df_labels = int(repeated.sum()) - 1
    df_rest, total = len(means) - (outer.max() + 1) - df_labels, deviations @ deviations
    if min(df_labels, df_rest) < 1 or total <= 1e-24 * (means @ means):
        return False
    # The share of the sum of squares that the labels explain has a beta distribution if they
    # mean nothing, which is the F test in another form.
    squares = np.bincount(inner, deviations)[repeated] ** 2 / variances[repeated]
    share = min(squares.mean() * df_labels / total, 1)
    return bool(special.betaincc(df_labels / 2, df_rest / 2, share) < _CROSSING_ALPHA)


def with_label_note(data: NestedData, inner: Array) -> NestedData:
    """Add a note if inner labels recur. `inner` is the code of each inner group's own label."""
    if np.bincount(inner).max() == 1:
        return data
    (outer_name, inner_name), layout = data.names, data.layout
    text = (
        f"Some labels of {inner_name!r} occur in more than one {outer_name!r}, and were taken as "
        "different groups in each."
    )
    assert data.inner.design.families is not None
    means = data.inner.design.families.means
    if (covariates := layout.covariates) is not None:
        fitted = covariates.matrix @ (layout.basis.to_user @ data.fitted)
        means = means - np.bincount(covariates.codes, fitted) / covariates.sizes
    if _seem_crossed(means, layout.outer, inner):
        text += (
            " But groups with the same label are more alike than would be expected by chance. If "
            "a label means the same everywhere, the factors are crossed: use "
            f"RaterICC(groups={outer_name!r}, rater={inner_name!r}, replicates=True) on the rows."
        )
    return replace(data, inner=replace(data.inner, notes=(*data.inner.notes, Note(text))))


def require_members(
    nobs: float, n_inner: int, names: Names, estimator: str = "BhargavaICC"
) -> None:
    """Refuse inner groups that all have one observation."""
    if nobs == n_inner:
        raise ValueError(
            f"The level {names[1]!r} cannot be separated from the variation between observations, "
            f"because every {names[1]!r} has only one observation. Use "
            f"{one_level(names[0], estimator)}."
        )


def from_nested_rows(
    rows: Rows,
    inner: Labels,
    names: Names,
    matrix: Array | None = None,
    terms: tuple[str, ...] = (),
) -> NestedData:
    """The statistics of complete rows, whose families are the outer groups."""
    require_rows(len(rows.values), rows.n_dropped)
    groups, parents, own = inner_groups(rows.families, inner, names)
    require_members(len(rows.values), len(groups.names), names)
    notes = rows.notes + outer_subtotal_notes(rows)
    rows = replace(rows, families=groups, groups=names[1:], notes=notes)
    data = with_levels(from_rows(rows), rows, parents, names, matrix, terms)
    return with_label_note(data, own)


def outer_subtotal_notes(rows: Rows) -> tuple[Note, ...]:
    """A subtotal of an outer group is one of its rows, whichever inner label it has."""
    outer = compact(rows.families)
    outer_groups = summarize(rows.values, outer.codes, outer.names)[0]
    return subtotal_notes(rows.values, outer.codes, outer_groups, rows.value_name)


def with_levels(
    population: Population,
    rows: Rows,
    parents: Labels,
    names: Names,
    matrix: Array | None,
    terms: tuple[str, ...],
    estimator: str = "BhargavaICC",
) -> NestedData:
    """The statistics of the inner groups' population. Only covariates need its `rows`."""
    if matrix is None or is_plain(matrix):
        return _checked(_of_families(population, parents, names), estimator)
    check_terms(terms)
    covariates = Covariates(np.array(matrix), rows.families.codes)
    layout = Layout(covariates.sizes, parents.codes, covariates)
    try:
        layers, fitted = layout.of_rows(rows.values)
    except CollinearError as error:
        raise ValueError(collinear(error.sets, terms)) from None
    population = replace(population, terms=terms)
    data = NestedData(layout, layers, fitted, population, parents.names, names, rows)
    return _checked(data, estimator)


def _of_families(population: Population, parents: Labels, names: Names) -> NestedData:
    families = population.design.families
    assert families is not None
    layout = Layout(families.sizes, parents.codes)
    layers, fitted = layout.of_means(families.means, families.within.sum())
    fitted = fitted + families.origin / layout.basis.to_user[0]
    return NestedData(layout, layers, fitted, population, parents.names, names)


def _checked(data: NestedData, estimator: str = "BhargavaICC") -> NestedData:
    (outer, inner), terms = data.names, data.inner.terms
    places = f"within {inner!r}", f"between {inner!r} within {outer!r}", f"between {outer!r}"
    for df, place in zip(data.layers.df, places, strict=True):
        if df < 1:
            raise ValueError(
                f"The ICC cannot be estimated, because the covariates ({listing(terms)}) use up "
                f"every degree of freedom {place}. Use fewer, and keep the groups themselves out "
                "of them."
            )
    if data.layers.within_ss == 0:
        left = "" if data.rows is None else " beyond the covariates"
        raise ValueError(
            f"The levels cannot be estimated, because {data.inner.value_name!r} does not vary "
            f"within {inner!r}{left}. If it was recorded once per {inner!r} and copied, keep one "
            f"row of each and use {one_level(outer, estimator)}."
        )
    return data


def from_nested_table(table: Any, value: Any, groups: Any, missing: str) -> NestedData:
    """The statistics of a table with count, mean and var for each inner group."""
    *sources, names = two_sources(groups)
    frame, outcome = summaries.summary_frame(table, ("count", "mean", "var"), value)
    outer, inner = (read_labels(each, "groups", frame, len(frame), None)[0] for each in sources)
    columns = summaries.read_summaries(frame)
    pairs = combine([outer, inner])
    used = np.flatnonzero((pairs.codes >= 0) & (columns[0] > 0) & ~np.isnan(sum(columns)))
    require_rows(len(used), len(frame))
    kept, parents, own = inner_groups(outer.take(used), inner.take(used), names)
    require_members(columns[0][used].sum(), len(kept.names), names)
    population = summaries.from_summaries(columns, pairs, outcome, names[1:], missing)
    # The population has its families in the order in which they first appear.
    order = pd.unique(kept.codes)
    data = _checked(_of_families(population, parents.take(order), names))
    return with_label_note(data, own[order])
