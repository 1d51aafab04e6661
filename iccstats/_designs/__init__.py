"""What a sample says about ρ, for each kind of study: statistics, estimates, curves and draws."""

from iccstats._designs.adjusted.design import Adjusted
from iccstats._designs.base import Design
from iccstats._designs.binary.design import Binary
from iccstats._designs.binary.observed import AdjustedZeroOne, ZeroOne
from iccstats._designs.crossed.design import Agreement, Consistency, OneWayRatings
from iccstats._designs.facets.replicates import AgreementOfReplicates, Replicates
from iccstats._designs.mean_of import MeanOf
from iccstats._designs.nested.design import Inner, Outer
from iccstats._designs.one_way.design import OneWay
from iccstats._designs.one_way.means_only import MeansOnly

__all__ = [
    "Adjusted",
    "AdjustedZeroOne",
    "Agreement",
    "AgreementOfReplicates",
    "Binary",
    "Consistency",
    "Design",
    "Inner",
    "MeanOf",
    "MeansOnly",
    "OneWay",
    "OneWayRatings",
    "Outer",
    "Replicates",
    "ZeroOne",
]
