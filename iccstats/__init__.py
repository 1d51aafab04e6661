"""Inference on the intraclass correlation, for unequal family sizes and small samples."""

from typing import TYPE_CHECKING

from iccstats import _migrations, datasets  # noqa: F401 (it registers the pickle migrations)
from iccstats._data.lazy.families import family_summaries
from iccstats._docstrings import fill_docstrings as _fill_docstrings
from iccstats._estimators.binary import BinaryICC
from iccstats._estimators.counts import CountICC
from iccstats._estimators.facets import FacetICC
from iccstats._estimators.grouped import GroupedEquicorrelationMLE
from iccstats._estimators.kappa import KappaICC
from iccstats._estimators.likelihood import EquicorrelationMLE
from iccstats._estimators.means import FamilyMeansICC
from iccstats._estimators.moments import AnovaICC, BhargavaICC, SrivastavaICC
from iccstats._estimators.nested import NestedICC
from iccstats._estimators.posterior import ReferencePosteriorICC
from iccstats._estimators.raters import RaterICC
from iccstats._notes import AssumptionWarning, BoundaryWarning, DataError, DataWarning
from iccstats._planning.calibration import calibrate
from iccstats._planning.design_effect import design_effect, effective_sample_size
from iccstats._planning.nested_sizes import NestedSizes
from iccstats._planning.plan import StudyPlan, TrialPlan
from iccstats._planning.rater_study import RaterStudy
from iccstats._planning.sample_size import n_groups_for_power, n_groups_for_width, power
from iccstats._planning.simulation import simulate
from iccstats._planning.sizes import RandomSizes
from iccstats._planning.trials.cluster_trial import ClusterTrial
from iccstats._results.bayesian_tests import BRCTestResult, IBFTestResult, PosteriorTestResult
from iccstats._results.compare import equality_test
from iccstats._results.forest import plot_forest
from iccstats._results.grouped import GroupedResults
from iccstats._results.hypothesis_tests import (
    FTestResult,
    LRTestResult,
    PairedTestResult,
    PivotTestResult,
    ScoreTestResult,
    SkovgaardTestResult,
    TestResult,
    ZTestResult,
)
from iccstats._results.interval import Interval
from iccstats._results.likelihood import LikelihoodResults
from iccstats._results.pooling import common_rho
from iccstats._results.posterior import PosteriorResults
from iccstats._results.single import ICCResults
from iccstats._results.twins import heritability
from iccstats._studies.agreement.limits import LimitsOfAgreement
from iccstats._studies.agreement.regression import MethodRegression
from iccstats._studies.agreement.two_columns import limits_of_agreement
from iccstats._studies.binary.results import BinaryResults
from iccstats._studies.counts.results import CountResults
from iccstats._studies.facets.plan import FacetPlan
from iccstats._studies.facets.results import FacetResults
from iccstats._studies.from_statsmodels import from_statsmodels
from iccstats._studies.kappa.results import KappaResults
from iccstats._studies.nested.results import LevelResults, NestedResults
from iccstats._studies.published.fit import from_published
from iccstats._studies.published.meta import MetaAnalysis, meta_analysis
from iccstats._studies.published.results import PublishedResults
from iccstats._studies.raters.results import RaterResults
from iccstats._studies.raters.table.fit import reliability_table
from iccstats._studies.raters.table.results import ReliabilityTable
from iccstats._table.icc_table import icc_table
from iccstats._version import __version__

if TYPE_CHECKING:
    from iccstats._estimators.selector import ICCSelector

__all__ = [
    "AnovaICC",
    "AssumptionWarning",
    "BRCTestResult",
    "BhargavaICC",
    "BinaryICC",
    "BinaryResults",
    "BoundaryWarning",
    "ClusterTrial",
    "CountICC",
    "CountResults",
    "DataError",
    "DataWarning",
    "EquicorrelationMLE",
    "FTestResult",
    "FacetICC",
    "FacetPlan",
    "FacetResults",
    "FamilyMeansICC",
    "GroupedEquicorrelationMLE",
    "GroupedResults",
    "IBFTestResult",
    "ICCResults",
    "ICCSelector",
    "Interval",
    "KappaICC",
    "KappaResults",
    "LRTestResult",
    "LevelResults",
    "LikelihoodResults",
    "LimitsOfAgreement",
    "MetaAnalysis",
    "MethodRegression",
    "NestedICC",
    "NestedResults",
    "NestedSizes",
    "PairedTestResult",
    "PivotTestResult",
    "PosteriorResults",
    "PosteriorTestResult",
    "PublishedResults",
    "RandomSizes",
    "RaterICC",
    "RaterResults",
    "RaterStudy",
    "ReferencePosteriorICC",
    "ReliabilityTable",
    "ScoreTestResult",
    "SkovgaardTestResult",
    "SrivastavaICC",
    "StudyPlan",
    "TestResult",
    "TrialPlan",
    "ZTestResult",
    "__version__",
    "calibrate",
    "common_rho",
    "datasets",
    "design_effect",
    "effective_sample_size",
    "equality_test",
    "family_summaries",
    "from_published",
    "from_statsmodels",
    "heritability",
    "icc_table",
    "limits_of_agreement",
    "meta_analysis",
    "n_groups_for_power",
    "n_groups_for_width",
    "plot_forest",
    "power",
    "reliability_table",
    "simulate",
]

_fill_docstrings(globals()[name] for name in __all__ if name != "ICCSelector")
_fill_docstrings(getattr(datasets, name) for name in datasets.__all__)

if not TYPE_CHECKING:  # a type checker would take `__getattr__` to allow any name

    def __getattr__(name):
        # The selector's base class brings in much of scikit-learn, so it is loaded on first use.
        if name != "ICCSelector":
            raise AttributeError(f"module 'iccstats' has no attribute {name!r}")
        from iccstats._estimators.selector import ICCSelector

        return ICCSelector

    def __dir__():
        return sorted({*globals(), *__all__})


del TYPE_CHECKING
