"""Putting an estimate and its population together into a result."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from iccstats._data.build.population import Population
from iccstats._designs import Adjusted
from iccstats._designs.base import Coefficients, Estimate
from iccstats._designs.linear.design import Linear
from iccstats._methods import ESTIMATORS, Options, estimate
from iccstats._methods.advice import binary_notes
from iccstats._notes import BoundaryWarning, Note, Publish, announce
from iccstats._results.model import ModelInfo
from iccstats._results.single import ICCResults

R = TypeVar("R", bound=ICCResults)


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


def assemble(
    kind: type[R],
    population: Population,
    found: Estimate,
    estimator: str,
    *,
    name: str,
    title: str | None = None,
    coefficients: Coefficients | None = None,
    notes: Sequence[Note] | None = None,
    publish: Publish = announce,
    **fields: Any,
) -> R:
    """Build a result and raise its warnings. `notes` replaces the usual ones on the bounds.

    `estimator` is a name in `ESTIMATORS`, and `name` that of the class.
    """
    design, entry = population.design, ESTIMATORS[estimator]
    coefficients = coefficients or entry.coefficients(design, found)
    names = population.value_name, population.group_name, population.terms
    return kind(
        rho=float(found.rho),
        se=float(found.se),
        variance=float(found.variance),
        var_within=float(found.var_within),
        mean=float(
            coefficients.values @ (design.average_row if isinstance(design, Adjusted) else [1])
        ),
        n_dropped=population.n_dropped,
        model=ModelInfo(name, title or entry.title, *names),
        notes=publish(
            [
                *population.notes,
                *binary_notes(design, population.value_name),
                *(boundary_notes(population, found) if notes is None else notes),
            ]
        ),
        _design=design,
        _coefficients=coefficients,
        _preview=population.preview,
        _labels=population.labels,
        **fields,
    )


def plain_result(population: Population, estimator: str, name: str) -> ICCResults:
    """The result of an estimator that has nothing to add."""
    return assemble(
        ICCResults, population, find_estimate(population, estimator), estimator, name=name
    )
