"""The bundled example: the three machines of the Babylon tyre factory."""

from collections.abc import Sequence

import pandas as pd

from relmodels import datasets
from relmodels.base._summary import Summary
from relmodels.common._text import show
from relmodels.lifetime.models._location_scale import Exponential, Weibull
from relmodels.nonparametric._kaplan_meier import KaplanMeier
from relmodels.reporting._analysis import report
from relmodels.reporting._findings import rough_table
from relmodels.reporting._report import Report

_AGES = [24, 72, 168, 336]  # hours: from a day to a fortnight


def babylon_report(at: Sequence[float]) -> Report:
    tyres = datasets.load("babylon_tyres")
    found = report(tyres, "hours", by="machine", at=at, title="Babylon tyre factory")
    source = datasets.describe("babylon_tyres").splitlines()[1]
    found.notes[:3] = ["Hours between the failures of three machines.", source]
    return found


def babylon_comparison() -> Summary:
    """Each machine's exponential and Weibull fits, beside Kaplan-Meier."""
    tables, notes = [], []
    for machine, log in datasets.load("babylon_tyres").groupby("machine"):
        exponential, weibull = Exponential(log["hours"]).fit(), Weibull(log["hours"]).fit()
        observed = KaplanMeier(log["hours"]).bounds("reliability", _AGES, method="beta")
        columns = {
            "hours": _AGES,
            "exponential": exponential.reliability(_AGES),
            "Weibull": weibull.reliability(_AGES),
            "Kaplan-Meier": observed["estimate"].to_numpy(),
            **{end: observed[end].to_numpy() for end in ("lower", "upper")},
        }
        tables.append(pd.DataFrame(columns, pd.Index([machine] * len(_AGES), name="machine")))
        shape, scale = (show(weibull.dist_params()[name]) for name in ("shape", "scale"))
        notes.append(f"{machine}: Exponential fit, mean life {show(exponential.mttf())} hours.")
        notes.append(f"{machine}: Weibull fit, shape {shape} and scale {scale} hours.")
    notes.append("lower and upper are Kaplan-Meier's 95% bounds (beta product).")
    sections = [("Reliability", rough_table(pd.concat(tables)))]
    return Summary("The two fits beside Kaplan-Meier", sections=sections, notes=notes)
