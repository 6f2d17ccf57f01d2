"""The calls and recipes of docs/designs.md run, and give the answers that they should."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import softbart
from tests.helpers import SHORT

PAGE = (Path(__file__).resolve().parent.parent / "docs" / "designs.md").read_text("utf-8")
ROWS = re.findall(r"(?m)^\| ([^`|]+) \| `(.+?)` \| (.+?) \| \[", PAGE)


@pytest.mark.filterwarnings("ignore::softbart.DataWarning", "ignore::softbart.ConvergenceWarning")
@pytest.mark.parametrize(("design", "call", "reports"), ROWS, ids=[row[0] for row in ROWS])
def test_each_design_leads_to_an_answer(design, call, reports):
    rng, (unit, step) = np.random.default_rng(1), np.divmod(np.arange(150), 5)
    df = pd.DataFrame(
        {name: rng.normal(size=150) for name in ("age", "baseline", "price")}
        | {name: rng.integers(2, size=150) for name in ("sex", "smoker", "law", "status")}
        | dict.fromkeys(["id", "clinic", "psu", "state"], unit)
        | {"visit": step, "year": step, "day": range(150), "arm": unit % 2, "stratum": unit % 3}
        | {name: rng.uniform(5, 9, 150) for name in ("y", "time", "w")}
    )
    call = call.replace("\\|", "|").removesuffix(")") + ", **SHORT)"
    res = eval(call, vars(softbart) | {"df": df, "SHORT": SHORT})
    for report in re.findall("`(.+?)`", reports):
        answer = eval(f"res.{report}", {"res": res})
        numbers = getattr(answer, "frame", answer).select_dtypes("number")
        assert numbers.size and np.isfinite(numbers).all(axis=None)


def test_recipes_agree_with_the_classical_answers():
    assert len(ROWS) == 8
    found = {}
    for recipe in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(recipe, found)

    effects, variance = found["studies"]["effect"], found["variance"]
    weights = 1 / (variance + found["tau"] ** 2)
    pooled, error = found["pooled"].frame.iloc[0], weights.sum() ** -0.5
    assert pooled["estimate"] == pytest.approx(np.average(effects, weights=weights), abs=error / 3)
    assert 0.9 < (pooled["upper"] - pooled["lower"]) / (2 * 1.96 * error) < 1.3
    assert found["tau"] == pytest.approx(0.3, abs=0.2)  # three of its standard errors

    jump, (lower, upper) = found["jump"]
    assert jump == pytest.approx(0.8, abs=0.3) and 0 < lower < upper

    X = found["X"]
    best = roc_auc_score(found["ill"], X["age"] + X["bmi"] ** 2)
    assert best - 0.04 < found["auc"] < best + 0.01
    assert (found["intercept"], found["slope"]) == pytest.approx((0, 1), abs=0.3)
