"""What a result keeps of its raters, for their plots and their limits of agreement."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iccstats._data.read.labels import Labels
from iccstats._designs import Design
from iccstats._formats import label_text
from iccstats._numerics.agreement import (
    ROUNDING,
    Differences,
    SubjectDifferences,
    replicate_parts,
    verdict,
)
from iccstats._numerics.shares import heavy_tails, kurtosis_score
from iccstats._numerics.thinning import both_ends
from iccstats._storage import Record
from iccstats._typing import Array

# A table of up to _FEW_CELLS is kept whole. A larger one is reduced to sums for each two raters, if
# it has few raters and is full enough for that to be quick. Any other is kept up to _MOST_CELLS.
_FEW_CELLS, _MOST_CELLS = 10_000, 200_000
_MOST_RATERS_SUMMED, _LEAST_SHARE_FILLED = 50, 0.2
_SAMPLED_SUBJECTS = 4000  # stand for those of a reduced table in the jackknife
_LEAST_LEFT = 1e-9  # of the terms of a sum: with less, rounding error may have spoilt it


@dataclass(frozen=True, eq=False)
class RatedCells(Record):
    """The mean rating of each subject by each rater who rated it.

    With replicates, `counts` and `within_ss` hold each cell's number of ratings and sum of squares.
    """

    subjects: Array
    raters: Array
    means: Array
    counts: Array | None = None
    within_ss: Array | None = None

    def take(self, chosen: Array) -> "RatedCells":
        """A copy of some of the cells."""
        kept: list[Any] = [each if each is None else each[chosen] for each in vars(self).values()]
        return RatedCells(*kept)

    def shared(self, first: int, second: int) -> Array:
        """The places of two raters' cells, in a row for each subject that both rated."""
        one, other = np.flatnonzero(self.raters == first), np.flatnonzero(self.raters == second)
        _, in_one, in_other = np.intersect1d(
            self.subjects[one], self.subjects[other], assume_unique=True, return_indices=True
        )
        return np.column_stack([one[in_one], other[in_other]])

    def differences(self, first: int, second: int) -> Differences:
        """The first rater's means less the second's."""
        places = self.shared(first, second).T
        one, other = means = self.means[places]
        subjects = SubjectDifferences(self.subjects[places[0]], one - other)
        if self.counts is not None and self.within_ss is not None:
            subjects = subjects._replace(
                counts=self.counts[places], within_ss=self.within_ss[places]
            )
        return subjects.summed(np.abs(means).max(initial=0))


@dataclass(frozen=True, eq=False)
class CellTable(Record):
    """The figures of `RatedCells` in tables of raters by subjects. A gap has a count of 0.

    The `means` may lack each subject's own level, which no difference depends on. `counts` is None
    for a complete table without replicates. In a sample, each subject stands for `weights` of them.
    """

    subjects: Array
    means: Array
    counts: Array | None = None
    within_ss: Array | None = None
    weights: Array | None = None

    def sampled(self, chosen: Array, weights: Array) -> "CellTable":
        """A copy of some of the subjects."""
        counts, within_ss = (
            each if each is None else each[:, chosen] for each in (self.counts, self.within_ss)
        )
        return CellTable(self.subjects[chosen], self.means[:, chosen], counts, within_ss, weights)

    def differences(self, first: int, second: int) -> SubjectDifferences:
        """The first rater's means less the second's, for the subjects that both rated."""
        both: Array | slice = slice(None)
        if self.counts is not None:
            both = np.flatnonzero(np.logical_and(self.counts[first], self.counts[second]))
        found = SubjectDifferences(
            self.subjects[both],
            (self.means[first] - self.means[second])[both],
            weights=None if self.weights is None else self.weights[both],
        )
        if self.counts is None or self.within_ss is None:
            return found
        counts, within_ss = (
            np.stack([each[first][both], each[second][both]])
            for each in (self.counts, self.within_ss)
        )
        return found._replace(counts=counts, within_ss=within_ss)


@dataclass(frozen=True, eq=False)
class PairSums(Record):
    """The figures of the differences of every two raters, in matrices indexed by the two.

    With replicates, `within[i, j]` sums rater i's `replicate_parts` over the subjects shared with
    j, and `n_with_trials[i, j]` counts those of them who had replicates by either rater.

    `tails` holds the answers of `heavy_tails`, and `sample` the subjects for the jackknife.
    """

    n: Array
    bias: Array
    variance: Array
    within: Array | None = None
    n_with_trials: Array | None = None
    tails: Array | None = None
    sample: CellTable | None = None

    def differences(self, first: int, second: int) -> Differences:
        """The first rater's means less the second's."""
        at = first, second
        found = Differences(int(self.n[at]), float(self.bias[at]), float(self.variance[at]))
        if self.tails is not None and self.sample is not None:
            found = found._replace(
                has_heavy_tails=verdict(self.tails[at]),
                subjects=self.sample.differences(first, second),
            )
        if self.within is None:
            return found
        if self.n_with_trials is not None:
            found = found._replace(n_with_trials=int(self.n_with_trials[at]))
        return found.with_replicates(self.within[[first, second], [second, first]])


@dataclass(frozen=True, eq=False)
class RaterPanel(Record):
    """Each rater's name as text, level and own label, and what their differences need.

    `cells` is the whole table, unless there are `sums`: it then holds evenly spaced subjects. A
    huge table of many raters has neither, unless its subjects are in clusters.
    """

    names: tuple[str, ...]
    levels: Array
    labels: tuple[Any, ...] = ()
    cells: RatedCells | None = None
    sums: PairSums | None = None
    is_positive: bool = False  # every rating has a logarithm
    replicates: RatedCells | None = None  # each rating, where whole cells hold means of several
    outlying: RatedCells | None = None  # the extreme subjects that `cells` lacks, for plots

    def outlying_pairs(self, first: int, second: int) -> Array | None:
        """Two raters' means of the extreme subjects that `differences` leaves out."""
        cells = self.outlying
        return None if cells is None else cells.means[cells.shared(first, second)]

    @property
    def single_ratings(self) -> RatedCells | None:
        """Every rating as a cell of its own, if they were all kept."""
        if self.cells is None or self.sums is not None:
            return None
        return self.cells if self.cells.counts is None else self.replicates

    def differences(
        self, first: int, second: int, design: Design | None
    ) -> tuple[Differences, Array, list[str]]:
        """The differences of two raters, their means of the subjects that were kept, and notes."""
        if self.cells is None:
            raise ValueError(
                "Limits of agreement cannot be computed: a result does not keep the ratings of so "
                "large a table with so many raters. Fit the ratings of these two raters alone."
            )
        pairs = self.cells.means[self.cells.shared(first, second)]
        return (self.sums or self.cells).differences(first, second), pairs, []


def rater_panel(
    raters: Labels,
    subjects: Labels,
    values: Array,
    levels: Array,
    replicates: bool,
    has_clusters: bool,
) -> RaterPanel:
    """The panel of a table whose codes have no gaps."""
    labels = tuple(raters.names.tolist())
    n_subjects, n_raters = len(subjects.names), len(labels)
    panel = RaterPanel(
        tuple(map(label_text, labels)), levels, labels=labels, is_positive=bool(values.min() > 0)
    )
    cells = _cells(subjects.codes, raters.codes, values, n_raters, replicates)
    n_cells = len(cells.means)
    if replicates and len(values) <= _MOST_CELLS:
        ratings = RatedCells(subjects.codes, raters.codes, values).take(np.arange(len(values)))
        whole = replace(panel, replicates=ratings)
    else:
        whole = panel
    if has_clusters:  # leaving out whole clusters takes every subject's means
        return replace(whole, cells=cells.take(np.arange(n_cells)))
    is_filled = n_cells >= _LEAST_SHARE_FILLED * n_subjects * n_raters
    if n_cells > _FEW_CELLS and n_raters <= _MOST_RATERS_SUMMED and is_filled:
        shown = np.zeros(n_subjects, dtype=bool)
        # Rounding an uneven step keeps the choice out of step with a rota of raters.
        shown[np.arange(0, n_subjects, n_cells / _FEW_CELLS + 0.382).astype(int)] = True
        sums = _pair_sums(cells, n_subjects, levels)
        is_outlying = _are_extreme(cells, sums, levels, n_subjects) & ~shown
        kept, outlying = (
            cells.take(np.flatnonzero(each[cells.subjects])) for each in (shown, is_outlying)
        )
        return replace(panel, cells=kept, sums=sums, outlying=outlying)
    return replace(whole, cells=cells.take(np.arange(n_cells))) if n_cells <= _MOST_CELLS else panel


def _are_extreme(cells: RatedCells, sums: PairSums, levels: Array, n_subjects: int) -> Array:
    """Whether each subject has the lowest or the highest rating, or one far from its others."""
    assert sums.sample is not None  # it holds every subject whose ratings are far apart
    found = np.zeros(n_subjects, dtype=bool)
    found[cells.subjects[[cells.means.argmin(), cells.means.argmax()]]] = True
    for deviations in sums.sample.means - levels[:, None]:
        found[sums.sample.subjects[both_ends(deviations, 20)]] = True
    return found


def _cells(
    subjects: Array, raters: Array, values: Array, n_raters: int, replicates: bool
) -> RatedCells:
    """The cells. Without replicates they may share memory with the user's data."""
    if not replicates:
        return RatedCells(subjects, raters, values)
    keys, places, counts = np.unique(
        subjects * n_raters + raters, return_inverse=True, return_counts=True
    )
    means = np.bincount(places, values) / counts
    within_ss = np.bincount(places, (values - means[places]) ** 2)
    subjects, raters = np.divmod(keys, n_raters)
    return RatedCells(subjects, raters, means, counts, within_ss)


def _pair_sums(cells: RatedCells, n_subjects: int, levels: Array) -> PairSums:
    """The figures of all pairs at once, from products of tables of raters by subjects."""
    places = cells.raters * n_subjects + cells.subjects

    def table(figures: Array | float) -> Array:
        filled = np.zeros(len(levels) * n_subjects)
        filled[places] = figures
        return filled.reshape(len(levels), n_subjects)

    # Taking out the raters' and the subjects' levels keeps the sums of squares from cancelling.
    centred = table(cells.means - levels[cells.raters])
    rated = None if len(places) == centred.size else table(1.0)
    if rated is None:  # without gaps, every two raters share all the subjects
        centred -= centred.mean(axis=0)
        n = np.full((len(levels), len(levels)), float(n_subjects))
    else:
        centred -= rated * (centred.sum(axis=0) / rated.sum(axis=0))
        n = rated @ rated.T
    squared = centred * centred
    totals, squares = _over_shared(centred, rated), _over_shared(squared, rated)
    mean = (totals - totals.T) / np.maximum(n, 1)
    ss = np.maximum(squares + squares.T - 2 * (centred @ centred.T) - n * mean**2, 0)
    sums = PairSums(n, mean + (levels[:, None] - levels), ss / np.maximum(n - 1, 1))
    largest = max(cells.means.max(), -cells.means.min())
    whole = CellTable(np.arange(n_subjects), centred, None if rated is None else rated > 0)
    extremes = _extremes(squared)
    if cells.counts is None or cells.within_ss is None:
        scores = _scores(centred, squared, rated, n, mean, ss)
        scores[sums.variance < (ROUNDING * largest) ** 2 / _LEAST_LEFT] = np.nan
        tails = heavy_tails([scores], n)
    else:
        within_ss = table(cells.within_ss)
        whole = replace(whole, counts=table(cells.counts), within_ss=within_ss)
        parts = replicate_parts(cells.counts, cells.within_ss)
        within = np.stack([_over_shared(table(part), rated) for part in parts], axis=-1)
        rated_once = table(cells.counts == 1)
        sums = replace(sums, within=within, n_with_trials=n - rated_once @ rated_once.T)
        extremes = np.maximum(extremes, _extremes(within_ss))
        tails = np.full_like(n, np.nan)
    # The pairs that the products could not judge are judged one by one.
    for first, second in np.argwhere(np.triu(np.isnan(tails), 1)):
        is_heavy = whole.differences(first, second).has_heavy_tails(largest)
        tails[first, second] = tails[second, first] = np.nan if is_heavy is None else is_heavy
    sample = whole.sampled(*_weighted_sample(extremes))
    return replace(sums, tails=tails, sample=replace(sample, means=sample.means + levels[:, None]))


def _over_shared(figures: Array, rated: Array | None) -> Array:
    """The sum of each rater's figures over the subjects that it shares with each other rater."""
    if rated is None:
        return np.repeat(figures.sum(axis=1)[:, None], len(figures), axis=1)
    return np.asarray(figures @ rated.T)


def _scores(
    centred: Array, squared: Array, rated: Array | None, n: Array, mean: Array, ss: Array
) -> Array:
    """The kurtosis score of every two raters' differences, or NaN where too much of it cancels."""
    # Expand the third and fourth powers of a difference by the binomial theorem.
    cubed = squared * centred
    of_squares = squared @ squared.T
    fourths = np.diag(of_squares)[:, None] if rated is None else (squared * squared) @ rated.T
    half = fourths - 4 * (cubed @ centred.T) + 3 * of_squares
    fourth = half + half.T
    if rated is not None:  # only gaps leave a mean in the differences, which must be taken out
        half = cubed @ rated.T - 3 * (squared @ centred.T)
        fourth += -4 * mean * (half - half.T) + 6 * mean**2 * ss + 3 * n * mean**4
    scores = kurtosis_score(fourth / ss**2 - 1 / n, n, n)
    is_reliable = (fourth > _LEAST_LEFT * (fourths + fourths.T)) & np.isfinite(scores)
    return np.where(is_reliable, scores, np.nan)


def _extremes(squares: Array) -> Array:
    """Each subject's largest square, as a multiple of the mean square of that rater."""
    largest = np.zeros(squares.shape[1])
    for row in squares:
        if (mean := row.mean()) > 0:
            np.maximum(largest, row * (1 / mean), out=largest)
    return largest


def _weighted_sample(extremes: Array) -> tuple[Array, Array]:
    """The places of a systematic sample of the subjects, and how many each stands for.

    A subject's part in the jackknife's variance grows as the square of its `extremes`. Its chance
    does too, so the subjects that matter most are all kept and stand only for themselves.
    """
    if len(extremes) <= _SAMPLED_SUBJECTS:
        return np.arange(len(extremes)), np.ones(len(extremes))
    sizes = np.square(extremes + 1)
    step = sizes.sum() / _SAMPLED_SUBJECTS
    # A subject is kept only once however large it is, so the step is shortened to fill the sample.
    # Each turn takes a tenth or more off the step, which cannot fall below the least size of 1.
    while (filled := np.minimum(sizes, step).sum() / _SAMPLED_SUBJECTS) < 0.9 * step:
        step = filled
    ends = np.cumsum(np.minimum(sizes, step))
    chosen = np.searchsorted(ends, np.arange(step / 2, ends[-1], step))
    return chosen, np.maximum(step / sizes[chosen], 1)
