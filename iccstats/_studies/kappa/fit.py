"""From ratings in categories to a coefficient of agreement."""

import numpy as np

from iccstats._data.checks.suspect_values import suspect_value_notes
from iccstats._data.read.labels import Labels, compact
from iccstats._data.read.rows import Rows
from iccstats._data.reduce.clusters import Clusters, settle
from iccstats._data.reduce.family_labels import family_labels
from iccstats._data.reduce.population import Population, columns_of, require_rows
from iccstats._data.reduce.ratings import RatingTable, derived_rater
from iccstats._designs.base import Coefficients
from iccstats._designs.families import Families
from iccstats._designs.kappa.design import Kappa
from iccstats._designs.kappa.patterns import RatingPatterns
from iccstats._fitting.assemble import make_result
from iccstats._notes import Note, Publish, announce, listing, refuse
from iccstats._studies.kappa.categories import CategoryCodes, are_numbers
from iccstats._studies.kappa.checks import identifier_notes, measurement_notes, other_scale_notes
from iccstats._studies.kappa.rater_pairs import MOST_RATERS
from iccstats._studies.kappa.results import KappaResults
from iccstats._studies.kappa.tables import TABLES, table_notes
from iccstats._studies.kappa.words import NAMES, on_common_category
from iccstats._typing import Array

_MANY_RATINGS = 200_000
_REFUSED = "The agreement cannot be estimated"


def _refuse_repeats(table: RatingTable) -> None:
    if table.repeats:
        raise ValueError(
            f"Each rater may rate a subject only once, but we {table.repeats}. Remove rows that "
            "are copies. If the ratings were made on several occasions, fit each by itself."
        )


def _suspect_numbers(
    rows: Rows, subjects: Labels, raters: Labels | None, values: Array
) -> tuple[Note, ...]:
    """Warnings about totals, means and codes for missing values among numbered categories."""
    families = Families.of_rows(values, subjects.codes)
    names = rows.value_name, rows.group_name
    notes = suspect_value_notes(
        families, lambda: subjects.names, *names, values=values, members=subjects.codes
    )
    return notes + (derived_rater(subjects, raters, values) if raters else ())


def _design(
    rows: Rows,
    ratings: RatingPatterns,
    labels: list[object],
    coefficient: str | None,
    weights: str | None,
    positions: Array,
) -> Kappa:
    """The design, once it is known that its coefficient exists."""
    default = "cohen" if ratings.n_raters == 2 else "fleiss"
    design = Kappa(ratings, coefficient or default, weights, positions)
    paired = ratings.paired_counts
    if paired.sum() < 2:
        raise ValueError(
            f"{_REFUSED}, because {'only one' if paired.any() else 'no'} subject has two ratings, "
            f"and at least two must. Check that {rows.group_name!r} labels subjects, and not rows."
        )
    if design.lacks_variation:
        used = np.flatnonzero(paired @ ratings.votes)
        raise ValueError(
            f"{_REFUSED}, because only one category, {listing([labels[used[0]]])}, is used for the "
            "subjects with two ratings or more. The raters agree on all of them, but chance would "
            'do the same. Report that agreement by itself, or use coefficient="gwet" and list all '
            "the possible categories in categories=."
        )
    if coefficient == "cohen" and ratings.rater is None:
        raise ValueError(
            'coefficient="cohen" needs to know who gave each rating. Name that column with rater=, '
            'or use coefficient="fleiss".'
        )
    return design


def fit_kappa(
    rows: Rows,
    categories: CategoryCodes,
    coefficient: str | None,
    weights: str | None,
    rater_name: str | None = None,
    clusters: Clusters | None = None,
    publish: Publish = announce,
    layout: str = "auto",
) -> KappaResults:
    """The result of complete rows, whose values are the numbers that `categories` gave them."""
    require_rows(len(rows.values), rows.n_dropped)
    what = "The table" if rows.outcome is None and rows.is_wide else repr(rows.value_name)
    is_sheet = layout not in TABLES
    checks = table_notes(rows, categories) + identifier_notes(rows) if is_sheet else ()
    refuse(checks)
    labels, positions, codes, on_labels = categories.settle(rows.values, what, weights)
    subjects = compact(rows.families)
    raters = rows.positions and compact(rows.positions)
    if raters and is_sheet and not (rows.is_wide and rows.n_unlabelled):
        _refuse_repeats(RatingTable(subjects, raters))
    ratings = RatingPatterns.of(
        subjects.codes, None if raters is None else raters.codes, codes, len(labels)
    )
    design = _design(rows, ratings, labels, coefficient, weights, positions)
    design = design.in_clusters(settle(clusters, design))
    found = design.estimate()

    agreement = ratings.percent_agreement
    notes = [*checks, *on_labels, *design.boundary_notes(found, rows.value_name)]
    # Unless the categories were listed, any number became one, as a total or a code would.
    are_open = is_sheet and not categories.is_given and are_numbers(labels)
    suspect: tuple[Note, ...] = ()
    # Among very many ratings, the search is worth its time only if the numbers have gaps.
    is_plain = len(codes) > _MANY_RATINGS and np.all(np.diff(positions) == 1)
    if are_open and len(labels) > 2 and not is_plain:
        suspect = _suspect_numbers(rows, subjects, raters, np.array(labels, float)[codes])
    notes += suspect
    if are_open and categories.order is None:
        notes += measurement_notes(design, agreement, what)
    if not suspect:
        notes += other_scale_notes(ratings, raters, rows.is_wide)
    if text := on_common_category(design, labels, agreement):
        notes.append(
            Note(
                text, None, "coefficients() also gives Gwet's coefficient, which is less affected."
            )
        )

    used = None if subjects is rows.families else np.flatnonzero(np.bincount(rows.families.codes))
    population = Population(
        design,
        rows.outcome,
        rows.groups,
        rows.n_dropped,
        rows.notes + rows.families.notes,
        terms=(),
        # A cross table does not tell which subject is which.
        labels=None if layout == "crosstab" else family_labels(rows, subjects.names, used),
        group_columns=columns_of(subjects.names),
        clusters=clusters,
    )
    return make_result(
        KappaResults,
        population,
        found,
        Coefficients(*np.empty((3, 0))),
        name="KappaICC",
        title=NAMES[design.coefficient],
        notes=notes,
        publish=publish,
        percent_agreement=agreement,
        categories=tuple(labels),
        _rater_names=(rater_name or "", *(raters.names[:MOST_RATERS].tolist() if raters else ())),
    )
