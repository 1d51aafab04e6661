"""Applying a method to designs. Results, tables and simulations all come through here."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from iccstats._arguments import choose
from iccstats._designs import Design, MeansOnly, OneWay
from iccstats._methods.bayesian import BAYESIAN
from iccstats._methods.general import GENERAL
from iccstats._methods.likelihood import LIKELIHOOD
from iccstats._methods.published import PUBLISHED
from iccstats._methods.record import Answer, Limits, Method, Options, Outcome
from iccstats._methods.widening import (
    WIDENED,
    can_widen,
    merged,
    samples_of,
    where_to_widen,
    widened_default,
)
from iccstats._notes import listing
from iccstats._numerics import comparison, fisher
from iccstats._numerics.curves import Curve
from iccstats._numerics.paired import Paired
from iccstats._numerics.tails import chi2_p_value, p_value, student_score
from iccstats._typing import Array

METHODS = {
    method.name: method for method in (*GENERAL, *WIDENED, *PUBLISHED, *LIKELIHOOD, *BAYESIAN)
}
_OWN_COMPARISONS = ("profile", "adjusted-profile", "generalized", "mls", "beta")
BELOW_RANGE = "null is below the least ICC that the group sizes allow"


class Refusal(ValueError):
    """A method does not apply. With `by_data`, it might to other samples of this design."""

    def __init__(self, message: str, by_data: bool = False) -> None:
        super().__init__(message)
        self.by_data = by_data


class _Grounds(NamedTuple):
    """Why a method is refused, whether that lies in the data, and in which population."""

    reason: str
    by_data: bool = False
    where: str = ""

    @property
    def text(self) -> str:
        """The reason, with the population that it holds for."""
        return self.reason + self.where


def _misfit(method: Method, design: Design, options: Options) -> str | None:
    """Why the method is not made for this kind of design, if it is not."""
    if method.bayesian and not options.prior:
        return 'it belongs to the results of ReferencePosteriorICC, or to estimator="posterior"'
    if not isinstance(design.base if method.curve else design, method.designs):
        return (
            f"it belongs to {method.belongs}"
            if method.belongs
            else (design.base if method.curve else design).refusal_reason
        )
    return None


def _refusal(
    method: Method, designs: Sequence[Design], options: Options, labels: Sequence[Hashable]
) -> _Grounds | None:
    """The grounds for refusing the method, if there are any."""
    if options.hypothesis not in method.hypotheses:
        return _Grounds(f"it does not test hypothesis={options.hypothesis!r}")
    if options.paired and not method.takes_paired:
        return _Grounds("it takes the samples as independent, so it has no form for paired=True")
    if method.pairs_only and len(designs) != 2:
        return _Grounds(f"it compares two populations, not {len(designs)}")
    for label, design in zip(labels or range(1, len(designs) + 1), designs, strict=True):
        where = f" (population {label!r})" if len(designs) > 1 else ""
        if reason := _misfit(method, design, options):
            return _Grounds(reason, where=where)
        names = (method.widens, "robust") if method.widens else (method.name,)
        reasons = [design.base.obstacle(name) for name in names]
        if options.paired:
            reasons.append(design.base.pairing_obstacle)
        if reason := next(filter(None, reasons), None):
            return _Grounds(reason, by_data=True, where=where)
        for need in method.needs:
            if not np.any(need.holds(design.base)):
                return _Grounds(need.reason, by_data=True, where=where)
    return None


def obstacle(name: str, designs: Sequence[Design], options: Options) -> str | None:
    """Why the method cannot be used on these designs, or None if it can."""
    found = _refusal(METHODS[name], designs, options, ())
    return None if found is None else found.text


def _default(task: str, designs: Sequence[Design], options: Options) -> str:
    """The name of the method that ``method=None`` stands for, unless that is widened."""
    bayesian = options.estimator == "posterior" and designs[0] is designs[0].base
    if task in ("interval", "test") and len(designs) > 1 and not bayesian:
        return _shared_default(designs)
    if task in ("interval", "test"):
        return (
            {"interval": "equal-tailed", "test": "brc"}[task]
            if bayesian
            else designs[0].default_method
        )
    if options.paired:
        return designs[0].base.default_pairing
    if options.hypothesis != "rho":
        return "bootstrap" if obstacle("w*", designs, options) else "w*"
    own = {design.default_comparison for design in designs} - {"pivot"}
    if len(own) == 1 and not obstacle(name := own.pop(), designs, options):
        return name
    return "posterior" if bayesian and not obstacle("posterior", designs, options) else "pivot"


def _shared_default(designs: Sequence[Design]) -> str:
    """The first of the designs' methods for a common ρ that applies to them all."""
    defaults = list(dict.fromkeys(design.default_pooling for design in designs))
    for name in defaults:
        if len(defaults) == 1 or not obstacle(name, designs, Options()):
            return name
    raise ValueError(
        "These results have no common ICC, because they are of different forms or designs, whose "
        f"intervals come from the methods {listing(defaults)}. Absolute agreement cannot be pooled "
        f"with consistency or a one-way form. Pool the results of each form separately."
    )


def remedy(name: str, task: str, designs: Sequence[Design], options: Options) -> str:
    """A sentence that names what applies in place of this method, if anything does."""
    safest = [_default(task, designs, options)]
    if task in ("equality", "difference") and safest[0] not in _OWN_COMPARISONS:
        safest = ["pivot", "bootstrap"] if task == "equality" else ["pivot"]
    if options.paired or any(design.binary_outcome for design in designs):
        safest = safest if obstacle("robust", designs, options) else ["robust"]
    usable = [each for each in safest if each != name and not obstacle(each, designs, options)]
    named = ('method="brc", the BRC' if each == "brc" else f'method="{each}"' for each in usable)
    choices = [" or ".join(named)]
    if options.hypothesis != "rho":
        choices.append('hypothesis="rho"' + ("" if options.paired else ' with method="pivot"'))
    found = f" Use {', or '.join(filter(None, choices))}." if any(choices) else ""
    is_widened = usable and can_widen(METHODS[usable[0]], designs) and where_to_widen(designs).all()
    if is_widened and options.hypothesis == "rho":
        found += " For these data it is safer to leave method unset, since the default is widened."
    return found


@cache
def _offering(*tasks: str) -> tuple[str, ...]:
    """The names of the methods that offer any of these tasks."""
    return tuple(name for name, method in METHODS.items() if any(map(method.offers, tasks)))


def select(
    name: str | None,
    tasks: Sequence[str],
    designs: Sequence[Design],
    options: Options,
    labels: Sequence[Hashable] = (),
) -> Method:
    """The named method for any of these tasks, or the usual one, once it is known to apply."""
    if len(measures := dict.fromkeys(design.base.measure for design in designs)) > 1:
        raise Refusal(
            f"These ICCs cannot be compared, as they lie on {' and on '.join(measures)}. Fit "
            "the same model to all, or use the attribute observed of each result on a latent scale."
        )
    choices = _offering(*tasks)
    method = METHODS[
        choose("method", _default(tasks[0], designs, options) if name is None else name, choices)
    ]
    if options.as_published and "as_published" not in method.options:
        variants = listing(each for each in choices if "as_published" in METHODS[each].options)
        raise Refusal(f"as_published=True does not apply to {method.name!r}, only to {variants}.")
    if options.as_published and method.interval and options.estimator != "srivastava":
        raise Refusal("as_published=True applies to results of SrivastavaICC only.")
    if (
        options.alternative != "two-sided"
        and "equality" in tasks
        and (len(designs) > 2 or options.hypothesis == "both")
    ):
        raise Refusal(
            f"alternative={options.alternative!r} needs one parameter in two populations. Use "
            'alternative="two-sided".'
        )
    if options.alternative != "two-sided" and method.bayesian and method.test:
        raise Refusal(
            f"method={method.name!r} has no one-sided form. A posterior's cdf gives the "
            'probability below a value, and method="exact" gives a one-sided test.'
        )
    if found := _refusal(method, designs, options, labels):
        instead = remedy(method.name, tasks[0], designs, options)
        asked = "paired=True" if options.paired and name is None else f"method={method.name!r}"
        raise Refusal(f"{asked} does not apply here: {found.text}.{instead}", found.by_data)
    return method


def check_choice(name: str | None, designs: Sequence[Design], options: Options) -> None:
    """Refuse a default method that does not apply to each of these designs."""
    if name is None:
        return
    method = METHODS[choose("method", name, METHODS)]
    for design in designs:
        if reason := obstacle(name, [design] * (2 if method.pairs_only else 1), options):
            instead = remedy(name, "interval", [design], options)
            raise Refusal(f"method={name!r} does not apply here: {reason}.{instead}")


def apply(
    name: str | None,
    designs: Sequence[Design],
    options: Options,
    *,
    alpha: float | None = None,
    null: float | None = None,
    pool: bool = False,
    labels: Sequence[Hashable] = (),
    places: Sequence[Array] | None = None,
) -> Answer:
    """A method's interval at `alpha` and its test of `null`, for a batch of samples.

    One design gives those of its ρ, and several those of their difference, whose `null` is 0. With
    `pool`, several give those of the ρ that they share. If both are asked for, a method may lack
    one of them. For paired samples, `places` numbers each one's families among them all; by default
    they hold the same ones in the same order.

    If no method is named, the usual one is widened for the samples that need it.
    """
    alone = len(designs) == 1 or pool
    tasks = ("interval", "test") if alone else ("difference", "equality")
    wanted = [task for task, given in zip(tasks, (alpha, null), strict=True) if given is not None]
    method = select(name, wanted if alone else wanted[::-1], designs, options, labels)
    alpha = alpha if method.offers(tasks[0]) else None
    null = null if method.offers(tasks[1]) else None

    def answer(
        method: Method, designs: Sequence[Design], alpha: float | None, null: float | None
    ) -> Answer:
        if not alone:
            found = _compare(method, designs, options, alpha, null is not None, places)
            return _explained(found, found.limits, designs, None)
        found = _one_rho(method, designs, options, alpha, null)
        return _explained(found, found.limits and _confined(found, designs, options), designs, null)

    # With independent families, the usual test of ρ = 0 needs no normality in large samples.
    keeps_test = alone and null == 0 and all(design.clusters is None for design in designs)
    is_settled = (
        name is not None or (keeps_test and alpha is None) or not can_widen(method, designs)
    )
    if is_settled or not (where := where_to_widen(designs)).any():
        return answer(method, designs, alpha, null)
    wider = widened_default(method, designs)
    widened = answer(wider, samples_of(designs, where), alpha, None if keeps_test else null)
    if where.all() and not keeps_test:
        return widened
    return merged(where, widened, answer(method, designs, None if where.all() else alpha, null))


def _curves(
    method: Method, designs: Sequence[Design], options: Options, pool: bool = False
) -> list[Any]:
    make = (pool and method.pooled_curve) or method.curve
    return [design.curve(lambda base: make(base, options)) for design in designs] if make else []


def _one_rho(
    method: Method,
    designs: Sequence[Design],
    options: Options,
    alpha: float | None,
    null: float | None,
) -> Answer:
    if curves := _curves(method, designs, options, pool=len(designs) > 1):
        curve = comparison.PooledCurve(curves) if len(curves) > 1 else curves[0]
        limits = None if alpha is None else curve.interval(alpha)
        outcome = None if null is None else _test_curve(curve, null, options)
        found = Answer(method, limits, outcome, curve=curve, curves=curves, alpha=alpha, null=null)
        if len(curves) == 1:
            return found
        return replace(found, common_rho=fisher.to_rho(curve.centre, curve.scale))
    if len(designs) > 1:
        raise Refusal(
            f"method={method.name!r} has no form for an ICC that several populations share. Use "
            f'method="{designs[0].default_method}".'
        )
    limits = method.interval(designs[0], alpha, options) if method.interval and alpha else None
    outcome = method.test(designs[0], null, options) if method.test and null is not None else None
    return Answer(method, limits, outcome)


def _compare(
    method: Method,
    designs: Sequence[Design],
    options: Options,
    alpha: float | None,
    test: bool,
    places: Sequence[Array] | None,
) -> Answer:
    curves = _curves(method, designs, options)
    if options.paired:
        # In simulations, only two plain samples hold their level on the full degrees of freedom.
        plain = len(designs) == 2 and all(isinstance(each.base, OneWay) for each in designs)
        paired = Paired(curves, places, shrink_df=not plain)
        limits = paired.difference_interval(alpha) if alpha else None
        outcome = _compare_paired(paired, curves, options) if test else None
    elif curves:
        limits = comparison.difference_interval(curves[0], curves[1], alpha) if alpha else None
        outcome = _compare_curves(curves, designs, options) if test else None
    else:
        first, second = designs[:2]
        limits = (
            method.difference(first, second, alpha, options)
            if method.difference and alpha
            else None
        )
        outcome = method.equality(designs, options) if method.equality and test else None
    return Answer(method, limits, outcome, curves=curves)


def _direction(curves: Sequence[Curve]) -> Array:
    """The first ρ less the second, which gives a one-sided comparison its sign."""
    first, second = (fisher.to_rho(curve.centre, curve.scale) for curve in curves[:2])
    return np.asarray(first - second)


def _compare_paired(paired: Paired, curves: Sequence[Curve], options: Options) -> Outcome:
    """Hotelling's T² on the jackknife's covariances."""
    df = np.array(len(curves) - 1), paired.df - len(curves) + 2
    statistic = paired.statistic() * df[1] / (paired.df * df[0])
    pvalue = special.fdtrc(*df, statistic)
    if options.alternative != "two-sided":
        score = student_score(np.sign(_direction(curves)) * np.sqrt(statistic), df[1])
        pvalue = p_value(score, options.alternative)
    return Outcome(np.where(df[1] < 1, np.nan, statistic), pvalue, df)


def _test_curve(curve: Curve, rho: float, options: Options) -> Outcome:
    t = fisher.from_rho(rho, curve.scale)
    curve = curve.for_test(t)
    statistic = curve.statistic(t)
    score = np.where(statistic == np.inf, np.inf, curve.score(t))
    return Outcome(statistic, curve.p_value(score, t, options.alternative), curve.df)


def _compare_curves(
    curves: Sequence[Curve], designs: Sequence[Design], options: Options
) -> Outcome:
    common = comparison.fit_common(curves)
    # Against ρ = 1 for certain, any variation within families is infinite evidence.
    perfect = np.array([d.is_perfect & ~c.is_blank for d, c in zip(designs, curves, strict=True)])
    statistic = np.where(perfect.all(axis=0), 0.0, common.statistic)
    if not any(isinstance(design, MeansOnly) for design in designs):  # means allow a ρ of 1
        statistic = np.where(perfect.any(axis=0) & (statistic > 0), np.inf, statistic)
    df = len(designs) - 1
    pvalue = chi2_p_value(statistic, df, _direction(curves), options.alternative)
    return Outcome(statistic, pvalue, (df,), {"common_rho": fisher.to_rho(common.t, common.scale)})


def _confined(answer: Answer, designs: Sequence[Design], options: Options) -> Limits:
    """The limits, within the range of ρ, and set to 1 where there is no error at all."""
    perfect = reduce(np.logical_and, [design.is_perfect for design in designs])
    perfect = perfect & ~answer.curve.is_blank if answer.curve else perfect
    least = 0.0 if options.nonnegative else reduce(np.maximum, [d.least_limit for d in designs])
    low, high = (np.where(perfect, 1.0, np.clip(limit, least, 1)) for limit in answer.limits or ())
    return low, high


def _explained(
    answer: Answer, limits: Limits | None, designs: Sequence[Design], null: float | None
) -> Answer:
    """The answer with these limits, NaN where a sample lacks what the method needs, and reasons."""
    method, outcome = answer.method, answer.outcome
    reasons = np.full(designs[0].shape, "", dtype=object)
    for design in designs:
        for need in method.needs[::-1]:
            np.copyto(reasons, need.reason, where=~np.asarray(need.holds(design.base)))
        if design.binary_outcome:  # a sample that was drawn may hold only one of them
            np.copyto(reasons, "the outcome is constant", where=design.is_inestimable)
    lacking: Array = reasons != ""
    failed = lacking
    if limits is not None:
        limits = np.where(lacking, np.nan, limits[0]), np.where(lacking, np.nan, limits[1])
        failed = failed | np.isnan(limits[0]) | np.isnan(limits[1])
    if outcome is not None:
        for design in designs if null is not None and null < 0 else ():
            np.copyto(reasons, BELOW_RANGE, where=~lacking & (null < design.lower_bound))
        statistic, pvalue = (
            np.where(reasons != "", np.nan, x) for x in (outcome.statistic, outcome.pvalue)
        )
        outcome, failed = (
            replace(outcome, statistic=statistic, pvalue=pvalue),
            failed | np.isnan(statistic),
        )
    if np.count_nonzero(failed):
        np.copyto(reasons, method.fails, where=failed & (reasons == ""))
    names = np.array(method.name, dtype=object)
    return replace(answer, limits=limits, outcome=outcome, reasons=reasons, names=names)
