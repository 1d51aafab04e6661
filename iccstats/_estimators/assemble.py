"""Putting an estimate and its population together into a result."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from iccstats._data.population import Population, binary_note
from iccstats._designs.adjusted import regression
from iccstats._designs.linear.statistics import SizeTable
from iccstats._designs.one_way.moments import Estimate
from iccstats._notes import BoundaryWarning, Note, Publish, announce
from iccstats._numerics import fisher
from iccstats._results.model import Coefficients, ModelInfo
from iccstats._results.single import ICCResults
from iccstats._typing import Array, Real

R = TypeVar("R", bound=ICCResults)


def one_mean(population: Population, mean: Real, se: Real) -> Coefficients:
    """The coefficients of a model with a single mean, given less the origin."""
    table = population.sample.table
    return Coefficients(*(np.atleast_1d(v) for v in (table.origin + mean, se, table.df_between)))


def fitted_coefficients(population: Population, t: Array, estimate: Estimate) -> Coefficients:
    """The generalised least squares mean, or coefficients, at t.

    On the lower bound the model takes a largest family's mean to be free of error. The standard
    error is then the one for ρ = 0, which is not too small for any negative ρ.
    """
    sample, statistics = population.sample, population.sample.statistics
    truth = t if t > fisher.LOWEST else 0.0
    var_within = estimate.variance * fisher.complement(truth, statistics.top)
    values, variances = regression.least_squares(sample, t, truth)
    df = (
        statistics.df_between
        if sample.regression is None
        else regression.satterthwaite_df(sample, truth)
    )
    return Coefficients(values, np.sqrt(var_within * variances), np.atleast_1d(df))


def boundary_notes(population: Population, rho: float) -> list[Note]:
    """Warnings about an estimate on or beyond the edge of the range of ρ."""
    statistics = population.sample.statistics
    bound = float(fisher.lower_bound(population.sample.top))
    if population.sample.is_perfect:
        left = "" if isinstance(statistics, SizeTable) else " beyond the fixed effects"
        text = (
            f"There is no variation within families{left}, so rho is 1 and its interval is (1, 1). "
            f"Check that {population.value_name!r} was not recorded once per family and copied."
        )
    elif rho <= bound + 1e-12 and (population.sample.agreement or population.sample.averaged != 1):
        text = (
            f"The estimate {round(rho, 12):.4g} is the least that this form can give: the subjects "
            "differ far less than chance would make them."
        )
    elif rho < bound - 1e-12:
        text = (
            f"The estimate {rho:.4g} is below {bound:.4g}, the least correlation that a family of "
            f"{int(statistics.top):,} can have. It is reported unclipped; rely on the interval."
        )
    elif rho <= bound + 1e-12:
        text = (
            f"The estimate sits on {bound:.4g}, the least correlation that a family of "
            f"{int(statistics.top):,} can have. Rely on the interval, not on the standard errors."
        )
    else:
        return []
    return [Note(text, BoundaryWarning)]


def assemble(
    kind: type[R],
    population: Population,
    estimate: Estimate,
    coefficients: Coefficients,
    *,
    estimator: str,
    title: str,
    notes: Sequence[Note] | None = None,
    publish: Publish = announce,
    **fields: Any,
) -> R:
    """Build a result and raise its warnings. `notes` replaces the usual ones on the bounds."""
    rho, se, variance, var_within = map(float, estimate)
    if np.isnan(rho):
        raise ValueError(f"The search for rho in {population.value_name!r} did not converge.")
    if population.sample.is_perfect:
        rho, se, var_within = 1.0, 0.0, 0.0
    fitted = population.sample.regression
    remarks = boundary_notes(population, rho) if notes is None else notes
    return kind(
        rho=rho,
        se=se,
        variance=variance,
        var_within=var_within,
        mean=float(coefficients.values @ (fitted.average if fitted else [1])),
        n_dropped=population.n_dropped,
        model=ModelInfo(
            estimator, title, population.value_name, population.group_name, population.terms
        ),
        notes=publish([*population.notes, *remarks]),
        _sample=population.sample,
        _coefficients=coefficients,
        _preview=population.preview,
        _binary=binary_note(population.value_name) in population.notes,
        **fields,
    )
