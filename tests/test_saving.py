"""Saved files: what they name, and that those of every format still open whole.

Each data/format_N.pickle was written by the release that began that format, and format_N.json lists
the figures that its objects gave then. None is ever regenerated: only the listed figures are read,
so objects are free to gain attributes and columns.
"""

import hashlib
import json
import pickle
import pickletools
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from saved_objects import build, build_beyond_format_1, build_beyond_format_2, figure

import relmodels as rm

DATA = Path(__file__).parent / "data"
DIGESTS = {
    1: "1f264e4abf58ff4fcf973bcf5651ff2ba3a8eb2233163649a3c7001c98342d4c",
    2: "0c8ce788d0453ecbc5ada8f42d286007d2181ff18719fb48fc11ea7f01dae116",
    3: "2196610aad61728ef68b631209c362629d8546934c363d923595cbd7963e7ed3",
}
FIGURES = {n: json.loads((DATA / f"format_{n}.json").read_text("utf-8")) for n in DIGESTS}


@cache
def opened(number):
    return rm.load(DATA / f"format_{number}.pickle")[0]


def test_a_pickle_names_only_the_stable_function_and_gives_the_same_figures():
    objects = build() | build_beyond_format_1() | build_beyond_format_2()
    content = pickle.dumps(objects, protocol=2)
    names = {name for code, name, _ in pickletools.genops(content) if code.name == "GLOBAL"}
    assert names <= {"relmodels _restore", "_codecs encode", "__builtin__ bytes"}
    loaded = pickle.loads(content)
    for kind, figures in (FIGURES[2] | FIGURES[3]).items():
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
