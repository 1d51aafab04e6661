"""Fitting the models that a table of ratings allows, and scoring by them."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from iccstats._data.checks.header_grids import RESHAPE
from iccstats._data.checks.levels import joint_codes
from iccstats._data.checks.rater_labels import rater_notes
from iccstats._data.read.labels import compact
from iccstats._data.read.rows import Rows
from iccstats._data.read.values import Convert, to_numbers
from iccstats._data.reduce.clusters import read_clusters, settle
from iccstats._data.reduce.population import Population, from_rows
from iccstats._data.reduce.ratings import RatingTable, derived_rater
from iccstats._designs import OneWay, OneWayRatings, Replicates
from iccstats._designs.base import SUBJECTS, Coefficients
from iccstats._designs.crossed.forms import FLAT, Form, check_n_ratings
from iccstats._designs.crossed.models import Models, table_of_means
from iccstats._designs.crossed.rater_means import Levels
from iccstats._designs.repeats import Repeats
from iccstats._fitting.assemble import find_estimate, make_result
from iccstats._fitting.sample import Columns, Sample, complete_sample, read_values
from iccstats._fitting.scoring import log_likelihood, nested_log_likelihood
from iccstats._notes import Note, count, listing, refuse
from iccstats._studies.raters.panel import RaterPanel, rater_panel
from iccstats._studies.raters.previews import with_biases, without_rater_levels
from iccstats._studies.raters.results import RaterResults
from iccstats._typing import Array

# A one-way fit reports the two-way forms too, unless they would take seconds.
_MOST_RATINGS_UNASKED = 200_000
_FEW_RATERS = 100


@dataclass(frozen=True)
class Ratings:
    """A population for each model that the table allows, and the reason for each that it does not.

    `mean` is that of a two-way model, and `levels` maps each rater to its mean rating of the
    average subject.
    """

    models: dict[str, Population]
    refusals: dict[str, str]
    mean: Coefficients | None = None
    levels: dict[Any, float] = field(default_factory=dict)
    panel: RaterPanel | None = None


def read_ratings(X: Any, y: Any, columns: Columns, code: Convert | None = None) -> Sample:
    """The sample, with any raters as the rows' `positions`, whether the input is long or wide.

    `code` numbers the ratings, if they are categories.
    """
    rows = read_values(X, y, columns, code or to_numbers, are_categories=code is not None)
    if columns.labels and rows.positions is not None:
        raise ValueError(
            "rater cannot be used with wide input, which takes the columns as the raters. If they "
            f"are, leave rater unset. If they are trials, the sheet must be reshaped. {RESHAPE}"
        )
    sample = complete_sample(rows, columns)
    rows = sample.rows
    if columns.labels:
        [raters] = sample.labels.values()
        rows = replace(rows, positions=raters)
    if rows.positions is not None and len(rows.values):
        notes = rater_notes(compact(rows.families), compact(rows.positions))
        rows = replace(rows, notes=rows.notes + notes)
    refuse(rows.notes)
    return replace(sample, rows=rows)


def column_name(rater: Any) -> str | None:
    """The name of the raters' column, given the argument ``rater``."""
    name = rater if isinstance(rater, str) else getattr(rater, "name", None)
    return None if name is None else str(name)


def one_way_only(population: Population, reason: str) -> Ratings:
    """Ratings for which no two-way model can be had."""
    return Ratings({"ICC1": _one_way(population)}, dict.fromkeys(("ICC2", "ICC3"), reason))


def _one_way(population: Population) -> Population:
    """The population under the one-way model of ratings."""
    design = population.design
    assert isinstance(design, OneWay)
    return replace(
        population,
        design=OneWayRatings(design.statistics, power_sums=design.power_sums, **design.facts),
    )


def rating_models(rows: Rows, wanted: Form, replicates: bool, cluster: Any) -> Ratings:
    """The models of complete rows. `wanted` is the form that the user asked for."""
    plain = from_rows(rows, nouns=SUBJECTS)
    check = _check_two_way(rows, wanted, replicates)
    plain = replace(plain, notes=plain.notes + check.notes, clusters=read_clusters(cluster, rows))
    plain = replace(plain, repeats=_repeats(plain, rows, replicates))
    if check.table is None:
        return one_way_only(plain, check.refusal)
    return _fit_two_way(plain, check.table, rows.values, wanted, replicates)


def _repeats(plain: Population, rows: Rows, replicates: bool) -> Repeats | None:
    """The values that the CV compares: one rater's replicates, or else all of a subject's."""
    if plain.repeats is None or rows.positions is None:
        return plain.repeats
    if not replicates:
        return replace(plain.repeats, varied=(None,))
    subjects = compact(rows.families).codes
    cells = joint_codes([subjects, rows.positions.codes])
    return plain.repeats.in_cells(rows.values, cells, subjects, (None,))


class _TwoWayCheck(NamedTuple):
    """The table to fit the two-way models to, or else the reason why there is none."""

    table: RatingTable | None = None
    refusal: str = ""
    notes: tuple[Note, ...] = ()


def _check_two_way(rows: Rows, wanted: Form, replicates: bool) -> _TwoWayCheck:
    """Decide whether to fit the two-way models. It is an error to declare absent replicates."""
    if rows.positions is None:
        reason = "the raters are unknown; name their column with rater=, or give each one a column"
        if replicates:
            raise ValueError(f"replicates=True cannot be used: {reason}.")
        return _TwoWayCheck(refusal=reason)
    table = RatingTable(compact(rows.families), compact(rows.positions))
    is_checked = table.repeats or rows.is_wide  # those have their own checks
    notes = () if is_checked else derived_rater(table.subjects, table.raters, rows.values)
    remedy = ", or name the subject of each row with groups=" if rows.n_unlabelled else ""
    if rows.is_wide:
        remedy += f". Wide input takes each column as a rater of its own. {RESHAPE[:-1]}"
    if undeclared := table.check_replicates(replicates, remedy):
        reason, warning = undeclared
        return _TwoWayCheck(refusal=reason, notes=(*notes, warning))
    is_large = len(rows.values) > _MOST_RATINGS_UNASKED and len(table.raters.names) > _FEW_RATERS
    if is_large and not wanted.is_two_way:
        reason = "on so large a table it is computed only when form= asks for it"
        return _TwoWayCheck(refusal=reason, notes=notes)
    return _TwoWayCheck(table, notes=notes)


def _fit_two_way(
    plain: Population, table: RatingTable, values: Array, wanted: Form, replicates: bool
) -> Ratings:
    """All three models, or the one-way model alone if the table cannot be analysed."""
    try:
        found = table.models(values, wanted, replicates)
    except ValueError as error:
        return one_way_only(plain, str(error))
    fitted = Levels(found.cells, found.analysis.subjects)
    levels = fitted.levels(found.analysis.rater_levels, found.analysis.subject_effects)
    models = {"ICC1": _one_way(plain)} | _populations(plain, found)
    if wanted.is_two_way_agreement:
        models["ICC2"] = with_biases(models["ICC2"], table, levels)
    elif wanted.is_consistency:
        models["ICC3"] = without_rater_levels(models["ICC3"], table, values, levels)
    return Ratings(
        models=models,
        refusals={},
        mean=_two_way_mean(found, fitted, levels, wanted),
        levels=dict(zip(table.raters.names.tolist(), levels.tolist(), strict=True)),
        panel=rater_panel(
            table.raters, table.subjects, values, levels, replicates, plain.clusters is not None
        ),
    )


def _two_way_mean(
    found: Models, fitted: Levels, levels: Array, wanted: Form
) -> Coefficients | None:
    """The average of the raters' levels, or None for a one-way form, which has its own mean."""
    if not wanted.is_two_way:
        return None
    agreement = table_of_means(found.designs["ICC2"])
    assert agreement is not None
    # Under agreement the raters are a sample too, which makes the mean less certain.
    of_raters = 0.0
    if wanted.is_two_way_agreement:
        of_raters = float(agreement.rater_ratio * agreement.mean_square)
    return fitted.mean(levels, of_raters, float(agreement.raters.df_between))


def _populations(plain: Population, found: Models) -> dict[str, Population]:
    assert plain.preview is not None
    shown = replace(plain.preview, families=plain.design.families)
    notes = plain.notes
    # Each panel beyond the first costs the subjects one degree of freedom.
    n_panels = found.cells.shape[0] - int(found.analysis.subjects.df_between)
    if n_panels > 1 and not isinstance(found.designs["ICC3"], Replicates):
        text = (
            f"The table falls into {count(n_panels, 'panel')} that share no subject or rater. A "
            "difference between panels could be due to either, so only those within panels count."
        )
        notes += (Note(text),)
    designs = found.designs
    if plain.design.binary_outcome:
        facts = {name: value for name, value in plain.design.facts.items() if name != "families"}
        designs = {name: replace(design, **facts) for name, design in designs.items()}
    return {
        name: replace(plain, design=design, preview=shown, notes=notes)
        for name, design in designs.items()
    }


def fit_ratings(
    ratings: Ratings,
    form: Form,
    n_ratings: float | None,
    rater_name: str | None = None,
) -> RaterResults:
    """The result of one form. It keeps the other models, to report their forms too."""
    if form.model not in ratings.models:
        raise ValueError(f"form={form.name!r} cannot be computed: {ratings.refusals[form.model]}.")
    population = ratings.models[form.model]
    codes = settle(population.clusters, population.design)
    models = {name: each.design.in_clusters(codes) for name, each in ratings.models.items()}
    population = replace(population, design=models[form.model])
    given = check_n_ratings(n_ratings)
    k = given or float(population.design.typical_count)
    if form.averaged:
        population = replace(population, design=form.design(population.design, k))
    if population.design.is_inestimable:
        raise ValueError(f"form={form.name!r} cannot be estimated, because {FLAT}.")
    one_way: Any = ratings.models["ICC1"].design
    return make_result(
        RaterResults,
        population,
        find_estimate(population, None),
        ratings.mean or one_way.coefficients(one_way.estimate()),
        name="RaterICC",
        title=f"rater form {form.alias}",
        form=form.name,
        n_ratings=int(k) if k == int(k) else k,
        _models=models,
        _refusals=ratings.refusals,
        _panel=ratings.panel,
        _rater_name=rater_name,
        _k_is_default=given is None,
    )


def score_ratings(result: RaterResults, rater_means: dict[Any, float], rows: Rows) -> float:
    """The log-likelihood per rating of new subjects.

    The raters are those of the fit, so their means are known and the consistency model applies.
    `rater_means` is empty for a one-way form.
    """
    design = result._models["ICC3" if rater_means else "ICC1"]
    single = design.estimate()
    expected = np.array(result.mean)
    if rater_means and rows.positions is not None:
        names = rows.positions.names
        codes = rows.positions.codes
        expected = np.array([rater_means.get(name, np.nan) for name in names.tolist()])[codes]
        if new := names[np.unique(codes[np.isnan(expected)])].tolist():
            raise ValueError(f"The fit did not see {count(len(new), 'rater')}: {listing(new)}.")
        if isinstance(design, Replicates):
            parts = design.components(single)
            variances = [float(parts[name]) for name in ("subject", "interaction", "error")]
            return nested_log_likelihood(rows, expected, rows.positions, variances)
    return log_likelihood(rows, expected, float(single.rho), float(single.variance))
