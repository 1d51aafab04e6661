"""The one way out: from a design, its estimate and the notes to a result."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from iccstats._data.build.population import Population
from iccstats._designs.base import Coefficients, Estimate
from iccstats._designs.linear.design import Linear
from iccstats._methods import Options, estimate
from iccstats._methods.advice import binary_notes
from iccstats._notes import BoundaryWarning, Note, Publish, announce
from iccstats._results.model import ModelInfo
from iccstats._results.single import ICCResults
from iccstats._storage import Record

R = TypeVar("R", bound=Record)


def boundary_notes(population: Population, found: Estimate) -> list[Note]:
    """Warnings about an estimate on or beyond the edge of the range of ρ."""
    design, rho, bound = population.design, float(found.rho), float(population.design.lower_bound)
    least = (
        f"the least correlation that a {design.nouns.group} of {int(design.size_counts.largest):,} "
        "can have"
    )
    if design.is_perfect:
        left = " beyond the fixed effects" * design.base.is_adjusted
        text = (
            f"There is no variation within {design.nouns.groups}{left}, so rho is 1 and its "
            f"interval is (1, 1). Check that {population.value_name!r} was not recorded once per "
            f"{design.nouns.group} and copied."
        )
    elif rho > bound + 1e-12:
        return []
    elif not isinstance(design, Linear):
        text = (
            f"The estimate {round(rho, 12):.4g} is the least that this form can give: the subjects "
            "differ far less than chance would make them."
        )
    elif rho < bound - 1e-12:
        text = (
            f"The estimate {rho:.4g} is below {bound:.4g}, {least}. It is reported unclipped; "
            "rely on the interval."
        )
    else:
        text = (
            f"The estimate sits on {bound:.4g}, {least}. Rely on the interval, not on the "
            "standard errors."
        )
    return [Note(text, BoundaryWarning)]


def find_estimate(population: Population, estimator: str | None, **options: Any) -> Estimate:
    """The estimate for one sample."""
    found = estimate(population.design, Options(estimator=estimator, **options))
    if np.isnan(found.rho):
        raise ValueError(f"The search for rho in {population.value_name!r} did not converge.")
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
        notes = [*binary_notes(design, value_name), *boundary_notes(population, found)]
    fields = {
        "rho": float(found.rho),
        "se": float(found.se),
        "n_dropped": population.n_dropped,
        "model": ModelInfo(name, title, value_name, population.group_name, population.terms),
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
    return kind(**fields)
