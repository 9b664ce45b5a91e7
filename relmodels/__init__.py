"""Reliability analysis for statsmodels: lifetimes, failure counts and repairable systems."""

from relmodels import datasets, results
from relmodels.base._function_bounds import bounds
from relmodels.common._errors import DataError, DataWarning, NoEstimateError
from relmodels.common._saving import _restore, load  # noqa: F401 - saved files name _restore
from relmodels.counts._models import NegativeBinomial, Poisson
from relmodels.lifetime.causes._model import CompetingRisks
from relmodels.lifetime.degradation._model import Degradation
from relmodels.lifetime.models._biweibull import BiWeibull
from relmodels.lifetime.models._custom import CustomLifetime, Gamma
from relmodels.lifetime.models._generalized_gamma import GeneralizedGamma
from relmodels.lifetime.models._limited_failure import LimitedFailure
from relmodels.lifetime.models._location_scale import (
    Exponential,
    LogLogistic,
    LogNormal,
    Normal,
    Weibull,
)
from relmodels.lifetime.models._mixture import Mixture
from relmodels.lifetime.models._step_stress import StepStress
from relmodels.lifetime.models._weibull3 import Weibull3
from relmodels.nonparametric._empirical import Empirical
from relmodels.nonparametric._kaplan_meier import KaplanMeier
from relmodels.nonparametric._turnbull import Turnbull
from relmodels.planning._demonstration import demonstration_plan
from relmodels.planning._mtbf import mtbf_plan
from relmodels.records._events import ages_from_events
from relmodels.records._lives import ages_from_dates
from relmodels.records._tables import read_table
from relmodels.records._warranty import ages_from_warranty
from relmodels.repairable._availability import availability
from relmodels.repairable._mcf import MeanCumulativeFunction
from relmodels.repairable._processes import HomogeneousProcess, LogLinearProcess, PowerLawProcess
from relmodels.repairable._trend import trend_test
from relmodels.reporting._analysis import report
from relmodels.studies._groups import fit_groups
from relmodels.studies._ranking import compare_models
from relmodels.studies._simulation import compare_estimators

__version__ = "0.1.0"

__all__ = [
    "BiWeibull",
    "CompetingRisks",
    "CustomLifetime",
    "DataError",
    "DataWarning",
    "Degradation",
    "Empirical",
    "Exponential",
    "Gamma",
    "GeneralizedGamma",
    "HomogeneousProcess",
    "KaplanMeier",
    "LimitedFailure",
    "LogLinearProcess",
    "LogLogistic",
    "LogNormal",
    "MeanCumulativeFunction",
    "Mixture",
    "NegativeBinomial",
    "NoEstimateError",
    "Normal",
    "Poisson",
    "PowerLawProcess",
    "StepStress",
    "Turnbull",
    "Weibull",
    "Weibull3",
    "ages_from_dates",
    "ages_from_events",
    "ages_from_warranty",
    "availability",
    "bounds",
    "compare_estimators",
    "compare_models",
    "datasets",
    "demonstration_plan",
    "fit_groups",
    "load",
    "mtbf_plan",
    "read_table",
    "report",
    "results",
    "trend_test",
]
