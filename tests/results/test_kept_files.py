"""Files of formats 2 to 4, one of each kind, keep opening whole. They are never regenerated."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import softbart
from softbart.families.shared import pieces
from tests.helpers import quick

FOLDERS = [Path(__file__).parent / f"format_{version}" for version in (2, 3, 4)]
EXPECTED = {kept: json.loads((kept / "expected.json").read_text("utf-8")) for kept in FOLDERS}
MODELS = [(kept, name) for kept in FOLDERS for name in EXPECTED[kept] if name != "checkpoint"]
pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


@pytest.mark.parametrize(("kept", "name"), MODELS, ids=lambda x: getattr(x, "name", x))
def test_model_predicts_summarises_and_extends(kept, name):
    res, expected = softbart.load(kept / f"{name}.softbart"), EXPECTED[kept][name]
    table = (
        res.get_prediction(pd.read_csv(kept / "rows.csv")[:3])
        .summary_frame()
        .select_dtypes("number")
    )
    np.testing.assert_allclose(table.to_numpy(float).ravel(), expected["table"], 1e-4, 1e-4)
    assert dict(res.params) == pytest.approx(expected["params"], rel=1e-5)
    assert "SoftBART" in str(res.summary())
    if name != "bare" or kept.name == "format_4":
        with warnings.catch_warnings(action="ignore", category=softbart.DataWarning):  # few groups
            assert np.isfinite(res.coef_table().frame["estimate"]).any()
    if name != "bare":
        # Which version of a row's gaps a draw takes depends on the number of draws.
        rows = pd.read_csv(kept / "rows.csv") if res._design.imputation else None
        before = res.predict_draws(rows)
        np.testing.assert_array_equal(res.extend(2).predict_draws(rows)[:, :-2], before)


def test_a_chain_whose_times_round_differently_says_so(monkeypatch):
    res, spans = softbart.load(FOLDERS[-1] / "hazard.softbart"), pieces.spans
    monkeypatch.setattr(
        pieces, "spans", lambda seen, *rest: spans(seen._replace(y=seen.y * (1 + 1e-12)), *rest)
    )
    with pytest.raises(ValueError, match="another kind of CPU"):
        res.extend(2)


@pytest.mark.parametrize("kept", FOLDERS, ids=lambda kept: kept.name)
def test_checkpoint_resumes(kept):
    rows, expected = pd.read_csv(kept / "rows.csv"), EXPECTED[kept]["checkpoint"]
    Path("state").write_bytes((kept / "checkpoint.softbart").read_bytes())
    options = {"n_trees": 4, "n_burn": 40, "n_draws": 8, "seed": None, "checkpoint": "state"}
    res = quick("y ~ a + (1 | g)", rows, family="student", scale="a", **options)
    assert (res.seed, res.draws["sigma"].shape) == (3, (2, 8))
    # The file holds six draws of each chain. Later ones depend on the kind of CPU.
    np.testing.assert_allclose(res.draws["sigma"][:, :6], expected["sigma"], 1e-5)
