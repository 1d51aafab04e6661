"""The one way out: from a design, its estimate and the notes to a result."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from iccstats._data.reduce.population import Population
from iccstats._designs.base import Coefficients, Estimate
from iccstats._methods import Options, default_options, estimate
from iccstats._methods.advice import binary_notes
from iccstats._notes import Note, Publish, announce
from iccstats._results.model import ModelInfo
from iccstats._results.single import ICCResults
from iccstats._storage import Record

R = TypeVar("R", bound=Record)


def find_estimate(population: Population, estimator: str | None, **options: Any) -> Estimate:
    """The estimate for one sample."""
    chosen = Options(estimator=estimator, **options) if options else default_options(estimator)
    found = estimate(population.design, chosen)
    if np.isnan(found.rho):
        raise ValueError(f"The search for the ICC in {population.value_name!r} did not converge.")
    return found


def make_result(
    kind: type[R],
    population: Population,
    found: Estimate,
    coefficients: Coefficients,
    *,
    name: str,
    title: str,
    notes: Sequence[Note] | None = None,
    publish: Publish = announce,
    **fields: Any,
) -> R:
    """Make the result of one population, of any design, and raise its warnings.

    `name` is that of the estimator's class, and `title` names the model in the summary. `notes`
    follow the population's own, in place of the usual ones on binary outcomes and on the bounds of
    ρ. `fields` are those that only this `kind` of result has, or that it computes differently.
    """
    design, value_name = population.design, population.value_name
    if notes is None:
        notes = [*binary_notes(design, value_name), *design.boundary_notes(found, value_name)]
    clusters = population.clusters
    model = ModelInfo(
        estimator=name,
        title=title,
        endog_names=value_name,
        group_name=population.group_name,
        terms=population.terms,
        group_columns=population.group_columns,
        cluster_name=clusters.name if clusters else None,
        n_clusters=clusters.n if clusters else None,
        _outcome=population.outcome,
        _groups=population.groups,
        _covariates=population.covariates,
    )
    fields = {
        "rho": float(found.rho),
        "se": float(found.se),
        "n_dropped": population.n_dropped,
        "model": model,
        "notes": publish([*population.notes, *notes]),
        "_design": design,
        "_coefficients": coefficients,
        "_labels": population.labels,
    } | fields
    if issubclass(kind, ICCResults):  # a result on a latent scale has none of these
        if "mean" not in fields:
            fields["mean"] = float(coefficients.values @ design.average_row)
        fields["variance"], fields["var_within"] = float(found.variance), float(found.var_within)
        fields["_preview"] = population.preview
        fields["_repeats"] = population.repeats
    return kind(**fields)
