"""Fitting a design with facets, and scoring by it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._data.reduce.adjusted import is_plain
from iccstats._designs.base import SUBJECTS, Coefficients
from iccstats._designs.facets.bordered import TooLargeError, _choose_blocks
from iccstats._designs.facets.design import Facets
from iccstats._designs.facets.large_sample import subject_shares
from iccstats._designs.facets.reml import Components, fit_components
from iccstats._designs.facets.terms import FacetLayout, Partitions, Term
from iccstats._fitting.assemble import make_result
from iccstats._fitting.sample import Sample
from iccstats._fitting.scoring import expected_values, facet_log_likelihood
from iccstats._methods.advice import binary_notes
from iccstats._notes import BoundaryWarning, Note, announce, listing
from iccstats._studies.facets.cells import cell_repeats
from iccstats._studies.facets.layout import (
    checked_layout,
    factor_codes,
    few_level_notes,
    fixed_notes,
    left_out_terms,
    merged_notes,
    require_repeated_subjects,
    suspect_level_notes,
)
from iccstats._studies.facets.names import facet_positions, read_terms
from iccstats._studies.facets.results import FacetResults
from iccstats._studies.facets.studies import require_estimable
from iccstats._typing import Array

Parents = Mapping[Hashable, list[Hashable]]


def fit_facets(sample: Sample, parents: Parents, form: str, fixed: Any, terms: Any) -> FacetResults:
    """Estimate the variance components by REML, and raise the warnings."""
    rows = sample.rows
    names = (rows.group_name, *map(str, parents))
    if rows.outcome is not None and rows.value_name in names[1:]:
        raise ValueError(f"{rows.value_name!r} is the outcome, so remove it from facets.")
    require_repeated_subjects(rows.families.codes, names)
    # The one-way design brings the checks of the outcome and the covariates, and the subjects'
    # means, which plots and comparisons use.
    population = sample.population(SUBJECTS)
    wanted = read_terms(terms, names, sample.columns.constructor_groups)
    matrix = None if sample.matrix is None or is_plain(sample.matrix) else np.array(sample.matrix)
    codes = factor_codes(rows.families, sample.labels, parents)
    layout = checked_layout(codes, names, wanted, matrix)
    kept = sorted(set(facet_positions("fixed", [] if fixed is None else fixed, layout, names)))
    components, coefficients, parts = _estimate(layout, rows.values, rows.value_name, names)
    true, error = layout.decision_weights(agreement=form == "agreement", fixed=kept)
    shares = subject_shares(layout, components, parts)
    facts = population.design.facts
    design = Facets(layout, components, true, error, names, kept_shares=shares, **facts)
    require_estimable(design, rows.value_name)
    found = design.estimate()
    notes = [
        *suspect_level_notes(rows, sample.labels, parents),
        *binary_notes(design, rows.value_name),
        *design.boundary_notes(found, rows.value_name),
        *_copy_notes(design, rows.value_name),
        *merged_notes(layout, names, wanted),
        *few_level_notes(layout, names, kept),
        *fixed_notes(layout, names, kept),
    ]
    repeats = population.repeats and cell_repeats(population.repeats, layout, rows.values, names)
    return make_result(
        FacetResults,
        replace(population, design=design, repeats=repeats),
        found,
        coefficients,
        name="FacetICC",
        title="generalizability study, REML",
        notes=notes,
        form=form,
        fixed=tuple(names[at] for at in kept),
        _left_out=() if wanted is None else left_out_terms(layout),
        llf=np.inf if components.is_unbounded else float(found.llf),
    )


def _estimate(
    layout: FacetLayout, values: Array, value_name: str, names: Sequence[str]
) -> tuple[Components, Coefficients, Array | None]:
    try:
        components, coefficients, parts = fit_components(layout, values)
    except TooLargeError as error:
        raise ValueError(f"{error} {_smaller_model(layout, names)}") from None
    except np.linalg.LinAlgError:
        raise ValueError(
            f"These data cannot tell the variances of {listing(layout.names, 10)} apart. Leave out "
            "interactions or facets with terms=, which lists the terms to fit."
        ) from None
    if coefficients is None or np.isnan(components.deviance):
        raise ValueError(
            f"The search for the variances of {value_name!r} did not converge. Check for rows that "
            "are copies of others. If there are few rows for so many terms, fit fewer with terms=."
        )
    return components, coefficients, parts


def _smaller_model(layout: FacetLayout, names: Sequence[str]) -> str:
    """The remedy for a table that is too large: the most terms that it has room for."""
    partitions = Partitions(layout.codes)

    def fits(terms: Sequence[Term]) -> bool:
        try:
            _choose_blocks(partitions, tuple(terms))
        except TooLargeError:
            return False
        return True

    own_terms = {partitions.closure([at]) for at in range(len(names))}
    kept = [term for term in layout.terms if term in own_terms]
    if not fits(kept):
        largest = np.argsort(-layout.n_levels, kind="stable")[:2]
        return (
            "Leaving out interactions with terms= would not be enough. Fit a part of the data, "
            f"with fewer levels of {listing(names[at] for at in largest)}."
        )
    for term in layout.terms:
        if term not in kept and fits([*kept, term]):
            kept.append(term)
    listed = [name for name, term in zip(layout.names, layout.terms, strict=False) if term in kept]
    return f"Leave out the largest interactions with terms={listed!r}, or fit a part of the data."


def _copy_notes(design: Facets, value_name: str) -> list[Note]:
    finding = f"The replicates of {value_name!r} never differ."
    remedy = "Check that rows were not copied."
    are_copies = design.fit.variances[-1] == 0 and design.layout.has_replicates
    return [Note(finding, BoundaryWarning, remedy)] if are_copies and not design.is_perfect else []


def score_facets(result: FacetResults, sample: Sample, parents: Parents) -> float:
    """The normal log-likelihood per row, with every subject and level taken to be a new one."""
    layout, variances = result._design.layout, result._design.fit.variances
    if variances[-1] == 0:
        text = (
            "The fitted error variance is 0, where the likelihood is not defined, so the score "
            "is -inf."
        )
        announce([Note(text, BoundaryWarning)])
        return -np.inf
    codes = factor_codes(sample.rows.families, sample.labels, parents)
    residuals = sample.rows.values - expected_values(result, sample)
    return facet_log_likelihood(codes, layout.terms, variances, residuals)
