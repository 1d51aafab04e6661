"""Fitting the latent model of a binary outcome, and scoring by it."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._data.formula.covariates import Coding
from iccstats._data.formula.formulas import split_response
from iccstats._data.read.labels import compact
from iccstats._data.read.rows import column_names
from iccstats._data.read.values import presence, to_numbers
from iccstats._designs import Binary
from iccstats._designs.binary.links import LINKS
from iccstats._designs.latent.quadrature import Units, marginal
from iccstats._designs.size_counts import Census
from iccstats._fitting.assemble import make_result
from iccstats._fitting.one_way import fit_moments
from iccstats._fitting.sample import Columns, Sample, complete_sample, read_values
from iccstats._fitting.scoring import no_density
from iccstats._notes import listing, silently
from iccstats._studies.binary.events import EventCoding, label_table
from iccstats._studies.binary.reading import Events
from iccstats._studies.binary.results import BinaryResults


def read_events(
    X: Any, y: Any, columns: Columns, outcome: EventCoding, known: Coding | None
) -> Sample:
    """The sample of an outcome that is coded as 0 and 1 by `outcome`, or that counts events."""
    formula, is_computed = split_response(columns.formula)
    are_counts, coded = columns.sizes is not None, None
    if columns.layout == "wide":
        aside = column_names(columns.groups, columns.set_aside())
        coded = label_table(X, columns.value, aside, outcome)
    # If the formula computes the outcome, only the gaps in its column matter at this point.
    convert = presence if is_computed else to_numbers if are_counts else outcome.coded
    rows = read_values(X if coded is None else coded, y, columns, convert)
    sample = complete_sample(rows, replace(columns, formula=formula), known)
    rows = sample.rows
    if not are_counts and (is_computed or (rows.is_wide and coded is None)):
        rows = replace(rows, values=outcome.coded_numbers(rows.values, repr(rows.value_name)))
    n_dropped = int(sample.size_dropped) if are_counts and len(rows.values) else rows.n_dropped
    return replace(
        sample, rows=replace(rows, notes=outcome.notes + rows.notes, n_dropped=n_dropped)
    )


def score_events(result: BinaryResults, sample: Sample) -> float:
    """The log-likelihood per member, with each family's effect integrated out."""
    rows, trials, matrix = sample.rows, sample.sizes, sample.matrix
    if result.rho == 1:
        return no_density()
    codes, n = compact(rows.families).codes, len(rows.values)
    own, order = np.ones(n) if trials is None else trials, np.argsort(codes)
    eta = (np.ones((n, 1)) if matrix is None else matrix) @ result._coefficients.values
    widths = np.bincount(codes)
    sigma = np.full(len(widths), np.sqrt(result.var_between))
    units = Units(eta[order], 0 * order, (rows.values[order], own[order]), widths, sigma)
    llf = marginal(units, LINKS[result.link], np.ones((1, 1)), np.ones((1, len(widths)))).llf[0]
    if np.isnan(llf):
        raise ValueError("The likelihood of these groups could not be computed accurately.")
    return float(llf / own.sum())


def separated(value_name: str, culprits: list[str]) -> ValueError:
    """The refusal of covariates that separate the events from the rest."""
    return ValueError(
        f"The ICC cannot be estimated, because the covariates separate {value_name!r}: some values "
        f"of {listing(culprits)} have only events, or none, so a coefficient is infinite. Remove "
        "that covariate, or merge its levels."
    )


def fit_binary(events: Events, link: str, event: Hashable) -> BinaryResults:
    """Fit both scales, and raise the warnings."""
    population, tally, terms = events
    size_counts, name = population.design.size_counts, population.value_name
    sizes, prevalence = Census(size_counts.sizes, size_counts.counts), float(tally.prevalence)
    design = Binary(tally, link, sizes, prevalence, families=population.design.families)
    if design.likelihood.is_separated:
        columns = tally.separating_columns(tally.sides(tally.events))
        raise separated(name, [terms[at] for at in columns])
    found = design.estimate()
    if np.isnan(found.rho + found.llf):
        raise ValueError(
            f"The search for the latent ICC of {name!r} did not converge. BhargavaICC with "
            'method="robust" gives the correlation of the 0/1 values.'
        )
    observed = fit_moments(
        population, "bhargava", "BinaryICC", title="observed scale", publish=silently
    )
    return make_result(
        BinaryResults,
        replace(population, design=design, terms=terms),
        found,
        design.coefficients(),
        name="BinaryICC",
        title=f"two values, {link} link",
        observed=observed,
        link=link,
        event=event,
        prevalence=prevalence,
        var_between=float(found.variance - found.var_within),
        llf=float(found.llf),
    )
