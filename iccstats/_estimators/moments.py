"""The estimators of Srivastava, of the analysis of variance, and of Bhargava."""

from iccstats._data.reduce.population import Population
from iccstats._estimators.adjustable import AdjustableEstimator
from iccstats._estimators.base import FamilyEstimator
from iccstats._fitting.one_way import fit_moments
from iccstats._results.single import ICCResults


class SrivastavaICC(FamilyEstimator[ICCResults]):
    """The intraclass correlation by Srivastava's (1984) method, which weights all groups equally.

    Parameters
    ----------
    %(value)s
    %(groups)s
    %(layout)s
    %(missing)s
    %(check_data)s

    Attributes
    ----------
    results_ : ICCResults
        The result of the last fit.

    See Also
    --------
    BhargavaICC : The estimate that belongs to the exact interval, with or without covariates.
    AnovaICC : The estimate of the analysis of variance.
    ICCResults : What every result for one population offers.

    References
    ----------
    %(srivastava)s
    %(bhandary_2011)s

    Examples
    --------
    >>> from iccstats import SrivastavaICC, datasets
    >>> result = SrivastavaICC(value="weight", groups="Litter").fit(datasets.load_rat_pups())
    >>> round(result.rho, 3)
    0.625

    Differences between litters make up 62.5% of the variance in birth weight.
    """

    def _fit(self, population: Population) -> ICCResults:
        return fit_moments(population, "srivastava", "SrivastavaICC")


class AnovaICC(FamilyEstimator[ICCResults]):
    """The intraclass correlation from a one-way analysis of variance, as R and Stata report it.

    Large groups have the most weight, which works well when ρ is small. The default interval is
    exact for any group sizes.

    Parameters
    ----------
    %(value)s
    %(groups)s
    %(layout)s
    %(missing)s
    %(check_data)s

    Attributes
    ----------
    results_ : ICCResults
        The result of the last fit.

    See Also
    --------
    BhargavaICC : The estimate that belongs to the exact interval, with or without covariates.
    EquicorrelationMLE : The estimate of a mixed model.
    ICCResults : What every result for one population offers.

    References
    ----------
    %(donner)s

    Examples
    --------
    >>> from iccstats import AnovaICC, datasets
    >>> icc = AnovaICC(value="Yield", groups="Batch")
    >>> result = icc.fit(datasets.load_dyestuff())
    >>> round(result.rho, 3)
    0.418

    Differences between batches make up 42% of the variance in yield.
    """

    def _fit(self, population: Population) -> ICCResults:
        return fit_moments(population, "anova", "AnovaICC")


class BhargavaICC(AdjustableEstimator[ICCResults]):
    """The one-way intraclass correlation, with an exact interval for groups of any sizes.

    The estimate is Bhargava's (1946): the value of ρ at which his F ratio equals one. It always
    lies within the possible range of ρ. With covariates, the F ratio is that of Wald (1947).

    Parameters
    ----------
    %(value)s
    %(groups)s
    covariates : list of column names, optional
        Numbers or categories, varying within or between families. ρ is then the correlation that is
        left after adjusting for them. The first category is the reference.
    formula : str, optional
        In place of ``value`` and ``covariates``; see `from_formula`.
    %(layout)s
    %(missing)s
    %(check_data)s

    Attributes
    ----------
    results_ : ICCResults
        The result of the last fit.

    See Also
    --------
    AnovaICC : The estimate of the analysis of variance.
    EquicorrelationMLE : The estimate of a mixed model.
    ICCResults : What every result for one population offers.

    References
    ----------
    %(bhargava)s
    %(wald_1940)s
    %(wald_1947)s

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> icc = BhargavaICC(value="weight", groups="Litter")
    >>> result = icc.fit(datasets.load_rat_pups())
    >>> print(result.conf_int_rho())
    ICC = 0.6155, 95% interval [0.3737, 0.8061] (robust)

    Between a third and four fifths of the variance in birth weight lies between litters. The
    weights have heavy tails, so the interval is the robust one.
    """

    def _fit(self, population: Population) -> ICCResults:
        return fit_moments(population, "bhargava", "BhargavaICC")
