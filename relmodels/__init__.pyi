# The public names. Type checkers read this file, and __init__.py loads from it on first use.

from relmodels import datasets as datasets
from relmodels import results as results
from relmodels.base._function_bounds import bounds as bounds
from relmodels.common._errors import DataError as DataError
from relmodels.common._errors import DataWarning as DataWarning
from relmodels.common._errors import NoEstimateError as NoEstimateError
from relmodels.common._saving import _restore as _restore
from relmodels.common._saving import load as load
from relmodels.counts._models import NegativeBinomial as NegativeBinomial
from relmodels.counts._models import Poisson as Poisson
from relmodels.lifetime.causes._model import CompetingRisks as CompetingRisks
from relmodels.lifetime.degradation._model import Degradation as Degradation
from relmodels.lifetime.models._biweibull import BiWeibull as BiWeibull
from relmodels.lifetime.models._custom import CustomLifetime as CustomLifetime
from relmodels.lifetime.models._custom import Gamma as Gamma
from relmodels.lifetime.models._generalized_gamma import GeneralizedGamma as GeneralizedGamma
from relmodels.lifetime.models._limited_failure import LimitedFailure as LimitedFailure
from relmodels.lifetime.models._location_scale import Exponential as Exponential
from relmodels.lifetime.models._location_scale import LogLogistic as LogLogistic
from relmodels.lifetime.models._location_scale import LogNormal as LogNormal
from relmodels.lifetime.models._location_scale import Normal as Normal
from relmodels.lifetime.models._location_scale import Weibull as Weibull
from relmodels.lifetime.models._mixture import Mixture as Mixture
from relmodels.lifetime.models._step_stress import StepStress as StepStress
from relmodels.lifetime.models._weibull3 import Weibull3 as Weibull3
from relmodels.nonparametric._empirical import Empirical as Empirical
from relmodels.nonparametric._kaplan_meier import KaplanMeier as KaplanMeier
from relmodels.nonparametric._turnbull import Turnbull as Turnbull
from relmodels.planning._demonstration import demonstration_plan as demonstration_plan
from relmodels.planning._mtbf import mtbf_plan as mtbf_plan
from relmodels.records._events import ages_from_events as ages_from_events
from relmodels.records._lives import ages_from_dates as ages_from_dates
from relmodels.records._tables import read_table as read_table
from relmodels.records._warranty import ages_from_warranty as ages_from_warranty
from relmodels.repairable._availability import availability as availability
from relmodels.repairable._mcf import MeanCumulativeFunction as MeanCumulativeFunction
from relmodels.repairable._processes import HomogeneousProcess as HomogeneousProcess
from relmodels.repairable._processes import LogLinearProcess as LogLinearProcess
from relmodels.repairable._processes import PowerLawProcess as PowerLawProcess
from relmodels.repairable._trend import trend_test as trend_test
from relmodels.reporting._analysis import report as report
from relmodels.studies._groups import fit_groups as fit_groups
from relmodels.studies._ranking import compare_models as compare_models
from relmodels.studies._simulation import compare_estimators as compare_estimators

__version__: str
