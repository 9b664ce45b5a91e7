"""A kind of data that a model does not list is refused."""

import enum

import pytest

import relmodels as rm
from relmodels.data import _kinds


@pytest.mark.parametrize(
    "model",
    [rm.Weibull, rm.Gamma, rm.Weibull3, rm.Poisson, rm.NegativeBinomial, rm.PowerLawProcess],
)
def test_a_kind_that_is_added_later_is_refused_without_covariates(model, monkeypatch):
    ages = [12, 30, 41, 55, 61, 70, 74]
    more = {"end": 80} if model is rm.PowerLawProcess else {}
    problem = type(model(ages, **more)._problem)
    Kind = enum.Enum("Kind", {"NEW": "data of a new kind"})
    monkeypatch.setattr(_kinds, "Kind", Kind)
    monkeypatch.setattr(problem, "kinds", {Kind.NEW})
    with pytest.raises(rm.DataError, match="takes no data of a new kind"):
        model(ages, **more).fit()


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (rm.Poisson, {}),
        (rm.NegativeBinomial, {}),
        (rm.PowerLawProcess, {"system": "site", "end": 9}),
        (rm.CompetingRisks, {"cause": "g"}),
    ],
)
def test_a_formula_for_a_shape_is_never_ignored(fleet, model, more):
    frame = fleet.assign(n=fleet.n + 1, z=fleet.site % 2).sort_values("n")
    with pytest.raises(rm.DataError, match="takes no covariates on the shape"):
        model.from_formula("n ~ 1", frame, exog_shape_formula="~ z", **more)
