"""The classes of what our calls return, for type annotations and ``isinstance``."""

from relmodels.base._results import Prediction
from relmodels.base._shrinkage import Shrinkage
from relmodels.base._summary import HypothesisTest, Summary
from relmodels.counts._results import NegativeBinomialResults, PoissonResults
from relmodels.lifetime._model import LifeDistribution
from relmodels.lifetime._results import LifetimeResults
from relmodels.lifetime.causes._results import CompetingRisksResults
from relmodels.lifetime.decisions._replacement import Replacement
from relmodels.lifetime.degradation._model import DegradationResults
from relmodels.planning._demonstration import DemonstrationPlan
from relmodels.planning._mtbf import MTBFPlan
from relmodels.repairable._availability import Availability
from relmodels.repairable._results import ProcessResults
from relmodels.reporting._report import Report
from relmodels.studies._ranking import ModelComparison
from relmodels.studies._simulation import EstimatorStudy

__all__ = [
    "Availability",
    "CompetingRisksResults",
    "DegradationResults",
    "DemonstrationPlan",
    "EstimatorStudy",
    "HypothesisTest",
    "LifeDistribution",
    "LifetimeResults",
    "MTBFPlan",
    "ModelComparison",
    "NegativeBinomialResults",
    "PoissonResults",
    "Prediction",
    "ProcessResults",
    "Replacement",
    "Report",
    "Shrinkage",
    "Summary",
]
