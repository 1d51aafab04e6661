"""Passages that several public docstrings share.

A docstring line that reads ``%(name)s`` is replaced, when the package is imported, by the passage
below that follows ``@name``, or by the reference to the work with that key in ``_sources.py``.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Iterable

from iccstats._sources import SOURCES

_TEXT = """
@test_attributes
statistic : float
    The test statistic.
pvalue : float
    NaN for the Bayesian criteria, which have none.
df : number, pair of numbers or None
    The degrees of freedom of the reference distribution.
method : str
    The value of ``method`` that gives this test.
null : str
    The null hypothesis, in words.
alternative : str
    ``"two-sided"``, ``"greater"`` or ``"less"``, as it was asked for. Where the ICC cannot be
    negative, a two-sided test of 0 has the upper tail only, and its report says so.
title : str
    The method, in words.
notes : tuple of str
    What the test assumes, and any warnings about it.
@result_attributes
rho, se : float
    The estimate and its large-sample standard error.
variance, var_within : float
    The variance of one observation, and the part of it that lies within families.
mean : float
    The estimated mean; with covariates, the average fitted value.
n_dropped : int
    The number of observations left out for a missing entry.
model : ModelInfo
    What was fitted.
notes : tuple of str
    Remarks on the data and the fit, including every warning that was issued.
@fit_attributes
n_dropped : int
    The number of observations left out for a missing entry.
model : ModelInfo
    What was fitted.
notes : tuple of str
    Remarks on the data and the fit, including every warning that was issued.
@alpha
alpha : float, default 0.05
    One minus the confidence level, so 0.05 gives 95% intervals.
@alternative
alternative : {"two-sided", "greater", "less"}, default "two-sided"
    The alternative hypothesis. ``"greater"`` means that ρ exceeds the null value or, in a
    comparison, that the first population has the larger ρ.
@as_published
as_published : bool, default False
    Use Bhandary and Fujiwara's formulas as printed, without our corrections.
@ax
ax : matplotlib.axes.Axes, optional
    Where to draw; by default a new figure.
@check_data
check_data : bool, default True
    Whether to join labels that plainly mean the same, and to raise a `DataError` for data that
    would give a wrong figure, such as a row of totals. False takes the data exactly as given.
@cluster
cluster : column name, array or False, optional
    What holds several subjects that are not independent, such as the patient of each eye. The
    interval then allows for that. False takes the subjects as independent. By default, if
    ``groups`` lists several columns, the first is the cluster where the data show its subjects to
    be alike.
@comparison_method
method : str, optional
    For ρ the default is ``"pivot"``, which allows unequal variances, and is widened if any sample
    has heavy tails. `equality_test` lists the rest.
@covariates
covariates : list of column names, optional
    Numbers or categories to adjust for. ρ is then the correlation that is left after them. The
    first category is the reference.
@difference_method
method : str, optional
    By default that of `test_equal`, so that the interval excludes zero exactly when the test
    rejects. There are also Bhandary and Fujiwara's ``"f"``, ``"z"`` and ``"z*"``.
@error_method
method : str, optional
    The default is the conventional ``"chi-square"`` interval (``"mls"`` with facets), widened if
    the tails are heavy. For absolute agreement, ``"conditional"`` is about the raters at hand and
    ``"generalized"`` about raters drawn at random. ``"robust"`` never assumes normality.
@estimator
estimator : {"bhargava", "anova", "srivastava", "ml", "reml", "posterior"}, default "bhargava"
    The point estimate.
@facet_n
n : dict, optional
    How many levels of each facet are averaged over, as in ``{"rater": 3, "day": 2}``. A nested
    facet is counted within one level of the facet above it, and ``"replicates"`` counts the
    repeats under the same conditions. Whatever is left out has the count 1.
@facet_form
form : {"agreement", "consistency"}, optional
    Absolute agreement (Φ) or consistency (G). The default is the form that was fitted.
@facet_fixed
fixed : list of facets, optional
    The facets whose levels never change; by default those of the fit. ``[]`` fixes none.
@facet_method
method : {"mls", "conditional", "generalized"}, optional
    The default, the modified large-sample interval, is about new raters, days or items like those
    of the study, and so is ``"generalized"``. ``"conditional"`` is about the very ones that were
    studied, and is much shorter if they are few.
@fit_groups
groups : column name or array, optional
    The group (family, cluster or subject) of each row, in place of the constructor's ``groups``.
@formula
formula : str, optional
    A formula such as ``"weight ~ sex"``, in place of ``value`` and ``covariates``.
@groups
groups : column name, list of names or array, optional
    The group that each row belongs to, such as its subject, cluster, family or litter.
@hypothesis
hypothesis : {"rho", "variance", "both"}, default "rho"
    What a comparison tests for equality: the ICCs, the variances, or both.
@anova_n
``"anova"`` takes n0, the adjusted mean size. For a one-way design it also takes the ANOVA
estimate, whichever estimator made the result, and so gives the ICC(2) of Bliese (2000).
@interval_method
method : str, optional
    The method of the interval, such as ``"robust"``; by default the result's own.
@layout
layout : {"auto", "long", "wide"}, default "auto"
    ``"long"`` data have one row for each observation, and ``"wide"`` data one row for each group
    or subject. ``"auto"`` decides the layout of an array from its shape.
@missing
missing : {"drop", "raise"}, default "drop"
    Whether a row with a missing value is left out or raises an error.
@n_resamples
n_resamples : int, default 999
    The number of bootstrap samples.
@paired
paired : bool, optional
    True if the same subjects or groups were measured in every sample; they are then matched by
    label. False states that the samples are independent. By default they are treated as
    independent, unless the data show that they are not, which is an error.
@pooled_paired
paired : bool, optional
    False states that the samples are independent. By default they are refused if the data show
    that they hold the same subjects or groups. Paired samples cannot be pooled.
@rng
rng : int or numpy.random.Generator, optional
    The source of randomness. The default is a fixed seed.
@sample_weight
sample_weight : None
    Weights are not supported, because the likelihood is defined for whole groups, not for rows.
@score_X
X : data frame or array
    The data, in any form that ``fit`` takes in memory.
@value
value : column name, optional
    The column of the outcome. With ``layout="wide"``, a list of the columns of measurements.
@y
y : array, optional
    The values, if they are not in X.
@design
The size of each family, as a list; one size, with ``n_groups``; a `RandomSizes`, a
`RaterStudy` or a `NestedSizes`; or the result of a pilot study, whose covariates are kept. For
several populations, give a list or a dict of these, or a grouped result. One design is
repeated if ``rho``, ``variance`` or ``prevalence`` lists several values.
@true_rho
rho : float or list of float
    The true ρ of each population; None takes a result's estimate. A nested design takes a
    pair: that of the outer level, and that of the inner one.
@distribution
distribution : {"normal", "t5", "exponential"} or frozen SciPy distribution, default "normal"
    The shape of both the families' effects and the members' own deviations.
@prevalence
prevalence : float or list of float, optional
    Draw a binary outcome with this share of events. A result of `BinaryICC` has its own.
link : {"logit", "probit", "identity"}, optional
    For a binary outcome, the scale of ``rho``: by default the latent logit scale. With
    ``"identity"`` it is the observed correlation, and the families are beta-binomial.
@n_groups
n_groups : int, optional
    The number of families, subjects or outer groups, in the proportions of the design. By
    default, as many as the design has.
@ratio
ratio : float, default 1
    For two populations: the second has this many times as many families, as in statsmodels.
@paired_correlations
paired : (float, float), optional
    For paired samples, which hold the same families and members: the correlations, between
    two samples, of the families' effects and of the members' own deviations.
@planned_test
null : float, default 0
    For one population, the ρ under the null hypothesis.
variance : float or list of float, default 1
    The true variance of each population.
hypothesis : {"rho", "variance", "both"}, default "rho"
    What a comparison tests for equality: the ICCs, the variances, or both.
method : str, optional
    The method to plan for; by default that of the design.
alpha : float, default 0.05
    The level of the test.
alternative : {"two-sided", "greater", "less"}, default "two-sided"
    The alternative hypothesis. ``"greater"`` means that ρ exceeds the null value or, in a
    comparison, that the first population has the larger ρ.
n_samples : int, default 20000
    The number of simulated studies.
@level
level : str, optional
    For a nested design, the one level to plan for, such as ``"outer"``.
@null
null : float, optional
    Another name for ``rho``, as in `icc_table` and `power`.
@digits
digits : int, default 2
    The number of decimals. More are shown where a figure would otherwise read as 0 or 1.
@table_digits
digits : int or (int, int), default 2
    The number of decimals. More are shown where a figure would otherwise read as 0 or 1. A pair
    such as ``(2, 1)`` gives those of the ICC, and then those of figures in the outcome's unit.
@style
style : {"medical", "apa"}, default "medical"
    ``"medical"`` prints 0.80 (95% CI 0.60 to 0.90), and ``"apa"`` prints .80, 95% CI [.60, .90].
@part
part : {"results", "methods"}, optional
    Only the sentences for that section of a paper. By default the results come first, and then the
    methods.
@members
members : str or (str, str), optional
    What the members of a group are called, such as ``"patient"``, in a study without raters.
@using
method : str or None
    Any value that ``method`` takes for this result, such as ``"robust"`` or ``"conditional"``.
    None brings back the default.
@described
outcome : str, optional
    What was measured, such as ``"grip strength"``; by default the name of its column.
unit : str, optional
    The outcome's unit, such as ``"kg"``.
groups : str or (str, str), optional
    What one group or subject is called, in the singular, or a pair such as
    ``("child", "children")``. By default it is the name of the column, if that is a common noun.
rater : str or (str, str), optional
    The same for a rater, such as ``"therapist"``. With ``"visit"``, ``"day"`` or ``"session"``,
    the report speaks of test-retest reliability.
name : str, optional
    What stands for this result in comparisons, and opens its own report, such as ``"girls"`` or
    ``"after training"``.
@report_method
method : str, optional
    The method of the interval; by default the result's own. Where a few raters make that interval
    very wide, the report adds the conditional one.
@returns_report
Returns
-------
str
    The text. Any warning that bears on the figures follows the results.
@returns_axes
Returns
-------
matplotlib.axes.Axes
    The axes that were drawn on.
@returns_copy
Returns
-------
pandas.DataFrame
    A new copy of the data.
@returns_interval
Returns
-------
Interval
    The limits, which unpack as ``low, high``. The attribute ``estimate`` is the point estimate.
@returns_score
Returns
-------
float
    The mean log-likelihood; higher is better.
@returns_summary
Returns
-------
statsmodels.iolib.summary.Summary
    It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
@returns_test
Returns
-------
TestResult
    The ``statistic`` and ``pvalue``, with notes on what the method assumes.
@trial_clusters
n_groups : int or plan
    The number of clusters per arm; with unequal arms, in the first.
@trial_difference
effect : float, optional
    The mean of the second arm minus that of the first, in the same unit as ``sd``.
sd : float, default 1
    The outcome's standard deviation in one arm, between and within clusters together. It is
    never taken from a pilot, so by default ``effect`` is a standardised difference.
proportions : (float, float), optional
    For a binary outcome, in place of ``effect``: the share of events in each arm.
@trial_power
power : float, default 0.8
    The required power, which is the probability of detecting the difference.
"""
_PASSAGES: dict[str, str] = dict(re.findall(r"^@(\w+)\n(.*?)\n(?=@|\Z)", _TEXT, re.S | re.M))
_PLACEHOLDER = re.compile(r"^( *)%\((\w+)\)s$", re.M)


@functools.cache
def _passage(name: str) -> str:
    """The text of a placeholder. A reference is written only when a docstring asks for it."""
    if name in _PASSAGES:
        return _PASSAGES[name]
    return textwrap.fill(
        SOURCES[name].text(),
        width=92,
        initial_indent="- ",
        subsequent_indent="  ",
        break_on_hyphens=False,
    )


def fill_docstrings(public: Iterable[object]) -> None:
    """Put the shared passages into these functions and classes, and into the classes' methods."""
    for thing in public:
        owners = thing.__mro__ if inspect.isclass(thing) else ()
        ours = [owner for owner in owners if owner.__module__.startswith("iccstats.")]
        members = (member for owner in ours for member in vars(owner).values())
        for each in (thing, *(getattr(member, "__func__", member) for member in members)):
            if callable(each) and each.__doc__ and "%(" in each.__doc__:
                each.__doc__ = _PLACEHOLDER.sub(
                    lambda found: textwrap.indent(_passage(found[2]), found[1]), each.__doc__
                )
