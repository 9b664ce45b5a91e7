"""Saved files: what they name, and that those of every format still open whole.

Each data/format_N.pickle was written by the release that began that format, and format_N.json lists
the figures that its objects gave then. None is ever regenerated: only the listed figures are read,
so objects are free to gain attributes and columns.
"""

import datetime
import hashlib
import io
import json
import pickle
import pickletools
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import DATA
from saved_objects import (
    build,
    build_beyond_format_1,
    build_beyond_format_2,
    build_beyond_format_3,
    figure,
)

import relmodels as rm
from relmodels.common._saving import decode, encode

ZONED = pd.date_range("2020-10-25", periods=4, freq="h", tz="Europe/London")


def names_in(content):
    return {name for code, name, _ in pickletools.genops(content) if code.name == "GLOBAL"}


@pytest.mark.parametrize(
    "index",
    [
        ZONED,
        ZONED.tz_convert("UTC"),
        ZONED.tz_convert(datetime.timezone(datetime.timedelta(hours=3))),
        ZONED.tz_localize(None),
        ZONED - ZONED[0],
        pd.period_range("2020-01", periods=4, freq="M"),
        pd.interval_range(0, 4),
        pd.CategoricalIndex(pd.cut([1, 2, 3, 4], 2)),
        pd.MultiIndex.from_arrays([ZONED, list("aabb")]),
        pd.Index([1, None, 3, 4], dtype="Int64"),
        pd.Index(["a", None, "c", "d"], dtype="string"),
        pd.Index([ZONED[2], pd.NaT, pd.Timedelta(1), "a"], dtype=object),
    ],
)
def test_a_saved_file_names_no_library_whatever_the_index(index):
    content = pickle.dumps(encode(pd.Series([1.0, 2, 3, 5], index)), protocol=2)
    assert {name.split()[0] for name in names_in(content)} <= {"_codecs", "__builtin__", "datetime"}
    pd.testing.assert_index_equal(decode(pickle.loads(content)).index, index, exact=False)


def test_a_saved_formula_names_no_library(fleet):
    frame = fleet.assign(when=ZONED[np.arange(60) % 4])
    names = {"log": np.log, "start": ZONED[0], "hour": np.timedelta64(3600 * 10**9, "ns")}
    formula = "t ~ log(x) + I((when - start) / hour) + when.dt.hour"
    model = rm.Weibull.from_formula(formula, frame, eval_env=names)
    content = pickle.dumps(model, protocol=2)
    assert {name.split()[0] for name in names_in(content)} <= {
        "relmodels",
        "_codecs",
        "__builtin__",
    }
    assert_allclose(rm.load(io.BytesIO(content))._problem.rows.new_exog(frame)[0], model.exog)


def test_a_file_that_names_pytz_opens_without_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pytz", None)
    # What pytz writes for a named zone, for UTC and for a fixed offset.
    content = b"(cpytz\n_p\n(VAsia/Baghdad\nI10800\nI0\nV+03\ntR"
    content += b"cpytz\n_UTC\n(tRcpytz\nFixedOffset\n(I90\ntRl."
    offsets = [
        zone.utcoffset(datetime.datetime(2020, 1, 1)) for zone in rm.load(io.BytesIO(content))
    ]
    assert [offset.total_seconds() / 60 for offset in offsets] == [180, 0, 90]


def test_load_opens_a_path_and_names_a_file_that_is_no_pickle(fan_fit, tmp_path):
    path = tmp_path / "fit.pickle"
    fan_fit.save(path)
    assert_allclose(rm.load(path).params, fan_fit.params)
    for content in (
        b"",
        b"cost,hours\n1,2\n",
        b"N.,hours\n",
        b"PK\x03\x04",
        path.read_bytes()[:-9],
    ):
        path.write_bytes(content)
        with pytest.raises(rm.DataError, match=r"fit\.pickle is not a saved object"):
            rm.load(str(path))


DIGESTS = {
    1: "1f264e4abf58ff4fcf973bcf5651ff2ba3a8eb2233163649a3c7001c98342d4c",
    2: "0c8ce788d0453ecbc5ada8f42d286007d2181ff18719fb48fc11ea7f01dae116",
    3: "2196610aad61728ef68b631209c362629d8546934c363d923595cbd7963e7ed3",
    4: "fa5943c95c1d0559616cf17b52c609b492ad63a7d37ad9c0b2ec83a15573b0af",
}


FIGURES = {n: json.loads((DATA / f"format_{n}.json").read_text("utf-8")) for n in DIGESTS}


@cache
def opened(number):
    return rm.load(DATA / f"format_{number}.pickle")[0]


def test_a_pickle_names_only_the_stable_function_and_gives_the_same_figures():
    objects = build() | build_beyond_format_1() | build_beyond_format_2() | build_beyond_format_3()
    content = pickle.dumps(objects, protocol=2)
    names = {name for code, name, _ in pickletools.genops(content) if code.name == "GLOBAL"}
    assert names <= {"relmodels _restore", "_codecs encode", "__builtin__ bytes"}
    loaded = pickle.loads(content)
    for kind, figures in (FIGURES[2] | FIGURES[3] | FIGURES[4]).items():
        for name in figures:
            found, expected = figure(loaded[kind], name), figure(objects[kind], name)
            assert_allclose(found, expected, rtol=1e-7, err_msg=f"{kind}: {name}")


@pytest.mark.parametrize("number", DIGESTS)
def test_each_file_is_the_released_one(number):
    content = (DATA / f"format_{number}.pickle").read_bytes()
    assert hashlib.sha256(content).hexdigest() == DIGESTS[number]
    assert pickle.loads(content)[0].keys() == FIGURES[number].keys()


@pytest.mark.parametrize(("number", "kind"), [(n, kind) for n in DIGESTS for kind in FIGURES[n]])
def test_files_of_every_format_still_open(number, kind):
    for name, expected in FIGURES[number][kind].items():
        found = figure(opened(number)[kind], name)
        assert_allclose(found, np.array(expected, dtype=float), rtol=1e-6, err_msg=name)
