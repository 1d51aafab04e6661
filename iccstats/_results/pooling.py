"""The ρ that several populations share."""

from dataclasses import replace

from iccstats._arguments import flag, probability
from iccstats._display.facts import Account
from iccstats._formats import count_text
from iccstats._methods import METHODS, Options, apply, select
from iccstats._notes import AssumptionWarning, Note, Publish, announce, quiet, silently
from iccstats._numerics import fisher
from iccstats._results import accounts, answers, compare
from iccstats._results.interval import Interval
from iccstats._results.pairing import independence_notes
from iccstats._results.populations import (
    Comparable,
    Populations,
    designs_of,
    fit_notes_of,
    populations_of,
)
from iccstats._storage import Later

_POOLED_AGREEMENT = (
    "Assumes normal data. The pivot interval for a common absolute agreement is approximate."
)


@quiet
def common_rho(
    *results: Comparable, alpha: float = 0.05, method: str | None = None, paired: bool | None = None
) -> Interval:
    """The pooled estimate of a ρ that independent studies share, with its interval.

    This is a fixed-effect meta-analysis. The studies may differ in their sizes and variances, but
    pooling makes sense only if `equality_test` gives no reason for doubt. Results whose ρ do not
    mean the same raise a warning or, if they cannot be pooled at all, an error.

    Parameters
    ----------
    *results : ICCResults or GroupedResults
        Results from any estimators or from `from_published`, with two or more populations between
        them.
    %(alpha)s
    %(interval_method)s
    %(pooled_paired)s

    %(returns_interval)s

    See Also
    --------
    equality_test : Test any number of populations for equality.
    from_published : A result from the ICC that a paper reports.
    plot_forest : Draw several results together.

    Examples
    --------
    >>> from iccstats import common_rho, from_published
    >>> first = from_published(0.82, n_groups=30, size=2)
    >>> second = from_published(0.64, n_groups=45, size=3)
    >>> round(common_rho(first, second).estimate, 2)
    0.71

    The larger study counts for more.
    """
    populations = populations_of(results)
    return pooled_interval(populations, alpha, method, fit_notes_of(populations), paired=paired)


def pooled_interval(
    populations: Populations,
    alpha: float,
    method: str | None,
    fit_notes: tuple[str, ...],
    publish: Publish = announce,
    *,
    paired: bool | None = None,
) -> Interval:
    """The interval from the weighted sum of the populations' scores (docs/methods.md, 5.4)."""
    alpha, designs = probability("alpha", alpha), designs_of(populations)
    if paired is not None and flag("paired", paired):
        raise ValueError(
            "There is no common ICC for paired samples. Report each one by itself, or compare "
            "them with test_equal(paired=True)."
        )
    compare.refuse_shared_data(populations)
    if method == "pivot":  # that is the name which the default interval gives its method
        method = select(None, ["interval"], designs, Options()).name
    if method is None:
        chosen = accounts.shared_choice(populations, "interval", Options())[0]
        method = chosen if chosen and METHODS[chosen].curve else None
    select(method, ["interval"], designs, Options())  # different forms are the first trouble
    _refuse_different_means(populations)
    answer = apply(method, designs, Options(), alpha=alpha, pool=True)
    answers.require(answer, "interval", designs, Options())
    if answer.curve is None:  # only a lone population gets this far with such a method
        raise ValueError(f"method={method!r} has no form for a common ICC. Leave method unset.")
    used = answer.method
    name = "pivot" if used.name in ("exact", "mcgraw-wong") else used.name
    # Agreements are pooled by a curve for the raters who took part, not by the conventional one.
    is_for_these = used.name.endswith("mcgraw-wong")
    notes = [
        Note(_POOLED_AGREEMENT)
        if used.name == "mcgraw-wong"
        else answers.assumption(answer, designs),
        *compare.cautions(populations, "conditional" if is_for_these else name, pooled=True),
        *(independence_notes(populations, paired, pooled=True) if len(populations) > 1 else []),
        Note(
            "Assumes that all populations have the same ICC, which test_equal can check. Their "
            "variances may differ."
        ),
    ]
    if len({design.base.scale_name for design in designs}) > 1:
        text = (
            "Only some of the results are of a binary outcome, so their ICCs do not mean the same "
            "thing."
        )
        notes.append(Note(text, AssumptionWarning))
    is_exact = used.name == "exact" and not any(each.size_counts.largest % 1 for each in designs)
    if name == "pivot":
        title = f"{'Exact' if is_exact else 'Approximate'} interval from the pooled pivots"
    else:
        title = f"Pooled {answers.title(answer, 'interval', Options()).lower()}"

    def account() -> Account:
        own = accounts.account_of(populations, used, Options(), is_interval=True)
        return replace(own, how=replace(own.how, about="these")) if is_for_these else own

    quantity = accounts.quantity_of(populations, "common")
    return Interval(
        *answers.limits(answer),
        float(fisher.to_rho(answer.curve.centre, answer.curve.scale)),
        alpha,
        name,
        quantity.label,
        title,
        publish(notes) + silently(_on_differences(populations, None if used.widens else name)),
        _fit_notes=fit_notes,
        _quantity=quantity,
        _account=Later(account),
    )


def differ(populations: Populations, method: str | None, alpha: float = 0.05) -> bool:
    """Whether a test finds that the populations do not have a common ρ."""
    if len(populations) == 1:
        return False
    test = apply(method, designs_of(populations), Options(), null=0.0, labels=list(populations))
    return bool(test.outcome is not None and test.outcome.pvalue < alpha)


def _on_differences(populations: Populations, method: str | None) -> list[Note]:
    """A caution for the report, if the populations do not seem to have a common ρ."""
    text = (
        "The intraclass correlations differ by more than chance (p < 0.05), so one common value "
        "describes them poorly and its interval is too short for their average."
    )
    remedy = "Use meta_analysis, which allows them to differ."
    return [Note(text, AssumptionWarning, remedy)] if differ(populations, method) else []


def _refuse_different_means(populations: Populations) -> None:
    counts = sorted({each._meaning.n_ratings for each in populations.values()})
    if counts[-1] - counts[0] > 1e-9:
        raise ValueError(
            "These results have no common ICC, because they are reliabilities of means of "
            f"different numbers of ratings (k = {', '.join(map(count_text, counts))}). Pool the "
            "forms for a single rating. For a published k form, result.reliability(1).estimate is "
            "that figure."
        )
