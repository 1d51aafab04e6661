"""The calls of a rater result that compare two of its raters."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from iccstats._arguments import probability, suggestion
from iccstats._designs import Design
from iccstats._designs.facets.replicates import pairing_remedy
from iccstats._display.facts import Studied
from iccstats._display.nouns import Words
from iccstats._notes import (
    Warned,
    announce,
    checking,
    count,
    listing,
    quiet,
)
from iccstats._storage import not_kept
from iccstats._studies.agreement.bland_altman import REFUSED, dependence_note, make_limits
from iccstats._studies.agreement.limits import LimitsOfAgreement
from iccstats._studies.agreement.readings import Readings
from iccstats._studies.agreement.words import PairedSample, rater_name
from iccstats._studies.raters.panel import RatedCells, RaterPanel
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from iccstats._data.reduce.family_labels import FamilyLabels
    from iccstats._results.model import ModelInfo


class ComparesRaters:
    """The limits of agreement of a `RaterResults`, whose fields are declared here for typing."""

    if TYPE_CHECKING:
        model: ModelInfo
        notes: tuple[str, ...]
        _design: Design
        _labels: FamilyLabels | None
        _models: dict[str, Design]
        _refusals: dict[str, str]
        _panel: RaterPanel | None
        _rater_name: str | None

        @property
        def n_groups(self) -> int: ...
        @property
        def _words(self) -> Words: ...

    @quiet
    def limits_of_agreement(
        self,
        first: Any = None,
        second: Any = None,
        *,
        model: str | None = None,
        level: float = 0.95,
        alpha: float = 0.05,
        method: str | None = None,
        check_data: bool = True,
    ) -> LimitsOfAgreement:
        """Bland-Altman limits of agreement: the range of most differences between two raters.

        The differences are ``first`` minus ``second``, over the subjects that both rated. With
        replicates the limits are still for single ratings. They do not depend on the form.

        Parameters
        ----------
        first, second : label, optional
            The raters, as the data name them. They may be left out if there are only two.
        model : {"difference", "ratio", "regression"}, optional
            Flat limits, limits for the ratio of positive readings, or limits about a line of the
            differences on the means. By default the data choose.
        level : float, default 0.95
            The share of differences that the limits should hold.
        %(alpha)s
        method : {"noncentral-t", "mover", "robust"}, optional
            The interval of a limit. The first two assume normal differences, and the first needs
            one pair for each subject. ``"robust"`` widens them by a jackknife, as the default does
            where the differences have heavy tails.
        check_data : bool, default True
            Whether to raise a `DataError` for replicates that were read at the same moments.

        Returns
        -------
        LimitsOfAgreement
            The ``bias`` and the ``lower`` and ``upper`` limits, each with its interval.

        See Also
        --------
        iccstats.limits_of_agreement : The same from two columns, also for repeated pairs.
        measurement_error : The error of one rating, in the outcome's unit.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> round(limits.bias.estimate, 1)
        -15.6

        On average the observer J reads 15.6 mmHg lower than the machine S.
        """
        level, alpha = probability("level", level), probability("alpha", alpha)
        panel = self._known_panel()
        places = _find_two(panel, first, second)
        found, pairs, notes = panel.differences(*places, self._models.get("ICC2"))
        names = [panel.names[at] for at in places]
        one, other = (rater_name(name, self._words) for name in names)
        if found.n < 2:
            raise ValueError(
                f"{REFUSED}: {one} and {other} have {count(found.n, 'subject')} in common, and at "
                "least 2 are needed."
            )
        with checking(check_data):
            if found.looks_dependent:
                labels = [panel.labels[at] for at in places]
                notes += announce([dependence_note(one, other, self._pairing_remedy(*labels))])
        notes += [note for note in self.notes if isinstance(note, Warned)]
        sample = PairedSample(
            n_groups=found.n,
            nobs=2 * found.n,
            sizes=(2, 2),
            n_repeated=found.n,
            n_in_study=self.n_groups,
            has_replicates=bool(found.within),
            n_with_trials=found.n_with_trials,
        )
        studied = Studied(self._words, sample, found.bias)
        return make_limits(
            found,
            _readings(panel, places, self._design.clusters),
            studied,
            names,
            pairs,
            notes,
            model=model,
            is_positive=panel.is_positive,
            level=level,
            alpha=alpha,
            method=method,
            outcome=self.model.endog_names,
            labels=self._subject_labels,
            has_replicates=bool(found.within),
            clusters=self._design.clusters,
            outlying=panel.outlying_pairs(*places),
        )

    @property
    def _subject_labels(self) -> Any:
        """The subjects' labels or, in wide input without labels, their rows."""
        if self._labels is None:
            return None
        return self._labels.rows if self._labels.names is None else self._labels.names

    def _pairing_remedy(self, first: Any, second: Any) -> str:
        """How to get the limits for repeated pairs, with the user's own names if they are known."""
        groups, value = self.model._groups, self.model._outcome
        raters = listing([first, second])
        if self._rater_name is None or value is None or len(groups) != 1:
            return pairing_remedy(raters=raters)
        return pairing_remedy(repr(groups[0]), repr(self._rater_name), repr(value), raters)

    def _plot_pairs(self, alpha: float, ax: "Axes | None") -> "Axes":
        if (n_raters := len(self._known_panel().names)) != 2:
            raise ValueError(
                f'kind="bland-altman" compares two raters, but there are {n_raters:,}. Name two '
                'with limits_of_agreement(first, second).plot(), or use kind="raters".'
            )
        return self.limits_of_agreement(alpha=alpha).plot(ax)

    def _known_panel(self) -> RaterPanel:
        if self._panel is not None:
            return self._panel
        if not (why := self._refusals.get("ICC3")):
            raise not_kept("its raters")
        raise ValueError(f"{REFUSED}, since they need a table of subjects by raters: {why}.")


def _readings(
    panel: RaterPanel, places: tuple[int, int], clusters: Array | None
) -> Readings | None:
    """Two raters' single ratings of the subjects that both rated, if the panel has them all."""
    if (ratings := panel.single_ratings) is None:
        return None
    one, other = (ratings.take(ratings.raters == at) for at in places)
    codes = np.intersect1d(one.subjects, other.subjects)

    def in_order(own: RatedCells) -> RatedCells:
        own = own.take(np.isin(own.subjects, codes))
        return own.take(np.argsort(own.subjects, kind="stable"))

    one, other = in_order(one), in_order(other)
    subjects = np.searchsorted(codes, one.subjects), np.searchsorted(codes, other.subjects)
    are_paired = len(one.means) == len(other.means) == len(codes)
    return Readings((one.means, other.means), subjects, are_paired, codes, clusters)


def _find_two(panel: RaterPanel, first: Any, second: Any) -> tuple[int, int]:
    """The places of two raters. If there are only two, a name that is left out is implied."""
    labels = panel.labels
    if first is None or second is None:
        if len(labels) != 2:
            raise ValueError(
                f"Limits of agreement compare two raters, but there are {len(labels):,}: "
                f"{listing(labels)}. Name two, as in limits_of_agreement({listing(labels[:2])})."
            )
        if second is not None:
            at = _find(panel, "second", second)
            return 1 - at, at
        at = 0 if first is None else _find(panel, "first", first)
        return at, 1 - at
    places = _find(panel, "first", first), _find(panel, "second", second)
    if places[0] == places[1]:
        raise ValueError(
            f"first and second are the same rater, {listing([first])}. Name two different raters "
            f"among {listing(labels)}."
        )
    return places


def _find(panel: RaterPanel, argument: str, label: Any) -> int:
    """The place of a rater, by its own label or else by that label as text."""
    if not isinstance(label, Hashable):
        raise TypeError(
            f"{argument} must be the label of one rater; got {label!r}. Give the two raters as "
            "separate arguments."
        )
    places = {each: at for at, each in enumerate(panel.labels)}
    if label in places:
        return places[label]
    if panel.names.count(str(label)) == 1:
        return panel.names.index(str(label))
    labels = panel.labels
    raise ValueError(
        f"{argument}={listing([label])} is not among the raters, which are {listing(labels)}."
        f"{suggestion(label, labels)}"
    )
