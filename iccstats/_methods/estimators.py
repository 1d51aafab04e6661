"""The point estimates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from iccstats._designs import Agreement, Consistency, Design, OneWay
from iccstats._designs.base import Coefficients, Estimate
from iccstats._designs.linear import regression
from iccstats._designs.linear.design import NO_LIKELIHOOD, WithMembers
from iccstats._designs.linear.posterior import IMPROPER, is_proper, posterior_of
from iccstats._designs.one_way import moments
from iccstats._methods.record import Need, Options
from iccstats._numerics import fisher
from iccstats._typing import Array

WITH_MEMBERS = (WithMembers,)
WHOLE_SPECTRUM = Need(lambda design: design.has_likelihood, NO_LIKELIHOOD)
PROPER = Need(lambda design: is_proper(design.statistics), IMPROPER)


class Estimator(NamedTuple):
    """A value of ``estimator=``: its words, the designs that it takes, and its numerics."""

    title: str
    designs: tuple[type[Design], ...]
    fit: Callable[[Any, Options], Estimate]
    coefficients: Callable[[Any, Estimate], Coefficients] = lambda d, found: d.coefficients(found)
    needs: tuple[Need, ...] = ()


def _mean(mean: Callable[[Any], tuple[Array, Array]]) -> Callable[[Any, Estimate], Coefficients]:
    def coefficients(design: OneWay, found: Estimate) -> Coefficients:
        table, (value, se) = design.statistics, mean(design.statistics)
        return Coefficients(*map(np.atleast_1d, (table.origin + value, se, table.df_between)))

    return coefficients


def _anova(design: Design, options: Options) -> Estimate:
    """On a complete table of raters, the design's own estimate is the analysis of variance's."""
    return moments.anova(design.statistics) if isinstance(design, OneWay) else design.estimate()


def _is_classical(design: Any) -> Any:
    """Whether the design is one that the textbook analysis of variance covers."""
    size_counts = design.size_counts
    complete = size_counts.balanced & (
        size_counts.df_within == size_counts.df_between * (size_counts.largest - 1)
    )
    return isinstance(design, OneWay) | complete


def _posterior_median(design: Any, options: Options) -> Estimate:
    posterior, likelihood = posterior_of(design.statistics), design.likelihood()
    t = posterior.centre
    var_within = likelihood.residual(t)[0] / special.chdtri(likelihood.n, 0.5)
    variance = var_within / fisher.complement(t, design.scale)
    return Estimate(fisher.to_rho(t, design.scale), posterior.moments()[1], variance, var_within, t)


def _posterior_coefficients(design: Any, found: Estimate) -> Coefficients:
    levels = special.ndtr(np.array([-1.0, 0.0, 1.0]))
    below, median, above = regression.posterior_quantiles(
        design, posterior_of(design.statistics), levels
    )
    return Coefficients(median, (above - below) / 2, np.full(len(median), np.nan))


ESTIMATORS = {
    "bhargava": Estimator("Bhargava's estimate", (Design,), lambda design, _: design.estimate()),
    "anova": Estimator(
        "one-way ANOVA estimate",
        (OneWay, Consistency, Agreement),
        _anova,
        _mean(moments.anova_mean),
        (Need(_is_classical, "the analysis of variance needs a complete table of raters"),),
    ),
    "srivastava": Estimator(
        "Srivastava's estimate",
        (OneWay,),
        lambda design, options: moments.srivastava(
            design.statistics, as_published=options.as_published
        ),
        _mean(moments.srivastava_mean),
    ),
    "ml": Estimator(
        "maximum likelihood",
        WITH_MEMBERS,
        lambda d, o: d.likelihood(False, o.nonnegative).fit(),
        needs=(WHOLE_SPECTRUM,),
    ),
    "reml": Estimator(
        "REML",
        WITH_MEMBERS,
        lambda d, o: d.likelihood(True, o.nonnegative).fit(),
        needs=(WHOLE_SPECTRUM,),
    ),
    "posterior": Estimator(
        "reference posterior",
        WITH_MEMBERS,
        _posterior_median,
        _posterior_coefficients,
        (WHOLE_SPECTRUM, PROPER),
    ),
}


def estimate(design: Design, options: Options) -> Estimate:
    """The estimates for a batch; NaN where the estimator's needs are not met."""
    entry = ESTIMATORS[options.estimator or "bhargava"]
    if not isinstance(design.base, entry.designs):
        raise ValueError(
            f"estimator={options.estimator!r} does not apply here: {design.base.refusal_reason}. "
            'Use estimator="bhargava".'
        )
    found = design.estimate_by(lambda base: entry.fit(base, options))
    perfect, usable = design.is_perfect, ~design.is_inestimable
    for need in entry.needs:
        usable = usable & need.holds(design.base)
    return found._replace(
        rho=np.where(usable, np.where(perfect, 1.0, found.rho), np.nan),
        se=np.where(perfect, 0.0, found.se),
        var_within=np.where(perfect, 0.0, found.var_within),
    )
