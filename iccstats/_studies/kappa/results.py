"""The result for ratings in categories."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from iccstats._arguments import probability
from iccstats._designs.families import Families
from iccstats._designs.kappa.coefficients import COEFFICIENTS
from iccstats._designs.kappa.design import Kappa
from iccstats._display import sentences
from iccstats._display.draft import Draft
from iccstats._display.facts import SampleFacts
from iccstats._display.nouns import Words, noun_in, noun_in_labels
from iccstats._display.pen import Pen
from iccstats._display.tables import Facts
from iccstats._notes import listing, quiet
from iccstats._results.coefficients import CoefficientResults
from iccstats._results.interval import Interval
from iccstats._results.pilot import Pilot, Refusal
from iccstats._results.populations import Meaning
from iccstats._studies.kappa import plots
from iccstats._studies.kappa.rater_pairs import rater_pairs
from iccstats._studies.kappa.words import KappaCoefficient, on_common_category
from iccstats._studies.raters.words import RatedSample

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KappaResults(CoefficientResults):
    """The agreement of ratings in categories, beyond what chance would give.

    Attributes
    ----------
    rho, se : float
        The coefficient, and the large-sample standard error that ``method="wald"`` uses.
    percent_agreement : float
        How often two ratings of one subject are the same, from 0 to 100. It has no weights.
    categories : tuple
        The categories, in their order if they have one.
    %(fit_attributes)s

    See Also
    --------
    KappaICC : Agreement on grades, diagnoses and labels.

    Examples
    --------
    >>> from iccstats import KappaICC, datasets
    >>> result = KappaICC(value="diagnosis", groups="patient").fit(datasets.load_diagnoses())
    >>> round(result.rho, 2), round(result.percent_agreement)
    (0.43, 56)

    Two psychiatrists agree on 56% of patients, where chance would give 22%.
    """

    percent_agreement: float
    categories: tuple[Hashable, ...]
    _design: Kappa
    _rater_names: tuple[Any, ...]  # that of the raters' column, and then their first labels

    _heading: ClassVar[str] = "Agreement on categories"

    @property
    def coefficient(self) -> str:
        """Which coefficient ``rho`` is, by the name that `KappaICC` takes."""
        return self._design.coefficient

    @property
    def weights(self) -> str | None:
        """The weights of the fit."""
        return self._design.weights

    @quiet
    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every coefficient that these data allow, with the weights of the fit.

        Parameters
        ----------
        %(alpha)s

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, with its ``name``, ``rho``, ``low`` and ``high``.

        See Also
        --------
        by_category : The agreement on each category.

        Examples
        --------
        >>> from iccstats import KappaICC, datasets
        >>> result = KappaICC(value="diagnosis", groups="patient").fit(datasets.load_diagnoses())
        >>> result.coefficients().rho.round(3).to_dict()
        {'fleiss': 0.43, 'krippendorff': 0.433, 'gwet': 0.448}

        Cohen's kappa is left out, because the psychiatrists are not identified.
        """
        rows = {}
        for name in ("gwet",) if self._design.ratings.is_unanimous else COEFFICIENTS:
            if name != "cohen" or self._design.ratings.rater is not None:
                other = self._with(replace(self._design, coefficient=name))
                rows[name] = [other._coefficient.symbol, other.rho, *other._interval(alpha)]
        columns = ["name", "rho", "low", "high"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("coefficient")

    @quiet
    def by_category(self, alpha: float = 0.05) -> pd.DataFrame:
        """The agreement on each category against all the others, which shows where raters differ.

        Parameters
        ----------
        %(alpha)s

        Returns
        -------
        pandas.DataFrame
            A row for each category that was given to a subject with two ratings or more. It has the
            category's ``share`` of the ratings, the unweighted coefficient ``rho`` with ``low`` and
            ``high``, and the category that it is most often ``confused_with``.

        See Also
        --------
        plot : Draw how often each two categories are confused.

        Examples
        --------
        >>> from iccstats import KappaICC, datasets
        >>> result = KappaICC(value="diagnosis", groups="patient").fit(datasets.load_diagnoses())
        >>> result.by_category().rho.round(2).loc[["depression", "schizophrenia"]].tolist()
        [0.24, 0.52]

        The psychiatrists agree much less on depression than on schizophrenia.
        """
        ratings, rows = self._design.ratings, []
        shares = ratings.counts @ ratings.votes / self.nobs
        confusions = ratings.pairs() * (1 - np.eye(len(shares)))
        used = np.flatnonzero(ratings.paired_counts @ ratings.votes)
        for at in used:
            own = self._with(self._design.of_category(int(at)))
            other = self.categories[confusions[at].argmax()] if confusions[at].any() else None
            rows.append([shares[at], own.rho, *own._interval(alpha), other])
        index = pd.Index([self.categories[at] for at in used], name="category", tupleize_cols=False)
        return pd.DataFrame(rows, index, ["share", "rho", "low", "high", "confused_with"])

    @quiet
    def by_rater(self, alpha: float = 0.05) -> pd.DataFrame:
        """The agreement of each two raters, which shows who differs from whom.

        A row is the fit of those two raters' ratings, with this result's coefficient, weights and
        categories. Its interval allows for clusters if this result's does. With three raters or
        more the default coefficient is Fleiss's kappa, so fit with ``coefficient="cohen"`` to get
        Cohen's kappa for each pair. There may be up to 50 raters, which is 1,225 pairs.

        Parameters
        ----------
        %(alpha)s

        Returns
        -------
        pandas.DataFrame
            A row for each pair, indexed by the labels of the ``first`` and the ``second`` rater.
            It has the number of subjects that both rated, ``n_groups``, their unweighted
            ``percent_agreement``, and the coefficient's ``name``, ``rho``, ``low`` and ``high``.
            A pair that has no coefficient, as with fewer than two subjects in common, has NaN and
            a ``reason``.

        See Also
        --------
        by_category : The agreement on each category.

        Examples
        --------
        >>> import pandas as pd
        >>> from iccstats import KappaICC
        >>> grades = {"Ann": "aabbccabca", "Bo": "aabbccabcb", "Cy": "abbcccaaba"}
        >>> sheet = pd.DataFrame({rater: list(given) for rater, given in grades.items()})
        >>> pairs = KappaICC(layout="wide", coefficient="cohen").fit(sheet).by_rater()
        >>> pairs.rho.round(2).to_dict()
        {('Ann', 'Bo'): 0.85, ('Ann', 'Cy'): 0.39, ('Bo', 'Cy'): 0.25}

        Ann and Bo agree well with each other, and Cy with neither.
        """
        alpha = probability("alpha", alpha)
        name = replace(self._coefficient, n_raters=2).label

        def interval_of(pair: Kappa) -> Interval:
            return self._with(pair)._interval(alpha)

        return rater_pairs(self._design, self._rater_names[1:], name, interval_of)

    @quiet
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "confusion",
        alpha: float = 0.05,
        method: str | None = None,
    ) -> "Axes":
        """Draw how often each two categories are confused, and return the axes. Needs matplotlib.

        Parameters
        ----------
        %(ax)s
        kind : {"confusion", "curve", "reliability"}, default "confusion"
            The pairs of ratings by their two categories, the confidence curve, or `reliability`
            against the number of raters.
        %(alpha)s
        method : str, optional
            The method of the curve; by default the result's own.

        %(returns_axes)s

        See Also
        --------
        by_category : The agreement on each category.

        Examples
        --------
        >>> from iccstats import KappaICC, datasets
        >>> result = KappaICC(value="diagnosis", groups="patient").fit(datasets.load_diagnoses())
        >>> from matplotlib.figure import Figure
        >>> result.plot(Figure().subplots()).get_title()
        'Pairs of ratings of the same patient'
        """
        return super().plot(ax, kind=kind, alpha=alpha, method=method)

    def _with(self, design: Kappa) -> "KappaResults":
        return replace(self, rho=design.jackknifed.kappa, _design=design)

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        def draw(alpha: float, ax: "Axes | None") -> "Axes":
            return plots.confusions(self._design.ratings.pairs(), self.categories, self._words, ax)

        return {"confusion": draw}

    @cached_property
    def _coefficient(self) -> KappaCoefficient:
        design = self._design
        is_even = np.ptp(np.diff(design.positions)) == 0
        return KappaCoefficient(
            coefficient=design.coefficient,
            weights=design.weights,
            gaps="positions" if is_even else "values",
            n_raters=design.ratings.n_raters,
            n_categories=len(self.categories),
        )

    def _default_words(self) -> Words:
        column, *labels = map(str, self._rater_names)
        return replace(super()._default_words(), rater=noun_in(column) or noun_in_labels(labels))

    def _sample_facts(self) -> SampleFacts:
        plain = replace(super()._sample_facts(), outer_column=None)  # kappa divides no variance
        return RatedSample(**vars(plain), n_raters=self._design.ratings.n_raters)

    @property
    def _meaning(self) -> Meaning:
        return Meaning(False, self._label)

    @cached_property
    def _shown_families(self) -> Families:
        """Each subject's mean category, by which comparisons notice that samples are paired."""
        ratings = self._design.ratings
        means = np.bincount(ratings.pattern, ratings.category) / ratings.sizes
        squares = np.bincount(ratings.pattern, (ratings.category - means[ratings.pattern]) ** 2)
        at = ratings.of_subject
        return Families(ratings.sizes[at], means[at], squares[at])

    @property
    def _title(self) -> str:
        return self._label

    def _agreement_sentences(self) -> list[str]:
        common = on_common_category(self._design, self.categories, self.percent_agreement)
        group, ratings = self._words.group, self._design.ratings
        # Each subject counts once, however many pairs of ratings it has.
        differ = np.ptp(ratings.sizes[ratings.sizes > 1])
        averaged = f", on average over the {group.many}" if differ else ""
        return [
            f"Two ratings of the same {group.one} agreed exactly in "
            f"{self.percent_agreement:.1f}% of cases{averaged}.",
            common or "",
        ]

    def _sentences(self, pen: Pen, interval: Interval) -> Draft:
        draft = super()._sentences(pen, interval)
        first, *rest = draft.results
        return replace(draft, results=[first, *self._agreement_sentences(), *rest])

    def _answer(self, alpha: float) -> list[str]:
        meaning = "This is the agreement beyond chance, where 0 is none and 1 is perfect."
        widening = sentences.on_widening(Pen(cites=False), self._interval(alpha)._records[1])
        return [super()._answer(alpha)[0], meaning, self._agreement_sentences()[0], *widening]

    def _facts(self) -> Facts:
        return [*super()._facts(), ("Categories", listing(self.categories, 12))]

    def _summary_notes(self, alpha: float) -> list[str]:
        return [*self.notes, *self._interval(alpha).notes, *self._test(0.0).notes]

    def _figures(self, alpha: float) -> dict[str, Any]:
        return super()._figures(alpha) | {
            "se": self.se,
            "percent_agreement": self.percent_agreement,
        }

    def _as_pilot(self) -> Pilot:
        refusal = Refusal(
            "Kappa measures the agreement on categories, and is not the correlation of an outcome "
            "within clusters. For one category against the rest, fit BinaryICC."
        )
        return replace(super()._as_pilot(), for_design_effect=refusal, for_trial=refusal)
