"""Do the counts look as the model says that they should?"""

from typing import Any

import numpy as np
from scipy import special

from relmodels.base._records import keep_estimates
from relmodels.base._summary import HypothesisTest, simulated_pvalue
from relmodels.common._arguments import check_choice, check_count, generator
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError
from relmodels.counts._problem import CountFit, PoissonFit
from relmodels.inference._count import Count
from relmodels.numerics._basis import Basis
from relmodels.numerics._blocks import blocks

_MOST_PERIODS = 2_000_000  # each is simulated and refitted a thousand times
_MOST_MEANS = 2000  # in a plot: more are merged with their neighbours, which no eye can see
_MOST_BARS = 30


def _check_testable(fit: CountFit) -> None:
    fit.need_likelihood("This test")
    if not fit.problem.failures or fit.problem.nobs - len(fit.params) < 1:
        raise DataError(
            "The test needs some failures, and more periods than parameters. Split the exposure "
            "into more periods."
        )


def dispersion_test(fit: CountFit) -> HypothesisTest:
    """Pearson's test of whether the counts vary more than the model allows.

    Notes
    -----
    ``sum((y - m)**2 / variance)``, against chi-square on the periods less the coefficients.

    References
    ----------
    Cameron and Trivedi (1998), *Regression Analysis of Count Data*, Cambridge.
    """
    _check_testable(fit)
    pearson = fit.total(fit.pearson_residuals**2)
    df = fit.problem.nobs - len(fit.problem.rows.exog_names)
    note = (
        f"The statistic is Pearson's chi-square, {pearson:.5g}, over its degrees of freedom. A "
        f"small p-value says that the counts vary more than a {fit.problem.family} allows."
    )
    if not isinstance(fit, PoissonFit):
        note += (
            " As alpha was fitted to that variation, the p-value is rough: goodness_of_fit tests "
            "the model, and compare_lr_test whether a Poisson would do."
        )
    return HypothesisTest(
        "Dispersion test", pearson / df, float(special.chdtrc(df, pearson)), df, note
    )


def _expected_up_to(cuts: Array, count: Count, weights: Array) -> Array:
    """How many periods should have at most each count, for each row of means."""
    return np.stack([count.at_most(cut) @ weights for cut in cuts], axis=-1)


def frequencies(fit: CountFit) -> tuple[Array, Array, Array, int]:
    """Bins of counts: their middles, the periods observed and expected in each, and their width."""
    problem = fit.problem
    used = problem.weights > 0
    counts, periods = problem.observed[used], problem.weights[used]
    means, inverse = np.unique(fit.means[used], return_inverse=True)
    weights = np.bincount(inverse, periods)
    if len(means) > _MOST_MEANS:
        strips = np.arange(len(means)) * _MOST_MEANS // len(means)
        means = np.bincount(strips, means) / np.bincount(strips)
        weights = np.bincount(strips, weights)
    low = int(min(counts.min(), Count(means[0], fit.alpha).quantile(0.01)))
    high = int(max(counts.max(), Count(np.median(means), fit.alpha).quantile(0.99))) + 1
    width = (high - low) // _MOST_BARS + 1
    starts, count = np.arange(low, high + 1, width), Count(means, fit.alpha)
    observed = np.bincount(((counts - low) // width).astype(int), periods, len(starts))
    before = _expected_up_to(np.array([low - 1]), count, weights) if low else 0
    expected = np.diff(_expected_up_to(starts + width - 1, count, weights), prepend=before)
    return starts + (width - 1) / 2, observed, expected, width


@quietly
def goodness_of_fit(fit: CountFit, statistic: str, replications: int, rng: Any) -> HypothesisTest:
    """Pearson's test of how many periods have each count.

    Notes
    -----
    ``sum((observed - expected)**2 / expected)`` over up to ten ranges of counts. The p-value is
    from simulated samples, each refitted.

    References
    ----------
    Cameron and Trivedi (1998), *Regression Analysis of Count Data*, Cambridge.
    """
    check_choice("statistic for counts", statistic, ("chi2",))
    check_count("replications", replications)
    _check_testable(fit)
    problem, random = fit.problem, generator(rng)
    if problem.nobs > _MOST_PERIODS:
        raise DataError(f"Simulation handles up to {_MOST_PERIODS:,} periods. Use dispersion_test.")
    # Sorted, so that the order and the counting of rows cannot change the draws.
    order = np.lexsort([problem.exposures, *problem.fitted_design.side_by_side().T])
    periods = np.repeat(order, problem.weights[order].astype(int))
    means, exposures = fit.means[periods], problem.exposures[periods]
    exog = problem.rows.exog
    basis = Basis(None if exog is None else exog[periods], problem.rows.exog_names)
    log_exposure = None if problem.log_exposure is None else np.log(exposures)
    _, first, repeats = np.unique(means, return_index=True, return_counts=True)
    # Up to ten cells of about equal chance. The simulation allows for sparse ones.
    cells = int(np.clip(len(periods) // 5, 3, 10))
    levels = np.arange(1, cells) / cells
    typical = zip(np.quantile(means, levels), levels, strict=True)
    cuts = np.unique([Count(mean, fit.alpha).quantile(level) for mean, level in typical])
    cuts = cuts if len(cuts) > 1 else np.r_[cuts, cuts[-1] + 1]

    def chi_square(counts: Array) -> Array:
        likelihood = problem.likelihood_type(counts, log_exposure, None, basis)
        optimum = likelihood.maximise_all()
        alpha = likelihood.alpha(optimum.theta[:, -1], slice(None))
        fitted = Count(likelihood.means(optimum.theta)[:, first], np.nan_to_num(alpha)[:, None])
        observed = np.stack([(counts <= cut).sum(axis=1) for cut in cuts], axis=-1)
        observed, expected = (
            np.diff(x, prepend=0, append=len(periods))
            for x in (observed, _expected_up_to(cuts, fitted, repeats))
        )
        return np.where(
            optimum.converged, ((observed - expected) ** 2 / expected).sum(axis=1), np.nan
        )

    def simulate(size: int) -> Array:
        if isinstance(fit, PoissonFit) and basis.columns is None:
            # Given the total, the counts are multinomial whatever the rate, so the test is exact.
            return 1.0 * random.multinomial(int(problem.failures), means / means.sum(), size)
        shape = (size, len(means))
        rates = random.gamma(1 / fit.alpha, fit.alpha * means, shape) if fit.alpha else means
        return 1.0 * random.poisson(rates, shape)

    observed = float(chi_square(problem.observed[periods][None])[0])
    slots = np.arange(int(replications))
    parts = blocks(len(slots), 1, limit=max(1, 2**18 // len(periods)))
    simulated = np.concatenate([chi_square(simulate(len(slots[part]))) for part, _ in parts])
    kept = keep_estimates(simulated[:, None], quiet=True)[:, 0]
    note = f"The p-value is from {len(kept)} simulated samples, each refitted."
    name = f"Chi-square test of the {problem.family} fit"
    return HypothesisTest(name, observed, simulated_pvalue(observed, kept), note=note)
