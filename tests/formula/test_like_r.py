"""Terms mean what they mean in R. r_values.R made the expected values, with R 4.2."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import softbart
from softbart import DataWarning
from softbart.columns import frames
from softbart.formula import grammar
from softbart.formula.expressions import Expression
from tests.helpers import SHORT, fit_model, mixed, quick

R = json.loads((Path(__file__).parent / "r_values.json").read_text("utf-8"))
DATA = pd.DataFrame(
    {
        name: pd.Categorical(c["values"], c["levels"]) if "levels" in c else c["values"]
        for name, c in R["data"].items()
    }
).astype({"t": bool})
COLUMNS = frames.select(DATA, DATA)


def values_of(terms, columns):
    found = pd.concat([term.evaluate(columns).astype(object) for term in terms])
    return [
        None if pd.isna(v) else v if isinstance(v, str) else pytest.approx(float(v), abs=1e-10)
        for v in found
    ]


@pytest.mark.parametrize("source", R["terms"])
def test_term_has_rs_value_also_row_by_row_after_saving(source):
    text, expected = source if source.startswith("poly") else f"I({source})", R["terms"][source]
    terms = [
        t.trained(COLUMNS)
        for t in grammar.read_side(grammar.split(f"y ~ {text}")[1], COLUMNS, [], {}).terms
    ]
    whole = values_of(terms, COLUMNS)
    if "levels" in expected:
        found = terms[0].evaluate(COLUMNS)
        assert [str(level) for level in found.cat.categories] == expected["levels"]
        assert [None if pd.isna(v) else str(v) for v in found.astype(object)] == expected["values"]
    else:
        assert whole == expected["values"]
    loaded = [Expression.from_dict(json.loads(json.dumps(term.to_dict())), {}) for term in terms]
    for row in range(len(DATA)):
        alone = values_of(loaded, frames.select(DATA[row : row + 1], DATA))
        assert [getattr(v, "expected", v) for v in alone] == whole[row :: len(DATA)]


# Random trees of operators, as text with the fewest brackets that R needs, and as their values.
LEVELS = {"|": 1, "&": 2, "<": 4, "==": 4, "+": 5, "-": 5, "*": 6, "%%": 7, "%/%": 7}


def combined(operator, left, right):
    level, x, y = LEVELS[operator], left[2], right[2]
    with np.errstate(all="ignore"):
        unknown = np.isnan(x) | np.isnan(y)
        value = {
            "|": np.where((abs(x) > 0) | (abs(y) > 0), 1, np.where(unknown, np.nan, 0)),
            "&": np.where((x == 0) | (y == 0), 0, np.where(unknown, np.nan, 1)),
            "<": np.where(unknown, np.nan, x < y),
            "==": np.where(unknown, np.nan, x == y),
            "+": x + y,
            "-": x - y,
            "*": x * y,
            "%%": x % 3,
            "%/%": x // 3,
        }[operator]
    first = f"({left[0]})" if left[1] < level + (level == 4) else left[0]
    second = "3" if level == 7 else f"({right[0]})" if right[1] <= level else right[0]
    return f"{first} {operator} {second}", level, value


LEAVES = st.sampled_from([(name, 9, DATA[name].to_numpy(float)) for name in "akmt"])
TREES = st.recursive(
    LEAVES, lambda t: st.builds(combined, st.sampled_from(list(LEVELS)), t, t), max_leaves=8
)


@settings(max_examples=200)
@given(TREES)
def test_any_tree_of_operators_has_its_value(tree):
    found = Expression(f"I({tree[0]})", COLUMNS, {}).evaluate(COLUMNS)
    np.testing.assert_allclose(found.to_numpy(float, na_value=np.nan), tree[2])


def test_what_terms_learn_comes_back_from_a_file():
    df = mixed()
    res = quick(
        "scale(y) ~ cut(b, 3) + as.numeric(factor(g)) + I(z - mean(z))", df, linear="poly(a, 2)"
    )
    res.save("model")
    assert list(res.params.index) == ["sigma", "poly(a, 2)1", "poly(a, 2)2"]
    part = df[(df["g"] == "w") & (df["a"] < 0.3)]
    np.testing.assert_allclose(softbart.load("model").predict(part), res.fittedvalues[part.index])
    np.testing.assert_allclose(
        res.predict(kind="original"), res.fittedvalues * df["y"].std() + df["y"].mean()
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x / x.max(),
        lambda x: x - x.min(),
        lambda x: x > x.median(),
        lambda x: x.rank(),
        lambda x: x.cummax(),
        lambda x: x.shift(fill_value=0),
        lambda x: x.clip(upper=x.quantile(0.99)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_function_of_the_whole_column_is_refused(function, seed):
    with pytest.raises(ValueError, match="depends on the other rows"):
        softbart.fit("y ~ function(a)", mixed(seed=seed), **SHORT)


def test_misspelt_level_is_named():
    with pytest.warns(DataWarning, match="leaves out 'w'.*lists 'W'.*misspelt"):
        quick("y ~ factor(g, levels=c('u', 'v', 'W'))", mixed())


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(a)", "Write x"),
        ("te(a, b)", "need no te"),
        ("a + strata(g)", "List its"),
        ("relevel(g, ref='x')", "'x' is none of the levels"),
        ("I(g == c('u', 'v'))", "%in%"),
        ("factor(g, labels=c('p', 'q'))", "2 labels"),
        ("poly(a, b)", "degree"),
        ("log(poly(a, 2))", "cannot be computed"),
        ("ifelse(a > 0.9, NA, log(-b))", "undefined"),
    ],
)
def test_term_that_we_do_not_take_says_what_to_write(right, message):
    with pytest.raises(ValueError, match=message):
        quick(f"y ~ {right}", mixed())


def test_every_method_answers_rs_argument_names_with_ours():
    res = fit_model("causal")
    for owner in (res, res.get_prediction(), res.get_margeff(), res.partial_dependence("a")):
        kind = type(owner)
        methods = [name for name in dir(kind) if callable(getattr(kind, name)) and name[0] != "_"]
        for name in methods:
            for theirs, ours in {
                "newdata": "new=",
                "type": "kind=",
                "conf_level": "alpha=",
            }.items():
                with pytest.raises(TypeError, match=f"{name}.*{theirs}.*use {ours}"):
                    getattr(owner, name)(**{theirs: 1})
    with pytest.raises(TypeError, match="alpha="):
        res.conf_int(level=0.9)
