"""The manual's examples run, its links lead somewhere, and public names stay where they were."""

import importlib
import os
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import softbart
from tests.helpers import SHORT, mixed

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("vignettes/*.md"))]


def test_readme_example_runs(capsys):
    example, shown = re.findall(r"```(?:python|text)\n(.*?)```", PAGES[0].read_text("utf-8"), re.S)
    exec(example, {})
    printed = capsys.readouterr().out
    said, found = (re.findall(r"(?m)^(.*?) +(\S+) \(-?\d", text) for text in (shown, printed))
    assert len(said) == 7 and [label for label, _ in said] == [label for label, _ in found]
    for k in (1, 2, 3, 4, 6):  # other CPUs give other draws
        assert float(said[k][1]) == pytest.approx(float(found[k][1]), rel=0.12, abs=0.2)


@pytest.mark.filterwarnings("ignore::softbart.DataWarning", "ignore::softbart.ConvergenceWarning")
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES[1:] if "```python" in p.read_text("utf-8") and p.name != "designs.md"],
    ids=lambda p: p.name,
)
def test_guide_examples_run(page, monkeypatch):
    rows = mixed()
    df = pd.DataFrame(
        {
            "y": rows["y"] + 10, "age": 20 + 50 * rows["a"], "sex": rows["g"] == "u",
            "smoker": rows["z"].map({0: "no", 1: "yes"}), "severity": rows["b"],
            "arm": np.resize(["placebo", "drug"], 120), "nodes": rows["b"].round(),
            "time": 900 * rows["b"], "status": rows["a"] < 0.8, "cost": rows["b"] * rows["z"],
            "clinic": np.arange(120) % 20, "region": np.arange(120) % 2, "w": 1 + rows["a"],
            "share": 0.05 + 0.9 * rows["a"],
        }
    )  # fmt: skip
    for name in ("fit", "causal"):
        monkeypatch.setattr(softbart, name, partial(getattr(softbart, name), **SHORT))
    names = {"softbart": softbart, "df": df, "res": softbart.fit("y ~ age + sex + smoker", df)}
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(example, names)
    assert "SoftBART" in str(names["res"].summary())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text("utf-8"))
    # The site has the vignettes inside docs/, so links between the two are written for that.
    folder = ROOT / "docs" / "vignettes" if page.parent.name == "vignettes" else page.parent
    paths = [os.path.normpath(folder / target) for target in targets]
    inside, outside = str(ROOT / "docs" / "vignettes"), str(ROOT / "vignettes")
    assert [path for path in paths if not Path(path.replace(inside, outside)).exists()] == []


def test_reference_lists_every_public_name():
    listed = re.findall(
        r"(?m)^   ~?(?:\w+\.)*(\w+)$", (ROOT / "docs" / "reference.rst").read_text("utf-8")
    )
    public = {*softbart.__all__, *softbart.datasets.__all__, *softbart.estimators.__all__}
    assert public - set(listed) == {"__version__", "datasets"}


def test_version_is_the_same_everywhere():
    for name in ("CITATION.cff", "docs/changelog.md"):
        assert f" {softbart.__version__}\n" in (ROOT / name).read_text("utf-8")


@pytest.mark.parametrize(
    "path",
    [
        "_checks.DataWarning",
        "causal_forest.causal",
        "model.SoftBART",
        "results.checks.criteria.LOO",
        "results.comparing.compare",
        "results.effects.estimates.Estimates",
        "results.loading.load",
        "results.predictions.prediction.PredictionResults",
        "results.predictions.survival.SurvivalCurves",
        "results.results.SoftBARTResults",
        "results.running.FitInterrupted",
        "results.storage.archive.ModelFileError",
        "results.summaries.dependence.PartialDependence",
        "results.summaries.effects.MarginalEffects",
        "results.summaries.selection.Selection",
        "results.summaries.shapley.Explanation",
        "sampling.forest.Forest",
        "tuning.outcome.TuningResults",
    ],
)
def test_public_names_stay_importable_from_where_they_were_released(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(f"softbart.{module}"), name).__name__ == name
