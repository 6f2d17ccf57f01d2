"""The training rows as arrays and JSON."""

from collections.abc import Mapping
from datetime import timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .gaps import Gaps
from .sample import Sample


def sample_to_dict(sample: Sample) -> dict[str, Any]:
    gaps = [[name, own.places, column_to_dict(own.values)] for name, own in sample.gaps.items()]
    return {
        "index": _to_dict(sample.index),
        "columns": [[name, column_to_dict(column)] for name, column in sample.columns.items()],
        "weights": sample.weights,
    } | ({"gaps": gaps, "n_completions": sample.n_completions} if gaps else {})


def sample_from_dict(saved: Mapping[str, Any]) -> Sample:
    index = _from_dict(saved["index"])
    columns = {name: column_from_dict(stored).set_axis(index) for name, stored in saved["columns"]}
    weights = saved["weights"]
    if weights is not None and not (weights.shape == (len(index),) and (weights >= 0).all()):
        raise ValueError("the weights do not fit the rows")
    kept = saved.get("kept")
    if kept is not None and not (
        kept.dtype == bool and kept.ndim == 1 and kept.sum() == len(index)
    ):
        raise ValueError("the marks of the kept rows do not fit them")
    gaps = {
        name: Gaps(places.reshape(len(index)), column_from_dict(values))
        for name, places, values in saved.get("gaps", [])
    }
    return Sample(columns, weights, {}, kept, gaps, int(saved.get("n_completions", 1)))


def column_to_dict(column: pd.Series) -> dict[str, Any]:
    """An index, through which values are stored, cannot hold float16."""
    column = column.astype(np.float32) if column.dtype == np.float16 else column
    return _to_dict(pd.Index(column, column.dtype))


def column_from_dict(saved: Mapping[str, Any]) -> pd.Series:
    values = _from_dict(saved)
    return pd.Series(values.array, dtype=values.dtype)


def _to_dict(values: pd.Index) -> dict[str, Any]:
    return {"name": _scalar(values.name), **_content(values)}


def _content(values: Any) -> dict[str, Any]:
    if isinstance(values, pd.MultiIndex):
        return {"levels": [_to_dict(values.get_level_values(k)) for k in range(values.nlevels)]}
    if isinstance(values, pd.CategoricalIndex):
        categories = _to_dict(values.categories)
        return {"codes": values.codes, "categories": categories, "ordered": bool(values.ordered)}
    if isinstance(values, pd.IntervalIndex):
        ends = {"left": _to_dict(values.left), "right": _to_dict(values.right)}
        return ends | {"closed": values.closed}
    if isinstance(values, pd.PeriodIndex):
        return {"periods": values.to_timestamp().to_numpy(), "dtype": str(values.dtype)}
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return {"utc": values.tz_convert(None).to_numpy(), "zone": _zone(values.tz)}
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufMm":
        return {"array": values.to_numpy()}
    codes, distinct = pd.factorize(values.to_numpy(object))
    distinct = [_scalar(value) for value in distinct]
    return {
        "codes": codes,
        "objects": distinct,
        "is_text": isinstance(values.dtype, pd.StringDtype),
    }


def _from_dict(saved: Mapping[str, Any]) -> pd.Index:
    if "levels" in saved:
        return pd.MultiIndex.from_arrays([_from_dict(level) for level in saved["levels"]])
    if "categories" in saved:
        categories = _from_dict(saved["categories"])
        values = pd.Categorical.from_codes(saved["codes"], categories, saved["ordered"])
    elif "closed" in saved:
        ends = _from_dict(saved["left"]), _from_dict(saved["right"])
        values = pd.IntervalIndex.from_arrays(*ends, saved["closed"])
    elif "periods" in saved:
        values = pd.Index(saved["periods"]).astype(pd.PeriodDtype(saved["dtype"]))
    elif "utc" in saved:
        zone = saved["zone"]
        zone = ZoneInfo(zone).key if isinstance(zone, str) else timezone(timedelta(seconds=zone))
        values = pd.Index(saved["utc"]).tz_localize("UTC").tz_convert(zone)
    elif "array" in saved:
        values = saved["array"]
    else:
        objects = np.array([*map(_scalar, saved["objects"]), None], object)[saved["codes"]]
        return pd.Index(objects, None if saved["is_text"] else object, name=saved["name"])
    return pd.Index(values, name=saved["name"])


def _zone(zone: Any) -> str | float:
    """A zone's name, or its offset in seconds. One with neither is stored as UTC."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or (zone.utcoffset(None) or timedelta()).total_seconds()


def _scalar(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if value is None or isinstance(value, str | int | float) else str(value)
