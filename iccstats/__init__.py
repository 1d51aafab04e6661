"""Inference on the intraclass correlation, for unequal family sizes and small samples."""

from iccstats import datasets
from iccstats._estimators.means import FamilyMeansICC
from iccstats._estimators.moments import AnovaICC, BhargavaICC, SrivastavaICC
from iccstats._notes import AssumptionWarning, BoundaryWarning, DataWarning
from iccstats._results.hypothesis_tests import (
    FTestResult,
    LRTestResult,
    PivotTestResult,
    TestResult,
    ZTestResult,
)
from iccstats._results.interval import Interval
from iccstats._results.single import ICCResults, equality_test
from iccstats._version import __version__

__all__ = [
    "AnovaICC",
    "AssumptionWarning",
    "BhargavaICC",
    "BoundaryWarning",
    "DataWarning",
    "FTestResult",
    "FamilyMeansICC",
    "ICCResults",
    "Interval",
    "LRTestResult",
    "PivotTestResult",
    "SrivastavaICC",
    "TestResult",
    "ZTestResult",
    "__version__",
    "datasets",
    "equality_test",
]
