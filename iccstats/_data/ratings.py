"""Reading a table of subjects by raters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iccstats._data.adjusted import from_design
from iccstats._data.labels import Labels, compact
from iccstats._data.population import Population, from_rows, summarize
from iccstats._data.rows import Rows
from iccstats._designs.adjusted.regression import least_squares
from iccstats._designs.crossed.raters import complete_table
from iccstats._notes import DataWarning, Note, count, listing
from iccstats._numerics.curves import PivotCurve
from iccstats._typing import Array

_MOST_RATERS_UNASKED = 100  # each rater is a column of the design of an incomplete table

INCOMPLETE = (
    "absolute agreement needs a complete table: with gaps, its mean squares are no longer "
    "independent and McGraw and Wong's interval does not hold"
)


@dataclass(frozen=True)
class Ratings:
    """A population for each model that the table allows, and the reason for each that it does not.

    `effects` maps each rater to the mean of its ratings of the average subject.
    """

    models: dict[str, Population]
    refusals: dict[str, str]
    effects: dict[Any, float]


def with_raters(rows: Rows, rater: Any, missing: str) -> Rows:
    """The complete rows, with their raters as `positions`."""
    if rater is None:
        return rows.complete(missing)
    if rows.positions is not None:
        raise ValueError(
            "With one row per subject the columns are the raters, so leave rater unset."
        )
    raters, name = rows.labels(rater, "rater")
    rows = replace(rows, positions=raters, notes=rows.notes + raters.notes)
    return rows.complete(missing, {name: raters.codes < 0})


def repeated_cells(subjects: Labels, raters: Labels) -> str | None:
    """A description of the pairs of subject and rater that occur more than once, if any do."""
    cells, counts = np.unique(subjects.codes * len(raters.names) + raters.codes, return_counts=True)
    if counts.max(initial=0) <= 1:
        return None
    subject, rater = np.divmod(cells[counts > 1], len(raters.names))
    pairs = zip(subjects.names[subject[:3]].tolist(), raters.names[rater[:3]].tolist(), strict=True)
    found = count(len(subject), "repeated pair")
    return f"found {found} of subject and rater, such as {listing(pairs)}"


def read_ratings(rows: Rows, wanted: str) -> Ratings:
    """The models of complete rows. `wanted` is the one that the user asked for."""
    one_way = from_rows(rows)
    if rows.positions is None:
        reason = "the raters are unknown; name their column with rater=, or give each one a column"
        return Ratings({"ICC1": one_way}, dict.fromkeys(("ICC2", "ICC3"), reason), {})
    subjects, raters = compact(rows.families), compact(rows.positions)
    n, k = len(subjects.names), len(raters.names)
    if repeats := repeated_cells(subjects, raters):
        note = Note(f"Each row counts as a rating of its own, though we {repeats}.", DataWarning)
        reason = f"we {repeats}; keep one rating of each, or average them yourself"
        one_way = replace(one_way, notes=(*one_way.notes, note))
        return Ratings({"ICC1": one_way}, dict.fromkeys(("ICC2", "ICC3"), reason), {})
    if len(rows.values) == n * k:
        table = np.empty((n, k))
        table[subjects.codes, raters.codes] = rows.values
        models = {name: replace(one_way, sample=s) for name, s in complete_table(table).items()}
        levels = table.mean(axis=0)
        consistent = _less_raters(models["ICC3"], rows, (levels - levels.mean())[raters.codes])
        effects = dict(zip(raters.names.tolist(), levels.tolist(), strict=True))
        return Ratings(models | {"ICC1": one_way, "ICC3": consistent}, {}, effects)

    gaps = f"{n * k - len(rows.values):,} of {n * k:,} ratings are missing or NaN"
    refusals = {"ICC2": f'{gaps}, and {INCOMPLETE}. The forms "ICC1" and "ICC3" keep every rating'}
    if wanted != "ICC3" and k > _MOST_RATERS_UNASKED:
        refusals["ICC3"] = 'with so many raters it is computed only for form="ICC3"'
        return Ratings({"ICC1": one_way}, refusals, {})
    # Effects that sum to zero make the intercept the mean of the average rater.
    contrasts = np.column_stack([np.ones(k), np.vstack([np.eye(k - 1), -np.ones(k - 1)])])
    terms = ("mean", *(f"rater {name}" for name in raters.names[:-1]))
    try:
        consistent = from_design(rows, contrasts[raters.codes], terms)
    except ValueError:
        refusals["ICC3"] = "once each rater has a mean, no variation is left to estimate it from"
        return Ratings({"ICC1": one_way}, refusals, {})
    sample = consistent.sample
    levels = contrasts @ least_squares(sample, PivotCurve(sample.statistics).solve(0.0))[0]
    effects = dict(zip(raters.names.tolist(), levels.tolist(), strict=True))
    return Ratings({"ICC1": one_way, "ICC3": consistent}, refusals, effects)


def _less_raters(population: Population, rows: Rows, effects: Array) -> Population:
    """The population with the raters' effects taken out of what its plots show."""
    families, shown = summarize(rows.values - effects, rows.families.codes, rows.families.names)
    return replace(population, sample=replace(population.sample, families=families), preview=shown)
