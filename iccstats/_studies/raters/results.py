"""The result of a rater study."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from iccstats._arguments import probability
from iccstats._designs import Agreement, Replicates
from iccstats._designs.crossed.models import table_of_means
from iccstats._designs.crossed.rater_means import Levels
from iccstats._designs.repeats import Repeats
from iccstats._display import parts
from iccstats._display.facts import SampleFacts
from iccstats._display.nouns import Words, noun_in, noun_in_labels
from iccstats._display.sentences import capitalised
from iccstats._display.tables import Facts
from iccstats._formats import correlation
from iccstats._methods import Options, estimate
from iccstats._notes import announce, quiet
from iccstats._numerics.thinning import thinned_ranks
from iccstats._results.interval import Interval
from iccstats._results.pilot import Pilot
from iccstats._storage import not_kept
from iccstats._studies.agreement.pairs import ComparesRaters
from iccstats._studies.raters import plots as rater_plots
from iccstats._studies.raters import words as rater_parts
from iccstats._studies.raters.forms import FormResults
from iccstats._studies.raters.panel import RaterPanel
from iccstats._studies.raters.words import RatedSample, Repeatability

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RaterResults(FormResults, ComparesRaters):
    """The reliability of ratings, in one of the six rater forms.

    For the average-measure forms, the variances are those of the mean of ``n_ratings`` ratings.

    Attributes
    ----------
    %(result_attributes)s
    form : str
        The form that ``rho`` estimates, under Shrout and Fleiss's name.
    n_ratings : float
        The k of the average-measure forms: by default the harmonic mean of the subjects' counts.

    See Also
    --------
    RaterICC : Subjects that share their raters.
    ICCResults : What every result for one population offers.

    References
    ----------
    %(shrout_fleiss)s
    %(mcgraw_wong)s

    Examples
    --------
    >>> from iccstats import RaterICC, datasets
    >>> icc = RaterICC(value="rating", groups="target", rater="judge")
    >>> judges = icc.fit(datasets.load_shrout_fleiss())
    >>> judges.variance_components.round(1).to_dict()
    {'subject': 2.6, 'rater': 5.2, 'error': 1.0}

    The judges' own levels vary twice as much as the targets do.
    """

    _panel: RaterPanel | None = None
    _rater_name: str | None = None  # the name of the raters' column

    @quiet
    def repeatability(self, alpha: float = 0.05, *, method: str | None = None) -> Interval:
        """The correlation between two ratings of one subject by one rater. Needs replicates.

        Parameters
        ----------
        %(alpha)s
        %(interval_method)s

        %(returns_interval)s

        See Also
        --------
        forms : All six rater forms.
        measurement_error : The error in the outcome's unit.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="score", groups="Worker", rater="Machine", replicates=True)
        >>> result = icc.fit(datasets.load_machines())
        >>> round(result.repeatability().estimate, 2)
        0.99

        A worker's score on one machine hardly changes from one turn to the next.
        """
        design = self._models.get("ICC2")
        if not isinstance(design, Replicates):
            raise ValueError(
                "Repeatability needs raters who rate a subject several times, and a fit with "
                "replicates=True."
            )
        own = design.repeatability()
        found = replace(self, rho=float(estimate(own, Options()).rho), _design=own)._interval(
            alpha, method, publish=announce
        )
        coefficient = Repeatability(model_name="ICC2", n_raters=self._n_raters, n_trials=1)
        return found._about(coefficients=(coefficient,))

    @property
    @quiet
    def variance_components(self) -> pd.Series:
        """The variances of a single rating: ``between`` and ``within``, for a one-way form.

        A two-way form has ``subject``, ``rater``, ``interaction`` (with replicates) and ``error``.
        """
        # The design of agreement has the raters' variance too, which that of consistency lacks.
        fullest = "ICC2" if self._form.is_two_way else "ICC1"
        design = self._models.get(fullest) or self._models[self._form.model]
        return pd.Series(design.components(design.estimate()), dtype=float, name="variance")

    def _default_words(self) -> Words:
        rater = noun_in(self._rater_name or "") or (
            self._panel and noun_in_labels(self._panel.names)
        )
        return replace(super()._default_words(), rater=rater or None)

    def _sample_facts(self) -> SampleFacts:
        plain = RatedSample(**vars(super()._sample_facts()))
        design = self._models.get("ICC2")
        if (table := table_of_means(design)) is None:
            return plain
        subjects = table.subjects
        trials = design.cell_means.counts if isinstance(design, Replicates) else np.ones(1)
        with_trials = table.cells.subjects[trials > 1] if trials.max() > 1 else np.empty(0)
        # Each panel beyond the first costs the subjects one degree of freedom. REML, which fits
        # replicates, and the one-way model do use the differences between panels.
        n_panels = int(subjects.n_groups - subjects.df_between)
        is_within_panels = self._form.is_two_way and not isinstance(design, Replicates)
        return replace(
            plain,
            sizes=(float(subjects.sizes.min()), float(subjects.largest)),
            n_repeated=int(subjects.counts @ (subjects.sizes > 1)),
            n_raters=self._n_raters,
            trials=(int(trials.min()), int(trials.max())),
            n_with_trials=len(np.unique(with_trials)),
            n_panels=n_panels if is_within_panels else 1,
        )

    def _is_error_of_repeats(self, repeats: Repeats) -> bool:
        return super()._is_error_of_repeats(repeats) and not self._form.is_consistency

    def _answer(self, alpha: float) -> list[str]:
        figures, meaning = super()._answer(alpha)
        return [f"{figures}: {rater_parts.grades(self._interval(alpha))}", meaning]

    def _facts(self) -> Facts:
        raters = (
            [(capitalised(self._words.raters.many), f"{self._n_raters:,}")]
            if self._n_raters
            else []
        )
        return [
            self._form_fact(),
            self._outcome_fact(),
            self._groups_fact(),
            *raters,
            *self._size_facts(),
        ]

    def _findings(self, alpha: float) -> Facts:
        grades = rater_parts.grades(self._interval(alpha))
        if both := self._these_and_others(alpha):
            these, others = both
            own = rater_parts.grades(these)
            raters = self._words.raters.many
            grades = f"{own} for these {raters}, {rater_parts.grades(others)} for others"
        findings = [
            *self._interval_findings(alpha),
            self._test_finding(),
            ("Koo and Li's grade", grades),
            *self._unit_findings(alpha),
        ]
        if "interaction" in self.variance_components:
            findings.append(("Repeatability", parts.in_units(self.repeatability(alpha))))
        return findings

    def _summary_notes(self, alpha: float) -> list[str]:
        notes = super()._summary_notes(alpha)
        if (self.variance_components.drop(["subject", "between"], errors="ignore") < 0).any():
            notes.append(
                "A negative variance is reported as it was estimated. It suggests that the true "
                "variance is near 0."
            )
        if self._single().rho < -1:
            notes.append(
                "An estimate below -1 cannot be read as a correlation. It arises where subjects "
                "and raters both differ less than would be expected by chance, and it means that "
                "there is no agreement at all."
            )
        is_one_way_mean = self._form.averaged and not self._form.is_two_way
        if is_one_way_mean and not self._design.size_counts.balanced:
            statistic = self._test(0.0, "exact").statistic
            theirs = correlation(1 - 1 / statistic if statistic else np.nan)
            notes.append(
                "By default k is the harmonic mean of the counts. The ICC(2) of research on teams "
                "(Bliese 2000) takes another average and the ANOVA estimate, and gives "
                f'{theirs}. Get it with reliability("anova").'
            )
        return notes

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return super()._plots() | {"raters": self._plot_raters, "bland-altman": self._plot_pairs}

    def _raters(self, kind: str) -> tuple[RaterPanel, Agreement]:
        design = table_of_means(self._models.get("ICC2"))
        if self._panel is None or design is None:
            if not (why := self._refusals.get("ICC3")):
                raise not_kept("its raters")
            raise ValueError(f"kind={kind!r} cannot be drawn: {why}.")
        return self._panel, design

    def _plot_raters(self, alpha: float, ax: "Axes | None") -> "Axes":
        panel, design = self._raters("raters")
        shown = np.argsort(-panel.levels, kind="stable")[
            thinned_ranks(len(panel.names), rater_plots.MOST_RATERS, 10)
        ]
        errors = Levels(design.cells, design.subjects).bias_errors(shown)
        margins = (
            -special.stdtrit(design.subjects.df_within, probability("alpha", alpha) / 2) * errors
        )
        names, bias = [panel.names[at] for at in shown], panel.levels[shown] - panel.levels.mean()
        rater = self._words.raters.one
        return rater_plots.biases(
            names, bias, margins, len(panel.names), rater, self._outcome, alpha, ax
        )

    def _as_pilot(self) -> Pilot:
        return replace(super()._as_pilot(), has_raters=True)
