"""Plots. Each draws on given or new axes and returns them."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from iccstats._designs.base import Nouns
from iccstats._designs.families import Families
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen, interval_name
from iccstats._formats import label_text
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._numerics.thinning import N_AT_EACH_END, both_ends, thinned, thinned_ranks
from iccstats._numerics.thinning import evenly as evenly
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


MAIN, ACCENT, MUTED = "#0072B2", "#D55E00", "#8C8C8C"
_MOST_FAMILIES = 100
_MOST_POINTS = 2000
_N_EXTREME_FAMILIES = 4  # of each kind
_LINE_OF_LABEL = 24  # characters


def new_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('Plots need matplotlib: install it, or the extra "plot".') from error
    new = pyplot.subplots(figsize=size, layout="constrained")[1]
    new.spines[["top", "right"]].set_visible(False)
    return new


def plain_text(label: object) -> str:
    """A user's label, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")


def wrapped(label: object, width: int = _LINE_OF_LABEL) -> str:
    """A user's label for a tick or a legend, in lines of up to so many characters."""
    return plain_text(textwrap.fill(label_text(label), width, break_on_hyphens=False))


def name_rows(ax: Axes, names: Sequence[object]) -> None:
    """Name the rows at 0, 1, 2 and so on, from the top down."""
    ax.set_yticks(range(len(names)), map(wrapped, names))
    ax.set_ylim(len(names) - 0.4, -0.6)


def legend_above(ax: Axes, entries: Mapping[str, Artist], n_columns: int) -> None:
    """A legend above the axes, in up to so many columns, for labels that may come from the user."""
    room = 1.14 * ax.get_window_extent().width
    line = max(int(72 * room / ax.figure.dpi / 5.8), 20)  # characters
    for columns in range(min(n_columns, len(entries)), 0, -1):
        # Matplotlib leaves out a label that starts with an underscore, so texts are set afterwards.
        legend = ax.legend(
            entries.values(),
            ["label"] * len(entries),
            frameon=False,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=columns,
            fontsize="small",
            columnspacing=1.2,
        )
        for text, label in zip(legend.get_texts(), entries, strict=True):
            text.set_text(wrapped(label, line))
        if legend.get_window_extent().width <= room:
            return


def finished(ax: Axes, entries: Mapping[str, Artist] | None = None, n_columns: int = 3) -> Axes:
    """Add any legend, and keep every text within the figure."""
    for text in (ax.xaxis.label, ax.yaxis.label, ax.title):
        text.set_wrap(True)
    if entries:
        legend_above(ax, entries, n_columns)
    figure = ax.figure.figure  # the whole figure, if the axes are in a subfigure
    if figure.get_layout_engine() is None:
        # Moving the axes can wrap a label anew, so they are measured a second time.
        _shrink_to_fit(ax)
        _shrink_to_fit(ax)
    return ax


def _shrink_to_fit(ax: Axes) -> None:
    """Draw in each side of the axes by as much as its texts pass the edge of the figure."""
    whole, needed = ax.figure.bbox, ax.get_tightbbox(for_layout_only=True)
    assert needed is not None
    pad = 3 * ax.figure.dpi / 72
    (page_start, page_end), (start, end) = whole.get_points(), needed.get_points()
    before = np.maximum(page_start + pad - start, 0) / (page_end - page_start)
    after = np.maximum(end + pad - page_end, 0) / (page_end - page_start)
    corner, opposite = ax.get_position(original=True).get_points()
    if (before + after).any() and (before + after < 0.8 * (opposite - corner)).all():
        left, bottom = corner + before
        width, height = opposite - corner - before - after
        ax.set_position((left, bottom, width, height))
        ax.set_in_layout(True)  # setting the position took the axes out of any later layout


def _draw_curve(ax: Axes, rho: Array, heights: Array, interval: Limits, name: str) -> Axes:
    """A curve over the values of ρ, with the interval shaded and the estimate marked."""
    inside, width = (rho >= interval.low) & (rho <= interval.high), interval.high - interval.low
    # The axis of a narrow interval shows more than two decimals, and so must the legend.
    pen = Pen(1 - int(np.floor(np.log10(width))) if 1e-9 < width < 0.05 else 2)
    ax.plot(rho, heights, color=MAIN)
    shade = ax.fill_between(rho[inside], heights[inside], color=MAIN, alpha=0.18, linewidth=0)
    mark = ax.axvline(interval.estimate, color=ACCENT, linewidth=1.2)
    ax.set_xlabel(plain_text(name))
    ax.set_ylim(bottom=0)
    limits = pen.limits(interval) if interval.low <= interval.high else "empty"
    entries = {
        f"estimate {pen.figure(interval.estimate)}": mark,
        f"{interval_name(interval)} {limits}": shade,
    }
    return finished(ax, entries)


def _rho_grid(curve: Curve, interval: Limits) -> Array:
    low, high = curve.interval(min(interval.alpha / 10, 1e-3))
    # The tail of a mean's curve may have no end, so it is cut a little past the lower limit.
    past_limit = 1.1 * interval.low if np.isfinite(interval.low) else 0
    low = np.maximum(low, min(-1.0, interval.estimate - 1, past_limit))
    marks = [*interval, fisher.to_rho(curve.centre, curve.scale)]
    return np.unique(np.clip(np.append(np.linspace(low, high, 400), marks), low, high))


def confidence_curve(
    curve: Curve, interval: Limits, name: str, method: str, ax: Axes | None
) -> Axes:
    """The two-sided p-value of every value of the ICC. `method` is named as in a report."""
    ax, rho = new_axes(ax), _rho_grid(curve, interval)
    pvalues = 2 * special.ndtr(-np.abs(curve.score(fisher.from_rho(rho, curve.scale))))
    ax.set(ylabel=f"two-sided p-value ({method})", ylim=(0, 1.03))
    _draw_curve(ax, rho, pvalues, interval, name)
    ax.axhline(interval.alpha, color=MUTED, linewidth=0.8, linestyle=":")
    return ax


def density(curve: Curve, pdf: Any, interval: Limits, name: str, ax: Axes | None) -> Axes:
    """The posterior density of the ICC."""
    ax, rho = new_axes(ax), _rho_grid(curve, interval)
    ax.set(ylabel="posterior density")
    return _draw_curve(ax, rho, pdf(rho), interval, name)


def by_family(
    families: Families,
    labels: Sequence[object],
    rows: tuple[Array, Array],
    mean: float,
    names: tuple[str, str],
    nouns: Nouns,
    ax: Axes | None,
    *,
    is_binary: bool = False,
) -> Axes:
    """Each family's members and mean, in the order of the means.

    `rows` holds all the values or only the extreme ones, less the families' origin, and the family
    of each. The values of a binary outcome and their SD add nothing to the mean, and are left out.
    """
    k, (values, members) = len(families.sizes), rows
    order = np.argsort(families.means, kind="stable")
    sd = np.sqrt(families.within / np.maximum(families.sizes - 1, 1))
    extremes = _extreme_families(families, order, sd, rows)
    shown = order[thinned(k, _MOST_FAMILIES, np.flatnonzero(np.isin(order, extremes)))]
    ax, place = new_axes(ax, (6.4 if len(shown) <= 40 else 7.5, 4.2)), np.full(k, -1)
    place[shown] = np.arange(len(shown))
    means = families.origin + families.means[shown]
    has_all = len(values) == families.sizes.sum()
    entries: dict[str, Artist] = {}
    if len(values) and not is_binary:
        seen = place[members] >= 0
        jitter = (np.arange(seen.sum()) * 0.618 % 1 - 0.5) * 0.36  # even, and free of randomness
        x, y = place[members[seen]] + jitter, families.origin + values[seen]
        [entries[nouns.members if has_all else f"extreme {nouns.members}"]] = ax.plot(
            x, y, "o", color=MAIN, markersize=3.5, alpha=0.65, markeredgewidth=0
        )
    if sd.any() and not (has_all or is_binary):
        ends = means - sd[shown], means + sd[shown]
        entries["± 1 SD"] = ax.vlines(place[shown], *ends, color=MAIN, alpha=0.45)
    entries[f"{nouns.group} mean"] = ax.hlines(
        means, place[shown] - 0.4, place[shown] + 0.4, color=ACCENT, linewidth=2
    )
    entries["overall mean"] = ax.axhline(mean, color=MUTED, linewidth=0.8, linestyle=":")
    ax.set_xlim(-1, len(shown))
    _name_families(ax, [labels[at] for at in shown] if len(labels) else [], place[extremes])
    some = f" ({len(shown)} of {k:,} shown, with the most extreme)" if len(shown) < k else ""
    ax.set(xlabel=f"{plain_text(names[1])}, ordered by mean{some}", ylabel=plain_text(names[0]))
    return finished(ax, entries, 4)


def _extreme_families(
    families: Families, order: Array, sd: Array, rows: tuple[Array, Array]
) -> Array:
    """The families with the most extreme values, spreads and means, the foremost first."""
    (values, members), n = rows, _N_EXTREME_FAMILIES
    kinds = [
        members[np.argsort(-np.abs(values - families.means[members]))[:n]],
        order[:n],
        order[::-1][:n],
        members[both_ends(values, 1)],
        np.argsort(-sd)[: n if sd.any() else 0],
    ]
    ranks = np.concatenate([np.arange(len(each)) for each in kinds])
    return np.concatenate(kinds)[np.argsort(ranks, kind="stable")]


def _name_families(ax: Axes, labels: Sequence[object], first: Array) -> None:
    """Name as many families as there is room for, starting with those at the places in `first`."""
    texts = [_shortened(label_text(each)) for each in labels]
    # In points: the room for each family, less a margin, beside that for the widest label.
    room = 0.9 * 72 * ax.get_window_extent().width / ax.figure.dpi / (len(texts) + 1)
    upright = 6.0 * max(map(len, texts), default=0) + 3 > room
    gap = 9.0 / room if upright else 1
    ticks: list[int] = []
    for place in [*first, *range(len(texts))] if texts else []:
        if all(abs(place - other) >= gap for other in ticks):
            ticks.append(place)
    ticks.sort()
    ax.set_xticks(ticks, [plain_text(texts[at]) for at in ticks], rotation=90 * upright, fontsize=8)


def _shortened(text: str) -> str:
    """A long label without its middle, since labels tend to differ at one of their ends."""
    half = _LINE_OF_LABEL // 2
    return text if len(text) <= _LINE_OF_LABEL + 1 else f"{text[:half]}…{text[-half:]}"


class Tails(NamedTuple):
    """The `residuals` at both ends of `n` in all, whose root mean square is `scale`."""

    residuals: Array
    n: int
    scale: float


def normal_quantiles(
    residuals: Array, what: str, ax: Axes | None, tails: Tails | None = None
) -> Axes:
    """A normal Q-Q plot of residuals, scaled to unit variance. With `tails`, they are a sample."""
    n, scale = len(residuals), np.sqrt(np.mean(residuals**2))
    ranks = thinned_ranks(n, _MOST_POINTS - (2 * N_AT_EACH_END if tails else 0), N_AT_EACH_END)
    shares, observed = (ranks + 0.625) / (n + 0.25), np.sort(residuals)[ranks]
    if tails is not None:
        # The tails take the place of the sample's own ends, at their ranks among all the residuals.
        n_each, scale = min(N_AT_EACH_END, len(tails.residuals) // 2), tails.scale
        outer, ends = (np.arange(n_each) + 0.625) / (tails.n + 0.25), np.sort(tails.residuals)
        lowest, highest = ends[:n_each], ends[-n_each:]
        inner = (shares > outer[-1]) & (shares < 1 - outer[-1])
        shares = np.concatenate([outer, shares[inner], 1 - outer[::-1]])
        middle = np.clip(observed[inner], lowest[-1], highest[0])
        observed = np.concatenate([lowest, middle, highest])
    ax = new_axes(ax, (4.6, 4.4))
    ax.axline((0, 0), slope=1, color=MUTED, linewidth=0.8)
    expected, observed = special.ndtri(shares), observed / (scale or 1)
    ax.plot(expected, observed, "o", color=MAIN, markersize=4, alpha=0.7, markeredgewidth=0)
    ax.set(xlabel="normal quantile", ylabel=f"standardised {plain_text(what)}")
    return finished(ax)
