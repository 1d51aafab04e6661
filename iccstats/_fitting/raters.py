"""The models that a table of ratings allows."""

from dataclasses import dataclass, field, replace
from typing import Any

from iccstats._data.build.population import Population, from_rows, summarize
from iccstats._data.build.ratings import REPLICATES, derived_rater, repeated_cells
from iccstats._data.read.gauge_sheets import trials_in_columns
from iccstats._data.read.labels import compact
from iccstats._data.read.rows import Rows
from iccstats._designs import OneWay, OneWayRatings
from iccstats._designs.base import Coefficients
from iccstats._designs.crossed.design import TwoWay
from iccstats._designs.crossed.models import NO_REPLICATES, Models, two_way_models
from iccstats._designs.crossed.rater_means import Levels
from iccstats._notes import DataWarning, Note, count
from iccstats._results.rater_panel import RaterPanel, rater_panel

# A one-way fit reports the two-way forms too, unless they would take seconds.
_MOST_RATINGS_UNASKED, _FEW_RATERS = 200_000, 100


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


def one_way_only(population: Population, reason: str) -> Ratings:
    """Ratings for which no two-way model can be had."""
    design = population.design
    assert isinstance(design, OneWay)
    rated = OneWayRatings(design.statistics, **design.facts)
    return Ratings(
        {"ICC1": replace(population, design=rated)}, dict.fromkeys(("ICC2", "ICC3"), reason)
    )


def rating_models(rows: Rows, wanted: str, replicates: bool) -> Ratings:
    """The models of complete rows. `wanted` is the one that the user asked for."""
    plain = from_rows(rows)
    if rows.positions is None:
        reason = "the raters are unknown; name their column with rater=, or give each one a column"
        if replicates:
            raise ValueError(f"replicates=True cannot be used: {reason}.")
        return one_way_only(plain, reason)
    subjects, raters = compact(rows.families), compact(rows.positions)
    repeats = repeated_cells(subjects, raters)
    if not (repeats or rows.is_wide):
        plain = replace(plain, notes=plain.notes + derived_rater(subjects, raters, rows.values))
    if not repeats and (advice := trials_in_columns(rows)):
        text = f"Wide input takes each column as a rater of its own. {advice}"
        if replicates:
            raise ValueError(f"There are no replicates. {text}")
        plain = replace(plain, notes=(*plain.notes, Note(text)))
    if replicates and not repeats:
        labelled = ", or name the subject of each row with groups=" * (rows.n_unlabelled > 0)
        raise ValueError(f"There are no replicates: {NO_REPLICATES}{labelled}.")
    if repeats and not replicates:
        note = Note(f"Each row counts as a rating of its own, though we {repeats}.", DataWarning)
        return one_way_only(
            replace(plain, notes=(*plain.notes, note)), f"we {repeats}. {REPLICATES}"
        )
    if (
        wanted == "ICC1"
        and len(rows.values) > _MOST_RATINGS_UNASKED
        and len(raters.names) > _FEW_RATERS
    ):
        return one_way_only(plain, "on so large a table it is computed only when form= asks for it")
    try:
        found = two_way_models(
            subjects.codes,
            raters.codes,
            rows.values,
            replicates=replicates,
            wanted=wanted,
            by_family=wanted != "ICC1",
        )
    except ValueError as error:
        return one_way_only(plain, str(error))

    fitted = Levels(found.cells, found.analysis.subjects)
    levels = fitted.levels(found.analysis.rater_levels, found.analysis.subject_effects)
    models = one_way_only(plain, "").models | _populations(plain, found)
    if wanted == "ICC3":
        effects = (levels - levels.mean())[raters.codes]
        families, shown = summarize(rows.values - effects, subjects.codes, subjects.names)
        models["ICC3"] = replace(models["ICC3"], preview=replace(shown, families=families))
    agreement = found.designs["ICC2"]
    assert isinstance(agreement, TwoWay)
    # Under agreement the raters are a sample too, which makes the mean less certain.
    of_raters = float(agreement.rater_ratio * agreement.mean_square) if wanted == "ICC2" else 0.0
    mean = (
        None
        if wanted == "ICC1"
        else fitted.mean(levels, of_raters, float(agreement.raters.df_between))
    )
    panel = rater_panel(raters, subjects, rows.values, levels)
    return Ratings(
        models, {}, mean, dict(zip(raters.names.tolist(), levels.tolist(), strict=True)), panel
    )


def _populations(plain: Population, found: Models) -> dict[str, Population]:
    assert plain.preview is not None
    shown, notes = replace(plain.preview, families=plain.design.families), plain.notes
    n_panels = found.cells.shape[0] - int(found.analysis.subjects.df_between)
    if n_panels > 1:
        text = (
            f"The table falls into {count(n_panels, 'panel')} that share no subject or rater. A "
            "difference between panels could be due to either, so only those within panels count."
        )
        notes += (Note(text),)
    facts = {name: value for name, value in plain.design.facts.items() if name != "families"}
    return {
        name: replace(plain, design=replace(design, **facts), preview=shown, notes=notes)
        for name, design in found.designs.items()
    }
