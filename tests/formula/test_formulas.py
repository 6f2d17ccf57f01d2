import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import softbart
from tests.helpers import mixed, quick

ODD = ["Sepal.Length", "%Bfat", "2nd", "a b", "class", "C", "I", "größe", "7", "a+b", "log", "x~y"]


def terms(formula, df):
    return [term.name for term in softbart.SoftBART.from_formula(formula, df)._model.design.terms]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ .", "a b z g"),
        ("y~.-z-g", "a b"),
        ("log(b) ~ .", "a z g y"),
        ("I(y > 0) ~ .", "a b z g"),
        ("y ~ a + a + `b`", "a b"),
        ("y ~ a - 1", "a"),
        ("y ~ 0 + a", "a"),
        ("y ~ -1 + a + 0", "a"),
        ("y ~ a*b", "a b"),
        ("y ~ a:b", "a b"),
        ("y ~ a*b - a:b", "a b"),
        ("y ~ . - a:b", "a b z g"),
        ("y ~ (a + b)^2 +\n z", "a b z"),
        ("y ~ .^3", "a b z g"),
        ("y ~ . - (a + b)", "z g"),
        ("y ~ a + log( b ) - log(b)", "a"),
        ("y ~ . + offset(z)", "a b g"),
    ],
)
def test_formula_supplies_its_terms(formula, expected):
    assert terms(formula, mixed()) == expected.split()


def test_interaction_is_noted():
    assert "Trees find interactions" in str(quick("y ~ a*b", mixed()).summary())


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(a^2)", lambda d: d.a**2),
        ("I(-a^2 + 1)", lambda d: 1 - d.a**2),
        ("I(a**2)", lambda d: d.a**2),
        ("I(a/b)", lambda d: d.a / d.b),
        ("sqrt(b)", lambda d: np.sqrt(d.b)),
        ("np.log(b)", lambda d: np.log(d.b)),
        ("log(b, base=2)", lambda d: np.log(d.b) / np.log(2)),
        ("pmax(a, 0.5)", lambda d: np.maximum(d.a, 0.5)),
        ("ifelse(g == 'v', a, 0)", lambda d: d.a.where(d.g == "v", 0)),
        ("I(a > 0.5 & b < 1 | !z)", lambda d: (d.a > 0.5) & (d.b < 1) | (d.z == 0)),
        ("factor(k)", lambda d: d.k.astype("category")),
        ("as.factor(k)", lambda d: d.k.astype("category")),
        ("C(k)", lambda d: d.k.astype("category")),
        ("ordered(g, levels=c('w', 'u', 'v'))", lambda d: pd.Categorical(d.g, list("wuv"), True)),
        ("I(k^40)", lambda d: d.k.astype(float) ** 40),
    ],
)
def test_expression_equals_its_precomputed_column(term, values):
    df = mixed().assign(k=np.arange(120) % 4 + 9)
    prior, df["t"] = softbart.Prior(scaling="linear"), values(df)
    found = quick(f"y ~ {term}", df, prior=prior).predict(df[:7])
    pd.testing.assert_series_equal(found, quick("y ~ t", df, prior=prior).predict(df[:7]))


def test_functions_and_constants_come_from_the_callers_scope():
    def fold(x, at):
        x -= at  # in place, which must not reach the frame
        return abs(x)

    df, middle = mixed(), 0.4
    res = softbart.SoftBART.from_formula("y ~ fold(a, middle)", df)
    np.testing.assert_array_equal(
        res._model.design.terms[0].encoder.knots, np.unique(abs(df.a - middle))
    )
    pd.testing.assert_frame_equal(df, mixed())


def test_function_that_mixes_rows_is_refused():
    def centred(x):
        return x - x.mean()

    with pytest.raises(ValueError, match="depends on the other rows"):
        softbart.SoftBART.from_formula("y ~ centred(a)", mixed())


@pytest.mark.parametrize("name", ODD)
def test_odd_column_names_work_everywhere(name):
    df = mixed()[["y", "b"]].rename(columns={"b": name})
    for right in (".", f"`{name}`", f'Q("{name}")'):
        assert terms(f"y ~ {right}", df) == [name]
    assert len(terms(f'y ~ log(`{name}`) + C(Q("{name}") > 1) + I(`{name}`^2)', df)) == 3
    assert terms(f"`{name}` ~ .", df) == ["y"]


@pytest.mark.parametrize("name", ["Sepal.Length", "2nd", "class", "C", "I", "größe", "log"])
def test_names_need_no_quotes_where_r_needs_none(name):
    df = mixed().rename(columns={"b": name})
    assert len(terms(f"y ~ {name} + log({name}) + C(z) + I({name}^2)", df)) == 4


def test_integer_column_names():
    df = pd.DataFrame(mixed()[["y", "a", "b"]].to_numpy())
    assert terms("0 ~ .", df) == ["1", "2"]
    assert terms("0 ~ `1` + 2", df) == ["1", "2"]
    assert len(quick("0 ~ .", df).partial_dependence(1).frame) == 50
    with pytest.warns(softbart.DataWarning, match="backticks"):
        terms("0 ~ 1 + 2", df)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ aa", "no column 'aa'. Did you mean 'a'"),
        ("Y ~ .", "no column 'Y'. Did you mean 'y'"),
        ("y ~ . - id", "no column 'id'"),
        ("y ~ log(bb)", "Did you mean 'b'"),
        ("y ~ lgo(b)", "Did you mean 'log'"),
        ("y ~ ns(b)", "need no ns"),
        ("y ~ log(a - 0.5)", "undefined in row"),
        ("y ~ log(z)", "infinite"),
        ("y ~ log(g)", "must hold numbers"),
        ("y ~ a - a", "no predictor"),
        ("y ~ y", "both the response"),
        ("y ~ a b", "backticks"),
        ("y ~ a +", "cannot be read"),
        ("y ~ (a", "cannot be read"),
        ("y ~ a | g", "cannot be read"),
        ("y + a ~ b", "single term"),
        ("y", "one ~"),
        ("y ~ a ~ b", "one ~"),
        ("y ~ I(a[0])", "syntax"),
        ("y ~ I(a.__class__)", "no column"),
        ("y ~ __import__('os')", "neither a known function"),
        ("y ~ " + "(" * 99 + "a" + ")" * 99, "nested"),
        ("y ~ " + "abs(" * 150 + "a" + ")" * 150, "nested"),
        ("y ~ a" + " + a" * 60_000, "limit"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_formula_names_the_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        softbart.SoftBART.from_formula(formula, mixed())


def test_long_sum_is_read():
    df = softbart.datasets.friedman(10, 3000, seed=1)
    assert len(terms("y ~ " + " + ".join(df.columns[1:]), df)) == 3000


PIECES = [
    *"abzgy.+-*:^()`'\",01 |&!<=[]{}%\\\n~/", "log(", "I(", "C(", "Q(", "offset(", "c(",
    "ifelse(", "**",
    "9e999", "lambda", "open('made', 'w')", "eval(", "np.", "__class__", " if ", " for ", "_0", "é",
]  # fmt: skip
VALUES = st.recursive(
    st.sampled_from(["a", "b", "g", "z", "2", "9e99", "'u'", "TRUE", "[a]", "_1"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([*"+-*/^<&|,", "==", "%%"]), inner).map("".join),
        st.tuples(st.sampled_from(["log(", "C(", "!(", "c(", "round(", "ifelse(z,a,"]), inner).map(
            lambda parts: "".join(parts) + ")"
        ),
    ),
    max_leaves=6,
)


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | VALUES.map("I({})".format))
def test_any_formula_gives_a_model_or_a_clear_error(right):
    try:
        with warnings.catch_warnings(action="ignore", category=softbart.DataWarning):
            model = softbart.SoftBART.from_formula("y ~ " + right, mixed(12))
    except (ValueError, TypeError) as error:
        assert any(word in str(error).lower() for word in ("term", "formula", "column", "tree"))
    else:
        X = model._model.design.encode(model._sample.columns).X
        assert ((X >= 0) & (X <= 1)).all()
    assert not Path("made").exists()
