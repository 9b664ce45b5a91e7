"""Labels: systems, causes, groups and clusters. None of them ever passes through a float."""

import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import warn
from relmodels.common._text import listed
from relmodels.data._columns import Source, as_vector
from relmodels.data._frames import as_objects, without_arrow

_EXACT_FLOATS = 2**53  # beyond this, neighbouring whole numbers are one float


def line_up_labels(source: Source, value: Any, argument: str) -> Any:
    """Labels in the order of the rows, as a Series or an array that holds them exactly."""
    if isinstance(value, (list, tuple)) and not any(isinstance(x, list) for x in value[:1]):
        value = as_objects(value)
    elif isinstance(value, (pd.Index, pd.api.extensions.ExtensionArray)):
        order = source.align(np.arange(len(value)), argument)
        return pd.Series(value.take(order), source.index).rename(None)
    return as_vector(source.align(value, argument), argument)


def as_labels(value: Any) -> Array:
    """A copy of a vector of labels: as objects, unless NumPy's own type holds them all."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.array(None), value.data.astype(object))
    if isinstance(value.dtype, np.dtype):
        return np.array(value, dtype=object if value.dtype.kind == "T" else None)
    column = without_arrow(pd.Series(value))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return as_objects([*column.cat.categories, None])[column.cat.codes]
    if column.dtype.kind in "biuf" and not column.hasnans:
        return np.array(column.to_numpy(getattr(column.dtype, "numpy_dtype", None)))
    return column.to_numpy(object, copy=True, na_value=None)


def as_groups(value: Any) -> Any:
    """The same, but categories keep their order."""
    column = without_arrow(value) if isinstance(value, pd.Series) else value
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return column.array.copy() if is_categorical else as_labels(column)


def as_causes(value: Any) -> Array:
    """The same as objects, with None for each blank."""
    causes = pd.Series(as_labels(value)).to_numpy(object, copy=True)
    codes, distinct = pd.factorize(causes)
    is_blank = [isinstance(cause, str) and not cause.strip() for cause in distinct]
    causes[np.array([*is_blank, True])[codes]] = None  # a gap has the code -1
    return causes


def label_index(labels: Iterable[Hashable], name: Hashable = None) -> pd.Index:
    """An index that has a type of its own only if all the labels are of that type."""
    labels = [x.item() if isinstance(x, (np.number, np.str_, np.bool_)) else x for x in labels]
    dtype = None if len(set(map(type, labels))) == 1 else object
    return pd.Index(labels, dtype, name=name, tupleize_cols=False)


def number_labels(labels: Any) -> tuple[Array, pd.Index]:
    """Each row's place among the distinct labels in their order, or -1 for a gap; and those."""
    if labels.dtype.kind in "iu" and len(labels):
        # Hashing is most of a large fit's time, and a system's rows usually lie together.
        starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
        places, distinct = pd.factorize(labels[starts], sort=True)
        return np.repeat(places, np.diff(starts, append=len(labels))), pd.Index(distinct)
    try:
        places, distinct = pd.factorize(pd.Series(labels, dtype=labels.dtype), sort=True)
    except TypeError:  # of types that have no order between them
        places, distinct = pd.factorize(labels)
    return places, label_index(distinct)


def rows_by_label(labels: Any, counts: Array | None) -> dict[Hashable, Array]:
    """The positions of each label that has units."""
    places, distinct = number_labels(labels)
    parts = np.split(np.argsort(places, kind="stable"), np.bincount(places).cumsum()[:-1])
    pairs = zip(distinct, parts, strict=True)
    return {label: part for label, part in pairs if counts is None or counts[part].any()}


def stack_by_label(labels: pd.Index, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, with each one's label as a leading index level."""
    stack, leading = pd.concat(tables), labels.repeat([len(each) for each in tables])
    return stack.set_axis(pd.MultiIndex.from_arrays([leading, stack.index]))


def spelling(label: Any) -> str:
    """A label without its case, its spaces, its unseen characters or its Unicode form."""
    text = "".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    return text if text.isprintable() else "".join(filter(str.isprintable, text))


def screen_labels(labels: Any, plural: str) -> None:
    """Warn of labels that are kept apart but may be one, or are one but may have been several."""
    if labels.dtype.kind == "f" and (abs(labels) >= _EXACT_FLOATS).any():
        warn(
            f"{plural} are numbered by floats with over 15 digits, so some may have merged before "
            "they got here. Read that column as text, or as Int64."
        )
    if labels.dtype.kind in "OU":
        distinct = as_objects(pd.Series(labels, dtype=labels.dtype).dropna().unique())
        alike = pd.Index(map(spelling, distinct), object).duplicated(keep=False)
        if alike.any():
            warn(
                f"{plural} {listed(sorted(distinct[alike], key=repr))} differ only in case, spaces "
                "or type, and are kept apart. If they are the same, write them alike."
            )
