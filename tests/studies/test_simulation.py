"""Studies of estimators give what single fits do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from reference import DATA
from scipy import special, stats

import relmodels as rm

TRUTH = stats.weibull_min(2, scale=3)


def test_the_printed_weibull_table_reproduces():
    """Fadam and Mohammed (2012) ran 1,000 replications, so most of the noise is theirs."""
    printed = pd.read_csv(DATA / "printed_weibull_imse.csv")
    names = {"MLM": "mle", "MOM": "moments", "RRYM": "rry", "RRXM": "rrx", "NWLSM": "wls"}
    for (shape, scale), rows in printed.groupby(["shape", "scale"]):
        study = rm.compare_estimators(
            stats.weibull_min(shape, scale=scale),
            names,
            sizes=rows.n,
            at=np.arange(1, 11) / 10,
            replications=4000,
        )
        theirs = rows[list(names)].to_numpy().ravel()
        assert (abs(study.table.imse - theirs) < 3 * study.table.imse_se * np.sqrt(1 + 4)).all()
        assert_allclose(np.median(study.table.imse / theirs), 1, atol=0.15)


@pytest.mark.parametrize(
    ("censoring", "at"),
    [(None, "sample"), (("time", 2.0), [1, 2.5]), (("failures", 0.6), np.linspace(0, 3, 40))],
)
def test_stacked_fits_equal_single_fits(censoring, at):
    prior = stats.weibull_min(2, scale=4)
    pairs = {
        name: (name, lambda t, s, name=name: rm.Weibull(t, status=s).fit(estimator=name))
        for name in ["mle", "rry", "rrx", "wls", "bayes", *([] if censoring else ["moments"])]
    }
    pairs |= {
        name: (name, lambda t, s, name=name: rm.Empirical(t, s, estimator=name))
        for name in ("median-rank", "nelson-aalen")
    }
    pairs["shrink"] = (
        ("shrink", {"prior": prior}),
        lambda t, s: rm.Weibull(t, status=s).fit().shrink(prior),
    )
    pairs["lognormal"] = (
        ("mle", {"model": rm.LogNormal}),
        lambda t, s: rm.LogNormal(t, status=s).fit(),
    )
    pairs["gamma"] = (
        ("mle", {"model": "gamma"}),
        lambda t, s: rm.Gamma(t, status=s).fit().get_distribution(),
    )
    pairs["umvue"] = (
        ("umvue", {"shape": 2}),
        lambda t, s: rm.Weibull(t, status=s, shape=2).fit(estimator="umvue"),
    )
    stacked, single = (
        rm.compare_estimators(
            TRUTH,
            {k: pair[i] for k, pair in pairs.items()},
            sizes=[6],
            at=at,
            replications=25,
            censoring=censoring,
        )
        for i in (0, 1)
    )
    assert_frame_equal(stacked.table, single.table, rtol=1e-6)
    assert stacked.table.failed.any() == (censoring == ("time", 2.0))


def test_scores_agree_with_theory():
    study = rm.compare_estimators(
        stats.expon(scale=2),
        ["mle", "ecdf", "umvue", "kaplan-meier"],
        sizes=[10],
        at=[1],
        replications=20000,
    )
    table, r = study.table.set_index("estimator"), np.exp(-0.5)
    assert abs(table.imse["ecdf"] - r * (1 - r) / 10) < 3 * table.imse_se["ecdf"]
    assert abs(table.bias["umvue"]) < 3 * table.bias_se["umvue"] < -table.bias["mle"]
    assert_allclose(study.pointwise.mse, table.imse)
    assert_allclose(
        study.parameters.query("estimator == 'mle' and parameter == 'scale'").mse, 4 / 10, rtol=0.05
    )
    assert "within simulation noise" not in str(study.summary())
    tied = rm.compare_estimators(
        TRUTH, ["ecdf", "kaplan-meier"], sizes=[10], at=[1], replications=50
    )
    assert "within simulation noise" in " ".join(tied.summary().notes)


def test_counts_and_the_worth_of_a_prior():
    def regression(y):
        fit = rm.Poisson(y, np.column_stack([np.ones(len(y)), np.arange(len(y))])).fit()
        return lambda k: special.pdtr(k, fit.predict()[-1])

    estimators = {
        "mle": "mle",
        "single": lambda y: rm.Poisson(y).fit(),
        "regression": "regression",
        "single regression": regression,
        "bayes": ("bayes", {"prior": (5, 1)}),
        "single bayes": lambda y: rm.Poisson(y).fit(estimator="bayes", prior=(5, 1)),
        "good": ("shrink", {"prior": 5}),
        "single good": lambda y: rm.Poisson(y).fit().shrink(5),
        "poor": ("shrink", {"prior": 7}),
        "empirical": "empirical",
    }
    imse = (
        rm.compare_estimators(stats.poisson(5), estimators, sizes=[10], at=[3, 5], replications=100)
        .table.set_index("estimator")
        .imse
    )
    assert_allclose(imse.iloc[0:8:2], imse.iloc[1:8:2], rtol=1e-6)
    assert imse["good"] < imse["mle"] < min(imse["poor"], imse["regression"], imse["empirical"])


@pytest.mark.parametrize(
    "options",
    [
        {"estimators": ["mlle"]},
        {"estimators": ["umvue"]},
        {"estimators": ["shrink"]},
        {"estimators": [("mle", {"prior": 1})]},
        {"estimators": ["moments"], "censoring": ("time", 1)},
        {"censoring": 0.3},
        {"censoring": ("failures", 9)},
        {"truth": stats.norm()},
        {"sizes": [1]},
    ],
)
def test_bad_studies_are_refused(options):
    with pytest.raises((ValueError, TypeError), match=r"must|needs|takes no|is None|cannot"):
        rm.compare_estimators(
            **{"truth": TRUTH, "estimators": ["mle"], "sizes": [5], "at": [1], **options}
        )
