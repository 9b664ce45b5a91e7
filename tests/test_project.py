"""The package keeps its shape."""

import ast
import graphlib
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from reference import DATA

import relmodels as rm

LAYERS = [
    {"common"},
    {"data", "numerics", "graphics", "datasets"},
    {"distributions", "inference"},
    {"base"},
    {"nonparametric", "records"},
    {"lifetime", "counts", "repairable", "planning"},
    {"studies"},
    {"reporting"},
]


PACKAGE = Path(rm.__file__).parent
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.glob("*/**/*.py")
}


def imported(tree):
    """Modules by their full names, those for type checking too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module == "relmodels":
            yield from (f"relmodels.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


IMPORTS = {
    name: {x.removeprefix("relmodels.") for x in imported(tree) if x.startswith("relmodels.")}
    for name, tree in TREES.items()
}


def folder(module):
    return module.partition(".")[0]


def test_imports_run_one_way():
    height = {name: level for level, names in enumerate(LAYERS) for name in names}
    pairs = {(folder(user), folder(x)) for user, used in IMPORTS.items() for x in used}
    assert ("lifetime", "base") in pairs
    assert not [(a, b) for a, b in pairs if a != b and height[b] >= height[a]]


def test_no_modules_import_each_other():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert order.index("base._model") < order.index("lifetime._model")


def test_statsmodels_is_imported_where_the_architecture_says():
    users = {name for name, tree in TREES.items() if "statsmodels" in map(folder, imported(tree))}
    assert {x for x in users if folder(x) != "base"} == {"counts._regression"}


def test_reports_and_studies_read_no_records():
    """The linter lets these names pass everywhere."""
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    records = settings["tool"]["ruff"]["lint"]["flake8-self"]["extend-ignore-names"]
    readers = {
        folder(name)
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr in records
    }
    assert "lifetime" in readers
    assert not readers & {"reporting", "studies"}


@pytest.mark.parametrize(
    "code",
    [
        "import relmodels.__main__; assert 'numpy' not in sys.modules",
        "rm.Weibull([1, 2]).fit(); assert 'relmodels.reporting' not in sys.modules",
        "assert type(rm.LimitedFailure([1, 2], model='lognormal')).__name__ in dir(rm)",
        "assert rm.compare_models([1, 2, 4, 5], models=['Gamma']).best.nobs == 4",
        f"assert len(pickle.load(open({str(DATA / 'format_4.pickle')!r}, 'rb'))[0]) > 9",
    ],
)
def test_modules_load_on_first_use(code):
    subprocess.run(
        [sys.executable, "-c", f"import pickle, sys, relmodels as rm; {code}"], check=True
    )
