"""Inference on the intraclass correlation, for unequal family sizes and small samples."""

from iccstats import datasets
from iccstats._estimators.grouped import GroupedEquicorrelationMLE
from iccstats._estimators.likelihood import EquicorrelationMLE
from iccstats._estimators.means import FamilyMeansICC
from iccstats._estimators.moments import AnovaICC, BhargavaICC, SrivastavaICC
from iccstats._estimators.posterior import ReferencePosteriorICC
from iccstats._notes import AssumptionWarning, BoundaryWarning, DataWarning
from iccstats._results.bayesian_tests import BRCTestResult, IBFTestResult, PosteriorTestResult
from iccstats._results.equality import equality_test
from iccstats._results.grouped import GroupedResults
from iccstats._results.hypothesis_tests import (
    FTestResult,
    LRTestResult,
    PivotTestResult,
    ScoreTestResult,
    SkovgaardTestResult,
    TestResult,
    ZTestResult,
)
from iccstats._results.interval import Interval
from iccstats._results.likelihood import LikelihoodResults
from iccstats._results.posterior import PosteriorResults
from iccstats._results.single import ICCResults
from iccstats._version import __version__

__all__ = [
    "AnovaICC",
    "AssumptionWarning",
    "BRCTestResult",
    "BhargavaICC",
    "BoundaryWarning",
    "DataWarning",
    "EquicorrelationMLE",
    "FTestResult",
    "FamilyMeansICC",
    "GroupedEquicorrelationMLE",
    "GroupedResults",
    "IBFTestResult",
    "ICCResults",
    "Interval",
    "LRTestResult",
    "LikelihoodResults",
    "PivotTestResult",
    "PosteriorResults",
    "PosteriorTestResult",
    "ReferencePosteriorICC",
    "ScoreTestResult",
    "SkovgaardTestResult",
    "SrivastavaICC",
    "TestResult",
    "ZTestResult",
    "__version__",
    "datasets",
    "equality_test",
]
