"""Real files from other programs, read as users read them."""

import datetime as dt
import decimal
import io
import re

import numpy as np
import pandas as pd
import pytest

import softbart
from softbart import DataWarning
from tests.helpers import mixed, quick

pyreadstat, pl, pa = map(pytest.importorskip, ["pyreadstat", "polars", "pyarrow"])
CLEAN = mixed().round(3).assign(age=np.arange(120) % 70 + 20.0, ill=lambda d: 1 * (d["y"] > 2.5))


def through(kind, df, labels=None, **reading):
    if kind == "stata":
        df.to_stata("data", write_index=False, value_labels=labels)
        return pd.read_stata("data", **reading)
    if kind == "spss":
        pyreadstat.write_sav(df, "data", variable_value_labels=labels)
        return pd.read_spss("data", **reading)
    if kind == "sas":
        pyreadstat.write_xport(df, "data", file_format_version=5)
        return pd.read_sas("data", format="xport")
    getattr(df, f"to_{kind}")(path := {"excel": "data.xlsx", "parquet": "data"}[kind], index=False)
    return getattr(pd, f"read_{kind}")(path)


@pytest.mark.parametrize("kind", ["stata", "spss", "sas", "excel", "parquet"])
@pytest.mark.parametrize("formula", ["y ~ . - ill", "ill ~ a + age + I(g == 'v') + I(z == 0)"])
def test_file_gives_the_fit_of_the_clean_frame(kind, formula):
    found, expected = (quick(formula, data) for data in (through(kind, CLEAN), CLEAN))
    assert found.family == expected.family
    np.testing.assert_allclose(found.predict(CLEAN), expected.fittedvalues, atol=1e-6)


@pytest.mark.parametrize("kind", ["stata", "spss"])
def test_numbers_with_a_value_label_are_named_and_the_remedy_works(kind):
    df, labels = CLEAN.astype({"age": int}), {"age": {89: "89 or older"}}
    with pytest.warns(DataWarning, match="'age'.*'89 or older'.*convert_categoricals=False"):
        quick("y ~ a + age", through(kind, df, labels))
    cured = quick("y ~ a + age", through(kind, df, labels, convert_categoricals=False))
    np.testing.assert_allclose(cured.fittedvalues, quick("y ~ a + age", CLEAN).fittedvalues)


@pytest.mark.parametrize("kind", ["stata", "sas"])
def test_missing_text_that_comes_back_blank_is_named(kind):
    with pytest.warns(DataWarning, match="'g' has a blank level"):
        quick("y ~ a + g", through(kind, CLEAN.assign(g=CLEAN["g"].replace("w", ""))))


def test_response_coded_1_and_2_is_named():
    with pytest.warns(DataWarning, match="only the values 1 and 2.*probit"):
        assert quick("I(ill + 1) ~ a", CLEAN).family == "gaussian"
    cured = quick("I(ill + 1) ~ a", CLEAN, family="probit")
    pd.testing.assert_series_equal(cured.fittedvalues, quick("ill ~ a", CLEAN).fittedvalues)


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]", "category"])
@pytest.mark.parametrize(
    "twin", ["Cre\u0301 b", "Cr\xe9\xa0b", "Cr\xe9  b", "Cr\xe9\u200b b", "\ufeffCR\xc9 b\t"]
)
def test_levels_that_look_alike_are_named_and_the_remedy_merges_them(twin, dtype):
    df = CLEAN.assign(g=CLEAN["g"].map({"u": "Cr\xe9 b", "v": twin, "w": "Oslo"}).astype(dtype))
    with pytest.warns(DataWarning, match="'g' has levels that differ only") as caught:
        quick("y ~ g", df)
    assert eval("df.g" + re.search("use (.*)", str(caught[0].message))[1]).nunique() == 2
    with pytest.warns(DataWarning, match="looks like the known"):
        quick("y ~ g", df[df["g"] != twin]).predict(df)


@pytest.mark.parametrize("form", ["seconds", "objects", "zoned"])
def test_open_ended_dates_go_through_every_summary_and_figure(form):
    days = [
        dt.date(9999, 12, 31) if k % 4 == 0 else dt.date(2020, 1, 1) + dt.timedelta(9 * k)
        for k in range(120)
    ]
    end = pd.Series(days if form == "objects" else np.array(days, "M8[s]"))
    df = CLEAN.assign(
        end=end.dt.tz_localize("UTC") if form == "zoned" else end, y=np.arange(120) % 4 + CLEAN["a"]
    )
    quick("y ~ a + end", df).save("model")
    res = softbart.load("model")
    assert np.isfinite(res.get_margeff().summary_frame()).all(axis=None)
    curve = res.partial_dependence("end", ice=2)
    assert set(curve.frame["end"].dt.year) <= {2020, 2021, 2022, 9999}
    pair, explained = res.partial_dependence(["a", "end"], 5), res.explain()
    for figure in (
        curve.plot(),
        pair.plot(),
        res.plot_effects(),
        res.plot_tree(),
        explained.plot(),
    ):
        figure.savefig(io.BytesIO(), dpi=30)
    with pytest.warns(DataWarning, match="'end' has open-ended"):
        quick("y ~ a", df, linear="end")


def test_date_as_a_linear_term_carries_a_trend_on():
    df = mixed().assign(
        t=pd.date_range("2020-01-01", periods=120), y=lambda d: d["y"] + 0.5 * d.index
    )
    res = quick("y ~ .", df, linear="t")
    assert res.params["t"] == pytest.approx(0.5, abs=0.01)
    later = res.predict(df.assign(t=df["t"] + pd.Timedelta(days=1000)))
    np.testing.assert_allclose(later - res.fittedvalues, 1000 * res.params["t"])


K = [k % 7 for k in range(120)]
DAYS, SPANS = [dt.date(2020, 1, 1 + k) for k in K], [dt.timedelta(k) for k in K]
TIMES, WORDS = [dt.datetime(2020, 1, 1, k) for k in K], ["abcdefg"[k] for k in K]
DECIMALS, FLOATS = [decimal.Decimal(k) for k in K], [float(k) for k in K]
POLARS = [
    *(
        (K, getattr(pl, f"{sign}Int{bits}", pl.Int8))
        for sign in ("", "U")
        for bits in (8, 16, 32, 64, 128)
    ),
    ([k << 100 for k in K], pl.Int128),
    (FLOATS, pl.Float32),
    (DECIMALS, pl.Decimal(9, 2)),
    (DAYS, pl.Date),
    (TIMES, pl.Datetime("ns", "Asia/Tokyo")),
    (SPANS, pl.Duration("ms")),
    (WORDS, pl.Enum(list("abcdefg"))),
    (WORDS, pl.String),
    (WORDS, pl.Categorical),
    ([w.encode() for w in WORDS], pl.Binary),
    (K, pl.Object),
]
ARROW = [
    (K, pa.int8()),
    (K, pa.uint64()),
    (np.array(K, np.float16), pa.float16()),
    (DECIMALS, pa.decimal256(50, 2)),
    (DAYS, pa.date32()),
    (DAYS, pa.date64()),
    (TIMES, pa.timestamp("s", "UTC")),
    (SPANS, pa.duration("us")),
    (K, pa.run_end_encoded(pa.int32(), pa.int64())),
    (WORDS, pa.large_string()),
    (WORDS, pa.string_view()),
    (WORDS, pa.dictionary(pa.int8(), pa.string())),
    ([w.encode() for w in WORDS], pa.binary(1)),
]
NESTED = [[[k] for k in K], [{"p": k} for k in K], [dt.time(k) for k in K], [None] * 120]


def frames_with(values, dtype):
    y = CLEAN["y"].tolist()
    if not isinstance(dtype, pa.DataType):
        yield pl.DataFrame({"y": y, "a": K, "x": pl.Series(values, dtype=dtype)})
    if dtype is None or isinstance(dtype, pa.DataType):
        table = pa.table({"y": y, "a": K, "x": pa.array(values, dtype)})
        yield from (table, table.to_pandas(types_mapper=pd.ArrowDtype))


@pytest.mark.parametrize(("values", "dtype"), POLARS + ARROW, ids=lambda x: str(x)[:20])
def test_every_flat_type_gives_the_fit_of_the_plain_column(values, dtype):
    is_nominal = isinstance(values[0], str | bytes) and not isinstance(dtype, pl.Enum)
    expected = quick("y ~ x", CLEAN.assign(x=WORDS if is_nominal else K)).fittedvalues
    for data in frames_with(values, dtype):
        np.testing.assert_allclose(quick("y ~ x", data).predict(data), expected, atol=1e-5)


@pytest.mark.parametrize("values", NESTED, ids=lambda x: str(x[0]))
def test_other_types_are_named_when_used_and_harmless_when_not(values):
    for data in frames_with(values, None):
        assert quick("y ~ a", data).nobs == 120
        with pytest.raises((TypeError, ValueError), match="'x'"):
            quick("y ~ x", data)
