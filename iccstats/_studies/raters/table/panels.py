"""What the figures of a reliability table share: their panels, colours and labels."""

import math
import textwrap
from typing import TYPE_CHECKING

from iccstats._display.plots import ACCENT, MAIN, new_axes, plain_text
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.words import kind_of_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = (MAIN, ACCENT, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "osD^vP"


def new_panels(n: int, n_columns: int, size: tuple[float, float]) -> list["Axes"]:
    """A new figure with n panels, each of this size in inches."""
    n_lines = math.ceil(n / n_columns)
    first = new_axes(None, (size[0] * n_columns, size[1] * n_lines))
    grid = first.figure.add_gridspec(n_lines, n_columns)
    first.figure.figure.set_layout_engine("constrained", h_pad=0.1, w_pad=0.08)
    first.set_subplotspec(grid[0])
    others = [first.figure.add_subplot(grid[at]) for at in range(1, n)]
    for ax in others:
        ax.spines[["top", "right"]].set_visible(False)
    return [first, *others]


def wrapped(label: str, width: int) -> str:
    """A label that may hold the user's words, in lines of up to so many letters."""
    return plain_text(textwrap.fill(label, width))


def icc_name(facts: TableFacts) -> str:
    """The label of an axis of ICCs, as in "inter-rater ICC(A,1)"."""
    adjusted = "adjusted " if facts.covariates else ""
    return f"{adjusted}{kind_of_study(facts.words, facts.is_within_rater)}{facts.symbol}"
