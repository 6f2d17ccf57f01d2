"""What must hold wherever two features meet: every family, with seeded sets of the others."""

import numpy as np
import pandas as pd
import pytest

import softbart
from tests.helpers import LONG, SHORT, Z_LIMIT, mixed, quick

pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning", "ignore:.*See check")

# The response, other options, and the features that the family refuses.
FAMILIES = {
    "gaussian": ("y", {}, ()),
    "student": ("y", {}, ()),
    "probit": ("I(y > 2.5)", {}, ("weights", "scale")),
    "logit": ("I(y > 2.5)", {}, ("scale",)),
    "ordinal": ("pmin(round(abs(y) / 2), 2)", {}, ("scale",)),
    "multinomial": ("pmin(round(abs(y) / 2), 2)", {}, ("scale", "groups")),
    "poisson": ("round(abs(y))", {}, ("scale",)),
    "negbin": ("round(y^2)", {}, ("scale",)),
    "gamma": ("exp(y / 3)", {}, ("scale",)),
    "gamma hurdle": ("I(exp(y / 3) * (y > 1))", {"zeros": "."}, ("scale",)),
    "negbin hurdle": ("round(pmax(y, 0)^2)", {"zeros": "g + c"}, ("scale",)),
    "beta": ("pmin(pmax(y / 5, 0), 1)", {}, ("scale",)),
    "aft": ("Surv(pmin(exp(y / 2), 6), exp(y / 2) < 6)", {}, ("weights",)),
    "cox": ("Surv(pmin(exp(y / 2), 6), exp(y / 2) < 6)", {}, ("scale",)),
    "hazard": ("Surv(w / 9, w / 9 + pmin(exp(y / 2), 6), exp(y / 2) < 6)", {}, ("scale",)),
    "hazard of causes": (
        "Surv(pmin(exp(y / 2), 6), factor((y < 3.6) * (1 + (c > 0))))",
        {},
        ("scale",),
    ),
}
FEATURES = ("weights", "offset", "linear", "groups", "scale")
DF = mixed(150).assign(w=1 + np.arange(150) % 3, site=np.arange(150) % 8, c=np.sin(np.arange(150)))


def model_of(name, features):
    response, options, _ = FAMILIES[name]
    formula = f"{response} ~ a + g" + " + offset(c / 4)" * ("offset" in features)
    formula += " + (a | site)" * ("groups" in features)
    options = {"family": name.split()[0], "n_trees": 8} | options
    extras = {"weights": "w", "linear": "b", "scale": "a"}
    return formula, options | {key: value for key, value in extras.items() if key in features}


def cases():
    """Each family meets each feature in each way of fitting, and once all that it takes."""
    rng = np.random.default_rng(0)
    for name, (_, _, refused) in FAMILIES.items():
        allowed = [feature for feature in FEATURES if feature not in refused]
        # Integrating groups out of several causes' medians is slow, so only `causal` does it.
        slow = {"groups"} if name == "hazard of causes" else set()
        yield name, "fit", [one for one in allowed if one not in slow]
        for way, skipped in (("causal", set()), ("ensemble", slow)):
            order = list(map(str, rng.permutation(allowed)))
            yield from (
                (name, way, sorted(set(half) - skipped)) for half in (order[::2], order[1::2])
            )


def fitted(name, way, features, df):
    formula, options = model_of(name, features)
    if way == "ensemble":
        options |= SHORT | {"n_trees": [3, 8], "n_burn": 40, "n_draws": 12, "folds": 2}
        return softbart.tune(formula, df, **options).ensemble
    options |= {"n_burn": 60, "n_draws": 25}
    return quick(formula, df, **options, **{"treatment" if way == "causal" else "varying": "z"})


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Intervals rest on 8 groups")  # one can dominate a skewed mean
@pytest.mark.parametrize(("name", "way", "features"), list(cases()), ids=str)
def test_effects_units_and_files_agree(name, way, features):
    res = fitted(name, way, features, DF)
    options = {"corrected": False} | ({"groups": "sample"} if "groups" in features else {})
    cases = DF["w"] if "weights" in features and name not in ("gaussian", "student") else None
    for variable, values in {"a": [0.2, 0.7], "g": ["u", "w"]}.items():
        low, high = (res.predict_draws(DF.assign(**{variable: value})) for value in values)
        found = res.effects({variable: values}, **options).draws
        expected = np.average(high - low, 2, cases).reshape(found.shape)
        np.testing.assert_allclose(found, expected, 1e-4, 1e-4 * max(1, np.abs(high).mean()))

    res.save("model")
    loaded = softbart.load("model")
    assert str(loaded.summary()) == str(res.summary())
    np.testing.assert_array_equal(loaded.predict_draws(DF), res.predict_draws(DF))
    np.testing.assert_array_equal(loaded.effects().draws, res.effects().draws)
    table = res.coef_table().frame
    pd.testing.assert_frame_equal(loaded.coef_table().frame, table)
    assert np.isfinite(table.select_dtypes("number")).all(axis=None)
    assert np.isfinite(res.effects().draws).all() and np.isfinite(loaded.loo().elpd)

    # A power of two changes no digit, so the draws must be the very same.
    other = fitted(name, way, features, DF.assign(a=1024 * DF["a"], b=DF["b"] / 64))
    np.testing.assert_allclose(other.effects().draws, res.effects().draws, 1e-4, 1e-5)


@pytest.mark.parametrize(
    ("name", "feature"), [(name, one) for name, own in FAMILIES.items() for one in own[2]]
)
def test_what_a_family_does_not_take_is_refused_by_name(name, feature):
    with pytest.raises(ValueError, match=feature.replace("groups", "Random effects")):
        fitted(name, "fit", [feature], DF)


@pytest.mark.parametrize(
    "name", [n for n, own in FAMILIES.items() if "weights" not in own[2] and "scale" in own[2]]
)
def test_a_table_of_counts_equals_its_rows(name):
    formula, options = model_of(name, ["offset"])
    formula, options = formula.replace("a + g", "1"), options | LONG | {"linear": "a + g"}
    options |= {"zeros": "a + g"} if "zeros" in options else {}
    table = quick(formula, DF, weights="w", **options)
    rows = quick(formula, DF.loc[DF.index.repeat(DF["w"])].reset_index(), **options)
    kind = "survival" if "Surv" in formula else "mean"  # medians past the follow-up have long tails
    one, other = table.effects(kind=kind), rows.effects(kind=kind)
    pd.testing.assert_series_equal(one.frame["contrast"], other.frame["contrast"])
    sd = other.draws.std(axis=(0, 1))
    # Each has an effective size of 200 or more, so their difference has an error of 0.1 s.d.
    assert (abs(one.frame["estimate"] - other.frame["estimate"]) < Z_LIMIT * 0.1 * sd).all()
    np.testing.assert_allclose(one.draws.std(axis=(0, 1)), sd, rtol=Z_LIMIT * 0.07)
    assert table.loo().elpd == pytest.approx(rows.loo().elpd, abs=2)
