"""The estimators of Srivastava, of the analysis of variance, and of Bhargava."""

from iccstats._data.population import Population
from iccstats._estimators.adjustable import AdjustableEstimator
from iccstats._estimators.assemble import plain_result
from iccstats._estimators.base import FamilyEstimator
from iccstats._results.single import ICCResults


class SrivastavaICC(FamilyEstimator[ICCResults]):
    """Srivastava's (1984) estimate, which gives every family the same weight.

    Parameters
    ----------
    value : column name, optional
        The outcome. With ``layout="wide"``, a list of the columns that hold the members.
    groups : column name, list of names or array, optional
        The family (cluster, litter, subject) of each row.
    layout : {"auto", "long", "wide"}
        ``"wide"`` reads a frame as one row per family. Arrays are told apart by their shape.
    missing : {"drop", "raise"}
        What to do with a row whose value or label is missing.

    Examples
    --------
    >>> from iccstats import SrivastavaICC, datasets
    >>> result = SrivastavaICC(value="weight", groups="Litter").fit(datasets.load_rat_pups())
    >>> round(result.rho, 3)
    0.625

    Differences between litters make up 62.5% of the variance in birth weight.
    """

    def _fit(self, population: Population) -> ICCResults:
        return plain_result(population, "srivastava", "SrivastavaICC")


class AnovaICC(FamilyEstimator[ICCResults]):
    """The one-way analysis of variance estimate, which R and Stata print.

    The parameters are those of `SrivastavaICC`.

    Examples
    --------
    >>> from iccstats import AnovaICC
    >>> round(AnovaICC().fit([[7.1, 6.4, 6.9], [5.2, 5.9], [6.0, 6.6, 6.1, 5.8]]).rho, 3)
    0.669
    """

    def _fit(self, population: Population) -> ICCResults:
        return plain_result(population, "anova", "AnovaICC")


class BhargavaICC(AdjustableEstimator[ICCResults]):
    """Bhargava's (1946) estimate: the ρ at which the exact pivot equals one.

    It never leaves the range of ρ.

    Parameters
    ----------
    value, groups, layout, missing
        As for `SrivastavaICC`.
    covariates : list of column names, optional
        Numbers or categories, varying within or between families. ρ is then the correlation that
        is left after adjusting for them. The first category is the reference.
    formula : str, optional
        In place of ``value`` and ``covariates``; see `from_formula`.

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> result = BhargavaICC(value="weight", groups="Litter").fit(datasets.load_rat_pups())
    >>> print(result.conf_int_rho())
    rho = 0.6155, 95% interval [0.4731, 0.7628] (exact)
    """

    def _fit(self, population: Population) -> ICCResults:
        return plain_result(population, "bhargava", "BhargavaICC")
