"""Whatever the user calls data, as a pandas frame with plain names and plain columns."""

import contextlib
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .. import _args

MAX_SPARE_COLUMNS, MAX_SPARE_CELLS = 200, 10**7  # that a fit keeps beside its own


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """A frame whose column names are distinct strings. It may share memory with `data`."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, pd.Series):  # one row, as from frame.iloc[0]
        frame = pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    elif isinstance(data, Mapping):
        frame = _from_columns(data, what)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = pd.DataFrame(data)
    elif type(data).__module__.partition(".")[0] == "polars" and hasattr(data, "to_dict"):
        frame = pd.DataFrame({column.name: _from_polars(column) for column in data})
    elif type(data).__module__.partition(".")[0] == "pyarrow" and hasattr(data, "schema"):
        frame = _from_arrow(data)
    else:
        raise TypeError(
            f"{what} must be a pandas or Polars data frame, or a dict of columns, "
            f"not {type(data).__name__}."
        )
    if frame.columns.nlevels > 1:
        raise ValueError(f"{what} has several levels of column names. Flatten them to one.")
    names = pd.Index([str(name) for name in frame.columns], dtype=object)
    if names.has_duplicates:
        repeated = _args.listing(names[names.duplicated()].unique())
        raise ValueError(f"{what} has duplicate column names: {repeated}. Rename or drop them.")
    frame = frame.copy(deep=False)
    frame.columns = names
    return frame


def as_frames(data: Any) -> list[pd.DataFrame]:
    """One frame, or each of a list of frames that were completed elsewhere."""
    if not (isinstance(data, list | tuple) and data and all(map(_is_table, data))):
        return [as_frame(data)]
    first, *others = each = [as_frame(own, f"Frame {k}") for k, own in enumerate(data)]
    for number, other in enumerate(others, 1):
        if difference := _difference(first, other):
            raise ValueError(
                f"Completed frames must have the same rows and columns, but frame {number} "
                f"{difference}"
            )
    return each


def _is_table(data: Any) -> bool:
    if isinstance(data, Mapping):
        return any(map(types.is_list_like, data.values()))
    return hasattr(data, "columns")


def _difference(first: pd.DataFrame, other: pd.DataFrame) -> str:
    if len(lacking := first.columns.difference(other.columns, sort=False)):
        return f"lacks the column {_args.listing(lacking)}, which frame 0 has."
    if len(more := other.columns.difference(first.columns, sort=False)):
        return f"has the column {_args.listing(more)}, which frame 0 lacks."
    if len(first) != len(other):
        return f"has {len(other):,} rows, and frame 0 has {len(first):,}."
    if first.index.equals(other.index):
        return ""
    ours, theirs = next(
        (pair for pair in zip(first.index, other.index, strict=True) if pair[0] != pair[1]),
        (first.index[0], other.index[0]),
    )
    return (
        f"has the row {theirs} in its index where frame 0 has {ours}. Sort them alike, or if only "
        "their labels differ, call reset_index(drop=True) on each."
    )


def from_array(values: Any, what: str) -> pd.DataFrame:
    """A frame from a matrix, with statsmodels' names x1, x2, and so on."""
    array = np.asarray(values)
    if array.ndim not in (1, 2):
        raise ValueError(f"{what} must have one row per observation, not shape {array.shape}.")
    if np.ma.is_masked(values):
        array = np.ma.filled(values.astype(float), np.nan)
    frame = pd.DataFrame(array)
    frame.columns = [f"x{j + 1}" for j in range(frame.shape[1])]
    return frame


def _from_columns(data: Mapping[Any, Any], what: str) -> pd.DataFrame:
    lengths = {name: len(column) for name, column in data.items() if types.is_list_like(column)}
    if len(set(lengths.values())) > 1:
        sizes = _args.listing(f"{name}: {length}" for name, length in lengths.items())
        raise ValueError(f"The columns of {what} differ in length: {sizes}.")
    return pd.DataFrame(dict(data), index=None if lengths or not data else [0])


def _from_polars(column: Any) -> pd.Series:
    # Series.to_pandas would need pyarrow, which Polars users need not have.
    kind = type(column.dtype).__name__
    if kind in ("Enum", "Categorical"):
        levels = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=kind == "Enum"))
    if kind in ("Int128", "UInt128"):  # NumPy has no such type
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() or column.dtype.is_float():
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object)


def _from_arrow(table: Any) -> pd.DataFrame:
    try:
        return table.to_pandas()
    except (NotImplementedError, TypeError, ValueError):  # pandas lacks the type of some column
        columns = [pd.Series(column.to_pylist(), dtype=object) for column in table.columns]
        for k, column in enumerate(table.columns):
            with contextlib.suppress(NotImplementedError, TypeError, ValueError):
                columns[k] = column.to_pandas()
        return pd.concat(columns, axis=1, keys=table.column_names)


def select(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.Series]:
    """The named columns, made plain. With no names, a stand-in keeps the index."""
    if not (names := list(names)):
        return {"": pd.Series(0, frame.index)}
    present = set(frame.columns)
    absent = [name for name in names if name not in present]
    if absent:
        others = frame.columns.difference(names, sort=False)
        raise ValueError(
            f"The data lacks the column{'s' * (len(absent) > 1)} {_args.listing(absent)}, "
            f"which the model needs.{_args.suggestion(absent[0], others)}"
        )
    # Walking the columns takes half the time of looking each one up.
    chosen = frame if len(names) == frame.shape[1] else frame[names]
    found = {name: plain(column, name) for name, column in chosen.items()}
    return {name: found[name] for name in names}


def plain(series: pd.Series, name: str) -> pd.Series:
    """The same values as NumPy numbers, booleans, dates or durations, a category or objects."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.DatetimeTZDtype):
        return series
    if dtype == np.float64 and (is_zero := _is_sas_zero(series.to_numpy())).any():
        return series.mask(is_zero, 0.0)
    if isinstance(dtype, np.dtype) and dtype.kind in "biufMm":
        return series
    if isinstance(dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return series.array.__arrow_array__().to_pandas().set_axis(series.index)
    if dtype.kind in "iuf" and "halffloat" not in str(dtype):
        whole = dtype.kind != "f" and not series.isna().any()
        values = (
            series.to_numpy(dtype.kind + "8") if whole else series.to_numpy(float, None, np.nan)
        )
        return pd.Series(values, series.index)
    return _from_objects(series, name)


def _is_sas_zero(values: np.ndarray) -> np.ndarray:
    """pandas reads the zero of a SAS transport file as 16^-65."""
    return (values > 5.39760e-79) & (values < 5.39761e-79)


def _from_objects(series: pd.Series, name: str) -> pd.Series:
    if isinstance(series.dtype, pd.ArrowDtype):  # of which pandas cannot convert every type
        series = pd.Series(series.array.__arrow_array__().to_pylist(), series.index, object)
    values = series.to_numpy(object, copy=True)
    absent = pd.isna(values)
    values[absent] = None
    objects = pd.Series(values, series.index, dtype=object)
    kind = types.infer_dtype(values[~absent])
    if kind == "boolean":
        return objects if absent.any() else objects.astype(bool)
    if kind == "string":
        return objects
    if kind == "bytes":  # as read_sas gives text
        try:
            return objects.map(lambda value: value.decode(), "ignore").astype(object)
        except UnicodeDecodeError:
            return objects.map(str, "ignore").astype(object)
    if kind in ("datetime", "datetime64", "date"):
        aware = {getattr(value, "tzinfo", None) for value in values[~absent]}
        if None in aware and len(aware) > 1:
            raise ValueError(f"Column {name!r} mixes dates with and without a time zone.")
        try:
            return pd.to_datetime(objects, utc=len(aware) > 1)
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 wants nanoseconds, which end in 2262
            return pd.Series(values.astype("datetime64[us]"), series.index)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(objects)
    if kind == "integer" and not absent.any() and max(map(abs, values)) < 2**63:
        return objects.astype(np.int64)
    present = values[~absent]
    if all(map(_is_real, present)):
        return objects.astype(float)
    for value in present:
        if types.is_complex(value) or not (types.is_scalar(value) or isinstance(value, str)):
            raise TypeError(
                f"Column {name!r} holds {type(value).__name__} values, which are neither real "
                "numbers, dates nor labels. Convert it, or leave it out of the formula."
            )
    values[~absent] = [str(value) for value in present]
    return pd.Series(values, series.index, dtype=object)


def _is_real(value: Any) -> bool:
    return bool(types.is_number(value)) and not types.is_complex(value)


def unknown_column(name: str, columns: Collection[str]) -> ValueError:
    hint = _args.suggestion(name, columns) or f" The columns are {_args.listing(columns)}."
    if len(columns) == 1 and re.search("[;\t|]", next(iter(columns))):
        hint = (
            f" The only column is {_args.listing(columns)}: was the file read with the wrong sep?"
        )
    return ValueError(f"The data has no column {name!r}.{hint}")


def spare(frame: pd.DataFrame, used: Collection[str]) -> dict[str, pd.Series]:
    """The first of the other columns, as far as they can be made plain."""
    found = {}
    most = min(MAX_SPARE_COLUMNS, MAX_SPARE_CELLS // len(frame))
    for name in [name for name in frame.columns if name not in used][:most]:
        with contextlib.suppress(TypeError, ValueError, NotImplementedError, ArithmeticError):
            found[name] = plain(frame[name], name)
    return found
