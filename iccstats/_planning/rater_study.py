"""A planned study of raters."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from iccstats._arguments import flag, generator, real, whole
from iccstats._designs import Agreement, OneWayRatings, Replicates
from iccstats._designs.abilities import CanBeDrawn
from iccstats._designs.base import TooFewError
from iccstats._designs.crossed.cells import Cells
from iccstats._designs.crossed.forms import FORMS, check_n_ratings, find_form
from iccstats._designs.crossed.models import table_of_means, two_way_models
from iccstats._designs.crossed.table import Inseparable
from iccstats._designs.families import Families
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._designs.resizing import choose_families, rows_of
from iccstats._planning.pilot import PilotSizes
from iccstats._planning.study import MOST_GROUPS_DRAWN, Planned, Study, check_listed
from iccstats._storage import Record
from iccstats._studies.raters.results import RaterResults


@dataclass(frozen=True)
class RaterStudy(Record, Planned):
    """The design of a rater study, for `simulate`, `calibrate` and the planning functions.

    The ``rho`` that goes with it is that of ``form``.

    Parameters
    ----------
    n_groups : int
        The number of subjects, which a plan varies.
    n_raters : int
        The number of raters; for a one-way form, that of each subject's ratings.
    form : str, default "ICC2"
        The rater form, such as ``"ICC2"``.
    rater_variance : float, default 0.0
        The variance of the raters' levels, as a multiple of the error variance.
    raters_each : int, optional
        How many raters see each subject, chosen at random once. By default all do.
    fixed_raters : bool, default False
        Whether every sample has the same raters, whose levels have exactly that variance. By
        default each has new ones.
    replicates : int, default 1
        How often a rater rates each of its subjects.
    interaction : float, default 0.0
        With replicates, the variance of subject by rater, as a multiple of the error variance.
    n_ratings : float, optional
        The k of a k form.

    See Also
    --------
    RaterICC : Subjects that share their raters.
    n_groups_for_width : The number of families that an interval needs.

    Examples
    --------
    >>> from iccstats import RaterStudy, n_groups_for_width
    >>> study = RaterStudy(30, n_raters=3, rater_variance=0.2)
    >>> n_groups_for_width(0.8, sizes=study, width=0.2).n_groups
    63

    With three raters who differ a little, so many subjects bring the interval down to ±0.1.
    """

    n_groups: int
    n_raters: int
    _: KW_ONLY
    form: str = "ICC2"
    rater_variance: float = 0.0
    raters_each: int | None = None
    fixed_raters: bool = False
    replicates: int = 1
    interaction: float = 0.0
    n_ratings: float | None = None

    _most_groups: ClassVar[int] = MOST_GROUPS_DRAWN

    def __post_init__(self) -> None:
        for name, least in (("n_groups", 2), ("n_raters", 2), ("replicates", 1)):
            object.__setattr__(self, name, whole(name, getattr(self, name), least))
        flag("fixed_raters", self.fixed_raters)
        if (
            self.raters_each is not None
            and whole("raters_each", self.raters_each, 2) > self.n_raters
        ):
            raise ValueError(
                f"raters_each={self.raters_each!r} is more than n_raters={self.n_raters}."
            )
        for name in ("rater_variance", "interaction"):
            if real(name, getattr(self, name)) < 0:
                raise ValueError(f"{name} must not be negative; got {getattr(self, name)!r}.")
        if self.interaction and self.replicates == 1:
            raise ValueError(
                "Without replicates the interaction is part of the error. Set replicates=2 or more."
            )
        check_n_ratings(self.n_ratings)
        crossed = (
            self.rater_variance or self.raters_each or self.fixed_raters or self.replicates > 1
        )
        if not find_form(self.form).is_two_way and crossed:
            raise ValueError(
                f"form={self.form!r} has no crossed raters, so give only n_groups and n_raters."
            )

    def _cells(self) -> Cells:
        each = int(self.raters_each or self.n_raters)
        n_ratings = self.n_groups * each * self.replicates
        check_listed(n_ratings, "ratings", "Plan with fewer subjects, raters or replicates.")
        if each == self.n_raters:
            return Cells.complete(self.n_groups, each)
        rng = generator(None)
        chosen = [rng.choice(self.n_raters, each, replace=False) for _ in range(self.n_groups)]
        return Cells(
            np.repeat(np.arange(self.n_groups), each),
            np.unique(np.sort(chosen), return_inverse=True)[1].ravel(),
        )

    def _study(self) -> Study:
        return Study(
            self, self._design(), fixed_raters=self.fixed_raters, rater_ratio=self.rater_variance
        )

    def _resized(self, n_groups: int) -> "RaterStudy":
        return replace(self, n_groups=n_groups)

    def _design(self) -> CanBeDrawn:
        """A design whose estimates of the variances are in the stated proportions."""
        cells, form = self._cells(), find_form(self.form)
        subjects, raters = (
            np.repeat(codes, self.replicates) for codes in (cells.subjects, cells.raters)
        )
        values = generator(None).standard_normal(len(subjects))
        if not form.is_two_way:
            families = Families.of_rows(values, subjects)
            return form.design(
                OneWayRatings(families.tabulate(), families=families), self.n_ratings
            )
        try:
            models = two_way_models(
                subjects, raters, values, replicates=self.replicates > 1, wanted=form
            )
        except Inseparable:
            raise TooFewError(
                "In this study too few raters share their subjects to separate the effects of "
                "raters from those of subjects. Raise n_groups or raters_each, or lower n_raters."
            ) from None
        design = models.designs[form.model]
        if isinstance(design, Agreement):
            subjects_side = _expected(design.subjects, 1)
            raters_side = _expected(design.raters, self.rater_variance)
            design = replace(design, subjects=subjects_side, raters=raters_side)
        elif isinstance(design, Replicates):
            design = design.with_variances(
                subject=1, rater=self.rater_variance, interaction=self.interaction, error=1
            )
        assert isinstance(design, CanBeDrawn)
        return form.design(design, self.n_ratings)


@dataclass(frozen=True, repr=False)
class PilotRaterStudy(RaterStudy):
    """A study that repeats the subjects of a pilot with gaps, each with the raters who saw it."""

    pilot: Cells = field(kw_only=True, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_raters != self.pilot.shape[1] or self.raters_each is not None:
            raise ValueError(
                "This study has the raters and the gaps of a pilot. For other raters, make a new "
                "RaterStudy."
            )

    def __repr__(self) -> str:
        arguments = super().__repr__().partition("(")[2]
        return f"<RaterStudy({arguments} with the gaps of a pilot>"

    def _cells(self) -> Cells:
        chosen = choose_families(np.bincount(self.pilot.subjects), self.n_groups)
        rows, subjects = rows_of(self.pilot.subjects, chosen)
        if len(rows) == self.n_groups:
            raise TooFewError("With so few subjects, none is rated twice. Raise n_groups.")
        return Cells(subjects, np.unique(self.pilot.raters[rows], return_inverse=True)[1])


def _with_cells(cells: Cells, **options: Any) -> RaterStudy:
    """A study with these cells."""
    if cells.is_complete:
        return RaterStudy(*cells.shape, **options)
    return PilotRaterStudy(*cells.shape, pilot=cells, **options)


def _expected(side: Spectrum, variance: float) -> Spectrum:
    """The sums of squares to be expected of a factor with this variance, if the error's is 1."""
    squares = side.multiplicities * (1 + variance * side.eigenvalues)
    return replace(side, squares=squares, within_ss=1.0 * side.df_within)


@dataclass(frozen=True)
class RaterPilot(Planned):
    """The result of a rater study. With another number of subjects it becomes a `RaterStudy`."""

    result: RaterResults

    def _ratio(self, name: str) -> float:
        """A variance component over the error's; 0 if either is missing or not positive."""
        parts = self.result.variance_components
        return max(parts.get(name, 0) / parts["error"], 0.0) if parts.get("error") else 0.0

    def _study(self) -> Study:
        return replace(PilotSizes.of(self.result)._study(), rater_ratio=self._ratio("rater"))

    def _resized(self, n_groups: int) -> Planned:
        result, form = self.result, FORMS[self.result.form]
        table, k = (
            table_of_means(result._models.get("ICC2")),
            result.n_ratings if form.averaged else None,
        )
        if form.averaged and not form.is_two_way:
            # The raters are unknown, so each subject's ratings are simply numbered.
            sizes = result._design.size_counts.each_size()
            cells = Cells(*np.nonzero(np.arange(sizes.max()) < sizes[:, None]))
            return _with_cells(cells, form="ICC1k", n_ratings=k)._resized(n_groups)
        if not form.is_two_way or table is None:
            return PilotSizes.of(result)._resized(n_groups)
        if result.variance_components["error"] == 0:
            raise ValueError(
                "These ratings have no error, so they cannot show what a study needs. Describe it "
                "with RaterStudy."
            )
        replicates = result.nobs / len(table.cells.subjects)
        return _with_cells(
            table.cells,
            form=form.name,
            rater_variance=self._ratio("rater"),
            replicates=max(round(replicates), 2) if replicates > 1 else 1,
            interaction=self._ratio("interaction"),
            n_ratings=k,
        )._resized(n_groups)
