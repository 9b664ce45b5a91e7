"""Each group's row is its single fit, on any number of workers."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import relmodels as rm

TRUTH = stats.weibull_min(2, scale=3)


@pytest.fixture
def parts():
    rng = np.random.default_rng(0)
    part = rng.permutation(
        np.repeat(np.arange(14), [3, 4, 5, 9, 10, 11, 12, 30, 33, 6, 6, 6, 6, 6])
    )
    life, stop = 10.0**part * rng.weibull(2, len(part)), 10.0**part * np.where(part % 2, 1.1, 9)
    frame = pd.DataFrame(
        {
            "part": part,
            "t": np.minimum(life, stop),
            "failed": 1.0 * (life <= stop),
            "n": rng.integers(1, 4, len(part)),
        }
    )
    frame.loc[part == 10, "failed"] = 0
    frame.loc[part == 11, "t"] = 5
    frame.loc[np.argmax(part == 12), "t"] = -1
    frame.loc[np.argmax(part == 13), "failed"] = np.nan
    return frame.assign(
        entry=frame.t * (part % 3 == 0) / 9,
        upper=np.where(frame.failed, frame.t * (1 + part % 2 / 4), np.nan),
    )


@pytest.mark.parametrize(
    ("model", "columns", "options"),
    [
        (rm.Weibull, {"status": "failed"}, {}),
        (rm.Weibull, {"status": "failed", "freq_weights": "n"}, {"method": "wald"}),
        (rm.LogNormal, {"upper": "upper", "entry": "entry"}, {"side": "lower"}),
        (rm.Exponential, {"status": "failed", "entry": "entry"}, {"alpha": 0.2}),
        (rm.Gamma, {"status": "failed"}, {}),
    ],
)
def test_each_group_equals_its_single_fit(parts, model, columns, options):
    table = rm.fit_groups(parts, "t", "part", model=model, at=[500], **columns, **options)
    assert list(table.part) == list(range(14))
    for (_, row), (_, rows) in zip(table.iterrows(), parts.groupby("part"), strict=True):
        try:
            fit = model.from_formula("t ~ 1", rows, missing="raise", **columns).fit()
        except (rm.DataError, rm.NoEstimateError) as error:
            assert row.problem == str(error)
            assert np.isnan(row.b10)
            continue
        assert pd.isna(row.problem)
        assert row.units == fit.nobs
        for name in fit.dist_params().index:
            assert_allclose(
                row[[name, f"{name}_se"]].astype(float),
                fit.bounds(name, method="wald").iloc[0, :2].astype(float),
                rtol=1e-6,
            )
        for name, curve in {
            "b10": ("quantile", 0.1),
            "reliability_500": ("reliability", 500),
        }.items():
            single = fit.bounds(*curve, **options).iloc[0]
            assert_allclose(
                row[[name, f"{name}_lower", f"{name}_upper"]].astype(float),
                single.iloc[[0, 2, 3]].astype(float),
                rtol=1e-5,
                atol=1e-12,
            )
            assert single.method in row.method


def test_groups_keep_missing_labels_and_take_several_keys(fleet):
    fleet.loc[:9, "g"] = None
    table = rm.fit_groups(fleet.assign(heavy=fleet.x > 3), "t", ["g", "heavy"], status="failed")
    assert (table.units.sum(), table.failures.sum(), table.g.isna().sum()) == (
        60,
        fleet.failed.sum(),
        2,
    )


def test_workers_and_a_dask_cluster_change_nothing(parts, capsys):
    from distributed import Client, LocalCluster

    def run(n_jobs):
        study = rm.compare_estimators(
            TRUTH, ["mle", "rry"], sizes=[5, 2000], at=[1], replications=40, n_jobs=n_jobs
        )
        return study.table, rm.fit_groups(parts, "t", "part", status="failed", n_jobs=n_jobs)

    alone, local = run(1), run(2)
    assert capsys.readouterr() == ("", "")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            spread = run(-1)
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0
    for tables in (local, spread):
        for table, expected in zip(tables, alone, strict=True):
            assert_frame_equal(table, expected, rtol=1e-12)
