"""Fitting three levels on a latent scale, and scoring by that model."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from iccstats._data.read.labels import combine, compact
from iccstats._designs.counts.likelihood import Model
from iccstats._designs.counts.sensitivity import sensitivity_notes
from iccstats._designs.nested_latent.design import LatentLevel
from iccstats._designs.nested_latent.likelihood import NestedLikelihood, Part
from iccstats._designs.nested_latent.model import NestedFit, NestedModel
from iccstats._fitting.assemble import make_result
from iccstats._fitting.one_way import fit_moments
from iccstats._fitting.sample import Sample
from iccstats._names import joined
from iccstats._notes import Note, announce, refuse, silently
from iccstats._studies.counts.notes import (
    overdispersion_notes,
    theta_notes,
    two_value_notes,
    zero_notes,
)
from iccstats._studies.nested.fit import FOR_TWO_VALUES, bound_notes, fit_nested
from iccstats._studies.nested.latent.observed import ObservedLevelResults, ObservedNestedResults
from iccstats._studies.nested.latent.reading import LatentData, nested_model
from iccstats._studies.nested.latent.results import LatentLevelResults, LatentNestedResults
from iccstats._studies.nested.results import NestedResults


def _search(model: NestedModel, start: NestedFit) -> NestedFit | None:
    return NestedLikelihood(model, "outer", np.asarray(model.outer_sizes.max()), start).search()


def _count_notes(design: LatentLevel, name: str, inner_name: Hashable) -> list[Note]:
    """What a fit of one level would say of these counts. The figures are the inner level's."""
    model, fit = design.model, design.fit
    notes = two_value_notes(model.cells, name, 'set distribution="binomial"')
    if model.distribution != "poisson":
        notes += theta_notes(fit.phi)
    elif not notes:
        wider_model = replace(model, distribution="negative-binomial")
        if (wider_fit := _search(wider_model, fit)) is not None:
            wider = LatentLevel(wider_model, wider_fit, "both").likelihood
            outer, inner, within = wider_model.components(wider_fit)
            rho = f"{(outer + inner) / (outer + inner + within):.3g} for {inner_name!r}"
            statistic = float(design.likelihood.deviance - wider.deviance)
            notes += overdispersion_notes(statistic, name, rho)
    variance, mean = fit.outer + fit.inner, model.mean_count(fit)
    pooled = Model(model.predictor(fit.coefficients), *np.array([variance, fit.phi, mean]))
    notes += zero_notes(pooled, model.cells, name)
    doubts = sensitivity_notes(variance, mean, fit.phi, model.cells.trials)
    return notes + [Note(f"For {inner_name!r}: {note.text}") for note in doubts]


def _unadvised(notes: Iterable[Note]) -> tuple[str, ...]:
    """The notes of the observed scale, without the advice to fit a latent model."""
    return silently(note for note in notes if note.remedy != FOR_TWO_VALUES)


def _observed(data: LatentData) -> NestedResults:
    """Both levels on the observed scale, with robust intervals."""
    found = fit_nested(data.observed, ObservedLevelResults, _unadvised)
    clusters = fit_moments(
        data.clusters, "bhargava", "NestedICC", title="observed scale", publish=silently
    )
    outer, inner = found.using("robust")._levels
    assert isinstance(outer, ObservedLevelResults)
    levels = replace(outer, _clusters=clusters.using("robust")), inner
    return ObservedNestedResults(**vars(replace(found, _levels=levels)))


def fit_latent(data: LatentData, event: Hashable) -> LatentNestedResults:
    """Fit both scales, and raise the warnings."""
    model, name = data.model, data.rows.value_name
    names, population = data.observed.names, data.observed.inner
    refuse(population.notes)
    if (fit := _search(model, model.guess())) is None:
        raise ValueError(
            f"The latent ICCs of {name!r} cannot be estimated, because the search found no "
            f"maximum of the likelihood. That happens if the outcome hardly varies within "
            f'{names[1]!r}. If it is held as numbers, distribution="normal" gives the correlations '
            "of the values themselves."
        )
    parts: tuple[Part, Part] = "outer", "both"
    designs = [LatentLevel(model, fit, part) for part in parts]
    components = model.components(fit)
    on_counts = _count_notes(designs[1], name, names[1]) if model.is_count else []
    notes = announce([*population.notes, *bound_notes(names, components), *on_counts])

    observed = _observed(data)
    coefficients = designs[0].coefficients()
    kind = f"{model.distribution.replace('-', ' ').replace('poisson', 'Poisson')} counts"
    levels = []
    for design, own_name, seen in zip(designs, names, observed._levels, strict=True):
        found = design.estimate()
        own = replace(
            population,
            design=design,
            outcome=data.rows.outcome,
            groups=(own_name,),
            terms=data.terms,
            labels=seen._labels,
        )
        level = make_result(
            LatentLevelResults,
            own,
            found,
            coefficients,
            name="NestedICC",
            title=f"three levels, {kind if model.is_count else f'{model.link} link'}",
            notes=(),
            publish=lambda _: notes,  # both levels share the notes, which have been raised
            observed=seen,
            var_between=float(found.variance - found.var_within),
            llf=float(found.llf),
            _names=names,
            _components=components,
        )
        levels.append(level)
    return LatentNestedResults(
        llf=levels[0].llf,
        n_dropped=population.n_dropped,
        model=replace(levels[0].model, group_name=joined(names), _groups=names),
        notes=notes,
        event=event,
        _observed=observed,
        _levels=(levels[0], levels[1]),
    )


def score_latent(result: LatentNestedResults, sample: Sample) -> float:
    """The log-likelihood per observation, with the effects of both levels integrated out."""
    level = result._levels[0]
    [inner] = sample.labels.values()
    groups = combine([sample.rows.families, inner])
    parents = np.empty(len(groups.names), dtype=np.intp)
    parents[groups.codes] = compact(sample.rows.families).codes
    model = nested_model(sample, groups, parents, result.distribution, result.link)

    cells = model.cells
    matrix = np.ones((len(cells.events), 1)) if cells.matrix is None else cells.matrix
    fit = replace(level._design.fit, coefficients=level._coefficients.values)
    llf = model.marginal(fit, model.first_rules(), matrix).llf
    if np.isnan(llf):
        raise ValueError("The likelihood of these groups could not be computed accurately.")
    return float(llf / model.inner_sizes.sum())
