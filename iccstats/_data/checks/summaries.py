"""What the sizes, means and variances of families reveal about the values behind them."""

import numpy as np

from iccstats._data.checks import missing_codes
from iccstats._designs.families import Families
from iccstats._notes import DataError, DataWarning, Note
from iccstats._typing import Array, Real

_SCREENED_FAMILIES = 500
# From a mean and a variance, a small code such as 9 cannot be told from an ordinary outlier.
_CODES = missing_codes.CODES[np.abs(missing_codes.CODES) > 10]


def two_values_held(families: Families) -> tuple[float, float] | None:
    """The lower and the higher value of a binary outcome, or None for any other outcome."""
    sizes, means, within = families.sizes, families.means, families.within
    origin = float(families.origin)
    # If every value is a or b, a family's mean m and variance v (divisor n) lie on the parabola
    # v = (m - a)(b - m). The families with the least and the greatest mean fix it.
    first, last = means.argmin(), means.argmax()
    if (gap := means[last] - means[first]) > 0:
        variances = within[[first, last]] / sizes[[first, last]]
        to_middle = (gap + (variances[1] - variances[0]) / gap) / 2
        middle, half = means[first] + to_middle, np.sqrt(to_middle**2 + variances[0])
        if all(
            _are_mixtures(sizes[some], means[some], within[some], middle - half, 2 * half)
            for some in (slice(20), slice(None))
        ):
            return origin + middle - half, origin + middle + half
    # Published tables of zeros and ones are often rounded, so two decimals are enough for those.
    if not -0.005 <= origin + means[first] <= origin + means[last] <= 1.005:
        return None
    ones = np.rint(sizes * (origin + means))
    df = np.maximum(sizes - 1, 1)
    expected = ones * (1 - ones / sizes) / df
    errors = np.maximum(np.abs(ones / sizes - origin - means), np.abs(expected - within / df))
    return (0.0, 1.0) if errors.max() < 0.0051 and expected.max() > 0.05 else None


def _are_mixtures(sizes: Array, means: Array, within: Array, low: float, span: float) -> bool:
    """Whether whole numbers of `low` and of `low + span` give each family its figures."""
    highs = sizes * (means - low) / span
    whole = np.rint(highs)
    expected = whole * (1 - whole / sizes)
    return bool(
        np.all(np.abs(highs - whole) < 1e-4)
        and np.all(np.abs(within / span**2 - expected) <= 1e-6 * expected + 1e-14)
    )


def _without(
    code: Real, copies: Array, sizes: Array, means: Array, within: Array
) -> tuple[Array, Array]:
    """The mean and the sum of squares of the members left once copies of a code are removed."""
    rest = np.maximum(sizes - copies, 1)
    return (
        (sizes * means - copies * code) / rest,
        within - copies * sizes / rest * (code - means) ** 2,
    )


def code_notes(families: Families, what: str) -> tuple[Note, ...]:
    """An error if a customary code for a missing value explains the most unusual family.

    Removing the code must leave that family with an ordinary mean and variance. Most families must
    be free of codes, as they show what is ordinary.
    """
    sizes, means, within = families.sizes, families.origin + families.means, families.within
    some = slice(0, None, len(sizes) // _SCREENED_FAMILIES + 1)
    centre = np.median(means[some])
    squares = within + sizes * (means - centre) ** 2
    usual = np.median(squares[some] / sizes[some])
    # How much more each family varies about the centre than a typical one of its size.
    excess = squares - sizes * usual
    at = int(excess.argmax())
    if excess[at] <= 25 * usual:
        return ()
    codes = _CODES[np.abs(_CODES - centre) >= 4]
    # Each copy of a code adds its squared distance from the centre to a family's squares.
    copies = np.rint(excess[at] / (codes - centre) ** 2)
    left = _without(codes, copies, sizes[at], means[at], within[at])[1]
    rounding = 1e-9 * squares[at]
    possible = np.flatnonzero((copies >= 1) & (copies <= sizes[at]) & (left >= -rounding))
    # Codes that are close, such as -999 and -999.9, may both fit. Whole ones are more common.
    for place in possible[np.lexsort([left[possible], codes[possible] % 1 != 0])]:
        code, n_left = codes[place], sizes[at] - copies[place]
        # Means ± 2 SD of the families without the code stand in for the values that we cannot see.
        clean = excess < (code - centre) ** 2 / 2
        if clean.sum() < 3:
            continue
        sd = np.sqrt(within[clean] / np.maximum(sizes[clean] - 1, 1))
        others = np.append(means[clean] - 2 * sd, means[clean] + 2 * sd)
        mean = _without(code, copies[place], sizes[at], means[at], within[at])[0]
        ordinary = left[place] <= 4 * max(n_left - 1, 0) * sd.max() ** 2 + rounding and (
            n_left == 0 or abs(mean - centre) <= np.ptp(others)
        )
        values = np.append(others, [code] * int(min(copies[place], 2)))
        if ordinary and missing_codes.find(values)[-1]:
            finding = (
                f"The mean and the variance of {what} in one group suggest that it holds a value "
                f"near {code:.10g}, far from the others."
            )
            remedy = (
                "If that is a code for a missing value, remove it from the rows and summarise them "
                "again."
            )
            # Skewed data may well hold a value near 99 or 999.
            is_doubtful = 0 < code < 12 * np.abs(others).max()
            return (Note(finding, DataWarning if is_doubtful else DataError, remedy),)
    return ()
