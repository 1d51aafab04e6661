"""Fitting the latent model of a binary outcome, and scoring by it."""

from collections.abc import Hashable

import numpy as np

from iccstats._data.build.binary import Events
from iccstats._data.read.labels import compact
from iccstats._data.read.rows import Rows
from iccstats._designs import Binary
from iccstats._designs.base import Estimate
from iccstats._designs.binary.links import LINKS
from iccstats._designs.binary.quadrature import Units, marginal
from iccstats._designs.size_counts import Census
from iccstats._fitting.assemble import assemble, boundary_notes, find_estimate
from iccstats._fitting.scoring import no_density
from iccstats._notes import BoundaryWarning, Note, announce, listing, silently
from iccstats._numerics import fisher
from iccstats._results.binary import BinaryResults
from iccstats._results.model import ModelInfo
from iccstats._results.single import ICCResults
from iccstats._typing import Array


def score_events(
    result: BinaryResults, rows: Rows, trials: Array | None, matrix: Array | None
) -> float:
    """The log-likelihood per member of complete rows."""
    if result.rho == 1:
        return no_density()
    codes, n = compact(rows.families).codes, len(rows.values)
    own, order = np.ones(n) if trials is None else trials[rows.kept], np.argsort(codes)
    eta = (np.ones((n, 1)) if matrix is None else matrix) @ result._coefficients.values
    widths = np.bincount(codes)
    sigma = np.full(len(widths), np.sqrt(result.var_between))
    units = Units(eta[order], rows.values[order], own[order], np.ones((n, 1)), widths, sigma)
    llf = marginal(units, LINKS[result.link], np.ones(len(widths)), 0 * widths, 1).llf[0]
    if np.isnan(llf):
        raise ValueError("The likelihood of these families could not be computed accurately.")
    return float(llf / own.sum())


def _refuse_separation(design: Binary, terms: tuple[str, ...], value_name: str) -> None:
    if not design.likelihood.is_separated:
        return
    tally = design.tally
    assert tally.matrix is not None
    weights = np.abs(tally.basis.to_user @ tally.separation(tally.events))
    weights *= np.ptp(tally.matrix, axis=0)
    culprits = [terms[at] for at in np.argsort(-weights) if weights[at] > 1e-6 * weights.max()]
    raise ValueError(
        f"rho cannot be estimated, because the covariates separate {value_name!r}: some values of "
        f"{listing(culprits)} have only events, or none, so a coefficient is infinite. Remove that "
        "covariate, or merge its levels."
    )


def _bound_notes(design: Binary, found: Estimate, value_name: str) -> list[Note]:
    if (t := found.t) == 0:
        text = (
            "The latent variance is estimated at 0: the families differ no more than chance would "
            "make them. rho has no standard error there; rely on its interval."
        )
    elif t < fisher.HIGHEST:
        text = "The likelihood is level about the estimate, which therefore has no standard error."
        return [Note(text, BoundaryWarning)] * bool(np.isnan(found.se))
    elif design.tally.n_mixed == 0:
        text = (
            "There is no variation within families, so rho is 1, and neither it nor the "
            f"coefficients have a standard error. Check that {value_name!r} was not recorded once "
            "per family and copied."
        )
    else:
        limit = fisher.to_rho(design.likelihood.highest, design.scale)
        text = (
            f"The likelihood still rises at rho = {limit:.6f}, so rho is reported as 1, without "
            "standard errors or coefficients. Within families, next to nothing is left to chance."
        )
    return [Note(text, BoundaryWarning)]


def fit_binary(events: Events, link: str, event: Hashable) -> BinaryResults:
    """Fit both scales, and raise the warnings."""
    population, tally, terms = events
    size_counts, name = population.design.size_counts, population.value_name
    sizes, prevalence = Census(size_counts.sizes, size_counts.counts), float(tally.prevalence)
    design = Binary(tally, link, sizes, prevalence, families=population.design.families)
    _refuse_separation(design, terms, name)
    found, linear = design.estimate(), find_estimate(population, None)
    if np.isnan(found.rho + found.llf):
        raise ValueError(
            f"The search for the latent rho of {name!r} did not converge. BhargavaICC with "
            'method="robust" gives the correlation of the 0/1 values.'
        )
    observed = assemble(
        ICCResults,
        population,
        linear,
        "bhargava",
        name="BinaryICC",
        title="observed scale",
        notes=boundary_notes(population, linear),
        publish=silently,
    )
    return BinaryResults(
        rho=float(found.rho),
        se=float(found.se),
        observed=observed,
        link=link,
        event=event,
        prevalence=prevalence,
        var_between=float(found.variance - found.var_within),
        llf=float(found.llf),
        n_dropped=population.n_dropped,
        model=ModelInfo(
            "BinaryICC", f"two values, {link} link", name, population.group_name, terms
        ),
        notes=announce([*population.notes, *_bound_notes(design, found, name)]),
        _design=design,
        _coefficients=design.coefficients(),
        _labels=population.labels,
    )
