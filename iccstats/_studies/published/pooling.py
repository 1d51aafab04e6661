"""From the results of several studies to their random-effects average."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._designs import Design
from iccstats._designs.abilities import HasConditional, HasRobust
from iccstats._display.wording import joined
from iccstats._formats import count_text
from iccstats._methods import METHODS, apply
from iccstats._notes import AssumptionWarning, DataError, DataWarning, Note, listing
from iccstats._numerics import meta
from iccstats._numerics.tails import f_quantile
from iccstats._results.base import RhoResults
from iccstats._results.compare import refuse_shared_data
from iccstats._results.pairing import overlap
from iccstats._results.populations import Comparable
from iccstats._studies.published.results import PublishedResults
from iccstats._typing import Array

Studies = dict[Hashable, RhoResults]
_MOST_PAIRS = 300  # of fits that are searched for shared subjects
_ONE_SD = 0.31731050786291415  # the alpha of an interval that reaches one standard deviation


def read_studies(results: Any) -> Studies:
    """The studies under their labels: the keys of a dict, or else their names or numbers."""
    if isinstance(results, Mapping) and (
        isinstance(results, Comparable) or not hasattr(results, "rho")
    ):
        studies = dict(results)
    elif isinstance(results, Sequence) and not isinstance(results, str):
        names = [getattr(getattr(each, "_given_words", None), "name", None) for each in results]
        labels = [name or f"Study {position}" for position, name in enumerate(names, 1)]
        if len(set(labels)) < len(labels):
            labels = [f"{label} ({position})" for position, label in enumerate(labels, 1)]
        studies = dict(zip(labels, results, strict=True))
    else:
        raise TypeError(
            "results must be a dict or a list with the result of each study, as in "
            f'{{"Smith": from_published(...), ...}}; got a {type(results).__name__}.'
        )
    for label, each in studies.items():
        if not isinstance(each, RhoResults):
            raise TypeError(
                f"{label!r} is a {type(each).__name__}, and not the result for one ICC. Use "
                "from_published for a paper's figure, the result of fit for data, and result[name] "
                "for one level or population."
            )
    if len(studies) < 2:
        raise ValueError(f"A meta-analysis needs at least two studies; got {len(studies)}.")
    refuse_shared_data(studies)
    _refuse_different_scales(studies)
    _refuse_different_means(studies)
    return studies


def _refuse_different_scales(studies: Studies) -> None:
    scales = {each._design.base.measure: label for label, each in reversed(studies.items())}
    if len(scales) > 1:
        found = joined([f"{label!r} is on {scale}" for scale, label in scales.items()])
        raise ValueError(
            f"These ICCs cannot be averaged, because {found}. Pool the studies of each scale "
            "separately, or pass result.observed in place of each result on a latent scale."
        )


def _refuse_different_means(studies: Studies) -> None:
    counts = sorted({each._meaning.n_ratings for each in studies.values()})
    if counts[-1] - counts[0] < 1e-9:
        return
    calls: list[str] = []
    for label, each in studies.items():
        if each._meaning.n_ratings != 1 and len(calls) < 5:
            single: Any = each._single()
            size = float(each._design.base.typical_count)
            calls.append(
                f"for {label!r}, from_published({single.rho:.4f}, n_groups={each.n_groups}, "
                f"size={size:.4g}, form={single._coefficient.symbol!r})"
            )
    raise ValueError(
        "These ICCs cannot be averaged, because they are reliabilities of means of different "
        f"numbers of ratings (k = {', '.join(map(count_text, counts))}). Give each as that of a "
        "single rating, which is R/(k - (k - 1)R) for a reliability R of k ratings. That is, "
        f"{'; '.join(calls)}."
    )


def _group_size(design: Design) -> float:
    """The size for Fisher's z. Where the groups differ, it is the one that their F ratio has."""
    counts = design.size_counts
    if counts.balanced or len(counts.sizes) == 1 or design.typical_count != counts.harmonic_mean:
        return max(float(design.typical_count), 1.5)
    return max(float(counts.effective_size), 1.5)


def is_robust(result: RhoResults) -> bool:
    """Whether a study is weighted by an interval that does not assume normality."""
    if result._method is None:
        return bool(result._design.needs_widening)
    return result._method.startswith("robust")


def _figures(label: Hashable, result: RhoResults) -> tuple[float, float, float]:
    """The mean and the standard deviation of a fit's Fisher z, and the size that it is for."""
    single, design = result._single(), result._design.base
    method = result._chosen(None, "interval")
    if method is not None and not METHODS[method].curve:
        method = design.default_method
    if isinstance(design, HasConditional) and design.counts_raters and method != "robust":
        curve = design.for_pooling()
        if isinstance(design, HasRobust) and is_robust(result):
            curve = design.widened(type(design).for_pooling)
    else:
        # A Bayesian result has its own default, so the estimator is left out for the usual one.
        options = single._options() if method else replace(single._options(), estimator=None)
        found = apply(method, [design], options, alpha=_ONE_SD).curve
        assert found is not None
        curve = found
    size = _group_size(design)
    low, high = (float(limit) for limit in curve.interval(_ONE_SD))
    if not -1 / (size - 1) < low < high < 1 or design.is_perfect:
        raise ValueError(
            f"The study {label!r} cannot be given a weight, because its interval reaches an end of "
            "the range of the ICC. Leave it out, and report it by itself."
        )
    below, above = meta.fisher_z(np.array([low, high]), size)
    return (below + above) / 2, (above - below) / 2, size


def _published_figures(results: list[PublishedResults]) -> Array:
    """The same for all the published estimates at once, from the F ratio of a complete table."""
    rho, k, n, n_averaged, is_two_way = np.array(
        [
            (
                each.rho,
                each.n_ratings,
                each.n_groups,
                each._meaning.n_ratings,
                each._coefficient.form.is_two_way,
            )
            for each in results
        ],
        dtype=float,
    ).T
    z = meta.fisher_z(rho, k / n_averaged)  # a mean has the same z as a single rating
    above, below = z - f_quantile(np.array([[-1], [1]]), n - 1, (n - is_two_way) * (k - 1)) / 2
    return np.column_stack([(below + above) / 2, (above - below) / 2, k])


def average_of(studies: Studies) -> meta.Average:
    """The average for a single rating."""
    is_published = np.array([isinstance(each, PublishedResults) for each in studies.values()])
    figures = np.empty((len(studies), 3))
    if published := [each for each in studies.values() if isinstance(each, PublishedResults)]:
        figures[is_published] = _published_figures(published)
    if not is_published.all():
        fits = (item for item, skip in zip(studies.items(), is_published, strict=True) if not skip)
        figures[~is_published] = [_figures(label, each) for label, each in fits]
    return meta.average(*figures.T)


def pooling_notes(studies: Studies) -> list[Note]:
    """Notes on shared subjects, too few studies, a study given twice, and ICCs that differ."""
    notes = []
    if shared := overlap(studies, pooled=True, most_pairs=_MOST_PAIRS):
        finding = f"{shared.finding} Fits of the same subjects are not independent studies."
        remedy = "Keep one result from each sample."
        notes.append(Note(finding, DataError if shared.is_sure else DataWarning, remedy))
    if len(studies) < 3:
        finding = (
            "With only two studies the heterogeneity cannot be estimated well, so the intervals "
            "are very wide."
        )
        notes.append(Note(finding, AssumptionWarning, "Report both estimates as well."))
    alike: dict[tuple[float, int, int], list[Hashable]] = {}
    for label, each in studies.items():
        alike.setdefault((round(each.rho, 12), each.n_groups, each.nobs), []).append(label)
    if twice := next((labels for labels in alike.values() if len(labels) > 1), None):
        finding = (
            f"The studies {listing(twice)} have the same estimate and sample size, and may be one "
            "study that is counted twice."
        )
        notes.append(Note(finding, DataWarning, "If they are, keep only one of them."))
    meanings = {each._meaning for each in studies.values()}
    if len({each.form or "ICC1" for each in meanings}) > 1:
        finding = (
            "The studies used different forms of the ICC, which may add to their heterogeneity."
        )
        remedy = (
            "They were pooled together. If there are enough studies, also pool each form by itself."
        )
        notes.append(Note(finding, AssumptionWarning, remedy))
    if len({each._replace(form=None, n_ratings=1) for each in meanings}) > 1:
        finding = (
            "The studies differ in their covariates, levels or facets, so their ICCs do not all "
            "mean the same thing."
        )
        notes.append(Note(finding, AssumptionWarning, "Pool only those that are alike."))
    return notes
