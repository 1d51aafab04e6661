"""Which figure a reliability table draws."""

from typing import TYPE_CHECKING

from iccstats._arguments import choose
from iccstats._storage import not_kept
from iccstats._studies.raters.table.choice import has_figures
from iccstats._studies.raters.table.data_plot import plot_data
from iccstats._studies.raters.table.distribution_plot import plot_distribution
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.interval_plot import plot_intervals
from iccstats._table.batches import Figures
from iccstats._table.points import MOST_ROWS_KEPT, RowPoints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("data", "intervals", "distribution")
_FEW_ROWS = 6
_MANY_ROWS = 100


def plot_table(
    facts: TableFacts,
    columns: Figures,
    points: tuple[RowPoints, ...],
    kind: str | None,
    threshold: float | None,
    ax: "Axes | None",
) -> "Axes":
    """The kind of figure that was asked for, or else the one that suits the number of rows."""
    if not has_figures(columns, "rho"):
        raise ValueError(f"No ICC could be estimated. The first reason: {columns['reason'][0]}.")
    obstacle = _obstacle_to_data(facts, points, threshold, ax)
    if kind is None and facts.n_rows <= _FEW_ROWS and obstacle is None:
        kind = "data"
    elif kind is None:
        kind = "intervals" if facts.n_rows < _MANY_ROWS else "distribution"
    if choose("kind", kind, _KINDS) == "intervals":
        return plot_intervals(facts, columns, threshold, ax)
    if kind == "distribution":
        return plot_distribution(facts, columns, threshold, ax)
    if obstacle is not None:
        raise obstacle
    return plot_data(facts, columns, points, ax)


def _obstacle_to_data(
    facts: TableFacts, points: tuple[RowPoints, ...], threshold: float | None, ax: "Axes | None"
) -> ValueError | None:
    """Why the values cannot be drawn, if they cannot."""
    if facts.n_rows > MOST_ROWS_KEPT:
        return ValueError(
            f'kind="data" draws up to {MOST_ROWS_KEPT} rows, but this table has {facts.n_rows:,}. '
            "Make a table of the outcomes that you want to see."
        )
    if not points:
        return not_kept("its values")
    if threshold is not None:
        return ValueError(
            'kind="data" has no axis of ICCs on which to mark a threshold. Leave threshold out, or '
            'set kind="intervals".'
        )
    if ax is not None and facts.n_rows > 1:
        return ValueError(
            f'kind="data" needs a panel for each of the {facts.n_rows} rows, but ax is one panel. '
            "Leave ax out."
        )
    return None
