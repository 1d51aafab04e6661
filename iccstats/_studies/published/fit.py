"""From the figures that a paper prints to a result."""

from typing import NamedTuple

import numpy as np

from iccstats._arguments import real, whole
from iccstats._data.reduce.population import Population
from iccstats._designs.base import Coefficients, Design
from iccstats._designs.crossed.forms import FORMS, Form, find_form
from iccstats._designs.reported import (
    MEAN_SIZE,
    ReportedAgreement,
    ReportedAnova,
    ReportedConsistency,
    ReportedOneWay,
)
from iccstats._fitting.assemble import find_estimate, make_result
from iccstats._formats import count_text
from iccstats._notes import AssumptionWarning, Note, quiet, silently
from iccstats._studies.published.results import PublishedModel, PublishedResults
from iccstats._studies.published.stated import MOST_GROUPS, StatedInterval

_NO_CONSISTENCY = "the raters' variance is unknown; give the table's consistency with consistency="
_OTHER_MODEL = "a published estimate under one model does not determine those of the others"


@quiet
def from_published(
    rho: float,
    *,
    n_groups: int | None = None,
    size: float,
    form: str | None = None,
    consistency: float | None = None,
    variance: float | None = None,
    interval: tuple[float, float] | None = None,
) -> PublishedResults:
    """A result from the ICC that a paper reports, without the data.

    For a complete table, its intervals, tests and comparisons are those of a fit on the ratings.

    Parameters
    ----------
    rho : float
        The published estimate, from an analysis of variance, with all the digits that are known.
    n_groups : int, optional
        The number of subjects, families or clusters. It may be left out if ``interval`` is given.
    size : float
        The number of ratings of each subject, or of members in each group. A mean size, which need
        not be whole, makes the answers approximate.
    form : str, optional
        The form that ``rho`` estimates, in either spelling, such as ``"ICC2"`` or ``"ICC(A,1)"``.
        A k form is the reliability of the mean of ``size`` ratings. If the paper does not say,
        leave it out: it is then taken to be the one-way ICC(1), and reports say so.
    consistency : float, optional
        For an agreement form, the consistency of the same table: ICC3 for ICC2, and ICC3k for
        ICC2k. Without it or ``interval``, the raters are taken not to differ in level, with a
        warning.
    variance : float, optional
        The variance (the squared standard deviation) that ``rho`` is a share of: that of a single
        rating, or for a k form that of the mean rating. For consistency it leaves out the
        differences between the raters' levels. Figures in the outcome's unit need it.
    interval : (float, float), optional
        The paper's 95% limits. Without ``n_groups``, that is the number of subjects whose interval
        would be as wide; an agreement that its raters may have widened needs ``n_groups``. With
        it, a warning says if the two plainly disagree.

    Returns
    -------
    PublishedResults
        The result for one population.

    See Also
    --------
    meta_analysis : Pool the results of several studies.
    plot_forest : Draw several results together.
    RaterICC : Fit the ratings themselves.

    References
    ----------
    %(shrout_fleiss)s
    %(mcgraw_wong)s

    Examples
    --------
    >>> from iccstats import from_published
    >>> study = from_published(0.82, n_groups=30, size=2)
    >>> [round(limit, 2) for limit in study.conf_int_rho()]
    [0.66, 0.91]

    With 30 subjects, a reliability of 0.82 may be anything from moderate to excellent.
    """
    chosen = find_form("ICC1" if form is None else form)
    k = _checked_size(size, chosen)
    if variance is not None and real("variance", variance) <= 0:
        raise ValueError(f"variance must be positive; got {variance!r}.")
    figures = _Figures(real("rho", rho), consistency, variance, chosen, k)
    _odds("rho", rho, chosen, k, is_bounded=consistency is None)
    stated = None if interval is None else StatedInterval.read(interval, rho, chosen, k)
    n = _n_groups(n_groups, figures, stated)
    on_interval, rater_ratio = [], None
    if stated and n_groups is not None:
        if chosen.is_two_way_agreement and consistency is None:
            # Differences between the raters lengthen the interval, which therefore shows them.
            rater_ratio = stated.rater_ratio(
                lambda ratio: figures.design(n, ratio), n, figures.most_raters
            )
        on_interval = stated.disagreement(figures.design(n, rater_ratio), n)
    models = figures.models(n, rater_ratio, has_interval=stated is not None)
    single = models[chosen.model]
    is_guessed = isinstance(single, ReportedAgreement) and not single.knows_raters
    population = Population(
        chosen.design(single, k),
        "published estimate",
        (),
        notes=(*on_interval, *_notes(figures.rho, chosen, k, variance is not None, is_guessed)),
    )
    found = find_estimate(population, None)._replace(rho=np.array(rho, dtype=float))
    if variance is None:
        found = found._replace(variance=np.array(np.nan), var_within=np.array(np.nan))
    name, title = "from_published", f"a published {chosen.alias}"
    reason = _NO_CONSISTENCY if chosen.is_two_way_agreement else _OTHER_MODEL
    return make_result(
        PublishedResults,
        population,
        found,
        Coefficients(*np.empty((3, 0))),
        name=name,
        title=title,
        model=PublishedModel(
            name, title, population.value_name, population.group_name, _outcome=population.outcome
        ),
        mean=np.nan,
        form=chosen.name,
        n_ratings=k if k % 1 else int(k),
        _models=models,
        _refusals={each.model: reason for each in FORMS.values() if each.model not in models},
        _stated=stated and (stated.low, stated.high),
        _is_form_stated=form is not None,
        _is_count_stated=n_groups is not None,
        _doubts=silently(on_interval),
    )


class _Figures(NamedTuple):
    """What a paper gives, but for its number of subjects."""

    rho: float
    consistency: float | None
    variance: float | None
    form: Form
    size: float

    @property
    def most_raters(self) -> float:
        """The largest ratio of the raters' variance to the error's that is worth trying.

        A negative agreement allows only so much, as the subjects' mean square must stay positive.
        """
        odds = _odds("rho", self.rho, self.form, self.size)
        return 1000.0 if odds >= 0 else max(min(-0.9 / (self.size * odds) - 1, 1000.0), 0.0)

    def models(
        self, n: int, rater_ratio: float | None = None, has_interval: bool = False
    ) -> dict[str, Design]:
        """The designs that the figures determine. `rater_ratio` stands in for the consistency."""
        k, has_unit = self.size, self.variance is not None
        subject, rater = _variance_ratios(self.rho, self.consistency, self.form, n, k)
        is_determined = rater is not None
        if rater is None:
            rater = rater_ratio or 0.0
            subject *= 1 + rater
        # The error variance that gives the form the stated total variance; any will do without one.
        total = subject + (1 + rater) / (k if self.form.averaged else 1)
        error = 1.0 if self.variance is None else float(self.variance) / total
        squares = ReportedAnova(
            n, k, error * (1 + k * subject), error * max(1 + n * rater, 0), error
        )
        subjects, raters = squares.two_way()
        knows_raters = is_determined or has_interval
        models: dict[str, Design] = {
            "ICC1": ReportedOneWay(squares.one_way(), has_unit=has_unit),
            "ICC2": ReportedAgreement(
                subjects, raters, has_unit=has_unit, knows_raters=knows_raters
            ),
            "ICC3": ReportedConsistency(subjects, has_unit=has_unit),
        }
        return models if is_determined else {self.form.model: models[self.form.model]}

    def design(self, n: int, rater_ratio: float | None = None) -> Design:
        """The design of the published form."""
        return self.form.design(self.models(n, rater_ratio)[self.form.model], self.size)


def _n_groups(given: int | None, figures: _Figures, stated: StatedInterval | None) -> int:
    if given is not None:
        if (n := whole("n_groups", given, 2)) > MOST_GROUPS:
            raise ValueError(
                f"n_groups can be at most {MOST_GROUPS:,}; got {given!r}. It is the number of "
                "subjects in the study, so check it against the paper."
            )
        return n
    if stated is None:
        raise TypeError(
            "from_published needs n_groups, the number of subjects, or interval, the paper's 95% "
            "limits."
        )
    # A consistency that is below its agreement allows only so many subjects, and adds nothing here.
    is_above = figures.consistency is not None and abs(figures.consistency) > abs(figures.rho)
    used = figures if is_above else figures._replace(consistency=None)
    return stated.n_groups(used.design, knows_raters=figures.consistency is not None)


def _checked_size(size: float, form: Form) -> float:
    k = real("size", size)
    if k <= 1 or (k < 2 and form.is_two_way):
        least = "at least 2" if form.is_two_way else "more than 1"
        raise ValueError(
            f"size must be {least}; got {size!r}. It is the number of ratings of each subject in "
            "the study, even if the estimate is for a single rating."
        )
    if k > MOST_GROUPS:
        raise ValueError(
            f"size can be at most {MOST_GROUPS:,}; got {size!r}. It is the number of ratings of "
            "each subject, so check it against the paper."
        )
    return k


def _odds(name: str, given: float, form: Form, k: float, is_bounded: bool = True) -> float:
    """ρ/(1 − ρ) for a single rating. Spearman and Brown's formula multiplies it by k."""
    rho = real(name, given)
    if rho >= 1:
        hint = f" For {rho:g}%, give {rho / 100:g}." if 1 < rho < 100 else ""
        if rho == 1:
            hint = (
                " If the paper rounded it to 1.00, use 0.995, the smallest value that rounds to "
                "that."
            )
        raise ValueError(f"{name} must be below 1; got {given!r}.{hint}")
    odds = rho / (1 - rho) / (k if form.averaged else 1)
    if is_bounded and 1 + k * odds <= 1e-12:
        raise ValueError(
            f"{name}={given!r} is not possible: with size={count_text(k)}, the correlation of "
            f"single ratings lies above {-1 / (k - 1):.4g}. Check size and form."
        )
    return odds


def _variance_ratios(
    rho: float, consistency: float | None, form: Form, n: int, k: float
) -> tuple[float, float | None]:
    """The variances of the subjects and, if it is known, of the raters, over that of the error."""
    if consistency is None:
        return _odds("rho", rho, form, k), None
    if not form.is_two_way_agreement:
        raise ValueError(
            f"consistency goes only with an agreement form, but form is {form.name!r}. If rho is "
            'an absolute agreement, set form="ICC2" or "ICC2k". Otherwise leave consistency out.'
        )
    # Raters who differ less than chance would make them put an agreement below the usual bound.
    agreement = _odds("rho", rho, form, k, is_bounded=False)
    subject = _odds("consistency", consistency, form, k)
    if agreement == subject == 0:  # any variance of the raters gives these two figures
        return 0.0, None
    # The raters' mean square is 1 + n·rater times that of the error, and cannot be negative.
    if agreement == 0 or (rater := subject / agreement - 1) < -1 / n - 1e-9:
        partner = form.as_consistency()
        raise ValueError(
            f"consistency={consistency!r} cannot go with the agreement rho={rho!r}: in one table "
            "the two have the same sign, and the consistency is further from 0 or very nearly as "
            f"far. Check that they are not swapped, and that consistency is the {partner.alias} of "
            "the same table. If they differ only by rounding, give the same value for both."
        )
    return subject, rater


def _notes(rho: float, form: Form, k: float, has_unit: bool, is_guessed: bool) -> tuple[Note, ...]:
    notes = []
    if is_guessed:
        finding = (
            "The raters' variance is unknown and was taken to be 0, so the interval may be too "
            "short."
        )
        remedy = (
            f"Simulations and plans from this ICC of {rho:g} assume the same, but its weight in a "
            "meta-analysis is not affected. If the paper also gives the consistency of the table, "
            "and that is not 0, pass it as consistency=, or pass its limits as interval=."
        )
        notes.append(Note(finding, AssumptionWarning, remedy))
    if k % 1:
        notes.append(Note(MEAN_SIZE))
    if has_unit:
        unit = f"the mean of {count_text(k)} ratings" if form.averaged else "a single rating"
        text = f"The variance was taken as that of {unit}. The mean is unknown, so mean is NaN."
    else:
        text = (
            "The outcome's mean and variance are unknown, so mean, variance, var_between and "
            "var_within are NaN. For the variances and the measurement error, pass variance=."
        )
    return (*notes, Note(text))
