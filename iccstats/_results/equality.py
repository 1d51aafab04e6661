"""The public test of equality, for any number of results of any kind."""

from collections.abc import Sequence
from typing import Any

from iccstats._arguments import whole
from iccstats._methods import Options
from iccstats._notes import announce, quiet
from iccstats._results import compare
from iccstats._results.compare import Party
from iccstats._results.hypothesis_tests import TestResult
from iccstats._typing import Seed


class Comparable:
    """A result that holds one or more populations."""

    def _parties(self) -> list[Party]:
        """Its populations; a label of None stands for "unnamed"."""
        raise NotImplementedError


def parties_of(results: Sequence[Any]) -> list[Party]:
    """The populations in these results, under distinct labels.

    An unnamed population takes the position of its result, counted from 1. Where labels clash,
    every label becomes a pair of that position and the label.
    """
    found = []
    for position, result in enumerate(results, 1):
        if not isinstance(result, Comparable):
            hint = " Pass what its fit returns." if hasattr(result, "fit") else ""
            raise TypeError(
                f"Only iccstats results can be compared; got a {type(result).__name__}.{hint}"
            )
        found += [(position, party) for party in result._parties()]
    labels = [position if party.label is None else party.label for position, party in found]
    if len(set(labels)) < len(labels):
        labels = [(position, party.label) for position, party in found]
    if len(labels) < 2:
        raise ValueError(
            f"A comparison needs at least two populations; got {len(labels)}. Pass another result."
        )
    return [party._replace(label=label) for (_, party), label in zip(found, labels, strict=True)]


@quiet
def equality_test(
    *results: Comparable,
    hypothesis: str = "rho",
    method: str | None = None,
    alternative: str = "two-sided",
    as_published: bool = False,
    n_resamples: int = 999,
    rng: Seed = None,
) -> TestResult:
    """Test that independent populations agree.

    Parameters
    ----------
    *results : ICCResults or GroupedResults
        Results from any estimators, with two or more populations between them.
    hypothesis : {"rho", "variance", "both"}
        What is equal under the null hypothesis.
    method : str, optional
        For ``"rho"`` the default is ``"pivot"``, which allows any family sizes and unequal
        variances. ``"jackknife"`` does not assume normality. ``"f"``, ``"z"``, ``"z*"`` and
        ``"plugin-lrt"`` are Bhandary and Fujiwara's tests for two populations.
        ``"lrt"``, ``"score"`` and ``"bootstrap"`` test any hypothesis, as do ``"w*"`` and
        ``"w**"`` where each population has one family size. For ``"variance"`` and ``"both"``
        the default is ``"w*"`` where it applies, and otherwise ``"bootstrap"``.
        ``"posterior"`` compares two results of `ReferencePosteriorICC`.
    alternative : {"two-sided", "greater", "less"}
        For two populations: ``"greater"`` means that the first has the larger value.
    as_published : bool
        Use Bhandary and Fujiwara's formulas as printed.
    n_resamples : int
        The number of bootstrap samples.
    rng : int or numpy.random.Generator, optional
        The bootstrap's source of randomness. The default is a fixed seed.

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets, equality_test
    >>> icc = BhargavaICC(value="weight", groups="Litter")
    >>> arms = [icc.fit(arm) for _, arm in datasets.load_rat_pups().groupby("Treatment")]
    >>> print(equality_test(*arms))
    Pivot test (rho is the same in all 3 populations): Q(2) = 2.2127, p = 0.3308

    The litters give no evidence that the treatment changes how alike littermates are.
    """
    n_resamples = whole("n_resamples", n_resamples)
    options = Options(alternative, hypothesis, as_published, n_resamples=n_resamples, rng=rng)
    return compare.run_test(parties_of(results), method, options, announce)
