"""The methods that most designs have: those with a confidence curve, and two plain intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from iccstats._designs import Design, OneWay
from iccstats._designs.abilities import (
    HasAdjustedProfile,
    HasConditional,
    HasConventional,
    HasGeneralized,
    HasLargeSample,
    HasProfile,
    HasRobust,
)
from iccstats._designs.kappa.design import BetaCurve, Kappa
from iccstats._designs.linear.design import Linear
from iccstats._designs.one_way.jackknife import JackknifeCurve
from iccstats._designs.one_way.moments import anova_interval
from iccstats._methods.estimators import estimate
from iccstats._methods.published import NO_VARIANCE
from iccstats._methods.record import (
    KEPT_FAMILIES,
    LARGE_SAMPLE,
    NO_MAXIMUM,
    Answer,
    Limits,
    Method,
    Need,
    Options,
    around,
    default_options,
)
from iccstats._notes import Note
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._numerics.tails import critical_score, p_value, student_quantile
from iccstats._typing import Array

ASSUMES_NORMAL = "Assumes normal data, however large the sample is."
FEW_RATERS = (
    "With fewer than ten raters it applies to those raters and not to others (for others, use "
    'method="generalized"). If they differ much, method="conditional" is shorter.'
)


def _profile(design: HasProfile, options: Options) -> Curve:
    return design.profile(options.estimator != "ml", options.nonnegative)


def _default_curve(design: Design, options: Options) -> Curve:
    """The curve of the design's default method. A comparison by "pivot" uses each one's own."""
    make = next(method.curve for method in GENERAL if method.name == design.default_method)
    assert make is not None
    return make(design, default_options())


def _robust_remarks(designs: Sequence[Any], answer: Answer, options: Options) -> list[Note]:
    text = (
        "Leaving out one group leaves no variation between or within the others, so the robust "
        "method can conclude nothing: the interval is the whole range, and no value is rejected."
    )
    if any(curve.is_blank for curve in answer.curves):
        return [Note(text)]
    return _disagreement(designs, answer, options)


DISAGREEMENT = (
    "The test rejects a value that lies inside the interval. Both are approximate: the interval "
    "allows for the uncertainty in the raters' levels at the estimate, and the test at the null "
    "value, where it matters less. The test of 0 does not depend on those levels, so rely on it "
    "for whether subjects differ at all, and on the interval for how well the raters agree."
)


def disagrees(design: Design, answer: Answer) -> Array:
    """For absolute agreement, whether the test rejects a null value that the interval holds."""
    curve, alpha, null = answer.curve, answer.alpha or 0.05, answer.null or 0.0
    if curve is None or not curve.test_differs:
        return np.array(False)  # the test and the interval come from one curve
    low, high = answer.limits or curve.interval(alpha)
    if not np.count_nonzero(holds := (low < null) & (null < high)):
        return np.array(False)
    t = fisher.from_rho(null, curve.scale)
    holds &= answer.names == answer.method.name  # a widened sample has another curve
    return np.asarray(holds & (p_value(curve.for_test(t).score(t), "two-sided") < alpha))


def _disagreement(designs: Sequence[Any], answer: Answer, options: Options) -> list[Note]:
    return [Note(DISAGREEMENT)] if disagrees(designs[0], answer) else []


def _wald(design: Design, alpha: float, options: Options) -> Limits:
    rho, se = estimate(design, options)[:2]
    if np.isfinite(df := design.base.wald_df):
        se = se * student_quantile(critical_score(alpha), df) / critical_score(alpha)
    return around(rho, se, alpha)


GENERAL = [
    Method(
        "exact",
        "Exact F",
        ASSUMES_NORMAL,
        (Linear,),
        curve=lambda design, _: design.pivot(),
        compared_as="Pivot",
        kind="F",
    ),
    Method(
        "pivot",
        "Pivot",
        f"The variances may differ between populations. {ASSUMES_NORMAL}",
        (Design,),
        curve=_default_curve,
        compares_only=True,
    ),
    Method(
        "robust",
        "Robust",
        "Does not assume normality. It is approximate, and is conservative if the data are normal.",
        (HasRobust,),
        curve=lambda design, _: design.robust(),
        remarks=_robust_remarks,
        kind="z",
        takes_paired=True,
        at_hand=True,
        by_family=True,
        is_robust=True,
    ),
    Method(
        "jackknife",
        "Jackknife",
        "Does not assume normality. It needs about 20 groups or more, and is still too "
        'confident on skewed or binary data; method="robust" is safer.',
        (OneWay,),
        (
            Need(lambda design: design.size_counts.n_groups >= 3, "it needs at least three groups"),
            KEPT_FAMILIES,
        ),
        curve=lambda design, _: JackknifeCurve(design.families),
        fails="leaving out some group leaves no variation between or within groups, or every "
        "group has the same influence",
        by_family=True,
    ),
    Method(
        "profile",
        "Profile likelihood",
        LARGE_SAMPLE,
        (HasProfile,),
        curve=_profile,
        fails=f"{NO_MAXIMUM}, or rises above it beside the lower bound of the ICC",
        kind="LR",
        batch_rows=4000,
    ),
    Method(
        "adjusted-profile",
        "Adjusted profile likelihood",
        LARGE_SAMPLE,
        (HasAdjustedProfile,),
        curve=lambda design, _: design.adjusted_profile(),
        belongs="results on a latent scale, such as that of BinaryICC",
        kind="LR",
        batch_rows=4000,
    ),
    Method(
        "mcgraw-wong",
        "Conventional",
        "The conventional interval, which other software prints. It assumes normal data. "
        + FEW_RATERS,
        (HasConventional,),
        curve=lambda design, _: design.mcgraw_wong(),
        pooled_curve=lambda design, _: design.for_pooling(),
        fails="the subjects do not differ at all",
        remarks=_disagreement,
        belongs="the agreement forms of RaterICC",
        compared_as="Pivot",
        kind="F",
    ),
    Method(
        "conditional",
        "Conditional",
        "Assumes normal data. It is about the raters, days or other levels that were studied, and "
        "does not extend to others.",
        (HasConditional,),
        curve=lambda design, _: design.conditional(),
        pooled_curve=lambda design, _: design.for_pooling(),
        fails="the subjects do not differ at all",
        remarks=_disagreement,
        belongs="the two-way forms of RaterICC and to FacetICC",
        at_hand=True,
        kind="z",
        batch_samples=2000,
    ),
    Method(
        "mls",
        "Modified large-sample",
        "Assumes normal data, and that the levels of each random factor are a random sample.",
        (HasLargeSample,),
        curve=lambda design, _: design.large_sample(),
        fails="the subjects do not differ at all",
        belongs="FacetICC, and to RaterICC with replicates",
        kind="z",
        batch_samples=2000,
    ),
    Method(
        "generalized",
        "Generalised pivot",
        "Assumes normal data, and that the levels of each random factor are a random sample.",
        (HasGeneralized,),
        curve=lambda design, _: design.generalized(),
        fails="the subjects do not differ at all",
        kind="z",
        batch_samples=250,
    ),
    Method(
        "beta",
        "Jackknife beta",
        "An approximate method for ratings in categories.",
        (Kappa,),
        curve=lambda design, _: BetaCurve(design),
        belongs="KappaICC",
        kind="z",
        takes_paired=True,
        is_robust=True,
    ),
    Method(
        "wald",
        "Wald",
        LARGE_SAMPLE,
        (Design,),
        interval=_wald,
        fails=NO_VARIANCE,
        options=("as_published",),
    ),
    Method(
        "anova",
        "ANOVA",
        "Exact for normal data with equal group sizes. With very uneven sizes its coverage is "
        'below the stated level; method="exact" keeps that level.',
        (OneWay,),
        interval=lambda design, alpha, _: anova_interval(design.statistics, alpha),
    ),
]
