"""Falconer's heritability, from the ICCs of two kinds of twins."""

from dataclasses import dataclass, replace

from iccstats._display import comparisons, sentences
from iccstats._display.draft import Draft
from iccstats._display.facts import Account, Quantity
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen
from iccstats._notes import quiet
from iccstats._results.base import RhoResults
from iccstats._results.interval import Interval


@dataclass(frozen=True)
class Heritability(Quantity):
    """Twice the difference between the ICCs of identical and of fraternal twins."""

    @property
    def label(self) -> str:
        return self.multiple("heritability")

    def sentences(self, pen: Pen, interval: Limits, account: Account) -> Draft:
        formula = (
            f"The heritability is twice the difference between the two ICCs{pen.cite('falconer')}."
        )
        return Draft(
            [
                comparisons.estimates_sentence(pen, self, account),
                f"{sentences.opening(self, 'heritability')} by Falconer's formula was "
                f"{pen.with_span(interval, sentences.unit_of(self, account.words))}.",
                comparisons.samples_sentence(account),
                *sentences.design_remarks(self, account),
            ],
            [*comparisons.methods(pen, "interval", "compared", self, account), formula],
        )


@quiet
def heritability(
    identical: RhoResults, fraternal: RhoResults, alpha: float = 0.05, *, method: str | None = None
) -> Interval:
    """Falconer's heritability, which is twice the difference between two kinds of twins' ICCs.

    The formula assumes that genes act additively, that mating is random, and that both kinds of
    twins share their environment to the same degree. Neither the estimate nor its limits are
    confined to the range from 0 to 1.

    Parameters
    ----------
    identical, fraternal : result
        The fits of the identical (MZ) and of the fraternal (DZ) twins, with the pair as the group.
        Adjust both for age and sex, which twins share.
    %(alpha)s
    method : str, optional
        The method of the interval, as in ``conf_int_diff``.

    %(returns_interval)s

    See Also
    --------
    BhargavaICC : The estimator for each kind of twins.

    References
    ----------
    %(falconer)s

    Examples
    --------
    >>> from iccstats import from_published, heritability
    >>> identical = from_published(0.7, n_groups=300, size=2)
    >>> fraternal = from_published(0.45, n_groups=300, size=2)
    >>> round(heritability(identical, fraternal).estimate, 2)
    0.5
    """
    named = []
    for kind, result in (("identical", identical), ("fraternal", fraternal)):
        if not isinstance(result, RhoResults):
            raise TypeError(f"{kind} must be the result of a fit; got {type(result).__name__}.")
        words = result._words
        pair = "pair" if words.group.one in ("group", "subject") else None
        named.append(result.described(name=words.name or f"{kind} twins", groups=pair))
    # The two kinds are different pairs, even where each kind's pairs are numbered from 1.
    twice: Interval = 2 * named[0].conf_int_diff(named[1], alpha, method=method, paired=False)
    quantity = Heritability("heritability", twice._records[0].coefficients)
    return replace(twice, parameter=quantity.label, _quantity=quantity)
