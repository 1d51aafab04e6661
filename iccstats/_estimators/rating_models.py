"""The models that a table of ratings allows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from iccstats._data.adjusted import from_design
from iccstats._data.labels import compact
from iccstats._data.population import Population, from_rows
from iccstats._data.ratings import repeated_cells
from iccstats._data.rows import Rows
from iccstats._designs import Adjusted, Agreement, Consistency, OneWay, OneWayRatings
from iccstats._designs.base import Coefficients
from iccstats._designs.crossed.complete import complete_models
from iccstats._estimators.assemble import less_effects
from iccstats._notes import DataWarning, Note

_MOST_RATERS_UNASKED = 100  # each rater is a column of the design of an incomplete table


@dataclass(frozen=True)
class Ratings:
    """A population for each model that the table allows, and the reason for each that it does not.

    `levels` maps each rater to the mean of its ratings of the average subject.
    """

    models: dict[str, Population]
    refusals: dict[str, str]
    levels: dict[Any, float] = field(default_factory=dict)
    adjusted: Adjusted | None = None

    def mean(self, model: str) -> Coefficients:
        """The mean rating, with the standard error that the model gives it."""
        design: Any = (model == "ICC3" and self.adjusted) or self.models["ICC1"].design
        found, table = design.coefficients(design.estimate()), design.statistics
        if isinstance(
            two_way := self.models[model].design, Agreement
        ):  # the raters are a sample too
            own, raters = table.between_ss / table.df_between, two_way.raters
            extra = np.maximum(
                raters.between_ss / raters.df_between - raters.within_ss / raters.df_within, 0
            )
            df = (own + extra) ** 2 / (own**2 / table.df_between + extra**2 / raters.df_between)
            return Coefficients(
                found.values, *map(np.atleast_1d, (np.sqrt((own + extra) / table.nobs), df))
            )
        return Coefficients(found.values[:1], found.se[:1], found.df[:1])


def one_way_only(population: Population, reason: str) -> Ratings:
    """Ratings for which no two-way model can be had."""
    design = population.design
    assert isinstance(design, OneWay)
    rated = OneWayRatings(design.statistics, families=design.families, two_values=design.two_values)
    return Ratings(
        {"ICC1": replace(population, design=rated)}, dict.fromkeys(("ICC2", "ICC3"), reason)
    )


def rating_models(rows: Rows, wanted: str) -> Ratings:
    """The models of complete rows. `wanted` is the one that the user asked for."""
    one_way = from_rows(rows)
    if rows.positions is None:
        return one_way_only(
            one_way,
            "the raters are unknown; name their column with rater=, or give each one a column",
        )
    subjects, raters = compact(rows.families), compact(rows.positions)
    n, k, binary = len(subjects.names), len(raters.names), one_way.design.two_values
    if repeats := repeated_cells(subjects, raters):
        note = Note(f"Each row counts as a rating of its own, though we {repeats}.", DataWarning)
        reason = f"we {repeats}; keep one rating of each, or average them yourself"
        return one_way_only(replace(one_way, notes=(*one_way.notes, note)), reason)
    found = one_way_only(one_way, 'with so many raters it is computed only for form="ICC3"')
    if len(rows.values) == n * k:
        table = np.empty((n, k))
        table[subjects.codes, raters.codes] = rows.values
        levels, designs = table.mean(axis=0), complete_models(table)
        del designs["ICC1"]
    else:
        found.refusals["ICC2"] = (
            f"{n * k - len(rows.values):,} of {n * k:,} ratings are missing or NaN, and absolute "
            'agreement needs a complete table. The forms "ICC1" and "ICC3" keep every rating'
        )
        if wanted != "ICC3" and k > _MOST_RATERS_UNASKED:
            return found
        # Effects that sum to zero make the intercept the mean of the average rater.
        contrasts = np.column_stack([np.ones(k), np.vstack([np.eye(k - 1), -np.ones(k - 1)])])
        try:
            adjusted: Any = from_design(rows, contrasts[raters.codes], ("",) * k).design
        except ValueError:
            found.refusals["ICC3"] = (
                "once each rater has a mean, no variation is left to estimate it from"
            )
            return found
        levels = contrasts @ adjusted.least_squares(adjusted.pivot().solve(0.0))[0]
        found, designs = (
            replace(found, adjusted=adjusted),
            {"ICC3": Consistency(adjusted.statistics)},
        )
    for name, design in designs.items():
        found.models[name] = replace(one_way, design=replace(design, two_values=binary))
        del found.refusals[name]
    effects = levels[raters.codes]
    found.models["ICC3"] = less_effects(found.models["ICC3"], rows, effects - effects.mean())
    return replace(found, levels=dict(zip(raters.names.tolist(), levels.tolist(), strict=True)))
