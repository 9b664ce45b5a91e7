"""Compare estimators by simulation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from relmodels.base._docstrings import explained
from relmodels.base._summary import ShowsSummary, Summary
from relmodels.common._arguments import check_count, check_positive, generator, query_points
from relmodels.common._arrays import Array, quietly
from relmodels.common._saving import Saved
from relmodels.data._lifetimes import Lifetimes
from relmodels.graphics._chart import Chart
from relmodels.studies._contenders import Contender, Truth, contenders
from relmodels.studies._parallel import run_tasks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHUNK = 2**15  # numbers in a stack of samples or of curves; a posterior takes 100 times as many
_SCORES = ("imse", "mae", "bias")


@explained
@dataclass(repr=False)
class EstimatorStudy(Saved, ShowsSummary):
    """The errors of each estimator, over the replications in which it had an estimate.

    Attributes
    ----------
    table : DataFrame
        ``estimator, n, imse, imse_se, mae, mae_se, bias, bias_se, failed``.
    pointwise : DataFrame
        ``estimator, n, at, mse``. With ``at="sample"``, ``at`` is the rank in the sample.
    parameters : DataFrame
        ``estimator, n, parameter, truth, bias, mse``, where the model is the truth's own.
    leaders : DataFrame
        By n: ``best, runner_up, lead, lead_se, within_noise``. The lead in IMSE is paired, since
        all estimators see the same samples, and within noise if under twice its error.
    """

    table: pd.DataFrame
    pointwise: pd.DataFrame
    parameters: pd.DataFrame
    leaders: pd.DataFrame
    replications: int

    def __repr__(self) -> str:
        names, sizes = (", ".join(map(str, self.table[x].unique())) for x in ("estimator", "n"))
        return f"<Study of {names} at n = {sizes}: {self.replications:,} replications>"

    def summary(self) -> Summary:
        """The errors, and the best estimator at each n.

        Returns
        -------
        {summary}
        """
        columns = ["imse", "imse_se", "mae", "bias", "failed"]
        sections = [
            (f"n = {n}", x.set_index("estimator")[columns]) for n, x in self.table.groupby("n")
        ]
        notes = []
        for n, best, runner_up, _, _, within_noise in self.leaders.itertuples():
            noise = f", but its lead over {runner_up} is within simulation noise"
            notes.append(f"At n = {n} the best is {best}{noise if within_noise else ''}.")
        if self.table["failed"].any():
            notes.append("Failed fits are left out, which flatters an estimator that has many.")
        return Summary(
            "Estimators compared", [("Replications", self.replications)], sections, notes
        )

    def plot(self, ax: Any = None) -> "Figure":
        """Each estimator's IMSE against the sample size.

        Parameters
        ----------
        {ax}

        Returns
        -------
        {figure}
        """
        chart = Chart(ax)
        for series, (name, rows) in enumerate(self.table.groupby("estimator", sort=False)):
            chart.line(rows["n"], rows["imse"], name, series, marked=True)
        chart.log_axis("y")
        chart.ax.locator_params("x", integer=True)
        return chart.finish("Error of the reliability", "Sample size", "IMSE", "beside")


def _check_censoring(censoring: Any, sizes: list[int], truth: Truth) -> None:
    if censoring is None:
        return
    is_pair = isinstance(censoring, (tuple, list)) and len(censoring) == 2
    if truth.is_counts or not is_pair or censoring[0] not in ("time", "failures"):
        raise ValueError('censoring is None or, for lifetimes, ("time", age) or ("failures", r).')
    kind, limit = censoring
    check_positive("The censoring limit", limit)
    if kind == "failures" and limit >= 1 and (limit % 1 or limit > min(sizes)):
        raise ValueError(f"A test of {min(sizes)} units cannot stop at failure {limit}.")


@quietly
def _replicate(
    truth: Truth,
    entrants: dict[str, Contender],
    at: Array | None,
    censoring: Any,
    shape: tuple[int, int],
    seed: Any,
) -> dict[str, tuple[Array, Array, dict[str, Array]]]:
    """By estimator: each sample's scores, the summed squared errors, and parameter errors."""
    values = truth.distribution.rvs(shape, random_state=np.random.default_rng(seed)).astype(float)
    data: Any = values
    values = np.sort(values, axis=1)
    if not truth.is_counts:
        kind, stop = censoring or ("time", np.inf)
        if kind == "failures":
            stop = values[:, [int(stop if stop >= 1 else np.ceil(stop * shape[1] - 1e-9)) - 1]]
        data = Lifetimes(np.minimum(values, stop), values <= stop)
        values = data.time
    true = truth.curve(values if at is None else at)
    points = values if at is None else np.tile(at, (shape[0], 1))
    outcomes = {}
    for label, contender in entrants.items():
        curves, natural = contender(data, points)
        errors = curves - true
        scores = np.column_stack(
            [(errors**2).mean(axis=1), abs(errors).mean(axis=1), errors.mean(axis=1)]
        )
        fitted = np.isfinite(scores[:, 0])
        scores[~fitted] = np.nan
        misses = {
            x: natural[x][fitted] - truth.parameters[x] for x in natural if x in truth.parameters
        }
        outcomes[label] = scores, (errors[fitted] ** 2).sum(axis=0), misses
    return outcomes


def _mean_and_error(values: Array) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return values.mean() if len(values) else np.nan, error


def _tabulate(
    by_size: dict[int, list[Any]], truth: Truth, at: Array | None, replications: int
) -> EstimatorStudy:
    table, pointwise, parameters, leaders = [], [], [], {}
    for n, chunks in by_size.items():
        imse = {}
        for label in chunks[0]:
            scores, squares, misses = zip(*(chunk[label] for chunk in chunks), strict=True)
            stacked = np.vstack(scores)
            fitted = int(np.isfinite(stacked[:, 0]).sum())
            figures = [x for score in stacked.T for x in _mean_and_error(score)]
            table.append((label, n, *figures, replications - fitted))
            if not fitted:
                continue
            imse[label] = stacked[:, 0]
            points = range(1, n + 1) if at is None else at
            pointwise += [
                (label, n, *pair)
                for pair in zip(points, np.sum(squares, axis=0) / fitted, strict=True)
            ]
            for name in misses[0]:
                miss = np.concatenate([each[name] for each in misses])
                parameters.append(
                    (label, n, name, truth.parameters[name], miss.mean(), (miss**2).mean())
                )
        ranked = sorted(imse, key=lambda label: np.nanmean(imse[label]))
        if len(ranked) > 1:
            lead, error = _mean_and_error(imse[ranked[1]] - imse[ranked[0]])
            leaders[n] = (*ranked[:2], lead, error, not lead > 2 * error + 1e-15)
        elif ranked:
            leaders[n] = (ranked[0], None, np.nan, np.nan, False)
    scored = [name + part for name in _SCORES for part in ("", "_se")]
    leading = ["best", "runner_up", "lead", "lead_se", "within_noise"]
    return EstimatorStudy(
        pd.DataFrame(table, columns=["estimator", "n", *scored, "failed"]),
        pd.DataFrame(pointwise, columns=["estimator", "n", "at", "mse"]),
        pd.DataFrame(parameters, columns=["estimator", "n", "parameter", "truth", "bias", "mse"]),
        pd.DataFrame(list(leaders.values()), pd.Index(list(leaders), name="n"), leading),
        replications,
    )


def compare_estimators(
    truth: Any,
    estimators: Any,
    *,
    sizes: Any,
    at: Any,
    replications: int = 1000,
    censoring: tuple[Literal["time", "failures"], float] | None = None,
    rng: Any = 0,
    n_jobs: int | None = 1,
) -> EstimatorStudy:
    """Score estimators of the reliability on the same simulated samples.

    Parameters
    ----------
    truth : frozen scipy distribution
        Of lifetimes, or ``stats.poisson(rate)`` for the failures in each of n periods.
    estimators : sequence, or dict by label
        Each is a name, a ``(name, options)`` pair or a function. For lifetimes the names are those
        of ``fit(estimator=...)`` and of :class:`Empirical`, and "shrink"; the options are ``model``
        (by default the truth's family, or else Weibull), ``shape``, ``ranks``, ``prior`` and
        ``weight``. For counts they are "mle", "regression", "shrink", "bayes" and "empirical".
        A function takes ``(time, status)``, or the counts, and returns fitted results, a frozen
        distribution or a function of ``at``.
    sizes : sequence of int
        The sample sizes.
    at : array_like or "sample"
        The ages at which the reliability is scored, or each sample's own. For counts, the numbers
        k at which the chance of at most k failures in a period is scored.
    replications : int
        Samples of each size.
    censoring : tuple, optional
        ``("time", age)``, or ``("failures", r)`` with r a number or a fraction of n.
    rng : int or Generator
        Seeds the samples.
    n_jobs : int
        Workers, through joblib. It does not change the result.

    Returns
    -------
    EstimatorStudy
        With ``table``, ``leaders``, ``summary()`` and ``plot()``.
    """
    truth = Truth(truth)
    check_count("replications", replications, least=2)
    for n in np.ravel(sizes):
        check_count("Each size", n, least=2)
    sizes, replications = sorted({int(n) for n in np.ravel(sizes)}), int(replications)
    points = None if isinstance(at, str) and at == "sample" else query_points("at", at).ravel()
    if not sizes or (points is not None and not points.size):
        raise ValueError("sizes and at each need one or more values.")
    if truth.is_counts and points is not None and (points % 1).any():
        raise ValueError("For counts, at holds whole numbers of failures.")
    _check_censoring(censoring, sizes, truth)
    entrants = contenders(estimators, truth, censoring is not None)

    # Each stack has a seed of its own, so neither the workers nor the other sizes change it.
    entropy, shapes, seeds = int(generator(rng).integers(2**63)), [], []
    for n in sizes:
        height = max(1, _CHUNK // max(n, 0 if points is None else len(points)))
        for done in range(0, replications, height):
            shapes.append((min(height, replications - done), n))
            seeds.append((entropy, n, done))
    tasks = (
        (truth, entrants, points, censoring, *pair) for pair in zip(shapes, seeds, strict=True)
    )
    by_size: dict[int, list[Any]] = {n: [] for n in sizes}
    for (_, n), chunk in zip(
        shapes, run_tasks(_replicate, tasks, len(shapes), n_jobs), strict=True
    ):
        by_size[n].append(chunk)
    return _tabulate(by_size, truth, points, replications)
