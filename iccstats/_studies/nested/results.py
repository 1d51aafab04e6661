"""The results for three levels."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from iccstats._arguments import choose
from iccstats._designs.nested.design import Level
from iccstats._designs.repeats import Repeats
from iccstats._display import parts, sentences, wording
from iccstats._display.draft import Draft
from iccstats._display.nouns import Noun, Words, checked_noun
from iccstats._display.pen import Pen, Reportable
from iccstats._display.summary import Parts
from iccstats._display.tables import Facts
from iccstats._formats import number
from iccstats._notes import listing, quiet
from iccstats._results.forest import forest_of
from iccstats._results.interval import Interval
from iccstats._results.model import ModelInfo
from iccstats._results.pilot import Pilot, Refusal
from iccstats._results.repeats import MeasuresRepeats, Within
from iccstats._results.single import ICCResults
from iccstats._storage import Record
from iccstats._studies.nested.level import OneLevel
from iccstats._studies.nested.plots import level_shares
from iccstats._studies.nested.words import shares_sentence
from iccstats._typing import Array

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_NO_EFFECT = Refusal(
    "No single ICC gives the design effect of three levels. With p observations in an inner group "
    "and m in an outer one, it is 1 + (p − 1)·inner ICC + (m − p)·outer ICC. For a binary "
    "outcome or counts, take both ICCs on the observed scale."
)
_NO_TRIAL = Refusal(
    "A trial with three levels depends on the ICC of both, and ClusterTrial has only members in "
    "clusters. Fit BhargavaICC to the pilot, with the unit that will be randomised as its groups. "
    "That holds if the trial's clusters are made up like the pilot's. For a binary outcome or "
    "counts, set the distribution of NestedICC instead, and pass the level that will be randomised."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LevelResults(OneLevel, ICCResults):
    """The intraclass correlation at one level of a three-level model.

    ``var_between`` is the variance that its two members share, and ``var_within`` the rest. Its
    methods are ``"generalized"``, the default, and ``"profile"``. ``se`` is NaN where ρ is 0.

    Attributes
    ----------
    %(result_attributes)s

    See Also
    --------
    NestedICC : Members in groups in groups.
    NestedResults : The result for both levels.

    References
    ----------
    %(weerahandi)s

    Examples
    --------
    >>> from iccstats import NestedICC, datasets
    >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
    >>> levels = icc.fit(datasets.load_oxide())
    >>> print(levels["Wafer"].conf_int_rho())
    ICC for Wafer = 0.9295, 95% interval [0.8549, 0.9808] (generalized)

    Two sites on one wafer are very much alike.
    """

    _design: Level

    def reliability(
        self, n: float | str | None = None, alpha: float = 0.05, *, method: str | None = None
    ) -> Interval:
        """The reliability of the mean of several observations, as a measure of their group.

        For the outer level, each observation comes from a different inner group.

        Parameters
        ----------
        n : float, optional
            How many are averaged. By default, the harmonic mean number of members, or for the outer
            level of inner groups.
        %(alpha)s
        %(interval_method)s

        %(returns_interval)s

        See Also
        --------
        conf_int_rho : An interval for ρ.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> round(levels["Lot"].reliability(3).estimate, 2)
        0.89

        One site on each of three wafers measures a lot this reliably.
        """
        found = super().reliability(n, alpha, method=method)
        text = f"This holds for observations that each come from a different {self._names[1]}."
        return replace(found, notes=(*found.notes, text)) if self._is_outer else found

    @property
    def _smallest_group(self) -> Noun:
        return (self._is_outer and self._words.other_level) or self._words.group

    def _is_error_of_repeats(self, repeats: Repeats) -> bool:
        return not (self._is_outer or self._covariates)

    def _residuals(self) -> dict[str, Array]:
        return {}

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return {"families": super()._plots()["families"]}

    def _as_pilot(self) -> Pilot:
        return replace(super()._as_pilot(), for_design_effect=_NO_EFFECT, for_trial=_NO_TRIAL)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NestedResults(Record, Reportable, MeasuresRepeats, Mapping[Hashable, LevelResults]):
    """The two ICCs of a three-level model. ``results[name]`` is the result for one level.

    Attributes
    ----------
    llf : float
        The restricted log-likelihood, with the constants of lme4. For a binary outcome or counts
        it is the log-likelihood, as in `BinaryResults` and `CountResults`.
    observed : NestedResults
        Only for a binary outcome or counts, whose ICCs and variances are on a latent scale: the
        result for the values themselves, with robust intervals. Each level has its own too.
    distribution, link : str
        Only for a binary outcome or counts: those of the model. The link of counts is ``"log"``.
    theta, mean_count : float
        Only for counts: as in `CountResults`.
    %(fit_attributes)s

    See Also
    --------
    NestedICC : Members in groups in groups.
    LevelResults : The result for one level.

    Examples
    --------
    >>> from iccstats import NestedICC, datasets
    >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
    >>> levels = icc.fit(datasets.load_oxide())
    >>> levels.variance_components.round(1).to_dict()
    {'Lot': 129.9, 'Wafer': 35.9, 'within': 12.6}

    Lots differ far more than the wafers of one lot, or the sites of one wafer.
    """

    llf: float
    n_dropped: int
    model: ModelInfo
    notes: tuple[str, ...]
    _levels: tuple[LevelResults, LevelResults]

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: Hashable) -> LevelResults:
        names = self._levels[0]._names
        if name not in names:
            raise KeyError(f"There is no level {name!r}. Choose from {listing(names)}.")
        return self._levels[names.index(name)]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._levels[0]._names)

    def __len__(self) -> int:
        return len(self._levels)

    def _within(self) -> Within:
        return self._levels[1]._within()

    def _index(self) -> pd.Index:
        return pd.Index(list(self), name="level", tupleize_cols=False)

    def _each(self, name: str) -> pd.Series:
        return pd.Series([getattr(each, name) for each in self._levels], self._index(), name=name)

    @property
    def rho(self) -> pd.Series:
        """The correlation at the outer and at the inner level."""
        return self._each("rho")

    @property
    def n_groups(self) -> pd.Series:
        """The number of groups at each level."""
        return self._each("n_groups")

    @property
    def has_heavy_tails(self) -> bool | None:
        """Whether the tails are heavy, which widens the default intervals of both levels."""
        return self._levels[0].has_heavy_tails

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return self._levels[0].nobs

    @property
    def variance_components(self) -> pd.Series:
        """The variances of the outer level, of the inner level, and ``within`` inner groups."""
        return self._levels[0].variance_components

    @property
    def aic(self) -> float:
        """The AIC. Two REML fits are comparable only if their covariates are the same."""
        return 2 * self._n_parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """The BIC (Schwarz's criterion), with the number of observations as the sample size."""
        return math.log(self.nobs) * self._n_parameters - 2 * self.llf

    @property
    def _n_parameters(self) -> int:
        return len(self.model.terms) + 3

    @quiet
    def shares(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each level's own share of the total variance, with its interval.

        The outer share is the outer ICC. The inner share is the inner ICC less the outer one,
        because two members of an inner group also have their outer group in common.

        Parameters
        ----------
        %(alpha)s

        Returns
        -------
        pandas.DataFrame
            A row for each level, with ``variance``, ``share`` and the share's limits ``low`` and
            ``high``, by the method of the ICCs' intervals. On the logit or the log scale,
            ``median_ratio`` is the median odds or rate ratio between two of the level's groups,
            the higher over the lower. The probit scale has no such ratio.

        See Also
        --------
        to_frame : The two ICCs.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> icc.fit(datasets.load_oxide()).shares().share.round(2).to_dict()
        {'Lot': 0.73, 'Wafer': 0.2}

        Wafers account for a fifth of the variance, though their ICC is 0.93.
        """
        return pd.DataFrame(self._share_columns(alpha), self._index())

    def _share_columns(self, alpha: float) -> dict[str, list[float]]:
        found = [each._share(alpha) for each in self._levels]
        return {
            "variance": list(self._levels[0]._components[:2]),
            "share": [each.estimate for each in found],
            "low": [each.low for each in found],
            "high": [each.high for each in found],
        }

    @quiet
    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row of unrounded figures for each level.

        Parameters
        ----------
        %(alpha)s

        Returns
        -------
        pandas.DataFrame
            A row for each level.

        See Also
        --------
        summary : The figures as a table for a paper.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> levels.to_frame()[["rho", "low", "high"]].round(2)
                rho   low  high
        level
        Lot    0.73  0.41  0.93
        Wafer  0.93  0.85  0.98

        Eight lots leave the outer correlation much less certain than the inner one.
        """
        return pd.DataFrame([each._figures(alpha) for each in self._levels], self._index())

    @quiet
    def summary(self, alpha: float = 0.05) -> "Summary":
        """Both correlations in figures and in words, the variances, and the coefficients.

        Parameters
        ----------
        %(alpha)s

        %(returns_summary)s

        See Also
        --------
        to_frame : The figures as a data frame.
        plot : Draw the result.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> "same lot" in levels.summary().as_text()
        True

        It opens by saying which two observations each correlation is between.
        """
        outer, inner = self._levels
        groups = [
            (
                each.model.group_name,
                f"{each.n_groups:,} groups of size {parts.size_range(each._design.size_counts)}",
            )
            for each in self._levels
        ]
        rows = [
            row
            for each in self._levels
            for row in (
                each._rho_row(alpha, each._label),
                *each._conventional_rows(alpha, each._label),
            )
        ]
        return Parts(
            f"Intraclass correlation: {self.model.title}",
            self._answer(alpha),
            [
                outer._outcome_fact(),
                *groups,
                ("Observations", parts.observations(self.nobs, self.n_dropped)),
            ],
            parts.estimates(
                [*rows, *self._further_rows(alpha), *outer._coefficient_rows(alpha)], alpha
            ),
            [
                ("Intervals for ICC", outer._interval(alpha).title),
                *self._variance_facts(),
                parts.likelihood(self.llf, self.aic, self.bic),
            ],
            [],
            [
                *outer._summary_notes(alpha),
                *inner._interval(alpha).notes,
            ],
        ).render()

    @quiet
    def report(
        self,
        digits: int = 2,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        style: str = "medical",
        part: str | None = None,
    ) -> str:
        """Sentences for a paper, with both correlations, the method and the sample.

        Parameters
        ----------
        %(digits)s
        %(alpha)s
        %(interval_method)s
        %(style)s
        %(part)s

        %(returns_report)s

        See Also
        --------
        summary : The figures in full.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> print(levels.report())
        The intraclass correlation (ICC) of Thickness between two observations of the same lot but
        different wafers was 0.73 (95% CI 0.41 to 0.93), and that between two observations of the
        same wafer was 0.93 (95% CI 0.85 to 0.98), from 24 wafers in 8 lots ...
        """
        return self._write(Pen(digits, style), alpha, method).text(part)

    @quiet
    def using(self, method: str | None) -> "NestedResults":
        """A copy in which this method is the default of every interval, test, table and plot.

        Parameters
        ----------
        %(using)s

        Returns
        -------
        NestedResults
            The same estimates.

        See Also
        --------
        described : A copy that uses the words of your study.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> oxide = NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(datasets.load_oxide())
        >>> oxide.using("profile")["Lot"].conf_int_rho().method
        'profile'
        """
        outer, inner = (level.using(method) for level in self._levels)
        return replace(self, _levels=(outer, inner))

    @quiet
    def described(
        self,
        *,
        outcome: str | None = None,
        unit: str | None = None,
        groups: Any = None,
        rater: Any = None,
        name: str | None = None,
        members: Any = None,
    ) -> "NestedResults":
        """A copy whose reports, summaries and plots use the words of your study.

        Here ``groups`` maps the name of each level to its noun, as in ``{"Lot": "batch"}``. A list
        holds the nouns of the outer and the inner level, and one noun is that of the inner level.

        Parameters
        ----------
        %(described)s
        %(members)s

        Returns
        -------
        NestedResults
            The same figures. Words that are left out are kept.

        See Also
        --------
        report : Sentences for a paper.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> oxide = NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(datasets.load_oxide())
        >>> "24 wafers in 8 batches" in oxide.described(groups={"Lot": "batch"}).report()
        True
        """
        words = Words.given(outcome, unit, None, rater, name, members)
        nouns = [checked_noun("groups", each) for each in self._by_level(groups)]
        outer, inner = (
            replace(
                level,
                _given_words=replace(words, groups=own, other_level=other).over(level._given_words),
            )
            for level, own, other in zip(self._levels, nouns, nouns[::-1], strict=True)
        )
        return replace(self, _levels=(outer, inner))

    def _by_level(self, nouns: Any) -> list[Any]:
        """The nouns of the outer and of the inner level."""
        if isinstance(nouns, Mapping):
            if unknown := [name for name in nouns if name not in self]:
                raise ValueError(f"groups names {listing(unknown)}. Choose from {listing(self)}.")
            return [nouns.get(name) for name in self]
        if not isinstance(nouns, list | tuple) or len(nouns) != 2:
            return [None, nouns]
        # A singular and its plural begin alike, as "child" and "children" do.
        is_one_noun = isinstance(nouns, tuple) and nouns[0][:2] == nouns[1][:2]
        return [None, nouns] if is_one_noun else list(nouns)

    @quiet
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "shares",
        alpha: float = 0.05,
        method: str | None = None,
    ) -> "Axes":
        """Draw each level's share of the variance with its interval, and return the axes.

        Parameters
        ----------
        %(ax)s
        kind : {"shares", "icc"}, default "shares"
            The `shares` and what is left within inner groups, or a forest plot of the two ICCs.
            For one level's data, use ``results[name].plot(kind="families")``.
        %(alpha)s
        method : str, optional
            The method of the intervals.

        %(returns_axes)s

        See Also
        --------
        plot_forest : Draw several results together.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> from matplotlib.figure import Figure
        >>> ax = levels.plot(Figure().subplots())
        >>> ax.get_yticklabels()[0].get_text(), ax.texts[0].get_text()
        ('between lots', '73% (41% to 93%)')

        Most of the variance lies between lots.
        """
        if choose("kind", kind, ("shares", "icc")) == "shares":
            return level_shares(self._levels, alpha, method, ax)
        intervals = [each._interval(alpha, method) for each in self._levels]
        labels = [f"same {each._words.group.one}" for each in self._levels]
        return forest_of(labels, self._levels, intervals, "ICC", ax)

    def __repr__(self) -> str:
        levels = ", ".join(f"{each._words.group.counted(each.n_groups)}" for each in self._levels)
        return f"<NestedResults: {levels}, {self.nobs:,} observations>"

    @quiet
    def _repr_html_(self) -> str:
        return wording.card(self._answer(0.05), self._sample, self.notes)

    def _further_rows(self, alpha: float) -> list[parts.Row]:
        """The rows of the summary that follow those of the two ICCs."""
        inner = self._levels[1]
        share = inner._share(alpha)
        name = f"Share of {inner.model.group_name}"
        return [parts.Row(name, share.estimate, None, share.low, share.high, None)]

    def _variance_facts(self) -> Facts:
        components = self.variance_components
        each = ", ".join(f"{number(variance)} {name}" for name, variance in components.items())
        return [("Variance", f"{number(components.sum())} ({each})")]

    @property
    def _sample(self) -> str:
        inner = self._levels[1]
        return inner._studied.sample.in_words(inner._words)

    def _write(self, pen: Pen, alpha: float = 0.05, method: str | None = None) -> Draft:
        outer, inner = self._levels
        first, second = (each._interval(alpha, method) for each in self._levels)
        quantity, account = first._records
        model = outer._coefficient.model(pen, outer._words, account.how)
        results = sentences.named(
            outer._words,
            f"{sentences.figure_sentence(pen, first, quantity, outer._words)}, and that between "
            f"{inner._coefficient.pair(inner._words)} was {pen.with_span(second)}, from "
            f"{self._sample}.",
            *self._on_shares(pen, alpha, method),
        )
        methods = [
            f"We used {model}, with {pen.method(account.how, 'interval')}.",
            *sentences.on_widening(pen, account, "intervals"),
        ]
        return Draft(results, methods, [*self.notes, *first.notes, *second.notes])

    def _on_shares(self, pen: Pen, alpha: float, method: str | None) -> list[str]:
        outer, inner = (each._share(alpha, method) for each in self._levels)
        return [shares_sentence(pen, self._levels[0]._words, outer, inner)]

    def _answer(self, alpha: float) -> list[str]:
        outer, inner = self._levels
        found = (
            f"{Pen().with_span(each._interval(alpha))} for {each.model.group_name}"
            for each in self._levels
        )
        return [
            f"ICC = {', and '.join(found)}",
            f"The first is the {outer._coefficient.in_full(outer._words).rstrip(',')}. The second "
            f"is that between {inner._coefficient.pair(inner._words)}.",
            *sentences.on_widening(Pen(), outer._interval(alpha)._records[1], "intervals"),
        ]

    def _as_pilot(self) -> Pilot:
        return Pilot(
            levels=self._levels,
            level_names=tuple(self),
            variance=self.variance_components.sum(),
            for_design_effect=_NO_EFFECT,
            for_trial=_NO_TRIAL,
        )
