"""The forest plot of any results."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

from iccstats._arguments import flag
from iccstats._display.forest_plot import ForestRow, forest
from iccstats._formats import label_text
from iccstats._notes import AssumptionWarning, Note, announce, quiet
from iccstats._results.base import RhoResults
from iccstats._results.interval import Interval
from iccstats._results.pairing import sure_overlap
from iccstats._results.pooling import common_rho, differ

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@quiet
def plot_forest(
    results: Mapping[Hashable, RhoResults] | Sequence[RhoResults],
    ax: "Axes | None" = None,
    *,
    alpha: float = 0.05,
    method: str | None = None,
    common: bool = False,
) -> "Axes":
    """Draw a forest plot of each result's estimate, interval and sample size, and return the axes.

    Parameters
    ----------
    results : dict or list of results
        The keys of a dict are the labels.
    %(ax)s
    %(alpha)s
    %(interval_method)s
    common : bool, default False
        Add a row for the `common_rho` of the results.

    %(returns_axes)s

    See Also
    --------
    equality_test : Test any number of populations for equality.
    GroupedEquicorrelationMLE : Several populations in one fit.

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets, plot_forest
    >>> icc = BhargavaICC(value="distance", groups="Subject")
    >>> girls, boys = (icc.fit(rows) for _, rows in datasets.load_orthodont().groupby("Sex"))
    >>> from matplotlib.figure import Figure
    >>> ax = plot_forest({"girls": girls, "boys": boys}, Figure().subplots())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['girls', 'boys']

    Intervals that overlap may still differ; `equality_test` answers that.
    """
    if isinstance(results, RhoResults):
        results = [results]
    named: dict[Hashable, RhoResults]
    named = dict(results) if isinstance(results, Mapping) else dict(enumerate(results, 1))
    if not named or not all(isinstance(result, RhoResults) for result in named.values()):
        raise TypeError("results must be a dict or a list of results for one population each.")
    intervals = [result._interval(alpha, method) for result in named.values()]
    labels = [label_text(key) for key in named]
    if not isinstance(results, Mapping):
        labels = [each._given_words.name or str(position) for position, each in named.items()]
    symbols = {each._label for each in named.values()}
    if len(symbols) > 1:
        labels = [
            f"{name}: {each._label}" for name, each in zip(labels, named.values(), strict=True)
        ]
    pooled = _common(named, alpha, method) if flag("common", common) else None
    symbol = symbols.pop() if len(symbols) == 1 else "estimate"
    return forest_of(labels, list(named.values()), intervals, symbol, ax, pooled)


def _common(
    named: Mapping[Hashable, RhoResults], alpha: float, method: str | None
) -> Interval | None:
    """The common ρ, or else a warning that says why there is none."""
    if finding := sure_overlap(named, pooled=True):
        text = f"{finding} No common value is drawn."
    else:
        pooled = common_rho(*named.values(), alpha=alpha, method=method)
        if not differ(named, pooled._method_asked, alpha):
            return pooled
        text = "The ICCs differ by more than chance, so no common value is drawn."
    announce([Note(text, AssumptionWarning)])
    return None


def forest_of(
    labels: Sequence[str],
    results: Sequence[RhoResults],
    intervals: Sequence[Interval],
    symbol: str,
    ax: "Axes | None",
    pooled: Interval | None = None,
) -> "Axes":
    """The forest plot of these results, with their numbers of groups and in their words."""
    nouns = {each._words.group for each in results}
    if len(nouns) == 1:
        header = nouns.pop().many
        sizes = [f"{each.n_groups:,}" for each in results]
    else:
        header = "sample"
        sizes = [each._words.group.counted(each.n_groups) for each in results]
    rows = [
        ForestRow(label, interval, [size])
        for label, interval, size in zip(labels, intervals, sizes, strict=True)
    ]
    total = f"{sum(each.n_groups for each in results):,}"
    summary = None if pooled is None else ForestRow(f"common {symbol}", pooled, [total])
    outcomes = {each._words.of_outcome for each in results}
    of_outcome = outcomes.pop() if len(outcomes) == 1 else ""
    return forest(rows, symbol, ax, of_outcome=of_outcome, headers=[header], summary=summary)
