"""Every model and estimator, with every kind of data and public method, as listings.py has them.

A cell refuses clearly, or meets identities that hold whatever the code does.
"""

import pickle
from dataclasses import dataclass, field
from functools import cached_property

import listings
import numpy as np
import pandas as pd
import pytest
from listings import AGES, FRACTIONS, features
from numpy.testing import assert_allclose
from scipy import integrate

import relmodels as rm

# Two fits of one sample agree to the optimiser's precision; numerical derivatives set the limit.
SAME = 1e-4
# A bootstrap draws other samples when rows move, so its limits agree only to simulation error.
SAME_BY_SIMULATION = 0.15
REFUSALS = (ValueError, TypeError, NotImplementedError)


@dataclass
class Cell:
    name: str
    listed: listings.Listed
    kind: str
    methods: dict
    answers: dict = field(default_factory=dict)

    def __str__(self):
        return f"{self.name}: {self.kind}"

    @cached_property
    def sample(self):
        return self.listed.data(self.kind)

    @cached_property
    def fit(self):
        return self.listed.fitted(self.sample)

    @property
    def row(self):
        return pd.DataFrame({"x": [0.7], "g": ["b"]}) if "covariates" in self.kind else None

    @property
    def is_mle(self):
        return self.listed.fit.get("estimator", "mle") == "mle"

    def refuses(self, name):
        own, refused = set(features(self.kind)), self.methods[name].refuses.split()
        return any(set(x.split("+")) <= own for x in refused) or name in self.listed.lacks.split()

    def is_slow(self, name):
        return self.methods[name].slow or name in self.listed.slow.split()

    @cached_property
    def is_richest(self):
        """Whether no kind of data that this model takes has all of these features and more."""
        own = set(features(self.kind))
        return not any(x.name == self.name and own < set(features(x.kind)) for x in TAKEN)

    def answer(self, name):
        if name not in self.answers:
            self.answers[name] = self.methods[name].call(self.fit, self.row, 1.0)
        return self.answers[name]

    def figures(self, fit, unit=1.0):
        return {
            name: np.asarray(method.call(fit, self.row, unit), float) / unit**method.power
            for name, method in self.methods.items()
            if not (self.is_slow(name) or self.refuses(name))
        }

    @cached_property
    def expected(self):
        return self.figures(self.fit)

    def assert_same(self, fit, unit=1.0, same_draws=False):
        for name, found in self.figures(fit, unit).items():
            simulated = "bounds" in name and not (self.is_mle or same_draws)
            tolerance = SAME_BY_SIMULATION if simulated else SAME
            assert_allclose(found, self.expected[name], rtol=tolerance, atol=1e-9, err_msg=name)

    def curve(self, name, at, **options):
        return np.ravel(getattr(self.fit, name)(at, self.row, **options))

    def value(self, name):
        return np.ravel(getattr(self.fit, name)(self.row))[0]

    def by_row(self, name, ages, fit=None, **options):
        """Each row's own curve at its own age."""
        curve = getattr(fit or self.fit, name)
        if self.row is None:
            return np.asarray(curve(ages, **options))
        return np.diag(curve(ages, self.sample.frame, **options))

    def recorded(self, name, ages):
        """The same, averaged over each row's window by the midpoint rule."""
        window = self.sample.column("start_within", 0)
        shares = np.linspace(-0.5, 0.5, 401)[1::2] if window.any() else [0]
        true = [np.where(np.isfinite(ages), ages + share * window, 1) for share in shares]
        before = float(name == "reliability")
        return np.mean([np.where(x > 0, self.by_row(name, abs(x)), before) for x in true], axis=0)


CELLS = [
    Cell(name, listed, kind, methods)
    for models, kinds, methods in listings.GROUPS
    for name, listed in models.items()
    for kind in kinds
]
TAKEN = [cell for cell in CELLS if cell.listed.accepts(cell.kind)]


def each(group=None, where=lambda cell: True):
    cells = [x for x in TAKEN if (group is None or x.name in group) and where(x)]
    return pytest.mark.parametrize("cell", cells, ids=str)


def assert_clear(refusal):
    """Our own message or Python's for an unknown argument; never one from deep in NumPy."""
    raised_in = refusal.traceback[-1].frame.f_globals["__name__"]
    assert raised_in.startswith("relmodels") or "keyword argument" in str(refusal.value)
    assert len(str(refusal.value).split()) >= 6


def area(function, end, start=0.0):
    """Simpson's rule, on a grid that is dense where a curve can be steep: near its start."""
    ages = start + (end - start) * np.linspace(1e-4, 1, 2001) ** 3
    return integrate.simpson(function(ages), x=ages)


def test_every_exported_model_is_listed():
    exported = {getattr(rm, name) for name in rm.__all__ if hasattr(getattr(rm, name), "fit")}
    assert exported - {cell.listed.model for cell in TAKEN} == {rm.CustomLifetime}


@pytest.mark.parametrize("cell", [x for x in CELLS if not x.listed.accepts(x.kind)], ids=str)
def test_data_that_is_not_listed_is_refused(cell):
    sample = cell.sample
    with pytest.raises(REFUSALS) as refusal:
        cell.listed.fitted(sample)
    assert_clear(refusal)


@each()
def test_each_method_answers_or_refuses_as_listed(cell, capsys):
    before = cell.sample.frame.copy()
    for name, method in cell.methods.items():
        if name in cell.listed.lacks.split():
            with pytest.raises((AttributeError, *REFUSALS)):
                method.call(cell.fit, cell.row, 1.0)
        elif cell.refuses(name):
            with pytest.raises(REFUSALS) as refusal:
                method.call(cell.fit, cell.row, 1.0)
            assert_clear(refusal)
        elif cell.is_richest or not cell.is_slow(name):
            found = (
                np.asarray(cell.answer(name), float) if cell.is_slow(name) else cell.expected[name]
            )
            assert found.size and not np.isnan(found).any(), name
            if "bounds" in name:
                estimate, lower, upper = found.T
                assert ((lower < estimate) & (estimate < upper)).all(), name
    pd.testing.assert_frame_equal(cell.sample.frame, before)
    assert capsys.readouterr() == ("", "")


@each(where=lambda cell: cell.is_richest)
def test_numpys_error_settings_change_nothing(cell):
    with np.errstate(all="raise"):
        fit = cell.listed.fitted(cell.sample)
        summary = str(fit.summary()) if hasattr(fit, "summary") else None
    assert summary is None or summary == str(cell.fit.summary())


@each(where=lambda cell: "counts" in cell.kind)
def test_counted_rows_equal_repeated_rows(cell):
    repeated = cell.listed.fitted(cell.sample.repeated())
    cell.assert_same(repeated, same_draws=True)
    if hasattr(repeated, "params") and cell.is_mle:
        assert_allclose([repeated.llf, repeated.bic], [cell.fit.llf, cell.fit.bic], rtol=1e-8)


@each(where=lambda cell: not cell.sample.frame.columns.intersection(listings.IN_TIME).empty)
def test_the_unit_of_time_and_the_order_of_rows_change_nothing(cell):
    cell.assert_same(cell.listed.fitted(cell.sample.in_unit(3600.0).shuffled()), 3600.0)


@each()
def test_a_saved_copy_agrees(cell):
    cell.assert_same(pickle.loads(pickle.dumps(cell.fit)), same_draws=True)


@each(where=lambda cell: cell.is_richest and not cell.refuses("summary"))
def test_the_summary_prints_the_fits_own_figures(cell):
    fit = cell.fit
    if hasattr(fit, "params"):
        figures = [fit.nobs, *([fit.llf] if cell.is_mle else [])]
        figures += list(fit.params[[x for x in fit.params.index if x.endswith("x")]])
        figures += list(fit.dist_params()) if cell.row is None else []
    else:
        counts = cell.sample.column("freq_weights", 1)
        figures = [counts @ np.isfinite(cell.sample.intervals()[1])]
    for figure in figures:
        assert np.isclose(cell.answer("summary"), figure, rtol=1e-3, atol=1e-4).any(), figure


@each(listings.LIFETIMES, lambda cell: cell.is_richest and not cell.is_slow("bounds"))
def test_the_plot_draws_the_fits_own_curve(cell):
    lines = cell.fit.plot("reliability", exog=cell.row).axes[0].lines
    points = [line.get_xydata().T for line in lines]
    assert any(len(t) > 20 and np.allclose(y, cell.curve("reliability", t)) for t, y in points)


@each(listings.LIFETIMES | listings.STEPS | listings.WEAR)
def test_the_curves_describe_one_distribution(cell):
    reliability, density = cell.curve("reliability", AGES), cell.curve("pdf", AGES)
    assert_allclose(cell.curve("cdf", cell.curve("quantile", FRACTIONS)), FRACTIONS, rtol=1e-7)
    assert_allclose(cell.curve("cdf", AGES), 1 - reliability)
    slope = (cell.curve("cdf", AGES + 1e-3) - cell.curve("cdf", AGES - 1e-3)) / 2e-3
    assert_allclose(density, slope, rtol=1e-5)
    assert_allclose(cell.curve("hazard", AGES), density / reliability)
    assert_allclose(cell.curve("cumulative_hazard", AGES), -np.log(reliability))
    assert_allclose(cell.curve("average_failure_rate", AGES), -np.log(reliability) / AGES)
    further = cell.curve("reliability", AGES - AGES[0], age=AGES[0])
    assert_allclose(further, reliability / reliability[0])
    assert_allclose(cell.curve("cdf", cell.curve("quantile", 0.1, age=60), age=60), 0.1)
    if not cell.is_slow("bounds"):
        assert_allclose(cell.expected["bounds"][0, 0], reliability[1], rtol=1e-6)


@each(listings.LIFETIMES)
def test_predictions_are_the_mean_and_the_median(cell):
    assert_allclose(cell.fit.predict(cell.row), cell.value("mttf"))
    assert_allclose(cell.fit.predict(cell.row, which="median"), cell.curve("quantile", 0.5)[0])


@each(listings.LIFETIMES, lambda cell: not (cell.listed.own_curve or cell.listed.endless))
def test_moments_match_quadrature(cell):
    end = cell.curve("quantile", 1 - 1e-13)[0]
    mean = area(lambda t: cell.curve("reliability", t), end)
    square = area(lambda t: 2 * t * cell.curve("reliability", t), end)
    assert_allclose(cell.value("mttf"), mean, rtol=1e-4)
    further = area(lambda t: cell.curve("reliability", t, age=60), end)
    assert_allclose(cell.fit.mttf(cell.row, age=60), further, rtol=1e-4)
    assert_allclose(cell.value("variance"), square - mean**2, rtol=2e-3)
    highest = cell.curve("pdf", cell.curve("quantile", np.linspace(0.01, 0.99, 99))).max()
    assert cell.curve("pdf", cell.value("mode"))[0] >= highest * (1 - 1e-9)


@each(listings.LIFETIMES, lambda cell: cell.is_richest and not cell.listed.endless)
def test_replacement_has_the_least_cost_on_the_curve(cell):
    ages = np.linspace(0, cell.curve("quantile", 0.9999)[0], 8001)
    reliability = cell.curve("reliability", ages)
    rates = (9 - 8 * reliability[1:]) / integrate.cumulative_trapezoid(reliability, ages)
    policy = cell.fit.optimal_replacement(1, 9, cell.row)
    assert_allclose(policy.cost_rate, rates.min(), rtol=1e-3)
    if np.isfinite(policy.age).all():
        assert_allclose(policy.cost_rate, np.interp(policy.age, ages[1:], rates), rtol=1e-3)


@each(listings.LIFETIMES | listings.STEPS | listings.WEAR, lambda cell: cell.is_richest)
def test_a_forecast_adds_up_the_chances_on_the_curve(cell):
    forecast = cell.answer("forecast").iloc[0]
    counts = cell.sample.column("freq_weights", 1)
    width = np.average(cell.sample.column("start_within", 0), weights=counts)
    ages = (AGES[:, None] + width * np.linspace(-0.5, 0.5, 801)[1::2]).ravel()
    now, then = (
        cell.curve("reliability", x).reshape(3, -1).mean(axis=1) for x in (ages, ages + 20)
    )
    assert_allclose(forecast.expected, (1 - then / now) @ [30, 20, 10])
    assert forecast.lower < forecast.expected < forecast.upper <= 60


@each(listings.LIFETIMES, lambda cell: cell.is_mle)
def test_the_likelihood_is_the_chance_of_the_data(cell):
    (start, end), sample = cell.sample.intervals(), cell.sample
    inside = np.where(start > 0, cell.recorded("reliability", start), 1)
    inside -= np.where(np.isfinite(end), cell.recorded("reliability", end), 0)
    chance = np.where(start == end, cell.recorded("pdf", start), inside)
    if "cause" in sample.frame:
        failed = sample.frame.cause.notna().to_numpy()
        hazards = {x: cell.by_row("hazard", start, fit=cell.fit[x]) for x in cell.fit}
        own = [hazards[x][row] if x in hazards else 1 for row, x in enumerate(sample.frame.cause)]
        chance = np.where(failed, own, 1) * cell.by_row("reliability", start)
    entry = sample.column("entry", 0)
    chance /= np.where(entry > 0, cell.recorded("reliability", entry), 1)
    counts, rtol = sample.column("freq_weights", 1), 1e-6 if "windows" in cell.kind else 1e-8
    assert_allclose(cell.fit.llf, counts[counts > 0] @ np.log(chance[counts > 0]), rtol=rtol)


@each(
    listings.LIFETIMES | listings.COUNTS | listings.PROCESSES | listings.STEPS | listings.WEAR,
    lambda cell: cell.is_mle and "cov_type" not in cell.listed.fit,
)
def test_the_fit_is_a_peak_whose_curvature_gives_the_errors(cell):
    params, loglike = np.asarray(cell.fit.params), cell.fit.model.loglike
    step = 0.01  # in standard errors, along each axis of the covariance
    for axis in np.linalg.cholesky(cell.fit.cov_params()).T:
        falls = [cell.fit.llf - loglike(params + way * step * axis) for way in (-1, 1)]
        assert_allclose(falls, step**2 / 2, rtol=0.05)


@each(listings.LIFETIMES, lambda cell: not {"inspections", "rounding"} & set(features(cell.kind)))
def test_residuals_are_the_hazard_met_while_watched(cell):
    start, end = cell.sample.column("entry", 0), cell.sample.frame.t.to_numpy()
    hazard = cell.by_row("cumulative_hazard", end) - cell.by_row("cumulative_hazard", start)
    if "windows" in cell.kind:
        hazard = -np.log(cell.recorded("reliability", end))
    assert_allclose(
        cell.fit.resid_cox_snell, hazard, atol=2e-5 if "windows" in cell.kind else 1e-12
    )


@each(listings.COUNTS)
def test_the_chances_of_counts_add_up(cell):
    counts = np.arange(150)
    at_most = np.array([cell.curve("reliability", 2, k=k)[0] for k in counts])
    assert_allclose(cell.curve("exceedance", 2, k=3), 1 - at_most[3])
    assert_allclose((1 - at_most).sum(), 2 * cell.value("rate"))
    assert_allclose(cell.value("mtbf"), 1 / cell.value("rate"))
    assert cell.curve("spares", 2, confidence=0.6) == counts[at_most >= 0.6][0]


@each(listings.COUNTS, lambda cell: cell.is_mle)
def test_the_likelihood_of_counts_is_their_chance(cell):
    exposure, frame = cell.sample.column("exposure", 1), cell.sample.frame
    at_most = [cell.by_row("reliability", exposure, k=k) for k in range(frame.y.max() + 1)]
    chance = np.diff(at_most, axis=0, prepend=0)[frame.y, np.arange(len(frame))]
    assert_allclose(cell.fit.llf, cell.sample.column("freq_weights", 1) @ np.log(chance))


@each(listings.PROCESSES)
def test_a_process_follows_from_its_intensity(cell):
    expected = area(lambda t: cell.curve("intensity", t), 90, 50)
    assert_allclose(cell.curve("expected_failures", 40, age=50), expected, rtol=1e-6)
    size = 1 / max(cell.fit.params.get("variance", 0), 1e-9)
    assert_allclose(
        cell.curve("reliability", 40, age=50), (1 + expected / size) ** -size, rtol=1e-5
    )
    assert_allclose(cell.curve("mtbf", AGES), 1 / cell.curve("intensity", AGES))

    frame, entry = cell.sample.frame, cell.sample.column("entry", 0)
    ages, failed = frame.t.to_numpy(), frame.status.to_numpy()
    watched = cell.by_row("expected_failures", ages) - cell.by_row("expected_failures", entry)
    means, counts = watched[~failed], frame.groupby("system").status.sum().to_numpy()
    assert_allclose(means @ cell.fit.systems.multiplier, failed.sum())
    seen = np.log(cell.by_row("intensity", ages))[failed].sum()
    rising = sum(np.log1p(np.arange(count) / size).sum() for count in counts)
    assert_allclose(cell.fit.llf, seen + rising - (counts + size) @ np.log1p(means / size))


@each(listings.MEAN_CURVES)
def test_the_mean_curve_adds_failures_over_systems_watched(cell):
    frame = cell.sample.frame.assign(entry=cell.sample.column("entry", 0))
    ends, ages = frame[~frame.status], np.sort(frame.t[frame.status])
    costs = cell.sample.column("cost", 1)[frame.status][
        np.argsort(frame.t[frame.status].to_numpy())
    ]
    watched = [((ends.entry < age) & (age <= ends.t)).sum() for age in ages]
    assert_allclose(cell.fit.table.mcf, np.cumsum(costs / watched))


@each(listings.ESTIMATES, lambda cell: cell.kind in ("complete", "counts"))
def test_an_estimate_from_complete_data_is_within_a_unit_of_the_share_left(cell):
    counts, lives = cell.sample.column("freq_weights", 1), cell.sample.frame.t.to_numpy()
    left = (lives > AGES[:, None]) @ counts / counts.sum()
    assert_allclose(cell.fit.reliability(AGES), left, atol=1.5 / counts.sum())
