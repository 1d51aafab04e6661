"""What a report adds to a result's own answer."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from iccstats._designs import Design
from iccstats._display.facts import Account, Alternative, Doubt
from iccstats._methods.credit import CONDITIONAL
from iccstats._results.interval import Interval

# An interval this many times as long as the conditional one is long because of its few raters.
MUCH_LONGER = 1.5


def doubt_about(designs: Sequence[Design]) -> Doubt | None:
    """Why an interval for independent families of normal data would be too short, if it would."""
    for position, design in enumerate(designs):
        if design.clusters is not None:
            return Doubt("clusters", position)
    for position, design in enumerate(designs):
        if design.heavy_tails == 1:
            return Doubt("binary" if design.binary_outcome else "tails", position)
    return None


def with_conditional(account: Account, length: float, ask: Callable[[str], Interval]) -> Account:
    """The account of an interval of this length, with the conditional one if it is much shorter.

    `ask` gives the same interval by another method. If the one was widened, so is the other.
    """
    if account.how.about not in ("conventional", "others"):
        return account
    try:
        found = ask("robust" if account.how.is_widened else "conditional")
    except ValueError:  # the design does not have that method, or these data rule it out
        return account
    if not length > MUCH_LONGER * (found.high - found.low):
        return account
    return replace(account, conditional=Alternative(CONDITIONAL, (found.low, found.high)))
