"""Files of format 2, one of each kind, keep opening whole. They are never regenerated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import softbart
from tests.helpers import quick

KEPT = Path(__file__).parent / "format_2"
EXPECTED = json.loads((KEPT / "expected.json").read_text("utf-8"))
ROWS = pd.read_csv(KEPT / "rows.csv")
pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "checkpoint"])
def test_model_predicts_summarises_and_extends(name):
    res, expected = softbart.load(KEPT / f"{name}.softbart"), EXPECTED[name]
    table = res.get_prediction(ROWS[:3]).summary_frame().select_dtypes("number")
    np.testing.assert_allclose(table.to_numpy(float).ravel(), expected["table"], 1e-4, 1e-4)
    assert dict(res.params) == pytest.approx(expected["params"], rel=1e-5)
    assert "SoftBART" in str(res.summary())
    if name != "bare":
        before = res.predict_draws()
        np.testing.assert_array_equal(res.extend(2).predict_draws()[:, :-2], before)


def test_checkpoint_resumes():
    Path("state").write_bytes((KEPT / "checkpoint.softbart").read_bytes())
    options = {"n_trees": 4, "n_burn": 40, "n_draws": 8, "seed": None, "checkpoint": "state"}
    res = quick("y ~ a + (1 | g)", ROWS, family="student", scale="a", **options)
    assert (res.seed, res.draws["sigma"].shape) == (3, (2, 8))
    # The file holds six draws of each chain. Later ones depend on the kind of CPU.
    np.testing.assert_allclose(res.draws["sigma"][:, :6], EXPECTED["checkpoint"]["sigma"], 1e-5)
