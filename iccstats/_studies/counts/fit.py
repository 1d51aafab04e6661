"""Checking counts, fitting their latent model, and scoring by it."""

from dataclasses import fields, replace

import numpy as np

from iccstats._data.read.labels import compact
from iccstats._data.reduce.adjusted import from_design, is_plain, with_intercept
from iccstats._data.reduce.population import Population, from_rows, require_rows, suspect_row_notes
from iccstats._designs.counts.design import DISTRIBUTIONS, Counts
from iccstats._designs.counts.likelihood import Model, log_likelihood
from iccstats._designs.counts.observed import AdjustedRates, Rates
from iccstats._designs.counts.response import poisson_saturated
from iccstats._designs.counts.sensitivity import sensitivity_notes
from iccstats._designs.latent.cells import LatentCells
from iccstats._fitting.assemble import make_result
from iccstats._fitting.one_way import fit_moments
from iccstats._fitting.sample import Sample
from iccstats._fitting.scoring import no_density
from iccstats._notes import Note, listing, silently
from iccstats._studies.counts.notes import (
    overdispersion_notes,
    theta_notes,
    two_value_notes,
    zero_notes,
)
from iccstats._studies.counts.results import CountResults
from iccstats._typing import Array

_LARGEST_COUNT = 1e12


def check_exposure(values: Array, exposure: Array, names: tuple[str, str]) -> None:
    """Refuse an exposure that is not positive."""
    if len(wrong := exposure[exposure <= 0]):
        raise ValueError(
            f"The exposure {names[1]!r} must be positive, but it holds {wrong[0]:g}. Give the "
            f"time, area or effort itself, not its logarithm, and drop the rows that had none."
        )


def count_cells(sample: Sample) -> LatentCells:
    """The checked counts, family by family."""
    rows, counts, matrix = sample.rows, sample.rows.values, sample.matrix
    require_rows(len(counts), rows.n_dropped)
    must = f"{rows.value_name!r} must hold counts, but it has"
    if counts.min() < 0:
        raise ValueError(
            f"{must} the negative value {counts.min():g}. If that stands for a missing count, "
            "replace it by NaN."
        )
    if len(fractions := counts[counts % 1 != 0]):
        raise ValueError(
            f"{must} the fractional value {float(fractions[0])!r}, which is not a whole number. "
            f"For a rate, give the count itself, with its time or area as exposure=. For a "
            f"measurement, use BhargavaICC."
        )
    if counts.max() > _LARGEST_COUNT:
        raise ValueError(
            f"{rows.value_name!r} reaches {counts.max():.3g}, and counts above 1e12 cannot be "
            "fitted accurately. Use BhargavaICC on their logarithms."
        )
    codes = compact(rows.families).codes
    order, widths = np.argsort(codes, kind="stable"), np.bincount(codes)
    exposure = np.ones(len(counts)) if sample.sizes is None else sample.sizes[order]
    matrix = None if matrix is None or is_plain(matrix) else matrix[order]
    return LatentCells(counts[order], exposure, np.ones(len(widths)), matrix, widths)


def rates_of(sample: Sample, is_adjusted: bool) -> Population:
    """The population of count/exposure, by the linear model."""
    rows = sample.rows
    if sample.sizes is not None:
        name = f"{rows.value_name} per unit of exposure"
        varies = bool(np.ptp(sample.sizes))  # one group may then outweigh all the others
        notes = rows.notes + suspect_row_notes(rows, must_add_up=varies, out_of=sample.sizes)
        rates = rows.values / sample.sizes
        rows = replace(rows, values=rates, outcome=name, notes=notes, are_rates=True)
    if sample.matrix is None or not is_adjusted:
        return from_rows(rows)
    return from_design(rows, *with_intercept(sample.matrix, sample.terms))


def _as_counts(population: Population, sample: Sample, model: Model) -> Population:
    """The population of rates, with a design that knows how to draw counts."""
    design, counts = population.design, sample.rows.values
    exposure = np.ones(len(counts)) if sample.sizes is None else np.array(sample.sizes)
    rate = float(np.mean(counts / exposure))
    # The excess is the model's, but no more than all the variation of the rates leaves room for.
    excess = min(model.phi * np.exp(model.variance), np.var(counts / exposure) / rate**2)
    observed = (AdjustedRates if design.is_adjusted else Rates)(
        **{each.name: getattr(design, each.name) for each in fields(design)},
        codes=np.array(compact(sample.rows.families).codes),
        exposure=exposure,
        rate=rate,
        excess=float(excess),
    )
    return replace(population, design=observed)


def require_counts(cells: LatentCells, name: str) -> None:
    """Refuse counts that are all zero."""
    if not cells.events.any():
        raise ValueError(
            f"The ICC cannot be estimated, because the counts of {name!r} are all zero."
        )


def only_zeros(name: str, culprits: list[str]) -> ValueError:
    """The refusal of covariates that separate the zeros from the other counts."""
    return ValueError(
        f"The ICC cannot be estimated, because {name!r} has only zeros at some level or values "
        f"of {listing(culprits)}, so a coefficient is infinite. Remove that "
        "covariate, merge its levels, or drop those rows."
    )


def _dispersion_notes(design: Counts, name: str) -> list[Note]:
    notes = two_value_notes(design.cells, name, "use BinaryICC")
    if design.distribution != "poisson":
        return notes + theta_notes(float(design.likelihood.fitted.phi))
    if notes:
        return notes
    wider = replace(design, distribution="negative-binomial").estimate()
    statistic = float(2 * wider.llf + design.likelihood.deviance)
    return overdispersion_notes(statistic, name, f"{wider.rho:.3g}")


def fit_counts(sample: Sample, distribution: str) -> CountResults:
    """Fit both scales, and raise the warnings."""
    cells, name = count_cells(sample), sample.rows.value_name
    require_counts(cells, name)
    population = rates_of(sample, cells.matrix is not None)
    terms = ("Intercept",) if cells.matrix is None else sample.terms
    design = Counts(cells, distribution, families=population.design.families)
    if design.likelihood.is_separated:
        columns = cells.separating_columns(design.likelihood.sides(cells.events))
        raise only_zeros(name, [terms[at] for at in columns])
    found = design.estimate()
    if np.isnan(found.rho + found.llf):
        raise ValueError(
            f"The search for the latent ICC of {name!r} did not converge. BhargavaICC with "
            'method="robust" gives the correlation of the counts themselves.'
        )
    model = design.likelihood.fitted
    rates = _as_counts(population, sample, model)
    return make_result(
        CountResults,
        replace(population, design=design, terms=terms, outcome=sample.rows.outcome),
        found,
        design.coefficients(),
        name="CountICC",
        title=f"{DISTRIBUTIONS[distribution]} counts",
        notes=[
            *design.boundary_notes(found, name),
            *_dispersion_notes(design, name),
            *zero_notes(model, cells, name),
            *sensitivity_notes(
                float(model.variance), float(model.mean), float(model.phi), cells.trials
            ),
        ],
        observed=fit_moments(
            rates, "bhargava", "CountICC", title="observed scale", publish=silently
        ),
        distribution=distribution,
        theta=float(1 / model.phi),
        mean_count=float(model.mean),
        var_between=np.inf if np.isinf(found.variance) else float(model.variance),
        llf=float(found.llf),
    )


def score_counts(result: CountResults, sample: Sample) -> float:
    """The log-likelihood per row, with each family's effect integrated out."""
    cells = count_cells(sample)
    if np.isinf(result.var_between):
        return no_density()
    assert cells.widths is not None
    ones = np.ones((len(cells.events), 1))
    eta = (ones if cells.matrix is None else cells.matrix) @ result._coefficients.values
    figures = np.array([[result.var_between], [1 / result.theta], [result.mean_count]])
    model = Model(eta + np.log(cells.trials), *figures)
    llf = log_likelihood(cells.events[None], model, ones, cells.widths).llf[0]
    if np.isnan(llf):
        raise ValueError("The likelihood of these groups could not be computed accurately.")
    return float((llf + poisson_saturated(cells.events).sum()) / len(ones))
