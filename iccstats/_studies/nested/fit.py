"""Fitting three levels, and putting their results together."""

from dataclasses import replace

import numpy as np

from iccstats._data.reduce.adjusted import MOST_CELLS_KEPT
from iccstats._data.reduce.family_labels import FamilyLabels
from iccstats._data.reduce.population import Preview, preview, summarize
from iccstats._designs import Inner, Outer
from iccstats._designs.base import Coefficients
from iccstats._designs.families import Families, pooled
from iccstats._designs.nested.design import outer_shares
from iccstats._designs.nested.reml import Restricted, restricted
from iccstats._fitting.assemble import make_result
from iccstats._methods.advice import binary_notes
from iccstats._names import joined
from iccstats._notes import BoundaryWarning, Note, Publish, announce
from iccstats._studies.nested.reading import Names, NestedData
from iccstats._studies.nested.results import LevelResults, NestedResults
from iccstats._typing import Array

FOR_TWO_VALUES = 'For such an outcome, set distribution="binomial".'


def _coefficients(data: NestedData, likelihood: Restricted) -> Coefficients:
    """The coefficients: those of ordinary least squares, plus the REML fit of its residuals."""
    to_user = data.layout.basis.to_user
    rest = likelihood.regression(to_user)
    df = np.minimum(rest.df, data.layout.most_df())
    return Coefficients(rest.values + to_user @ data.fitted, rest.se, df)


def _for_plots(data: NestedData, slopes: Array) -> tuple[float, list[tuple[Families, Preview]]]:
    """The mean, and both levels' groups as plots show them: adjusted for any covariates."""
    inner, shown, mean = data.inner.design.families, data.inner.preview, float(slopes[0])
    if data.rows is not None and data.layout.covariates is not None:
        fitted, groups = data.layout.covariates.matrix @ slopes, data.rows.families
        mean = float(fitted.mean())
        inner, shown = summarize(data.rows.values - (fitted - mean), groups.codes, groups.names)
    assert inner is not None
    assert shown is not None
    sizes, means, within = pooled(inner.sizes, inner.means, inner.within, data.layout.outer)
    outer = Families(sizes.astype(np.intp), means, within, inner.origin)
    above = preview(data.outer_labels, shown.values, data.layout.outer[shown.members])
    if shown.extremes:
        values, members = shown.extremes
        above = replace(above, extremes=(values, data.layout.outer[members]))
    return mean, [(outer, above), (inner, shown)]


def bound_notes(names: Names, components: tuple[float, float, float]) -> list[Note]:
    """A warning for each variance that is estimated at 0."""
    outer, inner = names
    effects = "so its ICC is 0 and has no standard error", f"so its ICC equals that of {outer!r}"
    remedy = "Rely on the intervals."
    return [
        Note(f"The variance of {name!r} is estimated at 0, {effect}.", BoundaryWarning, remedy)
        for name, effect, variance in zip((outer, inner), effects, components, strict=False)
        if variance == 0
    ]


def fit_nested(
    data: NestedData, level_kind: type[LevelResults] = LevelResults, publish: Publish = announce
) -> NestedResults:
    """Maximise the restricted likelihood, and publish the warnings."""
    likelihood, population, layout = restricted(data.layers), data.inner, data.layout
    # The two variances are estimated as ratios to the error variance.
    inner, outer, deviance = map(float, likelihood.maximum)
    if np.isnan(deviance):
        raise ValueError(f"The search for the ICC in {population.value_name!r} did not converge.")
    error = float(likelihood.error_variance)
    components, coefficients = (
        (outer * error, inner * error, error),
        _coefficients(data, likelihood),
    )
    mean, shown = _for_plots(data, coefficients.values)
    on_two_values = [
        note._replace(remedy=FOR_TWO_VALUES)
        for note in binary_notes(population.design, population.value_name)
    ]
    notes = publish([*population.notes, *on_two_values, *bound_notes(data.names, components)])
    population = replace(
        population, repeats=population.repeats and population.repeats.in_groups(layout.outer)
    )
    shares = outer_shares(shown[1][0], layout.outer, likelihood.maximum)
    small = layout.covariates is None or layout.covariates.matrix.size <= MOST_CELLS_KEPT
    labels, levels = (FamilyLabels(data.outer_labels), population.labels), []
    for kind, name, (families, plotted), own in zip(
        (Outer, Inner), data.names, shown, labels, strict=True
    ):
        kept = replace(layout) if small else None  # the copy leaves out the cached matrices
        design = kind(
            data.layers,
            kept,
            (inner, outer),
            families=families,
            kept_shares=shares,
            binary_outcome=population.design.binary_outcome,
        )
        level = make_result(
            level_kind,
            replace(population, design=design, groups=(name,), preview=plotted, labels=own),
            design.estimate(),
            coefficients,
            name="NestedICC",
            title="three levels, REML",
            notes=(),
            publish=lambda _: notes,  # both levels share the notes, which have been raised
            mean=mean,
            _names=data.names,
            _components=components,
        )
        levels.append(level)
    return NestedResults(
        # The determinant takes the likelihood from orthonormal covariates back to the user's own.
        llf=-deviance / 2 + float(np.linalg.slogdet(layout.basis.to_user)[1]),
        n_dropped=population.n_dropped,
        model=replace(levels[0].model, group_name=joined(data.names), _groups=data.names),
        notes=notes,
        _levels=(levels[0], levels[1]),
    )
