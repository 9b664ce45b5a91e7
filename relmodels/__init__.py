"""Reliability analysis for statsmodels: lifetimes, failure counts and repairable systems."""

import ast as _ast
from importlib import import_module as _import
from pkgutil import get_data as _get_data

__version__ = "0.2.0"

# Each name's module is loaded on first use, as in SciPy. The stub file is the one list of them.
_MODULES = {
    alias.name: node.module
    for node in _ast.parse(_get_data(__name__, "__init__.pyi")).body
    if isinstance(node, _ast.ImportFrom)
    for alias in node.names
}
__all__ = sorted(name for name in _MODULES if not name.startswith("_"))


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _MODULES[name] == __name__:
        return _import(f"{__name__}.{name}")
    globals()[name] = getattr(_import(_MODULES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
