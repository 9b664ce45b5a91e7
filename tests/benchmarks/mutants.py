"""How many small bugs in the statistics and the report's rules the tests catch.

    pip install pytest-cov && pytest -n auto --cov=relmodels --cov-context=test --cov-report=
    python tests/benchmarks/mutants.py [N] [seed]

Each bug is one changed operator, constant or function, in a copy of the package. It meets up to 60
of the tests that run its line. Some change nothing but speed or rounding, and so cannot be caught.
"""

import ast
import random
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from coverage import CoverageData

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ("inference", "distributions", "lifetime", "counts", "repairable", "reporting")
SWAPS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult,
    ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE,
    ast.And: ast.Or, ast.Or: ast.And, ast.BitAnd: ast.BitOr,
}  # fmt: skip
WORDS = {"minimum": "maximum", "min": "max", "any": "all", "lower": "upper", "argmin": "argmax"}
WORDS |= {new: old for old, new in WORDS.items()}


def change(node):
    """The attribute to set and its wrong value, or None."""
    if isinstance(node, (ast.BinOp, ast.BoolOp, ast.AugAssign)) and type(node.op) in SWAPS:
        return "op", SWAPS[type(node.op)]()
    if isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
        return "ops", [SWAPS[type(node.ops[0])](), *node.ops[1:]]
    if isinstance(node, ast.Attribute) and node.attr in WORDS:
        return "attr", WORDS[node.attr]
    if isinstance(node, ast.Constant) and node.value in (2, 0.5, "lower", "upper"):
        return "value", WORDS.get(node.value) or 1
    return None


def sites():
    """Each file, node and the tests that run its line, inside functions."""
    data = CoverageData(ROOT / ".coverage")
    data.read()
    for path in sorted(x for name in FOLDERS for x in (ROOT / "relmodels" / name).rglob("*.py")):
        tests = data.contexts_by_lineno(str(path))
        for place, node in enumerate(ast.walk(ast.parse(path.read_text("utf-8")))):
            names = {x.rpartition("|")[0] for x in tests.get(getattr(node, "lineno", 0), ())}
            if change(node) and names - {""}:
                yield path.relative_to(ROOT), place, sorted(names - {""})


def survives(site):
    path, place, tests = site
    tree = ast.parse((ROOT / path).read_text("utf-8"))
    node = list(ast.walk(tree))[place]
    before = ast.unparse(node)
    setattr(node, *change(node))
    # One case of every test first, and those of the file's own subject before the rest.
    random.Random(0).shuffle(tests)
    firsts = set({name.partition("[")[0]: name for name in tests}.values())
    tests.sort(key=lambda name: (name not in firsts, f"tests/{path.parts[1]}/" not in name))
    with tempfile.TemporaryDirectory() as folder:
        for name in ("relmodels", "tests", "docs"):
            shutil.copytree(
                ROOT / name, Path(folder, name), ignore=shutil.ignore_patterns("_build")
            )
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(ROOT / name, folder)
        Path(folder, path).write_text(ast.unparse(tree), "utf-8")
        command = [sys.executable, "-m", "pytest", "-xq", "-p", "no:cov", *tests[:60]]
        try:
            status = subprocess.run(command, cwd=folder, capture_output=True, timeout=60).returncode
        except subprocess.TimeoutExpired:
            return False
    assert status in (0, 1, 2), f"pytest could not run the tests of {path}"
    if status == 0:
        print(f"{path}:{node.lineno}: {before[:70]} -> {ast.unparse(node)[:70]}", flush=True)
    return status == 0


if __name__ == "__main__":
    count, seed = (int(x) for x in [*sys.argv[1:], *["100", "0"][len(sys.argv) - 1 :]])
    with ThreadPoolExecutor(2) as pool:
        left = sum(pool.map(survives, random.Random(seed).sample(list(sites()), count)))
    print(f"{count - left} of {count} were caught.")
