import numpy as np
import pytest

import softbart
from softbart import DataWarning
from tests.helpers import LONG, mixed, quick

pytestmark = pytest.mark.filterwarnings("ignore:.*See check")
DF = mixed(300).assign(
    y=lambda d: np.exp(1 + d["a"] + np.random.default_rng(1).normal(0, 0.5, 300))
)


def test_transform_is_accounted_for():
    fits = {f: quick(f"{f} ~ a", DF, **LONG) for f in ("y", "log(y)", "I(1000 * y)")}
    table = softbart.compare(fits)
    assert table.index[0] == "log(y)"
    assert table.loc["y", "diff"] > 3 * table.loc["y", "diff_se"] > 0
    assert table.loc["log(y)", "elpd"] == pytest.approx(
        fits["log(y)"].loo().elpd - np.log(DF["y"]).sum(), abs=1e-3
    )
    assert table.loc["I(1000 * y)", "elpd"] == pytest.approx(table.loc["y", "elpd"], abs=1e-3)
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"].iloc[0] > 0.8


def test_high_pareto_k_is_reported_with_a_limit_that_depends_on_the_draws():
    df = softbart.datasets.friedman(100, 5, 0.01, seed=1)
    fits = [quick("y ~ .", df, seed=seed) for seed in (1, 2)]
    assert fits[0].loo().good_k == pytest.approx(0.5)
    with pytest.warns(DataWarning, match="unreliable.*log_predictive"):
        softbart.compare(fits)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ a", DF[1:], "different rows"),
        ("y ~ a", DF.assign(y=np.log(DF["y"])), "different rows"),
        ("b ~ a", DF, "different responses"),
        ("I(y > 4) ~ a", DF, "same quantity"),
    ],
)
def test_fits_of_other_data_are_refused(formula, data, message):
    with pytest.raises(ValueError, match=message):
        softbart.compare([quick("y ~ a", DF), quick(formula, data)])
