"""Saved objects: a versioned state of plain values, restored through one stable function.

A pickle names ``relmodels._restore`` and nothing else of ours, NumPy's or pandas', so it outlives
moves of modules and upgrades of those libraries. Class names and state keys are the format: to
change one, raise ``VERSION`` and migrate older states in the class's ``_from_state``.
"""

import datetime
import io
import os
import pickle
import pickletools
import secrets
from dataclasses import fields
from pathlib import Path
from typing import IO, Any, ClassVar, Self
from zoneinfo import ZoneInfo

from relmodels.common._errors import DataError
from relmodels.common._plain_values import decode, encode

VERSION = 3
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


class Saved:
    """Pickles as the keyword arguments that rebuild it; by default, a dataclass's fields.

    A private class is saved under a plain word, ``saved_as``, so that a file names nothing private.
    """

    _classes: ClassVar[dict[str, type["Saved"]]] = {}
    _saved_as: ClassVar[str]

    def __init_subclass__(cls, saved_as: str | None = None) -> None:
        super().__init_subclass__()
        cls._saved_as = saved_as or cls.__name__
        if cls.__module__.startswith("relmodels."):
            Saved._classes[cls._saved_as] = cls

    def _state(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        is_ours = Saved._classes.get(self._saved_as) is type(self)
        return _restore, (VERSION, self._saved_as if is_ours else type(self), encode(self._state()))

    @classmethod
    def __restore__(cls, kind: "str | type[Saved]", state: dict[str, Any]) -> "Saved":
        cls = cls._classes[kind] if isinstance(kind, str) else kind
        return cls._from_state(state)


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
    return Saved.__restore__(kind, decode(state))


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
