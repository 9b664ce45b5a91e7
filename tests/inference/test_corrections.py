"""Each small-sample correction, against a slow, plain implementation of its formula.

The formulas are those in the corrections' docstrings. At a limit that the package gives, the plain
r* must be that limit's normal score. Here theta has the quantity of interest first.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import det, inv
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import relmodels as rm

Z = stats.norm.ppf(0.95)


def argmax(function, start):
    return optimize.minimize(lambda x: -function(x), start, jac="3-point", tol=1e-9).x


def jacobian(function, x):
    return approx_fprime(x, function, 1e-4, centered=True)


class Plain:
    def __init__(self, loglike, start):
        self.loglike, self.mle = loglike, argmax(loglike, np.array(start, float))

    def information(self, theta):
        return -approx_hess3(theta, self.loglike, 1e-3)

    def information_ratio(self, theta):
        return np.sqrt(det(self.information(self.mle)) / det(self.information(theta)[1:, 1:]))

    def constrained(self, psi):
        return np.r_[psi, argmax(lambda rest: self.loglike(np.r_[psi, rest]), self.mle[1:])]

    def root(self, theta):
        return np.sqrt(2 * (self.loglike(self.mle) - self.loglike(theta)))

    def q(self, theta, phi):
        """Fraser, Reid and Wu (1999)."""
        departure = np.column_stack([phi(self.mle) - phi(theta), jacobian(phi, theta)[:, 1:]])
        return abs(det(departure) / det(jacobian(phi, self.mle))) * self.information_ratio(theta)

    def check(self, limits, q):
        for theta in map(self.constrained, limits):
            r = self.root(theta)
            assert_allclose(r + np.log(q(theta) / r) / r, Z, atol=5e-4)


def limits(fit, *question):
    table = fit.bounds(*question, alpha=0.1)
    assert list(table.method) == ["rstar"]
    return table[["lower", "upper"]].to_numpy()[0]


def daniels(step):
    return (1 - np.exp(-step)) / step


LIVES = np.array([21.0, 34, 48, 55, 71, 90, 104, 138, 150, 190])
MEDIAN_AND_SHAPE = {
    rm.Weibull: lambda m, k: stats.weibull_min(k, scale=m / np.log(2) ** (1 / k)),
    rm.Gamma: lambda m, k: stats.gamma(k, scale=m / special.gammaincinv(k, 0.5)),
}


@pytest.mark.parametrize("model", [rm.Weibull, rm.Gamma])
@pytest.mark.parametrize(
    "stops",
    [[200] * 10, [104] * 10, [108] * 10, [60, 200, 40, 200, 200, 80, 200, 200, 120, 170]],
    ids=["complete", "stopped at a failure", "stopped soon after", "staggered"],
)
def test_lifetimes(model, stops):
    t, failed = np.minimum(LIVES, stops), np.less_equal(LIVES, stops)

    def life(theta):
        return MEDIAN_AND_SHAPE[model](*np.exp(theta))

    def each(theta, t=t):
        return np.where(failed, life(theta).logpdf(t), life(theta).logsf(t))

    plain = Plain(lambda theta: each(theta).sum(), [4.4, 0.5])
    fitted = life(plain.mle)
    moves = jacobian(lambda theta: life(theta).isf(fitted.sf(t)), plain.mle)
    scores = jacobian(each, plain.mle)
    last_failure = [t[failed & (t <= age)].max() for age in t]
    weight = 1 - np.exp(-(fitted.logsf(last_failure) - fitted.logsf(t)).sum() / 0.3)
    spread = np.linalg.eigvals(inv(plain.information(plain.mle)) @ scores.T @ scores).min()
    weight *= min(1, spread / (0.6 * failed.mean()))

    def q(theta):
        tangent = plain.q(theta, lambda x: (each(x, t + 0.01) - each(x, t - 0.01)) @ moves)
        return tangent ** (1 - weight) * plain.q(theta, lambda x: each(x) @ scores) ** weight

    plain.check(np.log(limits(model(t, status=failed).fit(), "quantile", 0.5)), q)


def test_a_stack_corrects_each_sample_by_its_own_censoring():
    stops = np.array([[200] * 10, [60, 200, 40, 200, 200, 80, 200, 200, 120, 170]])
    frame = pd.DataFrame(
        {"t": np.minimum(LIVES, stops).ravel(), "failed": (stops >= LIVES).ravel()}
    )
    frame["sample"] = np.repeat([0, 1], 10)
    found = rm.fit_groups(frame, "t", by="sample", status="failed", at=50, alpha=0.1)
    for sample, rows in frame.groupby("sample"):
        own = limits(rm.Weibull(rows.t, status=rows.failed).fit(), "reliability", 50)
        assert_allclose(
            found.loc[sample, found.columns.str.match("reliability.*(lower|upper)")].astype(float),
            own,
            1e-5,
        )


def test_the_failures_that_could_not_be_seen_take_in_those_before_entry():
    entry = np.r_[np.zeros(8), 10, 100]
    fit = rm.Weibull(LIVES, entry=entry).fit()
    maximum = fit._fit.maximum
    unseen = maximum.likelihood.unseen_failures(maximum.optimum)
    assert_allclose(unseen, fit.cumulative_hazard(entry).sum())


PERIODS = pd.DataFrame(
    {
        "y": [0, 4, 0, 1, 9, 2, 1, 14, 3, 7],
        "x": np.linspace(-1, 1, 10),
        "hours": [1, 2, 1, 3, 2, 1, 2, 3, 1, 1.0],
        "copies": [1, 2, 1, 1, 1, 3, 1, 1, 2, 1],
    }
)
ROWS = PERIODS.loc[PERIODS.index.repeat(PERIODS.copies)]
X = np.column_stack([ROWS.x, np.ones(len(ROWS))])


def means(theta):
    return ROWS.hours.to_numpy() * np.exp(X @ theta[:2])


def slope_limits(model):
    fit = model.from_formula("y ~ x", PERIODS, exposure="hours", freq_weights="copies").fit()
    return limits(fit, "x")


def test_poisson_regression():
    plain = Plain(lambda theta: stats.poisson.logpmf(ROWS.y, means(theta)).sum(), [0, 0])
    fitted = means(plain.mle)

    def q(theta):
        d = np.log(fitted / means(theta))
        return plain.q(theta, np.array) * daniels(fitted @ abs(d) ** 3 / (fitted @ d**2))

    plain.check(slope_limits(rm.Poisson), q)


def test_negative_binomial_regression():
    def loglike(theta):
        size = np.exp(-theta[2])
        return stats.nbinom.logpmf(ROWS.y, size, size / (size + means(theta))).sum()

    plain = Plain(loglike, [0, 0, -1])
    fitted = means(plain.mle)

    def information(alpha):
        return det(X.T * fitted / (1 + alpha * fitted) @ X)

    def q(theta):
        alpha = np.exp(theta[2])

        def canonical(beta):
            return np.log(means(beta) / (1 + alpha * means(beta)))

        def phi(beta):
            return (fitted * canonical(beta)) @ X

        def ideal(beta):
            """The log-likelihood of counts that equal their fitted means."""
            return fitted @ canonical(beta) - np.log1p(alpha * means(beta)).sum() / alpha

        # The constraint is the plane through the constrained fit, normal to that one's score.
        top, at = plain.mle[:2], theta[:2]
        score, between = jacobian(ideal, at), jacobian(phi, at)
        expected = X.T * means(at) / (1 + alpha * means(at)) * (1 + alpha * fitted)
        expected = expected / (1 + alpha * means(at)) @ X
        known = abs(score @ inv(between) @ (phi(top) - phi(at))) * det(between)
        known /= np.sqrt(score @ inv(expected) @ score * det(expected) * information(alpha))
        d, variances = canonical(top) - canonical(at), fitted * (1 + alpha * fitted)
        known *= daniels(variances @ abs(d) ** 3 / (variances @ d**2))
        ratio = known / np.sqrt(2 * (ideal(top) - ideal(at)))
        v = np.sqrt(information(np.exp(plain.mle[2])) / information(alpha))
        return plain.root(theta) * ratio * v ** -(2 / 2 + 1 / 3)

    plain.check(slope_limits(rm.NegativeBinomial), q)


HISTORIES = [np.array([12.0, 47, 66, 80]), np.array([30.0, 95, 118]), np.array([25.0, 52])]


@pytest.mark.parametrize("age", [20, 100, 300])
@pytest.mark.parametrize(
    "ends", [[100, 130, 60], [80, 130, 60], [80, 118, 52]], ids=["times", "mixed", "failures"]
)
def test_processes(ends, age):
    stopped = [end == ages[-1] for ages, end in zip(HISTORIES, ends, strict=True)]

    def log_intensity(theta, t):
        return theta[0] + (theta[1] - 1) * np.log(t / age)

    def loglike(theta):
        expected = np.exp(log_intensity(theta, np.array(ends))) @ ends / theta[1]
        return log_intensity(theta, np.concatenate(HISTORIES)).sum() - expected

    plain = Plain(loglike, [-3.5, 1.2])

    def d(theta, t):
        return log_intensity(theta, t) - log_intensity(plain.mle, t)

    def over_watch(function, end):
        """The integral of the fitted intensity times a function."""
        x = np.linspace(np.log(end) - 30, np.log(end), 3001)
        weights = np.exp(log_intensity(plain.mle, np.exp(x)) + x)
        return integrate.simpson(weights * function(np.exp(x)), x=x)

    def score(t):
        return np.array([np.ones(len(t)), np.log(t / age)])

    def phi(theta):
        total = sum(over_watch(lambda t: score(t) * d(theta, t), end) for end in ends)
        for end in np.compress(stopped, ends):
            total += (np.expm1(d(theta, end)) - d(theta, end)) * over_watch(score, end)
        return total

    def continuity(theta):
        expected = np.array([over_watch(np.ones_like, end) for end in ends])
        steps = np.array([over_watch(lambda t: d(theta, t), end) for end in ends]) / expected
        steps[stopped] = 0
        noise = sum(
            over_watch(lambda t, step=step: (d(theta, t) - step) ** 2, end)
            for end, step in zip(ends, steps, strict=True)
        )
        h = expected @ steps**2 / (expected @ abs(steps))
        return daniels(h) ** np.exp(-4 * noise / h**2)

    def prior(theta):
        """ln t has the variance 1/shape**2, and at the end of a watch the density shape."""
        return theta[1] ** -2

    def q(theta):
        if not all(stopped):
            return plain.q(theta, phi) * continuity(theta)
        bayes = abs(jacobian(loglike, theta)[0]) / plain.information_ratio(theta)
        return min(plain.q(theta, phi), bayes * prior(plain.mle) / prior(theta))

    system = np.repeat(list("abc"), [len(x) for x in HISTORIES])
    end = dict(zip("abc", ends, strict=True))
    fit = rm.PowerLawProcess(np.concatenate(HISTORIES), system=system, end=end).fit()
    plain.check(-np.log(limits(fit, "mtbf", age)), q)
