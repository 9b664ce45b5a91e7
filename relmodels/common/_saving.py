"""Saved objects: a versioned state of plain values, restored through one stable function.

A pickle names ``relmodels._restore`` and nothing else of ours, NumPy's or pandas', so it outlives
moves of modules and upgrades of those libraries. Class names and state keys are the format: to
change one, raise ``VERSION`` and migrate older states in the class's ``_from_state``.
"""

import datetime
import importlib
import io
import os
import pickle
import pickletools
import re
import secrets
from dataclasses import fields
from pathlib import Path
from types import ModuleType
from typing import IO, Any, ClassVar, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import patsy.contrasts

from relmodels.common._errors import DataError

# Nullable types, whose names mean the same in every version of pandas.
_NAMED_TYPES = (pd.arrays.BooleanArray, pd.arrays.IntegerArray, pd.arrays.FloatingArray)
# pandas 2.1 gives periods the first names, and pandas 3 reads only the second.
_PERIODS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_BUILT_IN = (str, int, float, bool, type(None))
_LIBRARIES = ("numpy", "pandas", "patsy.builtins", "scipy.special")
VERSION = 4
_CLASSES: dict[str, type["Saved"]] = {}  # by the name that a file gives each
_FORMAT_1_NAMES = {
    "Rows": "data",
    "Encoding": "formula",
    "Findings": "findings",
    "NoFailureResults": "PoissonResults",
    "BayesPoissonResults": "PoissonResults",
}
_PYTZ = {
    "_p": lambda zone, *_: ZoneInfo(zone),
    "_UTC": lambda: datetime.UTC,
    "FixedOffset": lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes)),
}


def encode(value: Any) -> tuple[Any, ...]:
    """A tagged tuple that holds only built-in values and other saved objects."""
    if type(value) in _BUILT_IN:
        return "value", value
    if isinstance(value, dict):
        return "dict", [(encode(key), encode(item)) for key, item in value.items()]
    if type(value) in (list, tuple, set, frozenset):
        return type(value).__name__, [encode(item) for item in value]
    if isinstance(value, pd.DataFrame):
        columns = [column.array for _, column in value.items()]
        return "frame", encode([columns, value.index, list(value.columns)])
    if isinstance(value, pd.Series):
        return "series", encode([value.array, value.index, value.name])
    if isinstance(value, pd.RangeIndex):
        return "range", encode([value.start, value.stop, value.step, value.name])
    if isinstance(value, pd.MultiIndex):
        return "levels", encode([value.get_level_values(i) for i in range(value.nlevels)])
    if isinstance(value, pd.Index):
        return "index", encode([value.array, value.name])
    if isinstance(value, pd.Categorical):
        return "categorical", encode([value.codes, value.categories, value.ordered])
    if isinstance(value, (np.ndarray, pd.api.extensions.ExtensionArray)):
        return _encode_array(value)
    return _encode_scalar(value)


def _encode_array(value: Any) -> tuple[Any, ...]:
    dtype = value.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", encode([value.tz_convert(None), _zone(dtype.tz)])
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", encode([value.left, value.right, value.closed])
    if isinstance(dtype, pd.PeriodDtype):
        name = re.sub(r"(?<=[\[\d])[A-Z]\b", lambda old: _PERIODS.get(old[0], old[0]), dtype.name)
        return "periods", encode([value.asi8, name])
    is_text = isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA
    if is_text or isinstance(value, _NAMED_TYPES):
        return "typed", encode([value.to_numpy(object), "string" if is_text else dtype.name])
    if dtype.kind in "iu" and not isinstance(dtype, np.dtype) and value.isna().any():
        return _encode_array(value.to_numpy(object, na_value=None))  # Arrow's would be floats
    array = np.asarray(value)
    if array.dtype.kind in "OT":
        return "objects", [x if type(x) is str else encode(x) for x in array.ravel()], array.shape
    return "array", array.dtype.str, array.shape, array.tobytes()


def _encode_scalar(value: Any) -> tuple[Any, ...]:
    if value is pd.NA or value is pd.NaT:
        return "member", "pandas", "NA" if value is pd.NA else "NaT"
    if isinstance(value, (np.datetime64, np.timedelta64)):
        return "cell", encode(np.array([value]))
    if isinstance(value, np.generic):
        return "value", value.item()
    if isinstance(value, (pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval)) or (
        isinstance(value, datetime.datetime) and value.tzinfo is not None
    ):
        return "cell", encode(pd.Index([value]))
    if type(value).__module__ == "patsy.contrasts":  # they refuse to be pickled
        return "contrast", type(value).__name__, encode(vars(value))
    if isinstance(value, ModuleType):
        return "module", value.__name__
    if callable(value) and isinstance(name := getattr(value, "__name__", None), str):
        # A function that a formula uses goes by its public name; its private home may move.
        for library in _LIBRARIES:
            if vars(importlib.import_module(library)).get(name) is value:
                return "member", library, name
    return "value", value


def _zone(zone: datetime.tzinfo) -> str | datetime.timezone:
    """A zone's name or its fixed offset. One with neither becomes UTC: the instants are kept."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or datetime.timezone(zone.utcoffset(None) or datetime.timedelta(0))


def decode(tagged: tuple[Any, ...]) -> Any:
    match tagged:
        case "dict", pairs:
            return {decode(key): decode(item) for key, item in pairs}
        case "list", items:
            return [decode(item) for item in items]
        case "tuple", items:
            return tuple(decode(item) for item in items)
        case "frame", parts:
            columns, index, names = decode(parts)
            return pd.DataFrame(dict(enumerate(columns)), index).set_axis(names, axis=1)
        case "series", parts:
            values, index, name = decode(parts)
            return pd.Series(values, index, name=name)
        case "range", parts:
            *ends, name = decode(parts)
            return pd.RangeIndex(*ends, name=name)
        case "levels", parts:
            return pd.MultiIndex.from_arrays(decode(parts))
        case "index", parts:
            values, name = decode(parts)
            return pd.Index(values, name=name)
        case "categorical", parts:
            return pd.Categorical.from_codes(*decode(parts))
        case "objects", cells, shape:
            values = (x if type(x) is str else decode(x) for x in cells)
            return np.fromiter(values, dtype=object, count=len(cells)).reshape(shape)
        case "array", dtype, shape, data:
            return np.frombuffer(data, dtype=dtype).reshape(shape).copy()
        case "set", items:
            return set(map(decode, items))
        case "frozenset", items:
            return frozenset(map(decode, items))
        case "zoned", parts:
            instants, zone = decode(parts)
            return pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).array
        case "intervals", parts:
            return pd.arrays.IntervalArray.from_arrays(*decode(parts))
        case "periods", parts:
            ordinals, name = decode(parts)
            return pd.arrays.PeriodArray(ordinals, dtype=pd.api.types.pandas_dtype(name))
        case "typed", parts:
            return pd.array(*decode(parts))
        case "cell", cells:
            return decode(cells)[0]
        case "member", library, name:
            return getattr(importlib.import_module(library), name)
        case "contrast", name, attributes:
            contrast = object.__new__(getattr(patsy.contrasts, name))
            vars(contrast).update(decode(attributes))
            return contrast
        case "module", name:
            return importlib.import_module(name)
    return tagged[1]


class Saved:
    """Pickles as the keyword arguments that rebuild it; by default, a dataclass's fields.

    A private class is saved under a plain word, ``saved_as``, so that a file names nothing private.
    """

    _saved_as: ClassVar[str]

    def __init_subclass__(cls, saved_as: str | None = None) -> None:
        super().__init_subclass__()
        cls._saved_as = saved_as or cls.__name__
        if cls.__module__.startswith("relmodels."):
            _CLASSES[cls._saved_as] = cls

    def _state(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        is_ours = _CLASSES.get(self._saved_as) is type(self)
        return _restore, (VERSION, self._saved_as if is_ours else type(self), encode(self._state()))


def import_every_class() -> None:
    """Modules load on first use, and a class is known by its name only once its module has."""
    package = importlib.import_module("relmodels")
    for name in package.__all__:
        getattr(package, name)


def _restore(version: int, kind: str | type[Saved], state: Any) -> Any:
    if version > VERSION:
        raise ValueError(
            f"This file has saved-results format {version}, and this relmodels reads up to "
            f"{VERSION}. Upgrade relmodels."
        )
    if version == 1 and isinstance(kind, str):
        if kind == "FitSettings":  # now a plain dict
            return decode(state)
        kind = _FORMAT_1_NAMES.get(kind, kind)
    if isinstance(kind, str) and kind not in _CLASSES:
        import_every_class()
    cls = _CLASSES[kind] if isinstance(kind, str) else kind
    return cls._from_state(decode(state))


_restore.__module__ = "relmodels"


def load(path_or_file: str | os.PathLike[str] | IO[bytes]) -> Any:
    """Open anything that was saved: a model, results, an estimate, a ranking or a report.

    The file is a pickle, which can run code as it opens. Load only files that you trust.

    Parameters
    ----------
    path_or_file : str, path or binary file
        What ``save`` or :func:`pickle.dump` wrote.

    Returns
    -------
    object
        The object as it was saved.

    Examples
    --------
    >>> import io
    >>> import relmodels as rm
    >>> file = io.BytesIO()
    >>> rm.Exponential([10, 20, 60]).fit().save(file)
    >>> _ = file.seek(0)
    >>> round(rm.load(file).mttf(), 6)
    30.0
    """
    if isinstance(path_or_file, (str, os.PathLike)):
        with open(path_or_file, "rb") as opened:
            return load(opened)
    if not hasattr(path_or_file, "read") or isinstance(path_or_file, io.TextIOBase):
        raise TypeError('load takes a path, or a file opened with mode "rb".')
    file = path_or_file if path_or_file.seekable() else io.BytesIO(path_or_file.read())
    start = file.tell()
    # Text can pass for the start of an old pickle, and would be run as far as it does.
    if file.read(1) != pickle.PROTO:
        _check_is_pickle(file, start)
    file.seek(start)
    try:
        return _Unpickler(file).load()
    except Exception:
        _check_is_pickle(file, start)
        raise


def _check_is_pickle(file: IO[bytes], start: int) -> None:
    file.seek(start)
    try:
        pickletools.dis(file, out=io.StringIO())
        is_pickle = file.read()[-1:] in (b"", pickle.STOP)  # other pickles may follow it
    except (ValueError, IndexError):
        is_pickle = False
    if not is_pickle:
        raise DataError(
            f"{getattr(file, 'name', 'The file')} is not a saved object, or is cut short. load "
            "opens what save or pickle.dump wrote; for a table of data use read_table."
        ) from None


class _Unpickler(pickle.Unpickler):
    """Files of format 1 name pytz for their time zones, and pandas 3 comes without it."""

    def find_class(self, module: str, name: str) -> Any:
        try:
            return super().find_class(module, name)
        except ImportError:
            if module == "pytz" and name in _PYTZ:
                return _PYTZ[name]
            raise


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file completely, or leave what was there."""
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        draft.write_bytes(content)
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
