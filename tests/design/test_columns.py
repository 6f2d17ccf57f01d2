import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import softbart
from softbart import DataWarning
from softbart.design.scaling import from_unit, to_unit
from tests.helpers import mixed, quick

DF = mixed().assign(k=np.arange(120) % 7)
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(DF["k"], "D")


@pytest.fixture(scope="module")
def expected():
    return quick("y ~ .", DF).fittedvalues


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(("g", DF["g"].astype(t)) for t in (object, "string", "category", "string[pyarrow]")),
        *(("z", DF["z"].astype(t)) for t in (bool, "boolean", "bool[pyarrow]", "uint8")),
        *(
            ("k", DF["k"].astype(t))
            for t in ("Int64", "Float32", "int64[pyarrow]", object, "float16")
        ),
        ("k", DF["k"].astype(pd.SparseDtype(int))),
        ("k", DF["k"].map(Decimal)),
        ("k", DAYS),
        ("k", DAYS.dt.date),
        ("k", DAYS.dt.tz_localize("Europe/Paris")),
        ("k", DAYS.dt.to_period("D")),
        ("k", DAYS.astype("timestamp[us][pyarrow]")),
        ("k", DAYS - DAYS.min()),
        ("k", pd.Categorical.from_codes(DF["k"], list("gfedcba"), ordered=True)),
        ("k", pd.cut(DF["k"], 7)),
    ],
    ids=lambda value: str(getattr(value, "dtype", value))[:24],
)
def test_dtype_does_not_change_the_fit(name, values, expected):
    df = DF.assign(**{name: values})
    res = quick("y ~ .", df)
    res.save("model")
    for found in (res.predict(df), softbart.load("model").fittedvalues):
        pd.testing.assert_series_equal(found, expected)
    assert len(softbart.load("model").partial_dependence(name).frame) == DF[name].nunique()
    assert res.partial_dependence(name).plot().axes[0].get_xlabel().startswith(name)
    assert np.isfinite(res.get_margeff(name).draws).all()


def test_polars_arrow_and_dict_are_frames():
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    df = DF.assign(day=DAYS, g=DF["g"].where(DF["k"] > 0))
    expected = quick("y ~ .", df).fittedvalues
    dictionary = pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))
    for data in (pl.from_pandas(df), df.to_dict("list"), pa.Table.from_pandas(df)):
        pd.testing.assert_series_equal(quick("y ~ .", data).predict(data), expected)
    assert np.isfinite(quick("y ~ .", df.astype({"g": dictionary})).predict(df)).all()


@pytest.mark.parametrize("scaling", ["rank", "linear", "blend"])
def test_scalings(scaling):
    knots, values = np.array([1.0, 2, 9]), np.array([-5, 1, 1.5, 2, 5.5, 9, 99])
    rank, linear = np.array([0, 0, 0.25, 0.5, 0.75, 1, 1]), np.array([0, 0, 0.5, 1, 4.5, 8, 8]) / 8
    expected = {"rank": rank, "linear": linear, "blend": (rank + linear) / 2}[scaling]
    np.testing.assert_allclose(to_unit(values, knots, scaling), expected)
    assert from_unit(expected[4], knots, scaling) == pytest.approx(5.5)


@pytest.mark.parametrize("name", ["a", "g"])
@pytest.mark.parametrize("linear", [False, True])
def test_missingness_that_carries_signal_is_learned(name, linear):
    df = DF.copy()
    df.loc[::4, name] = np.nan
    df.loc[::4, "y"] += 10
    res = quick("y ~ .", df, linear=name if linear else None)
    assert res.nobs == 120
    assert res.resid.abs().mean() < 0.7
    assert f"missing '{name}'" in res.notes[0]


def test_rows_are_dropped_and_counted_on_request():
    df = DF.copy()
    df.loc[:4, "y"] = df.loc[3:9, "a"] = np.nan
    assert quick("y ~ .", df).nobs == 115
    res = quick("y ~ .", df, missing="drop")
    assert res.fittedvalues.index.equals(df.index[10:])
    assert res.notes == [
        "Dropped 5 rows with a missing response.",
        "Dropped 5 rows with a missing predictor.",
    ]
    with pytest.raises(ValueError, match="'a' has 5 missing"):
        quick("y ~ .", df[5:], missing="raise")


def test_useless_columns_are_set_aside():
    df = DF.assign(one=1, word="x", none=np.nan, id=[f"r{i}" for i in range(120)])
    with pytest.warns(DataWarning, match="'id'.*identifier"):
        res = quick("y ~ .", df)
    assert res.notes == [
        "Set aside as constant: 'one', 'word'.",
        "Set aside as all missing: 'none'.",
        "Set aside as an identifier: 'id'.",
    ]
    pd.testing.assert_series_equal(res.predict(DF), quick("y ~ .", DF).fittedvalues)
    assert "id" in quick("y ~ a + id", df).inclusion().index


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2,25", "3"], "'1,5'.*decimal="),
        (["1,200.50", "15.00", "7.25"], "'1,200.50'.*thousands="),
        (["$3", "$4", "$5.50"], r"'\$3'.*symbols"),
        (["12%", "7.5%"], "'12%'.*symbols"),
        (["1.5", "2", "?"], r"na_values=\['\?'\]"),
        (["1", ".", "."], r"na_values=\['\.'\]"),
        ([1.5, 2, "?"], "na_values"),
        ([f"{k} kg" for k in range(12)], "'0 kg'"),
        (["2021-03-04", "2021-12-31"], "'2021-03-04'.*pd.to_datetime"),
        (["04.03.2021", "31/12/21 10:30"], "pd.to_datetime"),
        (["Mar 4, 2021", "5 April 2021"], "pd.to_datetime"),
    ],
)
def test_numbers_and_dates_as_text_are_refused(values, message):
    df = DF.assign(price=values * (120 // len(values)))
    with pytest.raises(ValueError, match=f"'price'.*{message}"):
        quick("y ~ .", df)
    assert "C(price)" in quick("y ~ C(price)", df).inclusion().index


@pytest.mark.parametrize(
    "levels", [["1st", "2nd", "3rd"], ["18-24", "25-34", "65+"], ["May", "June"]]
)
def test_ordinary_levels_are_not_mistaken_for_numbers(levels):
    assert "f" in quick("y ~ f", DF.assign(f=levels * (120 // len(levels)))).inclusion().index


@pytest.mark.parametrize("twin", ["U", "u "])
def test_nearly_equal_levels_draw_a_warning(twin):
    with pytest.warns(DataWarning, match="'g'.*case or spaces"):
        quick("y ~ .", DF.assign(g=DF["g"].replace("w", twin)))


@pytest.mark.parametrize("scaling", ["rank", "blend"])
@pytest.mark.parametrize(
    "df",
    [
        DF.assign(a=DF["a"] * 1e-300, b=DF["b"] * 1e300),
        DF.assign(a=(DF["a"] - 0.5) * 2 * 1.7e308),
        DF.assign(y=DF["y"] * 1e300),
        DF.assign(y=DF["y"] * 1e-300),
        DF.assign(y=1e9 + DF["y"] * 1e-3),
        DF.assign(y=2 * DF["a"] + 1),
        DF.assign(y=5.0 * DF["z"]),
        DF.set_axis([0, 1] * 60),
    ],
)
def test_extreme_data_gives_a_sensible_fit(df, scaling):
    res = quick("y ~ .", df, family="gaussian", prior=softbart.Prior(scaling=scaling))
    table = res.get_prediction(df).summary_frame()
    assert table.index.equals(df.index)
    assert np.isfinite(table).all(axis=None)
    assert (table["mean_se"] > 0).all()
    assert res.rsquared > 0.9
    assert "nan" not in str(res.summary())


@pytest.mark.parametrize("shape", [(3, 5), (12, 3000)])
def test_tiny_and_wide_data_fit(shape):
    res = quick("y ~ .", softbart.datasets.friedman(*shape, seed=1))
    assert np.isfinite(res.get_prediction().summary_frame()).all(axis=None)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DF[:0], "empty"),
        (pd.DataFrame(), "empty"),
        (DF[:2], "3 usable rows"),
        (DF.assign(y=np.nan), "missing response"),
        (DF.assign(y=3.0), "constant"),
        (DF.assign(a=[np.inf, *DF["a"][1:]]), "'a' has an infinite value in row 0"),
        (DF.assign(y=[-np.inf, *DF["a"][1:]]), "'y' has an infinite"),
        (DF.assign(y=DAYS), "dates"),
        (DF.assign(a=1j), "'a' holds complex"),
        (DF.assign(a=[[1]] * 120), "'a' holds list"),
        (DF.set_axis(list("aazgyk"), axis=1), "duplicate column names: 'a'"),
        (DF[["y"]].assign(c=1), "No predictor is left"),
        ({"y": [1, 2, 3], "x": [1, 2]}, "differ in length"),
        ({"y": np.arange(6000), "f": pd.Categorical(np.arange(6000))}, "limit is 5,000"),
        (pd.read_csv(io.StringIO("y;x\n1;2\n")), "wrong sep"),
        ("file.csv", "data frame"),
    ],
)
def test_bad_data_names_the_cause(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quick("y ~ .", data)
